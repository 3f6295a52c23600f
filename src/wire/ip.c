#include "wire/ip.h"

#include "traild/bytes.h"

enum {
	PROTO_ICMP = 1,
	PROTO_TCP = 6,
	PROTO_UDP = 17,
	PROTO_FRAGMENT6 = 44,
	PROTO_ICMP6 = 58,

	HEADER4_SIZE = 20,
	HEADER6_SIZE = 40,
	FRAGMENT6_SIZE = 8,
	MORE_FRAGMENTS4 = 0x2000,
	OFFSET4_MASK = 0x1fff,
	TTL4_AT = 8,
	TTL6_AT = 7,
	CHECKSUM4_AT = 10,
	ICMP_SIZE = 8,
	ICMP_CHECKSUM_AT = 2,
	UDP_SIZE = 8,
	UDP_CHECKSUM_AT = 6,
	TCP_SIZE = 20,
	TCP_FLAGS_AT = 13,
	TCP_CHECKSUM_AT = 16,
	TCP_SYN = 0x02,

	ERROR4_MAX = 576, /* RFC 1812, 4.3.2.3 */
	ERROR_TTL = 64,
};

static bool
header4_read(struct reader in, struct ip_header *ip)
{
	ip->header_len = (size_t)(read_u8(&in) & 0x0f) * 4;
	ip->dscp = read_u8(&in) >> 2;
	ip->total_len = read_u16(&in);
	ip->id = read_u16(&in);

	unsigned fragment = read_u16(&in);

	ip->fragment = fragment & 0x3fff;
	ip->later_fragment = fragment & 0x1fff;
	ip->hop_limit = read_u8(&in);
	ip->protocol = read_u8(&in);
	ip->udp = ip->protocol == PROTO_UDP;
	read_u16(&in); /* checksum */
	ip->source = ip_from_v4(read_u32(&in));
	ip->destination = ip_from_v4(read_u32(&in));
	return !in.failed && ip->header_len >= HEADER4_SIZE;
}

static bool
header6_read(struct reader in, struct ip_header *ip)
{
	ip->dscp = read_u32(&in) >> 22 & DSCP_MAX; /* between version and flow label */
	ip->header_len = HEADER6_SIZE;
	ip->total_len = HEADER6_SIZE + read_u16(&in);
	ip->protocol = read_u8(&in);
	ip->hop_limit = read_u8(&in);
	read_bytes(&in, ip->source.bytes, sizeof(ip->source.bytes));
	read_bytes(&in, ip->destination.bytes, sizeof(ip->destination.bytes));
	if (in.failed || ip_is_v4(&ip->source) || ip_is_v4(&ip->destination))
		return false;
	ip->fragment = ip->protocol == PROTO_FRAGMENT6;
	ip->udp = (ip->fragment ? read_u8(&in) : ip->protocol) == PROTO_UDP;
	read_u8(&in); /* reserved, in a fragment header */
	ip->later_fragment = ip->fragment && (read_u16(&in) & 0xfff8);
	ip->id = ip->fragment ? read_u32(&in) : 0;
	return true;
}

bool
ip_header_read(const uint8_t *packet, size_t len, struct ip_header *ip)
{
	if (len > 0 && packet[0] >> 4 == 4)
		return header4_read(reader_of(packet, len), ip);
	return len > 0 && packet[0] >> 4 == 6 && header6_read(reader_of(packet, len), ip);
}

/* The ones' complement sum of RFC 1071. */
static uint16_t
sum_bytes(uint32_t sum, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++)
		sum += i % 2 == 0 ? (uint32_t)bytes[i] << 8 : bytes[i];
	while (sum > 0xffff)
		sum = (sum & 0xffff) + (sum >> 16);
	return (uint16_t)sum;
}

static uint16_t
sum_pseudo_header(const struct ip_header *ip)
{
	size_t skip = ip_is_v4(&ip->source) ? 12 : 0;
	uint32_t sum = ip->protocol + (uint32_t)(ip->total_len - ip->header_len);

	sum = sum_bytes(sum, ip->source.bytes + skip, 16 - skip);
	return sum_bytes(sum, ip->destination.bytes + skip, 16 - skip);
}

static void
set_checksum(uint8_t *bytes, size_t len, size_t at, uint16_t pseudo_sum)
{
	struct writer field = writer_of(bytes + at, 2);

	bytes[at] = bytes[at + 1] = 0;

	uint16_t checksum = (uint16_t)~sum_bytes(pseudo_sum, bytes, len);

	write_u16(&field, checksum != 0 ? checksum : 0xffff); /* to UDP, zero means none */
}

/* Past an IPv6 fragment header too. */
static size_t
payload_at(const struct ip_header *ip)
{
	return ip->header_len + (ip->fragment && !ip_is_v4(&ip->source) ? FRAGMENT6_SIZE : 0);
}

uint16_t
udp_destination_port(const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	struct reader in = reader_of(packet, len);

	read_part(&in, payload_at(ip) + 2);
	return ip->udp && !ip->later_fragment ? read_u16(&in) : 0;
}

/* `offset` counts from the start of the packet's own payload, and `more` within it. */
static void
fragment4_header(struct writer *out, const struct ip_splitter *s, size_t offset, size_t len,
                 bool more)
{
	struct reader in = reader_of(s->packet + 6, 2);
	unsigned field = read_u16(&in) & (MORE_FRAGMENTS4 | OFFSET4_MASK);

	write_bytes(out, s->packet, 2);
	write_u16(out, (unsigned)(s->ip->header_len + len));
	write_u16(out, s->ip->fragment || s->ip->id != 0 ? s->ip->id : s->id);
	write_u16(out, (unsigned)(field + offset / 8) | (more ? MORE_FRAGMENTS4 : 0));
	write_bytes(out, s->packet + TTL4_AT, s->ip->header_len - TTL4_AT);
	set_checksum(out->bytes, s->ip->header_len, CHECKSUM4_AT, 0);
}

static void
fragment6_header(struct writer *out, const struct ip_splitter *s, size_t offset, size_t len,
                 bool more)
{
	struct reader in = reader_of(s->packet + HEADER6_SIZE, FRAGMENT6_SIZE);

	write_bytes(out, s->packet, 4);
	write_u16(out, (unsigned)(FRAGMENT6_SIZE + len));
	write_u8(out, PROTO_FRAGMENT6);
	write_bytes(out, s->packet + TTL6_AT, HEADER6_SIZE - TTL6_AT);
	write_u16(out, s->ip->fragment ? read_u16(&in) : (unsigned)s->ip->protocol << 8);
	write_u16(out, (unsigned)((s->ip->fragment ? read_u16(&in) : 0) + offset) | more);
	write_u32(out, s->ip->fragment ? s->ip->id : s->id);
}

size_t
ip_split(struct ip_splitter *s, uint8_t *fragment, size_t size)
{
	struct writer out = writer_of(fragment, size);
	bool v4 = ip_is_v4(&s->ip->source);
	size_t total = s->ip->total_len, start = GREATER(s->done, payload_at(s->ip));
	size_t header = v4 ? s->ip->header_len : HEADER6_SIZE + FRAGMENT6_SIZE;

	if (s->done == total)
		return 0;
	if (total <= size) {
		write_bytes(&out, s->packet, total);
		return s->done = total;
	}

	size_t len = LESSER(total - start, (size - header) / 8 * 8);

	s->done = start + len;
	(v4 ? fragment4_header : fragment6_header)(&out, s, start - payload_at(s->ip), len,
	                                           s->done < total);
	write_bytes(&out, s->packet + start, len);
	return out.len;
}

static bool
is_unicast(const struct ip_addr *addr)
{
	if (ip_is_v4(addr))
		return addr->bytes[12] != 0 && addr->bytes[12] < 224;
	return addr->bytes[0] != 0xff && !ip_equal(addr, &(struct ip_addr){ { 0 } });
}

/* RFC 1122, 3.2.2, and RFC 4443, 2.4. */
static bool
deserves_error(const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	if (ip->later_fragment || !is_unicast(&ip->source) || !is_unicast(&ip->destination))
		return false;
	if (ip->protocol != PROTO_ICMP && ip->protocol != PROTO_ICMP6)
		return true;
	if (len <= ip->header_len)
		return false;

	unsigned type = packet[ip->header_len];

	if (ip->protocol == PROTO_ICMP6)
		return type >= 128 && type != 137;
	return type == 0 || type == 8 || type >= 13;
}

static size_t
unreachable4(struct writer *out, const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	size_t quoted = LESSER(len, ERROR4_MAX - HEADER4_SIZE - ICMP_SIZE);

	write_u16(out, 0x45c0);
	write_u16(out, (unsigned)(HEADER4_SIZE + ICMP_SIZE + quoted));
	write_u32(out, 0);
	write_u8(out, ERROR_TTL);
	write_u8(out, PROTO_ICMP);
	write_u16(out, 0);
	write_u32(out, ip_low32(&ip->source));
	write_u32(out, ip_low32(&ip->destination));
	write_u32(out, 0x03010000); /* destination unreachable: host */
	write_u32(out, 0);
	write_bytes(out, packet, quoted);
	set_checksum(out->bytes, HEADER4_SIZE, CHECKSUM4_AT, 0);
	set_checksum(out->bytes + HEADER4_SIZE, ICMP_SIZE + quoted, ICMP_CHECKSUM_AT, 0);
	return out->len;
}

static size_t
unreachable6(struct writer *out, struct ip_header *ip, const uint8_t *packet, size_t len)
{
	size_t quoted = LESSER(len, ICMP_ERROR_MAX - HEADER6_SIZE - ICMP_SIZE);

	write_u32(out, 0x60000000);
	write_u16(out, (unsigned)(ICMP_SIZE + quoted));
	write_u8(out, PROTO_ICMP6);
	write_u8(out, ERROR_TTL);
	write_bytes(out, ip->source.bytes, sizeof(ip->source.bytes));
	write_bytes(out, ip->destination.bytes, sizeof(ip->destination.bytes));
	write_u32(out, 0x01030000); /* destination unreachable: address */
	write_u32(out, 0);
	write_bytes(out, packet, quoted);
	ip->protocol = PROTO_ICMP6;
	ip->header_len = HEADER6_SIZE;
	ip->total_len = out->len;
	set_checksum(out->bytes + HEADER6_SIZE, ICMP_SIZE + quoted, ICMP_CHECKSUM_AT,
	             sum_pseudo_header(ip));
	return out->len;
}

size_t
icmp_unreachable(const uint8_t *packet, size_t len, const struct ip_addr *from,
                 uint8_t error[ICMP_ERROR_MAX])
{
	struct writer out = writer_of(error, ICMP_ERROR_MAX);
	struct ip_header ip;

	if (!ip_header_read(packet, len, &ip) || !deserves_error(&ip, packet, len) ||
	    ip_is_v4(from) != ip_is_v4(&ip.source))
		return 0;

	struct ip_header back = { .source = *from, .destination = ip.source };

	return ip_is_v4(from) ? unreachable4(&out, &back, packet, len)
	                      : unreachable6(&out, &back, packet, len);
}

bool
ip_is_worth_resending(const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	if (ip->fragment || ip->total_len != len || len < ip->header_len + UDP_SIZE)
		return false;
	if (ip->protocol == PROTO_TCP)
		return len >= ip->header_len + TCP_SIZE &&
		       (packet[ip->header_len + TCP_FLAGS_AT] & TCP_SYN);
	return ip->protocol == PROTO_UDP || ip->protocol == PROTO_ICMP ||
	       ip->protocol == PROTO_ICMP6;
}

bool
ip_prepare_resend(uint8_t *packet, size_t len)
{
	struct ip_header ip;

	if (!ip_header_read(packet, len, &ip) || !ip_is_worth_resending(&ip, packet, len))
		return false;

	bool v4 = ip_is_v4(&ip.source);
	uint8_t *ttl = &packet[v4 ? TTL4_AT : TTL6_AT];

	if (*ttl <= 1)
		return false;
	(*ttl)--;
	if (v4)
		set_checksum(packet, ip.header_len, CHECKSUM4_AT, 0);

	/* An unfinished checksum is the pseudo-header's sum. Any other stays, right or wrong. */
	uint8_t *payload = packet + ip.header_len;
	uint16_t pseudo_sum = sum_pseudo_header(&ip);
	size_t at = ip.udp ? UDP_CHECKSUM_AT : TCP_CHECKSUM_AT;

	if ((ip.udp || ip.protocol == PROTO_TCP) && sum_bytes(0, payload + at, 2) == pseudo_sum)
		set_checksum(payload, len - ip.header_len, at, pseudo_sum);
	return true;
}
