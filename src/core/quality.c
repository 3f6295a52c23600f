/*
 * Loss is measured for free: multicasts are numbered, so a gap in a neighbor's numbers is a loss
 * towards this node, and the neighbor reports what it misses in turn. Probes and the driver add
 * what they learn of unicast frames.
 *
 * The cost is the square of ETX. Plain ETX counts airtime, and so takes a link that loses 30% each
 * way for the equal of two clean ones; its users would not.
 */
#include "core/quality.h"

#define WINDOW 64
#define FEW_SAMPLES 4
#define OUTAGE_GAP 3      /* on a clean link, a gap this long was an absence and not a loss */
#define OUTAGE_TRIAL 8    /* unless another follows within so many packets */
#define GAP_MAX 12        /* no one gap fills the window */
#define LOSS_IGNORED 0.06 /* what any shared channel loses to collisions */
#define SIGNAL_GOOD (-75)
#define SIGNAL_POOR (-90) /* guessed to lose half */
#define FALSE_BREAK_ODDS 1e-4
#define TRIES_MAX 32
#define TIMEOUT_MIN MSEC(15)
#define TIMEOUT_MAX MSEC(400)

static void
record(struct quality *q, unsigned lost, unsigned heard)
{
	q->lost = (q->lost << lost | (((uint64_t)1 << lost) - 1)) << heard;
	q->samples = LESSER(WINDOW, q->samples + lost + heard);
}

/* What such a link loses, it loses to collisions, and another path would lose as much. */
static bool
is_loud(const struct quality *q)
{
	return q->has_signal && q->signal_dbm >= SIGNAL_GOOD;
}

static double
measured_delivery(const struct quality *q)
{
	if (is_loud(q))
		return 1;
	/* One more, heard, keeps the first loss or two from condemning a link. */
	return 1 - (double)__builtin_popcountll(q->lost) / (q->samples + 1);
}

bool
quality_hears_poorly(const struct quality *q)
{
	return measured_delivery(q) < 1 - 2 * LOSS_IGNORED;
}

void
quality_heard(struct quality *q, int32_t ahead)
{
	if (ahead < 1) {
		q->lost &= q->lost - 1; /* late, and so counted as lost */
		return;
	}

	unsigned gap = (unsigned)LESSER(ahead - 1, GAP_MAX);

	if (gap > 0 && q->on_trial > 0) {
		gap += OUTAGE_GAP;
		q->on_trial = 0;
	} else if (gap >= OUTAGE_GAP && q->samples >= 2 * FEW_SAMPLES && !quality_hears_poorly(q)) {
		gap = 0;
		q->on_trial = OUTAGE_TRIAL;
	} else if (q->on_trial > 0) {
		q->on_trial--;
	}
	record(q, gap, 1);
}

void
quality_tried(struct quality *q, unsigned tries, unsigned failures)
{
	if (tries == 0)
		return;

	double weight = LESSER(tries, 8) / 32.0;

	q->unicast_loss += ((double)LESSER(failures, tries) / tries - q->unicast_loss) * weight;
}

void
quality_fade(struct quality *q)
{
	q->unicast_loss *= 1 - 1.0 / WINDOW;
}

reception
quality_reception(const struct quality *q)
{
	if (q->samples < FEW_SAMPLES)
		return 0;
	return (reception)GREATER(1, measured_delivery(q) * RECEPTION_FULL);
}

static double
guessed_delivery(const struct quality *q)
{
	if (!q->has_signal || q->samples >= 4 * FEW_SAMPLES)
		return 1;

	int shortfall = SIGNAL_GOOD - CLAMP(q->signal_dbm, SIGNAL_POOR, SIGNAL_GOOD);

	return 1 - 0.5 * shortfall / (SIGNAL_GOOD - SIGNAL_POOR);
}

double
quality_loss(const struct quality *q)
{
	double inward = LESSER(measured_delivery(q), guessed_delivery(q));
	double outward = q->reported != 0 ? (double)q->reported / RECEPTION_FULL : inward;
	double unicast = q->unicast_loss;

	/* Collisions cause retries everywhere, so only runs of three count. */
	if (is_loud(q) && q->retries_counted)
		unicast = unicast * unicast * unicast;
	return GREATER(1 - inward * outward, unicast);
}

unsigned
quality_cost(const struct quality *q, unsigned base, unsigned current)
{
	double delivery = CLAMP(1 - quality_loss(q) + LOSS_IGNORED, 0.1, 1);
	unsigned cost = (unsigned)LESSER(base / (delivery * delivery) + 0.5, COST_LINK_MAX);
	unsigned change = cost > current ? cost - current : current - cost;

	return 4 * change > current || cost == base ? cost : current;
}

unsigned
quality_tries(const struct quality *q, unsigned least)
{
	/* The estimate is rough, and too few tries cost more than too many. */
	double loss = quality_loss(q);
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
