/* The three messages of source tracing. Each ends in a tree. See docs/wire.md. */
#ifndef TRAILD_ENGINE_TRACING_MESSAGE_H
#define TRAILD_ENGINE_TRACING_MESSAGE_H

#include "engine/lib/request.h"
#include "engine/tracing/tree.h"

enum tracing_kind {
	TRACING_UPDATE,
	TRACING_QUERY,
	TRACING_REPLY,
};

#define BREAKS_MAX 4
#define ASKS_MAX 32

enum query_flag {
	QUERY_REFRESH = 1, /* all relay it, and only the destination answers */
	QUERY_REPAIR = 2,
	QUERY_SURVEY = 4, /* every node answers */
	QUERY_ADVERT = 8, /* none does, and all keep a route to the origin */
};

struct query {
	uint8_t flags;
	uint8_t hops_left;  /* 1: it is not relayed */
	uint16_t travelled; /* cost from the origin to the sender */
	uint16_t bound; /* if not zero, the origin has a route and wants one cheaper than this */
};

struct link_ends {
	node_id near, far;
};

struct tracing_message {
	enum tracing_kind kind;
	uint16_t seq;

	struct request_key key; /* queries and replies */
	struct query query;
	node_id relay; /* replies: who is to pass it on, if anyone */

	/* Updates: who is to confirm this one, and whose this one confirms. */
	node_id ask[ASKS_MAX];
	size_t ask_count;
	struct {
		node_id node;
		uint16_t seq;
	} ack[ASKS_MAX];
	size_t ack_count;

	struct link_ends broken[BREAKS_MAX];
	size_t broken_count;
	struct reader tree;
};

/* Neither goes into the tree. */
bool tracing_message_read(struct reader in, enum tracing_kind kind, struct tracing_message *m);
void tracing_message_write(struct writer *out, struct tracing_message *m);

#endif
