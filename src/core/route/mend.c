/*
 * The way back to a route that has failed. Both ends of the broken link may be idle by now, and so
 * silent. It is for the nodes that still see the data to have the mesh look out for the link, for
 * as long as their route is dearer than it was. Among moving nodes that holds of most routes, and
 * their old links do not return, so a route must first have been left in peace for a while.
 */
#include "core/route/internal.h"

#define PEACE SEC(8)

void
mend_route_set(struct route *route)
{
	const struct engine_route *wanted = &route->d.wanted;
	struct mend *m = &route->mend;
	/* Where links are lossy anyway, their costs come and go. */
	uint32_t failing = m->least_cost + (m->was_clean ? COST_UNIT : COST_LINK_MAX / 2);

	if (wanted->count == 0 || (wanted->cost >= failing && m->failed < m->cheapest))
		m->failed = route->d.router->now;
}

/* The engine may have moved its routes in this event, or as soon as the link was suspect. */
void
mend_link_down(struct link *link)
{
	struct router *r = link->router;
	struct route *route;

	NODE_MAP_FOREACH (&routes_of(r)->table, route)
		if (route->stale || r->now - route->d.changed < LINK_VERDICT_MAX)
			route->mend.failed = r->now;
}

void
mend_data_sent(struct router *r, node_id node, bool own)
{
	struct route *route = route_find(r, node);

	if (route == NULL || route->d.wanted.count == 0)
		return;

	struct mend *m = &route->mend;
	uint32_t cost = route->d.wanted.cost;

	if (r->now - m->sampled >= FLOW_TIMEOUT || cost < m->least_cost)
		*m = (struct mend){ .least_cost = cost, .failed = LONG_AGO };
	m->sampled = r->now;
	if (cost <= m->least_cost + m->least_cost / 16) {
		m->cheapest = r->now;
		m->was_clean |= r->now - route->d.changed >= RECENT_USE &&
		                cost <= route->d.wanted.hops * COST_UNIT;
		return;
	}
	if (m->failed < m->cheapest || r->now - GREATER(m->failed, route->d.changed) < PEACE)
		return;
	presence_await_mending(r);
	if (own && r->config.engine->improve != NULL &&
	    presence_mended(r) > GREATER(m->sought, m->failed + LINK_VERDICT_MAX)) {
		m->sought = r->now;
		r->config.engine->improve(r->engine, node);
	}
}
