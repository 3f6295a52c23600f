/* The ways in which several engines use the services of traild/engine.h. */
#ifndef TRAILD_ENGINE_SERVICES_H
#define TRAILD_ENGINE_SERVICES_H

#include "traild/engine.h"
#include "traild/node_map.h"

#define NEIGHBOR_FOREACH(r, n)                                                                     \
	for (node_id n = NODE_NONE; ((n) = core_neighbor_after(r, n)) != NODE_NONE;)

static inline bool
is_neighbor(const struct router *r, node_id node)
{
	return core_link_cost(r, node) != COST_INFINITE;
}

/* To one neighbor, or with NODE_NONE to all in range. */
void engine_send(struct router *r, node_id to, unsigned kind, const struct writer *body);
/* As node_map_create(), but a failure is counted. */
void *engine_entry_new(struct router *r, struct node_map *map, node_id node, size_t size);
/* Sets a route, or with NODE_NONE clears it. Returns the next hop that the core then has. */
node_id engine_route_via(struct router *r, node_id destination, node_id next_hop, uint32_t cost,
                         unsigned hops);
void engine_probe_silent_neighbors(struct router *r, usec silence);

#endif
