/* What a link loses and how long it takes, and the cost and time-outs that follow. */
#ifndef TRAILD_CORE_NEIGHBOR_METRIC_H
#define TRAILD_CORE_NEIGHBOR_METRIC_H

#include "wire/message.h"

#define TIMEOUT_MAX MSEC(400)

struct round_trip {
	usec mean, spread; /* zero until measured */
};

struct metric {
	uint64_t lost;    /* a bit for each of the neighbor's last multicasts, the newest lowest */
	unsigned samples; /* how many of those bits count */
	unsigned outage_watch; /* packets within which a second gap makes the last count as loss */
	reception reported;    /* what the neighbor hears of this node */
	unsigned reports_owed; /* to the neighbor, of a reception that is or was poor */
	double unicast_loss;   /* of a frame and its answer */
	bool retries_counted;  /* by a driver that is trusted */
	bool has_signal;
	int signal_dbm;
	struct round_trip rtt;
};

/* A multicast came, whose counter was so far ahead of the last. */
void metric_heard(struct metric *m, int32_t ahead);
/* Of so many unicast tries on a link that works, so many failed. */
void metric_tried(struct metric *m, unsigned tries, unsigned failures);
void metric_reported(struct metric *m, reception heard);
/* An unused link has no unicasts to disprove its old losses, so they fade. */
void metric_fade(struct metric *m);

bool metric_hears_poorly(const struct metric *m);
reception metric_reception(const struct metric *m);
/* The chance that a frame or its answer is lost. */
double metric_loss(const struct metric *m);
/* The cost that follows from a loss-free cost of base. It stays at current for small changes. */
unsigned metric_cost(const struct metric *m, unsigned base, unsigned current);
/* How many probes must go unanswered before chance no longer explains it. */
unsigned metric_tries(const struct metric *m, unsigned least);

void round_trip_add(struct round_trip *rtt, usec sample);
usec round_trip_timeout(const struct round_trip *rtt);

#endif
