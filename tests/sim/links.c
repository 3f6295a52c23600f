#include "links.h"

void
boot(struct sim *sim)
{
	sim_start_all(sim);
	sim_run(sim, sim_engine(sim)->proactive ? SEC(30) : SEC(6));
}

enum sim_driver
boot_each_driver(struct sim *sim)
{
	enum sim_driver driver = sim_use_each_driver(sim);

	boot(sim);
	return driver;
}

bool
is_honest(enum sim_driver driver)
{
	return driver != SIM_DRIVER_NONE && driver != SIM_DRIVER_BRCMFMAC &&
	       driver != SIM_DRIVER_FAKED && driver != SIM_DRIVER_RTW88;
}

struct sim_flow *
running_flow(struct sim *sim, unsigned source, unsigned target, double rate)
{
	struct sim_flow *flow = sim_flow(sim, source, target, rate);

	sim_run(sim, SEC(4) + sim_below(sim, SEC(1)));
	sim_check(sim, flow->delivered > 0, "the flow never started");
	return flow;
}

struct sought {
	node_id node;
	struct neighbor_view view;
};

static void
match_neighbor(void *arg, const struct neighbor_view *view)
{
	struct sought *sought = arg;

	if (view->node == sought->node)
		sought->view = *view;
}

struct neighbor_view
neighbor(struct sim *sim, unsigned node, unsigned other)
{
	struct sought sought = { sim_address(sim, other),
		                 { .state = "", .sensing = "", .driver = "" } };

	router_neighbors(sim_router(sim, node), sim_now(sim), match_neighbor, &sought);
	return sought.view;
}
