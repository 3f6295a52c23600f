/*
 * BEST (Raju's dissertation, chapter 4): source tracing with a route to every node, data or not.
 *
 * It uses the tables of tracer.c, and its offers never expire. After a change it builds the whole
 * tree of routes again. A path is taken only if it is also a cheapest way to its predecessor, the
 * node before the last, and among equals the routes keep to a tree.
 *
 * A node sends its whole tree when a destination appears, is lost or gets farther, when data shows
 * that a neighbor's view is out of date, when a neighbor loses a route that this node has, and once
 * a period in case any of that was not heard.
 */
#include <stdlib.h>
#include <utlist.h>

#include "engine/tracing/engine.h"
#include "engine/tracing/tracer.h"

#define RECOMPUTE_DELAY MSEC(20)
#define NEW_NEIGHBOR_DELAY MSEC(20) /* at boot they come in a crowd */

enum best_tunable {
	TUNE_PERIOD = TUNE_UPDATE_INTERVAL + 1,
	BEST_TUNABLES,
};

static const struct tunable tunables[BEST_TUNABLES] = {
	[TUNE_UPDATE_INTERVAL] = { "update_interval", TUNABLE_SECONDS, MSEC(250), MSEC(10), SEC(10),
	                           NULL },
	[TUNE_PERIOD] = { "period", TUNABLE_SECONDS, SEC(10), MSEC(100), SEC(3600), NULL },
};

struct best {
	struct tracer tracer;
	struct timer period_timer;
	struct timer silence_timer;
	struct timer recompute_timer;
};

struct candidate {
	struct destination *destination;
	struct offer *offer;
};

static int
cheapest_first(const void *left, const void *right)
{
	const struct offer *a = ((const struct candidate *)left)->offer;
	const struct offer *b = ((const struct candidate *)right)->offer;

	if (a->cost != b->cost)
		return a->cost < b->cost ? -1 : 1;
	if (a->taken != b->taken)
		return a->taken ? -1 : 1;
	return (offer_neighbor(a) > offer_neighbor(b)) - (offer_neighbor(a) < offer_neighbor(b));
}

static size_t
gather_candidates(const struct tracer *t, struct candidate *candidates)
{
	size_t count = 0;

	for (size_t i = 0; i < t->destinations.count; i++) {
		struct destination *d = t->destinations.slot[i].item;
		struct offer *offer;

		d->selected = NULL;
		LL_FOREACH (d->offers, offer) {
			if (candidates != NULL)
				candidates[count] = (struct candidate){ d, offer };
			count++;
		}
	}
	return count;
}

/* The offer selected so far for the node before the last. */
static const struct offer *
route_to_predecessor(const struct tracer *t, const struct offer *offer)
{
	const struct destination *before = destination_find(t, offer->hop[offer->len - 2].node);

	return before != NULL ? before->selected : NULL;
}

static bool
extends_tree(const struct tracer *t, const struct offer *offer)
{
	const struct offer *before = offer->len > 1 ? route_to_predecessor(t, offer) : offer;

	return before != NULL && offer_neighbor(before) == offer_neighbor(offer);
}

/* Neighbors may settle their ties so that no path of theirs extends this node's tree. */
static bool
ties_with_tree(const struct tracer *t, const struct offer *offer)
{
	const struct offer *before = offer->len > 1 ? route_to_predecessor(t, offer) : NULL;

	return before != NULL && before->cost + offer->hop[offer->len - 1].cost == offer->cost;
}

/*
 * Two neighbors that disagree on costs may each reach a node by the predecessor for which the other
 * is taken. Neither denies that the node is there, which is what the test of a path is for.
 */
static bool
is_undisputed(const struct tracer *t, const struct offer *offer)
{
	const struct offer *before = offer->len > 1 ? route_to_predecessor(t, offer) : NULL;
	const struct destination *d = destination_find(t, offer->hop[offer->len - 1].node);

	return before != NULL && offer_find(d, offer_neighbor(before)) != NULL;
}

static void
accept_candidates(const struct tracer *t, const struct candidate *candidate,
                  const struct candidate *end,
                  bool (*fits)(const struct tracer *, const struct offer *))
{
	for (; candidate < end; candidate++)
		if (candidate->destination->selected == NULL && fits(t, candidate->offer))
			candidate->destination->selected = candidate->offer;
}

/* Dijkstra's order: costs rise along a path, so a node is settled before those behind it. */
static void
build_tree(struct tracer *t, struct candidate *candidates, size_t count)
{
	qsort(candidates, count, sizeof(*candidates), cheapest_first);
	for (const struct candidate *first = candidates, *end = candidates;
	     first < candidates + count; first = end) {
		while (end < candidates + count && end->offer->cost == first->offer->cost)
			end++;
		accept_candidates(t, first, end, extends_tree);
		accept_candidates(t, first, end, ties_with_tree);
	}
	accept_candidates(t, candidates, candidates + count, is_undisputed);
}

static void
select_routes(struct tracer *t)
{
	struct best *e = (struct best *)t;
	struct candidate *candidates =
	    malloc((gather_candidates(t, NULL) + 1) * sizeof(*candidates));

	if (candidates == NULL) {
		core_refused(t->router);
		timer_hasten(&e->recompute_timer, tracer_now(t) + MSEC(100));
		return;
	}
	build_tree(t, candidates, gather_candidates(t, candidates));
	free(candidates);
	for (size_t i = 0; i < t->destinations.count; i++) {
		struct destination *d = t->destinations.slot[i].item;

		if (d->dirty || d->selected != d->route || d->installed != (d->route != NULL))
			tracer_install(t, d, &d->selected, d->selected != NULL, SPREAD_NONE, false);
		/* A neighbor that lost its route may think that ours still leads through it. */
		if (d->missed && d->route != NULL)
			update_due(t, 0);
		d->missed = false;
		d->computed_cost = d->route != NULL ? d->route->cost : COST_INFINITE;
	}
	while (destination_next_dirty(t) != NULL)
		continue;
}

static const struct tracing_rules rules = {
	.select_routes = select_routes,
	.table_driven = true,
	.offers_max = LINKS_MAX,
};

static bool
may_move(const struct destination *d)
{
	const struct offer *offer;

	if (d->route == NULL || d->missed || d->rerouted || d->route->cost != d->computed_cost)
		return true;
	LL_FOREACH (d->offers, offer)
		if (offer->cost < d->route->cost)
			return true;
	return false;
}

/* One change brings a table from each neighbor, so wait for them all, unless data is affected. */
static void
recompute_when_due(struct best *e)
{
	struct tracer *t = &e->tracer;
	bool moves = false;
	bool urgent = false;

	for (const struct destination *d = t->dirty; d != NULL; d = d->next_dirty) {
		moves = moves || may_move(d);
		urgent = urgent || (tracer_now(t) - d->used < IN_USE && may_move(d));
	}
	if (urgent)
		tracer_recompute(t);
	else if (moves)
		timer_hasten(&e->recompute_timer, tracer_now(t) + RECOMPUTE_DELAY);
	else
		while (destination_next_dirty(t) != NULL)
			continue;
}

static usec
period(const struct best *e)
{
	return e->tracer.tuning->value[TUNE_PERIOD];
}

static void
send_table(void *owner)
{
	struct best *e = owner;
	struct tracer *t = &e->tracer;
	struct destination *d;

	NODE_MAP_FOREACH (&t->destinations, d)
		if (d->offers == NULL && !d->dirty && !d->installed)
			destination_free(t, d);
	update_due(t, 0);
	timer_set(&e->period_timer,
	          tracer_now(t) + period(e) - core_random(t->router, (uint32_t)(period(e) / 10)));
}

/* A dead link that carries no data would stay in the tree, and keep out every longer way. */
static void
check_silent_neighbors(void *owner)
{
	struct best *e = owner;
	struct router *r = e->tracer.router;

	engine_probe_silent_neighbors(r, period(e) + period(e) / 10);
	timer_set(&e->silence_timer, core_now(r) + period(e) / 4);
}

static void *
create(struct router *r, const struct tuning *tuning)
{
	struct best *e = calloc(1, sizeof(*e));

	if (e == NULL)
		return NULL;
	tracer_init(&e->tracer, r, tuning, &rules);
	timer_init(&e->period_timer, core_timers(r), send_table, e);
	timer_init(&e->silence_timer, core_timers(r), check_silent_neighbors, e);
	timer_init(&e->recompute_timer, core_timers(r), tracer_recompute, e);
	timer_set(&e->period_timer, core_now(r) + SEC(1) / 2 + core_random(r, SEC(1) / 2));
	timer_set(&e->silence_timer, core_now(r) + period(e));
	return e;
}

static void
destroy(void *engine)
{
	struct best *e = engine;

	timer_stop(&e->period_timer);
	timer_stop(&e->silence_timer);
	timer_stop(&e->recompute_timer);
	tracer_release(&e->tracer);
	free(e);
}

static void
receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct tracing_message m;

	tracing_message_read(body, kind, &m);
	offer_learn_link(engine, from, tracer_now(engine));
	tracer_learn(engine, from, &m);
	recompute_when_due(engine);
}

static void
link_up(void *engine, node_id neighbor)
{
	offer_learn_link(engine, neighbor, tracer_now(engine));
	/* If the neighbor never saw the link go down, it sends its table only when asked. */
	update_ask(engine, neighbor, NEW_NEIGHBOR_DELAY);
	tracer_recompute(engine);
}

static void
data(void *engine, node_id destination, node_id from)
{
	tracer_data(engine, destination, from);
}

const struct engine_ops best_engine = {
	.info = { .name = "best", .tunables = { tunables, BEST_TUNABLES }, .proactive = true },
	.wire_id = 2,
	.create = create,
	.destroy = destroy,
	.check = tracer_check,
	.receive = receive,
	.link_up = link_up,
	.link_down = tracer_link_down,
	.link_cost = tracer_link_cost,
	.data = data,
	.path = tracer_path,
	.counter_names = tracing_counter_names,
	.counter_count = TRACING_SHARED_COUNTERS,
	.counter = tracer_counter,
};
