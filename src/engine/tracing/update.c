#include <stdlib.h>

#include "engine/tracing/tracer.h"

#define UPDATE_BURST 6 /* a second break must not wait behind the first */
#define UPDATE_JITTER MSEC(2)
#define ASK_PAUSE MSEC(400)
#define INSIST_TRIES 4 /* they must fit a burst, or a loop would outlast it */
#define NEWS_LIFETIME MSEC(500)
#define UNREST SEC(10)
#define REORDER_TIME SEC(2)
#define REORDER_WINDOW 64    /* messages */
#define CARRIED (3 * IN_USE) /* how long an idle route stays in updates */

struct peer {
	uint16_t seq; /* of its latest message */
	usec heard;   /* that message */
	/* Its messages, by numbers of this node's that don't wrap. */
	uint64_t latest, latest_update;
	uint64_t seen; /* bit n: latest - n */

	uint64_t confirmed;      /* the last of this node's that it is known to have */
	unsigned unanswered;     /* asks since its last message */
	usec first_asked, asked; /* the first and the last of those */
	bool to_ask, to_ack;
	uint16_t ack_seq;
};

static struct peer *
peer_get(struct tracer *t, node_id neighbor)
{
	struct peer *peer = node_map_get(&t->peers, neighbor);

	if (peer != NULL || !is_neighbor(t->router, neighbor))
		return peer;
	peer = engine_entry_new(t->router, &t->peers, neighbor, sizeof(*peer));
	if (peer != NULL)
		peer->heard = peer->asked = LONG_AGO;
	return peer;
}

void
peer_forget(struct tracer *t, node_id neighbor)
{
	free(node_map_get(&t->peers, neighbor));
	node_map_remove(&t->peers, neighbor);
}

bool
peer_has_heard(const struct tracer *t, node_id neighbor, uint64_t seq)
{
	const struct peer *peer = node_map_get(&t->peers, neighbor);

	return peer != NULL && peer->confirmed >= seq;
}

/* Where a message stands among the neighbor's. NO_MESSAGE if it has come before, or may have. */
static uint64_t
place_in_order(struct peer *peer, uint16_t seq, usec now)
{
	int ahead = now - peer->heard < REORDER_TIME ? (int16_t)(seq - peer->seq) : REORDER_WINDOW;

	if (ahead > 0) {
		peer->seq = seq;
		peer->heard = now;
		peer->latest += (unsigned)ahead;
		peer->seen = (ahead < REORDER_WINDOW ? peer->seen << ahead : 0) | 1;
		return peer->latest;
	}
	if (-ahead >= REORDER_WINDOW || (peer->seen >> -ahead & 1))
		return NO_MESSAGE;
	peer->seen |= (uint64_t)1 << -ahead;
	return peer->latest - (unsigned)-ahead;
}

static void
take_confirmations(struct tracer *t, struct peer *peer, const struct tracing_message *m)
{
	for (size_t i = 0; i < m->ask_count; i++) {
		if (m->ask[i] == t->self) {
			peer->to_ack = true;
			peer->ack_seq = m->seq;
			update_due(t, 0);
		}
	}
	for (size_t i = 0; i < m->ack_count; i++) {
		uint16_t age = (uint16_t)(t->seq - m->ack[i].seq);

		if (m->ack[i].node == t->self && age < t->seq)
			peer->confirmed = GREATER(peer->confirmed, t->seq - age);
	}
}

/* A unicast can overtake a multicast, so a late message counts, but for what later ones said. */
bool
tracer_learn(struct tracer *t, node_id from, const struct tracing_message *m)
{
	struct peer *peer = peer_get(t, from);
	uint64_t message = peer != NULL ? place_in_order(peer, m->seq, tracer_now(t)) : NO_MESSAGE;

	if (message == NO_MESSAGE)
		return false;
	peer->unanswered = 0;
	if (m->kind == TRACING_UPDATE) {
		take_confirmations(t, peer, m);
		peer->latest_update = GREATER(peer->latest_update, message);
	}
	for (size_t i = 0; i < m->broken_count; i++)
		break_note(t, m->broken[i], false);
	if (message >= peer->latest_update)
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
	struct peer *peer = peer_get(t, neighbor);

	if (peer == NULL || peer->to_ask || tracer_now(t) - peer->asked < ASK_PAUSE)
		return;
	peer->to_ask = true;
	update_due(t, delay);
}

bool
update_insist(struct tracer *t, node_id neighbor)
{
	struct peer *peer = peer_get(t, neighbor);
	usec timeout = core_link(t->router, neighbor).timeout;

	if (peer == NULL || tracer_now(t) - peer->asked < timeout)
		return true;
	peer->to_ask = true;
	update_due(t, 0);
	/* Its own rate limit may hold the answer back. */
	return peer->unanswered < INSIST_TRIES ||
	       tracer_now(t) - peer->first_asked < update_rate(t).period + timeout;
}

void
break_note(struct tracer *t, struct link_ends link, bool own)
{
	struct news *oldest = &t->breaks[0];

	if (t->rules->table_driven)
		return;
	for (size_t i = 0; i < COUNT_OF(t->breaks); i++) {
		struct news *news = &t->breaks[i];

		if (news->link.near == link.near && news->link.far == link.far &&
		    tracer_now(t) - news->learned < 4 * NEWS_LIFETIME)
			return;
		if (news->learned < oldest->learned)
			oldest = news;
	}
	if (tracer_now(t) - oldest->learned < 2 * UNREST)
		t->restless_until = tracer_now(t) + UNREST;
	*oldest = (struct news){ link, tracer_now(t), own || table_forget_link(t, link) };
}

void
tracer_send(struct tracer *t, struct tracing_message *m, struct trace *traces, size_t count,
            node_id only_to)
{
	uint8_t bytes[ENGINE_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	m->seq = (uint16_t)++t->seq;
	m->broken_count = 0;
	for (size_t i = 0; i < COUNT_OF(t->breaks) && m->broken_count < BREAKS_MAX; i++)
		if (t->breaks[i].own_concern &&
		    tracer_now(t) - t->breaks[i].learned < NEWS_LIFETIME)
			m->broken[m->broken_count++] = t->breaks[i].link;
	tracing_message_write(&out, m);
	tree_write(&out, t->self, traces, count);
	engine_send(t->router, only_to, m->kind, &out);
}

/* True if there are more than fit. */
static bool
gather_confirmations(struct tracer *t, struct tracing_message *m)
{
	bool more = false;

	for (size_t i = 0; i < t->peers.count; i++) {
		struct peer *peer = t->peers.slot[i].item;

		if (peer->to_ask && m->ask_count < ASKS_MAX) {
			m->ask[m->ask_count++] = t->peers.slot[i].node;
			peer->to_ask = false;
			peer->asked = tracer_now(t);
			if (peer->unanswered++ == 0)
				peer->first_asked = peer->asked;
		}
		if (peer->to_ack && m->ack_count < ASKS_MAX) {
			m->ack[m->ack_count].node = t->peers.slot[i].node;
			m->ack[m->ack_count++].seq = peer->ack_seq;
			peer->to_ack = false;
		}
		more |= peer->to_ask || peer->to_ack;
	}
	return more;
}

static size_t
gather_routes(struct tracer *t, struct trace *traces)
{
	size_t count = 0;

	for (size_t i = 0; i < t->destinations.count; i++) {
		struct destination *d = t->destinations.slot[i].item;
		bool recent = tracer_now(t) - GREATER(d->used, d->offered) < CARRIED;

		d->told_cost = COST_INFINITE;
		if (d->route == NULL || !(recent || t->rules->table_driven))
			continue;
		traces[count++] = offer_trace(d->route);
		d->told_cost = d->route->cost;
		d->told_hops = d->route->len;
	}
	return count;
}

void
update_send(void *owner)
{
	struct tracer *t = owner;
	struct tracing_message m = { .kind = TRACING_UPDATE };
	struct trace *traces;
	size_t count;
	bool more;

	tracer_settle(t);
	timer_stop(&t->update_timer); /* this update covers any that has just become due */
	traces = malloc((t->destinations.count + 1) * sizeof(*traces));
	if (traces == NULL) {
		core_refused(t->router);
		update_due(t, SEC(1));
		return;
	}
	more = gather_confirmations(t, &m);
	count = gather_routes(t, traces);
	tracer_send(t, &m, traces, count, NODE_NONE);
	free(traces);
	core_trace(t->router, "update", NODE_NONE, "update with %zu routes", count);
	t->counter[TRACING_UPDATES_SENT]++;
	bucket_take(&t->updates, update_rate(t), tracer_now(t));
	if (more)
		update_due(t, 0);
}
