/* The routes to nodes, as the user sees them. */
#include "core/route/internal.h"

void
routes_status(const struct router *r, struct status_view *status)
{
	const struct routes *routes = routes_of(r);
	const struct route *route;

	status->searches = routes->search_count;
	status->held_packets = routes->queued_packets;
	status->held_bytes = routes->queued_bytes;
	NODE_MAP_FOREACH (&routes->table, route)
		status->routes += route->d.installed != NULL;
}

/* If this node's own packets are pinned to another path, the view shows that path's first hop. */
static void
follow_pin(const struct router *r, struct next_hop_view *hop)
{
	const struct link *link = hop->path.len > 0 ? link_to(r, hop->path.node[0]) : NULL;

	if (link != NULL) {
		hop->node = link->node;
		hop->iface = link_iface_name(link);
	}
}

void
routes_view(const struct router *r, usec now, void (*visit)(void *, const struct route_view *),
            void *arg)
{
	const struct route *route;
	struct route_view view;

	NODE_MAP_FOREACH (&routes_of(r)->table, route) {
		struct ip_addr ipv4 = ip_from_v4(route->d.node), ipv6 = node_ipv6(r, route->d.node);

		if (route->d.installed == NULL)
			continue;
		destination_view(&route->d, now, &view);
		for (size_t i = 0; i < view.count; i++)
			follow_pin(r, &view.next_hop[i]);
		if (r->config.engine->priority_paths != NULL)
			r->config.engine->priority_paths(r->engine, view.node, &view.priority);
		view.destination = prefix_of_host(&ipv4);
		visit(arg, &view);
		view.destination = prefix_of_host(&ipv6);
		if (has_ipv6(r))
			visit(arg, &view);
	}
}
