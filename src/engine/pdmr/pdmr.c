/*
 * PDMR, proactive disjoint multipath routing (Gerou's thesis, chapters 3 and 4).
 *
 * The topology database (topology.c) has a record of each node: its links and its load. Hellos
 * bring the neighbors' records, and one legend that travels through the mesh (leap.c) brings all
 * others. Shortest paths over the database are the ordinary routes (route.c).
 *
 * A source has a session for each destination that it sends to (source.c), with one path, or for
 * priority traffic two that are as disjoint as can be had (paths.c). Each relay has an entry for
 * the flow, and pins its part of the paths in the kernel (relay.c). SWAN has a rate controller for
 * each interface, which keeps the air clear for priority traffic (swan.c).
 */
#include <stdlib.h>

#include "engine/pdmr/engine.h"
#include "engine/pdmr/pdmr.h"

#define HELLO_GAP MSEC(100)
#define DSCP_EF 46
#define KBITS_MAX 10000000

static const struct rate database_sync_rate = { MSEC(500), 4 };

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

static const char *const class_names[] = {
	[CLASS_ONE_HOP] = "one-hop",
	[CLASS_SINGLE] = "single",
	[CLASS_SEMI_NODE] = "semi-node-disjoint",
	[CLASS_NODE] = "node-disjoint",
	[CLASS_LOOSE_LINK] = "loose-link-disjoint",
	[CLASS_STRICT_LINK] = "strict-link-disjoint",
};

void
pdmr_send(struct pdmr *p, node_id to, struct pdmr_message *m, const struct record *record)
{
	uint8_t bytes[PAGE_ROOM];
	struct writer out = writer_of(bytes, sizeof(bytes));

	topology_write_head(p, &out, m);
	if (record != NULL)
		record_write(&out, m->id_width, record, pdmr_now(p));
	engine_send(p->router, to, m->kind, &out);
}

static void
send_hello(void *owner)
{
	struct pdmr *p = owner;
	usec interval = pdmr_setting(p, PDMR_HELLO_INTERVAL);
	struct pdmr_message m = { PDMR_HELLO, .stamp = p->leap.stamp };

	swan_configure(p);
	if (p->hop_limit != core_hop_limit(p->router))
		topology_invalidate(p);
	engine_probe_silent_neighbors(p->router, interval + interval / 2);
	topology_originate(p);
	topology_expire(p);
	m.reachable = (uint16_t)p->reachable;
	pdmr_send(p, NODE_NONE, &m, p->self);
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

static void
receive_hello(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	const struct record *record;

	leap_hear_of(p, m->stamp);
	topology_learn(p, m, false);
	record = topology_find(p, from);
	if (record != NULL && record_link_to(record, p->self->node) == NULL)
		core_link_check(p->router, from); /* it may work one way only */
	/* A node that has just started need not wait for the legend. */
	if (m->reachable <= p->reachable / 2 &&
	    bucket_take(&p->database_syncs, database_sync_rate, pdmr_now(p)))
		topology_send(p, from, &(struct pdmr_message){ .kind = PDMR_NEWS });
}

static void
pdmr_receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct pdmr *p = engine;
	struct pdmr_message m;

	pdmr_message_read(body, kind, &m);
	switch (kind) {
	case PDMR_HELLO:
		receive_hello(p, from, &m);
		break;
	case PDMR_LEGEND:
		leap_receive_part(p, from, &m);
		break;
	case PDMR_TAKEN:
		leap_receive_taken(p, from, &m);
		break;
	case PDMR_NEWS:
		topology_learn(p, &m, false);
		break;
	case PDMR_SETUP:
		relay_receive_setup(p, from, &m);
		break;
	case PDMR_ECHO:
		m.kind = PDMR_ECHO_REPLY;
		pdmr_send(p, from, &m, NULL);
		break;
	case PDMR_ECHO_REPLY:
		swan_receive_reply(p, from, &m);
		break;
	default:
		topology_recompute(p);
		if (m.setup.id.source == p->self->node)
			source_receive_report(p, from, &m);
		else
			relay_receive_report(p, from, &m);
	}
}

static enum verdict
pdmr_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	const struct pdmr *p = engine;
	struct record_link links[LINKS_MAX];
	struct record record = { .links = links };
	struct pdmr_message m;

	(void)from;
	if (kind >= PDMR_KINDS)
		return VERDICT_UNKNOWN;
	if (!pdmr_message_read(body, kind, &m) ||
	    (kind == PDMR_SETUP && (!core_is_node(p->router, m.setup.id.source) ||
	                            !core_is_node(p->router, m.setup.id.destination))))
		return VERDICT_MALFORMED;
	while (record_read(&m, &record, 0))
		if (!core_is_node(p->router, record.node))
			return VERDICT_MALFORMED;
	return m.records.failed ? VERDICT_MALFORMED : VERDICT_GOOD;
}

static void
pdmr_link_up(void *engine, node_id neighbor)
{
	struct pdmr *p = engine;
	usec rtt = core_link(p->router, neighbor).rtt;
	struct record *record;

	topology_originate(p);
	record = topology_find(p, neighbor);
	if (record != NULL)
		record->least_delay = rtt > 0 ? rtt : NEVER;
	leap_link_up(p);
	pdmr_hello_soon(p);
}

static void
pdmr_link_down(void *engine, node_id neighbor)
{
	struct pdmr *p = engine;

	topology_originate(p);
	topology_recompute(p);
	relay_link_down(p, neighbor);
	leap_link_down(p, neighbor);
	pdmr_hello_soon(p);
}

/* A new cost waits for the next hello, so that the neighbors compute with the same as this node. */
static void
pdmr_link_cost(void *engine, node_id neighbor)
{
	(void)engine;
	(void)neighbor;
}

static void
pdmr_data(void *engine, node_id destination, node_id from)
{
	routes_data(engine, destination, from);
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
	view->kind = class_names[grade];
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
	timer_stop(&p->leap.step_timer);
	timer_stop(&p->leap.loss_timer);
	source_free(p);
	relay_free(p);
	topology_free(p);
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
	timer_init(&p->hello_timer, core_timers(r), send_hello, p);
	timer_set(&p->hello_timer, core_now(r));
	leap_init(p);
	swan_init(p);
	if (!topology_init(p)) {
		pdmr_destroy(p);
		return NULL;
	}
	return p;
}

const struct engine_ops pdmr_engine = {
	.info = { .name = "pdmr", .tunables = { tunables, PDMR_TUNABLES }, .proactive = true },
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
