#include "engine/lib/flooding.h"

#define ENOUGH_COPIES 4
#define TRIES_A_REPEAT 12
#define REPEATS_MAX 2
#define REPEAT_GAP MSEC(3)

static const struct rate local_rate = { MSEC(100), 48 };

bool
flood_may_start(struct router *r, struct bucket *local, unsigned hops, bool repair)
{
	if (hops > 1)
		return core_may_flood(r, core_self(r), repair);
	return repair || bucket_take(local, local_rate, core_now(r));
}

usec
flood_jitter(struct router *r)
{
	return core_random(r, (uint32_t)MSEC(CLAMP(core_neighbor_count(r), 2, 32)));
}

bool
flood_is_covered(const struct router *r, unsigned copies)
{
	return copies >= LESSER(ENOUGH_COPIES, core_neighbor_count(r));
}

unsigned
flood_repeats(const struct router *r, node_id parent)
{
	unsigned repeats = 0;

	for (node_id n = core_neighbor_after(r, NODE_NONE); n != NODE_NONE;
	     n = core_neighbor_after(r, n))
		if (n != parent && core_link(r, n).tries > (repeats + 1) * TRIES_A_REPEAT)
			repeats++;
	return LESSER(repeats, REPEATS_MAX);
}

usec
flood_repeat_gap(struct router *r)
{
	return REPEAT_GAP + core_random(r, REPEAT_GAP);
}
