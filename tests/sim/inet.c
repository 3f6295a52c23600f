#include <netinet/in.h>
#include <string.h>

#include "inet.h"

#define V4_HEADER 20
#define V6_HEADER 40
#define DATA_PORT 9000

static bool
is_v4(const uint8_t *packet)
{
	return packet[0] >> 4 == 4;
}

static size_t
get16(const uint8_t *at)
{
	return (size_t)at[0] << 8 | at[1];
}

static void
put16(uint8_t *at, size_t value)
{
	at[0] = (uint8_t)(value >> 8);
	at[1] = (uint8_t)value;
}

static size_t
ones_sum(size_t sum, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i + 1 < len; i += 2)
		sum += get16(bytes + i);
	if (len % 2 != 0)
		sum += (size_t)bytes[len - 1] << 8;
	while (sum > 0xffff)
		sum = (sum & 0xffff) + (sum >> 16);
	return sum;
}

/* The addresses and the payload lie side by side, which makes most of the pseudo-header. */
static size_t
v6_payload_sum(const uint8_t *packet, size_t len)
{
	return ones_sum(packet[6] + len - V6_HEADER, packet + 8, len - 8);
}

static void
set_v4_checksum(uint8_t *packet)
{
	put16(packet + 10, 0);
	put16(packet + 10, ~ones_sum(0, packet, inet_header_len(packet)));
}

size_t
inet_make_udp(uint8_t *packet, const struct inet_udp *udp)
{
	size_t header = ip_is_v4(&udp->to) ? V4_HEADER : V6_HEADER;
	size_t len = header + INET_UDP_HEADER + udp->len;
	size_t sum;

	memset(packet, 0, header + INET_UDP_HEADER);
	put16(packet + header, udp->source_port);
	put16(packet + header + 2, DATA_PORT);
	put16(packet + header + 4, len - header);
	memcpy(packet + header + INET_UDP_HEADER, udp->payload, udp->len);
	if (header == V4_HEADER) {
		packet[0] = 0x45;
		put16(packet + 2, len);
		packet[8] = udp->ttl;
		packet[9] = IPPROTO_UDP;
		memcpy(packet + 12, udp->from.bytes + 12, 4);
		memcpy(packet + 16, udp->to.bytes + 12, 4);
		inet_set_dscp(packet, udp->dscp);
		return len;
	}
	packet[0] = 0x60;
	inet_set_dscp(packet, udp->dscp);
	put16(packet + 4, len - header);
	packet[6] = IPPROTO_UDP;
	packet[7] = udp->ttl;
	memcpy(packet + 8, udp->from.bytes, 16);
	memcpy(packet + 24, udp->to.bytes, 16);
	sum = v6_payload_sum(packet, len);
	put16(packet + header + 6, sum == 0xffff ? sum : ~sum);
	return len;
}

size_t
inet_header_len(const uint8_t *packet)
{
	return is_v4(packet) ? (size_t)(packet[0] & 15) * 4 : V6_HEADER;
}

bool
inet_is_whole(const uint8_t *packet, size_t len)
{
	if (len < V4_HEADER || inet_header_len(packet) < V4_HEADER || len < inet_header_len(packet))
		return false;
	if (is_v4(packet))
		return get16(packet + 2) == len &&
		       ones_sum(0, packet, inet_header_len(packet)) == 0xffff;
	return packet[0] >> 4 == 6 && get16(packet + 4) == len - V6_HEADER;
}

bool
inet_is_icmp(const uint8_t *packet, size_t len)
{
	size_t header = inet_header_len(packet);

	if (len < header + INET_ICMP_HEADER)
		return false;
	if (is_v4(packet))
		return packet[9] == IPPROTO_ICMP &&
		       ones_sum(0, packet + header, len - header) == 0xffff;
	return packet[6] == IPPROTO_ICMPV6 && v6_payload_sum(packet, len) == 0xffff;
}

bool
inet_is_udp(const uint8_t *packet)
{
	return packet[is_v4(packet) ? 9 : 6] == IPPROTO_UDP;
}

static struct ip_addr
address_at(const uint8_t *packet, size_t v4_offset, size_t v6_offset)
{
	struct ip_addr addr = { { [10] = 0xff, [11] = 0xff } };

	if (is_v4(packet))
		memcpy(addr.bytes + 12, packet + v4_offset, 4);
	else
		memcpy(addr.bytes, packet + v6_offset, 16);
	return addr;
}

struct ip_addr
inet_source(const uint8_t *packet)
{
	return address_at(packet, 12, 8);
}

struct ip_addr
inet_destination(const uint8_t *packet)
{
	return address_at(packet, 16, 24);
}

unsigned
inet_dscp(const uint8_t *packet)
{
	return get16(packet) >> (is_v4(packet) ? 2 : 6) & 0x3f;
}

void
inet_set_dscp(uint8_t *packet, unsigned dscp)
{
	unsigned shift = is_v4(packet) ? 2 : 6;

	put16(packet, (get16(packet) & ~(0x3fU << shift)) | dscp << shift);
	if (is_v4(packet))
		set_v4_checksum(packet);
}

bool
inet_decrease_ttl(uint8_t *packet)
{
	uint8_t *ttl = packet + (is_v4(packet) ? 8 : 7);

	if (*ttl <= 1)
		return false;
	--*ttl;
	if (is_v4(packet))
		set_v4_checksum(packet);
	return true;
}
