/* The bodies of the roll call's TLVs. A reader returns false for a malformed body. */
#ifndef TRAILD_WIRE_ROLL_H
#define TRAILD_WIRE_ROLL_H

#include "wire/message.h"

#define ROLL_TEXT_SIZE 64
#define ROLL_NEIGHBORS_MAX 200 /* so that any entry fits a packet */
#define ROLL_NEIGHBOR_SIZE 5
#define ROLL_BATCH_MAX (TLV_BODY_MAX - 6)

struct roll_call {
	uint32_t id;
	node_id caller;
	uint8_t hops; /* both from the caller to the sender */
	uint16_t cost;
	bool dad;               /* the answers are for a check of addresses, and brief */
	struct reader reminded; /* ids of the neighbors whose own call the sender has not heard */
};

struct roll_batch {
	uint32_t id;
	uint16_t serial;
	struct reader entries;
};

struct roll_receipt {
	uint32_t id;
	uint16_t serial;
	bool taken; /* if not, the sender has no room yet */
};

/* How good a node's right to its address is. In a conflict the higher keeps it. */
enum address_priority {
	ADDRESS_ASIDE, /* it has lost it, and there was no other */
	ADDRESS_PICKED,
	ADDRESS_SAVED,     /* from an earlier run */
	ADDRESS_CONFIRMED, /* by DAD in this run */
	ADDRESS_MANUAL,
};

/* What one node says of itself. */
struct roll_entry {
	node_id node;
	uint8_t identity[IDENTITY_SIZE];
	uint32_t boot;
	uint8_t priority;
	bool conflict; /* it has been told of one that stays */
	uint8_t hops;
	char host_name[ROLL_TEXT_SIZE], version[ROLL_TEXT_SIZE];
	struct reader neighbors;
	uint8_t revision;
};

struct roll_neighbor {
	node_id node;
	uint8_t cost;
};

bool roll_call_read(struct reader in, struct roll_call *call);
void roll_call_write(struct writer *out, const struct roll_call *call);
/* Checks the entries too. */
bool roll_batch_read(struct reader in, struct roll_batch *batch);
void roll_batch_write(struct writer *out, const struct roll_batch *batch);
bool roll_receipt_read(struct reader in, struct roll_receipt *receipt);
void roll_receipt_write(struct writer *out, const struct roll_receipt *receipt);

/* False at the end, and for a malformed entry, which fails the reader. */
bool roll_entry_next(struct reader *in, struct roll_entry *entry);
void roll_entry_write(struct writer *out, const struct roll_entry *entry);
bool roll_neighbor_next(struct reader *in, struct roll_neighbor *neighbor);
void roll_neighbor_write(struct writer *out, const struct roll_neighbor *neighbor);

#endif
