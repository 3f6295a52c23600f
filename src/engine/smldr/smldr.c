/*
 * SMLDR: shortest multipath routing using labeled distances (Balasubramanian and
 * Garcia-Luna-Aceves, 2004). Comments cite the repairs in docs/engines.md as S1 to S7.
 *
 * The table of entries (table.c) has, for each destination, a label and a few successors. A label
 * is a sequence number of the destination's and a feasible distance. A successor is a neighbor
 * whose advert beats the label, and a label that has been advertised only gets better. So labels
 * get better along every route, which leaves no room for a loop, and no message need be reliable.
 * The best successor is the route (route.c).
 *
 * The request table (request.c) has the searches that pass this node, and who is to get their
 * replies. A node that has to go a longer way asks the destination for a new sequence number, under
 * which all distances start again.
 *
 * Routes are free of loops only while labels are remembered. So an advert is good for a limited
 * time, which its label outlasts, and data goes only to a neighbor that was heard too lately to
 * have restarted and ended its boot silence since.
 */
#include "engine/smldr/smldr.h"

#include <stdlib.h>

#include "engine/smldr/engine.h"

#define JUST_HEARD SEC(1)
#define RELAY_ONE_HOP_TRIES 3 /* of its neighbors, before a relay floods */
#define RELAY_WAIT MSEC(150)

static void *
smldr_create(struct router *r, const struct tuning *tuning)
{
	struct smldr *s = calloc(1, sizeof(*s));

	if (s == NULL)
		return NULL;
	s->router = r;
	s->tuning = tuning;
	s->sequence = SEQUENCE_FIRST;
	request_table_init(&s->requests, r, &smldr_request_hooks);
	return s;
}

static void
smldr_destroy(void *engine)
{
	struct smldr *s = engine;
	struct smldr_entry *e;

	request_table_free(&s->requests);
	NODE_MAP_FOREACH (&s->entries, e)
		smldr_entry_free(e);
	node_map_clear(&s->entries);
	free(s);
}

void
smldr_send(struct smldr *s, node_id to, struct smldr_message *m)
{
	static const char *const names[SMLDR_KINDS] = { "request", "reply", "error", "update",
		                                        "ack" };
	uint8_t bytes[SMLDR_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	smldr_message_write(&out, m);
	engine_send(s->router, to, m->kind, &out);
	s->count[SMLDR_SENT + m->kind]++;
	if (m->kind == SMLDR_REQUEST)
		core_trace(s->router, names[m->kind], m->key.destination,
		           "request from %s for %s, label %u/%u, flags %u, hops left %u",
		           node_text(m->key.origin).s, node_text(m->key.destination).s,
		           m->request.label.sequence, m->request.label.feasible, m->request.flags,
		           m->request.hops_left);
	else
		core_trace(s->router, names[m->kind], m->key.destination,
		           "%s about %s, advert %u/%u/%u", names[m->kind],
		           node_text(m->key.destination).s, m->advert.sequence, m->advert.reported,
		           m->advert.limiting);
}

static enum verdict
smldr_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	const struct smldr *s = engine;
	struct smldr_message m;

	if (kind >= SMLDR_KINDS)
		return VERDICT_UNKNOWN;
	if (!smldr_message_read(body, kind, from, &m) ||
	    !core_is_node(s->router, m.key.destination) ||
	    (smldr_has_key(kind) && !core_is_node(s->router, m.key.origin)))
		return VERDICT_MALFORMED;
	return VERDICT_GOOD;
}

static void
smldr_receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct smldr *s = engine;
	struct smldr_message m;
	struct smldr_entry *e;
	struct request *request;

	smldr_message_read(body, kind, from, &m);
	switch (kind) {
	case SMLDR_REQUEST:
		smldr_request_receive(s, from, &m);
		break;
	case SMLDR_REPLY:
		smldr_reply_receive(s, from, &m);
		break;
	case SMLDR_ACK:
		request = request_find(&s->requests, m.key.origin, m.key.id);
		if (request != NULL)
			request_acked(request, from);
		break;
	case SMLDR_UPDATE:
		smldr_learn(s, m.key.destination, from, m.advert);
		break;
	default:
		e = smldr_find(s, m.key.destination);
		if (e != NULL)
			smldr_forget(e, from);
	}
}

static void
smldr_link_down(void *engine, node_id neighbor)
{
	struct smldr *s = engine;
	struct smldr_entry *e;

	NODE_MAP_FOREACH (&s->entries, e)
		smldr_forget(e, neighbor);
}

static void
smldr_link_changed(void *engine, node_id neighbor)
{
	struct smldr *s = engine;
	struct smldr_entry *e;

	NODE_MAP_FOREACH (&s->entries, e)
		if (smldr_successor(e, neighbor) != NULL)
			smldr_recompute(e);
}

static void
smldr_link_up(void *engine, node_id neighbor)
{
	if (smldr_find(engine, neighbor) != NULL)
		smldr_learn_neighbor(engine, neighbor, JUST_HEARD, SEQUENCE_NONE);
}

static void
smldr_data(void *engine, node_id destination, node_id from)
{
	struct smldr_entry *e;

	smldr_learn_neighbor(engine, destination, JUST_HEARD, SEQUENCE_NONE);
	e = smldr_find(engine, destination);
	if (e != NULL)
		smldr_route_used(e, from);
}

static usec
smldr_seek(void *engine, node_id destination, struct search_step step)
{
	struct smldr *s = engine;
	usec zero_hop_wait = s->tuning->value[SMLDR_ZERO_HOP_WAIT];
	/* A relay leaves the flood to the source, whose reply will pass nearby. */
	unsigned one_hop_tries = step.transit ? RELAY_ONE_HOP_TRIES : 1;
	struct route_request request = { .flags = step.repair ? REQUEST_REPAIR : 0,
		                         .hops_left = (uint8_t)core_hop_limit(s->router) };
	struct smldr_entry *e = smldr_find(s, destination);

	if (e != NULL) {
		e->used = smldr_now(s);
		smldr_recompute(e);
		if (e->next_hop != NODE_NONE)
			return zero_hop_wait;
	}
	if (step.attempt < one_hop_tries) {
		smldr_request_one_hop(s, destination, step.repair);
		return step.transit ? RELAY_WAIT : zero_hop_wait;
	}
	/* Labels may fall all along a way that is now too long for them (S4). */
	if (step.attempt > one_hop_tries)
		request.flags |= REQUEST_RESET | REQUEST_REFRESH;
	smldr_request(s, destination, request);
	return core_backoff(s->router, step.attempt - one_hop_tries);
}

static const struct counter_name counter_names[SMLDR_COUNTERS] = {
	[SMLDR_SENT + SMLDR_REQUEST] = { "smldr_requests", "Requests sent or relayed" },
	[SMLDR_SENT + SMLDR_REPLY] = { "smldr_replies", "Replies sent" },
	[SMLDR_SENT + SMLDR_ERROR] = { "smldr_errors", "Route errors sent" },
	[SMLDR_SENT + SMLDR_UPDATE] = { "smldr_updates", "Adverts sent for routes in use" },
	[SMLDR_SENT + SMLDR_ACK] = { "smldr_acks", "Acknowledgements of replies sent" },
	[SMLDR_FLOODS] = { "smldr_floods", "Floods that this node started" },
	[SMLDR_RESETS] = { "smldr_resets", "Times that a request raised its sequence number" },
	[SMLDR_FAILOVERS] = { "smldr_failovers",
	                      "Successors in use that failed and left another to try" },
	[SMLDR_DESTINATIONS] = { "known_destinations", "Destinations that have an entry now" },
	[SMLDR_SUCCESSORS] = { "smldr_successors", "Successors that those entries have now" },
};

static uint64_t
smldr_counter(const void *engine, size_t index)
{
	const struct smldr *s = engine;
	const struct smldr_entry *e;
	uint64_t successors = 0;

	switch (index) {
	case SMLDR_DESTINATIONS:
		return s->entries.count;
	case SMLDR_SUCCESSORS:
		NODE_MAP_FOREACH (&s->entries, e)
			successors += e->count;
		return successors;
	default:
		return s->count[index];
	}
}

static void
smldr_improve(void *engine, node_id destination)
{
	struct smldr *s = engine;
	struct smldr_entry *e = node_map_get(&s->entries, destination);

	if (e != NULL)
		improvement_hasten(s->router, &e->improve);
}

static const char *const variants[] = {
	[VARIANT_SHORTEST] = "shortest",
	[VARIANT_EQUAL_COST] = "equal_cost",
	[VARIANT_LDR] = "ldr",
	NULL,
};

static const struct tunable tunables[] = {
	[SMLDR_VARIANT] = { "variant", TUNABLE_CHOICE, VARIANT_SHORTEST, 0, 0, variants },
	[SMLDR_PATHS] = { "paths", TUNABLE_NUMBER, 3, 1, NEXT_HOPS_MAX, NULL },
	[SMLDR_ZERO_HOP_WAIT] = { "zero_hop_wait", TUNABLE_SECONDS, MSEC(20), MSEC(1), SEC(1),
	                          NULL },
	[SMLDR_IMPROVE_INTERVAL] = { "improve_interval", TUNABLE_SECONDS, SEC(25), 0, SEC(3600),
	                             NULL },
	[SMLDR_LINGER] = { "linger", TUNABLE_SECONDS, SEC(10), SEC(3), SEC(3600), NULL },
};

const struct engine_ops smldr_engine = {
	.info = {
		.name = "smldr",
		.tunables = { tunables, COUNT_OF(tunables) },
		/* Nobody may still forward here by what an earlier run advertised (S2). */
		.boot_silence = BOOT_SILENCE,
		.loop_free = true,
	},
	.wire_id = 6,
	.create = smldr_create,
	.destroy = smldr_destroy,
	.check = smldr_check,
	.receive = smldr_receive,
	.link_up = smldr_link_up,
	.link_down = smldr_link_down,
	.link_cost = smldr_link_changed,
	.link_alive = smldr_link_changed,
	.seek = smldr_seek,
	.data = smldr_data,
	.improve = smldr_improve,
	.counter_names = counter_names,
	.counter_count = SMLDR_COUNTERS,
	.counter = smldr_counter,
};
