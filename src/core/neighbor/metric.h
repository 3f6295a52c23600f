/* What a link loses and how long it takes, and the cost and time-outs that follow. */
#ifndef TRAILD_CORE_NEIGHBOR_METRIC_H
#define TRAILD_CORE_NEIGHBOR_METRIC_H

#include "wire/message.h"

#define TRIES_MAX 32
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
	int steady_dbm;     /* follows the signal in steps, so that its noise moves no cost */
	uint32_t rate;      /* that the radio reaches, in kbit/s; zero if unknown */
	int rate_dbm;       /* the signal when that was measured */
	uint32_t far_speed; /* as the neighbor has told it; likewise */
	bool speed_told;    /* to the neighbor, who must then hear if it is no longer known */
	struct round_trip rtt;
};

/* A multicast came, whose counter was so far ahead of the last. */
void metric_heard(struct metric *m, int32_t ahead);
/* Of so many unicast tries on a link that works, so many failed. */
void metric_tried(struct metric *m, unsigned tries, unsigned failures);
/* The link keeps breaking, and counts as very lossy until it is measured or retested. */
void metric_flapped(struct metric *m);
void metric_reported(struct metric *m, reception heard);
/* An unused link has no unicasts to disprove its old losses, so they fade. */
void metric_fade(struct metric *m);
/* Enough multicasts in a row have crossed, and what was lost before no longer counts. */
void metric_turned_clean(struct metric *m);
void metric_signal(struct metric *m, bool known, int dbm);
/* The driver's rate, which is only a lower bound unless data has measured it. True if it counts. */
bool metric_rate(struct metric *m, uint32_t rate, bool measured);

/* More than a shared channel and its signal explain. */
bool metric_is_lossy(const struct metric *m);
bool metric_loses_unicasts(const struct metric *m);
bool metric_hears_poorly(const struct metric *m);
reception metric_reception(const struct metric *m);
/* The chance that a frame or its answer is lost. */
double metric_loss(const struct metric *m);
/* The cost of a link that loses nothing, at a speed in kbit/s, or zero if that is unknown. */
unsigned cost_at_speed(unsigned usual, uint32_t speed);
/* The cost that follows from a loss-free cost of base. It stays at current for small changes. */
unsigned metric_cost(const struct metric *m, unsigned base, unsigned current);
/* How many probes must go unanswered before chance no longer explains it. */
unsigned metric_tries(const struct metric *m, unsigned least);
/* How many multicasts must cross in a row, each way in turn, to show that the loss has ended. */
unsigned metric_frames_to_clear(const struct metric *m);

static inline bool
differs_much(int64_t a, int64_t b)
{
	return 2 * GREATER(a, b) > 3 * LESSER(a, b);
}

void round_trip_add(struct round_trip *rtt, usec sample);
usec round_trip_timeout(const struct round_trip *rtt);

#endif
