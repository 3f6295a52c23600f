/*
 * One multicast names every upstream neighbor whose data has come since it was last named. It
 * proves both directions at the price of one frame, however many upstreams there are.
 */
#include "core/beacon.h"

#include <utlist.h>

#include "core/outbox.h"
#include "core/sensing.h"

#define SOUNDING_INTERVALS 4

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
beacon_sound_link(struct iface *iface, usec interval)
{
	struct router *r = iface->router;

	if (r->now - iface->last_multicast < SOUNDING_INTERVALS * interval)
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
beacon_receive(struct link *link, struct reader body)
{
	struct beacon_entry entry;

	while (beacon_next(&body, &entry)) {
		if (entry.upstream != link->router->self)
			continue;
		if (entry.reception != 0)
			link->quality.reported = entry.reception;
		/* It may tell of data from before the break, so a broken link needs a probe. */
		if (link->state == LINK_UP)
			sensing_proved(link);
		return;
	}
}
