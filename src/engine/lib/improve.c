#include "engine/lib/improve.h"

#define IMPROVE_SOON SEC(2)
#define IMPROVE_PAUSE SEC(4)

static void
plan_next(struct router *r, struct improvement *plan, uint32_t cost, usec interval)
{
	usec wait = interval + (usec)core_random(r, (uint32_t)(interval / 4));

	plan->interval = interval;
	plan->cost = cost;
	plan->due = GREATER(core_now(r) + wait, plan->last + IMPROVE_PAUSE);
}

/* No flood has found the route to a neighbor, and a flood seldom waits for many cheap links. */
static bool
looks_dear(const struct router *r, struct route_review route)
{
	uint32_t least = core_least_link_cost(r, route.next_hop);

	return (route.hops == 1 || least < COST_UNIT) &&
	       clearly_cheaper((route.hops + 1) * least, route.cost);
}

void
improvement_hasten(struct router *r, struct improvement *plan)
{
	plan->due = core_now(r);
	plan->checked_cost = 0;
}

bool
improvement_due(struct router *r, struct improvement *plan, usec usual, struct route_review route)
{
	if (usual == 0)
		return false;
	if (route.resumed || plan->interval == 0) {
		plan_next(r, plan, route.cost,
		          route.poor || route.eager || looks_dear(r, route)
		              ? LESSER(IMPROVE_SOON, usual)
		              : usual);
	} else if (route.cost >= plan->cost + COST_LINK_MAX / 2) {
		/* A link has all but failed, and may be passing nothing. */
		plan->last = core_now(r);
		plan_next(r, plan, route.cost, LESSER(IMPROVE_SOON, usual));
		return true;
	} else if (route.cost > plan->cost + GREATER(COST_UNIT, plan->cost / 2) &&
	           plan->interval > IMPROVE_SOON) {
		plan_next(r, plan, route.cost, IMPROVE_SOON);
	} else if (core_now(r) >= plan->due &&
	           (route.renews || plan->interval < usual || route.cost != plan->checked_cost ||
	            core_links_changed(r, plan->last, usual))) {
		plan->checked_cost = route.cost;
		plan->last = core_now(r);
		plan_next(r, plan, route.cost,
		          route.poor ? LESSER(3 * plan->interval, usual) : usual);
		return true;
	}
	plan->cost = LESSER(plan->cost, route.cost);
	return false;
}

bool
may_be_beaten(const struct router *r, struct route_review route)
{
	/* A longer route may also be bettered beyond its next hop, or by a link that is not up yet.
	 */
	return route.hops > 1 ||
	       clearly_cheaper(LESSER(core_least_link_cost(r, route.next_hop) + 1, COST_UNIT),
	                       route.cost);
}
