/* What other programs' routes mean for the mesh: an uplink, a clash, or a way past traild. */
#include <utlist.h>

#include "linux/internal.h"

#define OVERLAP_CURE "renumber that network, or give the mesh another prefix"
#define UNREAD_CURE "have their daemon aggregate them, or leave routing_table unset"

static bool
is_on_mesh_iface(const struct host *host, const struct foreign_route *route)
{
	return host_find_slot(host, route->ifindex) < IFACES_MAX;
}

bool
others_route_on_mesh(const struct host *host, bool v6)
{
	for (size_t i = 0; i < host->foreign.count; i++) {
		const struct foreign_route *route = &host->foreign.route[i];

		if (ip_is_v4(&route->prefix.addr) != v6 && route->learned &&
		    is_on_mesh_iface(host, route))
			return true;
	}
	return false;
}

static bool
meets_announced(const struct host *host, const struct ip_prefix *prefix)
{
	const struct announce_list *own = &host->settings.router.announce;
	const bool chosen = host_table(host) != RT_TABLE_MAIN;
	const struct announced_route *kept;

	for (size_t i = 0; i < own->count; i++) {
		if (prefix_within(&own->item[i].prefix, prefix))
			return true;
	}
	/* Within one table, the kernel itself prefers the more specific route. */
	LL_FOREACH (host->announced_routes, kept) {
		const struct ip_prefix *to = &kept->route.destination;

		if (to->len > 0 && (chosen ? prefix_within(prefix, to) : prefix_equal(prefix, to)))
			return true;
	}
	return false;
}

static bool
concerns_mesh(const void *arg, const struct foreign_route *route)
{
	const struct host *host = arg;
	const struct tunnel_peer *peer;

	PEER_FOREACH (&host->peers.list, peer) {
		if (prefix_contains(&route->prefix, &peer->endpoint))
			return true;
	}
	return host_in_mesh(host, &route->prefix.addr) || meets_announced(host, &route->prefix) ||
	       (route->learned && is_on_mesh_iface(host, route));
}

bool
others_outdated_by(const struct host *host, const struct notification *n)
{
	return foreign_outdated_by(&host->foreign, (struct foreign_filter){ concerns_mesh, host },
	                           n);
}

/*
 * A host that finds no DHCP server gives itself a 169.254 address, and often a default route. One
 * with a gateway of that kind can be real, as behind a phone, but not on a mesh interface.
 */
int
others_read(struct host *host)
{
	const struct foreign_route *way = &host->foreign.way_out[0];
	bool was_dead_end = host->foreign.dead_end;
	int error = foreign_read(&host->requests, &host->foreign,
	                         (struct foreign_filter){ concerns_mesh, host });

	if (host->foreign.truncated)
		trouble_raise(host, TROUBLE_UNREAD, UNREAD_CURE,
		              "over %d of other programs' routes concern the mesh, and traild may "
		              "override the rest",
		              FOREIGN_ROUTES_MAX);
	else
		trouble_clear(host, TROUBLE_UNREAD);
	host->foreign.dead_end =
	    ip_link_scoped(&way->source) &&
	    (ip_unspecified(&way->via) ||
	     (ip_is_v4(&way->via) && ip_link_scoped(&way->via) && is_on_mesh_iface(host, way)));
	/* This pass changes the rules, and only the next can ask where tunnels then lead. */
	if (host->foreign.dead_end != was_dead_end)
		reconcile_soon(host);
	return error;
}

bool
others_lead_into_mesh(const struct host *host, const struct foreign_route *route)
{
	return is_on_mesh_iface(host, route) && (route->learned || host_in_mesh(host, &route->via));
}

/* A mesh interface can be an uplink too, but not by a route to another router of the mesh. */
const struct foreign_route *
others_uplink(const struct host *host, bool v6)
{
	const struct foreign_route *way = &host->foreign.way_out[v6];

	if (way->ifindex == 0 || (!v6 && host->foreign.dead_end))
		return NULL;
	return others_lead_into_mesh(host, way) ? NULL : way;
}

static bool
overlaps(const struct host *host, const struct foreign_route *route)
{
	const struct ip_prefix *prefix = &route->prefix;
	const struct ip_prefix *mesh = host_mesh(host, !ip_is_v4(&prefix->addr));

	/* A route to one node is somebody's choice, and a retracted one leads nowhere. */
	if (mesh->len == 0 || route->retracted || prefix->len == prefix_of_host(&prefix->addr).len)
		return false;
	if (prefix->len > mesh->len)
		return prefix_within(prefix, mesh);
	return !is_on_mesh_iface(host, route) && route->attached && prefix_within(mesh, prefix);
}

void
others_check_overlap(struct host *host)
{
	for (size_t i = 0; i < host->foreign.count; i++) {
		const struct foreign_route *route = &host->foreign.route[i];
		const struct ip_prefix *mesh = host_mesh(host, !ip_is_v4(&route->prefix.addr));

		if (!overlaps(host, route))
			continue;
		trouble_raise(
		    host, TROUBLE_OVERLAP, OVERLAP_CURE,
		    "%s on %s overlaps the mesh's prefix %s, so this node cannot reach %s",
		    prefix_text(&route->prefix).s, netdev_name(route->ifindex).s,
		    prefix_text(mesh).s,
		    route->prefix.len > mesh->len ? "the nodes in that network"
		                                  : "that network's hosts in the prefix");
		return;
	}
	for (int v6 = 0; v6 <= 1; v6++) {
		const struct foreign_route *way = &host->foreign.way_out[v6];

		if (way->learned || !host_in_mesh(host, &way->via))
			continue;
		trouble_raise(host, TROUBLE_OVERLAP, OVERLAP_CURE,
		              "the default route's gateway %s is in the mesh's prefix, where this "
		              "node reaches only the hosts that run traild",
		              ip_text(&way->via).s);
		return;
	}
	trouble_clear(host, TROUBLE_OVERLAP);
}

bool
others_own_table(const struct host *host, uint32_t table)
{
	return table != RT_TABLE_MAIN && table != RT_TABLE_LOCAL && table != host_table(host) &&
	       (table < TABLE_FIRST || table > TABLE_LAST);
}

static bool
is_diverted(struct host *host, bool v6, uint32_t iif, struct route_answer *answer)
{
	const struct route_question question = {
		.to = host_node_address(host, host_other_node(host), v6),
		.from = host_node_address(host, host->address, v6),
		.iif = iif,
	};

	return route_lookup(&host->requests, &question, answer) == 0 &&
	       others_own_table(host, answer->table) &&
	       host_find_slot(host, answer->ifindex) == IFACES_MAX;
}

bool
others_divert_mesh(struct host *host)
{
	const struct iface *iface = host->iface;
	struct route_answer answer;

	while (iface < host->iface + IFACES_MAX - 1 && !iface->ready)
		iface++;
	for (int v6 = 0; v6 <= host_has_ipv6(host); v6++) {
		bool relayed = iface->ready && is_diverted(host, v6, iface->dev.ifindex, &answer);

		if (!relayed && !is_diverted(host, v6, 0, &answer))
			continue;
		trouble_raise(host, TROUBLE_DIVERTED, POLICY_RULE_CURE,
		              "a policy rule sends %s packets for %s to table %u and out of %s%s",
		              relayed ? "relayed" : "this node's",
		              prefix_text(host_mesh(host, v6)).s, answer.table,
		              netdev_name(answer.ifindex).s,
		              relayed ? ", so other nodes avoid this one" : "");
		return relayed;
	}
	trouble_clear(host, TROUBLE_DIVERTED);
	return false;
}
