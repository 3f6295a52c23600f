/*
 * A link is watched only while data uses it, or an engine asks.
 *
 * Each sample of outgoing data wants a proof: the driver's word that frames were acknowledged
 * (driver.c), or else a beacon from the next hop (beacon.c), at an interval that this node asks
 * for and that follows the traffic. A missing proof is only a suspicion. Quick probes settle it,
 * as many as the link's loss calls for, and the last is given the link's measured round trip.
 *
 * A radio tries each frame many times, and sends nothing else meanwhile. Quick probes would hold
 * up the node's other links until those seemed dead too, so there they are few and far apart.
 */
#include "core/sensing.h"

#include "core/beacon.h"
#include "core/driver.h"
#include "core/outbox.h"
#include "core/salvage.h"

#define PROBE_GAP MSEC(25)
#define LAST_PROBE_WAIT MSEC(40) /* for a neighbor that has just dozed off */
#define ACCUSED_TRIES 3
#define DRIVER_POLL MSEC(8)
#define RADIO_TRIES 4 /* the fewest that a radio gives a frame */
#define RADIO_PROBES_MIN 2
#define RADIO_TIMEOUT_MIN MSEC(40) /* a frame to a lost neighbor may be ahead in the queue */
#define RADIO_PATIENCE MSEC(150)   /* for a probe that is not known to have failed */
#define PROBING_MAX MSEC(550)      /* from the first probe to the last */
#define REPRIEVE MSEC(100)
#define UNREST SEC(30) /* after a break, the node may be in a moving swarm */
#define FLAP_TIME SEC(2)
#define IDLE_ROUNDS_MAX 5
#define STAMP_UNIT 100 /* microseconds */

static const struct rate revival_rate = { SEC(1), 8 };

bool
sensing_in_use(const struct link *link)
{
	return link->router->now - link->sensing.last_data < LEASE_TIME;
}

/* A radio's links wait in one queue for one channel, so one that is slow warns the others. */
usec
sensing_timeout(const struct link *link)
{
	usec own = round_trip_timeout(&link->quality.rtt);
	usec shared = GREATER(round_trip_timeout(&link->iface->rtt), RADIO_TIMEOUT_MIN);

	return is_radio(link->iface) ? GREATER(own, shared) : own;
}

unsigned
sensing_tries(const struct link *link)
{
	unsigned tries = quality_tries(&link->quality, PROBES_MIN);

	if (!is_radio(link->iface))
		return tries;
	return GREATER((tries + RADIO_TRIES - 1) / RADIO_TRIES, RADIO_PROBES_MIN);
}

static bool
probe_is_overdue(const struct link *link)
{
	usec least = is_radio(link->iface) ? RADIO_PATIENCE : 0;

	return link->router->now - link->sensing.last_probe >=
	       GREATER(least, sensing_timeout(link));
}

/* One proof for every four packets of the fastest flow, or for each while links are breaking. */
static usec
wanted_interval(const struct link *link)
{
	const struct router *r = link->router;
	const struct sensing *s = &link->sensing;
	usec least = setting(r, SETTING_MIN_PROBE_INTERVAL);
	usec most = GREATER(least, setting(r, SETTING_MAX_PROBE_INTERVAL));

	if (!sensing_in_use(link) || driver_vouches(link))
		return 0;
	if (s->data_gap <= FAST_GAP)
		return least;
	return CLAMP(r->now - r->last_break < UNREST ? s->data_gap * 3 / 4 : s->data_gap * 4, least,
	             most);
}

static bool
differs_much(usec a, usec b)
{
	return 2 * GREATER(a, b) > 3 * LESSER(a, b);
}

static void
send_probe(struct link *link)
{
	struct router *r = link->router;
	struct sensing *s = &link->sensing;
	uint8_t bytes[8];
	struct writer out = writer_of(bytes, sizeof(bytes));

	s->beacon_interval = wanted_interval(link);
	s->last_probe = r->now;
	probe_write(&out, &(struct probe){ .stamp = (uint16_t)(r->now / STAMP_UNIT),
	                                   .beacon_ms = (uint16_t)(s->beacon_interval / MSEC(1)),
	                                   .reception = quality_reception(&link->quality) });
	outbox_unicast(link, TLV_PROBE, &out);
	count(r, COUNTER_PROBES_SENT);
}

static usec
proof_deadline(const struct link *link)
{
	const struct sensing *s = &link->sensing;
	usec deadline = s->watch_period > 0 ? s->proved + s->watch_period : NEVER;

	if (s->unproven_since < NEVER) {
		usec most =
		    GREATER(s->beacon_interval, setting(link->router, SETTING_MAX_PROBE_INTERVAL));
		usec patience = LESSER(s->beacon_interval << s->idle_rounds, most);
		usec due = patience > 0 ? GREATER(s->proved + patience, s->unproven_since)
		                        : s->unproven_since + DRIVER_PATIENCE;

		deadline = LESSER(deadline, due + sensing_timeout(link));
	}
	return deadline;
}

static void
await_proof(struct link *link)
{
	if (link->state == LINK_UP && !sensing_suspects(link))
		timer_set(&link->sensing.timer, proof_deadline(link));
}

static void
declare_broken(struct link *link, bool by_driver)
{
	link->router->last_break = link->router->now;
	count(link->router, COUNTER_LINK_BREAKS);
	if (by_driver)
		count(link->router, COUNTER_LINK_BREAKS_BY_DRIVER);
	driver_learn_from_break(link);
	link_lower(link, by_driver ? "the driver could not deliver to it" : "it does not answer");
}

/* A neighbor whose data still arrives, or on a radio anything, is more likely busy than gone. */
static bool
earns_reprieve(const struct link *link)
{
	const struct sensing *s = &link->sensing;
	usec now = link->router->now;
	usec sign = GREATER(link->lease.last_data, is_radio(link->iface) ? link->heard : LONG_AGO);

	return sign > GREATER(s->suspected, now - 2 * REPRIEVE) &&
	       now + REPRIEVE - s->suspected < LINK_VERDICT_MAX;
}

/* The driver says when a probe has failed, and how many tries it got. */
static void
probe_with_driver(struct link *link)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;
	uint32_t failed_before = link->station.last.failed;

	if (s->probes > 0 &&
	    driver_tries_lost(link) >= quality_tries(&link->quality, ACCUSED_TRIES)) {
		declare_broken(link, true);
	} else if (now + DRIVER_POLL - s->suspected >= LINK_VERDICT_MAX) {
		declare_broken(link, false);
	} else {
		if (s->probes == 0 || link->station.last.failed != failed_before ||
		    probe_is_overdue(link)) {
			send_probe(link);
			s->probes++;
		}
		timer_set(&s->timer, now + DRIVER_POLL);
	}
}

static void
probe_suspect(struct link *link)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;
	usec timeout = sensing_timeout(link);
	unsigned needed = sensing_tries(link);
	usec gap = LESSER(is_radio(link->iface) ? timeout : PROBE_GAP, PROBING_MAX / needed);

	if (driver_vouches(link)) {
		probe_with_driver(link);
	} else if (s->probes < needed) {
		send_probe(link);
		if (++s->probes >= needed)
			gap = GREATER(LAST_PROBE_WAIT, timeout);
		timer_set(&s->timer, now + gap);
	} else if (!s->accused && earns_reprieve(link)) {
		if (!is_radio(link->iface) || probe_is_overdue(link))
			send_probe(link);
		timer_set(&s->timer, now + REPRIEVE);
	} else {
		declare_broken(link, s->accused);
	}
}

void
sensing_suspect(struct link *link, bool by_driver)
{
	struct sensing *s = &link->sensing;

	if (link->state != LINK_UP)
		return;
	s->accused |= by_driver;
	if (sensing_suspects(link))
		return;
	s->suspected = link->router->now;
	s->probes = 0;
	link->station.at_suspicion = link->station.last;
	driver_suspicion(link);
	probe_suspect(link);
}

static void
on_timer(void *owner)
{
	struct link *link = owner;

	if (sensing_suspects(link)) {
		probe_suspect(link);
		return;
	}
	if (link->sensing.spare && link->sensing.idle_rounds < IDLE_ROUNDS_MAX)
		link->sensing.idle_rounds++;
	sensing_suspect(link, false);
}

void
sensing_stop(struct link *link)
{
	struct sensing *s = &link->sensing;

	timer_stop(&s->timer);
	timer_stop(&link->station.timer);
	s->last_data = LONG_AGO;
	s->unproven_since = s->suspected = NEVER;
	s->beacon_interval = s->watch_period = 0;
	s->accused = false;
}

void
sensing_init(struct link *link)
{
	timer_init(&link->sensing.timer, &link->router->timers, on_timer, link);
	link->sensing.proved = link->sensing.last_probe = link->sensing.last_data = LONG_AGO;
	link->sensing.gap_seen = LONG_AGO;
	link->sensing.unproven_since = link->sensing.suspected = NEVER;
}

void
sensing_hand_over(struct link *old, struct link *new)
{
	new->sensing.watch_period = old->sensing.watch_period;
	old->sensing.watch_period = 0;
	await_proof(old);
	await_proof(new);
}

static void
measure_traffic(struct link *link, usec flow_gap)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;
	if (!sensing_in_use(link))
		s->beacon_interval = 0; /* the neighbor has let the lease lapse */
	if (flow_gap <= s->data_gap * 5 / 4 ||
	    now - s->gap_seen > GREATER(SEC(1), 2 * s->data_gap)) {
		s->data_gap = flow_gap;
		s->gap_seen = now;
	}
	s->last_data = now;
}

void
sensing_data(struct link *link, usec flow_gap, bool certain)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;

	measure_traffic(link, flow_gap);
	s->spare = !certain;
	if (certain)
		s->idle_rounds = 0;
	s->unproven_since = LESSER(s->unproven_since, now);
	driver_data(link);
	if (sensing_suspects(link))
		return;

	usec interval = wanted_interval(link);

	/* The probe that asks for beacons also tests a link that may have died while idle. */
	if (differs_much(interval, s->beacon_interval) &&
	    (s->beacon_interval == 0 ||
	     now - s->last_probe >= LESSER(interval, s->beacon_interval)))
		sensing_suspect(link, false);
	else
		await_proof(link);
	if (interval > 0)
		beacon_sound_link(link, interval);
}

void
sensing_proved(struct link *link)
{
	struct router *r = link->router;
	struct sensing *s = &link->sensing;
	bool was_probed = sensing_suspects(link);

	if (link->state == LINK_DOWN) {
		/* It was not gone for long enough to have been gone at all. */
		if (r->now - link->since < FLAP_TIME && s->probes > 0)
			quality_tried(&link->quality, s->probes + 1, s->probes);
		link_raise(link);
	}
	s->proved = r->now;
	s->unproven_since = s->suspected = NEVER;
	s->probes = 0;
	s->accused = false;
	link->station.failed_at_proof = link->station.last.failed;
	link->station.sent_at_proof = link->station.last.sent;
	salvage_confirm(link);
	await_proof(link);
	if (was_probed && r->config.engine->link_alive != NULL && link == link_to(r, link->node))
		r->config.engine->link_alive(r->engine, link->node);
}

void
sensing_heard_while_down(struct link *link)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;

	if (probe_is_overdue(link) && bucket_take(&s->revivals, revival_rate, now))
		send_probe(link);
}

void
answer_receive(struct link *link, struct reader body)
{
	struct sensing *s = &link->sensing;
	usec now = link->router->now;
	struct answer answer;

	answer_read(body, &answer);

	usec rtt = (usec)(uint16_t)(now / STAMP_UNIT - answer.stamp) * STAMP_UNIT;

	if (rtt > 2 * LINK_VERDICT_MAX || now - s->last_probe > 2 * LINK_VERDICT_MAX)
		return;
	round_trip_add(&link->quality.rtt, rtt);
	round_trip_add(&link->iface->rtt, rtt);
	if (answer.reception != 0)
		link->quality.reported = answer.reception;
	if (sensing_suspects(link) && s->probes > 0) {
		/* Probes that left after this one are not lost, but on their way. */
		usec probing = s->last_probe - s->suspected;
		usec before = CLAMP(now - rtt - s->suspected + STAMP_UNIT, 0, probing);
		unsigned lost = probing > 0 ? (unsigned)((s->probes - 1) * before / probing) : 0;

		quality_tried(&link->quality, lost + 1, lost);
	} else if (link->state == LINK_DOWN && rtt > sensing_timeout(link) / 2) {
		s->probes = 0; /* they were late, and not lost */
	}
	sensing_proved(link);
}

void
core_link_check(struct router *r, node_id neighbor)
{
	struct link *link = link_to(r, neighbor);

	if (link != NULL)
		sensing_suspect(link, false);
}

void
core_link_watch(struct router *r, node_id neighbor, usec period)
{
	struct link *link = link_to(r, neighbor);

	if (link == NULL || link->sensing.watch_period == period)
		return;
	link->sensing.watch_period = period;
	await_proof(link);
}
