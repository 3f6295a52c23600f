/*
 * SWAN (sections 2.2.3 and 4.4): the meters, and the rate controller that keeps best effort from
 * filling the queues below this node's own, where priority counts for nothing.
 *
 * SWAN reads the one-hop delay off the MAC layer. No Linux driver tells it, so an echo to each next
 * hop measures it: the round trip, less the least that the link has shown.
 */
#include "engine/pdmr/pdmr.h"

#define PERIOD MSEC(100)
#define IDLE_AFTER SEC(2)
#define BYTES_PER_ECHO 8000
#define ECHO_LIFETIME SEC(5)
#define DRAIN_TIME MSEC(200) /* a cut is as deep as it takes to empty the queue in this time */
#define STEPS_PER_RATE 128
#define STEP_MIN 4           /* kbit/s */
#define LIMIT_MEMORY SEC(30) /* after the limit last held anything back */
#define FLOOR_PATIENCE SEC(10)
#define JITTER_SAMPLES 32
#define JITTER_SAMPLES_MIN 12
#define JITTER_MARGIN 12 /* jitter alone seldom delays an echo by so many times its mean */
#define RATE_MAX 10000000
#define QUEUE_UNKNOWN (-2)

static void
shape(struct pdmr *p, unsigned iface)
{
	struct shaping shaping = { .on = true,
		                   .dscp = (uint8_t)p->queue_dscp,
		                   .rate = p->controller[iface].rate };

	core_shape(p->router, iface,
	           p->queue_dscp >= 0 ? &shaping : &(struct shaping){ .on = false });
}

void
swan_configure(struct pdmr *p)
{
	int dscp = pdmr_setting(p, PDMR_SWAN) ? (int)pdmr_setting(p, PDMR_PRIORITY_DSCP) : -1;

	if (dscp == p->queue_dscp)
		return;
	p->queue_dscp = dscp;
	for (unsigned i = 0; i < IFACES_MAX; i++) {
		p->controller[i] = (struct controller){ 0 };
		shape(p, i);
	}
}

static uint64_t
rise(uint64_t before, uint64_t after)
{
	return after > before ? after - before : 0;
}

static uint32_t
difference(uint32_t a, uint32_t b)
{
	return a > b ? a - b : b - a;
}

static uint32_t
kbits(uint64_t bytes, usec span)
{
	return (uint32_t)LESSER(bytes * 8000 / (uint64_t)span, RATE_MAX);
}

static void
meter(struct controller *c, const struct usage *usage, usec span)
{
	uint64_t best_effort = rise(c->usage.best_effort, usage->best_effort);

	if (c->metered) {
		c->load = (3 * c->load + kbits(rise(c->usage.total, usage->total), span)) / 4;
		c->priority_load =
		    (3 * c->priority_load + kbits(rise(c->usage.priority, usage->priority), span)) /
		    4;
		c->offered = kbits(best_effort, span);
		c->unprobed += best_effort;
	}
	c->usage = *usage;
	c->metered = true;
}

static void
decrease(struct pdmr *p, unsigned iface, usec delay)
{
	struct controller *c = &p->controller[iface];
	uint32_t floor = (uint32_t)pdmr_setting(p, PDMR_BEST_EFFORT_FLOOR);
	uint32_t from = GREATER(c->offered, c->load - LESSER(c->load, c->priority_load));
	usec backlog = CLAMP(delay, DRAIN_TIME / 8, DRAIN_TIME / 2);

	c->too_much = c->rate != 0 ? LESSER(from, c->rate) : from;
	c->rate = GREATER((uint32_t)(c->too_much * (DRAIN_TIME - backlog) / DRAIN_TIME), floor);
	c->cut = c->limiting = pdmr_now(p);
	p->counter[PDMR_RATE_CUTS]++;
	shape(p, iface);
}

/* The steps are small near the rate that was too much, and larger far below it or past it. */
static void
increase(struct controller *c)
{
	uint32_t near = CLAMP(c->rate, c->too_much - c->too_much / 4, c->too_much);
	uint32_t step = c->too_much / STEPS_PER_RATE + difference(c->rate, near) / 8;

	c->rate = LESSER(c->rate + GREATER(step, STEP_MIN), RATE_MAX);
}

/* The limit rises only while it is what holds traffic back, and echoes come back in good time. */
static void
relax_limit(struct pdmr *p, struct controller *c)
{
	usec now = pdmr_now(p);

	if (c->rate != 0 && GREATER(c->offered, c->load) >= c->rate - c->rate / 4) {
		c->limiting = now;
		if (c->echoed && !c->queued)
			increase(c);
	} else if (now - c->limiting >= LIMIT_MEMORY) {
		c->rate = 0;
	}
	c->echoed = c->queued = false;
}

static void
send_echo(struct pdmr *p, node_id neighbor)
{
	pdmr_send(p, neighbor, &(struct pdmr_message){ PDMR_ECHO, .value = (uint32_t)pdmr_now(p) },
	          NULL);
}

static bool
jitter_known(const struct record *neighbor)
{
	return neighbor->jitter.trips >= JITTER_SAMPLES_MIN;
}

/* The delay above which an echo is late. */
static usec
delay_threshold(const struct pdmr *p, const struct record *neighbor)
{
	return GREATER(pdmr_setting(p, PDMR_DELAY_THRESHOLD),
	               JITTER_MARGIN * neighbor->jitter.mean);
}

/*
 * While a queue fills, stands or drains, each round trip lies between the one before and the one
 * after. Jitter is how far it lies outside them. A sample is capped, so that one stall does not
 * hide the queues that follow it.
 */
static void
learn_jitter(struct pdmr *p, struct record *neighbor, usec trip)
{
	struct jitter *j = &neighbor->jitter;
	usec low = LESSER(trip, j->trip[1]), high = GREATER(trip, j->trip[1]);
	usec outside = GREATER(GREATER(low - j->trip[0], j->trip[0] - high), 0);

	if (j->trips >= 2)
		j->mean +=
		    (LESSER(outside, delay_threshold(p, neighbor)) - j->mean) / (j->trips - 1);
	j->trips = LESSER(j->trips + 1, JITTER_SAMPLES);
	j->trip[1] = j->trip[0];
	j->trip[0] = trip;
}

/*
 * A cut takes two late echoes in a row, both sent since the last cut. One alone may be the work of
 * a busy CPU, and the two tell whether the queue is draining already. Until the link's jitter is
 * known, a late echo only calls for another.
 */
static void
react_to_delay(struct pdmr *p, struct record *neighbor, unsigned iface, struct echo echo)
{
	struct controller *c = &p->controller[iface];
	usec threshold = delay_threshold(p, neighbor);
	struct echo last = neighbor->echo;

	c->echoed = true;
	c->queued |= echo.delay > threshold / 2;
	if (echo.delay > threshold && echo.sent < last.sent + last.delay)
		return; /* one stall may have delayed both */
	neighbor->echo = echo;
	if (echo.delay <= threshold)
		return;
	if (last.delay <= threshold || !jitter_known(neighbor))
		send_echo(p, neighbor->node);
	else if (last.sent >= c->cut && echo.delay > last.delay - last.delay / 8)
		decrease(p, iface, echo.delay);
}

/* A delay that long outlasts the lowest limit is no queue: the link itself has become slower. */
static void
learn_least_delay(struct pdmr *p, struct record *neighbor, uint32_t rate, usec trip)
{
	bool at_floor = rate != 0 && rate <= pdmr_setting(p, PDMR_BEST_EFFORT_FLOOR);

	if (trip < neighbor->least_delay ||
	    (at_floor && pdmr_now(p) - neighbor->last_uncongested >= FLOOR_PATIENCE))
		neighbor->least_delay = trip;
	if (!at_floor || trip - neighbor->least_delay <= delay_threshold(p, neighbor) / 2)
		neighbor->last_uncongested = pdmr_now(p);
}

void
swan_receive_reply(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	usec now = pdmr_now(p), trip = (uint32_t)((uint32_t)now - m->value);
	unsigned iface = core_link_data_iface(p->router, from);
	struct record *record = topology_find(p, from);

	if (record == NULL || iface == IFACES_MAX || trip > ECHO_LIFETIME)
		return;
	learn_jitter(p, record, trip);
	learn_least_delay(p, record, p->controller[iface].rate, trip);
	react_to_delay(p, record, iface, (struct echo){ now - trip, trip - record->least_delay });
}

/* Neighbors admit flows by this node's priority load, so they hear of a great change at once. */
static void
publish(struct pdmr *p, uint32_t load, uint32_t priority_load)
{
	p->self->load = (uint16_t)LESSER(load / 8, UINT16_MAX);
	p->self->priority_load = (uint16_t)LESSER(priority_load / 8, UINT16_MAX);
	if (difference(priority_load, p->advertised_load) >
	    pdmr_setting(p, PDMR_PRIORITY_LIMIT) / 8) {
		p->advertised_load = priority_load;
		pdmr_hello_soon(p);
	}
}

/* Under priority traffic a link's jitter is learned early, so that the first cut need not wait. */
static void
probe(struct pdmr *p, unsigned iface)
{
	struct controller *c = &p->controller[iface];
	bool due = c->unprobed >= BYTES_PER_ECHO || (c->rate != 0 && c->limiting == pdmr_now(p));

	if (due)
		c->unprobed = 0;
	else if (c->priority_load == 0)
		return;
	NEIGHBOR_FOREACH (p->router, node) {
		const struct record *record = topology_find(p, node);

		if (core_link_data_iface(p->router, node) == iface &&
		    (due || (record != NULL && !jitter_known(record))))
			send_echo(p, node);
	}
}

static void
tick(void *owner)
{
	struct pdmr *p = owner;
	usec now = pdmr_now(p);
	bool active = now - p->last_data < IDLE_AFTER;
	uint32_t load = 0, priority_load = 0;

	for (unsigned i = 0; i < IFACES_MAX; i++) {
		struct controller *c = &p->controller[i];
		uint32_t rate = c->rate;
		struct usage usage;

		if (!active || !core_usage(p->router, i, &usage)) {
			c->metered = false;
			c->load = c->priority_load = c->offered = 0;
			continue;
		}
		meter(c, &usage, GREATER(now - p->metered, 1));
		load += c->load;
		priority_load += c->priority_load;
		if (p->queue_dscp < 0)
			continue;
		relax_limit(p, c);
		if (c->rate != rate)
			shape(p, i);
		probe(p, i);
	}
	p->metered = now;
	publish(p, load, priority_load);
	if (active)
		timer_set(&p->swan_timer, now + PERIOD);
}

void
swan_data(struct pdmr *p)
{
	p->last_data = pdmr_now(p);
	if (!timer_running(&p->swan_timer))
		timer_set(&p->swan_timer, p->last_data);
}

uint32_t
swan_room(const struct pdmr *p, const struct setup *setup)
{
	uint32_t limit = (uint32_t)pdmr_setting(p, PDMR_PRIORITY_LIMIT);
	uint32_t spare = limit - LESSER(limit, record_airtime(p->self, true));
	size_t heard = 0;

	if (!pdmr_setting(p, PDMR_SWAN))
		return UINT32_MAX;
	/* Each sender in range uses this node's channel for its path's share of the flow. */
	for (size_t i = 0; i < setup->paths.count; i++) {
		const struct path *path = &setup->paths.path[i];

		for (size_t hop = 0; hop < path->len; hop++) {
			node_id sender = hop > 0 ? path->node[hop - 1] : setup->id.source;

			heard += sender == p->self->node || record_link_to(p->self, sender) != NULL;
		}
	}
	return (uint32_t)(spare * setup->paths.count / GREATER(heard, 1));
}

void
swan_init(struct pdmr *p)
{
	timer_init(&p->swan_timer, core_timers(p->router), tick, p);
	p->queue_dscp = QUEUE_UNKNOWN;
}
