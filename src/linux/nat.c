/*
 * A gateway's NAT.
 *
 * A connection that this node has relayed within the mesh is tracked as one without NAT, and would
 * stay so when its packets come to take the uplink. So the kernel is made to forget it, whether the
 * rules are traild's or the user's.
 */
#include <string.h>

#include "linux/internal.h"

struct move {
	const struct host *host;
	const struct ip_prefix *prefix;
};

static bool
is_announced_here(const struct host *host, const struct ip_addr *addr)
{
	for (size_t i = 0; i < host->announced.count; i++) {
		if (host->announced.item[i].prefix.len > 0 &&
		    prefix_contains(&host->announced.item[i].prefix, addr))
			return true;
	}
	return false;
}

static bool
is_in_own_network(const struct host *host, const struct ip_addr *addr)
{
	for (size_t i = 0; i < host->foreign.count; i++) {
		if (host->foreign.route[i].attached &&
		    prefix_contains(&host->foreign.route[i].prefix, addr))
			return true;
	}
	return is_announced_here(host, addr);
}

static bool
is_from_mesh(const struct host *host, const struct ip_addr *addr)
{
	return host_in_mesh(host, addr) || host_announced_len(host, addr) > 0;
}

static bool
has_moved(void *arg, const struct ip_addr *source, const struct ip_addr *destination)
{
	const struct move *move = arg;
	const struct host *host = move->host;

	return prefix_contains(move->prefix, destination) && ip_routable(destination) &&
	       !is_from_mesh(host, destination) && !is_in_own_network(host, destination) &&
	       (is_from_mesh(host, source) || is_announced_here(host, source));
}

static void
rebind(struct host *host, const struct ip_prefix *prefix)
{
	int error =
	    connections_forget(ip_family(&prefix->addr), has_moved, &(struct move){ host, prefix });

	if (error != 0)
		host_log(host, EVENT_INFO, "kernel_lacks",
		         "cannot list the tracked connections: %s; those that this node has "
		         "relayed get no NAT until they start again",
		         strerror(-error));
}

/* Held packets are about to follow a default route. Other prefixes may go by the hundred. */
void
nat_prefix_left_mesh(struct host *host, const struct ip_prefix *prefix)
{
	bool v6 = !ip_is_v4(&prefix->addr);
	struct uplink *uplink = &host->uplink[v6];

	if (!announce_list_has_default(&host->announced, v6))
		return;
	if (prefix->len == 0) {
		rebind(host, prefix);
		return;
	}
	if (!uplink->has_moved)
		uplink->moved = *prefix;
	uplink->has_moved = true;
	while (!prefix_within(prefix, &uplink->moved)) {
		uplink->moved.len--;
		uplink->moved = prefix_network(&uplink->moved);
	}
}

void
nat_reconcile(struct host *host)
{
	const struct nat_plan before = host->ruleset.nat;
	struct nat_plan plan = { 0 };
	int error;

	for (int v6 = 0; v6 <= 1; v6++) {
		const struct foreign_route *way = &host->uplink[v6].route;

		if (!host->settings.nat[v6] || host_mesh(host, v6)->len == 0 || way->ifindex == 0)
			continue;
		plan.exit[v6].ifindex = way->ifindex;
		if (host_find_slot(host, way->ifindex) < IFACES_MAX && ip_is_v4(&way->via) != v6)
			plan.exit[v6].via = way->via;
	}
	if ((error = nat_table_apply(&host->ruleset, &plan)) != 0)
		trouble_raise(
		    host, TROUBLE_NAT,
		    "run \"modprobe -a nft_chain_nat nft_masq\", and then \"trailctl reload\"",
		    "cannot set up NAT: %s", strerror(-error));
	else
		trouble_clear(host, TROUBLE_NAT);
	for (int v6 = 0; v6 <= 1; v6++) {
		struct uplink *uplink = &host->uplink[v6];
		uint32_t exit = host->ruleset.nat.exit[v6].ifindex;

		if (exit != 0 && exit != before.exit[v6].ifindex)
			rebind(host, &uplink->route.prefix);
		else if (uplink->has_moved)
			rebind(host, &uplink->moved);
		uplink->has_moved = false;
	}
}
