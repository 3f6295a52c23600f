/*
 * Loss is measured for free: multicasts are numbered, so a gap in a neighbor's numbers is a loss
 * towards this node, and the neighbor reports what it misses in turn. Probes and the driver add
 * what they learn of unicast frames.
 *
 * The cost is the square of ETX. Plain ETX counts airtime, and so rates a link that loses 30% each
 * way as equal to two clean ones, although it delivers less.
 */
#include "core/neighbor/metric.h"

#define WINDOW 64
#define FEW_SAMPLES 4
#define OUTAGE_GAP 3      /* on a clean link, a gap this long was an absence and not a loss */
#define OUTAGE_WATCH 8    /* unless another follows within so many packets */
#define GAP_MAX 12        /* no one gap fills the window */
#define LOSS_IGNORED 0.06 /* what any shared channel loses to collisions */
#define SIGNAL_GOOD (-75)
#define SIGNAL_POOR (-90) /* guessed to lose half */
#define FALSE_BREAK_ODDS 1e-4
#define TRIES_MAX 32
#define TIMEOUT_MIN MSEC(15)

static void
add_samples(struct metric *m, unsigned lost, unsigned heard)
{
	m->lost = (m->lost << lost | (((uint64_t)1 << lost) - 1)) << heard;
	m->samples = LESSER(WINDOW, m->samples + lost + heard);
}

/* A link with a strong signal loses frames to collisions, and another path would lose as many. */
static bool
is_strong(const struct metric *m)
{
	return m->has_signal && m->signal_dbm >= SIGNAL_GOOD;
}

static double
measured_delivery(const struct metric *m)
{
	if (is_strong(m))
		return 1;
	/* Counting one more sample as heard keeps a first loss from condemning a link. */
	return 1 - (double)__builtin_popcountll(m->lost) / (m->samples + 1);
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

reception
metric_reception(const struct metric *m)
{
	if (m->samples < FEW_SAMPLES)
		return 0;
	return (reception)GREATER(1, measured_delivery(m) * RECEPTION_FULL);
}

static double
guessed_delivery(const struct metric *m)
{
	if (!m->has_signal || m->samples >= 4 * FEW_SAMPLES)
		return 1;

	int shortfall = SIGNAL_GOOD - CLAMP(m->signal_dbm, SIGNAL_POOR, SIGNAL_GOOD);

	return 1 - 0.5 * shortfall / (SIGNAL_GOOD - SIGNAL_POOR);
}

double
metric_loss(const struct metric *m)
{
	double inward = LESSER(measured_delivery(m), guessed_delivery(m));
	double outward = m->reported != 0 ? (double)m->reported / RECEPTION_FULL : inward;
	double unicast = m->unicast_loss;

	/* Collisions cause a retry on any link, so count only the chance of three in a row. */
	if (is_strong(m) && m->retries_counted)
		unicast = unicast * unicast * unicast;
	return GREATER(1 - inward * outward, unicast);
}

unsigned
metric_cost(const struct metric *m, unsigned base, unsigned current)
{
	double delivery = CLAMP(1 - metric_loss(m) + LOSS_IGNORED, 0.1, 1);
	unsigned cost = (unsigned)LESSER(base / (delivery * delivery) + 0.5, COST_LINK_MAX);
	unsigned change = cost > current ? cost - current : current - cost;

	return 4 * change > current || cost == base ? cost : current;
}

unsigned
metric_tries(const struct metric *m, unsigned least)
{
	/* The estimate is rough, and too few tries cost more than too many. */
	double loss = metric_loss(m);
	double feared = loss + loss * (1 - loss);
	double odds = 1;
	unsigned tries = 0;

	for (; tries < TRIES_MAX && odds > FALSE_BREAK_ODDS; tries++)
		odds *= feared;
	return GREATER(tries, least);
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
