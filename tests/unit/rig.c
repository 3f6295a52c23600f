#include <stdio.h>
#include <stdlib.h>

#include <utlist.h>

#include "rig.h"

#define EVENTS_MAX 2000000 /* in one rig_run(); more is a livelock */

struct rig_packet {
	struct rig_packet *prev, *next;
	struct timer arrival;
	struct router *from, *to;
	unsigned boot, kind;
	size_t len;
	uint8_t bytes[];
};

uint32_t
rig_random(struct rig *rig, uint32_t bound)
{
	rig->random = rig->random * 6364136223846793005U + 1442695040888963407U;
	return (uint32_t)((rig->random >> 32) * bound >> 32);
}

node_id
rig_any_node(struct rig *rig)
{
	return 1 + rig_random(rig, rig->size);
}

static void
event_done(struct rig *rig)
{
	if (rig->after_event != NULL)
		rig->after_event(rig);
}

static bool
works(const struct router *a, const struct router *b)
{
	return a->link[b->id].carries && b->link[a->id].carries && a->engine && b->engine;
}

void
rig_link_down(struct rig *rig, node_id at, node_id neighbor)
{
	struct router *r = &rig->node[at];

	if (!r->link[neighbor].up)
		return;
	core_trace(r, "link_down", neighbor, "-");
	r->link[neighbor].up = false;
	rig->ops->link_down(r->engine, neighbor);
	event_done(rig);
}

void
rig_link_up(struct rig *rig, node_id at, node_id neighbor)
{
	struct router *r = &rig->node[at], *other = &rig->node[neighbor];
	struct rig_link *link = &r->link[neighbor];

	if (!works(r, other))
		return;
	if (link->boot != other->boot)
		rig_link_down(rig, at, neighbor);
	if (link->up)
		return;
	core_trace(r, "link_up", neighbor, "-");
	link->boot = other->boot;
	link->up = true;
	rig->ops->link_up(r->engine, neighbor);
	event_done(rig);
}

void
rig_link_cost(struct rig *rig, node_id at, node_id neighbor, uint32_t cost)
{
	struct router *r = &rig->node[at];

	r->link[neighbor].cost = cost;
	if (r->link[neighbor].up)
		rig->ops->link_cost(r->engine, neighbor);
	event_done(rig);
}

void
rig_carry(struct rig *rig, node_id a, node_id b, bool carries)
{
	rig->node[a].link[b].carries = rig->node[b].link[a].carries = carries;
}

void
rig_join(struct rig *rig, node_id a, node_id b, uint32_t cost)
{
	rig_carry(rig, a, b, true);
	rig_link_cost(rig, a, b, cost);
	rig_link_cost(rig, b, a, cost);
	rig_link_up(rig, a, b);
	rig_link_up(rig, b, a);
}

void
rig_cut(struct rig *rig, node_id a, node_id b)
{
	rig_carry(rig, a, b, false);
	rig_link_down(rig, a, b);
	rig_link_down(rig, b, a);
}

static void
check_done(void *owner)
{
	struct rig_link *link = owner;

	if (!works(link->from, link->to))
		rig_link_down(link->from->rig, link->from->id, link->to->id);
	else if (link->up)
		rig_link_up(link->from->rig, link->from->id, link->to->id);
}

static void
node_start(void *owner)
{
	struct router *r = owner;

	r->engine = r->rig->ops->create(r, &r->rig->tuning);
	assert_non_null(r->engine);
}

void
rig_reboot(struct rig *rig, node_id node, usec off)
{
	struct router *r = &rig->node[node];

	core_trace(r, "reboot", node, "-");
	if (r->engine != NULL)
		rig->ops->destroy(r->engine);
	r->engine = NULL;
	r->boot++;
	for (node_id n = 1; n <= RIG_NODES; n++) {
		r->link[n].up = false;
		r->next_hop[n] = NODE_NONE;
	}
	timer_set(&r->start, rig->now + off + rig->ops->info.boot_silence);
}

struct rig *
rig_new(const struct engine_ops *ops, node_id size, uint64_t seed)
{
	struct rig *rig = calloc(1, sizeof(*rig));

	assert_non_null(rig);
	rig->ops = ops;
	rig->tuning = tuning_preset(&ops->info.tunables);
	rig->seed = seed;
	rig->random = (seed + 1) * 0x9e3779b97f4a7c15U;
	rig->size = size;
	rig->lifetime = SEC(30);
	rig->hop_limit = HOPS_MAX;
	rig->trace = getenv("RIG_TRACE") != NULL;
	for (node_id id = 1; id <= size; id++) {
		struct router *r = &rig->node[id];

		r->rig = rig;
		r->id = id;
		for (node_id n = 1; n <= size; n++) {
			r->link[n] = (struct rig_link){
				.from = r, .to = &rig->node[n], .delay = MSEC(1), .cost = COST_UNIT
			};
			timer_init(&r->link[n].check, &rig->timers, check_done, &r->link[n]);
		}
		timer_init(&r->start, &rig->timers, node_start, r);
		node_start(r);
	}
	return rig;
}

void
rig_free(struct rig *rig)
{
	struct rig_packet *packet, *next;

	for (node_id id = 1; id <= rig->size; id++)
		if (rig->node[id].engine != NULL)
			rig->ops->destroy(rig->node[id].engine);
	DL_FOREACH_SAFE (rig->in_flight, packet, next)
		free(packet);
	free(rig);
}

static uint64_t
from_environment(const char *name, uint64_t preset)
{
	const char *text = getenv(name);

	return text != NULL ? strtoull(text, NULL, 10) : preset;
}

void
rig_each_seed(uint64_t seeds, void (*test)(uint64_t seed))
{
	uint64_t first = from_environment("RIG_FIRST_SEED", 0);
	uint64_t end = first + from_environment("RIG_SEEDS", seeds);

	for (uint64_t seed = first; seed < end; seed++)
		test(seed);
}

void
rig_run(struct rig *rig, usec span)
{
	usec end = rig->now + span;

	for (unsigned events = 0; timers_deadline(&rig->timers) <= end; events++) {
		struct timer *t = rig->timers.root;

		rig_require(rig, events < EVENTS_MAX);
		rig->now = GREATER(rig->now, t->due);
		timer_stop(t);
		t->fire(t->owner);
		event_done(rig);
	}
	rig->now = end;
}

static void
packet_arrive(void *owner)
{
	struct rig_packet *packet = owner;
	struct router *from = packet->from, *to = packet->to;
	struct reader body = reader_of(packet->bytes, packet->len);
	struct rig *rig = to->rig;

	if (packet->boot == from->boot)
		rig_link_up(rig, to->id, from->id);
	if (to->link[from->id].up && to->link[from->id].boot == packet->boot) {
		rig_require(rig, rig->ops->check(to->engine, from->id, packet->kind, body) ==
		                     VERDICT_GOOD);
		if (rig->tap != NULL)
			rig->tap(rig, from->id, to->id, packet->kind, body);
		rig->ops->receive(to->engine, from->id, packet->kind, body);
	}
	DL_DELETE(rig->in_flight, packet);
	free(packet);
}

static void
transmit(struct rig_link *link, unsigned kind, const struct writer *body)
{
	struct rig *rig = link->from->rig;

	rig_require(rig, !body->failed);
	if (!link->carries || rig_random(rig, 100) < rig->loss)
		return;
	do {
		struct rig_packet *packet = malloc(sizeof(*packet) + body->len);

		assert_non_null(packet);
		packet->from = link->from;
		packet->to = link->to;
		packet->boot = link->from->boot;
		packet->kind = kind;
		packet->len = body->len;
		memcpy(packet->bytes, body->bytes, body->len);
		DL_APPEND(rig->in_flight, packet);
		timer_init(&packet->arrival, &rig->timers, packet_arrive, packet);
		timer_set(&packet->arrival,
		          rig->now + link->delay + rig_random(rig, (uint32_t)rig->jitter + 1));
	} while (rig_random(rig, 100) < rig->duplication);
}

bool
rig_send(struct rig *rig, node_id source, node_id destination)
{
	struct router *r = &rig->node[source];
	node_id from = source;

	while (r->engine != NULL) {
		node_id next;

		rig->ops->data(r->engine, destination, from);
		event_done(rig);
		if (r->id == destination)
			return true;
		next = r->next_hop[destination];
		if (next == NODE_NONE) {
			struct search_step step = { .transit = r->id != source };

			if (rig->now >= r->next_seek[destination])
				r->next_seek[destination] =
				    rig->now + rig->ops->seek(r->engine, destination, step);
			event_done(rig);
			break;
		}
		core_link_check(r, next);
		if (!r->link[next].carries)
			break;
		from = r->id;
		r = &rig->node[next];
	}
	return false;
}

bool
rig_connected(const struct rig *rig, node_id a, node_id b)
{
	bool reached[RIG_NODES + 1] = { false };

	reached[a] = true;
	for (node_id pass = 1; pass < rig->size; pass++)
		for (node_id x = 1; x <= rig->size; x++)
			for (node_id y = 1; y <= rig->size; y++)
				reached[y] |= reached[x] && works(&rig->node[x], &rig->node[y]);
	return reached[b];
}

uint64_t
rig_counter(const struct rig *rig, const char *name)
{
	uint64_t sum = 0;
	size_t index = 0;

	while (strcmp(rig->ops->counter_names[index].name, name) != 0)
		assert_true(++index < rig->ops->counter_count);
	for (node_id id = 1; id <= rig->size; id++)
		if (rig->node[id].engine != NULL)
			sum += rig->ops->counter(rig->node[id].engine, index);
	return sum;
}

/* The services of engine.h. */

node_id
core_self(const struct router *r)
{
	return r->id;
}

usec
core_now(const struct router *r)
{
	return r->rig->now;
}

uint32_t
core_random(struct router *r, uint32_t bound)
{
	return rig_random(r->rig, bound);
}

struct timer_queue *
core_timers(struct router *r)
{
	return &r->rig->timers;
}

bool
core_is_node(const struct router *r, node_id node)
{
	(void)r;
	return node != NODE_NONE && node <= RIG_LAST_ID;
}

unsigned
core_hop_limit(const struct router *r)
{
	return r->rig->hop_limit;
}

usec
core_route_lifetime(const struct router *r)
{
	return r->rig->lifetime;
}

void
core_broadcast(struct router *r, unsigned kind, const struct writer *body)
{
	r->rig->broadcasts++;
	r->rig->last_sent = r->rig->now;
	for (node_id n = 1; n <= r->rig->size; n++)
		transmit(&r->link[n], kind, body);
}

void
core_unicast(struct router *r, node_id neighbor, unsigned kind, const struct writer *body)
{
	rig_require(r->rig, r->link[neighbor].up);
	r->rig->unicasts++;
	r->rig->last_sent = r->rig->now;
	transmit(&r->link[neighbor], kind, body);
}

bool
core_may_flood(struct router *r, node_id origin, bool repair)
{
	(void)origin;
	(void)repair;
	return !r->rig->refuse_floods;
}

usec
core_backoff(struct router *r, unsigned failures)
{
	return (MSEC(200) << failures) + rig_random(r->rig, MSEC(100));
}

struct link_facts
core_link(const struct router *r, node_id neighbor)
{
	const struct rig_link *link = &r->link[neighbor];

	return (struct link_facts){
		.cost = link->up ? link->cost : COST_INFINITE,
		.timeout = 2 * link->delay + r->rig->jitter + MSEC(20),
		.tries = 4,
	};
}

void
core_link_check(struct router *r, node_id neighbor)
{
	if (!timer_running(&r->link[neighbor].check))
		timer_set(&r->link[neighbor].check,
		          r->rig->now + rig_random(r->rig, LINK_VERDICT_MAX));
}

bool
core_route_set(struct router *r, node_id destination, const struct engine_route *route)
{
	rig_require(r->rig, route->count == 1 && route->hops <= r->rig->hop_limit);
	core_trace(r, "route_set", destination, "via %u", route->next_hop[0]);
	if (destination <= RIG_NODES)
		r->next_hop[destination] = route->next_hop[0];
	return true;
}

void
core_route_clear(struct router *r, node_id destination)
{
	core_trace(r, "route_clear", destination, "-");
	if (destination <= RIG_NODES)
		r->next_hop[destination] = NODE_NONE;
}

void
core_refused(struct router *r)
{
	r->refused++;
}

bool
core_tracing(const struct router *r)
{
	return r->rig->trace;
}

void
core_event(struct router *r, enum event_level level, const char *kind, node_id node,
           const char *format, ...)
{
	va_list args;

	(void)level;
	printf("%10.6f node %u: %s %u: ", (double)r->rig->now / 1e6, r->id, kind, node);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
}
