/*
 * Keeps the outer packets of tunnels out of the mesh, which could lead them back into the tunnel.
 *
 * Where a route of traild's would take the packets for a far end, TABLE_ENDPOINTS gets a copy of
 * the machine's own route there. Only packets that start here look in it. A far end to which the
 * machine has no route of its own is stranded, and no link is made to it.
 */
#include "linux/internal.h"

static bool
has_way(const struct tunnel_peer *peer)
{
	return peer->way.route.count > 0;
}

static bool
is_better_way(const struct host *host, const struct tunnel_peer *peer,
              const struct kernel_object *route)
{
	const struct object_key *key = &route->key, *best = &peer->way.key;

	if (ip_unspecified(&peer->endpoint) || !prefix_contains(&key->prefix, &peer->endpoint) ||
	    route->route.hop[0].ifindex == peer->ifindex)
		return false;
	/* The rules pass a dead end by, and lead to a gateway of the mesh. */
	if (key->prefix.len == 0 && ip_is_v4(&peer->endpoint) && host->foreign.dead_end)
		return false;
	/* A default route does not lead to a node of the mesh. */
	if (host_in_mesh(host, &peer->endpoint) &&
	    key->prefix.len <= host_mesh(host, !ip_is_v4(&peer->endpoint))->len)
		return false;
	return !has_way(peer) || key->prefix.len > best->prefix.len ||
	       (key->prefix.len == best->prefix.len && key->priority < best->priority);
}

static void
take_route(void *arg, const struct notification *n)
{
	struct host *host = arg;
	struct tunnel_peer *peer;

	if (!route_is_foreign(n) || !n->usable || n->object.route.hop[0].ifindex == 0)
		return;
	PEER_FOREACH (&host->peers.list, peer) {
		if (is_better_way(host, peer, &n->object))
			peer->way = n->object;
	}
}

/* Whether a route of traild's is at least as good a match as any of the machine's own. */
static bool
is_at_risk(const struct host *host, const struct tunnel_peer *peer)
{
	return !ip_unspecified(&peer->endpoint) &&
	       (host_in_mesh(host, &peer->endpoint) ||
	        host_announced_len(host, &peer->endpoint) >
	            (has_way(peer) ? peer->way.key.prefix.len : -1));
}

/* Whether a device is a tunnel all of whose far ends are stranded. */
static bool
is_cut_off(const struct host *host, uint32_t ifindex)
{
	const struct tunnel_peer *peer;
	bool any = false;

	PEER_FOREACH (&host->peers.list, peer) {
		if (peer->ifindex == ifindex && !peer->stranded)
			return false;
		any |= peer->ifindex == ifindex;
	}
	return any;
}

int
endpoints_scan(struct host *host)
{
	const struct peer_list *list = &host->peers.list;
	struct tunnel_peer *peer;
	int error;

	if (list->count == 0)
		return 0;
	PEER_FOREACH (list, peer)
		peer->way.route.count = 0;
	if ((error = object_dump(&host->requests, OBJECT_ROUTE, take_route, host)) != 0)
		return error;
	/* A rule of the user's may send the packets to a table of their own, so ask the kernel. */
	PEER_FOREACH (list, peer)
		peer->stranded = !has_way(peer) && is_at_risk(host, peer) &&
		                 route_is_own(&host->requests, &peer->endpoint, peer->mark);
	PEER_FOREACH (list, peer)
		peer->stranded |= has_way(peer) && is_cut_off(host, peer->way.route.hop[0].ifindex);
	return 0;
}

void
endpoints_plan(struct host *host)
{
	const struct tunnel_peer *peer;

	PEER_FOREACH (&host->peers.list, peer) {
		const struct ip_prefix to = prefix_of_host(&peer->endpoint);
		struct kernel_object copy = object_route(TABLE_ENDPOINTS, &to, METRIC_NODE);

		if (!has_way(peer))
			continue;
		/* Rules are put in after routes, so this one is there before it is needed. */
		desired_plan_add(&host->desired,
		                 object_rule(ip_family(&to.addr), RULE_ENDPOINTS, TABLE_ENDPOINTS,
		                             (struct rule_attrs){ .iif = "lo" }));
		copy.route = peer->way.route;
		copy.route.truncated = false;
		copy.route.keeps_source = true;
		if (is_at_risk(host, peer))
			desired_plan_add(&host->desired, copy);
	}
}
