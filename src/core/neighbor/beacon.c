/*
 * Link sensing at the downstream: it answers probes, and confirms its upstreams' data with beacons.
 *
 * One multicast names every upstream whose data has come since it was last named. That proves both
 * directions at the price of one frame, however many upstreams there are.
 */
#include "core/neighbor/internal.h"

#define METRIC_INTERVALS 4 /* beacon intervals between the empty beacons of a clean link */
#define JUST_CONFIRMED MSEC(2)
#define REPORT_PAUSE SEC(4)
#define EARLY_REPORT_PAUSE MSEC(400) /* while the first hellos give the first measure */
#define REPORT_REPEATS 3
#define REPORT_ENTRIES_MAX 24
#define REPORTED_SILENCE SEC(30)

static void
send_beacon(void *owner)
{
	struct iface *iface = owner;
	struct router *r = iface->router;
	struct writer out = STACK_WRITER(TLV_BODY_MAX / BEACON_ENTRY_SIZE * BEACON_ENTRY_SIZE);
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		if (link->iface != iface || !link->beacons->owed)
			continue;
		if (out.len == out.size) {
			timer_set(&iface->beacon_timer, r->now);
			break;
		}
		beacon_write(&out,
		             &(struct beacon_entry){ link->node, metric_reception(link->metric) });
		link->beacons->owed = false;
		link->beacons->confirmed = r->now;
	}
	if (out.len == 0)
		return;
	output_multicast(iface, TLV_BEACON, &out);
	count(r, COUNTER_BEACONS_SENT);
}

void
beacon_init(struct iface *iface)
{
	timer_init(&iface->beacon_timer, &iface->router->timers, send_beacon, iface);
}

void
link_data_arrived(struct link *link)
{
	struct beacon_request *request = link->beacons;
	usec now = link->router->now;

	if (now - GREATER(request->last_data, request->confirmed) >= FLOW_TIMEOUT)
		request->interval = 0;
	request->last_data = now;
	/* A first packet comes with a probe, whose answer has confirmed it already. */
	if (request->interval == 0 || now - request->confirmed < JUST_CONFIRMED)
		return;
	request->owed = true;
	timer_hasten(&link->iface->beacon_timer,
	             GREATER(now, request->confirmed + request->interval));
}

void
beacon_for_metric(struct link *link, usec interval)
{
	struct iface *iface = link->iface;
	struct router *r = iface->router;
	bool lossy = link->cost > iface->config.cost;

	if (r->now - iface->last_multicast < (lossy ? interval : METRIC_INTERVALS * interval))
		return;
	output_multicast(iface, TLV_BEACON, &(struct writer){ 0 });
	count(r, COUNTER_BEACONS_SENT);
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
	link->beacons->confirmed = link->router->now;
	link->beacons->owed = false;
	answer_write(&out, &(struct answer){ probe.stamp, metric_reception(link->metric) });
	output_unicast(link, TLV_ANSWER, &out);
}

void
reception_piggyback(struct router *r, unsigned slot)
{
	struct iface *iface = iface_at(r, slot);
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

/* Whether the list names this node. */
static bool
read_own_entry(struct link *link, struct reader body)
{
	struct beacon_entry entry;

	while (beacon_next(&body, &entry)) {
		if (entry.upstream != link->router->self)
			continue;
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
	/* A beacon may confirm data from before a break, so it revives no link. */
	if (!read_own_entry(link, body) || link->state != LINK_UP)
		return;
	link->liveness->idle_rounds = 0;
	liveness_event(link, ON_PROOF);
}
