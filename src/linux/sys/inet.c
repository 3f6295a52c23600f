#include <string.h>

#include "linux/sys/sys.h"

#define IPV6_HEADER_SIZE 40
#define UDP_CHECKSUM_AT 6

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

static void
store16(uint8_t *at, size_t value)
{
	at[0] = (uint8_t)(value >> 8);
	at[1] = (uint8_t)value;
}

/* RFC 1071. */
static uint16_t
sum(size_t total, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++)
		total += i % 2 == 0 ? (size_t)bytes[i] << 8 : bytes[i];
	while (total > UINT16_MAX)
		total = (total & UINT16_MAX) + (total >> 16);
	return (uint16_t)total;
}

/* To UDP a zero means no checksum, so that value takes its other form. */
static uint16_t
checksum(uint16_t total)
{
	return total == UINT16_MAX ? total : (uint16_t)~total;
}

void
udp6_headers(uint8_t headers[UDP6_HEADERS_SIZE], const struct udp6_flow *flow,
             const uint8_t *payload, size_t len)
{
	size_t udp_len = UDP6_HEADERS_SIZE - IPV6_HEADER_SIZE + len;
	uint8_t *udp = headers + IPV6_HEADER_SIZE;
	uint16_t total;

	memset(headers, 0, UDP6_HEADERS_SIZE);
	store16(headers, 6U << 12 | (unsigned)flow->traffic_class << 4);
	store16(headers + 4, udp_len);
	headers[6] = IPPROTO_UDP;
	headers[7] = 1;
	memcpy(headers + 8, flow->from.bytes, sizeof(flow->from.bytes));
	memcpy(headers + 24, flow->to.bytes, sizeof(flow->to.bytes));
	store16(udp, flow->port);
	store16(udp + 2, flow->port);
	store16(udp + 4, udp_len);
	total = sum(udp_len + IPPROTO_UDP, headers + 8, UDP6_HEADERS_SIZE - 8);
	store16(udp + UDP_CHECKSUM_AT, checksum(sum(total, payload, len)));
}
