/*
 * DST (Raju's dissertation, chapter 3) finds one path on demand. MDST and LMDST (chapter 5) keep
 * several that share no relay: in MDST only the source spreads traffic over them, and in LMDST
 * relays do too. docs/engines.md says where they depart from the paper.
 */
#include "engine/tracing/engine.h"
#include "engine/tracing/demand.h"

#define DEMAND_HOOKS                                                                               \
	.destroy = demand_destroy, .check = tracer_check, .receive = demand_receive,               \
	.link_up = demand_link_up, .link_down = tracer_link_down, .link_cost = tracer_link_cost,   \
	.seek = demand_seek, .data = demand_data, .path = tracer_path,                             \
	.counter_names = tracing_counter_names, .counter_count = TRACING_COUNTERS,                 \
	.counter = tracer_counter

static void *
dst_create(struct router *r, const struct tuning *tuning)
{
	return demand_create(r, tuning, SPREAD_NONE);
}

const struct engine_ops dst_engine = {
	.info = { .name = "dst", .tunables = { demand_tunables, DEMAND_TUNABLES } },
	.wire_id = 1,
	.create = dst_create,
	DEMAND_HOOKS,
};

static void *
mdst_create(struct router *r, const struct tuning *tuning)
{
	return demand_create(r, tuning, SPREAD_OWN);
}

const struct engine_ops mdst_engine = {
	.info = { .name = "mdst", .tunables = { demand_tunables, MULTIPATH_TUNABLES } },
	.wire_id = 3,
	.create = mdst_create,
	DEMAND_HOOKS,
};

static void *
lmdst_create(struct router *r, const struct tuning *tuning)
{
	return demand_create(r, tuning, SPREAD_ALL);
}

const struct engine_ops lmdst_engine = {
	.info = { .name = "lmdst", .tunables = { demand_tunables, MULTIPATH_TUNABLES } },
	.wire_id = 4,
	.create = lmdst_create,
	DEMAND_HOOKS,
};
