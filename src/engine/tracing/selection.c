/* Which offers DST, MDST and LMDST believe, and which of those become next hops. */
#include <utlist.h>

#include "engine/tracing/dst.h"

#define UNSTABLE_LIFETIME SEC(2)
#define JUST_HEARD SEC(1)
#define SHORTCUT_PERIOD SEC(1)

bool
is_wanted(const struct dst *e, const struct destination *d)
{
	usec last = GREATER(d->used, d->offered);

	return last > LONG_AGO &&
	       tracer_now(&e->tracer) - last < core_route_lifetime(e->tracer.router);
}

bool
carries_data(const struct dst *e, const struct destination *d)
{
	return d->route != NULL && tracer_now(&e->tracer) - d->used < DATA_RECENT;
}

usec
offer_lifetime(const struct dst *e)
{
	return tracer_now(&e->tracer) < e->tracer.unstable_until ? UNSTABLE_LIFETIME
	                                                         : OFFER_LIFETIME;
}

static bool
is_fresh(const struct dst *e, const struct destination *d, usec heard)
{
	return heard >= d->stale_before && tracer_now(&e->tracer) - heard < offer_lifetime(e);
}

static bool
is_believed(const struct dst *e, const struct destination *d, const struct offer *offer)
{
	return offer->taken || is_fresh(e, d, offer->heard);
}

/* Any packet from a neighbor is an offer of the way to it. */
static void
note_direct_link(struct dst *e, struct destination *d)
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
		if (path_visits(offer_path(offer), d->upstream[i]))
			return true;
	return false;
}

/* An upstream that offers a path of its own may still send here, as its alternate. */
static bool
returns_to_upstream(const struct dst *e, const struct destination *d, const struct offer *offer)
{
	return e->spread != SPREAD_NONE && d->route != NULL && offer != d->route &&
	       tracer_now(&e->tracer) - d->used_in_transit < DATA_RECENT &&
	       visits_upstream(d, offer);
}

/*
 * The offer to keep unless another is clearly cheaper. With no route, that is the path which this
 * node told of: a neighbor may use it as an alternate, and must not get its packets back.
 */
static struct offer *
current_offer(const struct dst *e, const struct destination *d)
{
	if (d->route != NULL || e->spread == SPREAD_NONE)
		return d->route;

	struct offer *promised = offer_find(d, d->promised);

	return promised != NULL && is_believed(e, d, promised) ? promised : NULL;
}

static struct offer *
pick_route(const struct dst *e, const struct destination *d)
{
	struct offer *kept = current_offer(e, d);
	struct offer *best = NULL;
	struct offer *offer;

	LL_FOREACH (d->offers, offer)
		if (is_believed(e, d, offer) && is_better(offer, best) &&
		    !returns_to_upstream(e, d, offer))
			best = offer;
	if (kept != NULL && best != NULL && best->cost + switch_margin(kept->cost) > kept->cost)
		return kept;
	return best;
}

struct offer *
best_offer(struct dst *e, struct destination *d)
{
	note_direct_link(e, d);
	tracer_recompute(&e->tracer);
	return pick_route(e, d);
}

static bool
may_be_alternate(const struct destination *d, const struct offer *offer,
                 struct offer *const taken[], size_t count, bool for_transit)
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
		if (offer == taken[i] || path_shares_relay(offer_path(offer), offer_path(taken[i])))
			return false;
	return true;
}

/* Keeps the alternates in order of address: the kernel moves flows if their order changes. */
static void
insert_alternate(struct offer *taken[], size_t count, struct offer *offer)
{
	for (; count > 1 && offer_neighbor(taken[count - 1]) > offer_neighbor(offer); count--)
		taken[count] = taken[count - 1];
	taken[count] = offer;
}

/* MDST compares whole paths. The paper compares last hops, which stale tables can fool. */
static size_t
add_alternates(const struct dst *e, const struct destination *d, struct offer *taken[],
               bool for_transit)
{
	size_t count = 1;

	for (; count < paths_wanted(e); count++) {
		struct offer *best = NULL;
		struct offer *offer;

		LL_FOREACH (d->offers, offer) {
			if (!is_believed(e, d, offer) ||
			    !may_be_alternate(d, offer, taken, count, for_transit))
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
select_next_hops(struct dst *e, struct destination *d)
{
	usec now = tracer_now(&e->tracer);
	struct offer *taken[NEXT_HOPS_MAX] = { is_wanted(e, d) ? pick_route(e, d) : NULL };
	size_t count = taken[0] != NULL;
	bool transit = e->spread == SPREAD_ALL && now - d->used_in_transit < IN_USE &&
	               d->upstream[0] != NODE_NONE;
	bool spreads = transit || (e->spread != SPREAD_NONE && now - d->used_here < IN_USE);

	if (count > 0)
		d->promised = NODE_NONE;
	if (is_kept_up(e, d) && d->installed && (d->rerouted || d->route != taken[0]) &&
	    is_wanted(e, d))
		refresh_offers(e);
	/* Neighbors have heard that there is no route, or have lost theirs. */
	if (is_kept_up(e, d) && count > 0 && (d->missed || (d->withdrawn && !d->installed)))
		update_due(&e->tracer, zero_hop_wait(&e->tracer) / 4);
	d->missed = false;
	d->withdrawn = count == 0 && (d->installed || d->withdrawn);
	if (count > 0 && spreads)
		count = add_alternates(e, d, taken, transit);
	tracer_install(&e->tracer, d, taken, count, transit ? SPREAD_ALL : SPREAD_OWN,
	               spreads && e->tracer.tuning->value[TUNE_PER_PACKET]);
	rescue_if_failing(e, d);
}

void
dst_select_routes(struct tracer *t)
{
	struct dst *e = (struct dst *)t;
	struct destination *d;

	/* Not in the loop below, where a new offer would queue its destination again. */
	for (d = t->dirty; d != NULL; d = d->next_dirty)
		if (is_wanted(e, d))
			note_direct_link(e, d);
	while ((d = destination_next_dirty(t)) != NULL)
		select_next_hops(e, d);
	dst_sweep_later(e);
}

void
expire_old_offers(struct dst *e, node_id destination, bool failed_before)
{
	struct destination *d = destination_find(&e->tracer, destination);
	struct offer *offer, *next;

	if (d == NULL)
		return;

	/* Data proves a single path. Of several, it may never have tried the dead one. */
	bool proved =
	    tracer_now(&e->tracer) - d->used < IN_USE && !(failed_before && offers_taken(d) > 1);

	d->stale_before = tracer_now(&e->tracer) - JUST_HEARD;
	LL_FOREACH_SAFE (d->offers, offer, next)
		if (offer->heard < d->stale_before && !(proved && offer->taken))
			offer_drop(&e->tracer, d, offer);
}

void
find_shortcut(struct dst *e, struct destination *d)
{
	struct tracer *t = &e->tracer;
	usec now = tracer_now(t);

	if (d->route == NULL || now - d->shortcuts_sought < SHORTCUT_PERIOD)
		return;
	d->shortcuts_sought = now;
	/* A shortcut is pieced together from another's path, which its next hop may have left. */
	if (d->route->len > 1 && d->route->message == NO_MESSAGE)
		update_ask(t, offer_neighbor(d->route), 0);
	destination_mark_dirty(t, d); /* the destination itself may have come in range */
	for (size_t i = d->route->len - 1; i-- > 1;) {
		const struct hop *hop = &d->route->hop[i];
		struct tree_path beyond = { hop + 1, d->route->len - i - 1 };

		if (now - core_link_heard(t->router, hop->node) >= JUST_HEARD)
			continue;
		if (core_link_cost(t->router, hop->node) + path_cost(beyond) +
		        switch_margin(d->route->cost) <=
		    d->route->cost) {
			offer_learn(t, hop->node, beyond, now, NO_MESSAGE);
			break;
		}
	}
	tracer_recompute(t);
}
