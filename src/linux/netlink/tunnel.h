/* Where tunnels lead, and the VXLAN device that traild makes. Errors are negated errnos. */
#ifndef TRAILD_LINUX_NETLINK_TUNNEL_H
#define TRAILD_LINUX_NETLINK_TUNNEL_H

#include "linux/netlink/netlink.h"

/* The visitor hears of each peer, and then of what is known of that peer. */
enum peer_field {
	PEER_BEGINS,
	PEER_ENDPOINT, /* its address outside the tunnel */
	PEER_ALLOWED,  /* one of WireGuard's AllowedIPs */
};

struct peer_visitor {
	void (*visit)(void *arg, enum peer_field field, const struct ip_prefix *value);
	void *arg;
};

static inline void
peer_visit_endpoint(const struct peer_visitor *visitor, struct ip_addr endpoint)
{
	const struct ip_prefix host = prefix_of_host(&endpoint);

	visitor->visit(visitor->arg, PEER_ENDPOINT, &host);
}

/* wireguard.c: both set *mark to that of the outer packets. */

int wireguard_read_kernel(uint32_t ifindex, const struct peer_visitor *visitor, uint32_t *mark);
/* Asks a TUN device's program, such as wireguard-go. -ENOENT if that is no WireGuard. */
int wireguard_read_program(const char *name, const struct peer_visitor *visitor, uint32_t *mark);

/* vxlan.c */

/* An entry of a VXLAN device's forwarding database. */
struct vxlan_remote {
	struct ip_addr addr;
	uint32_t via; /* the interface that leads there, or zero */
	bool floods;  /* it gets multicasts, and the frames for unknown addresses */
};

typedef void vxlan_visit(void *arg, const struct vxlan_remote *remote);

int vxlan_remotes(struct netlink *nl, uint32_t ifindex, vxlan_visit *visit, void *arg);
/* Has the device send a copy of each multicast to that remote too. */
int vxlan_flood(struct netlink *nl, uint32_t ifindex, const struct vxlan_remote *remote);
int vxlan_flood_none(struct netlink *nl, uint32_t ifindex);
/* Makes OVERLAY_NAME, which is down at first. */
int vxlan_add_overlay(struct netlink *nl, const struct mac_addr *mac);
int vxlan_delete(struct netlink *nl, uint32_t ifindex);

#endif
