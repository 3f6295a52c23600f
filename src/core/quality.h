/* What a link loses and how long it takes, and the cost and time-outs that follow. */
#ifndef TRAILD_CORE_QUALITY_H
#define TRAILD_CORE_QUALITY_H

#include "wire/message.h"

struct round_trip {
	usec mean, spread; /* zero until measured */
};

struct quality {
	uint64_t lost;     /* a bit for each of the neighbor's last multicasts, the newest lowest */
	unsigned samples;  /* how many of those bits count */
	unsigned on_trial; /* packets to go before a forgiven gap is forgotten */
	reception reported;   /* what the neighbor hears of this node */
	double unicast_loss;  /* of a frame and its answer */
	bool retries_counted; /* by a driver that can be believed */
	bool has_signal;
	int signal_dbm;
	struct round_trip rtt;
};

/* A multicast came, whose counter was so far ahead of the last. */
void quality_heard(struct quality *q, int32_t ahead);
/* Of so many unicast tries on a link that works, so many failed. */
void quality_tried(struct quality *q, unsigned tries, unsigned failures);
/* Old unicast losses fade on a link that no longer gets the chance to disprove them. */
void quality_fade(struct quality *q);

bool quality_hears_poorly(const struct quality *q);
reception quality_reception(const struct quality *q);
/* The chance that a frame or its answer is lost. */
double quality_loss(const struct quality *q);
/* The cost that follows from a loss-free cost of base. It stays at current for small changes. */
unsigned quality_cost(const struct quality *q, unsigned base, unsigned current);
/* How many probes must go unanswered before chance no longer explains it. */
unsigned quality_tries(const struct quality *q, unsigned least);

void round_trip_add(struct round_trip *rtt, usec sample);
usec round_trip_timeout(const struct round_trip *rtt);

#endif
