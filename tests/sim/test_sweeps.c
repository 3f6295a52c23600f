/* A host that sends to every address of a large prefix, under every engine. */
#include "announcing.h"
#include "each_engine.h"

#define ABSENT 0x0a4d6400 /* 10.77.100.0 */

static void
send_to_absent(struct sim *sim, struct sim_flow *sweep, unsigned index)
{
	sweep->to = ip_from_v4(ABSENT + index);
	sim_send(sim, sweep);
}

/* Leaves node 0's route table just full, of entries whose searches have failed. */
static struct sim_flow *
fill_route_table(struct sim *sim)
{
	struct sim_flow *sweep = sim_flow_to(sim, 0, "10.77.100.0", 0);
	struct status_view status;

	sim_run(sim, SEC(40));
	router_status(sim_router(sim, 0), sim_now(sim), &status);
	for (unsigned i = 0; i < NODES_MAX - status.routes; i++)
		send_to_absent(sim, sweep, i);
	sim_run(sim, SEC(10)); /* the core remembers a failed search for longer than engines do */
	return sweep;
}

/* An engine may set the newcomer's route from any hook, which makes room in the table. */
static void
a_node_joins_while_a_sweep_fills_the_route_table(struct sim *sim)
{
	sim_chain(sim, 3);
	sim_start(sim, 0);
	sim_start(sim, 1);

	struct sim_flow *sweep = fill_route_table(sim);

	sim_start(sim, 2);
	for (unsigned i = 0; i < 1000; i++) {
		send_to_absent(sim, sweep, i);
		sim_run(sim, MSEC(4));
	}
	sim_run(sim, SEC(30));
	sim_check(sim, sim_ping(sim, 0, 2, SEC(5)), "the newcomer can't be reached");
	sim_check(sim, sweep->errors > 0, "the sweep got no error");
}

/* The same for the routes that gateway discovery and the user ask for. */
static void
a_gateway_joins_while_a_sweep_fills_the_route_table(struct sim *sim)
{
	node_id node;

	sim_chain(sim, 3);
	announce(sim, 2, DEFAULT_ROUTE);
	sim_start(sim, 0);
	sim_start(sim, 1);
	fill_route_table(sim);
	sim_start(sim, 2);

	struct sim_flow *flow = sim_flow_to(sim, 0, SERVER, 100);

	for (unsigned i = 0; i < 1000; i++) {
		struct ip_addr absent = ip_from_v4(ABSENT + i);

		router_discover(sim_router(sim, 0), &absent, &node, sim_now(sim));
		sim_run(sim, MSEC(4));
	}
	sim_run(sim, SEC(30));
	sim_check(sim, sim_await(sim, flow, SEC(1)), "the gateway can't be reached");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_node_joins_while_a_sweep_fills_the_route_table, 2),
		SIM_CASE(a_gateway_joins_while_a_sweep_fills_the_route_table, 2),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
