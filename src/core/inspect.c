#include <utlist.h>

#include "core/address.h"
#include "core/beacon.h"
#include "core/claim.h"
#include "core/driver.h"
#include "core/prefix.h"
#include "core/sensing.h"

void
router_status(const struct router *r, usec now, struct status_view *status)
{
	const struct link *link;
	const struct route *route;

	*status = (struct status_view){
		.engine = r->config.engine->info.name,
		.address = { ip_from_v4(r->self), r->config.address.len },
		.has_ipv6 = has_ipv6(r),
		.authenticated = r->config.keys.count > 0,
		.address_clash = r->claim.clash,
		.prefix_full = stands_aside(r),
		.uptime = now - r->started,
		.searches = r->search_count,
		.held_packets = r->held_packets,
		.held_bytes = r->held_bytes,
	};
	if (has_ipv6(r))
		status->ipv6_address =
		    (struct ip_prefix){ node_ipv6(r, r->self), r->config.ipv6_prefix.len };
	DL_FOREACH (r->links, link)
		status->neighbors += link->state == LINK_UP;
	NODE_MAP_FOREACH (&r->routes, route)
		status->routes += route->installed != NULL;
	for (size_t i = 0; i < r->prefixes.count; i++)
		status->routes += r->prefixes.item[i]->way.installed != NULL;
}

void
router_ifaces(const struct router *r, void (*visit)(void *, const struct iface_view *), void *arg)
{
	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (r->iface[i] != NULL)
			visit(arg, &(struct iface_view){ i, r->iface[i]->config.name,
			                                 feedback_name(r->iface[i]) });
}

static void
view_route(const struct route *route, usec now, struct route_view *view)
{
	const struct router *r = route->router;
	struct link *links[NEXT_HOPS_MAX];

	view->destination =
	    route->prefix != NULL ? route->prefix->destination : route->installed->destination;
	view->owners = route->prefix != NULL ? route->prefix->owners : NULL;
	view->owner_count = route->prefix != NULL ? route->prefix->owner_count : 0;
	view->node = route->node;
	view->hops = route->wanted.hops;
	view->cost = route->wanted.cost;
	view->age = now - route->changed;
	view->idle = route->used > LONG_AGO ? now - route->used : NEVER;
	view->priority.kind = NULL;
	view->priority.count = 0;
	if (r->config.engine->priority_paths != NULL && route->prefix == NULL)
		r->config.engine->priority_paths(r->engine, route->node, &view->priority);
	view->count = route_links(route, true, links);
	for (size_t i = 0; i < view->count; i++) {
		struct next_hop_view *hop = &view->next_hop[i];

		hop->path.len = 0;
		if (r->config.engine->path != NULL)
			r->config.engine->path(r->engine, route->node, links[i]->node, &hop->path);
		/* The engine's path may be a pinned one, which a prefix's packets don't take. */
		if (route->prefix != NULL && hop->path.len > 0 &&
		    hop->path.node[0] != links[i]->node)
			hop->path.len = 0;
		if (hop->path.len > 0 && link_to(r, hop->path.node[0]) != NULL)
			links[i] = link_to(r, hop->path.node[0]);
		hop->node = links[i]->node;
		hop->iface = links[i]->iface->config.name;
	}
}

void
router_routes(const struct router *r, usec now, void (*visit)(void *, const struct route_view *),
              void *arg)
{
	const struct route *route;
	struct route_view view;

	NODE_MAP_FOREACH (&r->routes, route) {
		if (route->installed == NULL)
			continue;
		view_route(route, now, &view);
		visit(arg, &view);
		if (has_ipv6(r)) {
			struct ip_addr addr = node_ipv6(r, route->node);

			view.destination = prefix_of_host(&addr);
			visit(arg, &view);
		}
	}
	for (size_t i = 0; i < r->prefixes.count; i++) {
		if (r->prefixes.item[i]->local)
			continue;
		view_route(&r->prefixes.item[i]->way, now, &view);
		visit(arg, &view);
	}
}

struct ip_prefix
router_prefix_of(const struct router *r, const struct ip_addr *addr)
{
	const struct prefix *p = prefix_match(r, addr);

	return p != NULL ? p->destination : prefix_of_host(addr);
}

static const char *
state_name(const struct link *link)
{
	if (link->state != LINK_UP)
		return link->state == LINK_NEW ? "new" : "down";
	/* The first probe is often only a request for beacons. */
	return sensing_suspects(link) && link->sensing.probes > 1 ? "suspect" : "up";
}

void
router_neighbors(const struct router *r, usec now,
                 void (*visit)(void *, const struct neighbor_view *), void *arg)
{
	const struct link *link;

	DL_FOREACH (r->links, link) {
		if (link->state == LINK_TWIN)
			continue; /* it is listed as a stranger */

		struct neighbor_view view = {
			.node = link->node,
			.iface = link->iface->config.name,
			.peer = link->peer,
			.state = state_name(link),
			.sensing = driver_vouches(link) ? "driver" : "probes",
			.driver = feedback_name(link->iface),
			.in_use = now - link->sensing.last_data < LEASE_TIME,
			.cost = link->cost,
			.loss = quality_loss(&link->quality),
			.has_signal = link->quality.has_signal,
			.signal_dbm = link->quality.signal_dbm,
			.mtu = link->mtu,
			.rtt = link->quality.rtt.mean,
			.silent = now - link->heard,
		};

		memcpy(view.identity, link->identity, IDENTITY_SIZE);
		if (!link_is_gone(link))
			visit(arg, &view);
	}
}

void
router_counters(const struct router *r, void (*visit)(void *, const struct counter_view *),
                void *arg)
{
	const struct engine_ops *engine = r->config.engine;

	for (size_t i = 0; i < COUNTER_COUNT; i++)
		visit(arg, &(struct counter_view){ counter_names[i].name, counter_names[i].help,
		                                   r->counter[i] });
	for (size_t i = 0; i < engine->counter_count; i++)
		visit(arg, &(struct counter_view){ engine->counter_names[i].name,
		                                   engine->counter_names[i].help,
		                                   engine->counter(r->engine, i) });
}
