/*
 * PDMR, proactive disjoint multipath routing (Gerou's thesis, chapters 3 and 4).
 *
 * One legend wanders through the mesh (leap.c) and leaves each node with a record of every other
 * (atlas.c). A source searches those for one path, or for priority traffic two that are as disjoint
 * as can be had (paths.c, source.c), and the relays pin them in their kernels (relay.c). Other
 * packets take shortest paths hop by hop (hops.c). SWAN keeps the air clear for priority traffic
 * (swan.c). This file has the hooks, and the hellos by which neighbors know of each other.
 *
 * docs/engines.md says where it departs from the thesis.
 */
#include <stdlib.h>

#include "engine/pdmr/engine.h"
#include "engine/pdmr/pdmr.h"

#define HELLO_GAP MSEC(100)
#define DSCP_EF 46
#define KBITS_MAX 10000000

static const struct rate briefing_rate = { MSEC(500), 4 };

static const struct tunable tunables[PDMR_TUNABLES] = {
	[PDMR_HOPS_BEFORE_PAUSE] = { "hops_before_pause", TUNABLE_NUMBER, 16, 1, 10000, NULL },
	[PDMR_PAUSE_TIME] = { "pause_time", TUNABLE_SECONDS, MSEC(500), MSEC(1), SEC(600), NULL },
	[PDMR_WAIT_TIME] = { "wait_time", TUNABLE_SECONDS, MSEC(30), MSEC(1), SEC(60), NULL },
	[PDMR_HELLO_INTERVAL] = { "hello_interval", TUNABLE_SECONDS, SEC(1), MSEC(100), SEC(60),
	                          NULL },
	[PDMR_BUSY_THRESHOLD] = { "busy_threshold", TUNABLE_NUMBER, 8000, 0, KBITS_MAX, NULL },
	[PDMR_PATHS] = { "paths", TUNABLE_NUMBER, PIN_PATHS, 1, PIN_PATHS, NULL },
	[PDMR_PRIORITY_DSCP] = { "priority_dscp", TUNABLE_NUMBER, DSCP_EF, 1, DSCP_MAX, NULL },
	[PDMR_SWAN] = { "swan", TUNABLE_SWITCH, 1, 0, 1, NULL },
	[PDMR_DELAY_THRESHOLD] = { "delay_threshold", TUNABLE_SECONDS, MSEC(15), MSEC(1), SEC(1),
	                           NULL },
	[PDMR_BEST_EFFORT_FLOOR] = { "best_effort_floor", TUNABLE_NUMBER, 100, 16, KBITS_MAX,
	                             NULL },
	[PDMR_PRIORITY_LIMIT] = { "priority_limit", TUNABLE_NUMBER, 2000, 16, KBITS_MAX, NULL },
};

static const struct counter_name counter_names[PDMR_COUNTERS] = {
	[PDMR_LEGENDS_MADE] = { "legends_made", "Legends that this node made" },
	[PDMR_LEGENDS_TAKEN] = { "legends_taken", "Visits of a legend" },
	[PDMR_LEGENDS_RELEASED] = { "legends_released", "Legends handed on or given up" },
	[PDMR_LEGENDS_MERGED] = { "legends_merged", "Legends that ended here, for another" },
	[PDMR_LEGEND_RETRIES] = { "legend_retries", "Times that a legend was sent again" },
	[PDMR_PATHS_CHOSEN] = { "paths_chosen", "Paths chosen for this node's own traffic" },
	[PDMR_BREAKS_SENT] = { "path_breaks_sent", "Broken paths reported to their source" },
	[PDMR_BREAKS_RECEIVED] = { "path_breaks_received",
	                           "Own paths that a relay reported broken" },
	[PDMR_FLOWS_ADMITTED] = { "flows_admitted", "Priority flows that were admitted" },
	[PDMR_FLOWS_REFUSED] = { "flows_refused", "Priority flows that were made best effort" },
	[PDMR_RATE_CUTS] = { "rate_cuts", "Times that delay lowered the limit on best effort" },
};

static void
say_hello(void *owner)
{
	struct pdmr *p = owner;
	usec interval = pdmr_setting(p, PDMR_HELLO_INTERVAL);
	uint8_t bytes[PAGE_ROOM];
	struct writer out = writer_of(bytes, sizeof(bytes));

	swan_configure(p);
	if (p->hop_limit != core_hop_limit(p->router))
		atlas_unsettle(p);
	engine_probe_silent_neighbors(p->router, interval + interval / 2);
	atlas_renew(p);
	atlas_forget_old(p);
	stamp_write(&out, &p->leap.stamp);
	write_u16(&out, (unsigned)p->reachable);
	atlas_begin_list(p, &out);
	atlas_write(p, &out, p->self);
	core_broadcast(p->router, PDMR_HELLO, &out);
	p->last_hello = pdmr_now(p);
	timer_set(&p->hello_timer,
	          p->last_hello + interval - core_random(p->router, (uint32_t)(interval / 8)));
}

void
pdmr_hello_soon(struct pdmr *p)
{
	timer_hasten(&p->hello_timer, GREATER(pdmr_now(p), p->last_hello + HELLO_GAP) +
	                                  core_random(p->router, HELLO_GAP / 10));
}

/* A node that has just started need not wait for the legend. */
static void
brief(struct pdmr *p, node_id neighbor)
{
	for (size_t at = 0;;) {
		uint8_t bytes[PAGE_ROOM];
		struct writer out = writer_of(bytes, sizeof(bytes));

		if (!atlas_write_page(p, &out, &at))
			return;
		core_unicast(p->router, neighbor, PDMR_NEWS, &out);
	}
}

static void
receive_hello(struct pdmr *p, node_id from, struct reader body)
{
	const struct record *record;
	struct stamp stamp;
	size_t reachable;

	stamp_read(&body, &stamp);
	reachable = read_u16(&body);
	leap_hear_of(p, stamp);
	atlas_learn(p, body, false);
	record = atlas_find(p, from);
	if (record != NULL && record_link_to(record, p->self->node) == NULL)
		core_link_check(p->router, from); /* it may work one way only */
	if (2 * reachable <= p->reachable && bucket_take(&p->briefings, briefing_rate, pdmr_now(p)))
		brief(p, from);
}

static void
answer_echo(struct pdmr *p, node_id from, struct reader body)
{
	uint8_t bytes[4];
	struct writer out = writer_of(bytes, sizeof(bytes));

	write_u32(&out, read_u32(&body));
	core_unicast(p->router, from, PDMR_ECHO_REPLY, &out);
}

static void
receive_report(struct pdmr *p, node_id from, enum pdmr_kind kind, struct reader body)
{
	struct lane_report report;

	lane_report_read(body, &report);
	atlas_settle(p);
	if (report.lane.source == p->self->node)
		source_receive_report(p, from, kind, report);
	else
		relay_receive_report(p, from, kind, report);
}

static void
pdmr_receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct pdmr *p = engine;

	switch (kind) {
	case PDMR_HELLO:
		receive_hello(p, from, body);
		break;
	case PDMR_LEGEND:
		leap_receive_part(p, from, body);
		break;
	case PDMR_TAKEN:
		leap_receive_taken(p, from, body);
		break;
	case PDMR_NEWS:
		atlas_learn(p, body, false);
		break;
	case PDMR_SETUP:
		relay_receive_setup(p, from, body);
		break;
	case PDMR_ECHO:
		answer_echo(p, from, body);
		break;
	case PDMR_ECHO_REPLY:
		swan_receive_reply(p, from, body);
		break;
	default:
		receive_report(p, from, (enum pdmr_kind)kind, body);
	}
}

static enum verdict
pdmr_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	const struct pdmr *p = engine;

	(void)from;
	return pdmr_message_check(p->router, kind, body);
}

static void
pdmr_link_up(void *engine, node_id neighbor)
{
	struct pdmr *p = engine;
	usec rtt = core_link(p->router, neighbor).rtt;
	struct record *record;

	atlas_renew(p);
	record = atlas_find(p, neighbor);
	if (record != NULL)
		record->least_delay = rtt > 0 ? rtt : NEVER;
	leap_link_up(p);
	pdmr_hello_soon(p);
}

static void
pdmr_link_down(void *engine, node_id neighbor)
{
	struct pdmr *p = engine;

	atlas_renew(p);
	atlas_settle(p);
	relay_link_down(p, neighbor);
	leap_link_down(p, neighbor);
	pdmr_hello_soon(p);
}

/* The next hello takes it up, so that the neighbors reckon with the same cost as this node. */
static void
pdmr_link_cost(void *engine, node_id neighbor)
{
	(void)engine;
	(void)neighbor;
}

static void
pdmr_data(void *engine, node_id destination, node_id from)
{
	hops_data(engine, destination, from);
	swan_data(engine);
}

static void
pdmr_flow(void *engine, node_id source, node_id destination, unsigned dscp)
{
	struct pdmr *p = engine;

	if (source == p->self->node)
		source_flow(p, destination, dscp);
}

static void
pdmr_path(const void *engine, node_id destination, node_id next_hop, struct path *path)
{
	(void)next_hop;
	if (!source_pinned_path(engine, destination, path))
		paths_shortest(engine, destination, path);
}

static void
pdmr_priority_paths(const void *engine, node_id destination, struct priority_view *view)
{
	const struct pdmr *p = engine;
	struct path_set set;
	enum path_class grade = source_paths(p, destination, &set);

	if (grade == CLASS_NONE)
		grade = paths_search(p, destination, (size_t)pdmr_setting(p, PDMR_PATHS), &set);
	view->kind = path_class_name(grade);
	for (view->count = 0; view->count < set.count; view->count++)
		view->path[view->count] = set.path[view->count];
}

static uint64_t
pdmr_counter(const void *engine, size_t index)
{
	const struct pdmr *p = engine;

	return p->counter[index];
}

static void
pdmr_destroy(void *engine)
{
	struct pdmr *p = engine;

	timer_stop(&p->hello_timer);
	timer_stop(&p->swan_timer);
	leap_stop(p);
	source_free(p);
	relay_free(p);
	atlas_free(p);
	free(p);
}

static void *
pdmr_create(struct router *r, const struct tuning *tuning)
{
	struct pdmr *p = calloc(1, sizeof(*p));

	if (p == NULL)
		return NULL;
	p->router = r;
	p->tuning = tuning;
	timer_init(&p->hello_timer, core_timers(r), say_hello, p);
	timer_set(&p->hello_timer, core_now(r));
	leap_init(p);
	swan_init(p);
	if (!atlas_init(p)) {
		pdmr_destroy(p);
		return NULL;
	}
	return p;
}

const struct engine_ops pdmr_engine = {
	.info = { .name = "pdmr",
	          .tunables = { tunables, PDMR_TUNABLES },
	          .proactive = true,
	          .by_flow = true },
	.wire_id = 7,
	.create = pdmr_create,
	.destroy = pdmr_destroy,
	.check = pdmr_check,
	.receive = pdmr_receive,
	.link_up = pdmr_link_up,
	.link_down = pdmr_link_down,
	.link_cost = pdmr_link_cost,
	.data = pdmr_data,
	.flow = pdmr_flow,
	.path = pdmr_path,
	.priority_paths = pdmr_priority_paths,
	.counter_names = counter_names,
	.counter_count = PDMR_COUNTERS,
	.counter = pdmr_counter,
};
