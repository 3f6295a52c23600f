/* What every engine promises, on random meshes with random faults. */
#include "churn.h"
#include "each_engine.h"

static struct churn *
small_mesh(struct sim *sim, unsigned most)
{
	return churn_new(sim, 4 + sim_below(sim, most - 3));
}

/* The late flows meet whatever stale state the early ones left. */
static void
suffer_and_recover(struct sim *sim, struct churn *churn, unsigned flows, unsigned faults)
{
	sim_start_all(sim);
	churn_add_flows(sim, flows, CHURN_TIME / 2);
	churn_run(churn, faults);
	churn_add_flows(sim, flows / 3, SEC(5));
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	expect_rest(sim);
}

static void
flows_recover(struct sim *sim)
{
	suffer_and_recover(sim, small_mesh(sim, 14), 6, 12);
}

/* Expiry clears away stale routes, and with them the evidence of a fault. */
static void
flows_recover_without_expiry(struct sim *sim)
{
	struct churn *churn = small_mesh(sim, 14);

	sim_tune(sim, "core.route_lifetime=0");
	suffer_and_recover(sim, churn, 6, 12);
}

static void
every_pair_is_joined(struct sim *sim)
{
	struct churn *churn = small_mesh(sim, 8);

	if (sim_chance(sim, 0.5))
		sim_tune(sim, "core.route_lifetime=0");
	sim_start_all(sim);
	churn_add_flows(sim, 6, CHURN_TIME / 2);
	churn_run(churn, 12);
	sim_stop_flows(sim);
	for (unsigned a = 0; a < sim_size(sim); a++)
		for (unsigned b = 0; b < sim_size(sim); b++)
			if (a != b)
				sim_flow(sim, a, b, 1)->next += sim_below(sim, SEC(2));
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	expect_rest(sim);
}

/* The searches for it never stop, and must not disturb the other flows. */
static void
an_absent_node_disturbs_no_flow(struct sim *sim)
{
	struct churn *churn = small_mesh(sim, 30);
	const struct sim_flow *futile = sim_flow_to(sim, 0, "10.77.200.1", 2);

	suffer_and_recover(sim, churn, 9, 24);
	sim_check(sim, futile->errors > 0, "nobody said that the node is unreachable");
}

/* With a proactive engine, each node's work grows with the mesh too. */
static void
a_large_mesh_recovers(struct sim *sim)
{
	unsigned least = sim_engine(sim)->proactive ? 40 : 100;

	suffer_and_recover(sim, churn_new(sim, least + sim_below(sim, least + 1)), 15, 60);
}

/* Loss makes costs wander, and neighbors tell of them at different times. */
static void
neighbors_that_disagree_on_costs_leave_no_node_without_a_route(struct sim *sim)
{
	unsigned lacking = 0;

	sim_grid(sim, 5, 5);
	sim_medium(sim)->loss = 0.1;
	sim_medium(sim)->tries = 4;
	sim_start_all(sim);
	sim_run(sim, SEC(12));
	sim_flow(sim, 0, 24, 50);
	for (int look = 0; look < 10 && lacking < 3; look++) {
		bool whole = true;

		sim_run(sim, SEC(1));
		for (unsigned node = 0; node < sim_size(sim); node++)
			whole &= sim_route_count(sim, node) == sim_size(sim) - 1;
		lacking = whole ? 0 : lacking + 1;
	}
	sim_check(sim, lacking < 3, "routes have been missing for seconds");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(flows_recover, 100),
		SIM_CASE(flows_recover_without_expiry, 100),
		SIM_CASE(every_pair_is_joined, 15),
		SIM_CASE(an_absent_node_disturbs_no_flow, 10),
		SIM_CASE(a_large_mesh_recovers, 2),
		SIM_CASE_FOR("best", neighbors_that_disagree_on_costs_leave_no_node_without_a_route,
		             8),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
