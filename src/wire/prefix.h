/* The TLVs that tell which networks lie behind which nodes. */
#ifndef TRAILD_WIRE_PREFIX_H
#define TRAILD_WIRE_PREFIX_H

#include "wire/message.h"

#define PREFIX_SIZE_MAX 17
#define PREFIX_LIST_SIZE_MAX (PREFIXES_MAX * PREFIX_SIZE_MAX)
#define ANNOUNCEMENT_HEAD_SIZE 20
#define NAMED_MARKS_MAX 8
#define GATEWAY_HINT_SIZE_MAX (17 + PREFIX_SIZE_MAX + 4 * NAMED_MARKS_MAX)
#define LAST_VERSION UINT32_MAX /* only a withdrawal may have it */

enum announcement_flag {
	ANNOUNCEMENT_SHARES_ADDRESS = 1,
	ANNOUNCEMENT_SHARES_IDENTITY = 2,
};

struct announcement {
	uint8_t hops, age; /* these two change on the way */
	node_id originator;
	uint8_t tag[IDENTITY_SIZE];
	uint32_t version;
	uint8_t flags;
	uint8_t count; /* zero: a withdrawal */
	struct reader prefixes;
};

enum digest_flag {
	DIGEST_ASKS = 1,
};

struct digest {
	uint32_t value;
	uint8_t flags;
};

/* The nodes that have marked a hint. Equal sets have equal bytes. */
struct loop_marks {
	node_id named[NAMED_MARKS_MAX]; /* rising, and then zeroes */
	uint32_t unnamed; /* a bit for each of the others, which one node in 32 shares */
};

struct gateway_hint {
	node_id gateway;
	node_id lost; /* a gateway that was just given up, or NODE_NONE */
	struct loop_marks marks;
	struct ip_prefix prefix;
};

/* Both are false at the end, and for one that is malformed, which fails the reader. */
bool prefix_next(struct reader *in, struct ip_prefix *prefix);
bool announcement_next(struct reader *in, struct announcement *a);
void prefix_write(struct writer *out, const struct ip_prefix *prefix);
void announcement_write(struct writer *out, const struct announcement *a);

/* For two with one originator and tag: above zero if the first replaces the second. */
int announcement_compare(const struct announcement *a, const struct announcement *b);
/* Its share of the digest. */
uint32_t announcement_hash(const struct announcement *a);

bool digest_read(struct reader in, struct digest *digest);
void digest_write(struct writer *out, const struct digest *digest);
void loop_marks_add(struct loop_marks *marks, node_id node);
/* Whether the node has, or may have, marked it. */
bool loop_marks_have(const struct loop_marks *marks, node_id node);
bool gateway_hint_read(struct reader in, struct gateway_hint *hint);
void gateway_hint_write(struct writer *out, const struct gateway_hint *hint);

#endif
