/* Addresses and packets as the kernel has them. */
#ifndef TRAILD_LINUX_INET_H
#define TRAILD_LINUX_INET_H

#include <netinet/in.h>

#include "traild/addr.h"

#define IPV6_MTU_MIN 1280

int ip_family(const struct ip_addr *addr);
size_t family_size(int family);
/* The family_size() bytes that go on the wire. */
const uint8_t *ip_wire(const struct ip_addr *addr);
struct ip_addr ip_from_wire(int family, const void *bytes);
/* 0.0.0.0/0 or ::/0. */
struct ip_prefix family_default(int family);

bool ip_unspecified(const struct ip_addr *addr);
bool ip_link_scoped(const struct ip_addr *addr);
/* Unicast, and not confined to one link. */
bool ip_routable(const struct ip_addr *addr);
/* The link-local address that RFC 4291 makes of a MAC address. */
struct ip_addr ip_from_mac(const struct mac_addr *mac);

#define UDP6_HEADERS_SIZE 48

struct udp6_flow {
	struct ip_addr from, to;
	uint16_t port; /* at both ends */
	uint8_t traffic_class;
};

/* Writes the IPv6 and UDP headers, for one hop, that go before this payload. */
void udp6_headers(uint8_t headers[UDP6_HEADERS_SIZE], const struct udp6_flow *flow,
                  const uint8_t *payload, size_t len);

#endif
