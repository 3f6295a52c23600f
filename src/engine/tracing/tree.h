/* A source tree on the wire: a node's paths, with each shared beginning written once. */
#ifndef TRAILD_ENGINE_TRACING_TREE_H
#define TRAILD_ENGINE_TRACING_TREE_H

#include "traild/bytes.h"

struct hop {
	node_id node;
	uint8_t cost; /* of the link that leads to it */
};

/* The hops after the tree's root, ending in the destination. */
struct tree_path {
	const struct hop *hop;
	size_t len;
};

bool path_visits(struct tree_path path, node_id node);
uint32_t path_cost(struct tree_path path);
bool path_same_nodes(struct tree_path a, struct tree_path b);
/* Whether two paths to one destination have a node in common before it. */
bool path_shares_relay(struct tree_path a, struct tree_path b);

/* Sorts the traces, which end in different nodes. Those that don't fit are left out. */
void tree_write(struct writer *out, node_id root, struct tree_path *paths, size_t count);

struct tree_walk {
	struct reader in; /* fails if the tree is malformed */
	node_id root;
	size_t id_width;
	struct hop hop[HOPS_MAX];
	size_t depth;
};

void tree_walk_begin(struct tree_walk *walk, node_id root, struct reader in);
/* The next destination's path, which lasts until the next call. It visits no node twice. */
bool tree_walk_next(struct tree_walk *walk, struct tree_path *path);

#endif
