/*
 * A reliable, ordered channel to each neighbor, for an engine that needs one.
 *
 * Neighbors talk in adjacencies. The owner sees "up", then a prefix of what the neighbor sent in
 * one adjacency of its own (in order, once, with no gap), then "down". It may send from "up" on,
 * even if the other end opens later. Nothing crosses from one adjacency to the next.
 *
 * An idle channel is silent, so one end may close without the other learning of it until either
 * sends. Where that matters a node takes a lease: while it holds one, the neighbor's end is open,
 * or was closed with a "down" that named a time still to come.
 *
 * The channel is built on the services of engine.h. Its owner passes it the link events, and the
 * messages of the first CHANNEL_KINDS kinds. Only those calls and its timers run a hook.
 */
#ifndef TRAILD_CHANNEL_H
#define TRAILD_CHANNEL_H

#include "traild/engine.h"

#define CHANNEL_KINDS 2
#define CHANNEL_MESSAGE_MAX 254
#define CHANNEL_QUEUE_MAX 65536 /* bytes for one neighbor; more resets the adjacency */

#define CHANNEL_LEASE SEC(2)
/* A lease is surely over this long after it was granted, given slow clocks and late timers. */
#define CHANNEL_LEASE_BOUND (CHANNEL_LEASE + MSEC(100))

struct channel;

struct channel_hooks {
	/* False refuses the neighbor, until it next sends. */
	bool (*up)(void *owner, node_id neighbor);
	/* The neighbor may hold a lease from this node until leased_until. */
	void (*down)(void *owner, node_id neighbor, usec leased_until);
	/* Whether a message is well formed. It changes nothing. */
	bool (*check)(void *owner, node_id from, struct reader message);
	void (*receive)(void *owner, node_id from, struct reader message);
	/* channel_leased() has changed for a neighbor that is still up. */
	void (*lease)(void *owner, node_id neighbor);
};

enum channel_pace {
	CHANNEL_PROMPT,
	CHANNEL_LAZY, /* may wait a moment to share a packet */
};

struct channel_stats {
	uint64_t retransmissions;
	uint64_t resets; /* adjacencies that closed on a link that stayed up */
};

/* NULL if memory ran out. *hooks outlives the channel. */
struct channel *channel_new(struct router *r, const struct channel_hooks *hooks, void *owner);
void channel_free(struct channel *ch);

enum verdict channel_check(const struct channel *ch, node_id from, unsigned kind,
                           struct reader body);
void channel_receive(struct channel *ch, node_id from, unsigned kind, struct reader body);
void channel_link_up(struct channel *ch, node_id neighbor);
void channel_link_down(struct channel *ch, node_id neighbor);

/* Copies 1 to CHANNEL_MESSAGE_MAX bytes. If they can't be delivered, "down" follows. */
void channel_send(struct channel *ch, node_id neighbor, const struct writer *message,
                  enum channel_pace pace);
/* To every neighbor that is up, in one broadcast as far as possible. */
void channel_send_all(struct channel *ch, const struct writer *message, enum channel_pace pace);
/* Asks whoever is in range, and not yet up, to make itself known. */
void channel_call(struct channel *ch);
/* If the neighbor is gone or has closed its end, "down" follows. */
void channel_ping(struct channel *ch, node_id neighbor);
/* Gives the adjacency up: "down" follows, and then "up". */
void channel_reset(struct channel *ch, node_id neighbor);

/* Takes a lease from the neighbor, and renews it until the given time at least. */
void channel_lease(struct channel *ch, node_id neighbor, usec until);
bool channel_leased(const struct channel *ch, node_id neighbor);

struct channel_stats channel_stats(const struct channel *ch);

#endif
