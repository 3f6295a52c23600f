/* SMLDR's labels and adverts, and the messages that carry them. See docs/wire.md. */
#ifndef TRAILD_ENGINE_SMLDR_MESSAGE_H
#define TRAILD_ENGINE_SMLDR_MESSAGE_H

#include "engine/lib/request.h"

#define SMLDR_MESSAGE_MAX 31
#define SEQUENCE_NONE 0
#define SEQUENCE_FIRST 1
#define DISTANCE_INFINITE UINT16_MAX

enum smldr_kind {
	SMLDR_REQUEST,
	SMLDR_REPLY,
	SMLDR_ERROR,
	SMLDR_UPDATE,
	SMLDR_ACK,
	SMLDR_KINDS,
};

struct label {
	uint32_t sequence;
	uint16_t feasible;
};

#define LABEL_NONE ((struct label){ SEQUENCE_NONE, DISTANCE_INFINITE })

/* All zeroes offers no route. */
struct advert {
	uint32_t sequence;
	uint16_t reported; /* the cost through the farthest successor */
	uint16_t limiting; /* the cost of the way that data takes */
	uint8_t hops;      /* of that way */
};

enum request_flag {
	REQUEST_RESET = 1, /* only a newer sequence number will do */
	REQUEST_REPAIR = 2,
	REQUEST_REFRESH = 4, /* all relay it, and only the destination answers */
};

struct route_request {
	uint8_t flags;
	uint8_t hops_left;  /* 1: it is not relayed */
	uint16_t travelled; /* cost from the origin to the sender */
	uint16_t bound;     /* if not zero, the cost of a route that the origin has */
	struct label label; /* the best of the nodes that it has passed */
};

struct smldr_message {
	enum smldr_kind kind;
	struct request_key key; /* errors and updates have only its destination */
	struct route_request request;
	struct advert advert; /* for a request's origin, or else for the destination */
	bool wants_ack;       /* replies */
};

/* The newer sequence number, or the same and the lower distance. */
static inline bool
label_is_better(struct label a, struct label b)
{
	return a.sequence != b.sequence ? a.sequence > b.sequence : a.feasible < b.feasible;
}

/* The paper's numbered distance condition. */
static inline bool
advert_is_feasible(struct advert advert, struct label label)
{
	return label_is_better((struct label){ advert.sequence, advert.reported }, label);
}

static inline bool
smldr_has_key(enum smldr_kind kind)
{
	return kind != SMLDR_ERROR && kind != SMLDR_UPDATE;
}

void smldr_message_write(struct writer *out, struct smldr_message *m);
/* False if it is malformed. Whether its ids are of this mesh is for the caller to check. */
bool smldr_message_read(struct reader in, enum smldr_kind kind, node_id from,
                        struct smldr_message *m);

#endif
