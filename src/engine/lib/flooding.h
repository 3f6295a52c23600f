/* When, and how often, an on-demand engine sends a search on. */
#ifndef TRAILD_ENGINE_FLOODING_H
#define TRAILD_ENGINE_FLOODING_H

#include "traild/engine.h"
#include "traild/rate.h"

#define FLOODS_MAX 1024 /* that a node remembers */
#define FLOOD_MEMORY SEC(5)
/* The wait for each unit of a link's cost, so that the cheap way round tends to get there first. */
#define COST_DELAY (MSEC(2) / COST_UNIT)

struct search_key {
	node_id origin, destination;
	uint16_t id;
};

static inline bool
search_key_equal(struct search_key a, struct search_key b)
{
	return a.id == b.id && a.origin == b.origin && a.destination == b.destination;
}

/* Leave to send a search of this node's own. One that only asks the neighbors draws on *local. */
bool flood_may_start(struct router *r, struct bucket *local, unsigned hops, bool repair);
/* A further wait before relaying, which is longer in a crowd. */
usec flood_jitter(struct router *r);
/* Whether the neighborhood can do without this node's copy, after it has heard so many. */
bool flood_is_covered(const struct router *r, unsigned copies);
/* A broadcast gets one try, and the only way on may be over a link that loses half. */
unsigned flood_repeats(const struct router *r, node_id parent);
usec flood_repeat_gap(struct router *r);

#endif
