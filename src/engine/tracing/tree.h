/* A source tree on the wire: a node's paths, with each shared beginning written once. */
#ifndef TRAILD_ENGINE_TRACING_TREE_H
#define TRAILD_ENGINE_TRACING_TREE_H

#include "traild/bytes.h"

struct hop {
	node_id node;
	uint8_t cost; /* of the link that leads to it */
};

/* The hops after the tree's root, ending in the destination. */
struct trace {
	const struct hop *hop;
	size_t len;
};

bool trace_visits(struct trace trace, node_id node);
uint32_t trace_cost(struct trace trace);
bool trace_same_nodes(struct trace a, struct trace b);
/* Whether two paths to one destination have a node in common before it. */
bool trace_shares_relay(struct trace a, struct trace b);

/* Sorts the traces, which end in different nodes. Those that don't fit are left out. */
void tree_write(struct writer *out, node_id root, struct trace *traces, size_t count);

struct tree_walk {
	struct reader in; /* fails if the tree is malformed */
	node_id root;
	size_t id_width;
	struct hop hop[HOPS_MAX];
	size_t depth;
};

void tree_walk_begin(struct tree_walk *walk, node_id root, struct reader in);
/* The next destination's path, which lasts until the next call. It visits no node twice. */
bool tree_walk_next(struct tree_walk *walk, struct trace *trace);

#endif
