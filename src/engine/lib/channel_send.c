/*
 * The reliable channel: backlogs, frames, retransmission and leases.
 *
 * Nothing is sent at once. A moment later one flush serves all neighbors, and those that are due
 * the same chunks share a frame. When an acknowledgement is late, all that is in flight goes
 * again, by unicast.
 */
#include <stdlib.h>

#include "engine/lib/channel_private.h"

/* A full frame fits one packet. */
#define WINDOW 640 /* bytes in flight */
#define ADDRESSEES_MAX 32
#define FRAME_MAX (1 + ADDRESSEES_MAX * ADDRESSEE_SIZE + WINDOW)

#define PROMPT_JITTER MSEC(2) /* keeps those that heard one broadcast from answering together */
#define LAZY_DELAY MSEC(15)
#define RETRY_MAX SEC(1)
#define GIVE_UP SEC(5)
#define RENEWAL_PERIOD (CHANNEL_LEASE / 2)

static void
flush_soon(struct channel *ch, enum channel_pace pace)
{
	usec now = core_now(ch->router);

	if (pace == CHANNEL_LAZY)
		timer_hasten(&ch->flush, now + LAZY_DELAY);
	else if (ch->flush.due > now + PROMPT_JITTER)
		timer_set(&ch->flush, now + core_random(ch->router, PROMPT_JITTER));
}

/* The reset waits for the flush, since the owner may be in the middle of something. */
static void
adjacency_break(struct adjacency *adj)
{
	adj->broken = true;
	flush_soon(adj->channel, CHANNEL_PROMPT);
}

void
adjacency_answer(struct adjacency *adj, enum channel_pace pace)
{
	adj->frame_due = true;
	flush_soon(adj->channel, pace);
}

static bool
backlog_reserve(struct backlog *log, size_t more)
{
	size_t size = LESSER(2 * (log->len + more), CHANNEL_QUEUE_MAX);
	uint8_t *bytes;

	if (log->len + more <= log->size)
		return true;
	if (log->len + more > size || (bytes = realloc(log->bytes, size)) == NULL)
		return false;
	log->bytes = bytes;
	log->size = size;
	return true;
}

static void
enqueue(struct adjacency *adj, uint8_t tag, const struct writer *message, enum channel_pace pace)
{
	struct backlog *log = &adj->backlog;
	size_t len = message != NULL ? message->len : 0;

	if (adj->broken)
		return;
	if (!backlog_reserve(log, 1 + len)) {
		core_refused(adj->channel->router);
		adjacency_break(adj);
		return;
	}
	log->bytes[log->len] = tag;
	if (len > 0)
		memcpy(log->bytes + log->len + 1, message->bytes, len);
	log->len += 1 + len;
	flush_soon(adj->channel, pace);
}

void
channel_send(struct channel *ch, node_id neighbor, const struct writer *message,
             enum channel_pace pace)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);

	if (adj != NULL)
		enqueue(adj, (uint8_t)message->len, message, pace);
}

void
channel_send_all(struct channel *ch, const struct writer *message, enum channel_pace pace)
{
	struct adjacency *adj;

	NODE_MAP_FOREACH (&ch->adjacencies, adj)
		enqueue(adj, (uint8_t)message->len, message, pace);
}

void
channel_call(struct channel *ch)
{
	ch->call_due = true;
	flush_soon(ch, CHANNEL_PROMPT);
}

void
channel_ping(struct channel *ch, node_id neighbor)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);

	if (adj != NULL && adj->backlog.len == 0)
		enqueue(adj, CHUNK_PING, NULL, CHANNEL_LAZY);
}

void
channel_reset(struct channel *ch, node_id neighbor)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);

	if (adj != NULL)
		adjacency_break(adj);
}

static void
lease_ask(struct adjacency *adj)
{
	if (adj->lease_asked != NEVER)
		return;
	adj->lease_asked = core_now(adj->channel->router);
	enqueue(adj, CHUNK_LEASE, NULL, CHANNEL_PROMPT);
}

/* It counts from the request, so it ends before the neighbor thinks, whatever the delays were. */
static void
lease_obtained(struct adjacency *adj)
{
	struct channel *ch = adj->channel;
	usec now = core_now(ch->router), until = adj->lease_asked + CHANNEL_LEASE;
	bool held = channel_leased(ch, adj->node);

	adj->lease_asked = NEVER;
	if (until <= now + RENEWAL_PERIOD && adj->lease_wanted > now)
		lease_ask(adj);
	if (until <= now)
		return;
	timer_set(&adj->lease, until);
	if (!held)
		ch->hooks->lease(ch->owner, adj->node);
}

void
channel_lease(struct channel *ch, node_id neighbor, usec until)
{
	struct adjacency *adj = node_map_get(&ch->adjacencies, neighbor);
	usec now = core_now(ch->router);

	if (adj == NULL)
		return;
	adj->lease_wanted = GREATER(adj->lease_wanted, until);
	if (!timer_running(&adj->lease) || adj->lease.due < now + RENEWAL_PERIOD / 2)
		lease_ask(adj);
	timer_hasten(&ch->renewal, now + RENEWAL_PERIOD);
}

/* All leases are renewed together, to share a frame. */
void
channel_renew(void *channel)
{
	struct channel *ch = channel;
	usec now = core_now(ch->router);
	struct adjacency *adj;

	NODE_MAP_FOREACH (&ch->adjacencies, adj) {
		if (adj->lease_wanted > now) {
			lease_ask(adj);
			timer_hasten(&ch->renewal, now + RENEWAL_PERIOD);
		}
	}
}

static void
retry_start(struct adjacency *adj)
{
	struct router *r = adj->channel->router;
	struct link_info link = core_link(r, adj->node);
	usec wait = link.timeout + LAZY_DELAY + PROMPT_JITTER;
	struct retry_policy policy = { .timeout = wait,
		                       .backoff = BACKOFF_DOUBLING,
		                       .backoff_after = link.tries,
		                       .timeout_max = GREATER(wait, RETRY_MAX) };

	timer_set(&adj->retry_timer, core_now(r) + retry_sent(&adj->retry, policy));
}

void
adjacency_retry(void *adjacency)
{
	struct adjacency *adj = adjacency;
	struct channel *ch = adj->channel;
	usec now = core_now(ch->router);

	if (adj->retry.tries == 1)
		adj->stalled = now;
	else
		core_link_check(ch->router, adj->node);
	if (now - adj->stalled >= GIVE_UP) {
		adjacency_break(adj);
		return;
	}
	ch->stats.retransmissions++;
	adj->backlog.sent = 0;
	adj->backlog.to_send = adj->backlog.oldest;
	adj->unicast = true;
	adjacency_answer(adj, CHANNEL_PROMPT);
}

void
adjacency_progress(struct adjacency *adj)
{
	retry_reset(&adj->retry);
	if (adj->backlog.sent > 0)
		retry_start(adj);
	else
		timer_stop(&adj->retry_timer);
	if (adj->backlog.sent < adj->backlog.len)
		flush_soon(adj->channel, CHANNEL_PROMPT);
}

void
adjacency_acknowledged(struct adjacency *adj, uint16_t expected)
{
	struct backlog *log = &adj->backlog;
	uint16_t count = (uint16_t)(expected - log->oldest);
	struct reader rest = reader_of(log->bytes, log->len);
	struct chunk chunk;
	bool lease = false;
	size_t done;

	if (count == 0 || count > WINDOW)
		return;
	while (count-- > 0) {
		if (!chunk_read(&rest, &chunk))
			return;
		lease |= chunk.tag == CHUNK_LEASE;
	}
	done = log->len - rest.left;
	memmove(log->bytes, rest.at, rest.left);
	log->len = rest.left;
	log->oldest = expected;
	if (done >= log->sent)
		log->to_send = expected;
	log->sent -= LESSER(done, log->sent);
	if (log->len == 0 && log->size > WINDOW) {
		free(log->bytes);
		log->bytes = NULL;
		log->size = 0;
	}
	adjacency_progress(adj);
	if (lease)
		lease_obtained(adj);
}

/* What one neighbor is sent in a flush. */
struct share {
	struct addressee to;
	struct reader chunks;
	bool unicast;
};

/* Puts in flight as many more chunks as the window holds. */
static struct reader
backlog_take(struct backlog *log)
{
	struct reader in = reader_of(log->bytes, LESSER(log->len, WINDOW)), taken;
	struct chunk chunk;

	if (log->sent == log->len)
		return reader_of(NULL, 0);
	read_part(&in, log->sent);
	for (taken = reader_of(in.at, 0); chunk_read(&in, &chunk); log->to_send++)
		taken.left += 1 + chunk.message.left;
	log->sent += taken.left;
	return taken;
}

/* False if nothing is due. */
static bool
share_take(struct adjacency *adj, struct share *share)
{
	bool bound = adj->their_token != TOKEN_NONE;
	bool starting = adj->backlog.len > 0 && !timer_running(&adj->retry_timer);

	*share = (struct share){
		.to = { .node = adj->node,
		        .from_token = adj->our_token,
		        .to_token = bound ? adj->their_token : adj->echo,
		        .first = adj->backlog.to_send,
		        .expected = adj->expected },
		.unicast = adj->unicast,
	};
	if (bound)
		share->chunks = backlog_take(&adj->backlog);
	if (!adj->frame_due && !starting && share->chunks.left == 0)
		return false;
	if (starting)
		retry_start(adj);
	adj->frame_due = adj->unicast = false;
	adj->echo = TOKEN_NONE;
	return true;
}

/* To one neighbor, or with NODE_NONE to all in range. */
static void
frame_send(struct channel *ch, node_id neighbor, const struct addressee *to, size_t count,
           struct reader chunks)
{
	uint8_t bytes[FRAME_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	frame_write(&out, to, count, chunks);
	engine_send(ch->router, neighbor, CHANNEL_FRAME, &out);
}

static bool
same_chunks(struct reader a, struct reader b)
{
	return a.left == b.left && (a.left == 0 || memcmp(a.at, b.at, a.left) == 0);
}

/* Broadcasts the first share with those that are like it, and returns how many are left. */
static size_t
broadcast_alike(struct channel *ch, struct share *shares, size_t count)
{
	struct reader chunks = shares[0].chunks;
	struct addressee to[ADDRESSEES_MAX];
	size_t alike = 0, left = 0;

	for (size_t i = 0; i < count; i++) {
		if (alike < ADDRESSEES_MAX && same_chunks(shares[i].chunks, chunks))
			to[alike++] = shares[i].to;
		else
			shares[left++] = shares[i];
	}
	frame_send(ch, NODE_NONE, to, alike, chunks);
	return left;
}

static void
call_send(struct channel *ch)
{
	uint8_t bytes[LINKS_MAX * sizeof(node_id)];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct adjacency *adj;

	NODE_MAP_FOREACH (&ch->adjacencies, adj)
		write_u32(&out, adj->node);
	core_broadcast(ch->router, CHANNEL_CALL, &out);
}

void
channel_flush(void *channel)
{
	struct channel *ch = channel;
	struct share shares[LINKS_MAX], share;
	struct adjacency *adj;
	size_t count = 0;

	NODE_MAP_FOREACH (&ch->adjacencies, adj)
		if (adj->broken)
			adjacency_reopen(adj);
	NODE_MAP_FOREACH (&ch->adjacencies, adj) {
		if (adj->broken || !share_take(adj, &share))
			continue;
		if (share.unicast)
			frame_send(ch, adj->node, &share.to, 1, share.chunks);
		else
			shares[count++] = share;
	}
	if (count == 1 && !ch->call_due)
		frame_send(ch, shares[0].to.node, &shares[0].to, 1, shares[0].chunks);
	else
		while (count > 0)
			count = broadcast_alike(ch, shares, count);
	if (ch->call_due)
		call_send(ch);
	ch->call_due = false;
}
