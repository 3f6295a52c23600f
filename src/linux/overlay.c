/*
 * The overlay: a VXLAN device that makes one Ethernet of the tunnels that are no links as they are.
 *
 * Its packets go between the IPv4 addresses that the ends have inside a tunnel, which WireGuard
 * allows, whatever they carry. It sends a copy of each multicast to every peer, and learns from
 * what it receives where a MAC address is. To the rest of traild it is a mesh interface like any
 * other.
 */
#include <errno.h>
#include <stdlib.h>

#include "linux/internal.h"
#include "linux/netlink/tunnel.h"

#define OVERLAY_HEADERS 50 /* IPv4, UDP, VXLAN and Ethernet */

struct flood_list {
	struct flood_entry {
		struct vxlan_remote remote;
		bool listed; /* the kernel has it */
	} * item;
	size_t count;
	bool has_stale; /* the kernel has one that is no peer any more */
};

static void
want_remote(struct flood_list *list, const struct iface *iface, struct ip_addr addr)
{
	list->item[list->count++].remote = (struct vxlan_remote){ addr, iface->dev.ifindex, true };
}

static void
want_peers(const struct host *host, struct flood_list *list, const struct iface *iface)
{
	const struct tunnel_peer *peer;

	if (iface->tunnel.source != PEERS_OF_WIREGUARD) {
		want_remote(list, iface, ip_from_v4(INADDR_BROADCAST));
		return;
	}
	PEER_FOREACH (&host->peers.list, peer) {
		if (peer->ifindex == iface->dev.ifindex && !ip_unspecified(&peer->inner) &&
		    !peer->stranded)
			want_remote(list, iface, peer->inner);
	}
}

static void
take_remote(void *arg, const struct vxlan_remote *remote)
{
	struct flood_list *list = arg;

	if (!remote->floods)
		return;
	for (struct flood_entry *entry = list->item; entry < list->item + list->count; entry++) {
		if (entry->remote.via == remote->via &&
		    ip_equal(&entry->remote.addr, &remote->addr)) {
			entry->listed = true;
			return;
		}
	}
	list->has_stale = true;
}

static int
keep_flood_list(struct host *host)
{
	const uint32_t ifindex = host->overlay.dev.ifindex;
	const unsigned slot = host_find_slot(host, ifindex);
	struct flood_list list = { 0 };
	bool news = false;
	int error;

	if ((list.item = calloc(host->peers.list.count + IFACES_MAX, sizeof(*list.item))) == NULL)
		return -ENOMEM;
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (host->iface[i].tunnel.carrier)
			want_peers(host, &list, &host->iface[i]);
	}
	error = vxlan_remotes(&host->requests, ifindex, take_remote, &list);
	/* The kernel refuses to remove a single remote once its tunnel has gone. */
	if (error == 0 && list.has_stale)
		error = vxlan_flood_none(&host->requests, ifindex);
	for (size_t i = 0; i < list.count && error == 0; i++) {
		if (!list.item[i].listed || list.has_stale)
			error = vxlan_flood(&host->requests, ifindex, &list.item[i].remote);
		news |= !list.item[i].listed;
	}
	free(list.item);
	/* A new peer has missed the hellos. */
	if (news && slot < IFACES_MAX && host->iface[slot].in_router)
		router_greet(host->router, host_now());
	return error;
}

int
overlay_find(struct host *host)
{
	struct overlay *overlay = &host->overlay;
	struct netdev dev;
	int error = netdev_get(&host->requests, OVERLAY_NAME, &dev);

	if (error == 0)
		overlay->dev = dev.tunnel == TUNNEL_VXLAN ? dev : (struct netdev){ 0 };
	return error;
}

static const char *
trouble_of(int error)
{
	if (error == -EOPNOTSUPP)
		return "it needs VXLAN, which the kernel lacks; run \"modprobe vxlan\"";
	if (error == -EEXIST)
		return "it needs the device " OVERLAY_NAME ", and another is in the way";
	if (error == -EADDRINUSE)
		return "it needs the device " OVERLAY_NAME ", whose UDP port is in use";
	return error == 0 ? NULL : "it needs the device " OVERLAY_NAME ", which has failed";
}

static int
keep_device(struct host *host, unsigned mtu)
{
	const struct netdev *dev = &host->overlay.dev;
	int error = 0;

	if (dev->ifindex == 0) {
		const struct mac_addr mac = mac_random();

		error = vxlan_add_overlay(&host->requests, &mac);
		if (error == 0)
			error = overlay_find(host);
	}
	if (error != 0 || (dev->up && dev->mtu == mtu))
		return error;
	/* Only the overlay's own packets carry its addresses, so none can be a duplicate. */
	sysctl_set(sysctl_conf(AF_INET6, OVERLAY_NAME, "accept_dad"), 0);
	sysctl_set(sysctl_conf(AF_INET6, OVERLAY_NAME, "accept_ra"), 0);
	error = netdev_bring_up(&host->requests, dev->ifindex, mtu, 0);
	if (error == 0)
		reconcile_soon(host);
	return error;
}

bool
overlay_reconcile(struct host *host)
{
	struct overlay *overlay = &host->overlay;
	unsigned mtu = UINT16_MAX, cost = 0;
	bool cost_is_set = false;
	const char *trouble;
	bool unwanted;
	int error = 0;

	for (const struct iface *iface = host->iface; iface < host->iface + IFACES_MAX; iface++) {
		if (iface->tunnel.carrier) {
			mtu = LESSER(mtu, iface->dev.mtu - OVERLAY_HEADERS);
			cost = GREATER(cost, iface->wanted.cost);
			cost_is_set |= iface->wanted.cost_is_set;
		}
	}
	/* IPv6 needs that much, and the kernel fragments what then does not fit a tunnel. */
	mtu = GREATER(mtu, IPV6_MTU_MIN);
	if (cost != 0)
		error = keep_device(host, mtu);
	else if (overlay->dev.ifindex != 0 &&
	         host_find_slot(host, overlay->dev.ifindex) == IFACES_MAX)
		error = vxlan_delete(&host->requests, overlay->dev.ifindex);
	trouble = cost != 0 ? trouble_of(error) : NULL;
	unwanted = cost == 0 && overlay->dev.ifindex != 0;
	if (unwanted || trouble != overlay->trouble || cost != overlay->cost ||
	    cost_is_set != overlay->cost_is_set)
		reconcile_soon(host);
	overlay->trouble = trouble;
	overlay->cost = cost;
	overlay->cost_is_set = cost_is_set;
	overlay->unwanted = unwanted;
	if (cost != 0 && error == 0)
		error = keep_flood_list(host);
	return error == 0 || error == -EOPNOTSUPP;
}

void
overlay_close(struct host *host, bool clean_up)
{
	if (clean_up && host->overlay.dev.ifindex != 0)
		vxlan_delete(&host->requests, host->overlay.dev.ifindex);
}
