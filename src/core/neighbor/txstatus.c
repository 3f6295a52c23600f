/*
 * A Wi-Fi driver's counts of sent and failed frames, and whether they can be trusted.
 *
 * They cost no airtime, but some drivers have none, some keep one count for the whole device, and
 * some call every data frame acknowledged, even if they are honest about the host's test frame. So
 * that test can only disqualify a driver. Any other is believed, but liveness.c checks its word
 * with probes, and one that has called a lost probe delivered is believed no more.
 */
#include "core/neighbor/internal.h"

#define RATE_FRAMES 8

static void
set_feedback(struct iface *iface, enum feedback feedback)
{
	if (iface->feedback == feedback || iface->disqualified)
		return;
	iface->feedback = feedback;
	core_event(iface->router, feedback == FEEDBACK_UNPROVEN ? EVENT_DEBUG : EVENT_INFO,
	           "driver_feedback", NODE_NONE, "the driver's feedback on %s is \"%s\"",
	           iface->config.name, feedback_name(iface));
}

static void
disqualify(struct iface *iface, enum feedback feedback)
{
	set_feedback(iface, feedback);
	iface->disqualified = true;
}

/* How far a counter rose. One that went back has started again. */
static uint32_t
rise(uint32_t before, uint32_t after)
{
	return (int32_t)(after - before) > 0 ? after - before : 0;
}

static struct frame_counts
counted_between(const struct station_report *before, const struct station_report *after)
{
	struct frame_counts counts = { rise(before->sent, after->sent),
		                       rise(before->failed, after->failed),
		                       rise(before->retries, after->retries) };

	/* A failure takes several retries, unless the driver adds those to its failures. */
	if (counts.failed >= counts.retries)
		counts.failed -= counts.retries;
	return counts;
}

struct frame_counts
tx_status_poll(struct link *link)
{
	const struct router_host *host = &link->router->host;
	struct iface *iface = link->iface;
	struct station *station = link->station;
	struct station_report report = { 0 };
	struct frame_counts counts = { 0 };
	bool was_known = station->known;

	station->polled = link->router->now;
	if (host->station == NULL || !host->station(host->ctx, &link->peer, &report))
		report = (struct station_report){ 0 };
	if (report.radio_wide) {
		disqualify(iface, FEEDBACK_DEVICE);
		report = (struct station_report){ 0 };
	}
	metric_signal(link->metric, report.has_signal, report.signal_dbm);
	station->known = report.has_counters;
	if (!station->known)
		return counts;
	if (was_known)
		counts = counted_between(&station->last, &report);
	else
		station->at_probing = station->at_proof = report;
	if (report.retries != station->last.retries)
		iface->last_retry = link->router->now;
	if (counts.failed > 0)
		set_feedback(iface, FEEDBACK_STATION);
	else if (iface->feedback == FEEDBACK_NONE || iface->feedback == FEEDBACK_UNPROVEN)
		set_feedback(iface, report.retries > 0 ? FEEDBACK_STATION : FEEDBACK_UNPROVEN);
	station->last = report;
	link->metric->retries_counted = tx_status_trusted(link) && iface->last_retry > LONG_AGO;
	return counts;
}

static void
await_rate(struct link *link)
{
	link->station->rate_due =
	    link->router->now + setting(link->router, SETTING_MAX_PROBE_INTERVAL);
	link->station->sent_at_rate = link->station->last.sent;
}

/*
 * A radio starts each station at its lowest rate, and takes a while and some frames to find the
 * true one. So only a rate that has carried data is taken.
 */
static void
review_rate(struct link *link)
{
	struct station *station = link->station;
	usec now = link->router->now;
	bool measured = link_in_use(link) && now >= station->rate_due &&
	                rise(station->sent_at_rate, station->last.sent) >= RATE_FRAMES;

	if (measured)
		await_rate(link);
	if (station->known && metric_rate(link->metric, station->last.rate, measured))
		speed_changed(link);
}

static void
on_timer(void *owner)
{
	struct link *link = owner;
	usec now = link->router->now;

	/* The probes read the counters themselves. */
	if (link->liveness->state == LIVENESS_WATCHING ||
	    link->liveness->state == LIVENESS_STALLED) {
		struct frame_counts counts = tx_status_poll(link);

		if (!tx_status_trusted(link))
			return;
		if (counts.failed > 0) {
			liveness_event(link, ON_TX_FAILURE);
		} else if (counts.sent > 0) {
			liveness_event(link, ON_ACKNOWLEDGED);
			link_review_cost(link);
			review_rate(link);
		}
	}

	/* The frames counted as sent may still fail, and the next sample may be far off. */
	usec age = now - link->liveness->last_data;

	if (link->state == LINK_UP && age <= 2 * SAMPLE_PERIOD)
		timer_set(&link->station->timer, now + age + TX_STATUS_POLL);
}

void
tx_status_init(struct link *link)
{
	timer_init(&link->station->timer, &link->router->timers, on_timer, link);
	link->station->polled = LONG_AGO;
}

/* For the signal and the rate, and to find out what the driver is worth. */
static void
poll_now_and_then(struct link *link)
{
	struct router *r = link->router;

	if (r->now - link->station->polled < setting(r, SETTING_MAX_PROBE_INTERVAL))
		return;
	tx_status_poll(link);
	review_rate(link);
}

void
tx_status_data_sent(struct link *link, bool first)
{
	if (first)
		await_rate(link);
	if (tx_status_trusted(link))
		timer_hasten(&link->station->timer, link->router->now + TX_STATUS_POLL);
	else
		poll_now_and_then(link);
}

/* The neighbor's searches add up the cost that this end sees, so its signal must be fresh. */
void
tx_status_heard(struct link *link)
{
	if (is_radio(link->iface) && !link_in_use(link))
		poll_now_and_then(link);
}

uint32_t
tx_status_failed_tries(const struct link *link)
{
	struct frame_counts counts =
	    counted_between(&link->station->at_probing, &link->station->last);

	return counts.failed > 0 && tx_status_trusted(link) ? counts.failed + counts.retries : 0;
}

void
tx_status_proved(struct link *link)
{
	struct station *station = link->station;
	struct frame_counts counts = counted_between(&station->at_proof, &station->last);
	/* Some drivers count no retries, but a frame fails only after several. */
	uint32_t retries = GREATER(counts.retries, counts.failed * (RADIO_TRIES - 1));

	if (tx_status_trusted(link))
		metric_tried(link->metric, counts.sent + retries, counts.failed + retries);
	if (retries > 0 && metric_loses_unicasts(link->metric))
		retest_put_off(link);
	station->at_proof = station->last;
}

void
tx_status_probes_lost(struct link *link)
{
	const struct station *station = link->station;

	if (!station->known)
		return;
	tx_status_poll(link);

	struct frame_counts counts = counted_between(&station->at_proof, &station->last);

	if (station->known && counts.sent > 0 && counts.failed == 0)
		set_feedback(link->iface, FEEDBACK_FAKED);
}

void
tx_status_tested(struct iface *iface, enum ack_test result)
{
	if (result != ACK_TEST_HONEST)
		disqualify(iface, result == ACK_TEST_FAKED ? FEEDBACK_FAKED : FEEDBACK_DEVICE);
	else if (iface->feedback == FEEDBACK_NONE)
		set_feedback(iface, FEEDBACK_UNPROVEN);
}

void
tx_status_station_gone(struct link *link)
{
	link->station->known = false;
	/* A cell drops a station that is merely idle, and probing that would break the silence. */
	if (link_in_use(link) || link->liveness->watch_period > 0)
		liveness_event(link, ON_TX_FAILURE);
}
