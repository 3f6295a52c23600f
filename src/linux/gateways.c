/*
 * The addresses by which routes name their next hops, and the static neighbors behind them.
 *
 * Many programs take an IPv4 route without an IPv4 gateway for one to the link. A neighbor's own
 * address will not serve, since it can change and two nodes can have the same. So the gateway is an
 * alias, made of the end of the link-local address: it means the same after a restart. Of two
 * neighbors on a link with one alias, the later is named by its link-local address in IPv4 too.
 *
 * An IP tunnel sends everything to its far end, so a gateway there needs no entry.
 */
#include "linux/internal.h"

static struct ip_addr
alias_of(const struct link_peer *peer)
{
	return ip_from_v4(ALIAS_NETWORK | (ip_low32(&peer->link_local) & ALIAS_HOST_MASK));
}

static struct kernel_object
entry_for(const struct host *host, const struct link_peer *peer, struct ip_addr addr)
{
	return object_neighbor(host->iface[peer->iface].dev.ifindex, &addr, &peer->mac);
}

static bool
has_alias(const struct host *host, const struct link_peer *peer)
{
	const struct kernel_object *own, *alias;

	own = desired_find(&host->desired, entry_for(host, peer, peer->link_local));
	alias = desired_find(&host->desired, entry_for(host, peer, alias_of(peer)));
	return own != NULL && alias != NULL && mac_equal(&own->mac, &alias->mac);
}

void
gateway_set(void *ctx, const struct link_peer *peer)
{
	struct host *host = ctx;
	const struct kernel_object alias = entry_for(host, peer, alias_of(peer));
	struct iface *iface = &host->iface[peer->iface];

	if (iface->dev.raw_ip) {
		iface->tunnel.far_mac = peer->mac;
		iface->tunnel.has_neighbor = true;
		reconcile_soon(host); /* it may need the overlay no longer */
		return;
	}
	if (has_alias(host, peer) || desired_find(&host->desired, alias) == NULL)
		desired_add(&host->desired, alias);
	desired_add(&host->desired, entry_for(host, peer, peer->link_local));
}

void
gateway_clear(void *ctx, const struct link_peer *peer)
{
	struct host *host = ctx;
	struct tunnel *tunnel = &host->iface[peer->iface].tunnel;

	if (tunnel->has_neighbor && mac_equal(&peer->mac, &tunnel->far_mac)) {
		tunnel->has_neighbor = false;
		tunnel->direct_since = 0;
		reconcile_soon(host);
	}
	if (has_alias(host, peer))
		desired_remove(&host->desired, entry_for(host, peer, alias_of(peer)));
	desired_remove(&host->desired, entry_for(host, peer, peer->link_local));
}

void
gateway_add_hop(const struct host *host, struct kernel_object *route, const struct link_peer *peer)
{
	bool by_alias = ip_is_v4(&route->key.prefix.addr) &&
	                (host->iface[peer->iface].dev.raw_ip || has_alias(host, peer));
	const struct ip_addr via = by_alias ? alias_of(peer) : peer->link_local;

	route_add_hop(&route->route, host->iface[peer->iface].dev.ifindex, &via);
}
