/*
 * Link sensing at the downstream: it answers probes, and confirms its upstreams' data with beacons.
 *
 * One multicast names every upstream whose data has come since it was last named. That proves both
 * directions at the price of one frame, however many upstreams there are. They all count their
 * intervals from that frame, so that the next one serves them all again.
 *
 * A radio sends a multicast at its lowest rate, in the time of many unicasts. So a few upstreams
 * each get a unicast instead, except for the multicasts that they need to count loss.
 */
#include "core/neighbor/internal.h"

#define UNICAST_UPSTREAMS 3
#define JUST_CONFIRMED MSEC(2)
#define REPORT_PAUSE SEC(4)
#define EARLY_REPORT_PAUSE MSEC(400) /* while the first hellos give the first measure */
#define REPORT_REPEATS 3
#define REPORT_ENTRIES_MAX 24
#define REPORTED_SILENCE SEC(30)

/* An upstream of the first release heeds only the beacons that name it. */
static usec
interval_start(const struct link *link)
{
	const struct beacon_request *request = link->beacons;

	return GREATER(request->confirmed,
	               request->two_way_interval > 0 ? link->iface->last_beacon : LONG_AGO);
}

/* Data for the upstream shows it that this node is in range, and so stands in for some beacons. */
static usec
beacon_due(const struct link *link)
{
	const struct beacon_request *request = link->beacons;
	usec shown = link->liveness->spare ? LONG_AGO : link->liveness->last_data;

	return GREATER(
	    interval_start(link) + request->interval,
	    LESSER(shown + request->interval, request->confirmed + request->two_way_interval));
}

/* From then on a beacon is worth its bytes, if it needs no frame of its own. */
static usec
beacon_half_due(const struct link *link)
{
	return interval_start(link) + link->beacons->interval / 2;
}

/* Among the upstreams that are owed a beacon. NEVER if there are none. */
static usec
earliest(const struct iface *iface, usec (*when)(const struct link *))
{
	usec first = NEVER;
	const struct link *link;

	DL_FOREACH (links_of(iface->router), link)
		if (link->iface == iface && link->beacons->owed)
			first = LESSER(first, when(link));
	return first;
}

static void
confirm(struct link *link, struct writer *out)
{
	beacon_write(out, &(struct beacon_entry){ link->node, metric_reception(link->metric) });
	link->beacons->owed = false;
	link->beacons->confirmed = link->router->now;
}

static void
send_beacon(struct iface *iface)
{
	struct router *r = iface->router;
	struct writer out = STACK_WRITER(TLV_BODY_MAX / BEACON_ENTRY_SIZE * BEACON_ENTRY_SIZE);
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		if (link->iface != iface || !link->beacons->owed)
			continue;
		if (out.len == out.size) {
			output_multicast(iface, TLV_BEACON, &out);
			out.len = 0;
		}
		confirm(link, &out);
	}
	output_multicast(iface, TLV_BEACON, &out);
	count(r, COUNTER_BEACONS_SENT);
	if (out.len > 0)
		iface->last_beacon = r->now;
	timer_stop(&iface->beacon_timer);
}

static bool
request_has_lapsed(const struct beacon_request *request, usec when)
{
	return when - GREATER(request->last_data, request->confirmed) >= FLOW_TIMEOUT;
}

static bool
unicasts_will_do(const struct iface *iface)
{
	usec now = iface->router->now;
	const struct link *link;
	unsigned upstreams = 0;

	DL_FOREACH (links_of(iface->router), link) {
		const struct beacon_request *request = link->beacons;

		if (link->iface != iface || request->interval == 0 ||
		    request_has_lapsed(request, now))
			continue;
		if (now - iface->last_multicast >= BEACON_RATIO * request->interval)
			return false;
		upstreams++;
	}
	return is_radio(iface) && upstreams <= UNICAST_UPSTREAMS;
}

static void
unicast_beacons(struct iface *iface)
{
	struct router *r = iface->router;
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		struct writer out = STACK_WRITER(BEACON_ENTRY_SIZE);

		if (link->iface != iface || !link->beacons->owed || beacon_due(link) > r->now)
			continue;
		confirm(link, &out);
		output_unicast(link, TLV_BEACON, &out);
		count(r, COUNTER_BEACONS_SENT);
	}
}

static void
on_timer(void *owner)
{
	struct iface *iface = owner;

	if (unicasts_will_do(iface))
		unicast_beacons(iface);
	else if (earliest(iface, beacon_due) <= iface->router->now)
		send_beacon(iface);
	timer_set(&iface->beacon_timer, earliest(iface, beacon_due));
}

void
beacon_init(struct iface *iface)
{
	timer_init(&iface->beacon_timer, &iface->router->timers, on_timer, iface);
	iface->last_beacon = LONG_AGO;
}

usec
beacon_samples_due(const struct link *link)
{
	const struct beacon_request *request = link->beacons;

	if (request->interval == 0 || request->owed ||
	    request_has_lapsed(request, link->router->now))
		return NEVER;
	return beacon_due(link);
}

void
link_data_arrived(struct link *link, usec when)
{
	struct beacon_request *request = link->beacons;
	usec now = link->router->now;

	if (request_has_lapsed(request, when))
		request->interval = 0;
	request->last_data = GREATER(request->last_data, when);
	tx_status_heard(link);
	retest_data_seen(link);
	liveness_await_proof(link);
	/* A first packet comes with a probe, whose answer has confirmed it already. */
	if (request->interval == 0 || when - request->confirmed < JUST_CONFIRMED)
		return;
	request->owed = true;
	timer_hasten(&link->iface->beacon_timer, GREATER(now, beacon_due(link)));
}

void
beacon_for_metric(struct link *link, usec interval)
{
	struct iface *iface = link->iface;
	struct router *r = iface->router;

	if (r->now - iface->last_multicast >=
	    (link->cost > link_base_cost(link) ? 1 : BEACON_RATIO) * interval)
		send_beacon(iface);
}

void
probe_receive(struct link *link, struct reader body)
{
	struct probe probe;
	struct writer out = STACK_WRITER(4);

	probe_read(body, &probe);
	metric_reported(link->metric, probe.reception);
	link->beacons->interval =
	    probe.beacon_ms > 0 ? GREATER(MSEC(probe.beacon_ms), SAMPLE_PERIOD) : 0;
	link->beacons->two_way_interval = MSEC(probe.two_way_ms);
	link->beacons->confirmed = link->router->now;
	link->beacons->owed = false;
	answer_write(&out, &(struct answer){ probe.stamp, metric_reception(link->metric) });
	output_unicast(link, TLV_ANSWER, &out);
}

static void
report_reception(struct iface *iface)
{
	struct router *r = iface->router;
	struct writer out = STACK_WRITER(REPORT_ENTRIES_MAX * BEACON_ENTRY_SIZE);
	struct link *link;

	if (r->now < iface->next_report)
		return;
	iface->next_report =
	    r->now + (timer_running(&iface->hello_timer) ? EARLY_REPORT_PAUSE : REPORT_PAUSE);
	DL_FOREACH (links_of(r), link) {
		reception heard = metric_reception(link->metric);

		if (link->iface != iface || link->state != LINK_UP || heard == 0 ||
		    r->now - link->heard > REPORTED_SILENCE || out.len == out.size)
			continue;
		if (metric_hears_poorly(link->metric))
			link->metric->reports_owed = REPORT_REPEATS;
		else if (link->metric->reports_owed == 0)
			continue;
		else
			link->metric->reports_owed--;
		beacon_write(&out, &(struct beacon_entry){ link->node, heard });
	}
	if (out.len > 0)
		output_multicast(iface, TLV_RECEPTION, &out);
}

void
beacon_piggyback(struct iface *iface)
{
	if (timer_running(&iface->beacon_timer) &&
	    earliest(iface, beacon_half_due) <= iface->router->now)
		send_beacon(iface);
	report_reception(iface);
}

/* Whether the list names this node. */
static bool
read_own_entry(struct link *link, struct reader body)
{
	struct beacon_entry entry;

	while (beacon_next(&body, &entry)) {
		if (entry.upstream != link->router->self)
			continue;
		if (entry.reception < link->metric->reported)
			retest_put_off(link);
		metric_reported(link->metric, entry.reception);
		return true;
	}
	return false;
}

void
reception_receive(struct link *link, struct reader body)
{
	read_own_entry(link, body);
}

void
beacon_receive(struct link *link, struct reader body)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;
	bool named = read_own_entry(link, body);

	/* A beacon may confirm data from before a break, so it revives no link. */
	if (link->state != LINK_UP)
		return;
	if (named) {
		l->idle_rounds = 0;
		liveness_event(link, ON_PROOF);
	} else if (body.left > 0 && now - link_timeout(link) < l->unproved_since) {
		/* It left before this node's data could arrive. Any later one has to name it. */
		l->others_confirmed = now;
		liveness_await_proof(link);
	}
}
