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
#define STEPS_PER_RATE 64
#define STEP_MIN 4           /* kbit/s */
#define STEP_GROWS SEC(4)    /* without a cut for so long, the air has more room than it had */
#define LIMIT_MEMORY SEC(30) /* after the limit last held anything back */
#define RATE_MAX 10000000
#define QUEUE_UNKNOWN (-2)

static void
shape(struct pdmr *p, unsigned iface)
{
	struct shaping shaping = { .on = p->queue_dscp >= 0 };

	if (shaping.on) {
		shaping.dscp = (uint8_t)p->queue_dscp;
		shaping.rate = p->controller[iface].rate;
	}
	core_shape(p->router, iface, &shaping);
}

void
swan_configure(struct pdmr *p)
{
	int dscp = pdmr_setting(p, PDMR_SWAN) ? (int)pdmr_setting(p, PDMR_PRIORITY_DSCP) : -1;

	if (dscp == p->queue_dscp)
		return;
	p->queue_dscp = dscp;
	for (unsigned i = 0; i < IFACES_MAX; i++) {
		p->controller[i] = (struct controller){ .delay = -1 };
		shape(p, i);
	}
}

static uint64_t
rise(uint64_t before, uint64_t after)
{
	return after > before ? after - before : 0;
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
cut(struct pdmr *p, struct controller *c)
{
	bool severe = c->delay > 3 * pdmr_setting(p, PDMR_DELAY_THRESHOLD);
	uint32_t floor = (uint32_t)pdmr_setting(p, PDMR_BEST_EFFORT_FLOOR);
	uint32_t from = GREATER(c->offered, c->load - LESSER(c->load, c->priority_load));

	if (c->rate != 0)
		from = LESSER(from, c->rate);
	c->rate = GREATER(from - from / (severe ? 3 : 6), floor);
	c->step = GREATER(from / STEPS_PER_RATE, STEP_MIN);
	c->cut = c->limiting = pdmr_now(p);
	p->counter[PDMR_RATE_CUTS]++;
}

/* Additive increase while the limit holds traffic back; multiplicative decrease on delay. */
static void
control(struct pdmr *p, struct controller *c)
{
	usec now = pdmr_now(p);
	bool limited = c->rate != 0 && GREATER(c->offered, c->load) >= c->rate - c->rate / 4;

	if (limited)
		c->limiting = now;
	if (c->delay > pdmr_setting(p, PDMR_DELAY_THRESHOLD)) {
		/* A queue that is draining needs no second cut. */
		if (c->delay > c->last_delay - c->last_delay / 8)
			cut(p, c);
	} else if (limited && c->last_delay <= pdmr_setting(p, PDMR_DELAY_THRESHOLD)) {
		if (now - c->cut >= STEP_GROWS)
			c->step = GREATER(c->step, c->rate / (STEPS_PER_RATE / 4));
		c->rate = LESSER(c->rate + c->step, RATE_MAX);
	} else if (now - c->limiting >= LIMIT_MEMORY) {
		c->rate = 0;
	}
	if (c->delay >= 0)
		c->last_delay = c->delay;
	c->delay = -1;
}

static void
send_echoes(struct pdmr *p, unsigned iface)
{
	uint8_t bytes[4];
	struct writer out = writer_of(bytes, sizeof(bytes));

	write_u32(&out, (uint32_t)pdmr_now(p));
	for (node_id node = NODE_NONE; (node = core_neighbor_after(p->router, node)) != NODE_NONE;)
		if (core_link_data_iface(p->router, node) == iface)
			core_unicast(p->router, node, PDMR_ECHO, &out);
}

void
swan_receive_reply(struct pdmr *p, node_id from, struct reader body)
{
	usec delay = (uint32_t)((uint32_t)pdmr_now(p) - read_u32(&body));
	unsigned iface = core_link_data_iface(p->router, from);
	struct record *record = atlas_find(p, from);
	struct controller *c;

	if (record == NULL || iface == IFACES_MAX || delay > ECHO_LIFETIME)
		return;
	c = &p->controller[iface];
	record->least_delay = LESSER(record->least_delay, delay);
	c->delay = GREATER(c->delay, delay - record->least_delay);
}

/* Neighbors admit flows by this node's priority load, so they hear of a great change at once. */
static void
publish(struct pdmr *p, uint32_t load, uint32_t priority_load)
{
	uint32_t change =
	    GREATER(priority_load, p->told_load) - LESSER(priority_load, p->told_load);

	p->self->load = (uint16_t)LESSER(load / 8, UINT16_MAX);
	p->self->priority_load = (uint16_t)LESSER(priority_load / 8, UINT16_MAX);
	if (change > pdmr_setting(p, PDMR_PRIORITY_LIMIT) / 8) {
		p->told_load = priority_load;
		pdmr_hello_soon(p);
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
		control(p, c);
		if (c->rate != rate)
			shape(p, i);
		if (c->unprobed >= BYTES_PER_ECHO || (c->rate != 0 && c->limiting == now)) {
			c->unprobed = 0;
			send_echoes(p, i);
		}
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
	/* Each sender within earshot spends this node's air on its path's share of the flow. */
	for (size_t i = 0; i < setup->paths.count; i++) {
		const struct path *path = &setup->paths.path[i];

		for (size_t hop = 0; hop < path->len; hop++) {
			node_id sender = hop > 0 ? path->node[hop - 1] : setup->lane.source;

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
