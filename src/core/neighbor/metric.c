/*
 * Loss is measured for free: multicasts are numbered, so a gap in a neighbor's numbers is a loss
 * towards this node, and the neighbor reports what it misses in turn. Probes and the driver add
 * what they learn of unicast frames.
 *
 * The cost is the square of ETX. Plain ETX counts airtime, and so rates a link that loses 30% each
 * way as equal to two clean ones, although it delivers less. It is scaled by the square root of the
 * link's slowness, which fits cables and the slowest radio links into the one byte of a cost.
 */
#include "core/neighbor/metric.h"

#include <stdlib.h>

#define WINDOW 64
#define FEW_SAMPLES 4
#define OUTAGE_GAP 3       /* on a clean link, a gap this long was an absence and not a loss */
#define OUTAGE_WATCH 8     /* unless another follows within so many packets */
#define GAP_MAX 12         /* no one gap fills the window */
#define LOSS_IGNORED 0.06  /* what any shared channel loses to collisions */
#define COLLISIONS_MAX 0.4 /* and what the busiest does */
#define SIGNAL_GOOD (-75)
#define SIGNAL_POOR (-90) /* guessed to lose half */
#define SIGNAL_STEP 3
#define USUAL_SPEED 40000 /* kbit/s: a good Wi-Fi link, which is what the first release assumes */
#define CHANCE_ODDS 1e-4
#define TIMEOUT_MIN MSEC(15)

static void
add_samples(struct metric *m, unsigned lost, unsigned heard)
{
	m->lost = (m->lost << lost | (((uint64_t)1 << lost) - 1)) << heard;
	m->samples = LESSER(WINDOW, m->samples + lost + heard);
}

/*
 * A link with a strong signal loses frames to collisions, and another path would lose as many. So
 * there only the chance of three losses in a row counts, if the driver's retries can show more.
 */
static double
blamed(const struct metric *m, double loss)
{
	bool strong = m->has_signal && m->steady_dbm >= SIGNAL_GOOD;

	if (!strong || !m->retries_counted)
		return loss;
	return GREATER(loss * loss * loss, (loss - COLLISIONS_MAX) / (1 - COLLISIONS_MAX));
}

static double
measured_delivery(const struct metric *m)
{
	/* Counting one more sample as heard keeps a first loss from condemning a link. */
	return 1 - blamed(m, (double)__builtin_popcountll(m->lost) / (m->samples + 1));
}

bool
metric_hears_poorly(const struct metric *m)
{
	return measured_delivery(m) < 1 - 2 * LOSS_IGNORED;
}

void
metric_heard(struct metric *m, int32_t ahead)
{
	if (ahead < 1) {
		m->lost &= m->lost - 1; /* it is late, and was counted as lost */
		return;
	}

	unsigned gap = (unsigned)LESSER(ahead - 1, GAP_MAX);

	if (gap > 0 && m->outage_watch > 0) {
		gap += OUTAGE_GAP;
		m->outage_watch = 0;
	} else if (gap >= OUTAGE_GAP && m->samples >= 2 * FEW_SAMPLES && !metric_hears_poorly(m)) {
		gap = 0;
		m->outage_watch = OUTAGE_WATCH;
	} else if (m->outage_watch > 0) {
		m->outage_watch--;
	}
	add_samples(m, gap, 1);
}

void
metric_tried(struct metric *m, unsigned tries, unsigned failures)
{
	if (tries == 0)
		return;

	double weight = LESSER(tries, 8) / 32.0;

	m->unicast_loss += ((double)LESSER(failures, tries) / tries - m->unicast_loss) * weight;
}

void
metric_flapped(struct metric *m)
{
	m->unicast_loss = GREATER(m->unicast_loss, 0.75);
}

void
metric_reported(struct metric *m, reception heard)
{
	if (heard != 0)
		m->reported = heard;
}

void
metric_fade(struct metric *m)
{
	m->unicast_loss *= 1 - 1.0 / WINDOW;
}

void
metric_turned_clean(struct metric *m)
{
	m->lost = 0;
	m->samples = 2 * FEW_SAMPLES;
	m->reported = RECEPTION_FULL;
	m->unicast_loss = 0;
}

void
metric_signal(struct metric *m, bool known, int dbm)
{
	if (!m->has_signal || abs(dbm - m->steady_dbm) >= SIGNAL_STEP)
		m->steady_dbm = dbm;
	m->has_signal = known;
	m->signal_dbm = dbm;
}

bool
metric_rate(struct metric *m, uint32_t rate, bool measured)
{
	/* A link that data has left for its rate gets another chance when its signal is better. */
	if (!measured && m->has_signal && m->steady_dbm >= m->rate_dbm + 2 * SIGNAL_STEP)
		rate = 0;
	else if (!measured && (m->rate == 0 || rate < m->rate))
		return false;
	if (measured)
		m->rate_dbm = m->steady_dbm;
	if (!differs_much(rate, m->rate))
		return false;
	m->rate = rate;
	return true;
}

reception
metric_reception(const struct metric *m)
{
	if (m->samples < FEW_SAMPLES)
		return 0;
	return (reception)GREATER(1, measured_delivery(m) * RECEPTION_FULL);
}

/* A fading link loses little until it is all but gone, so its signal is the earlier warning. */
static double
loss_by_signal(const struct metric *m)
{
	int shortfall =
	    m->has_signal ? SIGNAL_GOOD - CLAMP(m->steady_dbm, SIGNAL_POOR, SIGNAL_GOOD) : 0;
	double one_way = 1 - 0.5 * shortfall / (SIGNAL_GOOD - SIGNAL_POOR);

	return 1 - one_way * one_way;
}

double
metric_loss(const struct metric *m)
{
	double inward = measured_delivery(m);
	double outward = m->reported != 0 ? (double)m->reported / RECEPTION_FULL : inward;

	return GREATER(1 - inward * outward, blamed(m, m->unicast_loss));
}

bool
metric_is_lossy(const struct metric *m)
{
	return metric_loss(m) > LOSS_IGNORED + loss_by_signal(m);
}

bool
metric_loses_unicasts(const struct metric *m)
{
	return blamed(m, m->unicast_loss) > LOSS_IGNORED;
}

/* The loss to reckon with: as measured, or as the signal leads one to expect. */
static double
expected_loss(const struct metric *m)
{
	return GREATER(metric_loss(m), loss_by_signal(m));
}

unsigned
cost_at_speed(unsigned usual, uint32_t speed)
{
	unsigned cost = (usual + 1) / 2;

	if (speed == 0 || !differs_much(speed, USUAL_SPEED))
		return usual;
	/* The upper half of the costs is left for links that are failing. */
	while (cost < COST_LINK_MAX / 2 &&
	       (uint64_t)cost * (cost + 1) * speed < (uint64_t)usual * usual * USUAL_SPEED)
		cost++;
	return cost;
}

unsigned
metric_cost(const struct metric *m, unsigned base, unsigned current)
{
	double delivery = CLAMP(1 - expected_loss(m) + LOSS_IGNORED, 0.1, 1);
	unsigned cost = (unsigned)LESSER(base / (delivery * delivery) + 0.5, COST_LINK_MAX);
	unsigned change = cost > current ? cost - current : current - cost;

	return 4 * change > current || cost == base ? cost : current;
}

/* How often in a row something of this chance must happen before chance no longer explains it. */
static unsigned
run_beyond_chance(double chance)
{
	double odds = 1;
	unsigned run = 0;

	for (; run < TRIES_MAX && odds > CHANCE_ODDS; run++)
		odds *= chance;
	return run;
}

unsigned
metric_tries(const struct metric *m, unsigned least)
{
	/* The estimate is rough, and too few tries cost more than too many. */
	double loss = m->samples < 4 * FEW_SAMPLES ? expected_loss(m) : metric_loss(m);

	return GREATER(run_beyond_chance(loss + loss * (1 - loss)), least);
}

unsigned
metric_frames_to_clear(const struct metric *m)
{
	return 2 * GREATER(run_beyond_chance(1 - metric_loss(m)), 2U * FEW_SAMPLES);
}

/* As TCP does it: RFC 6298. */
void
round_trip_add(struct round_trip *rtt, usec sample)
{
	usec error = sample - rtt->mean;

	if (rtt->mean == 0) {
		*rtt = (struct round_trip){ GREATER(sample, 1), sample / 4 };
		return;
	}
	rtt->spread += ((error < 0 ? -error : error) - rtt->spread) / 4;
	rtt->mean = GREATER(rtt->mean + error / 8, 1);
}

usec
round_trip_timeout(const struct round_trip *rtt)
{
	return CLAMP(rtt->mean + 4 * rtt->spread, TIMEOUT_MIN, TIMEOUT_MAX);
}
