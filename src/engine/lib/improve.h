/*
 * The papers never leave a route that works. Here a source floods for a cheaper one when the route
 * or any link has changed since it last did, but only now and then, unless the route is poor or has
 * got worse.
 */
#ifndef TRAILD_ENGINE_IMPROVE_H
#define TRAILD_ENGINE_IMPROVE_H

#include "traild/engine.h"

#define POOR_LINK_COST (3 * COST_UNIT)

/* The plan for one destination. All zeroes is none yet. */
struct improvement {
	usec due, interval, last;
	uint32_t cost;         /* the route's least since the plan was made */
	uint32_t checked_cost; /* the route's at the last flood */
};

/* How a route stands as its source sends data. */
struct route_review {
	uint32_t cost;
	unsigned hops;
	node_id next_hop;
	bool poor;    /* it has a poor link */
	bool resumed; /* after a pause in the data */
	bool renews;  /* the floods also renew spare paths, so they go on without a change */
	bool eager;   /* the first flood is to come soon even for a good route */
};

/* Whether to flood now. `usual` is the time between floods for a good route; zero is never. */
bool improvement_due(struct router *r, struct improvement *plan, usec usual,
                     struct route_review route);
/* Has the next flood come soon, whatever else has changed. */
void improvement_hasten(struct router *r, struct improvement *plan);
/* Whether any path by another neighbor could be clearly cheaper than the route. */
bool may_be_beaten(const struct router *r, struct route_review route);

/* By how much a path must be cheaper than one in use to take its place. */
static inline uint32_t
switch_margin(uint32_t cost)
{
	return GREATER(LESSER(COST_UNIT / 2U, cost / 4) + cost / 16, 1U);
}

static inline bool
clearly_cheaper(uint32_t cost, uint32_t than)
{
	return cost + switch_margin(than) <= than;
}

/* The most that an alternate to a route may cost. */
static inline uint32_t
alternate_limit(uint32_t cost)
{
	return cost + cost / 2 + 2 * COST_UNIT;
}

#endif
