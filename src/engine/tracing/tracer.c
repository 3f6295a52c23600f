/*
 * Source tracing, as DST, BEST, MDST and LMDST share it (Raju's dissertation, chapters 3 to 5). An
 * engine is a struct tracer and the rules by which it selects routes.
 *
 * Nodes tell their neighbors whole paths, as a tree. A neighbor's path that does not pass through
 * this node is an offer. The table of destinations (table.c) has each neighbor's offer for each
 * destination, which is the paper's distance table, and marks the one that is the route. A change
 * of offers makes a destination dirty, until tracer_recompute() has selected again.
 *
 * The table of neighbors (update.c) has the order of each one's messages, and which of this node's
 * updates it has confirmed. Nothing is sent reliably: data from a neighbor whose view is out of
 * date is what prompts another update. An upstream is a neighbor that sends data here.
 */
#include <utlist.h>

#include "engine/tracing/tracer.h"

#define IN_FLIGHT MSEC(50) /* data that left before its sender had the news may still come */

const struct counter_name tracing_counter_names[TRACING_COUNTERS] = {
	[TRACING_UPDATES_SENT] = { "updates_sent", "Updates sent" },
	[TRACING_LOOPS_CAUGHT] = { "loops_caught",
	                           "Data samples from a node on the route's own path" },
	[TRACING_VIEWS_CORRECTED] = { "views_corrected",
	                              "Data samples from a neighbor with an old view of the path" },
	[TRACING_QUERIES_SENT] = { "queries_sent", "Queries started or relayed" },
	[TRACING_REPLIES_SENT] = { "replies_sent", "Replies started or relayed" },
};

bool
recent_has(const node_id *recent, size_t size, node_id node)
{
	for (size_t i = 0; i < size; i++)
		if (recent[i] == node)
			return true;
	return false;
}

void
recent_add(node_id *recent, size_t size, node_id node)
{
	if (recent_has(recent, size, node))
		return;
	memmove(recent + 1, recent, (size - 1) * sizeof(*recent));
	recent[0] = node;
}

void
tracer_init(struct tracer *t, struct router *r, const struct tuning *tuning,
            const struct tracing_rules *rules)
{
	*t = (struct tracer){ .router = r, .tuning = tuning, .rules = rules, .self = core_self(r) };
	timer_init(&t->update_timer, core_timers(r), update_send, t);
	for (size_t i = 0; i < COUNT_OF(t->breaks); i++)
		t->breaks[i].learned = LONG_AGO;
}

void
tracer_release(struct tracer *t)
{
	struct destination *d;

	timer_stop(&t->update_timer);
	while (t->neighbors.count > 0)
		tracer_forget_neighbor(t, t->neighbors.slot[0].node);
	NODE_MAP_FOREACH (&t->destinations, d)
		destination_free(t, d);
	node_map_clear(&t->neighbors);
	node_map_clear(&t->destinations);
}

void
tracer_recompute(void *tracer)
{
	struct tracer *t = tracer;

	if (t->dirty != NULL)
		t->rules->select_routes(t);
}

static void
mark_changed(struct tracer *t, struct destination *d)
{
	d->changed = t->seq + 1;
	d->changed_at = tracer_now(t);
	memset(d->agreed, 0, sizeof(d->agreed));
}

/* Only the node at a break delays the bad news, since only it can repair the route locally. */
static usec
repair_grace(const struct tracer *t, const struct destination *d)
{
	bool at_break =
	    d->route != NULL ? may_repair_nearby(t, d) : t->link_lost_at == d->changed_at;

	return at_break && t->rules->repair_grace != NULL ? t->rules->repair_grace(t) : 0;
}

/* A better route needs no update. A worse one does: an outdated good path is what makes loops. */
static bool
needs_update(const struct tracer *t, const struct destination *d)
{
	if (d->advertised_cost == COST_INFINITE)
		return t->rules->table_driven && d->route != NULL;
	if (!t->rules->table_driven && tracer_now(t) - d->used >= IN_USE)
		return false;
	return d->route == NULL || d->route->len > d->advertised_hops ||
	       d->route->cost > d->advertised_cost + GREATER(COST_UNIT, d->advertised_cost / 4);
}

void
tracer_install(struct tracer *t, struct destination *d, struct offer *const offers[], size_t count,
               enum spread spread, bool per_packet)
{
	struct offer *route = count > 0 ? offers[0] : NULL;
	struct offer *offer;

	if (d->rerouted || d->route != route)
		mark_changed(t, d);
	d->rerouted = false;
	d->route = route;
	LL_FOREACH (d->offers, offer)
		offer->taken = false;
	if (route != NULL) {
		struct engine_route next = { .count = count,
			                     .cost = route->cost,
			                     .hops = (unsigned)route->len,
			                     .spread = spread,
			                     .per_packet = per_packet };

		for (size_t i = 0; i < count; i++) {
			offers[i]->taken = true;
			next.next_hop[i] = offer_neighbor(offers[i]);
		}
		d->installed = core_route_set(t->router, d->node, &next);
	} else if (d->installed) {
		core_route_clear(t->router, d->node);
		d->installed = false;
	}
	if (needs_update(t, d))
		update_due(t, repair_grace(t, d));
}

enum verdict
tracer_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	const struct tracer *t = engine;
	struct tracing_message m;
	struct tree_walk walk;
	struct tree_path path;

	if (kind > (t->rules->table_driven ? TRACING_UPDATE : TRACING_REPLY))
		return VERDICT_UNKNOWN;
	if (!tracing_message_read(body, kind, &m))
		return VERDICT_MALFORMED;
	if (kind != TRACING_UPDATE &&
	    (!core_is_node(t->router, m.key.origin) ||
	     !core_is_node(t->router, m.key.destination) || m.key.origin == m.key.destination))
		return VERDICT_MALFORMED;
	tree_walk_begin(&walk, from, m.tree);
	while (tree_walk_next(&walk, &path))
		for (size_t i = 0; i < path.len; i++)
			if (!core_is_node(t->router, path.hop[i].node))
				return VERDICT_MALFORMED;
	return walk.in.failed ? VERDICT_MALFORMED : VERDICT_GOOD;
}

/*
 * Condition A: data from a node on the route is going round in a loop. Alternates don't count:
 * one that leads through an upstream is only ever given this node's own packets.
 *
 * Data is not signed, so it only prompts an update. If the loop is real, the upstream finds itself
 * on this node's path, and drops its own. This node drops the path only if no answer comes.
 */
static void
catch_loop(struct tracer *t, struct destination *d, node_id upstream)
{
	if (d->route == NULL || !path_visits(offer_path(d->route), upstream) ||
	    tracer_now(t) - d->route->heard < IN_FLIGHT)
		return;
	core_trace(t->router, "loop", d->node, "data for %s came from %s, which is on its path",
	           node_text(d->node).s, node_text(upstream).s);
	t->counter[TRACING_LOOPS_CAUGHT]++;
	if (!update_insist(t, upstream))
		offers_drop_through(t, d, upstream, false);
}

/*
 * Condition B: the upstream may believe in a path that this node no longer has. The paper drops
 * the packet and sends an update, which is no cure if the update is lost or tells nothing new. So
 * the packet goes on, and the upstream is asked until it has confirmed.
 */
static void
correct_view(struct tracer *t, struct destination *d, node_id upstream)
{
	if (d->route == NULL) {
		update_ask(t, upstream, repair_grace(t, d));
	} else if (!recent_has(d->agreed, COUNT_OF(d->agreed), upstream) &&
	           !update_confirmed_by(t, upstream, d->changed) &&
	           (t->rules->is_refreshed == NULL || !t->rules->is_refreshed(t, d))) {
		t->counter[TRACING_VIEWS_CORRECTED]++;
		update_ask(t, upstream, 0);
	}
}

struct destination *
tracer_data(struct tracer *t, node_id destination, node_id from)
{
	bool from_neighbor = from != NODE_NONE && from != t->self;
	struct destination *d = destination_find(t, destination);
	usec now = tracer_now(t);

	/* A sweep of absent addresses must not fill the table. */
	if (d == NULL && destination != t->self &&
	    (from_neighbor || is_neighbor(t->router, destination)))
		d = destination_get(t, destination);
	if (d == NULL)
		return NULL;

	usec *used_so = from == t->self ? &d->used_here : &d->used_in_transit;

	if (!t->rules->table_driven && now - GREATER(d->used, d->offered) >= IN_USE)
		mark_changed(t, d); /* updates leave idle routes out */
	if (t->rules->table_driven ? d->route != NULL && !d->installed
	                           : !d->installed || now - *used_so >= IN_USE)
		destination_mark_dirty(t, d);
	if (now - d->used_in_transit >= IN_USE)
		memset(d->upstream, 0, sizeof(d->upstream));
	if (from_neighbor)
		recent_add(d->upstream, COUNT_OF(d->upstream), from);
	d->used = *used_so = now;
	tracer_recompute(t);
	if (from_neighbor) {
		catch_loop(t, d, from);
		tracer_recompute(t);
		correct_view(t, d, from);
	}
	return d;
}

void
tracer_link_down(void *engine, node_id neighbor)
{
	struct tracer *t = engine;

	break_note(t, (struct link_ends){ t->self, neighbor }, true);
	t->link_lost_at = tracer_now(t);
	tracer_forget_neighbor(t, neighbor);
	tracer_link_cost(t, neighbor);
}

void
tracer_link_cost(void *engine, node_id neighbor)
{
	table_link_changed(engine, neighbor);
	tracer_recompute(engine);
}

void
tracer_path(const void *engine, node_id destination, node_id next_hop, struct path *path)
{
	const struct destination *d = destination_find(engine, destination);
	const struct offer *offer = d != NULL ? offer_find(d, next_hop) : NULL;

	path->len = offer != NULL ? offer->len : 0;
	for (size_t i = 0; i < path->len; i++)
		path->node[i] = offer->hop[i].node;
}

uint64_t
tracer_counter(const void *engine, size_t index)
{
	const struct tracer *t = engine;

	return t->counter[index];
}
