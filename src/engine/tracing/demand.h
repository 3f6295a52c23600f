/* Source tracing on demand: what DST, MDST and LMDST share. */
#ifndef TRAILD_ENGINE_TRACING_DEMAND_H
#define TRAILD_ENGINE_TRACING_DEMAND_H

#include "engine/tracing/table.h"

enum demand_tunable {
	TUNE_ZERO_HOP_WAIT = TUNE_UPDATE_INTERVAL + 1,
	TUNE_IMPROVE_INTERVAL,
	DEMAND_TUNABLES,
	TUNE_PATHS = DEMAND_TUNABLES,
	TUNE_PER_PACKET,
	MULTIPATH_TUNABLES,
};

struct demand {
	struct tracer tracer;
	enum spread spread; /* who uses alternate paths: nobody, sources, or relays too */
	struct timer sweep_timer;
	struct request_table queries;
};

extern const struct tunable demand_tunables[MULTIPATH_TUNABLES];

static inline size_t
paths_wanted(const struct demand *e)
{
	return e->spread == SPREAD_NONE ? 1 : (size_t)e->tracer.tuning->value[TUNE_PATHS];
}

void *demand_create(struct router *r, const struct tuning *tuning, enum spread spread);
void demand_sweep_later(struct demand *e);

/* These fit struct engine_ops. */
void demand_destroy(void *engine);
void demand_receive(void *engine, node_id from, unsigned kind, struct reader body);
void demand_link_up(void *engine, node_id neighbor);
usec demand_seek(void *engine, node_id destination, struct search_step step);
void demand_data(void *engine, node_id destination, node_id from);

#endif
