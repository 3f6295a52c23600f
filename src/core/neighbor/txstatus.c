/*
 * A Wi-Fi driver's counts of sent and failed frames, and whether they can be trusted.
 *
 * They cost no airtime, but some drivers have none, some keep one count for the whole device, and
 * some call every frame acknowledged. So an interface starts out on beacons, and its driver is
 * trusted only once it has reported a real failure: the host's frame to an address that nobody
 * has, or the probes on a link that died.
 */
#include "core/neighbor/internal.h"

#define POLL_DELAY MSEC(15)   /* for a frame's retries to run out */
#define UNTRUSTED_POLL SEC(1) /* for the signal, and to find out what the driver is worth */

static void
set_feedback(struct iface *iface, enum feedback feedback)
{
	if (iface->feedback == feedback)
		return;
	iface->feedback = feedback;
	core_event(iface->router, feedback == FEEDBACK_UNPROVEN ? EVENT_DEBUG : EVENT_INFO,
	           "driver_feedback", NODE_NONE, "the driver's feedback on %s is \"%s\"",
	           iface->config.name, feedback_name(iface));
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

/* Whether another station's count of failures has risen to just the same figure. */
static bool
count_is_shared(const struct link *link)
{
	const struct link *other;
	struct station_report report;

	DL_FOREACH (links_of(link->router), other) {
		if (other == link || other->iface != link->iface || !other->station->known ||
		    other->state != LINK_UP || !read_station(other, &report))
			continue;
		if (report.failed != link->station->last.failed)
			return false;
		/* Two dying links can agree by chance, but none fails more frames than it sends. */
		if (rise(other->station->last.failed, report.failed) >
		    rise(other->station->last.sent, report.sent))
			return true;
	}
	return false;
}

void
tx_status_poll(struct link *link)
{
	struct iface *iface = link->iface;
	struct station *station = link->station;
	struct station_report before = station->last;
	bool was_known = station->known;
	struct station_report report;

	station->polled = link->router->now;
	station->known = read_station(link, &report) && report.has_counters;
	link->metric->has_signal = report.has_signal;
	link->metric->signal_dbm = report.signal_dbm;
	if (!station->known)
		return;
	station->last = report;
	if (!was_known)
		station->at_probing = station->at_proof = report;
	if (iface->feedback == FEEDBACK_NONE)
		set_feedback(iface, iface->acks_honest ? FEEDBACK_STATION : FEEDBACK_UNPROVEN);
	if (was_known && rise(before.failed, report.failed) > 0 &&
	    (iface->feedback == FEEDBACK_STATION || iface->feedback == FEEDBACK_UNPROVEN) &&
	    count_is_shared(link))
		set_feedback(iface, FEEDBACK_DEVICE);
	link->metric->retries_counted = tx_status_trusted(link);
}

static void
on_timer(void *owner)
{
	struct link *link = owner;
	struct station_report before = link->station->last;
	bool trusted = tx_status_trusted(link);

	tx_status_poll(link);
	if (!trusted || !tx_status_trusted(link))
		return;

	const struct station_report *now = &link->station->last;
	uint32_t sent = rise(before.sent, now->sent);
	uint32_t retries = rise(before.retries, now->retries);

	if (rise(before.failed, now->failed) > 0) {
		liveness_event(link, ON_TX_FAILURE);
	} else if (sent > 0 && link->liveness->state == LIVENESS_WATCHING) {
		metric_tried(link->metric, sent + retries, retries);
		liveness_event(link, ON_PROOF);
		link_review_cost(link);
	}

	/* The frames counted as sent may still fail, and the next sample may be far off. */
	usec age = link->router->now - link->liveness->last_data;

	if (link->state == LINK_UP && age <= 4 * POLL_DELAY)
		timer_set(&link->station->timer, link->router->now + age + POLL_DELAY);
}

void
tx_status_init(struct link *link)
{
	timer_init(&link->station->timer, &link->router->timers, on_timer, link);
	link->station->polled = LONG_AGO;
}

void
tx_status_data_sent(struct link *link)
{
	usec now = link->router->now;

	if (tx_status_trusted(link))
		timer_hasten(&link->station->timer, now + POLL_DELAY);
	else if (now - link->station->polled >= UNTRUSTED_POLL)
		tx_status_poll(link);
}

void
tx_status_probing(struct link *link)
{
	struct link *other, *idlest = NULL;

	link->station->at_probing = link->station->last;
	if (link->iface->feedback != FEEDBACK_UNPROVEN)
		return;
	/* count_is_shared() needs a recent reading of an idle station to compare with. */
	DL_FOREACH (links_of(link->router), other)
		if (other != link && other->iface == link->iface && other->state == LINK_UP &&
		    (idlest == NULL || other->liveness->last_data < idlest->liveness->last_data))
			idlest = other;
	if (idlest != NULL)
		tx_status_poll(idlest);
}

void
tx_status_multicast_lost(struct link *link)
{
	if (link->metric->has_signal && !link_in_use(link) &&
	    link->router->now - link->station->polled >= UNTRUSTED_POLL)
		tx_status_poll(link);
}

uint32_t
tx_status_failed_tries(struct link *link)
{
	const struct station *station = link->station;

	tx_status_poll(link);

	uint32_t failed = rise(station->at_probing.failed, station->last.failed);

	if (failed == 0 || !tx_status_trusted(link))
		return 0;
	return failed + rise(station->at_probing.retries, station->last.retries);
}

void
tx_status_link_broke(struct link *link)
{
	struct iface *iface = link->iface;
	const struct station *station = link->station;

	if (!station->known || iface->feedback == FEEDBACK_DEVICE)
		return;
	tx_status_poll(link);
	if (!station->known || iface->feedback == FEEDBACK_DEVICE)
		return;
	if (rise(station->at_proof.failed, station->last.failed) > 0) {
		if (iface->feedback == FEEDBACK_UNPROVEN)
			set_feedback(iface, FEEDBACK_STATION);
	} else if (!iface->acks_honest && rise(station->at_proof.sent, station->last.sent) > 0) {
		/* Either acks are faked, or only the neighbor's daemon died. Beacons suit both. */
		set_feedback(iface, FEEDBACK_FAKED);
	}
}

void
tx_status_tested(struct iface *iface, enum ack_test result)
{
	iface->acks_honest = result == ACK_TEST_HONEST;
	if (result == ACK_TEST_FAKED)
		set_feedback(iface, FEEDBACK_FAKED);
	else if (result == ACK_TEST_DEVICE_WIDE)
		set_feedback(iface, FEEDBACK_DEVICE);
	else if (iface->feedback == FEEDBACK_UNPROVEN || iface->feedback == FEEDBACK_FAKED)
		set_feedback(iface, FEEDBACK_STATION);
}

void
tx_status_station_gone(struct link *link)
{
	link->station->known = false;
	/* A cell drops a station that is merely idle, and probing that would break the silence. */
	if (link_in_use(link) || link->liveness->watch_period > 0)
		liveness_event(link, ON_TX_FAILURE);
}
