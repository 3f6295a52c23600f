/*
 * DST (Raju's dissertation, chapter 3) finds one path on demand. MDST and LMDST (chapter 5) keep
 * several that share no relay: in MDST only the source spreads traffic over them, and in LMDST
 * relays do too.
 *
 * They use the tables of tracer.c, but hold a route only while data wants it, and let idle offers
 * expire (selection.c). The request table has the queries of the last seconds (query.c).
 *
 * A search asks the neighbors first, and floods only if none of them knows a path. A relay that
 * loses its next hop does the same for the packets that it holds, and tells its upstreams only when
 * the neighbors can't help: most breaks in a moving mesh are repaired by a node in between.
 * The same steps are taken while a link is only suspect, and the route still stands.
 *
 * DST is a hybrid, as the dissertation proposes at its end. Where many pairs talk, one flood serves
 * many routes (survey.c), and those routes are kept up as in BEST: while links change nearby, a
 * node repeats its updates, so that its neighbors always have an offer to fall back on.
 */
#include <stdlib.h>
#include <utlist.h>

#include "engine/tracing/dst.h"
#include "engine/tracing/engine.h"

#define SWEEP_PERIOD SEC(2)
#define OFFERS_MAX 8
#define REPAIR_WAIT MSEC(100)
#define MANY_DESTINATIONS 8
#define REFRESH_PERIOD MSEC(1500) /* shorter than any offer's lifetime */
#define REFRESH_TIME SEC(5)
#define FLOOD_SPREAD MSEC(100) /* among the many sources that lose a route together */

static const struct tunable tunables[MULTIPATH_TUNABLES] = {
	[TUNE_UPDATE_INTERVAL] = { "update_interval", TUNABLE_SECONDS, MSEC(250), MSEC(10), SEC(10),
	                           NULL },
	[TUNE_ZERO_HOP_WAIT] = { "zero_hop_wait", TUNABLE_SECONDS, MSEC(20), MSEC(1), SEC(1),
	                         NULL },
	[TUNE_IMPROVE_INTERVAL] = { "improve_interval", TUNABLE_SECONDS, SEC(25), 0, SEC(3600),
	                            NULL },
	[TUNE_PATHS] = { "paths", TUNABLE_NUMBER, 3, 1, NEXT_HOPS_MAX, NULL },
	[TUNE_PER_PACKET] = { "per_packet", TUNABLE_SWITCH, 0, 0, 1, NULL },
};

bool
is_kept_up(const struct dst *e, const struct destination *d)
{
	return e->spread == SPREAD_NONE && (e->active >= MANY_DESTINATIONS || is_popular(e, d));
}

static void
refresh(void *owner)
{
	struct dst *e = owner;
	usec now = tracer_now(&e->tracer);
	usec due = e->tracer.update_sent + REFRESH_PERIOD;

	if (due <= now) {
		update_due(&e->tracer, 0);
		due = now + REFRESH_PERIOD;
	}
	if (now < e->refresh_until)
		timer_set(&e->refresh_timer, due);
}

void
refresh_offers(struct dst *e)
{
	usec now = tracer_now(&e->tracer);

	e->refresh_until = now + REFRESH_TIME;
	timer_hasten(&e->refresh_timer, GREATER(now, e->tracer.update_sent + REFRESH_PERIOD));
}

static bool
is_refreshed(const struct tracer *t, const struct destination *d)
{
	const struct dst *e = (const struct dst *)t;

	return timer_running(&e->refresh_timer) && is_kept_up(e, d);
}

static const struct tracing_rules rules = {
	.select_routes = dst_select_routes,
	.offers_max = OFFERS_MAX,
	.repair_grace = zero_hop_wait,
	.is_refreshed = is_refreshed,
};

/* Expires a destination's idle offers and unwanted route. False if that has freed it. */
static bool
sweep_destination(struct dst *e, struct destination *d)
{
	struct tracer *t = &e->tracer;
	struct offer *offer, *next;

	LL_FOREACH_SAFE (d->offers, offer, next)
		if (!offer->taken && tracer_now(t) - offer->heard >= OFFER_LIFETIME)
			offer_drop(t, d, offer);
	if (d->route != NULL && (offers_taken(d) > 1 || !is_wanted(e, d)))
		destination_mark_dirty(t, d);
	tracer_recompute(t);
	if (d->offers == NULL && tracer_now(t) - d->used >= SWEEP_PERIOD) {
		destination_free(t, d);
		return false;
	}
	return true;
}

static void
sweep(void *owner)
{
	struct dst *e = owner;
	struct destination *d;
	bool more = false;
	size_t active = 0, active_here = 0;

	NODE_MAP_FOREACH (&e->tracer.destinations, d) {
		active += carries_data(e, d);
		active_here += d->route != NULL && tracer_now(&e->tracer) - d->used_here < IN_USE;
		more |= sweep_destination(e, d);
	}
	e->active = active;
	e->active_here = active_here;
	if (more)
		dst_sweep_later(e);
}

void
dst_sweep_later(struct dst *e)
{
	if (!timer_running(&e->sweep_timer))
		timer_set(&e->sweep_timer, tracer_now(&e->tracer) + SWEEP_PERIOD);
}

static bool
is_failing(const struct offer *route)
{
	for (size_t i = 0; route != NULL && i < route->len; i++)
		if (route->hop[i].cost == COST_LINK_MAX)
			return true;
	return false;
}

/* Floods for a better path when that is due, and no farther than such a path could reach. */
static void
improve(struct dst *e, struct destination *d, bool resumed)
{
	struct router *r = e->tracer.router;
	uint32_t cost = d->route->cost;
	usec now = core_now(r);
	usec interval = e->tracer.tuning->value[TUNE_IMPROVE_INTERVAL];
	bool multipath = paths_wanted(e) > 1;
	struct route_review review = { cost,
		                       (unsigned)d->route->len,
		                       offer_neighbor(d->route),
		                       .resumed = resumed,
		                       .renews = multipath,
		                       .eager = multipath };
	uint32_t bound =
	    multipath ? alternate_limit(cost) : cost - LESSER(cost, switch_margin(cost));
	struct query query = { .flags = QUERY_REFRESH | (is_failing(d->route) ? QUERY_REPAIR : 0),
		               .hops_left = (uint8_t)core_hop_limit(r),
		               .bound = (uint16_t)LESSER(bound, UINT16_MAX) };

	for (size_t i = 0; i < d->route->len; i++)
		review.poor |= d->route->hop[i].cost >= POOR_LINK_COST;
	if (is_popular(e, d) && !review.poor)
		return; /* each advert has brought the best path */
	if (!improvement_due(r, &d->improve, interval, review) ||
	    !(multipath || may_be_beaten(r, review)))
		return;
	if (!is_hybrid(e) || e->active_here < MANY_DESTINATIONS)
		query_start(e, d->node, query);
	/* Updates keep a fleet's routes short, so its sources take turns. */
	else if (review.poor ? now - e->surveyed >= IN_USE : now - e->survey_heard >= interval)
		survey_start(e, d->node);
}

void
rescue_if_failing(struct dst *e, struct destination *d)
{
	if (!is_failing(d->route) || !carries_data(e, d)) {
		d->rescue = RESCUE_NONE;
	} else if (d->rescue == RESCUE_NONE) {
		d->rescue = may_repair_nearby(&e->tracer, d) ? RESCUE_ASK : RESCUE_FLOOD;
		timer_set(&e->rescue_timer, tracer_now(&e->tracer));
	}
}

static void
rescue(void *owner)
{
	struct dst *e = owner;
	usec now = tracer_now(&e->tracer);
	struct destination *d;

	NODE_MAP_FOREACH (&e->tracer.destinations, d) {
		if (d->rescue == RESCUE_ASK) {
			d->rescue = RESCUE_FLOOD;
			query_start(e, d->node,
			            (struct query){ .flags = QUERY_REPAIR, .hops_left = 1 });
			timer_set(&e->rescue_timer, now + zero_hop_wait(&e->tracer));
		} else if (d->rescue == RESCUE_FLOOD) {
			d->rescue = RESCUE_OVER;
			if (d->route != NULL && now - d->used_here < DATA_RECENT)
				improve(e, d, false);
		}
	}
}

static void *
create(struct router *r, const struct tuning *tuning, enum spread spread)
{
	struct dst *e = calloc(1, sizeof(*e));

	if (e == NULL)
		return NULL;
	tracer_init(&e->tracer, r, tuning, &rules);
	e->spread = spread;
	request_table_init(&e->queries, r, &query_hooks);
	timer_init(&e->sweep_timer, core_timers(r), sweep, e);
	timer_init(&e->refresh_timer, core_timers(r), refresh, e);
	timer_init(&e->rescue_timer, core_timers(r), rescue, e);
	e->surveyed = e->survey_heard = e->sources_since = e->advertised = LONG_AGO;
	return e;
}

static void
destroy(void *engine)
{
	struct dst *e = engine;

	timer_stop(&e->sweep_timer);
	timer_stop(&e->refresh_timer);
	timer_stop(&e->rescue_timer);
	request_table_free(&e->queries);
	tracer_release(&e->tracer);
	free(e);
}

static void
receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct dst *e = engine;
	struct tracing_message m;

	tracing_message_read(body, kind, &m);
	if (!tracer_learn(&e->tracer, from, &m))
		return;
	if (from == m.key.origin || (kind == TRACING_REPLY && from == m.key.destination))
		offer_learn_link(&e->tracer, from, tracer_now(&e->tracer));
	tracer_recompute(&e->tracer);
	if (kind == TRACING_QUERY)
		query_receive(e, from, &m);
	else if (kind == TRACING_REPLY)
		reply_receive(e, from, &m);
	if (kind != TRACING_UPDATE && m.key.destination == e->tracer.self)
		advert_note_source(e, m.key.origin);
	tracer_recompute(&e->tracer);
	dst_sweep_later(e);
}

static void
link_up(void *engine, node_id neighbor)
{
	struct dst *e = engine;
	struct tracer *t = &e->tracer;
	struct destination *d;

	NODE_MAP_FOREACH (&t->destinations, d) {
		if (d->node == neighbor)
			destination_mark_dirty(t, d);
		if (d->route != NULL && is_kept_up(e, d))
			refresh_offers(e);
	}
	tracer_recompute(t);
}

/* Sets how far a search's query goes, and returns how long to wait for its answer. */
static usec
plan_query(struct dst *e, struct search_step step, struct query *query)
{
	struct router *r = e->tracer.router;

	*query = (struct query){ .flags = step.repair ? QUERY_REPAIR : 0, .hops_left = 1 };
	if (step.attempt == 0)
		return zero_hop_wait(&e->tracer);
	if (!step.transit) {
		query->hops_left = (uint8_t)core_hop_limit(r);
		query->flags |= step.attempt > 1 ? QUERY_REFRESH : 0;
		return core_backoff(r, step.attempt - 1);
	}
	/* A relay floods nearby first. With several paths it waits for the source. */
	if (e->spread == SPREAD_NONE || step.attempt > 3)
		query->hops_left =
		    (uint8_t)LESSER(step.attempt > 2 ? HOPS_MAX : REPAIR_RADIUS, core_hop_limit(r));
	query->flags |= step.attempt > 3 ? QUERY_REFRESH : 0;
	return step.attempt == 1 ? REPAIR_WAIT : core_backoff(r, step.attempt - 2);
}

static usec
seek(void *engine, node_id destination, struct search_step step)
{
	struct dst *e = engine;
	struct tracer *t = &e->tracer;
	struct destination *d = destination_get(t, destination);
	struct query query;
	usec wait = 0;

	tracer_data(t, destination, step.transit ? NODE_NONE : t->self);
	dst_sweep_later(e);
	if (d == NULL || d->installed)
		return zero_hop_wait(t);
	if (step.attempt < 3 && !step.transit && !step.repair)
		wait = survey_wait(e, destination, step.attempt > 0);
	if (wait > 0)
		return wait;
	wait = plan_query(e, step, &query);
	/* Many lose such a route together. One floods, and updates bring the others what it finds.
	 */
	if (is_kept_up(e, d) && step.repair) {
		if (step.attempt == 0)
			wait += core_random(t->router, FLOOD_SPREAD);
		else if (tracer_now(t) - d->sought < wait)
			return wait;
	}
	query_start(e, destination, query);
	return wait;
}

static void
data(void *engine, node_id destination, node_id from)
{
	struct dst *e = engine;
	struct tracer *t = &e->tracer;
	struct destination *d = destination_find(t, destination);
	bool resumed = d == NULL || tracer_now(t) - d->used_here >= IN_USE;

	/* A relay's alternates must keep clear of a new upstream. */
	if (e->spread == SPREAD_ALL && d != NULL && from != t->self && from != NODE_NONE &&
	    !recent_has(d->upstream, COUNT_OF(d->upstream), from))
		destination_mark_dirty(t, d);
	d = tracer_data(t, destination, from);
	if (d == NULL)
		return;
	dst_sweep_later(e);
	find_shortcut(e, d);
	if (from == t->self && d->route != NULL &&
	    (d->rescue == RESCUE_NONE || d->rescue == RESCUE_OVER))
		improve(e, d, resumed);
}

static void
improve_soon(void *engine, node_id destination)
{
	struct tracer *t = engine;
	struct destination *d = destination_find(t, destination);

	if (d != NULL)
		improvement_hasten(t->router, &d->improve);
}

#define DST_HOOKS                                                                                  \
	.destroy = destroy, .check = tracer_check, .receive = receive, .link_up = link_up,         \
	.link_down = tracer_link_down, .link_cost = tracer_link_cost, .seek = seek, .data = data,  \
	.improve = improve_soon, .path = tracer_path, .counter_names = tracing_counter_names,      \
	.counter_count = TRACING_COUNTERS, .counter = tracer_counter

static void *
dst_create(struct router *r, const struct tuning *tuning)
{
	return create(r, tuning, SPREAD_NONE);
}

const struct engine_ops dst_engine = {
	.info = { .name = "dst", .tunables = { tunables, DST_TUNABLES } },
	.wire_id = 1,
	.create = dst_create,
	.delivered = advert_note_source,
	DST_HOOKS,
};

static void *
mdst_create(struct router *r, const struct tuning *tuning)
{
	return create(r, tuning, SPREAD_OWN);
}

const struct engine_ops mdst_engine = {
	.info = { .name = "mdst", .tunables = { tunables, MULTIPATH_TUNABLES } },
	.wire_id = 3,
	.create = mdst_create,
	DST_HOOKS,
};

static void *
lmdst_create(struct router *r, const struct tuning *tuning)
{
	return create(r, tuning, SPREAD_ALL);
}

const struct engine_ops lmdst_engine = {
	.info = { .name = "lmdst", .tunables = { tunables, MULTIPATH_TUNABLES } },
	.wire_id = 4,
	.create = lmdst_create,
	DST_HOOKS,
};
