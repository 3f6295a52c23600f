/* Allocations fail at random while the mesh churns. ASan looks for crashes and leaks. */
#include <stdlib.h>

#include "announcing.h"
#include "churn.h"
#include "each_engine.h"
#include "rng.h"

#define REFUSALS "refused"

/* The linker's --wrap sends every allocation here, so this cannot be an argument. */
static struct famine {
	struct sim *sim;
	struct rng rng;
	double probability;
	unsigned failures;
	/* The last failure that must still show in its router's counter. */
	unsigned node;
	uint64_t counted;
} famine;

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);
void *__real_reallocarray(void *memory, size_t count, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *memory, size_t size);
void *__wrap_reallocarray(void *memory, size_t count, size_t size);

static bool
allocation_fails(void)
{
	unsigned node = famine.sim != NULL ? sim_executing(famine.sim) : SIM_NOBODY;

	if (node == SIM_NOBODY || !rng_chance(&famine.rng, famine.probability))
		return false;
	famine.failures++;
	sim_note(famine.sim, "an allocation fails at node %u", node);
	if (sim_router(famine.sim, node) != NULL) {
		famine.node = node;
		famine.counted = sim_counter(famine.sim, node, REFUSALS);
	}
	return true;
}

void *
__wrap_malloc(size_t size)
{
	return allocation_fails() ? NULL : __real_malloc(size);
}

void *
__wrap_calloc(size_t count, size_t size)
{
	return allocation_fails() ? NULL : __real_calloc(count, size);
}

void *
__wrap_realloc(void *memory, size_t size)
{
	return allocation_fails() ? NULL : __real_realloc(memory, size);
}

void *
__wrap_reallocarray(void *memory, size_t count, size_t size)
{
	return allocation_fails() ? NULL : __real_reallocarray(memory, count, size);
}

static void
check_counted(struct sim *sim, void *arg)
{
	(void)arg;
	if (famine.node != SIM_NOBODY && sim_router(sim, famine.node) != NULL)
		sim_check(sim, sim_counter(sim, famine.node, REFUSALS) > famine.counted,
		          "node %u did not count a failed allocation", famine.node);
	famine.node = SIM_NOBODY;
}

static void
begin_famine(struct sim *sim, double probability)
{
	famine = (struct famine){ .sim = sim, .probability = probability, .node = SIM_NOBODY };
	rng_seed(&famine.rng, sim_below(sim, UINT32_MAX));
	sim_hooks(sim)->after_event = check_counted;
}

static void
end_famine(struct sim *sim)
{
	famine.sim = NULL;
	sim_note(sim, "memory is back, after %u failures", famine.failures);
	sim_start_all(sim);
}

static void
flows_recover_from_a_famine(struct sim *sim)
{
	static const double probabilities[] = { 0.01, 0.1, 0.5, 1 };
	struct churn *churn = churn_new(sim, 4 + sim_below(sim, 9));

	famine.sim = NULL;
	sim_start_all(sim);
	churn_add_flows(sim, 6, CHURN_TIME / 2);
	sim_run(sim, sim_below(sim, SEC(5)));
	begin_famine(sim, probabilities[sim_below(sim, COUNT_OF(probabilities))]);
	churn_run(churn, 12);
	end_famine(sim);
	sim_check(sim, famine.failures > 0 || famine.probability < 1, "no allocation was caught");
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	expect_rest(sim);
}

/* A /28 is so small that most of them clash. */
static void
addresses_are_found_after_a_famine(struct sim *sim)
{
	sim_ring(sim, 10);
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_config(sim, n)->address = (struct ip_prefix){ ip_from_v4(0x0a4d0000), 28 };
	famine.sim = NULL;
	sim_start_all(sim);
	begin_famine(sim, sim_uniform(sim, 0.02, 0.3));
	sim_run(sim, SEC(20));
	end_famine(sim);
	for (unsigned n = 0; n < sim_size(sim); n++)
		router_greet(sim_router(sim, n), sim_now(sim));
	sim_run(sim, SEC(90));
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_check(sim, sim_node_of(sim, sim_address(sim, n)) == n, "node %u still clashes",
		          n);
	sim_flow(sim, 0, 5, 2);
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
}

static void
a_router_starts_at_last(struct sim *sim)
{
	sim_chain(sim, 3);
	begin_famine(sim, 0.3);
	for (unsigned n = 0; n < sim_size(sim); n++)
		while (!sim_start(sim, n))
			sim_run(sim, MSEC(100));
	sim_flow(sim, 0, 2, 1);
	sim_run(sim, SEC(5));
	end_famine(sim);
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
}

static void
gateways_recover(struct sim *sim)
{
	sim_chain(sim, 6);
	famine.sim = NULL;
	announce(sim, 2, DEFAULT_ROUTE);
	sim_start_all(sim);
	begin_famine(sim, sim_uniform(sim, 0.05, 0.6));

	const struct sim_flow *flow = sim_flow_to(sim, 3, SERVER, 5);

	sim_run(sim, SEC(5));
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 5, DEFAULT_ROUTE " 192.168.5.0/24");
	sim_run(sim, SEC(5));
	announce(sim, 2, "");
	sim_run(sim, SEC(2));
	end_famine(sim);
	sim_run(sim, churn_settling_time(sim));
	expect_originators(sim, DEFAULT_ROUTE, BIT(0) | BIT(5));
	sim_check(sim, sim_delivery(flow, sim_now(sim) - SEC(10), sim_now(sim) - SEC(1)) == 1,
	          "the gateways are not reached");
	expect_rest(sim);
}

/* Pinned packets need no route, so none of them is held to show that it is missing. */
static void
a_route_comes_back(struct sim *sim)
{
	famine.sim = NULL;
	sim_chain(sim, 2);
	sim_start_all(sim);
	sim_flow(sim, 0, 1, 0.5);
	sim_run(sim, SEC(10));
	sim_cut(sim, 0, 1);
	sim_run(sim, SEC(4));
	begin_famine(sim, 0.3);
	sim_link(sim, 0, 1);
	sim_run(sim, SEC(3));
	end_famine(sim);
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
}

/* The famine meets new streams, joins, floods and a break. */
static void
streams_recover(struct sim *sim)
{
	static const char group[] = "239.1.2.3", everybody[] = "255.255.255.255";

	famine.sim = NULL;
	sim_ring(sim, 6);
	sim_start_all(sim);
	sim_run(sim, SEC(10));
	sim_join(sim, 2, group);
	sim_join(sim, 1, everybody);
	begin_famine(sim, sim_uniform(sim, 0.02, 0.6));

	struct sim_stream *stream = sim_stream(sim, 0, group, 10);
	struct sim_stream *rare = sim_stream(sim, 4, everybody, 1);

	sim_run(sim, SEC(3));
	sim_join(sim, 3, group);
	sim_cut(sim, 1, 2);
	sim_run(sim, SEC(3));
	end_famine(sim);
	sim_check(sim, famine.failures > 0, "no allocation was caught");
	sim_run(sim, churn_settling_time(sim));

	usec start = sim_now(sim) - SEC(6), end = sim_now(sim) - SEC(1);

	sim_check(sim,
	          sim_stream_delivery(stream, 2, start, end) == 1 &&
	              sim_stream_delivery(stream, 3, start, end) == 1 &&
	              sim_stream_delivery(rare, 1, start, end) == 1,
	          "a member still misses packets");
	sim_check(sim, stream->duplicates + rare->duplicates == 0, "a packet came twice");
	stream->period = rare->period = NEVER;
	expect_rest(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(flows_recover_from_a_famine, 40),
		SIM_CASE(a_router_starts_at_last, 20),
		SIM_CASE(addresses_are_found_after_a_famine, 3),
		SIM_CASE(a_route_comes_back, 20),
		SIM_CASE(gateways_recover, 4),
		SIM_CASE(streams_recover, 8),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
