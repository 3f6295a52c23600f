/*
 * Turns the router's routes into the kernel's routes and rules.
 *
 * The main table has every route. Where only this node's own flows are to be spread, it has the
 * first next hop and TABLE_OWN has them all. Where packets are sprayed, next hop n is in table
 * TABLE_HOP + n, which the ruleset picks by a mark. Those tables hold only routes to nodes: a
 * broader route there would be found before a more specific one in the main table.
 *
 * The settings may choose another table to stand for the main one. Default routes are in
 * TABLE_LAST_RESORT, since other routers pass on any that they find in the main table. Only an
 * announced one is there too, and only while the machine has no other.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "linux/internal.h"

/* A route for unrouted packets: by the slot's filter, or for IFACES_MAX to the TUN device. */
static struct kernel_object
to_daemon(const struct host *host, unsigned slot, struct kernel_object object)
{
	const struct ip_addr gateway = catch_gateway(ip_family(&object.key.prefix.addr));

	if (slot == IFACES_MAX) {
		route_add_hop(&object.route, host->tun.ifindex, NULL);
		return object;
	}
	route_add_hop(&object.route, host->iface[slot].dev.ifindex, &gateway);
	/* The TUN device's MTU suits every interface that the packet may yet leave by. */
	if (host->tun.mtu < host->iface[slot].dev.mtu)
		object.route.mtu = host->tun.mtu;
	return object;
}

/* Gives the table a route by `count` next hops from number `first` on, or none if that is zero. */
static void
place(struct host *host, uint32_t table, const struct kernel_route *route, size_t first,
      size_t count)
{
	struct kernel_object object = fib_route_in(host, table, &route->destination);

	for (size_t i = 0; i < count; i++)
		gateway_add_hop(host, &object, &route->next_hop[first + i]);
	object.route.mtu = route->mtu;
	if (count > 0)
		desired_add(&host->desired, object);
	else
		desired_remove(&host->desired, object);
}

static bool
is_spread(const struct kernel_route *route)
{
	return route->count > 1 && route->spread != SPREAD_NONE;
}

static bool
is_sprayed(const struct host *host, const struct kernel_route *route)
{
	return is_spread(route) && route->per_packet && fib_is_node(host, &route->destination) &&
	       !(host->ruleset.lacks & RULESET_NUMGEN);
}

static size_t
main_hops(const struct host *host, const struct kernel_route *route)
{
	bool all = route->spread == SPREAD_ALL && !is_sprayed(host, route);

	return all ? route->count : LESSER(route->count, 1);
}

static void
place_node(struct host *host, const struct kernel_route *route)
{
	bool sprayed = is_sprayed(host, route);
	bool own = is_spread(route) && route->spread == SPREAD_OWN && !sprayed;

	place(host, host_table(host), route, 0, main_hops(host, route));
	place(host, TABLE_OWN, route, 0, own ? route->count : 0);
	for (unsigned hop = 1; hop < NEXT_HOPS_MAX; hop++)
		place(host, TABLE_HOP + hop, route, hop, sprayed && hop < route->count ? 1 : 0);
}

/*
 * A node that keeps its uplink to itself must still pass the mesh's traffic on to a gateway. So
 * must a backup gateway, which is given a default route while there is a better one.
 */
static bool
needs_transit(const struct host *host, const struct kernel_route *route)
{
	if (!foreign_default_rivals(&host->foreign, &route->destination))
		return false;
	for (size_t i = 0; route->destination.len > 0 && i < host->announced.count; i++) {
		if (prefix_within(&route->destination, &host->announced.item[i].prefix))
			return false;
	}
	return true;
}

static void
place_prefix(struct host *host, uint32_t table, const struct kernel_route *route, bool wanted)
{
	if (wanted && route->count == 0 && host->tun.ifindex != 0)
		desired_add(&host->desired,
		            to_daemon(host, catch_first_slot(host),
		                      fib_route_in(host, table, &route->destination)));
	else
		place(host, table, route, 0, wanted ? main_hops(host, route) : 0);
}

static void
place_announced(struct host *host, const struct kernel_route *route)
{
	const struct ip_prefix *to = &route->destination;

	place_prefix(host, host_table(host), route, foreign_conflict(&host->foreign, to) == NULL);
	if (to->len == 0)
		place_prefix(host, fib_last_resort_table(host), route, true);
	place_prefix(host, TABLE_TRANSIT, route, needs_transit(host, route));
}

static struct announced_route *
find_announced(const struct host *host, const struct ip_prefix *destination)
{
	struct announced_route *kept;

	LL_FOREACH (host->announced_routes, kept) {
		if (prefix_equal(&kept->route.destination, destination))
			break;
	}
	return kept;
}

/* Returns whether the route needs something of the machine that none has needed before. */
static bool
raise_needs(struct host *host, const struct kernel_route *route)
{
	struct policy before = host->policy, *needs = &host->policy;

	if (is_sprayed(host, route)) {
		needs->spray_own = true;
		needs->spray_transit |= route->spread == SPREAD_ALL;
	} else if (is_spread(route)) {
		needs->flows = true;
		needs->own_table |= route->spread == SPREAD_OWN;
	}
	needs->transit |= needs_transit(host, route);
	return memcmp(&before, needs, sizeof(before)) != 0;
}

static void
prefixes_changed(struct host *host)
{
	host->prefixes_mapped = false;
	reconcile_soon(host);
}

void
fib_set(void *ctx, const struct kernel_route *route)
{
	struct host *host = ctx;
	struct announced_route *kept;

	/* This runs twice if the kernel cannot spray packets, and must spread flows instead. */
	while (raise_needs(host, route))
		reconcile_kernel(host);
	if (fib_is_node(host, &route->destination)) {
		place_node(host, route);
		return;
	}
	kept = find_announced(host, &route->destination);
	if (kept == NULL) {
		kept = malloc(sizeof(*kept));
		if (kept == NULL) {
			host->counter[HOST_ALLOCATION_FAILURES]++;
			return;
		}
		kept->deferred = host->peers.watched && route->destination.len > 0;
		LL_PREPEND(host->announced_routes, kept);
		prefixes_changed(host);
	}
	kept->route = *route;
	if (!kept->deferred)
		place_announced(host, route);
}

void
fib_clear(void *ctx, const struct ip_prefix *destination)
{
	struct host *host = ctx;
	const struct kernel_route none = { .destination = *destination };
	struct announced_route *kept = find_announced(host, destination);

	place_node(host, &none);
	place(host, TABLE_TRANSIT, &none, 0, 0);
	place(host, fib_last_resort_table(host), &none, 0, 0);
	if (kept != NULL) {
		LL_DELETE(host->announced_routes, kept);
		free(kept);
		prefixes_changed(host);
		nat_prefix_left_mesh(host, destination);
	}
}

int
fib_map_prefixes(struct host *host)
{
	const struct announce_list *own = &host->announced;
	struct announced_route *kept;
	struct ip_prefix *all;
	size_t count;
	int error;

	if (host->prefixes_mapped)
		return 0;
	LL_COUNT(host->announced_routes, kept, count);
	all = calloc(count + own->count + 1, sizeof(*all));
	if (all == NULL)
		return -ENOMEM;
	for (count = 0; count < own->count; count++)
		all[count] = prefix_network(&own->item[count].prefix);
	LL_FOREACH (host->announced_routes, kept)
		all[count++] = kept->route.destination;
	error = prefix_map_write(&host->ruleset, all, count);
	host->prefixes_mapped = error == 0;
	free(all);
	return error;
}

static void
plan_to_daemon(struct host *host, unsigned slot, const struct ip_prefix *to, uint32_t metric)
{
	uint32_t table = to->len > 0 ? host_table(host) : fib_last_resort_table(host);

	if (host->tun.ifindex != 0)
		desired_plan_add(&host->desired,
		                 to_daemon(host, slot, object_route(table, to, metric + slot)));
}

/* Halves win over an interface's route to the whole. */
static void
plan_catch_all_on(struct host *host, unsigned slot, const struct ip_prefix *mesh)
{
	struct ip_prefix half = { mesh->addr, (uint8_t)(mesh->len + 1) };
	struct ip_prefix all = family_default(ip_family(&mesh->addr));
	size_t bit = mesh->len + 8 * (sizeof(half.addr) - family_size(ip_family(&mesh->addr)));

	plan_to_daemon(host, slot, &half, METRIC_CATCH_ALL);
	half.addr.bytes[bit / 8] |= (uint8_t)(0x80 >> bit % 8);
	plan_to_daemon(host, slot, &half, METRIC_CATCH_ALL);
	plan_to_daemon(host, slot, &all, METRIC_LAST_RESORT);
}

/*
 * Every interface has these routes, for the sockets that are bound to it. Those to the TUN device
 * come last, and serve from the moment that the others go down with their interfaces.
 */
static void
plan_catch_all(struct host *host, const struct ip_prefix *mesh)
{
	const struct ip_addr gateway = catch_gateway(ip_family(&mesh->addr));

	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		if (!catches_on(host, slot))
			continue;
		if (!host->iface[slot].dev.raw_ip)
			desired_plan_add(
			    &host->desired,
			    object_neighbor(host->iface[slot].dev.ifindex, &gateway, &CATCH_MAC));
		plan_catch_all_on(host, slot, mesh);
	}
	plan_catch_all_on(host, IFACES_MAX, mesh);
}

static bool
hides(const struct host *host, const struct ip_prefix *foreign)
{
	const struct ip_prefix *mesh = host_mesh(host, !ip_is_v4(&foreign->addr));
	const struct announced_route *kept;

	LL_FOREACH (host->announced_routes, kept) {
		if (kept->route.destination.len > 0 &&
		    prefix_within(foreign, &kept->route.destination))
			return true;
	}
	return foreign->len > mesh->len && host_in_mesh(host, &foreign->addr);
}

/*
 * babeld leaves an unreachable route for minutes where it has lost one, which would keep a node's
 * packets from the daemon. And a chosen table must yield where the main table's own routes would.
 */
static void
plan_beside(struct host *host, const struct foreign_route *route)
{
	if (route->retracted && fib_is_node(host, &route->prefix))
		plan_to_daemon(host, catch_first_slot(host), &route->prefix, METRIC_CATCH_ALL);
	else if (!route->retracted && host_table(host) != RT_TABLE_MAIN &&
	         hides(host, &route->prefix))
		desired_plan_add(&host->desired,
		                 object_route(host_table(host), &route->prefix, METRIC_THROW));
}

/* A packet for a network that this node announces must not go back into the mesh, to a gateway. */
static void
plan_own_network(struct host *host, const struct ip_prefix *network)
{
	if (network->len == 0 || prefix_within(network, &host->mesh))
		return;
	if (host->policy.transit)
		desired_plan_add(&host->desired,
		                 object_route(TABLE_TRANSIT, network, METRIC_LAST_RESORT));
	if (!foreign_covers(&host->foreign, network))
		plan_to_daemon(host, IFACES_MAX, network, METRIC_LAST_RESORT);
}

void
fib_plan(struct host *host)
{
	const struct announce_list *own = &host->settings.router.announce;
	struct announced_route *kept;

	plan_catch_all(host, &host->mesh);
	if (host_has_ipv6(host))
		plan_catch_all(host, &host->settings.router.ipv6_prefix);
	LL_FOREACH (host->announced_routes, kept) {
		kept->deferred = false;
		host->policy.transit |= needs_transit(host, &kept->route);
		place_announced(host, &kept->route);
	}
	for (size_t i = 0; i < own->count; i++)
		plan_own_network(host, &own->item[i].prefix);
	for (size_t i = 0; i < host->foreign.count; i++)
		plan_beside(host, &host->foreign.route[i]);
}

void
fib_free(struct host *host)
{
	struct announced_route *kept, *next;

	LL_FOREACH_SAFE (host->announced_routes, kept, next)
		free(kept);
	host->announced_routes = NULL;
}

const char *
host_route_trouble(const struct host *host, const struct ip_prefix *destination)
{
	struct kernel_object object = fib_route_in(host, host_table(host), destination);
	const char *conflict = foreign_conflict(&host->foreign, destination);
	int error = desired_error(&host->desired, &object);

	if (conflict != NULL && !fib_is_node(host, destination))
		return conflict;
	if (error != 0)
		return strerror(-error);
	if (foreign_has_route(&host->foreign, destination))
		return "a route of this node's own comes first";
	return NULL;
}
