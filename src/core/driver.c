/*
 * Feedback costs no airtime, but some drivers have none, some keep one count for the whole device,
 * and some call every frame acknowledged. So an interface starts out on probes, and its driver is
 * believed only after it has owned up to a failure: the host's frame to an address that nobody
 * has, or the probes on a link that died.
 */
#include "core/driver.h"

#include <utlist.h>

#include "core/sensing.h"

#define POLL_DELAY MSEC(15)   /* for a frame's retries to run out */
#define UNTRUSTED_POLL SEC(1) /* for the signal, and to learn */

const char *
feedback_name(const struct iface *iface)
{
	static const char *const names[] = {
		[FEEDBACK_NONE] = "none",       [FEEDBACK_UNPROVEN] = "unproven",
		[FEEDBACK_STATION] = "station", [FEEDBACK_DEVICE] = "device",
		[FEEDBACK_FAKED] = "faked",
	};

	return names[iface->feedback];
}

static void
judge(struct iface *iface, enum feedback feedback)
{
	if (iface->feedback == feedback)
		return;
	iface->feedback = feedback;
	core_event(iface->router, feedback == FEEDBACK_UNPROVEN ? EVENT_DEBUG : EVENT_INFO,
	           "driver_feedback", NODE_NONE, "the driver's feedback on %s is \"%s\"",
	           iface->config.name, feedback_name(iface));
}

bool
driver_vouches(const struct link *link)
{
	return link->iface->feedback == FEEDBACK_STATION && link->station.known &&
	       setting(link->router, SETTING_DRIVER_FEEDBACK);
}

static bool
read_station(const struct link *link, struct station_report *report)
{
	const struct router_host *host = &link->router->host;

	*report = (struct station_report){ 0 };
	return host->station != NULL && host->station(host->ctx, &link->peer, report);
}

/* How far a counter rose. One that went back has started again. */
static uint32_t
rise(uint32_t before, uint32_t after)
{
	return (int32_t)(after - before) > 0 ? after - before : 0;
}

/* Another station's count has risen to just the same figure. */
static bool
count_is_shared(const struct link *link)
{
	const struct link *other;
	struct station_report report;

	DL_FOREACH (link->router->links, other) {
		if (other == link || other->iface != link->iface || !other->station.known ||
		    other->state != LINK_UP || !read_station(other, &report))
			continue;
		/* Two links that die together can agree by chance, but not an idle one. */
		if (report.failed != link->station.last.failed)
			return false;
		if (rise(other->station.last.failed, report.failed) >
		    rise(other->station.last.sent, report.sent))
			return true;
	}
	return false;
}

void
driver_poll(struct link *link)
{
	struct iface *iface = link->iface;
	struct station *station = &link->station;
	struct station_report before = station->last;
	bool was_known = station->known;
	struct station_report report;

	station->polled = link->router->now;
	station->known = read_station(link, &report) && report.has_counters;
	link->quality.has_signal = report.has_signal;
	link->quality.signal_dbm = report.signal_dbm;
	if (!station->known)
		return;
	station->last = report;
	if (!was_known) {
		station->at_suspicion = report;
		station->failed_at_proof = report.failed;
		station->sent_at_proof = report.sent;
	}
	if (iface->feedback == FEEDBACK_NONE)
		judge(iface, iface->acks_honest ? FEEDBACK_STATION : FEEDBACK_UNPROVEN);
	if (was_known && rise(before.failed, report.failed) > 0 &&
	    (iface->feedback == FEEDBACK_STATION || iface->feedback == FEEDBACK_UNPROVEN) &&
	    count_is_shared(link))
		judge(iface, FEEDBACK_DEVICE);
	link->quality.retries_counted = driver_vouches(link);
}

static void
on_timer(void *owner)
{
	struct link *link = owner;
	struct station_report before = link->station.last;
	bool vouched = driver_vouches(link);

	driver_poll(link);
	if (!vouched || !driver_vouches(link))
		return;

	const struct station_report *now = &link->station.last;
	uint32_t sent = rise(before.sent, now->sent);
	uint32_t retries = rise(before.retries, now->retries);

	if (rise(before.failed, now->failed) > 0) {
		sensing_suspect(link, true);
	} else if (sent > 0 && !sensing_suspects(link)) {
		quality_tried(&link->quality, sent + retries, retries);
		sensing_proved(link);
		link_review_cost(link);
	}

	/* The frames counted as sent may still fail, and the next sample may be far off. */
	usec age = link->router->now - link->sensing.last_data;

	if (link->state == LINK_UP && age <= 4 * POLL_DELAY)
		timer_set(&link->station.timer, link->router->now + age + POLL_DELAY);
}

void
driver_init(struct link *link)
{
	timer_init(&link->station.timer, &link->router->timers, on_timer, link);
	link->station.polled = LONG_AGO;
}

void
driver_data(struct link *link)
{
	usec now = link->router->now;

	if (driver_vouches(link))
		timer_hasten(&link->station.timer, now + POLL_DELAY);
	else if (now - link->station.polled >= UNTRUSTED_POLL)
		driver_poll(link);
}

/* Over a long time any station is sent more frames than fail now, so one is read afresh. */
void
driver_suspicion(struct link *link)
{
	struct link *other, *idlest = NULL;

	if (link->iface->feedback != FEEDBACK_UNPROVEN)
		return;
	DL_FOREACH (link->router->links, other)
		if (other != link && other->iface == link->iface && other->state == LINK_UP &&
		    (idlest == NULL || other->sensing.last_data < idlest->sensing.last_data))
			idlest = other;
	if (idlest != NULL)
		driver_poll(idlest);
}

void
driver_gap(struct link *link)
{
	if (link->quality.has_signal && !sensing_in_use(link) &&
	    link->router->now - link->station.polled >= UNTRUSTED_POLL)
		driver_poll(link);
}

uint32_t
driver_tries_lost(struct link *link)
{
	const struct station *station = &link->station;

	driver_poll(link);

	uint32_t failed = rise(station->at_suspicion.failed, station->last.failed);

	if (failed == 0 || !driver_vouches(link))
		return 0;
	return failed + rise(station->at_suspicion.retries, station->last.retries);
}

void
driver_learn_from_break(struct link *link)
{
	struct iface *iface = link->iface;
	const struct station *station = &link->station;

	if (!station->known || iface->feedback == FEEDBACK_DEVICE)
		return;
	driver_poll(link);
	if (!station->known || iface->feedback == FEEDBACK_DEVICE)
		return;
	if (rise(station->failed_at_proof, station->last.failed) > 0) {
		if (iface->feedback == FEEDBACK_UNPROVEN)
			judge(iface, FEEDBACK_STATION);
	} else if (!iface->acks_honest && rise(station->sent_at_proof, station->last.sent) > 0) {
		/* Or the neighbor's radio outlived its daemon. Probes are right in both cases. */
		judge(iface, FEEDBACK_FAKED);
	}
}

void
router_ack_test(struct router *r, unsigned slot, enum ack_test result, usec now)
{
	struct iface *iface = iface_at(r, slot);

	if (iface == NULL)
		return;
	event_begin(r, now);
	iface->acks_honest = result == ACK_TEST_HONEST;
	if (result == ACK_TEST_FAKED)
		judge(iface, FEEDBACK_FAKED);
	else if (result == ACK_TEST_DEVICE_WIDE)
		judge(iface, FEEDBACK_DEVICE);
	else if (iface->feedback == FEEDBACK_UNPROVEN || iface->feedback == FEEDBACK_FAKED)
		judge(iface, FEEDBACK_STATION);
	event_end(r);
}

void
router_station_gone(struct router *r, unsigned slot, const struct mac_addr *mac, usec now)
{
	struct iface *iface = iface_at(r, slot);
	struct link *link = iface != NULL ? link_by_mac(r, iface, mac) : NULL;

	if (link == NULL)
		return;
	event_begin(r, now);
	link->station.known = false;
	/* A cell drops a station that is merely idle, and probing that would break the silence. */
	if (sensing_in_use(link) || link->sensing.watch_period > 0)
		sensing_suspect(link, true);
	event_end(r);
}
