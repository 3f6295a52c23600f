/*
 * Link sensing at the upstream: does the link still carry this node's data? A link is watched only
 * while data uses it, or an engine asks. The table at the end of the file has the states.
 *
 * Each sample of outgoing data wants a proof: the driver's word that frames were acknowledged
 * (txstatus.c), or else a beacon from the next hop (beacon.c), at an interval that this node asks
 * for and that follows the traffic. A missing proof does not break the link, but starts probes:
 * as many as the link's loss calls for, the last of which is given the measured round trip.
 *
 * A fast flow can't wait for that verdict. When its first probes fail, the link is suspect: it gets
 * the highest cost, so the engine moves to any other way that it has or finds.
 *
 * A radio tries each frame many times, and sends nothing else meanwhile. Quick probes would hold
 * up the node's other links until those seemed dead too, so on a radio they are few and far apart.
 *
 * A daemon that has stalled or crashed leaves a kernel that still forwards, and that answers the
 * echoes sent with the last probes. An echo is unsigned and proves nothing, so such a link only
 * stays up as the last resort.
 */
#include "core/neighbor/internal.h"

#define PROBE_GAP MSEC(25)
#define RECENT SEC(30) /* for so long a break or a false alarm is remembered */
#define FLAP_TIME SEC(2)
#define IDLE_ROUNDS_MAX 5
#define STAMP_UNIT 100 /* microseconds */

static const struct rate revival_rate = { SEC(1), 8 };

/* How many unicasts must go unanswered before the link counts as dead. */
static unsigned
probes_needed(const struct link *link)
{
	unsigned tries = metric_tries(link->metric, PROBES_MIN);

	/* On a radio one probe is never enough: it may only have waited for the channel. */
	return is_radio(link->iface) ? GREATER((tries + RADIO_TRIES - 1) / RADIO_TRIES, 2) : tries;
}

static bool
probe_is_overdue(const struct link *link)
{
	usec least = is_radio(link->iface) ? GRACE_PERIOD : 0;

	return link->router->now - link->liveness->last_probe >= GREATER(least, link_timeout(link));
}

static usec
longest_interval(const struct router *r)
{
	return GREATER(setting(r, SETTING_MIN_PROBE_INTERVAL),
	               setting(r, SETTING_MAX_PROBE_INTERVAL));
}

/*
 * One beacon for every few packets of the fastest flow. Where links are breaking each packet gets
 * one, and none waits long, so that salvaged packets are still young enough to be sent.
 */
static usec
wanted_interval(const struct link *link)
{
	const struct router *r = link->router;
	usec gap = link->liveness->data_gap;
	usec least = setting(r, SETTING_MIN_PROBE_INTERVAL);

	if (!link_in_use(link) || tx_status_trusted(link))
		return 0;
	if (gap <= FAST_GAP)
		return least;
	if (r->now - neighbors_of(r)->last_break < RECENT)
		return GREATER(least, LESSER(gap * 3 / 4, longest_interval(r) / BEACON_RATIO));
	return CLAMP(gap * BEACON_RATIO, least, longest_interval(r));
}

/*
 * A driver that makes up its acknowledgements counts no retries. So probes need check the word of
 * one that does only now and then. A fast flow has enough frames to show that it still does.
 */
static usec
audit_period(const struct link *link)
{
	usec usual = longest_interval(link->router) * 3 / 4;
	usec last_retry = link->iface->last_retry;
	bool candid = link->liveness->data_gap <= FAST_GAP ? link->router->now - last_retry < usual
	                                                   : last_retry > LONG_AGO;

	return candid ? RECENT : usual;
}

/* While data comes back, the beacons only have to find a link that has turned one-way. */
static usec
two_way_interval(const struct link *link)
{
	return GREATER(link->liveness->beacon_interval,
	               longest_interval(link->router) / BEACON_RATIO);
}

static void
send_probe(struct link *link)
{
	struct router *r = link->router;
	struct liveness *l = link->liveness;
	struct writer out = STACK_WRITER(8);

	l->beacon_interval = wanted_interval(link);
	l->last_probe = r->now;
	probe_write(&out,
	            &(struct probe){ .stamp = (uint16_t)(r->now / STAMP_UNIT),
	                             .beacon_ms = (uint16_t)(l->beacon_interval / MSEC(1)),
	                             .reception = metric_reception(link->metric),
	                             .two_way_ms = (uint16_t)(two_way_interval(link) / MSEC(1)) });
	output_unicast(link, TLV_PROBE, &out);
	speed_send(link);
	link->handshake->unanswered++;
	count(r, COUNTER_PROBES_SENT);
}

/* A kernel that forwards unattended could close a loop, which some engines promise never to do. */
static bool
may_stall(const struct link *link)
{
	const struct router *r = link->router;
	const struct service *service;

	SERVICE_FOREACH (r, service) {
		const struct link_listener *listener = service->link_listener;

		if (listener != NULL && listener->needs_daemon != NULL &&
		    listener->needs_daemon(link))
			return false;
	}
	return r->host.echo != NULL && !r->config.engine->info.loop_free;
}

static bool
kernel_has_answered(const struct link *link)
{
	return link->liveness->echoed >= link->liveness->probing_since;
}

/* A reply shows that the daemon is only late, and that a driver was right to count no failure. */
static void
send_echo(struct link *link)
{
	const struct router_host *host = &link->router->host;
	struct liveness *l = link->liveness;

	if (host->echo == NULL)
		return;
	if (l->echo_token == 0)
		l->echo_token = host->random(host->ctx) | 1;
	host->echo(host->ctx, &link->peer, l->echo_token, 0);
}

/* The neighbor goes by the same rule, in beacon_due(). */
static usec
beacon_expected(const struct link *link)
{
	const struct liveness *l = link->liveness;
	usec most = GREATER(l->beacon_interval, longest_interval(link->router));
	usec interval = LESSER(l->beacon_interval << l->idle_rounds, most);

	return GREATER(
	    GREATER(l->proved, l->others_confirmed) + interval,
	    LESSER(link->beacons->last_data + interval, l->proved + two_way_interval(link)));
}

void
liveness_await_proof(struct link *link)
{
	struct liveness *l = link->liveness;
	usec deadline = l->watch_period > 0 ? l->proved + l->watch_period : NEVER;

	if (l->state != LIVENESS_WATCHING)
		return;
	if (l->unproved_since < NEVER) {
		usec due = l->beacon_interval > 0
		               ? GREATER(beacon_expected(link), l->unproved_since)
		               : l->unproved_since + LINK_VERDICT_MAX / 2;

		deadline = LESSER(deadline, due + link_timeout(link));
	}
	timer_set(&l->timer, deadline);
}

static void
declare_broken(struct link *link, bool by_driver)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;

	/* One that breaks again as soon as data is back on it would otherwise always pass for
	 * clean. */
	if (now - l->broke < RECENT && now - l->first_data < FLAP_TIME)
		metric_flapped(link->metric);
	neighbors_of(link->router)->last_break = l->broke = now;
	count(link->router, COUNTER_LINK_BREAKS);
	if (by_driver)
		count(link->router, COUNTER_LINK_BREAKS_BY_DRIVER);
	if (!kernel_has_answered(link))
		tx_status_probes_lost(link);
	link_lower(link, by_driver ? "the driver could not deliver to it" : "it does not answer");
}

static void
give_up(struct link *link, bool by_driver)
{
	if (kernel_has_answered(link) && !link_is_stalled(link) && may_stall(link))
		liveness_event(link, ON_STALL);
	else
		declare_broken(link, by_driver);
}

/* A neighbor whose data still arrives, or on a radio anything, is more likely busy than gone. */
static bool
deserves_grace(const struct link *link)
{
	const struct liveness *l = link->liveness;
	usec now = link->router->now;
	usec sign =
	    GREATER(link->beacons->last_data, is_radio(link->iface) ? link->heard : LONG_AGO);

	return !l->tx_failed && sign > GREATER(l->probing_since, now - 2 * GRACE_PERIOD) &&
	       now + GRACE_PERIOD - l->probing_since < LINK_VERDICT_MAX;
}

/* A false alarm costs a search, so a link that has raised one waits for its verdicts for a while.
 */
static bool
may_suspect(const struct link *link)
{
	const struct liveness *l = link->liveness;

	return l->state == LIVENESS_PROBING && link_in_use(link) && l->data_gap <= FAST_GAP &&
	       !kernel_has_answered(link) && link->router->now - l->false_alarm >= RECENT;
}

/* So many have failed of the tries that a verdict needs. On a clean link, one is enough. */
static void
weigh_suspicion(struct link *link, unsigned failed, unsigned needed)
{
	if (failed * PROBES_MIN >= needed && may_suspect(link))
		liveness_event(link, ON_SUSPICION);
}

/* One probe is out at a time: the driver says when it has failed, and after how many tries. */
static void
probe_with_tx_status(struct link *link)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;
	bool failure = l->probes > 0 && tx_status_poll(link).failed > 0;
	bool overdue = l->probes > 0 && probe_is_overdue(link);

	/* As at any other time, a first failure is only the reason to look closer. */
	if (failure && !l->tx_failed) {
		l->tx_failed = true;
		link->station->at_probing = link->station->last;
	}

	unsigned failed = tx_status_failed_tries(link);
	unsigned needed = metric_tries(link->metric, PROBES_MIN);
	/* An audit has used up some of the time in which a break is to be found. */
	bool hurried =
	    audit_period(link) < RECENT && !l->tx_failed && failed == 0 && !deserves_grace(link);

	/* The search has a start on the verdict, however soon that comes. */
	if (failed >= needed && may_suspect(link)) {
		timer_set(&l->timer, now + TX_STATUS_POLL);
		liveness_event(link, ON_SUSPICION);
		return;
	}
	if (failed >= needed) {
		declare_broken(link, true);
		return;
	}
	if (now + TX_STATUS_POLL - l->probing_since >= LINK_VERDICT_MAX / (hurried ? 2 : 1)) {
		give_up(link, false);
		return;
	}
	timer_set(&l->timer, now + TX_STATUS_POLL);
	if (l->probes > 0 && !failure && !overdue)
		return;
	send_probe(link);
	/* The driver has delivered a probe, and yet no answer has come. */
	if (link_is_stalled(link) || (overdue && !failure))
		send_echo(link);
	weigh_suspicion(link, GREATER(failed / 2, overdue && !failure ? l->probes : 0), needed);
	l->probes++;
}

static void
probe_or_give_up(struct link *link)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;
	usec timeout = link_timeout(link);
	unsigned needed = probes_needed(link);
	usec gap = LESSER(is_radio(link->iface) ? timeout : PROBE_GAP,
	                  (LINK_VERDICT_MAX - TIMEOUT_MAX - BUSY_WAIT) / needed);
	/* Those that are younger than the time-out may still be answered. */
	unsigned failed = now - l->probing_since >= timeout
	                      ? 1 + (unsigned)((now - l->probing_since - timeout) / gap)
	                      : 0;

	if (tx_status_trusted(link)) {
		probe_with_tx_status(link);
	} else if (l->probes < needed) {
		send_probe(link);
		if (link_is_stalled(link) || l->probes >= needed / 2 ||
		    (l->probes == 0 && may_suspect(link)))
			send_echo(link);
		timer_set(&l->timer,
		          now + (++l->probes < needed ? gap : GREATER(BUSY_WAIT, timeout)));
		weigh_suspicion(link, failed, needed);
	} else if (deserves_grace(link)) {
		if (probe_is_overdue(link))
			send_probe(link);
		timer_set(&l->timer, now + GRACE_PERIOD);
	} else {
		give_up(link, l->tx_failed);
	}
}

static void
start_probing(struct link *link)
{
	link->liveness->probing_since = link->router->now;
	link->liveness->probes = 0;
	link->liveness->echo_token = 0;
	link->station->at_probing = link->station->last;
	probe_or_give_up(link);
}

static void
proof_overdue(struct link *link)
{
	struct liveness *l = link->liveness;

	if (l->spare && l->idle_rounds < IDLE_ROUNDS_MAX)
		l->idle_rounds++;
	start_probing(link);
}

static void
note_tx_failure(struct link *link)
{
	link->liveness->tx_failed = true;
}

static void
probe_after_tx_failure(struct link *link)
{
	note_tx_failure(link);
	start_probing(link);
}

/* Keeps the neighbor's beacons in step with the traffic. */
static void
expect_proof(struct link *link)
{
	const struct liveness *l = link->liveness;
	usec interval = wanted_interval(link);
	/* The probe that asks for beacons also tests a link that may have died while idle. */
	bool asks = differs_much(interval, l->beacon_interval) &&
	            (l->beacon_interval == 0 ||
	             link->router->now - l->last_probe >= LESSER(interval, l->beacon_interval));
	bool audits =
	    tx_status_trusted(link) && link->router->now - l->answered >= audit_period(link);

	if (asks || audits)
		liveness_event(link, ON_CHECK);
	else
		liveness_await_proof(link);
	if (interval > 0)
		beacon_for_metric(link, interval);
}

static void
accept_proof(struct link *link)
{
	struct liveness *l = link->liveness;

	l->proved = link->router->now;
	l->unproved_since = NEVER;
	l->probes = 0;
	l->tx_failed = false;
	tx_status_proved(link);
	NOTIFY(link->router, link_listener, proved, link);
	liveness_await_proof(link);
}

static void
accept_answer(struct link *link)
{
	link->liveness->answered = link->router->now;
	link->handshake->unanswered = 0;
	accept_proof(link);
}

static void
end_probing(struct link *link)
{
	struct router *r = link->router;

	accept_answer(link);
	if (r->config.engine->link_alive != NULL && link == link_to(r, link->node))
		r->config.engine->link_alive(r->engine, link->node);
}

static void
begin_suspicion(struct link *link)
{
	count(link->router, COUNTER_LINKS_SUSPECTED);
	link_review_cost(link);
}

static void
end_suspicion(struct link *link)
{
	link->liveness->false_alarm = link->router->now;
	link_renew_cost(link);
	end_probing(link);
}

static void
note_echo(struct link *link)
{
	link->liveness->echoed = link->router->now;
}

/* A stalled link is tested again only when it is wanted, and at the pace of rare beacons. */
static void
plan_retest(struct link *link)
{
	struct liveness *l = link->liveness;

	timer_hasten(&l->timer, GREATER(l->echoed + two_way_interval(link), link->router->now));
}

static void
stay_stalled(struct link *link)
{
	struct liveness *l = link->liveness;

	note_echo(link);
	timer_set(&l->timer, l->watch_period > 0 ? l->echoed + l->watch_period : NEVER);
}

static void
begin_stall(struct link *link)
{
	core_event(link->router, EVENT_INFO, "link_stalled", link->node,
	           "link to %s on %s is stalled: its kernel answers, but its daemon does not",
	           node_text(link->node).s, link->iface->config.name);
	stay_stalled(link);
	link_review_cost(link);
}

static void
end_stall(struct link *link)
{
	link->liveness->recovered = link->router->now;
	core_event(link->router, EVENT_INFO, "link_resumed", link->node,
	           "link to %s on %s is no longer stalled", node_text(link->node).s,
	           link->iface->config.name);
	link_renew_cost(link);
	end_probing(link);
}

/* The packet shows only one direction, so a probe must show the other. */
static void
probe_broken_link(struct link *link)
{
	if (probe_is_overdue(link) &&
	    bucket_take(&link->liveness->revivals, revival_rate, link->router->now))
		send_probe(link);
}

static void
revive(struct link *link)
{
	struct liveness *l = link->liveness;

	if (link->state == LINK_DOWN) {
		/* A link that is back within FLAP_TIME was only lossy, so its probes were losses.
		 */
		if (link->router->now - link->since < FLAP_TIME && l->probes > 0)
			metric_tried(link->metric, l->probes + 1, l->probes);
		link_raise(link);
	}
	l->probes = 0;
	if (link->state == LINK_UP)
		liveness_event(link, ON_PROOF);
}

static void
stop_watching(struct link *link)
{
	struct liveness *l = link->liveness;

	timer_stop(&l->timer);
	timer_stop(&link->station->timer);
	l->last_data = LONG_AGO;
	l->unproved_since = NEVER;
	l->beacon_interval = l->watch_period = 0;
	l->tx_failed = false;
}

/* The state changes first, and then the action runs. An event without a row is ignored. */
static const struct transition {
	enum liveness_state next;
	void (*action)(struct link *link);
} transitions[LIVENESS_STATES][LIVENESS_EVENTS] = {
	[LIVENESS_DOWN][ON_HEARD] = { LIVENESS_DOWN, probe_broken_link },
	[LIVENESS_DOWN][ON_PROOF] = { LIVENESS_DOWN, revive }, /* which leads to ON_LINK_UP */
	[LIVENESS_DOWN][ON_LINK_UP] = { LIVENESS_WATCHING, liveness_await_proof },

	[LIVENESS_WATCHING][ON_DATA] = { LIVENESS_WATCHING, expect_proof },
	[LIVENESS_WATCHING][ON_PROOF] = { LIVENESS_WATCHING, accept_answer },
	[LIVENESS_WATCHING][ON_ACKNOWLEDGED] = { LIVENESS_WATCHING, accept_proof },
	[LIVENESS_WATCHING][ON_TIMER] = { LIVENESS_PROBING, proof_overdue },
	[LIVENESS_WATCHING][ON_CHECK] = { LIVENESS_PROBING, start_probing },
	[LIVENESS_WATCHING][ON_TX_FAILURE] = { LIVENESS_PROBING, probe_after_tx_failure },
	[LIVENESS_WATCHING][ON_LINK_DOWN] = { LIVENESS_DOWN, stop_watching },

	[LIVENESS_PROBING][ON_PROOF] = { LIVENESS_WATCHING, end_probing },
	[LIVENESS_PROBING][ON_TIMER] = { LIVENESS_PROBING, probe_or_give_up },
	[LIVENESS_PROBING][ON_TX_FAILURE] = { LIVENESS_PROBING, note_tx_failure },
	[LIVENESS_PROBING][ON_ECHO] = { LIVENESS_PROBING, note_echo },
	[LIVENESS_PROBING][ON_STALL] = { LIVENESS_STALLED, begin_stall },
	[LIVENESS_PROBING][ON_SUSPICION] = { LIVENESS_SUSPECT, begin_suspicion },
	[LIVENESS_PROBING][ON_LINK_DOWN] = { LIVENESS_DOWN, stop_watching },

	[LIVENESS_SUSPECT][ON_PROOF] = { LIVENESS_WATCHING, end_suspicion },
	[LIVENESS_SUSPECT][ON_TIMER] = { LIVENESS_SUSPECT, probe_or_give_up },
	[LIVENESS_SUSPECT][ON_TX_FAILURE] = { LIVENESS_SUSPECT, note_tx_failure },
	[LIVENESS_SUSPECT][ON_ECHO] = { LIVENESS_SUSPECT, note_echo },
	[LIVENESS_SUSPECT][ON_STALL] = { LIVENESS_STALLED, begin_stall },
	[LIVENESS_SUSPECT][ON_LINK_DOWN] = { LIVENESS_DOWN, stop_watching },

	[LIVENESS_STALLED][ON_DATA] = { LIVENESS_STALLED, plan_retest },
	[LIVENESS_STALLED][ON_PROOF] = { LIVENESS_WATCHING, end_stall },
	[LIVENESS_STALLED][ON_TIMER] = { LIVENESS_RETESTING, start_probing },
	[LIVENESS_STALLED][ON_CHECK] = { LIVENESS_STALLED, plan_retest },
	[LIVENESS_STALLED][ON_HEARD] = { LIVENESS_RETESTING, start_probing },
	[LIVENESS_STALLED][ON_TX_FAILURE] = { LIVENESS_RETESTING, probe_after_tx_failure },
	[LIVENESS_STALLED][ON_LINK_DOWN] = { LIVENESS_DOWN, stop_watching },

	[LIVENESS_RETESTING][ON_PROOF] = { LIVENESS_WATCHING, end_stall },
	[LIVENESS_RETESTING][ON_ECHO] = { LIVENESS_STALLED, stay_stalled },
	[LIVENESS_RETESTING][ON_TIMER] = { LIVENESS_RETESTING, probe_or_give_up },
	[LIVENESS_RETESTING][ON_LINK_DOWN] = { LIVENESS_DOWN, stop_watching },
};

void
liveness_event(struct link *link, enum liveness_event event)
{
	const struct transition *t = &transitions[link->liveness->state][event];

	if (t->action == NULL)
		return;
	link->liveness->state = t->next;
	t->action(link);
}

static void
on_timer(void *owner)
{
	liveness_event(owner, ON_TIMER);
}

void
liveness_init(struct link *link)
{
	struct liveness *l = link->liveness;

	timer_init(&l->timer, &link->router->timers, on_timer, link);
	l->state = LIVENESS_DOWN;
	l->proved = l->others_confirmed = l->last_probe = l->last_data = l->gap_seen = LONG_AGO;
	l->answered = l->false_alarm = l->echoed = l->recovered = LONG_AGO;
	l->first_data = l->broke = LONG_AGO;
	l->unproved_since = NEVER;
}

void
liveness_hand_over(struct link *from, struct link *to)
{
	to->liveness->watch_period = from->liveness->watch_period;
	from->liveness->watch_period = 0;
	liveness_await_proof(from);
	liveness_await_proof(to);
}

void
link_data_sent(struct link *link, usec when, usec flow_gap, bool certain)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;
	bool first = !link_in_use(link);

	if (first) {
		l->first_data = now;
		l->beacon_interval = 0; /* the neighbor has forgotten the request */
	}
	/* Follow the fastest flow, until it has been silent for a while. */
	if (flow_gap <= l->data_gap * 5 / 4 ||
	    now - l->gap_seen > GREATER(SEC(1), 2 * l->data_gap)) {
		l->data_gap = flow_gap;
		l->gap_seen = now;
	}
	l->last_data = GREATER(l->last_data, when);
	l->spare = !certain;
	if (certain)
		l->idle_rounds = 0;
	l->unproved_since = LESSER(l->unproved_since, when);
	tx_status_data_sent(link, first);
	liveness_event(link, ON_DATA);
	if (first)
		retest_put_off(link);
	retest_data_seen(link);
	link_wanted(link);
}

usec
link_samples_due(const struct link *link)
{
	const struct liveness *l = link->liveness;
	usec due = beacon_samples_due(link);

	if (!link_in_use(link))
		return due;
	if (l->beacon_interval == 0) /* the driver's counters are read soon after each sample */
		return link->router->now;
	if (l->unproved_since < NEVER) /* the timer runs already */
		return due;
	return LESSER(due, beacon_expected(link) + link_timeout(link));
}

void
answer_receive(struct link *link, struct reader body)
{
	struct liveness *l = link->liveness;
	usec now = link->router->now;
	struct answer answer;

	answer_read(body, &answer);

	usec rtt = (usec)(uint16_t)(now / STAMP_UNIT - answer.stamp) * STAMP_UNIT;

	if (rtt > 2 * LINK_VERDICT_MAX || now - l->last_probe > 2 * LINK_VERDICT_MAX)
		return;
	/* A probe that has waited for a stalled daemon tells nothing of the link's delay. */
	if (!link_is_stalled(link) && now - rtt >= l->recovered) {
		round_trip_add(&link->metric->rtt, rtt);
		round_trip_add(&link->iface->rtt, rtt);
	}
	metric_reported(link->metric, answer.reception);
	if ((l->state == LIVENESS_PROBING || l->state == LIVENESS_SUSPECT) && l->probes > 0) {
		/* Only the probes before the answered one are lost; later ones are on their way. */
		usec probing = l->last_probe - l->probing_since;
		usec before = CLAMP(now - rtt - l->probing_since + STAMP_UNIT, 0, probing);
		unsigned lost = probing > 0 ? (unsigned)((l->probes - 1) * before / probing) : 0;

		if (!tx_status_trusted(link))
			metric_tried(link->metric, lost + 1, lost);
		if (lost > 0 && link->iface->feedback == FEEDBACK_UNPROVEN)
			tx_status_probes_lost(link);
	} else if (link->state == LINK_DOWN && rtt > link_timeout(link) / 2) {
		l->probes = 0; /* the probes that broke the link were late, and not lost */
	}
	liveness_event(link, ON_PROOF);
}

void
liveness_echo_reply(struct iface *iface, const struct ip_addr *from, uint32_t token)
{
	struct link *link = link_find(iface, from);

	if (link != NULL && token != 0 && token == link->liveness->echo_token)
		liveness_event(link, ON_ECHO);
	else if (link != NULL)
		mtu_check_echo_reply(link, token);
}

void
link_check(struct link *link)
{
	liveness_event(link, ON_CHECK);
}

void
link_probe_broken(struct link *link)
{
	link_install(link, &link->peer.mac);
	send_probe(link);
}

void
core_link_check(struct router *r, node_id neighbor)
{
	if (link_to(r, neighbor) != NULL)
		link_check(link_to(r, neighbor));
}

void
core_link_watch(struct router *r, node_id neighbor, usec period)
{
	struct link *link = link_to(r, neighbor);

	if (link == NULL || link->liveness->watch_period == period)
		return;
	link->liveness->watch_period = period;
	liveness_await_proof(link);
}

struct link_info
core_link(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	if (link == NULL)
		return (struct link_info){ .cost = COST_INFINITE, .heard = LONG_AGO };
	return (struct link_info){
		.cost = core_link_cost(r, neighbor),
		.heard = link->heard,
		.rtt = link->metric->rtt.mean,
		.timeout = link_timeout(link),
		.tries = metric_tries(link->metric, PROBES_MIN),
		.unicast_tries = probes_needed(link),
	};
}
