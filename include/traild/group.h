/* Multicast and broadcast: which datagrams cross the mesh, and what their receivers have joined. */
#ifndef TRAILD_GROUP_H
#define TRAILD_GROUP_H

#include "traild/addr.h"

#define GROUP_RANGES_MAX 32 /* of addresses, and of ports, in a filter */
#define MDNS_GROUP6 ((struct ip_addr){ { 0xff, 0x02, [15] = 0xfb } })

/* Nobody joins a broadcast address, so there a member is a node that listens on the port. */
struct ip_group {
	struct ip_addr addr;
	uint16_t port; /* zero unless the address is a broadcast address */
};

struct port_range {
	uint16_t first, last;
};

/* Limits what is carried. All zeroes sets no limit, and neither does an empty list. */
struct multicast_filter {
	bool off;
	struct ip_prefix addresses[GROUP_RANGES_MAX];
	size_t address_count;
	struct port_range ports[GROUP_RANGES_MAX];
	size_t port_count;
};

/* The UDP ports of protocols that belong to one link, whatever the filter says. */
extern const struct port_range link_only_ports[];
extern const size_t link_only_port_count;

bool ip_is_multicast(const struct ip_addr *addr);
/* The last address of an IPv4 prefix. */
struct ip_addr prefix_broadcast(const struct ip_prefix *prefix);
/* Whether it is 255.255.255.255, or the mesh's broadcast address. */
bool ip_is_broadcast(const struct ip_addr *addr, const struct ip_prefix *mesh);

bool group_equal(const struct ip_group *a, const struct ip_group *b);
/* As "239.1.2.3", or for a broadcast "255.255.255.255:14550". */
struct addr_text group_text(const struct ip_group *group);

/* The address is a group's or a broadcast address. */
bool filter_passes_address(const struct multicast_filter *filter, const struct ip_addr *addr);
bool filter_passes_port(const struct multicast_filter *filter, uint16_t port);

#endif
