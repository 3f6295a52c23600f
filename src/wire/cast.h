/*
 * A cast is a message from one node to many: the body of a FLOOD, which goes to all, or of an
 * XCAST, which follows the routes to those that it names. A reader returns false for a malformed
 * one.
 */
#ifndef TRAILD_WIRE_CAST_H
#define TRAILD_WIRE_CAST_H

#include "wire/message.h"
#include "wire/node_set.h"

#define CAST_HEADER_SIZE 17
#define CAST_BODY_MAX 1120 /* which leaves room for a set of a few dozen nodes */
#define CAST_SET_MAX 255
#define CAST_AGE_UNIT MSEC(1)

/* One of an unknown kind is passed on all the same. */
enum cast_kind {
	CAST_PACKET,  /* an IP packet */
	CAST_QUERY,   /* the origin's streams: who is a member? */
	CAST_REPORT,  /* the origin has joined or left a stream */
	CAST_SOLICIT, /* a node has started beside the origin, and has missed the queries */
};

struct cast {
	uint8_t kind;
	node_id origin;
	uint32_t boot, seq;
	uint8_t hops_left;
	uint16_t age;
	struct reader set; /* FLOOD: who hears its sender well. XCAST: whom it is for */
	struct reader body;
};

/* A query is a list of these. */
struct query_entry {
	struct ip_group group;
	struct reader members;
};

struct membership_report {
	node_id sender; /* of the stream */
	struct ip_group group;
	bool joined;
};
#define MEMBERSHIP_REPORT_SIZE_MAX 24

bool cast_read(struct reader in, struct cast *cast);
void cast_write(struct writer *out, const struct cast *cast);
/* The bytes that a TLV with this body has left for the set. */
size_t cast_set_room(size_t body_len);

/* False at the end, and for a malformed entry, which fails the reader. */
bool query_next(struct reader *in, struct query_entry *entry);
size_t query_entry_size(const struct query_entry *entry);
void query_write(struct writer *out, const struct query_entry *entry);

bool membership_report_read(struct reader in, struct membership_report *report);
void membership_report_write(struct writer *out, const struct membership_report *report);

#endif
