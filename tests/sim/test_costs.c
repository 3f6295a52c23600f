/* What links cost, and the faults that leave a link up, under every engine. */
#include <string.h>

#include "each_engine.h"
#include "links.h"
#include "traild/engine.h"

#define RECOVERY SEC(15)

/* Between interfaces of the same number. */
static void
link_both_ways(struct sim *sim, unsigned a, unsigned b, struct sim_link link)
{
	sim_link_one_way(sim, a, b, link);
	sim_link_one_way(sim, b, a, link);
}

/* Node 0 reaches node 1 directly, and by way of node 2. */
static void
triangle(struct sim *sim, struct sim_link direct, struct sim_link others)
{
	sim_grow(sim, 3);
	link_both_ways(sim, 0, 1, direct);
	link_both_ways(sim, 0, 2, others);
	link_both_ways(sim, 2, 1, others);
}

/* The same, with an interface for each link. Node 0's direct one is its first. */
static void
cabled_triangle(struct sim *sim)
{
	sim_grow(sim, 3);
	sim_link_ifaces(sim, 0, 0, 1, 0);
	sim_link_ifaces(sim, 0, 1, 2, 0);
	sim_link_ifaces(sim, 2, 1, 1, 1);
}

struct sought_hop {
	unsigned target, next_hop;
};

static bool
has_next_hop(struct sim *sim, void *arg)
{
	const struct sought_hop *sought = arg;

	return sim_next_hop(sim, 0, sought->target) == sought->next_hop;
}

static void
require_next_hop(struct sim *sim, unsigned target, unsigned next_hop, usec within)
{
	sim_check(
	    sim, sim_run_until(sim, within, has_next_hop, &(struct sought_hop){ target, next_hop }),
	    "the route is by %u, not by %u", sim_next_hop(sim, 0, target), next_hop);
}

static void
require_next_hop_stays(struct sim *sim, unsigned target, unsigned next_hop)
{
	for (int i = 0; i < 30; i++) {
		sim_run(sim, SEC(1));
		require_next_hop(sim, target, next_hop, 0);
	}
}

static void
a_flow_leaves_a_slow_radio_link(struct sim *sim)
{
	triangle(sim, (struct sim_link){ .rate = 1000 }, (struct sim_link){ .rate = 50000 });

	enum sim_driver driver = boot_each_driver(sim);

	running_flow(sim, 0, 1, 20);
	if (driver == SIM_DRIVER_NONE || driver == SIM_DRIVER_BRCMFMAC) {
		sim_check(sim, neighbor(sim, 0, 1).speed == 0, "the link has another's rate");
		return;
	}
	require_next_hop(sim, 1, 2, SEC(10));
	require_next_hop_stays(sim, 1, 2);
}

/* Only one end of the link knows, and a search adds up the other's costs. */
static void
a_flow_leaves_a_shaped_link_unless_its_cost_is_set(struct sim *sim)
{
	unsigned shaped = sim_below(sim, 2);

	cabled_triangle(sim);
	boot(sim);
	running_flow(sim, 0, 1, 20);
	sim_iface(sim, shaped, 0)->config.speed = 1000;
	sim_iface_up(sim, shaped, 0);
	sim_run(sim, MSEC(10));
	require_next_hop(sim, 1, 2, SEC(10));
	sim_require(sim, neighbor(sim, 0, 1).cost == neighbor(sim, 1, 0).cost);
	for (unsigned n = 0; n < 2; n++) {
		sim_iface(sim, n, 0)->config.cost_is_set = true;
		sim_iface_up(sim, n, 0);
	}
	sim_require(sim, neighbor(sim, 0, 1).cost == COST_UNIT);
	require_next_hop(sim, 1, 1, RECOVERY);
}

static void
a_cheaper_path_is_taken_at_any_scale(struct sim *sim)
{
	static const unsigned scales[][2] = { { 3, 1 }, { 10, 2 }, { 20, 5 }, { 200, 50 } };

	cabled_triangle(sim);

	const unsigned *cost = scales[sim_below(sim, COUNT_OF(scales))];

	for (unsigned n = 0; n < 3; n++)
		for (unsigned i = 0; i < 2; i++)
			sim_iface(sim, n, i)->config.cost = cost[n == 2 || i == 1];
	boot(sim);
	running_flow(sim, 0, 1, 20);
	require_next_hop(sim, 1, 2, SEC(3));
}

/* In the middle of the short way both ends of the link fall idle. */
static void
fail_and_mend(struct sim *sim, double loss, double rate)
{
	unsigned near = sim_below(sim, 3);

	running_flow(sim, 0, 3, rate);
	require_next_hop(sim, 3, 1, SEC(30));
	sim_link_lossy(sim, near, near + 1, loss);
	require_next_hop(sim, 3, 8, SEC(60));
	sim_run(sim, SEC(1) + sim_below(sim, sim_chance(sim, 0.1) ? SEC(400) : SEC(40)));
	sim_link(sim, near, near + 1);
	require_next_hop(sim, 3, 1, RECOVERY);
}

static void
a_broken_link_is_back_in_use_soon(struct sim *sim)
{
	sim_ring(sim, 9);
	boot_each_driver(sim);
	fail_and_mend(sim, 1, sim_chance(sim, 0.5) ? 20 : 2);
}

static void
a_lossy_link_is_back_in_use_soon(struct sim *sim)
{
	sim_ring(sim, 9);
	boot(sim);
	fail_and_mend(sim, 0.6, 20);
}

static bool
takes_the_cable(struct sim *sim, void *arg)
{
	struct ip_addr to = sim_ipv4(sim, 1);
	const struct kernel_route *route = sim_route(sim, 0, &to);

	(void)arg;
	return route != NULL && route->count > 0 && route->next_hop[0].iface == 1;
}

static void
a_cable_that_kept_its_carrier_is_back_in_use_soon(struct sim *sim)
{
	sim_chain(sim, 2);
	sim_link_ifaces(sim, 0, 1, 1, 1);
	for (unsigned n = 0; n < 2; n++) {
		sim_iface(sim, n, 0)->driver = SIM_DRIVER_STATION;
		sim_iface(sim, n, 1)->config.speed = 1000000;
	}
	boot(sim);
	running_flow(sim, 0, 1, 4);
	sim_require(sim, takes_the_cable(sim, NULL));
	link_both_ways(sim, 0, 1, (struct sim_link){ 1, 1, .loss = 1 });
	sim_run(sim, SEC(3) + sim_below(sim, SEC(60)));
	sim_require(sim, !takes_the_cable(sim, NULL));
	sim_link_ifaces(sim, 0, 1, 1, 1);
	sim_require(sim, sim_run_until(sim, RECOVERY, takes_the_cable, NULL));
}

static void
loss_and_cost_recover_soon(struct sim *sim)
{
	sim_graph(sim, sim_chance(sim, 0.5) ? "0-1" : "0-1 0-2 2-1");
	sim_link_lossy(sim, 0, 1, 0.4);
	boot_each_driver(sim);
	running_flow(sim, 0, 1, sim_chance(sim, 0.5) ? 20 : 2);
	sim_run(sim, SEC(20) + sim_below(sim, SEC(10)));
	sim_require(sim, neighbor(sim, 0, 1).cost > COST_UNIT);
	sim_link(sim, 0, 1);
	sim_run(sim, RECOVERY);

	struct neighbor_view view = neighbor(sim, 0, 1);

	sim_check(sim, view.cost == COST_UNIT && view.loss < 0.15, "cost %u, loss %.2f", view.cost,
	          view.loss);
}

static void
a_loud_link_that_loses_frames_is_left(struct sim *sim)
{
	struct sim_link loud = { .signal_dbm = -50 }, lossy = { .loss = 0.6, .signal_dbm = -50 };

	triangle(sim, sim_chance(sim, 0.5) ? loud : lossy, loud);
	boot_each_driver(sim);

	struct sim_flow *flow = running_flow(sim, 0, 1, 20);

	link_both_ways(sim, 0, 1, lossy);
	sim_run(sim, SEC(20));

	usec start = sim_now(sim);

	sim_run(sim, SEC(31));
	sim_check(sim, sim_delivery(flow, start, start + SEC(30)) >= 0.98, "delivers %.2f",
	          sim_delivery(flow, start, start + SEC(30)));
}

/* It loses nothing until it is gone. */
static void
a_fading_link_is_left_before_it_breaks(struct sim *sim)
{
	struct sim_link link = { .signal_dbm = -65 };

	triangle(sim, link, link);

	enum sim_driver driver = boot_each_driver(sim);

	running_flow(sim, 0, 1, 20);
	for (; link.signal_dbm > -90; link.signal_dbm--) {
		link_both_ways(sim, 0, 1, link);
		sim_run(sim, SEC(1));
	}
	require_next_hop(sim, 1, driver == SIM_DRIVER_NONE || driver == SIM_DRIVER_BRCMFMAC ? 1 : 2,
	                 0);
}

static void
a_link_that_drops_large_packets_gets_a_smaller_mtu(struct sim *sim)
{
	struct ip_addr to;

	sim_chain(sim, 2);
	boot(sim);
	running_flow(sim, 0, 1, 10)->size = 1472;
	to = sim_ipv4(sim, 1);
	sim_run(sim, SEC(3));
	sim_link_one_way(sim, 0, 1, (struct sim_link){ .mtu = 1496 });
	running_flow(sim, 0, 1, 50);
	sim_run(sim, SEC(6));
	sim_require(sim, neighbor(sim, 0, 1).dropped_size == 1500);
	sim_require(sim, sim_route(sim, 0, &to)->mtu == 1280);
	sim_link(sim, 0, 1);
	sim_run(sim, SEC(9));
	sim_require(sim, neighbor(sim, 0, 1).dropped_size == 0 && sim_route(sim, 0, &to)->mtu == 0);
}

static void
loss_is_not_taken_for_a_smaller_mtu(struct sim *sim)
{
	sim_grow(sim, 2);
	sim_link_lossy(sim, 0, 1, 0.3);
	boot(sim);
	running_flow(sim, 0, 1, 10)->size = 1472;
	for (int i = 0; i < 100; i++) {
		sim_run(sim, SEC(2));
		sim_require(sim, neighbor(sim, 0, 1).dropped_size == 0);
	}
}

static void
a_one_way_link_is_shown_as_one(struct sim *sim)
{
	bool from_the_start = sim_chance(sim, 0.5);

	sim_ring(sim, 4);
	if (from_the_start)
		sim_cut_one_way(sim, 1, 0);
	boot_each_driver(sim);
	running_flow(sim, 1, 0, 20);
	sim_cut_one_way(sim, 1, 0);
	for (int i = 0; i < 8; i++) {
		sim_run(sim, SEC(1));
		sim_greet(sim, 0);
	}
	sim_require(sim, neighbor(sim, 1, 0).one_way && neighbor(sim, 1, 0).loss == 1);
	sim_require(sim, !neighbor(sim, 0, 1).one_way && !neighbor(sim, 1, 2).one_way);
	sim_link(sim, 0, 1);
	sim_run(sim, SEC(3));
	sim_greet(sim, 0);
	sim_run(sim, SEC(1));
	sim_require(sim, !neighbor(sim, 1, 0).one_way);
}

static void
note_shared_mac(void *arg, const struct rejected_view *view)
{
	*(bool *)arg |= strcmp(view->cause, "mac") == 0;
}

static void
count_link_down(void *arg, unsigned node, const struct router_event *event)
{
	*(unsigned *)arg += node == 1 && strcmp(event->kind, "link_down") == 0;
}

static void
two_neighbors_with_one_mac_are_reported_calmly(struct sim *sim)
{
	unsigned *downs = sim_alloc(sim, sizeof(*downs));
	bool reported = false;

	sim_chain(sim, 3);
	sim_iface(sim, 2, 0)->config = sim_iface(sim, 0, 0)->config;
	*sim_hooks(sim) = (struct sim_hooks){ .arg = downs, .router_event = count_link_down };
	boot(sim);
	for (int i = 0; i < 40; i++) {
		sim_greet(sim, i % 2 * 2);
		sim_run(sim, MSEC(500));
	}
	router_rejected(sim_router(sim, 1), sim_now(sim), note_shared_mac, &reported);
	sim_require(sim, reported);
	sim_check(sim, *downs <= 4, "the link went down %u times", *downs);
	sim_run(sim, SEC(40));
	sim_check(sim, sim_now(sim) - sim_stats(sim)->last_control > SEC(20), "it is not silent");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_flow_leaves_a_slow_radio_link, 8),
		SIM_CASE(a_flow_leaves_a_shaped_link_unless_its_cost_is_set, 4),
		SIM_CASE(a_cheaper_path_is_taken_at_any_scale, 10),
		SIM_CASE(a_broken_link_is_back_in_use_soon, 16),
		SIM_CASE_FOR("dst", a_lossy_link_is_back_in_use_soon, 8),
		SIM_CASE(a_cable_that_kept_its_carrier_is_back_in_use_soon, 4),
		SIM_CASE(loss_and_cost_recover_soon, 16),
		SIM_CASE(a_loud_link_that_loses_frames_is_left, 16),
		SIM_CASE(a_fading_link_is_left_before_it_breaks, 16),
		SIM_CASE_FOR("dst", a_link_that_drops_large_packets_gets_a_smaller_mtu, 2),
		SIM_CASE_FOR("dst", loss_is_not_taken_for_a_smaller_mtu, 4),
		SIM_CASE_FOR("dst", a_one_way_link_is_shown_as_one, 16),
		SIM_CASE_FOR("dst", two_neighbors_with_one_mac_are_reported_calmly, 4),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
