/*
 * The reliable channel: adjacencies, and what arrives in them.
 *
 * Each end names an adjacency with a fresh token. A frame that names our token was sent after we
 * opened, and binds us to its sender's token for good. Chunks travel only between ends that are
 * bound, so none can stray into another adjacency. Any other token from that neighbor means that
 * it has started again, and then so do we. Tokens are first exchanged when there is something to
 * send, which keeps a link that comes up silent.
 */
#include <stdlib.h>

#include "engine/lib/channel_private.h"

static void
lease_lapsed(void *adjacency)
{
	struct adjacency *adj = adjacency;

	adj->channel->hooks->lease(adj->channel->owner, adj->node);
}

static void
adjacency_free(struct adjacency *adj)
{
	node_map_remove(&adj->channel->adjacencies, adj->node);
	timer_stop(&adj->retry_timer);
	timer_stop(&adj->lease);
	free(adj->backlog.bytes);
	free(adj);
}

static struct adjacency *
adjacency_open(struct channel *ch, node_id node)
{
	struct adjacency *adj = NULL;

	if (ch->adjacencies.count < LINKS_MAX)
		adj = node_map_create(&ch->adjacencies, node, sizeof(*adj));
	if (adj == NULL) {
		core_refused(ch->router);
		return NULL;
	}
	ch->last_token = (uint16_t)(ch->last_token % UINT16_MAX + 1);
	*adj = (struct adjacency){
		.channel = ch,
		.node = node,
		.our_token = ch->last_token,
		.lease_wanted = LONG_AGO,
		.lease_asked = NEVER,
		.lease_granted = LONG_AGO,
	};
	timer_init(&adj->retry_timer, core_timers(ch->router), adjacency_retry, adj);
	timer_init(&adj->lease, core_timers(ch->router), lease_lapsed, adj);
	if (!ch->hooks->up(ch->owner, node)) {
		adjacency_free(adj);
		return NULL;
	}
	return adj;
}

static void
adjacency_close(struct adjacency *adj)
{
	struct channel *ch = adj->channel;
	node_id node = adj->node;
	usec leased_until = adj->lease_granted;

	adjacency_free(adj);
	ch->hooks->down(ch->owner, node, leased_until);
}

struct adjacency *
adjacency_reopen(struct adjacency *adj)
{
	struct channel *ch = adj->channel;
	node_id node = adj->node;

	core_trace(ch->router, "channel_reset", node, "the adjacency starts again");
	ch->stats.resets++;
	adjacency_close(adj);
	return adjacency_open(ch, node);
}

struct channel *
channel_new(struct router *r, const struct channel_hooks *hooks, void *owner)
{
	struct channel *ch = calloc(1, sizeof(*ch));

	if (ch == NULL)
		return NULL;
	ch->router = r;
	ch->hooks = hooks;
	ch->owner = owner;
	ch->last_token = (uint16_t)core_random(r, UINT16_MAX);
	timer_init(&ch->flush, core_timers(r), channel_flush, ch);
	timer_init(&ch->renewal, core_timers(r), channel_renew, ch);
	return ch;
}

void
channel_free(struct channel *ch)
{
	struct adjacency *adj;

	NODE_MAP_FOREACH (&ch->adjacencies, adj)
		adjacency_free(adj);
	node_map_clear(&ch->adjacencies);
	timer_stop(&ch->flush);
	timer_stop(&ch->renewal);
	free(ch);
}

void
channel_link_up(struct channel *ch, node_id neighbor)
{
	adjacency_open(ch, neighbor);
}

void
channel_link_down(struct channel *ch, node_id neighbor)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);

	if (adj != NULL)
		adjacency_close(adj);
}

enum verdict
channel_check(const struct channel *ch, node_id from, unsigned kind, struct reader body)
{
	struct frame frame;
	struct chunk chunk;

	if (kind >= CHANNEL_KINDS)
		return VERDICT_UNKNOWN;
	if (kind == CHANNEL_CALL)
		return call_is_valid(body) ? VERDICT_GOOD : VERDICT_MALFORMED;
	if (!frame_read(body, &frame))
		return VERDICT_MALFORMED;
	while (chunk_read(&frame.chunks, &chunk))
		if (chunk.message.left > 0 && !ch->hooks->check(ch->owner, from, chunk.message))
			return VERDICT_MALFORMED;
	return frame.chunks.failed ? VERDICT_MALFORMED : VERDICT_GOOD;
}

/* A chunk that is early or repeated is dropped, and the answer says which one is due. */
static void
take_chunks(struct adjacency *adj, uint16_t number, struct reader chunks)
{
	struct channel *ch = adj->channel;
	struct chunk chunk;

	for (; chunk_read(&chunks, &chunk); number++) {
		if (number != adj->expected) {
			adj->unicast = true;
			adjacency_answer(adj, CHANNEL_PROMPT);
			continue;
		}
		adj->expected++;
		adjacency_answer(adj, chunk.tag == CHUNK_LEASE ? CHANNEL_PROMPT : CHANNEL_LAZY);
		if (chunk.tag == CHUNK_LEASE)
			adj->lease_granted = core_now(ch->router) + CHANNEL_LEASE_BOUND;
		else if (chunk.tag != CHUNK_PING)
			ch->hooks->receive(ch->owner, adj->node, chunk.message);
	}
}

static void
take_frame(struct adjacency *adj, const struct addressee *us, struct reader chunks)
{
	if (adj->their_token != TOKEN_NONE && us->from_token != adj->their_token) {
		if (us->to_token != adj->our_token && us->to_token != TOKEN_NONE)
			return; /* a straggler: both of its tokens are past */
		adj = adjacency_reopen(adj);
		if (adj == NULL)
			return;
	}
	if (us->to_token != adj->our_token) {
		adj->echo = us->from_token;
		adjacency_answer(adj, CHANNEL_PROMPT);
		return;
	}
	if (adj->their_token == TOKEN_NONE) {
		adj->their_token = us->from_token;
		adjacency_answer(adj, CHANNEL_LAZY);
		adjacency_progress(adj);
	}
	adjacency_acknowledged(adj, us->expected);
	take_chunks(adj, us->first, chunks);
}

void
channel_receive(struct channel *ch, node_id from, unsigned kind, struct reader body)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, from);
	node_id self = core_self(ch->router);
	struct addressee us;
	struct frame frame;

	if (adj == NULL)
		adj = adjacency_open(ch, from);
	if (adj == NULL || adj->broken)
		return;
	if (kind == CHANNEL_CALL) {
		if (!call_lists(body, self))
			adjacency_answer(adj, CHANNEL_PROMPT);
	} else if (frame_read(body, &frame) && frame_find(&frame, self, &us)) {
		take_frame(adj, &us, frame.chunks);
	}
}

bool
channel_leased(const struct channel *ch, node_id neighbor)
{
	const struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);

	return adj != NULL && timer_running(&adj->lease) && adj->lease.due > core_now(ch->router);
}

struct channel_stats
channel_stats(const struct channel *ch)
{
	return ch->stats;
}
