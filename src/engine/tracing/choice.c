#include <utlist.h>

#include "engine/tracing/demand.h"

#define CARRYING SEC(2)
#define RESTLESS_TRUST SEC(2)
#define JUST_HEARD SEC(1)
#define SHORTCUT_PERIOD SEC(1)

bool
is_wanted(const struct demand *e, const struct destination *d)
{
	usec last = GREATER(d->used, d->offered);

	return last > LONG_AGO &&
	       tracer_now(&e->tracer) - last < core_route_lifetime(e->tracer.router);
}

bool
is_carrying(const struct demand *e, const struct destination *d)
{
	return d->route != NULL && tracer_now(&e->tracer) - d->used < CARRYING;
}

usec
offer_trust(const struct demand *e)
{
	return tracer_now(&e->tracer) < e->tracer.restless_until ? RESTLESS_TRUST : OFFER_TRUST;
}

static bool
is_fresh(const struct demand *e, const struct destination *d, usec heard)
{
	return heard >= d->distrust_before && tracer_now(&e->tracer) - heard < offer_trust(e);
}

static bool
is_believed(const struct demand *e, const struct destination *d, const struct offer *offer)
{
	return offer->taken || is_fresh(e, d, offer->heard);
}

/* Any packet from a neighbor is an offer of the way to it. */
static void
note_direct_link(struct demand *e, struct destination *d)
{
	usec heard = core_link_heard(e->tracer.router, d->node);

	if (is_fresh(e, d, heard))
		offer_learn_link(&e->tracer, d->node, heard);
}

static bool
is_better(const struct offer *a, const struct offer *b)
{
	if (b == NULL || a->cost != b->cost)
		return b == NULL || a->cost < b->cost;
	return a->taken != b->taken ? a->taken : a->heard > b->heard;
}

static bool
visits_upstream(const struct destination *d, const struct offer *offer)
{
	for (size_t i = 0; i < COUNT_OF(d->upstream); i++)
		if (trace_visits(offer_trace(offer), d->upstream[i]))
			return true;
	return false;
}

/* An upstream that tells of a way of its own may still send here, as its alternate. */
static bool
would_turn_back(const struct demand *e, const struct destination *d, const struct offer *offer)
{
	return e->spread != SPREAD_NONE && d->route != NULL && offer != d->route &&
	       tracer_now(&e->tracer) - d->used_in_transit < CARRYING && visits_upstream(d, offer);
}

/*
 * A neighbor may have made an alternate of the path that this node told of. Its packets would go
 * back to it if this node then chose a way through that neighbor.
 */
static struct offer *
incumbent(const struct demand *e, const struct destination *d)
{
	if (d->route != NULL || e->spread == SPREAD_NONE)
		return d->route;

	struct offer *promised = offer_find(d, d->promised);

	return promised != NULL && is_believed(e, d, promised) ? promised : NULL;
}

static struct offer *
pick_route(const struct demand *e, const struct destination *d)
{
	struct offer *kept = incumbent(e, d);
	struct offer *best = NULL;
	struct offer *offer;

	LL_FOREACH (d->offers, offer)
		if (is_believed(e, d, offer) && is_better(offer, best) &&
		    !would_turn_back(e, d, offer))
			best = offer;
	if (kept != NULL && best != NULL && best->cost + switch_margin(kept->cost) > kept->cost)
		return kept;
	return best;
}

struct offer *
best_offer(struct demand *e, struct destination *d)
{
	note_direct_link(e, d);
	tracer_settle(&e->tracer);
	return pick_route(e, d);
}

static bool
fits_beside(const struct destination *d, const struct offer *offer, struct offer *const taken[],
            size_t count, bool for_transit)
{
	uint32_t slack = offer->taken ? switch_margin(offer->cost) : 0;

	if (offer->cost > alternate_limit(taken[0]->cost) + slack)
		return false;
	/* Where relays spread too, each hop must bring a packet nearer, or it could come back. */
	if (for_transit && offer->len > taken[0]->len)
		return false;
	/* A source may take the longer way through here, and must not get its packets back. */
	if (for_transit && visits_upstream(d, offer))
		return false;
	for (size_t i = 0; i < count; i++)
		if (offer == taken[i] ||
		    trace_shares_relay(offer_trace(offer), offer_trace(taken[i])))
			return false;
	return true;
}

/* In order of address, since a new order would move flows as a new set does. */
static void
insert_alternate(struct offer *taken[], size_t count, struct offer *offer)
{
	for (; count > 1 && offer_neighbor(taken[count - 1]) > offer_neighbor(offer); count--)
		taken[count] = taken[count - 1];
	taken[count] = offer;
}

/* MDST compares whole paths. The paper compares last hops, which stale tables can fool. */
static size_t
add_alternates(const struct demand *e, const struct destination *d, struct offer *taken[],
               bool for_transit)
{
	size_t count = 1;

	for (; count < paths_wanted(e); count++) {
		struct offer *best = NULL;
		struct offer *offer;

		LL_FOREACH (d->offers, offer) {
			if (!is_believed(e, d, offer) ||
			    !fits_beside(d, offer, taken, count, for_transit))
				continue;
			/* Any change of the set moves flows, so one that is taken stays. */
			if (best == NULL ||
			    (offer->taken != best->taken ? offer->taken : is_better(offer, best)))
				best = offer;
		}
		if (best == NULL)
			break;
		insert_alternate(taken, count, best);
	}
	return count;
}

static void
choose_for(struct demand *e, struct destination *d)
{
	usec now = tracer_now(&e->tracer);
	struct offer *taken[NEXT_HOPS_MAX] = { is_wanted(e, d) ? pick_route(e, d) : NULL };
	size_t count = taken[0] != NULL;
	bool transit = e->spread == SPREAD_ALL && now - d->used_in_transit < IN_USE &&
	               d->upstream[0] != NODE_NONE;
	bool spreads = transit || (e->spread != SPREAD_NONE && now - d->used_here < IN_USE);

	if (count > 0)
		d->promised = NODE_NONE;
	if (count > 0 && spreads)
		count = add_alternates(e, d, taken, transit);
	tracer_publish(&e->tracer, d, taken, count, transit ? SPREAD_ALL : SPREAD_OWN,
	               spreads && e->tracer.tuning->value[TUNE_PER_PACKET]);
}

void
demand_choose(struct tracer *t)
{
	struct demand *e = (struct demand *)t;
	struct destination *d;

	/* Not in the loop below, where a new offer would queue its destination again. */
	for (d = t->dirty; d != NULL; d = d->next_dirty)
		if (is_wanted(e, d))
			note_direct_link(e, d);
	while ((d = destination_next_dirty(t)) != NULL)
		choose_for(e, d);
	demand_sweep_later(e);
}

void
distrust_old_offers(struct demand *e, node_id destination, bool failed_before)
{
	struct destination *d = destination_find(&e->tracer, destination);
	struct offer *offer, *next;

	if (d == NULL)
		return;

	/* Data vouches for a single path. Of several, it may never have tried the dead one. */
	bool vouched =
	    tracer_now(&e->tracer) - d->used < IN_USE && !(failed_before && offers_taken(d) > 1);

	d->distrust_before = tracer_now(&e->tracer) - JUST_HEARD;
	LL_FOREACH_SAFE (d->offers, offer, next)
		if (offer->heard < d->distrust_before && !(vouched && offer->taken))
			offer_drop(&e->tracer, d, offer);
}

void
seek_shortcuts(struct demand *e, struct destination *d)
{
	struct tracer *t = &e->tracer;
	usec now = tracer_now(t);

	if (d->route == NULL || now - d->shortcuts_sought < SHORTCUT_PERIOD)
		return;
	d->shortcuts_sought = now;
	/* A shortcut is pieced together from another's path, which its next hop may have left. */
	if (d->route->len > 1 && d->route->message == NO_MESSAGE)
		update_ask(t, offer_neighbor(d->route), 0);
	destination_touch(t, d); /* the destination itself may have come in range */
	for (size_t i = d->route->len - 1; i-- > 1;) {
		const struct hop *hop = &d->route->hop[i];
		struct trace beyond = { hop + 1, d->route->len - i - 1 };

		if (now - core_link_heard(t->router, hop->node) >= JUST_HEARD)
			continue;
		if (core_link_cost(t->router, hop->node) + trace_cost(beyond) +
		        switch_margin(d->route->cost) <=
		    d->route->cost) {
			offer_learn(t, hop->node, beyond, now, NO_MESSAGE);
			break;
		}
	}
	tracer_settle(t);
}
