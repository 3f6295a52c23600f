/*
 * A node waits before it relays a query, for longer the more the link that brought it costs, so
 * that the cheap way round tends to get there first. The neighbor whose copy was cheapest is the
 * node's parent in that search.
 *
 * A reply is broadcast, for all in range to learn from, but names the parent as the one to pass it
 * on. Hearing the parent do so is its acknowledgement; failing that, it is sent again by unicast.
 */
#include "engine/tracing/query.h"

#include <stdlib.h>
#include <utlist.h>

#include "engine/tracing/choice.h"
#include "engine/tracing/update.h"

#define ANSWERS_MAX NEXT_HOPS_MAX
#define REPLY_TRIES_MAX 8

struct flood {
	struct flood *prev, *next;
	struct demand *engine;
	struct search_key key;
	usec began;

	node_id parent;
	struct query query; /* as this node would send it */
	unsigned copies, times_sent;
	struct timer turn; /* to answer or relay */
	bool answered_nearby;

	/* The replies that this node has sent, and the cost of the whole path in the best. */
	struct reply {
		node_id to;
		unsigned tries; /* zero once it is acknowledged */
	} reply[ANSWERS_MAX];
	size_t reply_count;
	uint32_t replied_cost;
	struct timer retry;
};

static void pass_on(struct flood *f);
static void take_turn(void *owner);
static void retry_replies(void *owner);

static struct flood *
flood_find(const struct demand *e, struct search_key key)
{
	struct flood *f;

	DL_FOREACH (e->floods, f)
		if (search_key_equal(f->key, key))
			return f;
	return NULL;
}

void
floods_expire(struct demand *e, usec before)
{
	struct flood *f, *next;

	DL_FOREACH_SAFE (e->floods, f, next) {
		if (f->began >= before)
			continue;
		timer_stop(&f->turn);
		timer_stop(&f->retry);
		DL_DELETE(e->floods, f);
		e->flood_count--;
		free(f);
	}
}

static struct flood *
flood_new(struct demand *e, struct search_key key)
{
	struct router *r = e->tracer.router;

	floods_expire(e, core_now(r) - FLOOD_MEMORY);

	struct flood *f = e->flood_count < FLOODS_MAX ? calloc(1, sizeof(*f)) : NULL;

	if (f == NULL) {
		core_refused(r);
		return NULL;
	}
	f->engine = e;
	f->key = key;
	f->began = core_now(r);
	timer_init(&f->turn, core_timers(r), take_turn, f);
	timer_init(&f->retry, core_timers(r), retry_replies, f);
	DL_PREPEND(e->floods, f);
	e->flood_count++;
	demand_sweep_later(e);
	return f;
}

static struct offer *
offer_for(struct demand *e, node_id node)
{
	struct destination *d = destination_find(&e->tracer, node);

	return d != NULL ? best_offer(e, d) : NULL;
}

static void
send_query(struct demand *e, struct search_key key, struct query query)
{
	struct tracing_message m = { .kind = TRACING_QUERY, .key = key, .query = query };
	const struct offer *back = offer_for(e, key.origin);
	struct trace trace = back != NULL ? offer_trace(back) : (struct trace){ 0 };

	if (back != NULL)
		destination_find(&e->tracer, key.origin)->promised = offer_neighbor(back);
	tracer_send(&e->tracer, &m, &trace, back != NULL, NODE_NONE);
	e->tracer.counter[TRACING_QUERIES_SENT]++;
	core_trace(e->tracer.router, "query", key.destination, "query from %s for %s, hops left %u",
	           node_text(key.origin).s, node_text(key.destination).s, query.hops_left);
}

bool
query_start(struct demand *e, node_id destination, struct query query)
{
	struct router *r = e->tracer.router;
	struct search_key key = { e->tracer.self, destination, e->query_id++ };

	if (!flood_may_start(r, &e->zero_hop_queries, query.hops_left, query.flags & QUERY_REPAIR))
		return false;

	struct flood *f = flood_new(e, key);

	if (f == NULL)
		return false;
	f->query = query;
	pass_on(f);
	return true;
}

/* Having offered a path, this node keeps it ready, and tells of it if it goes. */
static size_t
commit_to(struct demand *e, node_id node, struct trace *trace)
{
	struct destination *d = destination_find(&e->tracer, node);

	if (d == NULL)
		return 0;
	d->offered = tracer_now(&e->tracer);
	destination_touch(&e->tracer, d);
	tracer_settle(&e->tracer);
	if (d->route == NULL)
		return 0;
	d->told_cost = d->route->cost;
	d->told_hops = d->route->len;
	*trace = offer_trace(d->route);
	return 1;
}

static void
send_reply(struct flood *f, node_id relay, node_id only_to)
{
	struct demand *e = f->engine;
	struct tracing_message m = { .kind = TRACING_REPLY, .key = f->key, .relay = relay };
	struct trace traces[2];
	size_t count = commit_to(e, f->key.destination, &traces[0]);

	count += commit_to(e, f->key.origin, &traces[count]);
	tracer_send(&e->tracer, &m, traces, count, only_to);
	e->tracer.counter[TRACING_REPLIES_SENT]++;
	core_trace(e->tracer.router, "reply", f->key.destination,
	           "reply to %s about %s, by way of %s", node_text(f->key.origin).s,
	           node_text(f->key.destination).s,
	           relay != NODE_NONE ? node_text(relay).s : "nobody");
}

static void
await_relay(struct flood *f, node_id relay)
{
	struct router *r = f->engine->tracer.router;

	timer_hasten(&f->retry, core_now(r) + core_link(r, relay).timeout);
}

static void
retry_replies(void *owner)
{
	struct flood *f = owner;
	struct router *r = f->engine->tracer.router;

	for (size_t i = 0; i < f->reply_count; i++) {
		struct reply *reply = &f->reply[i];

		if (reply->tries == 0)
			continue;
		if (reply->tries++ >=
		    LESSER(core_link(r, reply->to).unicast_tries, REPLY_TRIES_MAX)) {
			reply->tries = 0;
			core_link_check(r, reply->to);
			continue;
		}
		send_reply(f, reply->to, reply->to);
		await_relay(f, reply->to);
	}
}

static void
reply_through(struct flood *f, node_id parent, uint32_t whole_cost)
{
	f->replied_cost = f->reply_count == 0 ? whole_cost : LESSER(f->replied_cost, whole_cost);
	f->reply[f->reply_count++] = (struct reply){ parent, 1 };
	timer_stop(&f->turn);
	send_reply(f, parent, NODE_NONE);
	await_relay(f, parent);
}

static bool
beats_last_reply(const struct flood *f, uint32_t whole_cost)
{
	return f->reply_count == 0 ||
	       (f->reply_count < ANSWERS_MAX &&
	        whole_cost + switch_margin(f->replied_cost) <= f->replied_cost);
}

/* What this node could answer with in the destination's stead, or NULL. */
static const struct offer *
known_path(struct flood *f)
{
	struct demand *e = f->engine;
	struct router *r = e->tracer.router;
	bool adjacent = core_link_cost(r, f->key.destination) != COST_INFINITE;
	struct destination *d = adjacent ? destination_get(&e->tracer, f->key.destination)
	                                 : destination_find(&e->tracer, f->key.destination);

	if (d == NULL || (f->query.flags & QUERY_REFRESH))
		return NULL;

	const struct offer *offer = best_offer(e, d);
	/* A flood is on its way to the destination anyway, so it settles for less. */
	usec trust = f->query.hops_left == 0 ? offer_trust(e) : OFFER_TRUST / 4;

	if (offer == NULL || trace_visits(offer_trace(offer), f->key.origin) ||
	    trace_visits(offer_trace(offer), f->parent))
		return NULL;
	return (offer == d->route && is_carrying(e, d)) || core_now(r) - offer->heard < trust
	           ? offer
	           : NULL;
}

static bool
should_relay(const struct flood *f)
{
	struct router *r = f->engine->tracer.router;
	bool adjacent = core_link_cost(r, f->key.destination) != COST_INFINITE;
	bool covered = flood_is_covered(r, f->copies);

	if (f->query.hops_left == 0)
		return false;
	/* Idle neighbors may never have met, so a search that has failed once is spared nothing. */
	if (!(f->query.flags & QUERY_REFRESH) && !adjacent && (covered || f->answered_nearby))
		return false;
	return core_may_flood(r, f->key.origin, f->query.flags & QUERY_REPAIR);
}

static void
pass_on(struct flood *f)
{
	struct router *r = f->engine->tracer.router;
	unsigned repeats = (f->query.flags & QUERY_REFRESH) ? flood_repeats(r, f->parent) : 0;

	send_query(f->engine, f->key, f->query);
	if (f->times_sent++ < repeats)
		timer_set(&f->turn, core_now(r) + flood_repeat_gap(r));
}

static void
take_turn(void *owner)
{
	struct flood *f = owner;

	if (f->times_sent > 0) {
		pass_on(f);
		return;
	}

	if (f->key.destination == f->engine->tracer.self) {
		if (beats_last_reply(f, f->query.travelled))
			reply_through(f, f->parent, f->query.travelled);
		return;
	}

	const struct offer *known = known_path(f);

	if (known != NULL && !f->answered_nearby)
		reply_through(f, f->parent, f->query.travelled + known->cost);
	else if (known == NULL && should_relay(f))
		pass_on(f);
}

/* The slower the channel, the longer it takes to hear that another has answered. */
static usec
answer_jitter(struct router *r, node_id parent)
{
	return core_random(r, (uint32_t)CLAMP(core_link(r, parent).timeout / 6, MSEC(2), MSEC(10)));
}

static void
schedule_turn(struct flood *f, uint32_t link_cost)
{
	struct router *r = f->engine->tracer.router;
	usec delay = (usec)link_cost * COST_DELAY;

	if (f->key.destination == f->engine->tracer.self) {
		delay = GREATER(0, delay - COST_UNIT * COST_DELAY);
	} else {
		const struct offer *known = known_path(f);

		if (known == NULL && f->query.hops_left == 0)
			return;
		/* Of those who know a way, the nearest speaks first and silences the rest. */
		if (known != NULL)
			delay += LESSER(known->cost, 8 * COST_UNIT) * COST_DELAY / 2 +
			         answer_jitter(r, f->parent);
		else
			delay += flood_jitter(r);
	}
	timer_hasten(&f->turn, core_now(r) + delay);
}

/* The multipath engines answer each copy that came by a way of its own. */
static bool
is_another_way(struct flood *f, node_id from, uint32_t travelled)
{
	const struct destination *origin = destination_find(&f->engine->tracer, f->key.origin);
	const struct offer *way = origin != NULL ? offer_find(origin, from) : NULL;

	if (way == NULL || f->reply_count == 0 || f->reply_count >= paths_wanted(f->engine) ||
	    travelled > alternate_limit(f->replied_cost))
		return false;
	for (size_t i = 0; i < f->reply_count; i++) {
		const struct offer *earlier = offer_find(origin, f->reply[i].to);

		if (earlier != NULL &&
		    (earlier == way || trace_shares_relay(offer_trace(way), offer_trace(earlier))))
			return false;
	}
	return true;
}

static struct flood *
first_copy(struct demand *e, const struct tracing_message *m)
{
	struct flood *f = flood_new(e, m->key);
	struct destination *d = destination_find(&e->tracer, m->key.destination);

	if (f == NULL)
		return NULL;
	distrust_old_offers(e, m->key.origin, false);
	/* The origin has no route. Its upstreams keep theirs until it gives up mending it. */
	if (d != NULL && m->query.bound == 0)
		offers_drop_through(&e->tracer, d, m->key.origin, m->query.hops_left == 1);
	tracer_settle(&e->tracer);
	return f;
}

void
query_receive(struct demand *e, node_id from, const struct tracing_message *m)
{
	struct router *r = e->tracer.router;
	uint32_t link_cost = core_link_cost(r, from);
	uint32_t travelled = LESSER(m->query.travelled + link_cost, UINT16_MAX);
	bool for_self = m->key.destination == e->tracer.self;
	struct flood *f = flood_find(e, m->key);

	if (m->key.origin == e->tracer.self || m->query.hops_left == 0 ||
	    (m->query.bound != 0 && travelled + (for_self ? 0 : 1) > m->query.bound))
		return;
	if (f == NULL)
		f = first_copy(e, m);
	if (f == NULL)
		return;
	if (f->copies++ == 0 || travelled < f->query.travelled) {
		bool undecided = f->copies == 1 || timer_running(&f->turn);

		f->parent = from;
		f->query = m->query;
		f->query.hops_left = (uint8_t)(LESSER(m->query.hops_left, core_hop_limit(r)) - 1);
		f->query.travelled = (uint16_t)travelled;
		if (undecided || for_self)
			schedule_turn(f, link_cost);
	}
	if (for_self && is_another_way(f, from, travelled))
		reply_through(f, from, travelled);
}

/* Anything that a neighbor says in reply shows that it has had ours. */
static void
note_acknowledgement(struct flood *f, node_id from)
{
	for (size_t i = 0; i < f->reply_count; i++)
		if (f->reply[i].to == from)
			f->reply[i].tries = 0;
}

void
reply_receive(struct demand *e, node_id from, const struct tracing_message *m)
{
	struct flood *f = flood_find(e, m->key);

	if (f == NULL)
		return;
	note_acknowledgement(f, from);
	if (m->relay != e->tracer.self) {
		f->answered_nearby |= e->spread == SPREAD_NONE;
		return;
	}
	if (f->reply_count == 0)
		distrust_old_offers(e, f->key.destination,
		                    (f->query.flags & QUERY_REFRESH) && f->query.bound == 0);

	const struct offer *offer = offer_for(e, f->key.destination);
	uint32_t whole_cost = offer != NULL ? f->query.travelled + offer->cost : 0;

	if (offer != NULL && f->parent != NODE_NONE && beats_last_reply(f, whole_cost))
		reply_through(f, f->parent, whole_cost);
	else
		send_reply(f, NODE_NONE, from);
}
