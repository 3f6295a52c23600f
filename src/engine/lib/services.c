#include "engine/lib/services.h"

void
engine_send(struct router *r, node_id to, unsigned kind, const struct writer *body)
{
	if (to == NODE_NONE)
		core_broadcast(r, kind, body);
	else
		core_unicast(r, to, kind, body);
}

void *
engine_entry_new(struct router *r, struct node_map *map, node_id node, size_t size)
{
	void *entry = node_map_create(map, node, size);

	if (entry == NULL)
		core_refused(r);
	return entry;
}

node_id
engine_route_via(struct router *r, node_id destination, node_id next_hop, uint32_t cost,
                 unsigned hops)
{
	struct engine_route route = { { next_hop }, .count = 1, .cost = cost, .hops = hops };

	if (next_hop != NODE_NONE && core_route_set(r, destination, &route))
		return next_hop;
	core_route_clear(r, destination);
	return NODE_NONE;
}

void
engine_probe_silent_neighbors(struct router *r, usec silence)
{
	NEIGHBOR_FOREACH (r, n)
		if (core_now(r) - core_link_heard(r, n) > silence)
			core_link_check(r, n);
}
