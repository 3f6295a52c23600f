/* The mesh's life, its event queue and the routers' timers. */
#include <err.h>
#include <sodium.h>

#include "world.h"

#define TICKS_AT_ONCE_MAX 1000
#define POOL_SAMPLE_MAX 21 /* up to here Python's sample() draws without retries */

struct action {
	void (*run)(struct sim *, void *);
	void *arg;
};

static const struct engine_ops *added_engine;

void *
must_alloc(size_t size)
{
	void *memory = calloc(1, size);

	if (memory == NULL)
		err(1, "simulator");
	return memory;
}

void *
make_room(void *items, size_t count, size_t *room, size_t item_size)
{
	if (count < *room)
		return items;
	*room = GREATER(8, *room * 2);
	items = reallocarray(items, *room, item_size);
	if (items == NULL)
		err(1, "simulator");
	return items;
}

void *
sim_alloc(struct sim *sim, size_t size)
{
	void *memory = must_alloc(size);

	*APPEND(sim->allocations) = memory;
	return memory;
}

void
sim_add_engine(const struct engine_ops *engine)
{
	added_engine = engine;
}

struct sim *
sim_new(const char *engine, uint32_t seed)
{
	struct sim *sim = must_alloc(sizeof(*sim));

	sim->engine = engine_named(engine);
	if (added_engine != NULL && strcmp(engine_info(added_engine)->name, engine) == 0)
		sim->engine = added_engine;
	if (sim->engine == NULL)
		errx(2, "no engine is named %s", engine);
	if (sodium_init() < 0)
		errx(1, "libsodium does not start");
	sim->seed = seed;
	rng_seed(&sim->plan, seed);
	rng_seed(&sim->noise, ~seed);
	sim->medium = (struct sim_medium){ .delay = MSEC(1), .tries = 1 };
	sim->stats.last_control = LONG_AGO;
	if (getenv("SIM_TRACE") != NULL)
		sim->trace = stdout;
	return sim;
}

void
sim_free(struct sim *sim)
{
	if (sim->escape == NULL)
		escape_if_failed(sim);
	digest_report(sim);
	for (size_t i = 0; i < sim->nodes.count; i++)
		node_free(sim->nodes.item[i]);
	for (size_t i = 0; i < sim->flows.count; i++)
		flow_free(sim->flows.item[i]);
	streams_free(sim);
	for (size_t i = 0; i < sim->queue.count; i++)
		free(sim->queue.item[i].payload);
	for (size_t i = 0; i < sim->held.count; i++)
		free(sim->held.item[i]);
	for (size_t i = 0; i < sim->allocations.count; i++)
		free(sim->allocations.item[i]);
	free(sim->nodes.item);
	free(sim->flows.item);
	free(sim->queue.item);
	free(sim->held.item);
	free(sim->allocations.item);
	free(sim->payload);
	free(sim);
}

const struct engine_info *
sim_engine(const struct sim *sim)
{
	return engine_info(sim->engine);
}

usec
sim_now(const struct sim *sim)
{
	return sim->now;
}

struct sim_hooks *
sim_hooks(struct sim *sim)
{
	return &sim->hooks;
}

struct sim_stats *
sim_stats(struct sim *sim)
{
	return &sim->stats;
}

static bool
earlier(const struct event *a, const struct event *b)
{
	return a->at != b->at ? a->at < b->at : a->order < b->order;
}

void *
schedule(struct sim *sim, usec at, event_handler *handler, struct node *node, size_t size)
{
	struct event event = { GREATER(at, sim->now), sim->scheduled++, handler, node, NULL };
	size_t i = sim->queue.count;
	struct event *heap;

	if (size > 0 && (event.payload = malloc(size)) == NULL)
		err(1, "simulator");
	(void)APPEND(sim->queue);
	heap = sim->queue.item;
	for (; i > 0 && earlier(&event, &heap[(i - 1) / 2]); i = (i - 1) / 2)
		heap[i] = heap[(i - 1) / 2];
	heap[i] = event;
	return event.payload;
}

static struct event
take_earliest(struct sim *sim)
{
	struct event *heap = sim->queue.item;
	size_t count = --sim->queue.count, i = 0;
	struct event first = heap[0], last = heap[count];

	for (size_t child = 1; child < count; i = child, child = 2 * i + 1) {
		if (child + 1 < count && earlier(&heap[child + 1], &heap[child]))
			child++;
		if (!earlier(&heap[child], &last))
			break;
		heap[i] = heap[child];
	}
	heap[i] = last;
	return first;
}

static event_handler tick;

/* A deadline that moves later leaves its event in the queue, and is looked at again then. */
void
arm_timer(struct node *node)
{
	usec deadline = node->router != NULL ? router_deadline(node->router) : NEVER;

	deadline = GREATER(LESSER(deadline, samples_due(node)), node->sim->now);
	if (deadline < node->wake) {
		node->wake = deadline;
		schedule(node->sim, deadline, tick, node, 0);
	}
}

static void
tick(struct sim *sim, struct node *node, void *payload)
{
	(void)payload;
	if (node->wake != sim->now)
		return;
	node->wake = NEVER;
	if (node->router == NULL ||
	    LESSER(router_deadline(node->router), samples_due(node)) > sim->now) {
		arm_timer(node);
		return;
	}
	node->ticks_at_once = node->last_tick == sim->now ? node->ticks_at_once + 1 : 0;
	node->last_tick = sim->now;
	sim_check(sim, node->ticks_at_once < TICKS_AT_ONCE_MAX,
	          "node %u spins: ticks do not move its deadline", node->index);
	router_tick(router_enter(node), sim->now);
	router_return(node);
}

struct router *
router_enter(struct node *node)
{
	if (node->sim->called != NULL || node->sim->in_hook)
		errx(1, "a hook called into the router of node %u", node->index);
	node->sim->called = node;
	samples_report(node);
	return node->router;
}

void
router_return(struct node *node)
{
	node->sim->called = NULL;
	arm_timer(node);
	escape_if_failed(node->sim);
}

unsigned
sim_executing(const struct sim *sim)
{
	return sim->called != NULL && !sim->in_hook ? sim->called->index : SIM_NOBODY;
}

/* The test may have called any router by itself. */
static void
arm_all_timers(struct sim *sim)
{
	for (size_t i = 0; i < sim->nodes.count; i++)
		arm_timer(sim->nodes.item[i]);
	escape_if_failed(sim);
}

static void
act(struct sim *sim, struct node *node, void *payload)
{
	const struct action *action = payload;

	(void)node;
	action->run(sim, action->arg);
	arm_all_timers(sim);
}

void
sim_after(struct sim *sim, usec delay, void (*action)(struct sim *, void *), void *arg)
{
	struct action *queued = schedule(sim, sim->now + delay, act, NULL, sizeof(*queued));

	*queued = (struct action){ action, arg };
}

bool
sim_run_until(struct sim *sim, usec limit, bool (*done)(struct sim *, void *), void *arg)
{
	usec end = sim->now + limit;

	if (sim->payload != NULL)
		errx(1, "an event tried to run the clock");
	arm_all_timers(sim);
	while (done == NULL || !done(sim, arg)) {
		struct event event;

		if (sim->queue.count == 0 || sim->queue.item[0].at > end) {
			sim->now = end;
			return false;
		}
		event = take_earliest(sim);
		sim->now = event.at;
		sim->payload = event.payload;
		sim->stats.events++;
		event.handler(sim, event.node, event.payload);
		free(sim->payload);
		sim->payload = NULL;
		if (sim->hooks.after_event != NULL)
			sim->hooks.after_event(sim, sim->hooks.arg);
	}
	return true;
}

void
sim_run(struct sim *sim, usec span)
{
	sim_run_until(sim, span, NULL, NULL);
}

double
sim_uniform(struct sim *sim, double low, double high)
{
	return low + (high - low) * rng_unit(&sim->plan);
}

unsigned
sim_below(struct sim *sim, unsigned bound)
{
	return rng_below(&sim->plan, bound);
}

bool
sim_chance(struct sim *sim, double probability)
{
	return rng_chance(&sim->plan, probability);
}

void
sim_pick_pair(struct sim *sim, unsigned *a, unsigned *b)
{
	unsigned size = sim_size(sim);

	*a = sim_below(sim, size);
	do
		*b = sim_below(sim, size <= POOL_SAMPLE_MAX ? size - 1 : size);
	while (*b == *a && size > POOL_SAMPLE_MAX);
	if (*b == *a)
		*b = size - 1;
}
