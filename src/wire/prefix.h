/* The TLVs that tell which networks lie behind which nodes. */
#ifndef TRAILD_WIRE_PREFIX_H
#define TRAILD_WIRE_PREFIX_H

#include "wire/message.h"

#define PREFIX_SIZE_MAX 17
#define BASE_PREFIXES_MAX 32
#define PART_PREFIXES_MAX 64
#define PREFIX_LIST_SIZE_MAX (PART_PREFIXES_MAX * (PREFIX_SIZE_MAX + 1))
#define ANNOUNCEMENT_HEAD_SIZE 20 /* and one more for any part but the base */
#define DIGEST_SIZE_MAX 9
#define REFUSAL_SIZE 21
#define GATEWAY_PROBE_SIZE_MAX (5 + 4 * HOPS_MAX)
#define NAMED_MARKS_MAX 8
#define GATEWAY_HINT_SIZE_MAX (17 + PREFIX_SIZE_MAX + 4 * NAMED_MARKS_MAX)
#define LAST_VERSION UINT32_MAX /* only a withdrawal may have it */

enum announcement_flag {
	ANNOUNCEMENT_SHARES_ADDRESS = 1,
	ANNOUNCEMENT_SHARES_IDENTITY = 2,
};

/* An originator's announcement comes in parts, each with a version of its own. */
enum announcement_part {
	PART_BASE,       /* the first prefixes; the first release knows no other part */
	PART_PRIORITIES, /* of those, where they are not PRIORITY_PRESET */
	PART_FURTHER,    /* this and the rest: further prefixes, with their priorities */
	PARTS = 16,
};

struct announcement {
	uint8_t part;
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
	DIGEST_KNOWS_PARTS = 2,
};

struct digest {
	uint32_t value; /* of the bases */
	uint8_t flags;
	uint32_t parts; /* of the other parts */
};

/* A node had no room for this version of a part. */
struct refusal {
	node_id by;
	node_id originator;
	uint8_t tag[IDENTITY_SIZE];
	uint8_t part;
	uint32_t version;
};

struct gateway_probe {
	bool answer;
	node_id target;
	node_id path[HOPS_MAX]; /* from its origin to the last node that it has left */
	size_t len;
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

/* These are false at the end, and for one that is malformed, which fails the reader. */
bool prefix_next(struct reader *in, struct ip_prefix *prefix);
bool announced_prefix_next(struct reader *in, uint8_t part, struct announced_prefix *item);
/* From the body of a TLV_PREFIXES or a TLV_PREFIX_PARTS. */
bool announcement_next(struct reader *in, enum tlv_type type, struct announcement *a);
void prefix_write(struct writer *out, const struct ip_prefix *prefix);
void announced_prefix_write(struct writer *out, uint8_t part, const struct announced_prefix *item);
void announcement_write(struct writer *out, const struct announcement *a);

/* For two with one originator, tag and part: above zero if the first replaces the second. */
int announcement_compare(const struct announcement *a, const struct announcement *b);
/* Its share of the digest. */
uint32_t announcement_hash(const struct announcement *a);

bool digest_read(struct reader in, struct digest *digest);
void digest_write(struct writer *out, const struct digest *digest);
bool refusal_read(struct reader in, struct refusal *refusal);
void refusal_write(struct writer *out, const struct refusal *refusal);
bool gateway_probe_read(struct reader in, struct gateway_probe *probe);
void gateway_probe_write(struct writer *out, const struct gateway_probe *probe);
void loop_marks_add(struct loop_marks *marks, node_id node);
/* Whether the node has, or may have, marked it. */
bool loop_marks_have(const struct loop_marks *marks, node_id node);
bool gateway_hint_read(struct reader in, struct gateway_hint *hint);
void gateway_hint_write(struct writer *out, const struct gateway_hint *hint);

#endif
