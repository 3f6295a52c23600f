/* The bodies of the TLVs that tell who is in the mesh. A reader returns false for a malformed one.
 */
#ifndef TRAILD_WIRE_NOTICE_H
#define TRAILD_WIRE_NOTICE_H

#include "wire/message.h"
#include "wire/node_set.h"

#define NOTICE_AGE_UNIT MSEC(100)

enum notice_kind {
	NOTICE_WANTED,  /* data waits for the nodes in the set */
	NOTICE_HERE,    /* the origin was wanted */
	NOTICE_SCAN,    /* has any link come up, or become cheaper? */
	NOTICE_CHANGED, /* one of the origin's has */
};

/* A message for every node. One of an unknown kind is passed on all the same. */
struct notice {
	uint8_t kind;
	node_id origin;
	uint16_t id;
	uint8_t hops_left;
	uint8_t age;
	struct reader body;
};

/* Who answered a round of duplicate address detection. */
struct members {
	uint32_t round;
	uint8_t revision; /* the lowest of theirs */
	bool complete;    /* all of them fit the set */
	struct reader set;
};

bool notice_read(struct reader in, struct notice *notice);
void notice_write(struct writer *out, const struct notice *notice);
bool members_read(struct reader in, struct members *members);
void members_write(struct writer *out, const struct members *members);

#endif
