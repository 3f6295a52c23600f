/*
 * Any bytes, read as a script for a small simulated mesh. Its nodes say whatever the script gives
 * them, as proved neighbors of each other, while data flows, links break and time passes.
 */
#ifndef TRAILD_FUZZ_SCRIPT_H
#define TRAILD_FUZZ_SCRIPT_H

#include "../sim/sim.h"

#define SCRIPT_NODES 6
#define SCRIPT_ALL SCRIPT_NODES /* as the second node of OP_SAY */

/* A step is its operation, two nodes, a length of two bytes, and so many bytes. */
enum script_op {
	OP_SAY,      /* the bytes are TLVs */
	OP_SAY_LONG, /* a type, a length, and bytes that repeat to fill it */
	OP_RECEIVE,  /* a whole packet, from an unproved sender if the nodes are the same */
	OP_WAIT,
	OP_DATA,
	OP_UNROUTED, /* the bytes are an IP packet */
	OP_SAMPLE,
	OP_CUT,
	OP_LINK,
	OP_REBOOT,
	OP_COMMAND,
	OP_JOIN,   /* a byte for the group; it is left instead if the second node is SCRIPT_ALL */
	OP_STREAM, /* a byte each for the group, the number of datagrams, and their size */
	OP_MULTICAST, /* the bytes are an IP packet, padded with zeroes to the length that it gives
	               */
	OP_CONGEST,
	OP_COUNT
};

struct sim *script_mesh(const char *engine);
void script_write(struct writer *out, enum script_op op, unsigned a, unsigned b,
                  const uint8_t *bytes, size_t len);
void script_run(struct sim *sim, const uint8_t *script, size_t len);

#endif
