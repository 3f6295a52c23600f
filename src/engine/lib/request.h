/*
 * The request table of an on-demand engine: the route requests that this node has started or
 * heard in the last seconds, by origin and number. It tells a first copy from a duplicate, times
 * this node's part in each flood, and repeats replies until they are acknowledged.
 *
 * What a request asks for is the engine's business: its own entry begins with a struct request.
 */
#ifndef TRAILD_ENGINE_REQUEST_H
#define TRAILD_ENGINE_REQUEST_H

#include "traild/engine.h"
#include "traild/rate.h"
#include "traild/retry.h"

#define REQUESTS_MAX 1024
#define PREVIOUS_HOPS_MAX (NEXT_HOPS_MAX + 2) /* that get replies; cheaper copies may come late */
/* The wait for each unit of a link's cost, so that a flood's cheapest copy tends to come first. */
#define COST_DELAY (MSEC(2) / COST_UNIT)
#define RELAY_GAP MSEC(16) /* the least between two frames of relayed floods */

struct request {
	struct request *prev, *next;
	struct request_table *table;
	node_id origin;
	uint16_t id;
	usec began;
	unsigned copies, times_sent; /* heard, and sent, by this node */
	struct timer act_timer, answer_timer, reply_timer, expiry_timer;
	struct sent_reply {
		node_id to;
		struct retry retry;
	} reply[PREVIOUS_HOPS_MAX];
	size_t reply_count;
};

struct request_hooks {
	size_t size; /* of the engine's entry */
	/* The time has come to answer or relay the request, or to repeat it. */
	void (*act)(void *entry);
	/* Sends a reply again. False if there is no route to offer any more. */
	bool (*resend_reply)(void *entry, node_id neighbor);
	/* Optional. The answer timer, for a request that a node both relays and answers. */
	void (*answer)(void *entry);
};

struct request_table {
	struct router *router;
	const struct request_hooks *hooks;
	struct request *list; /* the latest first */
	size_t count;
	uint16_t next_id;
	struct bucket one_hop_requests;
	usec next_relay; /* the latest time for which a relay was planned */
};

/* How a message names a request, and the destination that the message is about. */
struct request_key {
	node_id origin, destination;
	uint16_t id;
};

void request_table_init(struct request_table *table, struct router *r,
                        const struct request_hooks *hooks);
void request_table_free(struct request_table *table);

/* These return the engine's entry, or NULL. A new one is zeroed, and a full table is counted. */
void *request_find(const struct request_table *table, node_id origin, uint16_t id);
void *request_add(struct request_table *table, node_id origin, uint16_t id);
/* Numbers a request of this node's own, unless a rate limit holds it back. */
void *request_originate(struct request_table *table, unsigned hops, bool repair);

/* Acts after a wait that grows with the cost of the link that brought a copy, and in a crowd. */
void request_defer(struct request *request, uint32_t link_cost);
/* Asks leave to relay. An optional copy is left out if enough neighbors have sent theirs. */
bool request_may_relay(const struct request *request, bool optional, bool repair);
/* Counts a broadcast. With `repeat`, acts again if a link other than the parent's is lossy. */
void request_sent(struct request *request, node_id parent, bool repeat);

/* Has a reply that just went sent again until it is acknowledged; at last, probes the link. */
void request_await_ack(struct request *request, node_id neighbor);
void request_acked(struct request *request, node_id neighbor);

#endif
