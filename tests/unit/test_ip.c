/* ICMP errors, datagrams that are sent again, and fragments. */
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include "wire/ip.h"

#include <cmocka.h>

struct packet {
	uint8_t bytes[1500];
	size_t len;
};

static unsigned
fold(unsigned sum, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i += 2)
		sum += bytes[i] * 256U + (i + 1 < len ? bytes[i + 1] : 0);
	return sum % 0xffff;
}

/* From 10.77.0.1 to 10.77.0.9. */
static struct packet
packet4(uint8_t protocol, size_t len)
{
	return (struct packet){ { 0x45,
		                  0,
		                  (uint8_t)(len >> 8),
		                  (uint8_t)len,
		                  0,
		                  0,
		                  0x40,
		                  0,
		                  64,
		                  protocol,
		                  0,
		                  0,
		                  10,
		                  77,
		                  0,
		                  1,
		                  10,
		                  77,
		                  0,
		                  9,
		                  8 },
		                len };
}

static struct packet
packet6(uint8_t protocol, size_t len)
{
	return (struct packet){ { 0x60, [4] = (uint8_t)((len - 40) >> 8), (uint8_t)(len - 40),
		                  protocol, 64, 0xfd, [23] = 1, 0xfd, [39] = 9, 128 },
		                len };
}

static size_t
error_for(const struct packet *packet, uint8_t error[ICMP_ERROR_MAX])
{
	struct ip_addr from;

	assert_true(ip_parse(packet->bytes[0] >> 4 == 4 ? "10.77.0.5" : "fd00::5", &from));
	return icmp_unreachable(packet->bytes, packet->len, &from, error);
}

static void
an_ipv4_error_quotes_the_packet(void **state)
{
	struct packet packet = packet4(17, 1500);
	uint8_t error[ICMP_ERROR_MAX];

	(void)state;
	assert_int_equal(error_for(&packet, error), 576);
	assert_memory_equal(error + 12, "\x0a\x4d\x00\x05\x0a\x4d\x00\x01\x03\x01", 10);
	assert_memory_equal(error + 28, packet.bytes, 548);
	assert_int_equal(fold(0, error, 20), 0);
	assert_int_equal(fold(0, error + 20, 556), 0);
}

static void
an_ipv6_error_quotes_the_packet(void **state)
{
	struct packet packet = packet6(58, 101);
	uint8_t error[ICMP_ERROR_MAX];

	(void)state;
	assert_int_equal(error_for(&packet, error), 149);
	assert_memory_equal(error + 24, packet.bytes + 8, 16);
	assert_memory_equal(error + 40, "\x01\x03", 2);
	assert_int_equal(fold(58 + 109, error + 8, 141), 0);
	packet = packet6(17, 1500);
	assert_int_equal(error_for(&packet, error), 1280);
}

static void
some_packets_get_no_error(void **state)
{
	const struct {
		struct packet packet;
		size_t at;
		uint8_t value;
	} cases[] = {
		{ packet4(1, 60), 20, 3 },    /* an error */
		{ packet4(17, 60), 7, 1 },    /* a later fragment */
		{ packet4(17, 60), 16, 224 }, /* to a group */
		{ packet4(17, 60), 12, 0 },   /* from nobody */
		{ packet4(17, 60), 0, 0x44 }, /* a header that is too short */
		{ packet6(58, 60), 40, 1 },   /* an error */
		{ packet6(17, 60), 24, 255 }, /* to a group */
	};
	uint8_t error[ICMP_ERROR_MAX];

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct packet packet = cases[i].packet;

		assert_int_not_equal(error_for(&packet, error), 0);
		packet.bytes[cases[i].at] = cases[i].value;
		assert_int_equal(error_for(&packet, error), 0);
	}
}

static void
resending_finishes_a_checksum_that_was_left_to_the_hardware(void **state)
{
	struct packet packet = packet4(17, 41);
	unsigned pseudo = fold(17 + 21, packet.bytes + 12, 8);

	(void)state;
	packet.bytes[26] = (uint8_t)(pseudo >> 8);
	packet.bytes[27] = (uint8_t)pseudo;
	packet.bytes[40] = 0x77;
	assert_true(ip_prepare_resend(packet.bytes, packet.len));
	assert_int_equal(packet.bytes[8], 63);
	assert_int_equal(fold(0, packet.bytes, 20), 0);
	assert_int_equal(fold(pseudo, packet.bytes + 20, 21), 0);

	packet.bytes[40] ^= 1; /* damage must stay in sight */
	assert_true(ip_prepare_resend(packet.bytes, packet.len));
	assert_int_not_equal(fold(pseudo, packet.bytes + 20, 21), 0);
}

static void
a_syn_is_resent_with_its_checksum_finished(void **state)
{
	static const uint8_t flags[] = { 0x02, 0x12 }; /* SYN, and SYN with ACK */

	(void)state;
	for (size_t i = 0; i < COUNT_OF(flags); i++) {
		struct packet packet = packet4(6, 60);
		unsigned pseudo = fold(6 + 40, packet.bytes + 12, 8);

		packet.bytes[33] = flags[i];
		packet.bytes[36] = (uint8_t)(pseudo >> 8);
		packet.bytes[37] = (uint8_t)pseudo;
		assert_true(ip_prepare_resend(packet.bytes, packet.len));
		assert_int_equal(fold(pseudo, packet.bytes + 20, 40), 0);
		packet.bytes[3] = 39; /* too short for a TCP header */
		assert_false(ip_prepare_resend(packet.bytes, 39));
	}
}

static void
fragments_of_udp_count_as_udp(void **state)
{
	struct packet packet = packet6(44, 100);
	struct ip_header ip;

	(void)state;
	packet.bytes[40] = 17;
	assert_true(ip_header_read(packet.bytes, packet.len, &ip) && ip.udp);
	packet.bytes[40] = 6;
	assert_true(ip_header_read(packet.bytes, packet.len, &ip) && !ip.udp);
}

static void
only_whole_datagrams_with_hops_left_are_resent(void **state)
{
	struct packet packet = packet6(17, 100);

	(void)state;
	assert_false(ip_prepare_resend(packet.bytes, 99));
	packet.bytes[7] = 2;
	assert_true(ip_prepare_resend(packet.bytes, 100));
	assert_false(ip_prepare_resend(packet.bytes, 100));
	packet = packet4(6, 100);
	assert_false(ip_prepare_resend(packet.bytes, 100));
	packet = packet4(17, 100);
	packet.bytes[6] = 0x20; /* more fragments */
	assert_false(ip_prepare_resend(packet.bytes, 100));
}

/* Gives the number of fragments. */
static size_t
split(struct packet *packet, size_t size, struct packet fragments[3])
{
	struct ip_header ip;
	struct ip_splitter splitter = { packet->bytes, &ip, 0x01020304, 0 };
	struct packet next;
	size_t count = 0;

	for (size_t i = 48; i < packet->len; i++)
		packet->bytes[i] = (uint8_t)(i % 251);
	assert_true(ip_header_read(packet->bytes, packet->len, &ip));
	while ((next.len = ip_split(&splitter, next.bytes, size)) > 0) {
		assert_true(count < 3);
		fragments[count++] = next;
	}
	return count;
}

static void
a_packet_that_fits_is_not_split(void **state)
{
	struct packet packet = packet4(17, 605), part[3];

	(void)state;
	assert_int_equal(split(&packet, 605, part), 1);
	assert_int_equal(part[0].len, 605);
	assert_memory_equal(part[0].bytes, packet.bytes, 605);
	assert_int_equal(split(&packet, 604, part), 2);
	assert_int_equal(part[1].len, 21);
}

/* The packet has "don't fragment", and so no identification. */
static void
ipv4_is_split_at_multiples_of_eight(void **state)
{
	static const char *const fields[] = { "\x02\x5c\x03\x04\x20\x00",
		                              "\x02\x5c\x03\x04\x20\x49",
		                              "\x01\x4c\x03\x04\x00\x92" };
	struct packet packet = packet4(17, 1500), part[3];

	(void)state;
	assert_int_equal(split(&packet, 610, part), 3);
	for (size_t i = 0; i < 3; i++) {
		assert_int_equal(part[i].len, i < 2 ? 604 : 332);
		assert_memory_equal(part[i].bytes + 2, fields[i], 6);
		assert_int_equal(fold(0, part[i].bytes, 20), 0);
		assert_memory_equal(part[i].bytes + 12, packet.bytes + 12, 8);
		assert_memory_equal(part[i].bytes + 20, packet.bytes + 20 + 584 * i,
		                    part[i].len - 20);
	}
}

static void
ipv6_gets_a_fragment_header(void **state)
{
	struct packet packet = packet6(17, 1500), part[3];

	(void)state;
	assert_int_equal(split(&packet, 1088, part), 2);
	assert_memory_equal(part[0].bytes + 4, "\x04\x18\x2c\x40", 4);
	assert_memory_equal(part[0].bytes + 8, packet.bytes + 8, 32);
	assert_memory_equal(part[0].bytes + 40, "\x11\x00\x00\x01\x01\x02\x03\x04", 8);
	assert_memory_equal(part[0].bytes + 48, packet.bytes + 40, 1040);
	assert_int_equal(part[1].len, 48 + 420);
	assert_memory_equal(part[1].bytes + 40, "\x11\x00\x04\x10\x01\x02\x03\x04", 8);
	assert_memory_equal(part[1].bytes + 48, packet.bytes + 1080, 420);
}

/* Both are from the middle of a datagram, at 1480. Zero is as good an identification as any. */
static void
a_fragment_keeps_its_place_in_its_datagram(void **state)
{
	struct packet v4 = packet4(17, 1500), v6 = packet6(44, 1496), part[3];

	(void)state;
	memcpy(v4.bytes + 4, "\x00\x00\x20\xb9", 4);
	assert_int_equal(split(&v4, 1088, part), 2);
	assert_memory_equal(part[0].bytes + 4, "\x00\x00\x20\xb9", 4);
	assert_memory_equal(part[1].bytes + 4, "\x00\x00\x21\x3e", 4);
	memcpy(v6.bytes + 40, "\x11\x00\x05\xc9\x00\x00\x00\x09", 8);
	assert_int_equal(split(&v6, 1088, part), 2);
	assert_memory_equal(part[0].bytes + 40, v6.bytes + 40, 1048);
	assert_memory_equal(part[1].bytes + 40, "\x11\x00\x09\xd9\x00\x00\x00\x09", 8);
	assert_memory_equal(part[1].bytes + 48, v6.bytes + 1088, 408);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_ipv4_error_quotes_the_packet),
		cmocka_unit_test(an_ipv6_error_quotes_the_packet),
		cmocka_unit_test(some_packets_get_no_error),
		cmocka_unit_test(resending_finishes_a_checksum_that_was_left_to_the_hardware),
		cmocka_unit_test(a_syn_is_resent_with_its_checksum_finished),
		cmocka_unit_test(fragments_of_udp_count_as_udp),
		cmocka_unit_test(only_whole_datagrams_with_hops_left_are_resent),
		cmocka_unit_test(a_packet_that_fits_is_not_split),
		cmocka_unit_test(ipv4_is_split_at_multiples_of_eight),
		cmocka_unit_test(ipv6_gets_a_fragment_header),
		cmocka_unit_test(a_fragment_keeps_its_place_in_its_datagram),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
