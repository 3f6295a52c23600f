/*
 * One multicast names every upstream neighbor whose data has come since it was last named. It
 * proves both directions at the price of one frame, however many upstreams there are.
 */
#include "core/beacon.h"

#include <utlist.h>

#include "core/outbox.h"
#include "core/sensing.h"

#define SOUNDING_INTERVALS 4
#define REPORT_PAUSE SEC(4)
#define EARLY_REPORT_PAUSE MSEC(400) /* while the greetings give the first measure */
#define REPORT_REPEATS 3
#define REPORT_ENTRIES_MAX 24
#define REPORTED_SILENCE SEC(30)

static void
send_beacon(void *owner)
{
	struct iface *iface = owner;
	struct router *r = iface->router;
	uint8_t bytes[TLV_BODY_MAX / BEACON_ENTRY_SIZE * BEACON_ENTRY_SIZE];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct link *link;

	DL_FOREACH (r->links, link) {
		if (link->iface != iface || !link->lease.owed)
			continue;
		if (out.len == out.size) {
			timer_set(&iface->beacon_timer, r->now);
			break;
		}
		beacon_write(
		    &out, &(struct beacon_entry){ link->node, quality_reception(&link->quality) });
		link->lease.owed = false;
		link->lease.confirmed = r->now;
	}
	if (out.len == 0)
		return;
	outbox_multicast(iface, TLV_BEACON, &out);
	count(r, COUNTER_BEACONS_SENT);
}

void
beacon_init(struct iface *iface)
{
	timer_init(&iface->beacon_timer, &iface->router->timers, send_beacon, iface);
}

void
beacon_data(struct link *link)
{
	struct lease *lease = &link->lease;
	usec now = link->router->now;

	if (now - GREATER(lease->last_data, lease->confirmed) >= LEASE_TIME)
		lease->interval = 0;
	lease->last_data = now;
	/* The packet that set off a probe is the one that its answer has just confirmed. */
	if (lease->interval == 0 || now - lease->confirmed < MSEC(2))
		return;
	lease->owed = true;
	timer_hasten(&link->iface->beacon_timer, GREATER(now, lease->confirmed + lease->interval));
}

void
beacon_sound_link(struct link *link, usec interval)
{
	struct iface *iface = link->iface;
	struct router *r = iface->router;
	bool doubtful = link->cost > iface->config.cost;

	if (r->now - iface->last_multicast < (doubtful ? interval : SOUNDING_INTERVALS * interval))
		return;
	outbox_multicast(iface, TLV_BEACON, &(struct writer){ 0 });
	count(r, COUNTER_BEACONS_SENT);
}

void
probe_receive(struct link *link, struct reader body)
{
	struct probe probe;
	uint8_t bytes[4];
	struct writer out = writer_of(bytes, sizeof(bytes));

	probe_read(body, &probe);
	if (probe.reception != 0)
		link->quality.reported = probe.reception;
	link->lease.interval =
	    probe.beacon_ms > 0 ? GREATER(MSEC(probe.beacon_ms), SAMPLE_PERIOD) : 0;
	link->lease.confirmed = link->router->now;
	link->lease.owed = false;
	answer_write(&out, &(struct answer){ probe.stamp, quality_reception(&link->quality) });
	outbox_unicast(link, TLV_ANSWER, &out);
}

void
reception_report(struct iface *iface)
{
	struct router *r = iface->router;
	uint8_t bytes[REPORT_ENTRIES_MAX * BEACON_ENTRY_SIZE];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct link *link;

	if (r->now < iface->next_report)
		return;
	iface->next_report =
	    r->now + (timer_running(&iface->greeting_timer) ? EARLY_REPORT_PAUSE : REPORT_PAUSE);
	DL_FOREACH (r->links, link) {
		reception heard = quality_reception(&link->quality);

		if (link->iface != iface || link->state != LINK_UP || heard == 0 ||
		    r->now - link->heard > REPORTED_SILENCE || out.len == out.size)
			continue;
		if (quality_hears_poorly(&link->quality))
			link->reports_owed = REPORT_REPEATS;
		else if (link->reports_owed == 0)
			continue;
		else
			link->reports_owed--;
		beacon_write(&out, &(struct beacon_entry){ link->node, heard });
	}
	if (out.len > 0)
		outbox_multicast(iface, TLV_RECEPTION, &out);
}

/* Whether the list names this node. */
static bool
read_own_entry(struct link *link, struct reader body)
{
	struct beacon_entry entry;

	while (beacon_next(&body, &entry)) {
		if (entry.upstream != link->router->self)
			continue;
		if (entry.reception != 0)
			link->quality.reported = entry.reception;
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
	/* It may tell of data from before the break, so a broken link needs a probe. */
	if (!read_own_entry(link, body) || link->state != LINK_UP)
		return;
	link->sensing.idle_rounds = 0;
	sensing_proved(link);
}
