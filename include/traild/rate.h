/* A token bucket in one number: the time at which it will be full again. */
#ifndef TRAILD_RATE_H
#define TRAILD_RATE_H

#include "traild/base.h"

struct rate {
	usec period; /* for one token */
	unsigned burst;
};

/* All zeroes is a full bucket, on a clock that starts at zero or later. */
struct bucket {
	usec full_at;
};

/* When there will be a token. */
static inline usec
bucket_ready(const struct bucket *bucket, struct rate rate)
{
	return bucket->full_at - rate.period * (rate.burst - 1);
}

static inline bool
bucket_take(struct bucket *bucket, struct rate rate, usec now)
{
	if (bucket_ready(bucket, rate) > now)
		return false;
	bucket->full_at = GREATER(bucket->full_at, now) + rate.period;
	return true;
}

#endif
