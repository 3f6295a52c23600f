/* IPv4 and IPv6 packets. It shares no code with the router, whose packets it checks. */
#ifndef TRAILD_SIM_INET_H
#define TRAILD_SIM_INET_H

#include "traild/addr.h"

#define INET_UDP_HEADER 8
#define INET_ICMP_HEADER 8
#define INET_HEADERS_MAX (40 + INET_UDP_HEADER)

struct inet_udp {
	struct ip_addr from, to;
	uint16_t source_port;
	uint8_t ttl, dscp;
	const void *payload;
	size_t len;
};

/* Returns the packet's length. */
size_t inet_make_udp(uint8_t *packet, const struct inet_udp *udp);
/* Its length field and its header's checksum are right. The rest take only such packets. */
bool inet_is_whole(const uint8_t *packet, size_t len);
/* With the right checksum. */
bool inet_is_icmp(const uint8_t *packet, size_t len);
bool inet_is_udp(const uint8_t *packet);
size_t inet_header_len(const uint8_t *packet);
struct ip_addr inet_source(const uint8_t *packet);
struct ip_addr inet_destination(const uint8_t *packet);
unsigned inet_dscp(const uint8_t *packet);
void inet_set_dscp(uint8_t *packet, unsigned dscp);
/* False if the packet may go no further. */
bool inet_decrease_ttl(uint8_t *packet);

#endif
