/* The reliable channel's two messages, as docs/wire.md describes them. */
#ifndef TRAILD_ENGINE_CHANNEL_FRAME_H
#define TRAILD_ENGINE_CHANNEL_FRAME_H

#include "traild/bytes.h"

enum channel_kind {
	CHANNEL_FRAME, /* a count, that many addressees, and the chunks for all of them */
	CHANNEL_CALL,  /* the ids of the sender's neighbors */
};

#define TOKEN_NONE 0
#define ADDRESSEE_SIZE 12

struct addressee {
	node_id node;
	uint16_t from_token, to_token; /* the two ends' names for the adjacency */
	uint16_t first;                /* the number of the frame's first chunk */
	uint16_t expected;             /* acknowledges every chunk before this one */
};

/* A chunk's first byte. Any other value is the length of the message that follows. */
#define CHUNK_PING 0
#define CHUNK_LEASE 255

struct chunk {
	uint8_t tag;
	struct reader message; /* empty in a ping or a lease */
};

struct frame {
	struct reader addressees, chunks;
};

void frame_write(struct writer *out, const struct addressee *to, size_t count,
                 struct reader chunks);
/* False if it is malformed. The chunks are left to chunk_read(). */
bool frame_read(struct reader body, struct frame *frame);
bool frame_find(const struct frame *frame, node_id node, struct addressee *found);
/* False at the end, or with in->failed set if the chunk is cut short. */
bool chunk_read(struct reader *in, struct chunk *chunk);

bool call_is_valid(struct reader body);
bool call_lists(struct reader body, node_id node);

#endif
