#include "core/route.h"

#include <stdlib.h>

#include "core/address.h"
#include "core/held.h"
#include "core/search.h"

static bool
is_spent(const struct route *route)
{
	return route->wanted.count == 0 && route->installed == NULL && !route->stale &&
	       !route->search.running && route->held == NULL;
}

static void
route_free(struct route *route)
{
	timer_stop(&route->search.timer);
	held_free(route);
	node_map_remove(&route->router->routes, route->node);
	free(route->installed);
	free(route);
}

/* A scan leaves an entry behind for each address, and those must not crowd out real ones. */
static void
make_room(struct router *r)
{
	struct route *route;

	NODE_MAP_FOREACH (&r->routes, route)
		if (is_spent(route))
			route_free(route);
}

void
route_init(struct route *route, struct router *r, node_id node)
{
	route->router = r;
	route->node = node;
	route->changed = r->now;
	route->used = route->used_here = route->from_upstream = LONG_AGO;
	route->last_sample = route->last_release = LONG_AGO;
	search_init(route);
}

struct route *
route_get(struct router *r, node_id node)
{
	struct route *route = route_find(r, node);

	if (route != NULL)
		return route;
	if (r->routes.count >= NODES_MAX)
		make_room(r);
	route = node_map_create(&r->routes, node, sizeof(*route));
	if (route == NULL) {
		core_refused(r);
		return NULL;
	}
	route_init(route, r, node);
	sweep_later(r);
	return route;
}

void
route_touch(struct route *route)
{
	if (route->stale)
		return;
	route->stale = true;
	route->next_stale = route->router->stale_routes;
	route->router->stale_routes = route;
}

bool
core_route_set(struct router *r, node_id destination, const struct engine_route *wanted)
{
	if (destination == r->self || !core_is_node(r, destination))
		return false;

	struct route *route = route_get(r, destination);

	if (route == NULL)
		return false;
	route->wanted = *wanted;
	route_touch(route);
	return true;
}

void
core_route_clear(struct router *r, node_id destination)
{
	struct route *route = route_find(r, destination);

	if (route == NULL || route->wanted.count == 0)
		return;
	route->wanted.count = 0;
	route_touch(route);
}

void
routes_through_changed(struct router *r, node_id neighbor)
{
	struct route *route;

	r->pins_stale = true;
	NODE_MAP_FOREACH (&r->routes, route)
		for (size_t i = 0; i < route->wanted.count; i++)
			if (route->wanted.next_hop[i] == neighbor)
				route_touch(route);
}

static size_t
links_up(const struct route *route, size_t most, struct link *links[NEXT_HOPS_MAX])
{
	size_t found = 0;

	for (size_t i = 0; i < route->wanted.count && found < most; i++) {
		links[found] = link_to(route->router, route->wanted.next_hop[i]);
		if (links[found] != NULL)
			found++;
	}
	return found;
}

size_t
route_links(const struct route *route, bool own, struct link *links[NEXT_HOPS_MAX])
{
	bool spreads =
	    route->wanted.spread == SPREAD_ALL || (route->wanted.spread == SPREAD_OWN && own);

	return links_up(route, spreads ? NEXT_HOPS_MAX : 1, links);
}

struct kernel_route
kernel_route_of(const struct route *route)
{
	struct ip_addr addr = ip_from_v4(route->node);
	struct kernel_route out = { .destination = prefix_of_host(&addr) };
	struct link *links[NEXT_HOPS_MAX];

	out.count = route_links(route, true, links);
	for (size_t i = 0; i < out.count; i++) {
		out.next_hop[i] = links[i]->peer;
		if (links[i]->mtu < links[i]->iface->config.mtu &&
		    (out.mtu == 0 || links[i]->mtu < out.mtu))
			out.mtu = links[i]->mtu;
	}
	if (out.count > 1) {
		out.spread = route->wanted.spread;
		out.per_packet = route->wanted.per_packet;
	}
	return out;
}

bool
same_forwarding(const struct kernel_route *a, const struct kernel_route *b)
{
	if (a->count != b->count || a->spread != b->spread || a->per_packet != b->per_packet ||
	    a->mtu != b->mtu)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (a->next_hop[i].iface != b->next_hop[i].iface ||
		    !ip_equal(&a->next_hop[i].link_local, &b->next_hop[i].link_local))
			return false;
	return true;
}

static void
set_or_clear(struct router *r, const struct kernel_route *route)
{
	if (route->count > 0)
		r->host.route_set(r->host.ctx, route);
	else
		r->host.route_clear(r->host.ctx, &route->destination);
}

static void
tell_host(struct router *r, node_id node, struct kernel_route route)
{
	set_or_clear(r, &route);
	if (has_ipv6(r)) {
		struct ip_addr addr = node_ipv6(r, node);

		route.destination = prefix_of_host(&addr);
		set_or_clear(r, &route);
	}
}

static void
announce_change(struct route *route)
{
	struct router *r = route->router;

	route->changed = r->now;
	count(r, COUNTER_ROUTE_CHANGES);
	if (route->installed == NULL)
		core_trace(r, "route_removed", route->node, "no route to %s",
		           node_text(route->node).s);
	else
		core_trace(r, "route_set", route->node, "route to %s via %s, cost %.1f",
		           node_text(route->node).s, node_text(route->wanted.next_hop[0]).s,
		           (double)route->wanted.cost / COST_UNIT);
}

static void
install(struct route *route)
{
	struct router *r = route->router;
	struct kernel_route next = kernel_route_of(route);

	if (route->installed == NULL ? next.count == 0 : same_forwarding(route->installed, &next))
		return;
	if (next.count == 0) {
		free(route->installed);
		route->installed = NULL;
		search_route_lost(route);
		sweep_later(r);
	} else {
		if (route->installed == NULL)
			route->installed = malloc(sizeof(next));
		if (route->installed == NULL) {
			core_refused(r); /* the next packet for it touches it again */
			return;
		}
		*route->installed = next;
	}
	tell_host(r, route->node, next);
	announce_change(route);
}

struct route *
routes_install(struct router *r)
{
	struct route *visited = r->stale_routes;

	r->stale_routes = NULL;
	for (struct route *route = visited; route != NULL; route = route->next_stale) {
		route->stale = false;
		install(route);
	}
	return visited;
}

void
routes_restate(struct router *r)
{
	struct route *route;

	NODE_MAP_FOREACH (&r->routes, route)
		if (route->installed != NULL)
			tell_host(r, route->node, *route->installed);
}

bool
routes_sweep(struct router *r)
{
	bool more = false;
	struct route *route;

	NODE_MAP_FOREACH (&r->routes, route) {
		if (is_spent(route) && r->now - route->used >= SEARCH_MEMORY)
			route_free(route);
		else
			more |= route->installed == NULL;
	}
	return more;
}

void
routes_free(struct router *r)
{
	struct route *route;

	NODE_MAP_FOREACH (&r->routes, route)
		route_free(route);
	node_map_clear(&r->routes);
	r->stale_routes = r->searches = NULL;
	r->search_count = 0;
}
