/* What the channel's receiving half (channel.c) and its sending half (channel_send.c) share. */
#ifndef TRAILD_CHANNEL_PRIVATE_H
#define TRAILD_CHANNEL_PRIVATE_H

#include "engine/lib/channel.h"
#include "engine/lib/channel_frame.h"
#include "engine/lib/services.h"
#include "traild/retry.h"

/* Chunks that are not acknowledged yet, as they go on the wire. */
struct backlog {
	uint8_t *bytes;
	size_t len, size;
	size_t sent;      /* bytes that are in flight */
	uint16_t oldest;  /* the number of the first chunk */
	uint16_t to_send; /* the number of the first chunk that is not in flight */
};

struct adjacency {
	struct channel *channel;
	node_id node;
	uint16_t our_token;
	uint16_t their_token; /* TOKEN_NONE until a frame of theirs has named ours */
	uint16_t echo;        /* until then, a token that the next frame is to name */
	uint16_t expected;    /* the number of their next chunk */

	struct backlog backlog;
	bool frame_due; /* even if there is no chunk to send */
	bool unicast;   /* the next frame makes up for a lost one */
	bool broken;    /* it takes no more chunks, and is about to be reset */
	struct timer retry_timer;
	struct retry retry; /* since the last progress */
	usec stalled;       /* when the first of those tries timed out */

	usec lease_wanted;  /* until when */
	usec lease_asked;   /* NEVER unless a request is in the backlog */
	struct timer lease; /* runs while this node holds one */
	usec lease_granted; /* until when they may hold one */
};

struct channel {
	struct router *router;
	const struct channel_hooks *hooks;
	void *owner;
	struct node_map adjacencies; /* at most LINKS_MAX */
	uint16_t last_token;
	bool call_due;
	struct timer flush, renewal;
	struct channel_stats stats;
};

/* Closes the adjacency, which is freed, and opens the next. NULL if that was refused. */
struct adjacency *adjacency_reopen(struct adjacency *adj);
/* Sends a frame soon, if only to acknowledge. */
void adjacency_answer(struct adjacency *adj, enum channel_pace pace);
/* The neighbor has every chunk before this number. It may run the lease hook. */
void adjacency_acknowledged(struct adjacency *adj, uint16_t expected);
/* The neighbor has answered: what waits may go. */
void adjacency_progress(struct adjacency *adj);

/* Timers. */
void adjacency_retry(void *adjacency);
void channel_flush(void *channel);
void channel_renew(void *channel);

#endif
