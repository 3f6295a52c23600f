/* The roll call finds every node and link, on bad links too, and then falls silent. */
#include <string.h>

#include "each_engine.h"

struct node_list {
	struct sim *sim;
	unsigned caller;
	bool called, exact_hops;
	unsigned nodes, clashes, edges;
	uint8_t *seen;
};

static void
note_end(void *arg, unsigned node, const struct router_event *event)
{
	struct node_list *list = arg;

	list->called |= node == list->caller && strcmp(event->kind, "roll_called") == 0;
}

static struct node_list *
start(struct sim *sim)
{
	struct node_list *list = sim_alloc(sim, sizeof(*list));

	list->sim = sim;
	list->exact_hops = true;
	*sim_hooks(sim) = (struct sim_hooks){ .arg = list, .router_event = note_end };
	sim_start_all(sim);
	sim_run(sim, SEC(10));
	return list;
}

static void
check_node(void *arg, const struct node_view *view)
{
	struct node_list *list = arg;
	struct sim *sim = list->sim;
	unsigned node = (unsigned)view->identity[0] << 8 | view->identity[1];
	const struct router_config *config = sim_config(sim, node);

	sim_check(sim, !list->seen[node]++, "node %u is listed twice", node);
	sim_check(sim,
	          view->node == sim_address(sim, node) && view->version[0] != '\0' &&
	              strcmp(view->host_name, config->host_name) == 0 &&
	              memcmp(view->identity, config->identity, IDENTITY_SIZE) == 0,
	          "node %u is described wrongly", node);
	sim_check(sim, !list->exact_hops || view->hops == sim_distance(sim, list->caller, node, 1),
	          "node %u is not %u hops away", node, view->hops);
	list->nodes++;
	list->clashes += view->conflict;
}

static void
check_edge(void *arg, const struct edge_view *edge)
{
	struct node_list *list = arg;
	struct sim *sim = list->sim;
	unsigned from = sim_node_of(sim, edge->from), to = sim_node_of(sim, edge->to);

	sim_check(sim, list->clashes > 0 || sim_hears(sim, from, to), "there is no link %u-%u",
	          from, to);
	list->edges++;
}

static void
read_views(struct node_list *list)
{
	list->nodes = list->clashes = list->edges = 0;
	list->seen = sim_alloc(list->sim, sim_size(list->sim));
	router_nodes(sim_router(list->sim, list->caller), check_node, list);
	router_edges(sim_router(list->sim, list->caller), check_edge, list);
}

static bool
has_ended(struct sim *sim, void *list)
{
	(void)sim;
	return ((const struct node_list *)list)->called;
}

static void
call(struct node_list *list, unsigned caller, unsigned expected)
{
	struct sim *sim = list->sim;

	list->caller = caller;
	list->called = false;
	router_call_roll(sim_router(sim, caller), sim_now(sim));
	sim_check(sim, sim_run_until(sim, SEC(10), has_ended, list), "the roll call never ends");
	read_views(list);
	sim_check(sim, list->nodes == expected, "%u nodes answered, not %u", list->nodes, expected);
}

static void
expect_edges(const struct node_list *list, unsigned expected)
{
	sim_check(list->sim, list->edges == expected, "%u links are known, not %u", list->edges,
	          expected);
}

static void
expect_silence(struct sim *sim)
{
	sim_run(sim, SEC(10));

	uint64_t frames = sim_stats(sim)->frames;

	sim_run(sim, SEC(120));
	sim_check(sim, sim_engine(sim)->proactive || sim_stats(sim)->frames == frames,
	          "the mesh still talks");
}

static void
a_roll_call_draws_the_mesh(struct sim *sim)
{
	sim_grid(sim, 5, 4);

	struct node_list *list = start(sim);

	call(list, sim_below(sim, 20), 20);
	expect_edges(list, 31);
	/* Nothing uses these, so that only the roll call can find that they are gone. */
	sim_cut(sim, 6, 7);
	sim_stop(sim, 19, SIM_POWER_OFF);
	call(list, 0, 19);
	expect_edges(list, 28);
	expect_silence(sim);
	read_views(list);
	sim_check(sim, list->nodes == 1, "old answers are still shown");
}

struct shown {
	unsigned up;
	usec oldest_proof;
};

static void
note_neighbor(void *arg, const struct neighbor_view *view)
{
	struct shown *shown = arg;

	shown->up += strcmp(view->state, "up") == 0;
	shown->oldest_proof = GREATER(shown->oldest_proof, view->unproved);
}

static struct shown
shown_by(struct sim *sim, unsigned node)
{
	struct shown shown = { 0 };

	router_neighbors(sim_router(sim, node), sim_now(sim), note_neighbor, &shown);
	return shown;
}

static void
a_neighbor_that_misses_the_call_is_not_up(struct sim *sim)
{
	static const unsigned left[] = { 1, 2, 2, 2, 1 };

	sim_ring(sim, 6);

	struct node_list *list = start(sim);

	sim_stop(sim, 5, SIM_POWER_OFF);
	sim_run(sim, SEC(90));
	sim_require(sim, sim_engine(sim)->proactive || shown_by(sim, 4).oldest_proof >= SEC(90));
	sim_require(sim, shown_by(sim, 2).oldest_proof <= SEC(100));
	call(list, sim_below(sim, 5), 5);
	for (unsigned node = 0; node < COUNT_OF(left); node++)
		sim_check(sim, shown_by(sim, node).up == left[node], "node %u shows %u links as up",
		          node, shown_by(sim, node).up);
	expect_silence(sim);
}

static void
a_link_that_missed_a_call_is_found_by_the_next(struct sim *sim)
{
	sim_chain(sim, 4);

	struct node_list *list = start(sim);

	sim_cut(sim, 1, 2);
	call(list, 0, 2);
	if (sim_below(sim, 2) == 0)
		call(list, 3, 2);
	sim_run(sim, SEC(sim_below(sim, 400)));
	sim_link(sim, 1, 2);
	call(list, 0, 4);
	sim_require(sim, sim_await(sim, sim_flow(sim, 0, 3, 10), SEC(10)));
}

/* Node 0 calls while the last node is still down, which then starts in time to answer. */
static void
call_before_the_last_starts(struct sim *sim, unsigned size)
{
	sim_chain(sim, size);

	struct node_list *list = start(sim);

	sim_stop(sim, size - 1, SIM_CLEAN);
	sim_run(sim, SEC(1));
	router_call_roll(sim_router(sim, 0), sim_now(sim));
	sim_run(sim, MSEC(200));
	sim_start(sim, size - 1);
	call(list, 0, size); /* joins the call that is running */
	expect_edges(list, size - 1);
	expect_silence(sim);
}

static void
the_caller_calls_a_new_neighbor(struct sim *sim)
{
	call_before_the_last_starts(sim, 2);
}

static void
a_relay_calls_a_new_neighbor(struct sim *sim)
{
	call_before_the_last_starts(sim, 3);
}

static void
own_links_are_shown_without_a_call(struct sim *sim)
{
	sim_chain(sim, 5);

	struct node_list *list = start(sim);

	list->caller = 1;
	read_views(list);
	sim_check(sim, list->nodes == 1 && list->edges >= 2, "its own links are missing");
	sim_check(sim, sim_ping(sim, 1, 4, SEC(5)), "no route");
	read_views(list);
	/* Not every engine knows whole paths. */
	sim_check(sim, list->edges == 2 || list->edges == 4, "%u links", list->edges);
}

static void
a_roll_call_bears_loss(struct sim *sim)
{
	sim_grid(sim, 5, 5);

	struct node_list *list = start(sim);

	list->exact_hops = false;
	*sim_medium(sim) = (struct sim_medium){
		.delay = MSEC(2), .jitter = MSEC(10), .loss = 0.3, .duplication = 0.1, .tries = 1
	};
	call(list, sim_below(sim, 25), 25);
	expect_silence(sim);
}

/* Node 2 has nobody else to answer through, until it has found out. */
static void
a_roll_call_leaves_a_one_way_link(struct sim *sim)
{
	sim_ring(sim, 3);
	sim_medium(sim)->delay = MSEC(1 + sim_below(sim, 40));

	struct node_list *list = start(sim);

	list->exact_hops = false;
	sim_cut_one_way(sim, 2, 0);
	router_call_roll(sim_router(sim, 0), sim_now(sim));
	sim_run(sim, SEC(5));
	call(list, 0, 3);
}

static void
a_roll_call_finds_duplicates(struct sim *sim)
{
	unsigned a, b;

	sim_chain(sim, 6);
	sim_pick_pair(sim, &a, &b);
	sim_config(sim, a)->address = sim_config(sim, b)->address;

	struct node_list *list = start(sim);

	call(list, sim_below(sim, 6), 6);
	sim_check(sim, list->clashes == 2, "%u nodes are said to clash", list->clashes);
	expect_silence(sim);
}

static void
several_callers_are_served(struct sim *sim)
{
	sim_ring(sim, 12);

	struct node_list *list = start(sim);

	for (unsigned round = 0; round < 3; round++) {
		for (unsigned n = 1; n < 6; n++)
			router_call_roll(sim_router(sim, n), sim_now(sim));
		call(list, 0, 12);
	}
}

static void
a_roll_call_waits_for_the_boot_silence(struct sim *sim)
{
	sim_chain(sim, 4);

	struct node_list *list = start(sim);

	sim_reboot(sim, 0, SIM_POWER_OFF);
	call(list, 0, 4);
}

static void
a_roll_call_stays_cheap_in_a_crowd(struct sim *sim)
{
	sim_clique(sim, 40);

	struct node_list *list = start(sim);
	uint64_t before = sim_stats(sim)->frames;

	call(list, 0, 40);
	expect_edges(list, 40 * 39 / 2);
	sim_check(sim, sim_engine(sim)->proactive || sim_stats(sim)->frames - before <= 4 * 40,
	          "it took %u frames", (unsigned)(sim_stats(sim)->frames - before));
}

/* The roll call is the same under every engine, and one is enough at this size. */
static void
a_roll_call_reaches_a_large_mesh(struct sim *sim)
{
	sim_grid(sim, 50, 40);

	struct node_list *list = start(sim);
	uint64_t before = sim_stats(sim)->frames;

	call(list, 0, 2000);
	expect_edges(list, 49 * 40 + 50 * 39);
	sim_check(sim, sim_stats(sim)->frames - before <= 40 * 2000, "it took %u frames",
	          (unsigned)(sim_stats(sim)->frames - before));
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_roll_call_draws_the_mesh, 3),
		SIM_CASE(a_neighbor_that_misses_the_call_is_not_up, 3),
		SIM_CASE(a_link_that_missed_a_call_is_found_by_the_next, 6),
		SIM_CASE_FOR("dst", the_caller_calls_a_new_neighbor, 5),
		SIM_CASE_FOR("dst", a_relay_calls_a_new_neighbor, 5),
		SIM_CASE(own_links_are_shown_without_a_call, 1),
		SIM_CASE(a_roll_call_bears_loss, 10),
		SIM_CASE(a_roll_call_leaves_a_one_way_link, 3),
		SIM_CASE(a_roll_call_finds_duplicates, 20),
		SIM_CASE(several_callers_are_served, 2),
		SIM_CASE(a_roll_call_waits_for_the_boot_silence, 3),
		SIM_CASE(a_roll_call_stays_cheap_in_a_crowd, 1),
		SIM_CASE_FOR("dst", a_roll_call_reaches_a_large_mesh, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
