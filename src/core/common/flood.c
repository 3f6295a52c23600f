/* The limits on floods: for each origin, for all together, and between a search's tries. */
#include "core/common/flood.h"

#include <stdlib.h>

#define FIRST_BACKOFF MSEC(250)

/* An origin is stricter with itself than relays are, so that its floods don't die on the way. */
static const struct rate own_rate = { MSEC(200), 48 };
static const struct rate origin_rate = { MSEC(100), 96 };
static const struct rate overall_rate = { MSEC(10), 256 };

/* All classes draw on one bucket, and each may draw it lower than the next. */
static struct rate
share(struct rate rate, enum flood_class class)
{
	static const unsigned quarters[] = { [FLOOD_REPAIR] = 8,
		                             [FLOOD_FIRST_TRY] = 4,
		                             [FLOOD_RETRY] = 3,
		                             [FLOOD_UNKNOWN] = 2,
		                             [FLOOD_UNKNOWN_RETRY] = 1 };

	rate.burst = rate.burst * quarters[class] / 4;
	return rate;
}

usec
flood_turn(const struct router *r, enum flood_class class)
{
	const struct bucket *own = node_map_get(&r->flood_origins, r->self);
	usec turn = GREATER(r->now, bucket_ready(&r->floods, share(overall_rate, class)));

	return own != NULL ? GREATER(turn, bucket_ready(own, share(own_rate, class))) : turn;
}

bool
core_may_flood(struct router *r, node_id origin, bool repair)
{
	struct bucket *bucket = node_map_get(&r->flood_origins, origin);
	enum flood_class class = repair ? FLOOD_REPAIR : FLOOD_FIRST_TRY;
	struct rate rate = share(origin == r->self ? own_rate : origin_rate, class);

	if (bucket == NULL)
		bucket = node_map_create(&r->flood_origins, origin, sizeof(*bucket));
	if (bucket == NULL) {
		core_refused(r);
		return false;
	}
	sweep_later(r);
	if (bucket_ready(bucket, rate) > r->now ||
	    !bucket_take(&r->floods, share(overall_rate, class), r->now)) {
		count(r, COUNTER_FLOODS_LIMITED);
		return false;
	}
	count(r, COUNTER_FLOODS);
	return bucket_take(bucket, rate, r->now);
}

usec
core_backoff(struct router *r, unsigned failures)
{
	usec wait = LESSER(FIRST_BACKOFF << LESSER(failures, 8), FLOOD_BACKOFF_MAX);

	return wait - core_random(r, (uint32_t)(wait / 8));
}

static void
forget_origins(struct router *r, usec full_by)
{
	struct bucket *bucket;

	for (node_id origin = NODE_NONE; (bucket = node_map_next(&r->flood_origins, &origin));) {
		if (bucket->full_at <= full_by) {
			node_map_remove(&r->flood_origins, origin);
			free(bucket);
		}
	}
}

bool
floods_sweep(struct router *r)
{
	forget_origins(r, r->now);
	return r->flood_origins.count > 0;
}

void
floods_free(struct router *r)
{
	forget_origins(r, NEVER);
	node_map_clear(&r->flood_origins);
}
