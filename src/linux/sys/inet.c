#include <netinet/icmp6.h>

#include "linux/sys/sys.h"
#include "traild/bytes.h"

#define UDP_HEADER_SIZE 8

int
ip_family(const struct ip_addr *addr)
{
	return ip_is_v4(addr) ? AF_INET : AF_INET6;
}

size_t
family_size(int family)
{
	return family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
}

const uint8_t *
ip_wire(const struct ip_addr *addr)
{
	return addr->bytes + sizeof(addr->bytes) - family_size(ip_family(addr));
}

struct ip_addr
ip_from_wire(int family, const void *bytes)
{
	struct ip_addr addr = ip_from_v4(0);

	memcpy(addr.bytes + sizeof(addr.bytes) - family_size(family), bytes, family_size(family));
	return addr;
}

struct ip_prefix
family_default(int family)
{
	return (struct ip_prefix){ ip_from_wire(family, &in6addr_any), 0 };
}

bool
ip_unspecified(const struct ip_addr *addr)
{
	return memcmp(ip_wire(addr), &in6addr_any, family_size(ip_family(addr))) == 0;
}

bool
ip_link_scoped(const struct ip_addr *addr)
{
	const uint8_t *b = ip_wire(addr);

	return ip_is_v4(addr) ? b[0] == 169 && b[1] == 254 : b[0] == 0xfe && (b[1] & 0xc0) == 0x80;
}

bool
ip_routable(const struct ip_addr *addr)
{
	return !ip_link_scoped(addr) && ip_wire(addr)[0] < (ip_is_v4(addr) ? 224 : 0xff);
}

struct ip_addr
ip_from_mac(const struct mac_addr *mac)
{
	const uint8_t *m = mac->bytes;

	return (struct ip_addr){ { 0xfe, 0x80, [8] = m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4],
		                   m[5] } };
}

struct ip_addr
catch_gateway(int family)
{
	return family == AF_INET ? ip_from_v4(CATCH_GATEWAY) : ip_from_mac(&CATCH_MAC);
}

/* The ones' complement sum of RFC 1071. */
static uint16_t
sum(size_t total, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++)
		total += i % 2 == 0 ? (size_t)bytes[i] << 8 : bytes[i];
	while (total > UINT16_MAX)
		total = (total & UINT16_MAX) + (total >> 16);
	return (uint16_t)total;
}

uint16_t
inet_checksum(const uint8_t *bytes, size_t len)
{
	return (uint16_t)~sum(0, bytes, len);
}

/* Returns the sum of the pseudo-header, with which the payload's checksum starts. */
static uint16_t
write_ipv6_header(struct writer *out, const struct udp6_flow *flow, uint8_t protocol, unsigned len)
{
	write_u32(out, 6U << 28 | (unsigned)flow->traffic_class << 20);
	write_u16(out, len);
	write_u8(out, protocol);
	write_u8(out, 1); /* the hop limit */
	write_bytes(out, &flow->from, sizeof(flow->from));
	write_bytes(out, &flow->to, sizeof(flow->to));
	return sum(sum(len + protocol, flow->from.bytes, sizeof(flow->from)), flow->to.bytes,
	           sizeof(flow->to));
}

void
udp6_headers(uint8_t headers[UDP6_HEADERS_SIZE], const struct udp6_flow *flow,
             const uint8_t *payload, size_t len)
{
	struct writer out = writer_of(headers, UDP6_HEADERS_SIZE);
	unsigned udp_len = UDP_HEADER_SIZE + (unsigned)len;
	uint16_t total = write_ipv6_header(&out, flow, IPPROTO_UDP, udp_len);

	write_u16(&out, flow->port);
	write_u16(&out, flow->port);
	write_u16(&out, udp_len);
	total = sum(total, headers + IPV6_HEADER_SIZE, out.len - IPV6_HEADER_SIZE);
	total = sum(total, payload, len);
	write_u16(&out,
	          total == UINT16_MAX ? total : (uint16_t)~total); /* zero means no checksum */
}

void
echo6_request(uint8_t packet[IPV6_HEADER_SIZE + ECHO_SIZE], const struct udp6_flow *flow,
              uint32_t token, size_t padding)
{
	const struct icmp6_hdr header = { ICMP6_ECHO_REQUEST, .icmp6_id = htons(flow->port) };
	struct writer out = writer_of(packet, IPV6_HEADER_SIZE + ECHO_SIZE);
	uint16_t total =
	    write_ipv6_header(&out, flow, IPPROTO_ICMPV6, ECHO_SIZE + (unsigned)padding);
	uint8_t *message = packet + IPV6_HEADER_SIZE;

	write_bytes(&out, &header, sizeof(header));
	write_u32(&out, token);
	out = writer_of(message + offsetof(struct icmp6_hdr, icmp6_cksum), sizeof(total));
	write_u16(&out, (uint16_t)~sum(total, message, ECHO_SIZE));
}
