/*
 * A node waits before it relays a query, for longer the more the link that brought it costs, so
 * that the cheap way round tends to get there first. The neighbor whose copy was cheapest is the
 * node's parent in that search.
 *
 * A reply is broadcast, for all in range to learn from, but names the parent as the one to pass it
 * on. Hearing the parent do so is its acknowledgement; failing that, it is sent again by unicast.
 */
#include "engine/tracing/dst.h"

#define SURELY_THERE MSEC(500) /* a neighbor that was heard so lately */

/* Its destination is only for nodes of the first release, which take it for a plain query. */
static bool
is_for_all(struct query query)
{
	return (query.flags & (QUERY_SURVEY | QUERY_ADVERT)) != 0;
}

static struct offer *
offer_for(struct dst *e, node_id node)
{
	struct destination *d = destination_find(&e->tracer, node);

	return d != NULL ? best_offer(e, d) : NULL;
}

/* A survey's copy shows by its path whose child the sender is. */
static const struct offer *
way_back(struct query_state *q)
{
	const struct destination *origin = destination_find(&q->engine->tracer, q->key.origin);

	if (origin != NULL && (q->query.flags & QUERY_SURVEY))
		return offer_find(origin, q->parent);
	return offer_for(q->engine, q->key.origin);
}

static void
send_query(struct query_state *q)
{
	struct dst *e = q->engine;
	struct tracing_message m = { .kind = TRACING_QUERY, .key = q->key, .query = q->query };
	const struct offer *back = way_back(q);
	struct tree_path path = back != NULL ? offer_path(back) : (struct tree_path){ 0 };

	if (back != NULL)
		destination_find(&e->tracer, m.key.origin)->promised = offer_neighbor(back);
	tracer_send(&e->tracer, &m, &path, back != NULL, NODE_NONE);
	e->tracer.counter[TRACING_QUERIES_SENT]++;
	core_trace(e->tracer.router, "query", m.key.destination,
	           "query from %s for %s, hops left %u", node_text(m.key.origin).s,
	           node_text(m.key.destination).s, m.query.hops_left);
	request_sent(&q->request, q->parent, m.query.flags & QUERY_REFRESH);
	if (m.query.flags & QUERY_SURVEY) {
		/* Updates withdraw what is no route, and nodes could then fall back on each other.
		 */
		advertise_route(e, m.key.origin, &path);
		survey_sent(q);
	}
}

bool
query_start(struct dst *e, node_id destination, struct query query)
{
	struct query_state *q =
	    request_originate(&e->queries, query.hops_left, query.flags & QUERY_REPAIR);

	if (q == NULL)
		return false;
	q->engine = e;
	q->key = (struct request_key){ e->tracer.self, destination, q->request.id };
	q->query = query;
	send_query(q);
	return true;
}

bool
advertise_route(struct dst *e, node_id node, struct tree_path *path)
{
	struct destination *d = destination_find(&e->tracer, node);

	if (d == NULL)
		return false;
	d->offered = tracer_now(&e->tracer);
	destination_mark_dirty(&e->tracer, d);
	tracer_recompute(&e->tracer);
	if (d->route == NULL)
		return false;
	d->advertised_cost = d->route->cost;
	d->advertised_hops = d->route->len;
	*path = offer_path(d->route);
	return true;
}

static void
send_reply(struct query_state *q, node_id relay, node_id only_to)
{
	struct dst *e = q->engine;
	struct tracing_message m = { .kind = TRACING_REPLY, .key = q->key, .relay = relay };
	struct tree_path paths[2];
	size_t count = advertise_route(e, q->key.destination, &paths[0]);

	count += advertise_route(e, q->key.origin, &paths[count]);
	tracer_send(&e->tracer, &m, paths, count, only_to);
	e->tracer.counter[TRACING_REPLIES_SENT]++;
	core_trace(e->tracer.router, "reply", q->key.destination,
	           "reply to %s about %s, by way of %s", node_text(q->key.origin).s,
	           node_text(q->key.destination).s,
	           relay != NODE_NONE ? node_text(relay).s : "nobody");
}

static bool
resend_reply(void *entry, node_id neighbor)
{
	struct query_state *q = entry;

	if (q->query.flags & QUERY_SURVEY)
		survey_reply(q);
	else
		send_reply(q, neighbor, neighbor);
	return true;
}

static void
reply_through(struct query_state *q, node_id parent, uint32_t whole_cost)
{
	q->replied_cost = q->answers == 0 ? whole_cost : LESSER(q->replied_cost, whole_cost);
	q->answers++;
	timer_stop(&q->request.act_timer);
	send_reply(q, parent, NODE_NONE);
	request_await_ack(&q->request, parent);
}

static bool
beats_last_reply(const struct query_state *q, uint32_t whole_cost)
{
	return q->answers == 0 || (q->answers < ANSWERS_MAX &&
	                           whole_cost + switch_margin(q->replied_cost) <= q->replied_cost);
}

/* What this node could answer with in the destination's stead, or NULL. */
static const struct offer *
known_path(struct query_state *q)
{
	struct dst *e = q->engine;
	struct router *r = e->tracer.router;
	struct destination *d = is_neighbor(r, q->key.destination)
	                            ? destination_get(&e->tracer, q->key.destination)
	                            : destination_find(&e->tracer, q->key.destination);

	if (d == NULL || (q->query.flags & QUERY_REFRESH))
		return NULL;

	const struct offer *offer = best_offer(e, d);
	/* A flood will reach the destination anyway, so only a very fresh offer answers it. */
	usec lifetime = q->query.hops_left == 0 ? offer_lifetime(e) : OFFER_LIFETIME / 4;

	if (offer == NULL || path_visits(offer_path(offer), q->key.origin) ||
	    path_visits(offer_path(offer), q->parent))
		return NULL;
	return (offer == d->route && carries_data(e, d)) || core_now(r) - offer->heard < lifetime
	           ? offer
	           : NULL;
}

static bool
should_relay(const struct query_state *q)
{
	/* Idle neighbors may never have met, so every node relays a search that has failed once. */
	bool optional = !(q->query.flags & QUERY_REFRESH) &&
	                !is_neighbor(q->engine->tracer.router, q->key.destination);

	return q->query.hops_left > 0 && !(optional && q->answered_nearby) &&
	       request_may_relay(&q->request, optional, q->query.flags & QUERY_REPAIR);
}

/*
 * The answer to a repair draws a burst of held packets, of which samples could salvage only the
 * first. So a next hop that may have left must first answer a probe.
 */
static bool
is_doubtful(const struct query_state *q, const struct offer *known)
{
	const struct router *r = q->engine->tracer.router;

	return (q->query.flags & QUERY_REPAIR) && !q->answered_nearby &&
	       core_now(r) - core_link_heard(r, offer_neighbor(known)) >= SURELY_THERE;
}

static void
answer_or_relay(struct query_state *q)
{
	struct router *r = q->engine->tracer.router;
	const struct offer *known = known_path(q);

	if (known != NULL && !is_doubtful(q, known)) {
		if (!q->answered_nearby)
			reply_through(q, q->parent, q->query.travelled + known->cost);
	} else if (known != NULL && !q->probed) {
		struct link_info link = core_link(r, offer_neighbor(known));

		q->probed = true;
		core_link_check(r, offer_neighbor(known));
		timer_set(&q->request.act_timer,
		          core_now(r) + LESSER(2 * link.rtt + MSEC(2), link.timeout));
	} else if (should_relay(q)) {
		send_query(q);
	}
}

static void
act(void *entry)
{
	struct query_state *q = entry;

	if (q->request.times_sent > 0) {
		send_query(q);
	} else if (is_for_all(q->query)) {
		if (should_relay(q))
			send_query(q);
		else if (q->query.flags & QUERY_SURVEY)
			survey_sent(q); /* it is a leaf */
	} else if (q->key.destination == q->engine->tracer.self) {
		if (beats_last_reply(q, q->query.travelled))
			reply_through(q, q->parent, q->query.travelled);
	} else {
		answer_or_relay(q);
	}
}

const struct request_hooks query_hooks = { sizeof(struct query_state), act, resend_reply,
	                                   survey_answer };

/* The slower the channel, the longer it takes to hear that another has answered. */
static usec
answer_jitter(struct router *r, node_id parent)
{
	return core_random(r, (uint32_t)CLAMP(core_link(r, parent).timeout / 6, MSEC(2), MSEC(10)));
}

static void
schedule(struct query_state *q, uint32_t link_cost)
{
	struct router *r = q->engine->tracer.router;
	usec due = core_now(r) + link_cost * COST_DELAY;
	const struct offer *known;

	if (is_for_all(q->query)) {
		request_defer(&q->request, link_cost);
	} else if (q->key.destination == core_self(r)) {
		timer_hasten(&q->request.act_timer,
		             GREATER(core_now(r), due - COST_UNIT * COST_DELAY));
	} else if ((known = known_path(q)) != NULL) {
		/* Of the nodes that know a path, the nearest answers first, for them all. */
		due += LESSER(known->cost, 8 * COST_UNIT) * COST_DELAY / 2;
		timer_hasten(&q->request.act_timer, due + answer_jitter(r, q->parent));
	} else if (q->query.hops_left > 0) {
		request_defer(&q->request, link_cost);
	}
}

/* The multipath engines answer each copy that came by a way of its own. */
static bool
is_another_way(struct query_state *q, node_id from, uint32_t travelled)
{
	const struct destination *origin = destination_find(&q->engine->tracer, q->key.origin);
	const struct offer *way = origin != NULL ? offer_find(origin, from) : NULL;

	if (way == NULL || q->answers == 0 || q->answers >= paths_wanted(q->engine) ||
	    travelled > alternate_limit(q->replied_cost))
		return false;
	for (size_t i = 0; i < q->request.reply_count; i++) {
		const struct offer *earlier = offer_find(origin, q->request.reply[i].to);

		if (earlier != NULL &&
		    (earlier == way || path_shares_relay(offer_path(way), offer_path(earlier))))
			return false;
	}
	return true;
}

static void
drop_old_route(struct dst *e, node_id node)
{
	struct destination *d = destination_find(&e->tracer, node);

	if (d != NULL && d->route != NULL && d->route->heard < tracer_now(&e->tracer))
		offer_drop(&e->tracer, d, d->route);
}

static struct query_state *
first_copy(struct dst *e, const struct tracing_message *m)
{
	struct query_state *q = request_add(&e->queries, m->key.origin, m->key.id);
	struct destination *d = destination_find(&e->tracer, m->key.destination);

	if (q == NULL)
		return NULL;
	q->engine = e;
	q->key = m->key;
	expire_old_offers(e, m->key.origin, false);
	/* A link of the origin's route here is failing, and the route back may well cross it too.
	 */
	if (m->key.destination == e->tracer.self && (m->query.flags & QUERY_REPAIR) &&
	    m->query.bound != 0)
		drop_old_route(e, m->key.origin);
	if (m->query.flags & QUERY_SURVEY) {
		e->survey_heard = tracer_now(&e->tracer);
	} else if (m->query.flags & QUERY_ADVERT) {
		advert_heard(e, m->key.origin);
	} else if (d != NULL && m->query.bound == 0) {
		/* The origin has no route. Those through it stay while it only asks neighbors. */
		offers_drop_through(&e->tracer, d, m->key.origin, m->query.hops_left == 1);
		if (m->query.hops_left > REPAIR_RADIUS)
			d->sought = tracer_now(&e->tracer);
	}
	tracer_recompute(&e->tracer);
	return q;
}

void
query_receive(struct dst *e, node_id from, const struct tracing_message *m)
{
	struct router *r = e->tracer.router;
	uint32_t link_cost = core_link_cost(r, from);
	uint32_t travelled = LESSER(m->query.travelled + link_cost, UINT16_MAX);
	bool for_self = m->key.destination == e->tracer.self && !is_for_all(m->query);
	struct query_state *q = request_find(&e->queries, m->key.origin, m->key.id);

	if (m->key.origin == e->tracer.self && q != NULL)
		q->request.copies++;
	if (m->key.origin == e->tracer.self || m->query.hops_left == 0 ||
	    (m->query.bound != 0 && travelled + (for_self ? 0 : 1) > m->query.bound))
		return;
	if (q == NULL)
		q = first_copy(e, m);
	if (q == NULL || q->key.destination != m->key.destination)
		return;
	if (m->query.flags & QUERY_SURVEY)
		survey_copy_heard(q, from, m);
	/* A survey's parent has been told that it is, and waits for the reply. */
	if (q->request.copies++ == 0 || (travelled < q->query.travelled && q->relayed == 0)) {
		bool undecided = q->request.copies == 1 || timer_running(&q->request.act_timer);

		q->parent = from;
		q->query = m->query;
		q->query.hops_left = (uint8_t)(LESSER(m->query.hops_left, core_hop_limit(r)) - 1);
		q->query.travelled = (uint16_t)travelled;
		if (undecided || for_self)
			schedule(q, link_cost);
	}
	if (for_self && is_another_way(q, from, travelled))
		reply_through(q, from, travelled);
}

void
reply_receive(struct dst *e, node_id from, const struct tracing_message *m)
{
	struct query_state *q = request_find(&e->queries, m->key.origin, m->key.id);

	if (q == NULL || q->key.destination != m->key.destination)
		return;
	if (q->query.flags & QUERY_SURVEY) {
		survey_reply_receive(q, from, m);
		return;
	}
	request_acked(&q->request, from); /* any reply of a neighbor's shows that it has had ours */
	if (m->relay != e->tracer.self) {
		q->answered_nearby |= e->spread == SPREAD_NONE;
		return;
	}
	if (q->answers == 0)
		expire_old_offers(e, q->key.destination,
		                  (q->query.flags & QUERY_REFRESH) && q->query.bound == 0);

	const struct offer *offer = offer_for(e, q->key.destination);
	uint32_t whole_cost = offer != NULL ? q->query.travelled + offer->cost : 0;

	if (offer != NULL && q->parent != NODE_NONE && beats_last_reply(q, whole_cost))
		reply_through(q, q->parent, whole_cost);
	else
		send_reply(q, NODE_NONE, from);
}
