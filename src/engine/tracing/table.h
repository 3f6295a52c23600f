/* The distance table: what each neighbor offers for each destination. */
#ifndef TRAILD_ENGINE_TRACING_TABLE_H
#define TRAILD_ENGINE_TRACING_TABLE_H

#include "engine/tracing/tracer.h"

static inline struct destination *
destination_find(const struct tracer *t, node_id node)
{
	return node_map_get(&t->destinations, node);
}

/* Finds or adds. NULL if there is no room, which is counted. */
struct destination *destination_get(struct tracer *t, node_id node);
/* It is not dirty, and has no route. */
void destination_free(struct tracer *t, struct destination *d);
void destination_touch(struct tracer *t, struct destination *d);
/* The next dirty one, which is then clean, or NULL. */
struct destination *destination_next_dirty(struct tracer *t);

struct offer *offer_find(const struct destination *d, node_id neighbor);
/* A neighbor's path beyond itself, which is empty for the way to the neighbor. */
void offer_learn(struct tracer *t, node_id neighbor, struct trace beyond, usec heard,
                 uint64_t message);
void offer_drop(struct tracer *t, struct destination *d, struct offer *offer);
/* Drops those that pass through a node. With spare_taken, not the ones in use. */
void offers_drop_through(struct tracer *t, struct destination *d, node_id node, bool spare_taken);

/* Reads a tree. A whole one withdraws all else that the neighbor has offered. */
void table_learn(struct tracer *t, node_id neighbor, struct reader tree, uint64_t message,
                 bool whole);
void table_forget_neighbor(struct tracer *t, node_id neighbor);
void table_reprice_neighbor(struct tracer *t, node_id neighbor);
/* Drops the offers that cross a link. Those taken stay, and are reported: true if there is one. */
bool table_forget_link(struct tracer *t, struct link_ends link);
void table_free(struct tracer *t);

#endif
