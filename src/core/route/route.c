/* The routes to nodes: what the engine wants, and what the kernel has. */
#include <stdlib.h>

#include "core/route/internal.h"

static bool
is_spent(const struct route *route)
{
	return route->d.wanted.count == 0 && route->d.installed == NULL && !route->stale &&
	       !route->search.running && route->d.queue.count == 0;
}

static void
route_free(struct route *route)
{
	struct router *r = route->d.router;

	timer_stop(&route->search.timer);
	queue_clear(r, &route->d.queue);
	node_map_remove(&routes_of(r)->table, route->d.node);
	free(route->d.installed);
	free(route);
}

/*
 * A scan leaves an entry behind for each address, and those must not crowd out real ones. The
 * engine may cause this from any hook, so the entries that its callers may hold are spared.
 */
static void
make_room(struct router *r)
{
	struct route *route;

	NODE_MAP_FOREACH (&routes_of(r)->table, route)
		if (is_spent(route) && route->event != r->event)
			route_free(route);
}

static struct route *
route_new(struct router *r, node_id node)
{
	if (routes_of(r)->table.count >= NODES_MAX)
		make_room(r);

	struct route *route = node_map_create(&routes_of(r)->table, node, sizeof(*route));

	if (route == NULL) {
		core_refused(r);
		return NULL;
	}
	destination_init(&route->d, r, &node_resolver, node);
	search_init(route);
	route->mend.sampled = LONG_AGO;
	sweep_later(r);
	return route;
}

struct route *
route_get(struct router *r, node_id node)
{
	struct route *route = route_find(r, node);

	if (route != NULL || (route = route_new(r, node)) != NULL)
		route->event = r->event;
	return route;
}

const struct destination *
route_to(const struct router *r, node_id node)
{
	const struct route *route = route_find(r, node);

	return route != NULL && route->d.installed != NULL ? &route->d : NULL;
}

void
route_note_use(const struct destination *user)
{
	struct destination *d = &route_find(user->router, user->node)->d;

	d->used = d->router->now;
	d->used_here = GREATER(d->used_here, user->used_here);
}

void
route_touch(struct route *route)
{
	struct routes *routes = routes_of(route->d.router);

	if (route->stale)
		return;
	route->stale = true;
	route->next_stale = routes->stale;
	routes->stale = route;
}

bool
core_route_set(struct router *r, node_id destination, const struct engine_route *wanted)
{
	if (destination == r->self || !core_is_node(r, destination))
		return false;

	struct route *route = route_get(r, destination);

	if (route == NULL)
		return false;
	route->d.wanted = *wanted;
	mend_route_set(route);
	route_touch(route);
	return true;
}

void
core_route_clear(struct router *r, node_id destination)
{
	struct route *route = route_find(r, destination);

	if (route == NULL || route->d.wanted.count == 0)
		return;
	route->d.wanted.count = 0;
	mend_route_set(route);
	route_touch(route);
}

void
routes_link_changed(struct router *r, node_id neighbor)
{
	struct route *route;

	NODE_MAP_FOREACH (&routes_of(r)->table, route)
		for (size_t i = 0; i < route->d.wanted.count; i++)
			if (route->d.wanted.next_hop[i] == neighbor)
				route_touch(route);
}

static void
set_or_clear(struct router *r, struct kernel_route route, struct ip_addr addr)
{
	route.destination = prefix_of_host(&addr);
	if (route.count > 0)
		r->host.route_set(r->host.ctx, &route);
	else
		r->host.route_clear(r->host.ctx, &route.destination);
}

static void
tell_host(struct router *r, node_id node, const struct kernel_route *route)
{
	set_or_clear(r, *route, ip_from_v4(node));
	if (has_ipv6(r))
		set_or_clear(r, *route, node_ipv6(r, node));
}

static void
install(struct route *route)
{
	struct destination *d = &route->d;
	struct router *r = d->router;
	struct kernel_route next = destination_forwarding(d);

	if (d->installed == NULL ? next.count == 0 : same_forwarding(d->installed, &next))
		return;
	if (next.count == 0) {
		free(d->installed);
		d->installed = NULL;
		search_route_lost(route);
		sweep_later(r);
	} else {
		if (d->installed == NULL)
			d->installed = malloc(sizeof(next));
		if (d->installed == NULL) {
			core_refused(r); /* the next packet for it touches it again */
			return;
		}
		*d->installed = next;
	}
	tell_host(r, d->node, &next);
	usage_route_changed(d);
	if (d->installed == NULL)
		core_trace(r, "route_removed", d->node, "no route to %s", node_text(d->node).s);
	else
		core_trace(r, "route_set", d->node, "route to %s via %s, cost %.1f",
		           node_text(d->node).s, node_text(d->wanted.next_hop[0]).s,
		           (double)d->wanted.cost / COST_UNIT);
}

void
routes_install(struct router *r)
{
	struct routes *routes = routes_of(r);

	routes->visited = routes->stale;
	routes->stale = NULL;
	for (struct route *route = routes->visited; route != NULL; route = route->next_stale) {
		route->stale = false;
		install(route);
		NOTIFY(r, resolver, route_changed, r, route->d.node);
	}
}

void
routes_release(struct router *r)
{
	struct route *route;

	LL_FOREACH2 (routes_of(r)->visited, route, next_stale) {
		if (route->d.installed != NULL) {
			search_route_found(route);
			queue_release(&route->d);
			SERVICES_CALL(r, route_found, route->d.node);
		} else if (route->d.queue.count > 0 && !search_start(route, false)) {
			queue_reject(r, &route->d.queue);
		}
	}
}

void
routes_restate(struct router *r)
{
	struct route *route;

	NODE_MAP_FOREACH (&routes_of(r)->table, route)
		if (route->d.installed != NULL)
			tell_host(r, route->d.node, route->d.installed);
}

bool
routes_sweep(struct router *r)
{
	bool more = false;
	struct route *route;

	NODE_MAP_FOREACH (&routes_of(r)->table, route) {
		if (is_spent(route) && r->now - route->d.used >= SEARCH_MEMORY)
			route_free(route);
		else
			more |= route->d.installed == NULL;
	}
	return more;
}

void
routes_free(struct router *r)
{
	struct routes *routes = routes_of(r);
	struct route *route;

	NODE_MAP_FOREACH (&routes->table, route)
		route_free(route);
	node_map_clear(&routes->table);
	routes->stale = routes->searches = NULL;
	routes->search_count = 0;
}

static enum locality
find_source(const struct router *r, const struct ip_addr *addr)
{
	node_id node = node_of_address(r, addr);

	if (node == NODE_NONE)
		return ADDRESS_UNKNOWN;
	return node == r->self ? ADDRESS_LOCAL : ADDRESS_REMOTE;
}

static enum locality
find(struct router *r, const struct ip_addr *addr, struct destination **found)
{
	enum locality locality = find_source(r, addr);

	if (locality == ADDRESS_REMOTE)
		*found = (struct destination *)route_get(r, ip_low32(addr));
	return locality;
}

static bool
want(struct destination *d, bool own)
{
	/* A packet can reach the daemon just after its route went in. */
	if (d->installed == NULL && !search_start((struct route *)d, own))
		return false;
	route_touch((struct route *)d);
	return true;
}

static enum discovery
discover(struct destination *d)
{
	usage_note_own(d);
	event_end(d->router); /* the engine may have had a route at hand */
	if (d->installed != NULL)
		return DISCOVERY_FOUND;
	return search_start((struct route *)d, true) ? DISCOVERY_RUNNING : DISCOVERY_BUSY;
}

static void
arrived(struct destination *d, node_id upstream)
{
	data_tell_engine(d->router, d->node, upstream);
}

static void
sent(struct destination *d, bool own)
{
	if (d->installed == NULL && d->wanted.count == 0)
		search_start((struct route *)d, own);
	else if (d->installed == NULL) /* it took a pin, while memory for the route was short */
		route_touch((struct route *)d);
}

const struct resolver node_resolver = {
	.find = find,
	.find_source = find_source,
	.want = want,
	.discover = discover,
	.arrived = arrived,
	.sent = sent,
};
