/* A set of node ids, as runs of consecutive ones. A run costs a byte or two in most meshes. */
#ifndef TRAILD_WIRE_NODE_SET_H
#define TRAILD_WIRE_NODE_SET_H

#include "traild/bytes.h"

#define NODE_SET_SIZE_MAX 1024

struct node_set_writer {
	struct writer *out;
	size_t count;
	node_id written;     /* the last id of the runs that are written */
	node_id first, last; /* of the run that is not; zeroes before the first */
};

/* Adds an id that is above all the others. False if it does not fit, and the set is as it was. */
bool node_set_add(struct node_set_writer *set, node_id node);
void node_set_end(struct node_set_writer *set);

struct node_set_reader {
	struct reader in; /* fails if the set is malformed */
	node_id node;
	uint32_t run_left;
};

/* Sets set->node to the next id. False after the last. */
bool node_set_next(struct node_set_reader *set);
/* False if it is malformed, or has more than NODES_MAX ids. */
bool node_set_check(struct reader in);
bool node_set_has(struct reader in, node_id node);

#endif
