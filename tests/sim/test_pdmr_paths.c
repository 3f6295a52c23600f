/* PDMR's choice of paths, and the packets' keeping to them. */
#include <string.h>

#include "announcing.h"
#include "churn.h"
#include "each_engine.h"

#define EF 46
#define NODES_MOST 9

enum rank {
	SINGLE,
	SEMI_NODE,
	NODE,
	LOOSE_LINK,
	STRICT_LINK
};

static const char *const rank_names[] = { "single", "semi-node-disjoint", "node-disjoint",
	                                  "loose-link-disjoint", "strict-link-disjoint" };

/* With both its ends. */
struct walk {
	unsigned node[NODES_MOST + 1];
	size_t len;
};

struct lookup {
	node_id destination;
	struct priority_view view;
};

static void
match_route(void *arg, const struct route_view *route)
{
	struct lookup *lookup = arg;

	if (route->node == lookup->destination)
		lookup->view = route->priority;
}

static struct priority_view
shown(struct sim *sim, unsigned source, unsigned target)
{
	struct lookup lookup = { sim_address(sim, target), { .kind = "none" } };

	router_routes(sim_router(sim, source), sim_now(sim), match_route, &lookup);
	return lookup.view;
}

static struct walk
walk_of(const struct sim *sim, unsigned source, const struct path *path)
{
	struct walk walk = { { source }, 1 };

	for (size_t i = 0; i < path->len; i++)
		walk.node[walk.len++] = sim_node_of(sim, path->node[i]);
	return walk;
}

static bool
took(const struct sim_flow *flow, const struct walk *walk)
{
	for (size_t i = 0; i < walk->len; i++)
		if (flow->path_len != walk->len || flow->path[i] != walk->node[i])
			return false;
	return true;
}

/* Best effort takes the first path that is shown, and priority packets take all in turn. */
static void
expect_exact_paths(struct sim *sim, unsigned source, unsigned target)
{
	struct sim_flow *voice = sim_flow(sim, source, target, 10);
	struct sim_flow *bulk = sim_flow(sim, source, target, 10);
	struct priority_view view;
	struct walk walks[PIN_PATHS] = { 0 };
	size_t turn;

	voice->dscp = EF;
	voice->ipv6 = sim_config(sim, source)->ipv6_prefix.len > 0;
	sim_run(sim, SEC(2));
	view = shown(sim, source, target);
	sim_check(sim, view.count > 0, "no path is shown");
	for (size_t i = 0; i < view.count; i++)
		walks[i] = walk_of(sim, source, &view.path[i]);
	sim_await(sim, voice, SEC(1));
	turn = took(voice, &walks[0]) ? 0 : 1;
	for (unsigned i = 0; i < 8; i++) {
		sim_await(sim, voice, SEC(1));
		turn = turn + 1 < view.count ? turn + 1 : 0;
		sim_check(sim, took(voice, &walks[turn]), "a priority packet left path %zu", turn);
		sim_check(sim, took(bulk, &walks[0]), "best effort left the first path");
	}
	sim_check(sim, voice->arrived_dscp == EF, "the flow lost its priority");
	sim_stop_flows(sim);
}

static void
start(struct sim *sim, const char *links)
{
	sim_graph(sim, links);
	sim_start_all(sim);
	sim_run(sim, SEC(8));
}

static void
expect_class(struct sim *sim, const char *links, const char *class)
{
	start(sim, links);
	expect_exact_paths(sim, 0, sim_size(sim) - 1);
	sim_check(sim, strcmp(shown(sim, 0, sim_size(sim) - 1).kind, class) == 0, "the class is %s",
	          shown(sim, 0, sim_size(sim) - 1).kind);
}

#define TWO_LANES "0-1 1-2 2-3 3-7 0-4 4-5 5-6 6-7"

/* The way by 2 is shorter, but in earshot of the first. */
static void
paths_out_of_earshot_are_strict_link_disjoint(struct sim *sim)
{
	expect_class(sim, "0-1 1-6 0-2 2-6 1-2 0-3 3-4 4-5 5-6", "strict-link-disjoint");
}

static void
paths_partly_in_earshot_are_loose_link_disjoint(struct sim *sim)
{
	expect_class(sim, TWO_LANES " 1-4 3-6", "loose-link-disjoint");
}

static void
paths_in_earshot_are_node_disjoint(struct sim *sim)
{
	expect_class(sim, TWO_LANES " 2-5", "node-disjoint");
}

static void
paths_that_fork_at_a_relay_are_semi_node_disjoint(struct sim *sim)
{
	expect_class(sim, "0-1 1-2 1-3 2-4 3-4", "semi-node-disjoint");
}

static void
paths_that_cross_are_semi_node_disjoint(struct sim *sim)
{
	expect_class(sim, "0-1 0-2 1-3 2-3 3-4 3-5 4-6 5-6", "semi-node-disjoint");
}

static void
paths_over_a_bridge_are_semi_node_disjoint(struct sim *sim)
{
	expect_class(sim, "0-1 0-2 1-3 2-3 3-4 4-5 4-6 5-7 6-7", "semi-node-disjoint");
}

static void
a_tree_gives_a_single_path(struct sim *sim)
{
	expect_class(sim, "0-1 1-2 1-3", "single");
}

static void
a_neighbor_is_reached_in_one_hop(struct sim *sim)
{
	expect_class(sim, "0-1 1-2 0-2", "one-hop");
}

static void
the_class_follows_the_links(struct sim *sim)
{
	struct sim_flow *voice;

	start(sim, TWO_LANES " 0-8 8-9 9-10 10-11 11-7");
	voice = sim_flow(sim, 0, 7, 10);
	voice->dscp = EF;
	sim_run(sim, SEC(2));
	sim_link(sim, 2, 5);
	sim_run(sim, SEC(8));
	sim_check(sim, shown(sim, 0, 7).path[1].len == 5, "it kept two paths that hear each other");
	sim_link(sim, 1, 8);
	sim_run(sim, SEC(8));
	sim_check(sim, strcmp(shown(sim, 0, 7).kind, "loose-link-disjoint") == 0, "the class is %s",
	          shown(sim, 0, 7).kind);

	uint64_t chosen = sim_counter(sim, 0, "paths_chosen");

	sim_run(sim, SEC(10));
	sim_check(sim, sim_counter(sim, 0, "paths_chosen") == chosen, "it keeps choosing");
}

/* Chapter 3's definitions, pair by pair of relays. */
static enum rank
rank_of(const struct sim *sim, const struct walk *a, const struct walk *b)
{
	enum rank rank = STRICT_LINK;

	if (a->len == b->len && memcmp(a->node, b->node, a->len * sizeof(*a->node)) == 0)
		return SINGLE;
	for (size_t i = 1; i + 1 < a->len; i++) {
		for (size_t k = 1; k + 1 < b->len; k++) {
			bool at_an_end = (i == 1 && k == 1) || (i + 2 == a->len && k + 2 == b->len);

			if (a->node[i] == b->node[k])
				return SEMI_NODE;
			if (sim_hears(sim, a->node[i], b->node[k]))
				rank = LESSER(rank, at_an_end ? LOOSE_LINK : NODE);
		}
	}
	return rank;
}

static enum rank
best_of_all(const struct sim *sim, const struct walk *first, struct walk so_far, unsigned used)
{
	unsigned at = so_far.node[so_far.len++ - 1];
	enum rank best = SINGLE;

	for (unsigned n = 0; n < sim_size(sim); n++) {
		enum rank rank;

		if ((used & 1U << n) || !sim_hears(sim, at, n))
			continue;
		so_far.node[so_far.len - 1] = n;
		rank = n == first->node[first->len - 1]
		           ? rank_of(sim, first, &so_far)
		           : best_of_all(sim, first, so_far, used | 1U << n);
		best = GREATER(best, rank);
	}
	return best;
}

static void
the_best_class_is_found(struct sim *sim)
{
	unsigned size = 5 + sim_below(sim, NODES_MOST - 4), a, b;

	sim_grow(sim, size);
	for (unsigned n = 1; n < size; n++)
		sim_link(sim, n, sim_below(sim, n));
	for (unsigned extra = 1 + sim_below(sim, size - 2); extra > 0; extra--) {
		sim_pick_pair(sim, &a, &b);
		sim_link(sim, a, b);
	}
	if (sim_chance(sim, 0.3))
		sim_use_ipv6(sim);
	sim_start_all(sim);
	sim_run(sim, SEC(8));
	for (unsigned target = 1; target < size; target++) {
		struct priority_view view = shown(sim, 0, target);
		struct walk first = walk_of(sim, 0, &view.path[0]), second = first;
		enum rank best;

		sim_check(sim, first.len == sim_distance(sim, 0, target, 1) + 1,
		          "not the shortest path to %u", target);
		if (first.len == 2)
			continue;
		if (view.count > 1)
			second = walk_of(sim, 0, &view.path[1]);
		best = best_of_all(sim, &first, (struct walk){ { 0 }, 1 }, 1);
		sim_check(sim,
		          rank_of(sim, &first, &second) == best &&
		              strcmp(view.kind, rank_names[best]) == 0,
		          "the paths to %u are shown as %s, and could be %s", target, view.kind,
		          rank_names[best]);
	}
	expect_exact_paths(sim, 0, size - 1);
}

/* Node 1 is in earshot of a flow from 5 to 6. */
static void
paths_avoid_busy_nodes(struct sim *sim)
{
	struct sim_flow *flow;

	sim_graph(sim, "0-1 1-4 0-2 2-3 3-4 1-5 5-6");
	sim_tune(sim, "pdmr.busy_threshold=500");
	sim_start_all(sim);
	sim_flow(sim, 5, 6, 100)->size = 1000;
	sim_run(sim, SEC(8));
	flow = sim_flow(sim, 0, 4, 10);
	sim_run(sim, SEC(1));
	sim_check(sim, took(flow, &(struct walk){ { 0, 2, 3, 4 }, 4 }), "it went by the busy node");
	sim_check(sim, sim_ping(sim, 0, 6, SEC(1)) && shown(sim, 0, 6).count > 0,
	          "a busy path was refused");
	sim_stop_flow(sim_flow_at(sim, 0));
	sim_run(sim, SEC(10));
	sim_check(sim, took(flow, &(struct walk){ { 0, 1, 4 }, 3 }), "it never came back");
}

static void
the_hop_limit_follows_a_reload(struct sim *sim)
{
	start(sim, "0-1 1-2 2-3");
	for (unsigned limit = 2; limit <= 3; limit++) {
		sim_tune(sim, limit == 2 ? "core.hop_limit=2" : "core.hop_limit=3");
		sim_reconfigure(sim, 0);
		sim_run(sim, SEC(2));
		sim_check(sim, sim_next_hop(sim, 0, 3) == (limit == 3 ? 1 : SIM_NOBODY),
		          "the routes ignore a limit of %u", limit);
	}
}

/* The legend stands still, so only the relays can tell. */
static void
expect_quick_repair(struct sim *sim, struct sim_flow *flow, unsigned a, unsigned b)
{
	usec cut;

	sim_tune(sim, "pdmr.wait_time=60");
	sim_tune(sim, "pdmr.pause_time=60");
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_reconfigure(sim, n);
	sim_run(sim, SEC(3));
	cut = sim_now(sim);
	sim_cut(sim, a, b);
	sim_run(sim, SEC(3));
	sim_check(sim, sim_delivery(flow, cut + MSEC(500), cut + MSEC(2900)) == 1,
	          "the repair was slow");
}

static void
a_relay_tells_the_source_of_a_break(struct sim *sim)
{
	sim_ring(sim, 12);
	start(sim, "0-1");
	expect_quick_repair(sim, sim_flow(sim, 0, 5, 100), 4, 5);
	sim_check(sim,
	          sim_counter(sim, 4, "path_breaks_sent") == 1 &&
	              sim_counter(sim, 0, "path_breaks_received") == 1,
	          "the source was not told once");
}

static void
a_break_of_the_second_path_is_repaired(struct sim *sim)
{
	struct sim_flow *flow;

	start(sim, TWO_LANES);
	flow = sim_flow(sim, 0, 7, 100);
	flow->dscp = EF;
	expect_quick_repair(sim, flow, 6, 7);
	sim_check(sim, strcmp(shown(sim, 0, 7).kind, "single") == 0,
	          "the lost path is still shown");
}

static void
a_break_is_repaired_without_pins(struct sim *sim)
{
	sim_forbid_steering(sim);
	sim_ring(sim, 12);
	start(sim, "0-1");
	expect_quick_repair(sim, sim_flow(sim, 0, 5, 100), 4, 5);
	sim_check(sim, sim_counter(sim, 0, "paths_chosen") == 0, "it set up a path for nothing");
}

/* No pin steers it, so no relay reports the break: the news must follow the data back. */
static void
priority_reaches_a_prefix(struct sim *sim)
{
	struct sim_flow *flow;

	sim_ring(sim, 12);
	announce(sim, 5, DEFAULT_ROUTE);
	start(sim, "0-1");
	flow = sim_flow_to(sim, 0, SERVER, 100);
	flow->dscp = EF;
	expect_quick_repair(sim, flow, 4, 5);
	sim_check(sim, flow->arrived_dscp == EF, "the flow lost its priority");
}

static void
recovers_with(struct sim *sim, uint8_t dscp)
{
	struct churn *churn = churn_new(sim, 4 + sim_below(sim, 11));

	sim_start_all(sim);
	churn_add_flows(sim, 6, CHURN_TIME / 2);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_flow_at(sim, i)->dscp = dscp;
	churn_run(churn, 12);
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	sim_stop_flows(sim);
	sim_run(sim, SEC(30));
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_check(sim, sim_pin_count(sim, n) == 0, "node %u keeps a pin", n);
}

static void
priority_recovers(struct sim *sim)
{
	recovers_with(sim, EF);
}

static void
flows_recover_without_pins(struct sim *sim)
{
	sim_forbid_steering(sim);
	recovers_with(sim, 0);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(paths_out_of_earshot_are_strict_link_disjoint, 1),
		SIM_CASE(paths_partly_in_earshot_are_loose_link_disjoint, 1),
		SIM_CASE(paths_in_earshot_are_node_disjoint, 1),
		SIM_CASE(paths_that_fork_at_a_relay_are_semi_node_disjoint, 1),
		SIM_CASE(paths_that_cross_are_semi_node_disjoint, 1),
		SIM_CASE(paths_over_a_bridge_are_semi_node_disjoint, 1),
		SIM_CASE(a_tree_gives_a_single_path, 1),
		SIM_CASE(a_neighbor_is_reached_in_one_hop, 1),
		SIM_CASE(the_class_follows_the_links, 2),
		SIM_CASE(the_best_class_is_found, 80),
		SIM_CASE(paths_avoid_busy_nodes, 2),
		SIM_CASE(the_hop_limit_follows_a_reload, 1),
		SIM_CASE(a_relay_tells_the_source_of_a_break, 3),
		SIM_CASE(a_break_of_the_second_path_is_repaired, 3),
		SIM_CASE(a_break_is_repaired_without_pins, 3),
		SIM_CASE(priority_reaches_a_prefix, 3),
		SIM_CASE(priority_recovers, 8),
		SIM_CASE(flows_recover_without_pins, 8),
	};

	return sim_test_engine("pdmr", cases, COUNT_OF(cases));
}
