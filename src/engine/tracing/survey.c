/*
 * Floods for many routes at once, so that floods follow nodes and not pairs.
 *
 * A source that wants many destinations floods one survey, which every node answers. Each waits
 * for its children in the flood's tree, and sends its parent one reply with the paths to them all.
 *
 * A destination that many sources send to floods one advert, which nobody answers. Every node then
 * keeps a route to it, and keeps that up by updates (see is_kept_up()). The destination repeats
 * the advert for as long as their data comes.
 */
#include <stdlib.h>

#include "engine/tracing/dst.h"

#define CHILDREN_WAIT MSEC(400) /* for those that have not replied; they may still do so later */
#define LATE_REPLIES_WAIT MSEC(20)
#define SURVEY_TIME MSEC(500) /* for which other searches leave the flooding to a survey */
#define FIRST_HOP_TRIES 4
#define POPULAR_MAX 3 /* where more are popular, most nodes keep up all their routes anyway */

/* A survey costs about as much as three floods. */
static const struct rate single_floods = { SEC(2), 2 };
static const struct rate survey_rate = { SEC(2), 3 };

static bool
flood_all(struct dst *e, node_id destination, enum query_flag kind)
{
	return query_start(
	    e, destination,
	    (struct query){ .flags = QUERY_REFRESH | kind,
	                    .hops_left = (uint8_t)core_hop_limit(e->tracer.router) });
}

bool
survey_start(struct dst *e, node_id destination)
{
	usec now = tracer_now(&e->tracer);

	if (!is_hybrid(e) || !bucket_take(&e->surveys, survey_rate, now) ||
	    !flood_all(e, destination, QUERY_SURVEY))
		return false;
	e->surveyed = e->survey_heard = now;
	e->survey_ends = now + SURVEY_TIME;
	return true;
}

usec
survey_wait(struct dst *e, node_id destination, bool floods)
{
	usec now = tracer_now(&e->tracer);

	if (now >= e->survey_ends && floods && !bucket_take(&e->floods, single_floods, now))
		survey_start(e, destination);
	return GREATER(e->survey_ends - now, 0);
}

/* The routes to the nodes below this one in the survey's tree. */
static size_t
gather_paths(struct query_state *q, struct tree_path *paths)
{
	struct tracer *t = &q->engine->tracer;
	struct destination *d;
	size_t count = 0;

	NODE_MAP_FOREACH (&t->destinations, d)
		if (d->surveyed >= q->request.began &&
		    advertise_route(q->engine, d->node, &paths[count]) &&
		    !path_visits(paths[count], q->parent) &&
		    !path_visits(paths[count], q->key.origin))
			count++;
	return count;
}

void
survey_reply(struct query_state *q)
{
	struct tracer *t = &q->engine->tracer;
	struct tracing_message m = { .kind = TRACING_REPLY, .key = q->key, .relay = q->parent };
	struct tree_path *paths = malloc((t->destinations.count + 1) * sizeof(*paths));

	if (paths == NULL) {
		core_refused(t->router);
		return;
	}
	tracer_send(t, &m, paths, gather_paths(q, paths), q->parent);
	t->counter[TRACING_REPLIES_SENT]++;
	free(paths);
}

static void
reply_when_ready(struct query_state *q)
{
	usec ready = q->children > 0 ? q->relayed + CHILDREN_WAIT : q->relayed;
	usec now = tracer_now(&q->engine->tracer);

	if (q->relayed == 0)
		return;
	if (q->answers > 0)
		timer_hasten(&q->request.answer_timer, now + LATE_REPLIES_WAIT);
	else
		timer_set(&q->request.answer_timer, GREATER(ready, now));
}

void
survey_answer(void *entry)
{
	struct query_state *q = entry;

	if (q->parent == NODE_NONE) {
		/* No neighbor has passed it on, and many searches would have to start again. */
		if (q->request.copies == 0 && q->request.times_sent < FIRST_HOP_TRIES)
			timer_set(&q->request.act_timer, tracer_now(&q->engine->tracer));
		return;
	}
	q->answers++;
	survey_reply(q);
	request_await_ack(&q->request, q->parent);
}

void
survey_sent(struct query_state *q)
{
	struct router *r = q->engine->tracer.router;
	/* By then every neighbor over a fair link has relayed it too, and shown whose child it is.
	 */
	usec echo = MSEC(CLAMP(core_neighbor_count(r), 2, 32)) + POOR_LINK_COST * COST_DELAY +
	            GREATER(RELAY_GAP, core_link(r, q->parent).timeout);

	if (q->parent == NODE_NONE) {
		timer_set(&q->request.answer_timer, core_now(r) + 2 * echo);
	} else if (q->relayed == 0) {
		q->relayed = core_now(r) + echo;
		reply_when_ready(q);
	}
}

void
survey_copy_heard(struct query_state *q, node_id from, const struct tracing_message *m)
{
	struct tree_walk walk;
	struct tree_path back;

	tree_walk_begin(&walk, from, m->tree);
	if (tree_walk_next(&walk, &back) && back.hop[0].node == q->engine->tracer.self &&
	    q->children < COUNT_OF(q->child) && !recent_has(q->child, q->children, from)) {
		q->child[q->children++] = from;
		if (q->answers == 0)
			reply_when_ready(q);
	}
}

static void
note_surveyed(struct tracer *t, node_id node)
{
	struct destination *d = destination_find(t, node);

	if (d != NULL)
		d->surveyed = tracer_now(t);
}

void
survey_reply_receive(struct query_state *q, node_id from, const struct tracing_message *m)
{
	struct tracer *t = &q->engine->tracer;
	struct tracing_message ack = { .kind = TRACING_REPLY, .key = q->key };
	struct tree_walk walk;
	struct tree_path path;

	if (m->relay != t->self) {
		request_acked(&q->request, from);
		return;
	}
	offer_learn_link(t, from, tracer_now(t));
	note_surveyed(t, from);
	tree_walk_begin(&walk, from, m->tree);
	while (tree_walk_next(&walk, &path))
		note_surveyed(t, path.hop[path.len - 1].node);
	tracer_send(t, &ack, NULL, 0, from);
	for (size_t i = 0; i < q->children; i++)
		if (q->child[i] == from)
			q->child[i] = q->child[--q->children];
	reply_when_ready(q);
}

/* If too many have begun to advertise at once, the lowest ids go on. */
static size_t
count_rivals(const struct dst *e, bool popular)
{
	const struct destination *d;
	size_t count = 0;

	NODE_MAP_FOREACH (&e->tracer.destinations, d)
		count += is_popular(e, d) && (!popular || d->node < e->tracer.self);
	return count;
}

/* Samples may show few of the sources that send in step, so it takes fewer to stay popular. */
void
advert_note_source(void *engine, node_id source)
{
	struct dst *e = engine;
	usec now = tracer_now(&e->tracer);
	usec period = LESSER(core_route_lifetime(e->tracer.router), ADVERT_LIFETIME) * 3 / 4;
	bool popular = now - e->advertised < ADVERT_LIFETIME;

	if (!is_hybrid(e) || now - e->advertised < GREATER(period, DATA_RECENT))
		return;
	if (!popular && now - e->surveyed < IN_USE)
		return; /* these may only be the answers to a poll, whose survey has shown them the
		           way */
	if (now - e->sources_since >= IN_USE) {
		memset(e->sources, 0, sizeof(e->sources));
		e->sources_since = now;
	}
	recent_add(e->sources, COUNT_OF(e->sources), source);
	if (e->sources[popular ? 1 : COUNT_OF(e->sources) - 1] == NODE_NONE)
		return;
	e->sources_since = LONG_AGO;
	if (count_rivals(e, popular) < POPULAR_MAX && flood_all(e, source, QUERY_ADVERT))
		e->advertised = now;
}

void
advert_heard(struct dst *e, node_id origin)
{
	struct destination *d = destination_find(&e->tracer, origin);

	if (d == NULL)
		return;
	d->offered = d->advert_heard = tracer_now(&e->tracer);
	destination_mark_dirty(&e->tracer, d);
}
