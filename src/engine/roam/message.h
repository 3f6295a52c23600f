/* ROAM's distances, and the messages that it sends through the reliable channel. */
#ifndef TRAILD_ROAM_MESSAGE_H
#define TRAILD_ROAM_MESSAGE_H

#include "traild/bytes.h"

/* A path's cost in the high bits and its hops in the low, so one sum or comparison serves both. */
typedef uint32_t distance;
#define DISTANCE(cost, hops) ((distance)(cost) << 8 | (distance)(hops))
#define DISTANCE_COST(d) ((d) >> 8)
#define DISTANCE_HOPS(d) ((d)&0xff)
#define UNREACHABLE DISTANCE(0xffff, 0xff)

#define ROAM_MESSAGE_MAX 14

enum roam_type {
	ROAM_UPDATE,
	ROAM_QUERY,
	ROAM_REPLY,
	ROAM_SEARCH, /* a query that also draws in nodes with no entry for the destination */
	ROAM_TYPES,
};

struct roam_search {
	node_id origin;
	uint8_t reach; /* in hops from the sender; zero if there is no search */
	bool repair;
};

struct roam_message {
	uint8_t type;
	node_id destination;
	distance distance;
	struct roam_search search;
};

void roam_message_write(struct writer *out, const struct roam_message *m);
/* False if it is malformed. Of a message of unknown type, only the type is read. */
bool roam_message_read(struct reader in, node_id from, struct roam_message *m);

#endif
