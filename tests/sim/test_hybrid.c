/* DST with many sources or many destinations: its floods follow nodes, and not pairs. */
#include <inttypes.h>

#include "announcing.h"
#include "each_engine.h"
#include "internals.h"

/* In floods of the whole mesh, since the last call. */
static double
floods(struct sim *sim, uint64_t *before)
{
	uint64_t now = sim_counter_sum(sim, "floods"), since = now - *before;

	*before = now;
	return (double)since / sim_size(sim);
}

static void
expect_floods(struct sim *sim, uint64_t *before, double most)
{
	double sent = floods(sim, before);

	sim_check(sim, sent <= most, "%.1f floods, and not %.0f", sent, most);
}

static void
expect_delivery(struct sim *sim, usec start, double least)
{
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim,
		          sim_delivery(sim_flow_at(sim, i), start, sim_now(sim) - SEC(1)) >= least,
		          "the flow from %u to %u loses packets", sim_flow_at(sim, i)->source,
		          sim_flow_at(sim, i)->target);
}

static void
all_to_all(struct sim *sim)
{
	for (unsigned a = 0; a < sim_size(sim); a++)
		for (unsigned b = 0; b < sim_size(sim); b++)
			if (a != b)
				sim_flow(sim, a, b, 1)->next += sim_below(sim, SEC(1));
}

static void
poll_all(struct sim *sim)
{
	unsigned host = sim_below(sim, sim_size(sim));

	for (unsigned i = 1; i < sim_size(sim); i++) {
		sim_send(sim, sim_flow(sim, host, (host + i * 37) % sim_size(sim), 0));
		sim_run(sim, MSEC(10));
	}
	sim_run(sim, SEC(2));
}

static void
one_survey_finds_every_node(struct sim *sim)
{
	uint64_t before = 0;

	sim_grid(sim, 6 + sim_below(sim, 7), 6 + sim_below(sim, 7));
	start_and_settle(sim);
	poll_all(sim);
	expect_delivery(sim, 0, 1);
	expect_floods(sim, &before, 3);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim,
		          sim_next_hop(sim, sim_flow_at(sim, i)->target,
		                       sim_flow_at(sim, i)->source) != SIM_NOBODY,
		          "node %u has no route for its answer", sim_flow_at(sim, i)->target);
}

static void
a_survey_bears_lost_frames(struct sim *sim)
{
	uint64_t before = 0;

	sim_grid(sim, 8, 8);
	sim_tune(sim, "core.max_udp_age=2");
	sim_medium(sim)->tries = 7;
	start_and_settle(sim);
	sim_medium(sim)->loss = 0.15;
	sim_medium(sim)->jitter = MSEC(5);
	poll_all(sim);
	expect_delivery(sim, 0, 1);
	expect_floods(sim, &before, 10);
}

/* The nodes below it in the survey's tree are then searched for one by one. */
static void
a_survey_does_not_wait_for_a_node_that_has_died(struct sim *sim)
{
	sim_grid(sim, 6, 6);
	start_and_settle(sim);
	for (unsigned target = 35; target > 20; target--)
		sim_send(sim, sim_flow(sim, 0, target, 0));
	sim_run(sim, MSEC(25) + sim_below(sim, MSEC(30)));
	sim_stop(sim, 14, SIM_POWER_OFF);
	sim_run(sim, SEC(2));
	expect_delivery(sim, 0, 1);
}

static void
the_floods_of_a_still_fleet_do_not_grow_with_it(struct sim *sim)
{
	uint64_t before = 0;

	sim_grid(sim, 4 + sim_below(sim, 2), 4);
	start_and_settle(sim);
	all_to_all(sim);
	sim_run(sim, SEC(70));
	floods(sim, &before);

	uint64_t updates = sim_counter_sum(sim, "updates_sent");

	sim_run(sim, SEC(100));
	expect_floods(sim, &before, 4 * 5); /* a scan and three adverts in each interval */
	/* A late survey may still shorten a path. Without an end, each node would send 66. */
	updates = (sim_counter_sum(sim, "updates_sent") - updates) / sim_size(sim);
	sim_check(sim, updates <= 6, "each node has sent %" PRIu64 " updates", updates);
	expect_delivery(sim, 0, 1);
}

static void
a_fleet_takes_a_new_link_without_a_search(struct sim *sim)
{
	uint64_t before = 0;

	sim_chain(sim, 12);
	start_and_settle(sim);
	all_to_all(sim);
	sim_run(sim, SEC(8));
	floods(sim, &before);
	sim_link(sim, 0, 11);
	sim_run(sim, SEC(12));
	expect_floods(sim, &before, 0);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim, sim_flow_at(sim, i)->path_len <= 8, "from %u to %u is the long way",
		          sim_flow_at(sim, i)->source, sim_flow_at(sim, i)->target);
}

static void
a_popular_node_floods_for_its_sources(struct sim *sim)
{
	uint64_t before = 0;

	sim_grid(sim, 7, 7);
	start_and_settle(sim);
	for (unsigned source = 1; source < 40; source++)
		sim_flow(sim, source, 0, 1)->next += sim_below(sim, MSEC(30));
	sim_run(sim, SEC(5));
	floods(sim, &before);
	sim_run(sim, SEC(90));
	sim_check(sim, sim_ping(sim, 48, 0, MSEC(100)), "a new source's packet is lost");
	sim_check(sim, sim_counter(sim, 48, "searches") == 0, "a new source had to search");
	sim_check(sim, sim_flow_at(sim, 39)->path_len == 13, "its path is not the shortest");
	expect_floods(sim, &before, 4 + 5); /* adverts, and the searches that prompt the first */

	sim_stop_flows(sim);
	sim_run(sim, SEC(90));
	sim_check(sim, sim_stats(sim)->last_control < sim_now(sim) - SEC(80), "it floods on");
	sim_check(sim, sim_route_count(sim, 24) == 0, "its routes stay");
}

/* Neither end of the new link has anything to send, so only a scan can find it. */
static void
a_new_link_between_idle_nodes_is_found_and_used(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 2-3 3-4 4-5 5-6 0-7 7-8 6-9");
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow(sim, 0, 6, 5);

	sim_run(sim, SEC(100) + sim_below(sim, SEC(30)));
	sim_link(sim, 8, 9);
	sim_run(sim, SEC(28));
	sim_check(sim, flow->path_len == 5, "the flow takes %zu nodes", flow->path_len);
}

static void
no_survey_is_sent_beside_the_first_release(struct sim *sim)
{
	uint64_t before = 0;

	sim_chain(sim, 12);
	start_and_settle(sim);
	sim_lower_revision(sim);
	for (unsigned target = 11; target > 5; target--)
		sim_send(sim, sim_flow(sim, 0, target, 0));
	sim_run(sim, SEC(2));
	expect_delivery(sim, 0, 1);
	floods(sim, &before);
	sim_check(sim, sim_counter(sim, 11, "queries_sent") == 0, "a flood went past its target");
}

static void
floods_in_quick_succession_share_frames(struct sim *sim)
{
	sim_grid(sim, 10, 10);
	start_and_settle(sim);
	*sim_stats(sim) = (struct sim_stats){ 0 };
	for (unsigned source = 0; source < 30; source++) {
		sim_send(sim, sim_flow(sim, source, 99 - source, 0));
		sim_run(sim, MSEC(3));
	}
	sim_run(sim, SEC(2));
	expect_delivery(sim, 0, 1);
	sim_check(sim,
	          2 * sim_stats(sim)->broadcasts < sim_counter_sum(sim, "queries_sent") +
	                                               2 * sim_counter_sum(sim, "replies_sent"),
	          "%" PRIu64 " broadcasts", sim_stats(sim)->broadcasts);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(one_survey_finds_every_node, 6),
		SIM_CASE(a_survey_bears_lost_frames, 6),
		SIM_CASE(a_survey_does_not_wait_for_a_node_that_has_died, 8),
		SIM_CASE(the_floods_of_a_still_fleet_do_not_grow_with_it, 2),
		SIM_CASE(a_fleet_takes_a_new_link_without_a_search, 3),
		SIM_CASE(a_popular_node_floods_for_its_sources, 3),
		SIM_CASE(a_new_link_between_idle_nodes_is_found_and_used, 4),
		SIM_CASE(floods_in_quick_succession_share_frames, 2),
		SIM_CASE(no_survey_is_sent_beside_the_first_release, 1),
	};

	return sim_test_engine("dst", cases, COUNT_OF(cases));
}
