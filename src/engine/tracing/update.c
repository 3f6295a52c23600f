/* Sending and receiving trees, and which neighbor is known to have heard which update. */
#include <stdlib.h>

#include "engine/tracing/tracer.h"

#define UPDATE_BURST 6 /* a second break must not wait behind the first */
#define UPDATE_JITTER MSEC(2)
#define ASK_PAUSE MSEC(400)
#define INSIST_TRIES 4 /* fewer than a burst, so that the rate limit prolongs no loop */
#define BREAK_LIFETIME MSEC(500)
#define UNSTABLE_TIME SEC(10)
#define REORDER_TIME SEC(2)
#define REORDER_WINDOW 64            /* messages */
#define IDLE_ADVERTISED (3 * IN_USE) /* how long an idle route stays in updates */

struct neighbor_state {
	uint16_t seq; /* of its latest message */
	usec heard;   /* that message */
	/* Its latest message and update, by a count that does not wrap. */
	uint64_t latest, latest_update;
	uint64_t seen; /* bit n: latest - n */

	uint64_t confirmed;      /* the latest message of this node's that it has confirmed */
	unsigned unanswered;     /* asks since its last message */
	usec first_asked, asked; /* the first and the last of those */
	bool to_ask, to_ack;
	uint16_t ack_seq;
};

static struct neighbor_state *
neighbor_get(struct tracer *t, node_id neighbor)
{
	struct neighbor_state *state = node_map_get(&t->neighbors, neighbor);

	if (state != NULL || !is_neighbor(t->router, neighbor))
		return state;
	state = engine_entry_new(t->router, &t->neighbors, neighbor, sizeof(*state));
	if (state != NULL)
		state->heard = state->asked = LONG_AGO;
	return state;
}

void
tracer_forget_neighbor(struct tracer *t, node_id neighbor)
{
	free(node_map_get(&t->neighbors, neighbor));
	node_map_remove(&t->neighbors, neighbor);
}

bool
update_confirmed_by(const struct tracer *t, node_id neighbor, uint64_t seq)
{
	const struct neighbor_state *state = node_map_get(&t->neighbors, neighbor);

	return state != NULL && state->confirmed >= seq;
}

/* Where a message stands among the neighbor's. NO_MESSAGE if it has come before, or may have. */
static uint64_t
place_in_order(struct neighbor_state *state, uint16_t seq, usec now)
{
	int ahead =
	    now - state->heard < REORDER_TIME ? (int16_t)(seq - state->seq) : REORDER_WINDOW;

	if (ahead > 0) {
		state->seq = seq;
		state->heard = now;
		state->latest += (unsigned)ahead;
		state->seen = (ahead < REORDER_WINDOW ? state->seen << ahead : 0) | 1;
		return state->latest;
	}
	if (-ahead >= REORDER_WINDOW || (state->seen >> -ahead & 1))
		return NO_MESSAGE;
	state->seen |= (uint64_t)1 << -ahead;
	return state->latest - (unsigned)-ahead;
}

static void
take_confirmations(struct tracer *t, struct neighbor_state *state, const struct tracing_message *m)
{
	for (size_t i = 0; i < m->ask_count; i++) {
		if (m->ask[i] == t->self) {
			state->to_ack = true;
			state->ack_seq = m->seq;
			update_due(t, 0);
		}
	}
	for (size_t i = 0; i < m->ack_count; i++) {
		uint16_t age = (uint16_t)(t->seq - m->ack[i].seq);

		if (m->ack[i].node == t->self && age < t->seq)
			state->confirmed = GREATER(state->confirmed, t->seq - age);
	}
}

/* A unicast can overtake a multicast, so a late message counts, but for what later ones said. */
bool
tracer_learn(struct tracer *t, node_id from, const struct tracing_message *m)
{
	struct neighbor_state *state = neighbor_get(t, from);
	uint64_t message =
	    state != NULL ? place_in_order(state, m->seq, tracer_now(t)) : NO_MESSAGE;

	if (message == NO_MESSAGE)
		return false;
	state->unanswered = 0;
	if (m->kind == TRACING_UPDATE) {
		take_confirmations(t, state, m);
		state->latest_update = GREATER(state->latest_update, message);
	}
	for (size_t i = 0; i < m->broken_count; i++)
		break_note(t, m->broken[i], false);
	if (message >= state->latest_update)
		table_learn(t, from, m->tree, message, m->kind == TRACING_UPDATE);
	return true;
}

static struct rate
update_rate(const struct tracer *t)
{
	return (struct rate){ t->tuning->value[TUNE_UPDATE_INTERVAL], UPDATE_BURST };
}

void
update_due(struct tracer *t, usec delay)
{
	usec soonest = tracer_now(t) + delay;

	if (t->update_timer.due > soonest + UPDATE_JITTER)
		timer_hasten(&t->update_timer,
		             GREATER(soonest, bucket_ready(&t->updates, update_rate(t))) +
		                 core_random(t->router, UPDATE_JITTER));
}

void
update_ask(struct tracer *t, node_id neighbor, usec delay)
{
	struct neighbor_state *state = neighbor_get(t, neighbor);

	if (state == NULL || state->to_ask || tracer_now(t) - state->asked < ASK_PAUSE)
		return;
	state->to_ask = true;
	update_due(t, delay);
}

bool
update_insist(struct tracer *t, node_id neighbor)
{
	struct neighbor_state *state = neighbor_get(t, neighbor);
	usec timeout = core_link(t->router, neighbor).timeout;

	if (state == NULL || tracer_now(t) - state->asked < timeout)
		return true;
	state->to_ask = true;
	update_due(t, 0);
	/* The neighbor's rate limit may hold its answer back. */
	return state->unanswered < INSIST_TRIES ||
	       tracer_now(t) - state->first_asked < update_rate(t).period + timeout;
}

void
break_note(struct tracer *t, struct link_ends link, bool own)
{
	struct broken_link *oldest = &t->breaks[0];

	if (t->rules->table_driven)
		return;
	for (size_t i = 0; i < COUNT_OF(t->breaks); i++) {
		struct broken_link *broken = &t->breaks[i];

		if (broken->link.near == link.near && broken->link.far == link.far &&
		    tracer_now(t) - broken->learned < 4 * BREAK_LIFETIME)
			return;
		if (broken->learned < oldest->learned)
			oldest = broken;
	}
	if (tracer_now(t) - oldest->learned < 2 * UNSTABLE_TIME)
		t->unstable_until = tracer_now(t) + UNSTABLE_TIME;
	*oldest = (struct broken_link){ link, tracer_now(t), own || table_forget_link(t, link) };
}

void
tracer_send(struct tracer *t, struct tracing_message *m, struct tree_path *paths, size_t count,
            node_id only_to)
{
	uint8_t bytes[ENGINE_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	m->seq = (uint16_t)++t->seq;
	m->broken_count = 0;
	for (size_t i = 0; i < COUNT_OF(t->breaks) && m->broken_count < BREAKS_MAX; i++)
		if (t->breaks[i].affects_routes &&
		    tracer_now(t) - t->breaks[i].learned < BREAK_LIFETIME)
			m->broken[m->broken_count++] = t->breaks[i].link;
	tracing_message_write(&out, m);
	tree_write(&out, t->self, paths, count);
	engine_send(t->router, only_to, m->kind, &out);
}

/* Adds the asks and acks that are due. True if there are more than fit. */
static bool
gather_confirmations(struct tracer *t, struct tracing_message *m)
{
	bool more = false;

	for (size_t i = 0; i < t->neighbors.count; i++) {
		struct neighbor_state *state = t->neighbors.slot[i].item;

		if (state->to_ask && m->ask_count < ASKS_MAX) {
			m->ask[m->ask_count++] = t->neighbors.slot[i].node;
			state->to_ask = false;
			state->asked = tracer_now(t);
			if (state->unanswered++ == 0)
				state->first_asked = state->asked;
		}
		if (state->to_ack && m->ack_count < ASKS_MAX) {
			m->ack[m->ack_count].node = t->neighbors.slot[i].node;
			m->ack[m->ack_count++].seq = state->ack_seq;
			state->to_ack = false;
		}
		more |= state->to_ask || state->to_ack;
	}
	return more;
}

static size_t
gather_routes(struct tracer *t, struct tree_path *paths)
{
	size_t count = 0;

	for (size_t i = 0; i < t->destinations.count; i++) {
		struct destination *d = t->destinations.slot[i].item;
		bool recent = tracer_now(t) - GREATER(d->used, d->offered) < IDLE_ADVERTISED;

		d->advertised_cost = COST_INFINITE;
		if (d->route == NULL || !(recent || t->rules->table_driven))
			continue;
		paths[count++] = offer_path(d->route);
		d->advertised_cost = d->route->cost;
		d->advertised_hops = d->route->len;
	}
	return count;
}

void
update_send(void *owner)
{
	struct tracer *t = owner;
	struct tracing_message m = { .kind = TRACING_UPDATE };
	struct tree_path *paths;
	size_t count;
	bool more;

	tracer_recompute(t);
	timer_stop(&t->update_timer); /* this update covers any that has just become due */
	paths = malloc((t->destinations.count + 1) * sizeof(*paths));
	if (paths == NULL) {
		core_refused(t->router);
		update_due(t, SEC(1));
		return;
	}
	more = gather_confirmations(t, &m);
	count = gather_routes(t, paths);
	tracer_send(t, &m, paths, count, NODE_NONE);
	free(paths);
	core_trace(t->router, "update", NODE_NONE, "update with %zu routes", count);
	t->counter[TRACING_UPDATES_SENT]++;
	t->update_sent = tracer_now(t);
	bucket_take(&t->updates, update_rate(t), tracer_now(t));
	if (more)
		update_due(t, 0);
}
