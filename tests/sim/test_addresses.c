/* Nodes pick their addresses, and whatever clashes is settled or reported, and then left alone. */
#include <string.h>

#include "churn.h"
#include "each_engine.h"
#include "wire/dad.h"

#define NETWORK 0x0a4d0000 /* 10.77.0.0 */
#define SETTLING SEC(8)    /* for a duplicate address detection, its moves and boot silence */
#define PATIENCE SEC(120)  /* for several, once their rate is limited */

static void
pick_in(struct sim *sim, unsigned node, uint8_t prefix_len)
{
	sim_config(sim, node)->address = (struct ip_prefix){ ip_from_v4(NETWORK), prefix_len };
}

static void
all_pick_in(struct sim *sim, uint8_t prefix_len)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		pick_in(sim, n, prefix_len);
}

/* Gives a node an identity from which it picks, in a /16, the same address as another. */
static void
pick_alike(struct sim *sim, unsigned node, unsigned other)
{
	const uint8_t *model = sim_config(sim, other)->identity;
	struct reader in = reader_of(model, IDENTITY_SIZE);
	struct writer out = writer_of(sim_config(sim, node)->identity, IDENTITY_SIZE);
	uint32_t high = read_u32(&in), low = read_u32(&in);

	write_u32(&out, high + 65534 * (1 + sim_below(sim, 60000)));
	write_u32(&out, low);
}

static struct status_view
status_of(struct sim *sim, unsigned node)
{
	struct status_view status;

	router_status(sim_router(sim, node), sim_now(sim), &status);
	return status;
}

static bool
routes(struct sim *sim, unsigned node)
{
	return sim_router(sim, node) != NULL && !status_of(sim, node).prefix_full;
}

static unsigned
count_aside(struct sim *sim)
{
	unsigned aside = 0;

	for (unsigned n = 0; n < sim_size(sim); n++)
		aside += sim_router(sim, n) != NULL && !routes(sim, n);
	return aside;
}

static void
expect_distinct(struct sim *sim)
{
	for (unsigned a = 0; a < sim_size(sim); a++) {
		if (!routes(sim, a))
			continue;
		sim_check(sim, !status_of(sim, a).address_conflict, "node %u reports a clash", a);
		for (unsigned b = 0; b < a; b++)
			sim_check(sim,
			          sim_address(sim, a) != sim_address(sim, b) || !routes(sim, b) ||
			              !sim_connected(sim, a, b),
			          "nodes %u and %u both have %s", a, b,
			          node_text(sim_address(sim, a)).s);
	}
}

static void
expect_reach(struct sim *sim, unsigned from, unsigned to)
{
	struct sim_flow *flow = sim_flow(sim, from, to, 2);

	sim_check(sim, sim_await(sim, flow, SEC(30)), "node %u does not reach node %u", from, to);
	sim_stop_flow(flow);
}

static void
expect_calm(struct sim *sim)
{
	sim_stop_flows(sim);
	sim_run(sim, SEC(70));

	uint64_t frames = sim_stats(sim)->frames, detections = sim_counter_sum(sim, "censuses");

	sim_run(sim, SEC(90));
	sim_check(sim, sim_counter_sum(sim, "censuses") == detections, "detections go on");
	sim_check(sim, sim_engine(sim)->proactive || sim_stats(sim)->frames == frames,
	          "the mesh still talks");
}

/* No later round of DAD lists the new address, so the round that gives it must. */
static void
a_node_that_has_moved_is_not_taken_for_absent(struct sim *sim)
{
	sim_chain(sim, 5);
	pick_in(sim, 3, 16);
	pick_in(sim, 4, 16);
	pick_alike(sim, 4, 3);
	sim_cut(sim, 3, 4);
	sim_link(sim, 2, 4);
	sim_start_all(sim);
	sim_run(sim, PATIENCE);
	expect_distinct(sim);
	sim_require(sim, sim_counter_sum(sim, "address_changes") == 1);
	sim_require(sim, sim_ping(sim, 0, 3, SEC(1)) && sim_ping(sim, 0, 4, SEC(1)));
	sim_check(sim, sim_counter_sum(sim, "notices_sent") == 0, "a notice was needed");
}

struct log {
	const char *kind;
	unsigned count;
};

static void
count_events(void *arg, unsigned node, const struct router_event *event)
{
	struct log *log = arg;

	(void)node;
	log->count += event->level == EVENT_WARNING && strcmp(event->kind, log->kind) == 0;
}

static const struct log *
watch_for(struct sim *sim, const char *kind)
{
	struct log *log = sim_alloc(sim, sizeof(*log));

	log->kind = kind;
	*sim_hooks(sim) = (struct sim_hooks){ .arg = log, .router_event = count_events };
	return log;
}

static void
an_address_follows_from_the_identity(struct sim *sim)
{
	static const uint8_t identity[IDENTITY_SIZE] = { 0xfe, 0xdc, 0xba, 0x98, 1, 2, 3, 4 };
	static const struct {
		uint8_t prefix_len;
		node_id saved, expected;
	} cases[] = {
		/* 1 + 0xfedcba9801020304 modulo the number of addresses */
		{ 16, NODE_NONE, NETWORK + 58973 },   { 24, NODE_NONE, NETWORK + 139 },
		{ 30, NODE_NONE, NETWORK + 1 },       { 24, NETWORK + 9, NETWORK + 9 },
		{ 24, NETWORK + 255, NETWORK + 139 }, { 24, NETWORK + 256 + 9, NETWORK + 139 },
	};

	sim_grow(sim, 1);
	memcpy(sim_config(sim, 0)->identity, identity, IDENTITY_SIZE);
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		pick_in(sim, 0, cases[i].prefix_len);
		sim_config(sim, 0)->last_address = cases[i].saved;
		sim_reboot(sim, 0, SIM_POWER_OFF);
		sim_check(sim, sim_address(sim, 0) == cases[i].expected, "case %zu gives %s", i,
		          node_text(sim_address(sim, 0)).s);
	}
}

static void
a_cold_start_is_not_delayed(struct sim *sim)
{
	const struct engine_info *engine = sim_engine(sim);

	sim_chain(sim, 10);
	all_pick_in(sim, 16);
	sim_use_key(sim);
	if (engine->boot_silence > 0)
		sim_tune(sim, "core.max_udp_age=9");
	sim_start_all(sim);
	sim_check(
	    sim, sim_ping(sim, 0, 9, engine->proactive ? SEC(5) : engine->boot_silence + MSEC(500)),
	    "the first packet is late");
	sim_run(sim, SETTLING);
	sim_check(sim, sim_counter_sum(sim, "censuses") == 10, "it took more than one detection");
	expect_calm(sim);
}

static void
a_clash_is_settled_for_good(struct sim *sim)
{
	const struct log *changes = watch_for(sim, "address_changed");
	unsigned a, b;

	sim_chain(sim, 8);
	sim_use_ipv6(sim);
	all_pick_in(sim, 16);
	sim_pick_pair(sim, &a, &b);
	pick_alike(sim, a, b);
	sim_start_all(sim);
	sim_check(sim, sim_address(sim, a) == sim_address(sim, b), "there is no clash to settle");
	/* It takes whatever way it finds while there are two. */
	sim_flow(sim, a != 0 && b != 0 ? 0 : a != 7 && b != 7 ? 7 : 3, a, 10);
	sim_run(sim, SETTLING);
	expect_distinct(sim);
	sim_check(sim, changes->count == 1, "%u nodes moved", changes->count);
	for (unsigned n = 0; n < 8; n++) {
		if (n != a)
			expect_reach(sim, n, a);
		if (n != b)
			expect_reach(sim, n, b);
	}
	expect_calm(sim);

	node_id of_a = sim_address(sim, a), of_b = sim_address(sim, b);

	/* With the saved address, and then as on a card that is read-only. */
	for (unsigned round = 0; round < 2; round++) {
		for (unsigned n = 0; n < 8; n++) {
			sim_stop(sim, n, SIM_POWER_OFF);
			if (round == 1)
				sim_config(sim, n)->last_address = NODE_NONE;
		}
		sim_start_all(sim);
		sim_run(sim, SETTLING);
		sim_check(sim, sim_address(sim, a) == of_a && sim_address(sim, b) == of_b,
		          "an address did not last");
		sim_check(sim, changes->count == 1 + round, "%u moves", changes->count);
	}
}

static void
a_newcomer_yields(struct sim *sim)
{
	unsigned holder = sim_below(sim, 6);

	sim_chain(sim, 7);
	all_pick_in(sim, 16);
	for (unsigned n = 0; n < 6; n++)
		sim_start(sim, n);
	sim_run(sim, SEC(20));

	node_id address = sim_address(sim, holder);

	sim_config(sim, 6)->last_address = address;
	sim_start(sim, 6);
	sim_run(sim, SETTLING);
	sim_check(sim, sim_address(sim, holder) == address, "the running node was moved");
	expect_distinct(sim);
	expect_reach(sim, 6, holder);
}

/* As two virtual machines may be, with one MAC address. */
static void
clones_are_told_apart(struct sim *sim)
{
	sim_chain(sim, 5);
	all_pick_in(sim, 16);
	memcpy(sim_config(sim, 4)->identity, sim_config(sim, 0)->identity, IDENTITY_SIZE);
	sim_start_all(sim);
	sim_run(sim, SETTLING);
	expect_distinct(sim);
	expect_reach(sim, 0, 4);
	expect_calm(sim);
}

static void
a_restart_is_no_clash(struct sim *sim)
{
	const struct log *clashes = watch_for(sim, "address_clash");

	sim_ring(sim, 6);
	for (unsigned n = 0; n < 3; n++)
		pick_in(sim, n, 16);
	sim_medium(sim)->loss = 0.2;
	sim_start_all(sim);

	node_id before[] = { sim_address(sim, 0), sim_address(sim, 1), sim_address(sim, 2) };

	for (unsigned i = 0; i < 60; i++) {
		sim_run(sim, sim_below(sim, MSEC(700)) + sim_engine(sim)->boot_silence / 4);
		sim_reboot(sim, sim_below(sim, 6), SIM_KILL);
	}
	sim_run(sim, PATIENCE);
	for (unsigned n = 0; n < 3; n++)
		sim_check(sim, sim_address(sim, n) == before[n], "node %u has moved", n);
	sim_check(sim, clashes->count == 0, "a node clashed with itself");
}

static void
a_picked_address_yields_to_a_manual_one(struct sim *sim)
{
	unsigned manual, automatic;

	sim_chain(sim, 6);
	all_pick_in(sim, 16);
	sim_pick_pair(sim, &manual, &automatic);
	sim_start_all(sim);
	sim_run(sim, SEC(20));

	node_id address = sim_address(sim, automatic);

	sim_config(sim, manual)->address.addr = ip_from_v4(address);
	sim_reboot(sim, manual, SIM_CLEAN);
	sim_run(sim, SETTLING);
	sim_check(sim, sim_address(sim, manual) == address, "the manual address was given up");
	expect_distinct(sim);
	expect_reach(sim, automatic, manual);
	expect_calm(sim);
}

static void
expect_clash_at(struct sim *sim, unsigned a, unsigned b)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL)
			sim_check(sim, status_of(sim, n).address_conflict == (n == a || n == b),
			          "node %u is wrong about the clash", n);
}

static void
manual_duplicates_are_reported(struct sim *sim)
{
	const struct log *clashes = watch_for(sim, "address_clash");
	unsigned a, b, third = 0;

	sim_grid(sim, 3, 3);
	sim_pick_pair(sim, &a, &b);
	while (third == a || third == b)
		third++;
	sim_config(sim, a)->address = sim_config(sim, b)->address;
	sim_start_all(sim);
	sim_run(sim, SETTLING);
	expect_clash_at(sim, a, b);

	uint64_t frames = sim_stats(sim)->frames;

	sim_flow(sim, third, a, 2);
	sim_flow(sim, a, third, 2);
	sim_flow(sim, b, third, 2);
	sim_run(sim, SEC(60));
	frames = sim_stats(sim)->frames - frames;
	sim_check(sim, frames < 9 * 60 * 10, "a storm of %u frames", (unsigned)frames);
	expect_calm(sim);
	sim_check(sim, clashes->count == 2, "%u warnings", clashes->count);

	/* A node that loses power tells nobody, but a user who looks gets the truth. */
	unsigned cure = sim_below(sim, 3);

	sim_stop(sim, b, cure == 0 ? SIM_CLEAN : SIM_POWER_OFF);
	if (cure == 1)
		router_greet(sim_router(sim, a), sim_now(sim));
	if (cure == 2)
		router_call_roll(sim_router(sim, third), sim_now(sim));
	sim_run(sim, SETTLING);
	expect_clash_at(sim, SIM_NOBODY, SIM_NOBODY);
}

/* Two halves of a grid, which meet for the first time. A /27 has 30 addresses. */
static void
meshes_merge(struct sim *sim)
{
	unsigned target = 12;

	sim_grid(sim, 6, 4);
	all_pick_in(sim, 27);
	for (unsigned n = 12; n < 24; n++)
		sim_set_side(sim, n, 1);
	sim_start_all(sim);
	sim_run(sim, SEC(60));
	expect_distinct(sim);
	for (unsigned n = 12; n < 24; n++)
		sim_set_side(sim, n, 0);
	/* Silent nodes meet when one of them has something to say. */
	while (sim_node_of(sim, sim_address(sim, target)) < 12)
		target++;
	sim_flow(sim, sim_below(sim, 12), target, 1);
	sim_run(sim, SEC(30));
	expect_distinct(sim);
	for (unsigned n = 0; n < 12; n++)
		expect_reach(sim, n, 23 - n);
	expect_calm(sim);
}

/* No link goes down or comes up, since none is in use. */
static void
a_silent_partition_heals(struct sim *sim)
{
	sim_chain(sim, 6);
	all_pick_in(sim, 16);
	for (unsigned n = 0; n < 5; n++)
		sim_start(sim, n);
	sim_run(sim, SEC(60));
	sim_cut(sim, 2, 3);
	sim_config(sim, 5)->last_address = sim_address(sim, 0);
	sim_start(sim, 5);
	sim_run(sim, SEC(60));
	sim_check(sim, sim_address(sim, 5) == sim_address(sim, 0), "there is no clash to settle");
	sim_link(sim, 2, 3);
	if (sim_chance(sim, 0.5))
		expect_reach(sim, 2, 3);
	else
		expect_reach(sim, 3, 2);
	sim_run(sim, SETTLING);
	expect_distinct(sim);
	expect_reach(sim, 0, 5);
}

/* Whichever end calls, the other hears it first over a link that carries no answer back. */
static void
detection_outlives_one_way_shortcuts(struct sim *sim)
{
	sim_chain(sim, 5);
	sim_link(sim, 1, 4);
	sim_link(sim, 3, 0);
	sim_grow(sim, 6);
	sim_link(sim, 0, 5);
	sim_medium(sim)->delay = MSEC(1 + sim_below(sim, 80));
	all_pick_in(sim, 16);
	for (unsigned n = 0; n < 5; n++)
		sim_start(sim, n);
	sim_run(sim, PATIENCE);
	sim_cut_one_way(sim, 4, 1);
	sim_cut_one_way(sim, 0, 3);
	sim_config(sim, 5)->last_address = sim_address(sim, 4);
	sim_start(sim, 5);
	sim_run(sim, SEC(30));
	expect_distinct(sim);
	expect_calm(sim);
}

/* Node 2 hears only 0, and greets it whenever it speaks. Only 1 hears its outdated hello. */
static void
a_deaf_neighbor_causes_no_endless_detection(struct sim *sim)
{
	sim_ring(sim, 3);
	sim_start_all(sim);
	sim_run(sim, PATIENCE);
	sim_cut_one_way(sim, 1, 2);
	sim_cut_one_way(sim, 2, 0);
	sim_reboot(sim, 0, SIM_POWER_OFF);
	expect_calm(sim);
}

/* Nothing uses the links, so only the detections themselves can find which have gone bad. */
static void
detection_ends_whichever_links_turn_one_way(struct sim *sim)
{
	unsigned size = 3 + sim_below(sim, 5);

	sim_clique(sim, size);
	sim_medium(sim)->delay = MSEC(1 + sim_below(sim, 50));
	all_pick_in(sim, 16);
	sim_start_all(sim);
	sim_run(sim, PATIENCE);
	for (unsigned a = 0; a < size; a++)
		for (unsigned b = 0; b < size; b++)
			if (a != b && sim_chance(sim, 0.4))
				sim_cut_one_way(sim, a, b);
	for (unsigned boots = 1 + sim_below(sim, 2); boots > 0; boots--)
		sim_reboot(sim, sim_below(sim, size), SIM_POWER_OFF);
	sim_run(sim, PATIENCE);
	expect_calm(sim);
}

static void
known_nodes_meet_without_detection(struct sim *sim)
{
	sim_chain(sim, 8);
	all_pick_in(sim, 16);
	sim_start_all(sim);
	sim_run(sim, SEC(20));

	uint64_t detections = sim_counter_sum(sim, "censuses");

	for (unsigned n = 0; n < 6; n++) {
		sim_cut(sim, n, n + 1);
		sim_link(sim, n, 7);
		expect_reach(sim, n, n + 1);
	}
	sim_run(sim, SETTLING);
	sim_check(sim, sim_counter_sum(sim, "censuses") == detections, "a needless detection");
}

static void
every_address_is_found(struct sim *sim)
{
	sim_grid(sim, 6, 5);
	all_pick_in(sim, 27);
	sim_medium(sim)->loss = sim_uniform(sim, 0, 0.3);
	sim_medium(sim)->jitter = MSEC(5);
	sim_start_all(sim);
	sim_run(sim, PATIENCE);
	sim_medium(sim)->loss = 0;
	sim_check(sim, count_aside(sim) == 0, "a node found no address");
	expect_distinct(sim);
	expect_reach(sim, 0, 29);
	expect_calm(sim);
}

static void
expect_aside(struct sim *sim, unsigned expected)
{
	sim_check(sim, count_aside(sim) == expected, "%u nodes stand aside, not %u",
	          count_aside(sim), expected);
	expect_distinct(sim);
}

static unsigned
some_node(struct sim *sim, bool routing)
{
	unsigned n;

	do
		n = sim_below(sim, sim_size(sim));
	while (sim_router(sim, n) == NULL || routes(sim, n) != routing);
	return n;
}

/* A /29 has 6 addresses. */
static void
a_full_prefix_is_reported(struct sim *sim)
{
	const struct log *warnings = watch_for(sim, "prefix_full");

	sim_clique(sim, 9);
	all_pick_in(sim, 29);
	sim_start_all(sim);
	sim_run(sim, SEC(30));
	expect_aside(sim, 3);
	for (unsigned a = 0; a < 9; a++)
		for (unsigned b = 0; b < 9; b++)
			if (a != b && routes(sim, a) && routes(sim, b))
				expect_reach(sim, a, b);
	expect_calm(sim);
	sim_check(sim, warnings->count == 3, "%u warnings", warnings->count);

	sim_stop(sim, some_node(sim, true), SIM_CLEAN);
	sim_run(sim, SETTLING);
	expect_aside(sim, 2);

	/* This goes unnoticed until a node that has no address wants to send. */
	sim_stop(sim, some_node(sim, true), SIM_POWER_OFF);
	sim_flow_to(sim, some_node(sim, false), "10.77.0.1", 1);
	sim_flow_to(sim, sim_flow_at(sim, sim_flow_count(sim) - 1)->source, "10.77.0.2", 1);
	sim_run(sim, PATIENCE);
	expect_aside(sim, 1);
	expect_calm(sim);
}

/* It may have answered a detection that is still running, and be counted in it. */
static void
an_address_is_freed_whenever_its_holder_leaves(struct sim *sim)
{
	sim_clique(sim, 3);
	all_pick_in(sim, 30);
	sim_start_all(sim);
	sim_run(sim, MSEC(sim_below(sim, 9000)));
	sim_stop(sim, some_node(sim, true), SIM_CLEAN);
	sim_run(sim, SEC(30));
	/* If the others were all in their boot silence, it was as good as a power cut. */
	if (sim_engine(sim)->boot_silence > 0 && count_aside(sim) > 0) {
		sim_flow_to(sim, some_node(sim, false), "198.51.100.1", 1);
		sim_run(sim, PATIENCE);
	}
	expect_aside(sim, 0);
	expect_calm(sim);
}

/* A node that has no address may never have heard of a gateway. */
static void
packets_for_outside_find_a_free_address(struct sim *sim)
{
	sim_clique(sim, 7);
	all_pick_in(sim, 29);
	sim_start_all(sim);
	sim_run(sim, SEC(30));
	expect_aside(sim, 1);
	sim_stop(sim, some_node(sim, true), SIM_POWER_OFF);
	sim_flow_to(sim, some_node(sim, false), "198.51.100.1", 1);
	sim_run(sim, PATIENCE);
	expect_aside(sim, 0);
}

struct address_search {
	node_id old;
	bool found;
};

static void
look_at_route(void *arg, const struct route_view *route)
{
	struct address_search *search = arg;

	search->found |= route->node == search->old;
	for (const struct next_hop_view *hop = route->next_hop;
	     hop < route->next_hop + route->count; hop++) {
		search->found |= hop->node == search->old;
		for (size_t i = 0; i < hop->path.len; i++)
			search->found |= hop->path.node[i] == search->old;
	}
}

static void
look_at_neighbor(void *arg, const struct neighbor_view *neighbor)
{
	struct address_search *search = arg;

	search->found |= neighbor->node == search->old;
}

static void
look_at_rejected(void *arg, const struct rejected_view *rejected)
{
	(void)rejected;
	((struct address_search *)arg)->found = true;
}

static void
look_at_node(void *arg, const struct node_view *node)
{
	struct address_search *search = arg;

	search->found |= node->node == search->old;
}

static void
look_at_edge(void *arg, const struct edge_view *edge)
{
	struct address_search *search = arg;

	search->found |= edge->from == search->old || edge->to == search->old;
}

static bool
knows_of(struct sim *sim, unsigned node, node_id address)
{
	const struct router *r = sim_router(sim, node);
	struct ip_addr v4 = ip_from_v4(address), v6 = sim_ipv6(sim, node);
	struct address_search search = { .old = address };

	memcpy(v6.bytes + 12, v4.bytes + 12, 4);
	router_routes(r, sim_now(sim), look_at_route, &search);
	router_neighbors(r, sim_now(sim), look_at_neighbor, &search);
	router_rejected(r, sim_now(sim), look_at_rejected, &search);
	router_nodes(r, look_at_node, &search);
	router_edges(r, look_at_edge, &search);
	for (const struct ip_addr *to = &v4; to != NULL; to = to == &v4 ? &v6 : NULL) {
		const struct kernel_route *route = sim_route(sim, node, to);

		search.found |= route != NULL && ip_equal(&route->destination.addr, to);
	}
	return search.found;
}

static void
an_old_address_leaves_every_table(struct sim *sim)
{
	unsigned mover = sim_below(sim, 9);

	sim_grid(sim, 3, 3);
	sim_use_ipv6(sim);
	sim_start_all(sim);
	for (unsigned n = 0; n < 9; n++)
		if (n != mover)
			sim_flow(sim, n, mover, 2);
	sim_flow(sim, 0, 8, 2);
	sim_run(sim, SEC(20));
	router_call_roll(sim_router(sim, 0), sim_now(sim));
	sim_run(sim, SEC(3));

	node_id old = sim_address(sim, mover);

	for (unsigned n = 0; n < 9; n++)
		sim_check(sim, knows_of(sim, n, old), "node %u never knew the address", n);
	sim_config(sim, mover)->address.addr = ip_from_v4(NETWORK + 9);
	sim_reboot(sim, mover, sim_below(sim, 3));
	sim_run(sim, SEC(60));
	for (unsigned n = 0; n < 9; n++)
		sim_check(sim, !knows_of(sim, n, old), "node %u still knows the old address", n);
}

static void
addresses_are_distinct_after_any_faults(struct sim *sim)
{
	struct churn *churn = churn_new(sim, 4 + sim_below(sim, 11));

	all_pick_in(sim, 28);
	sim_start_all(sim);
	churn_add_flows(sim, 6, CHURN_TIME / 2);
	churn_run(churn, 12);
	for (unsigned round = 0; round < 2; round++) {
		for (unsigned n = 0; n < sim_size(sim); n++)
			if (sim_router(sim, n) != NULL)
				router_greet(sim_router(sim, n), sim_now(sim));
		sim_run(sim, PATIENCE / 2);
	}
	expect_aside(sim, 0);
	/* Beyond a partition, the target's address may rightly be another node's. */
	for (size_t i = 0; i < sim_flow_count(sim); i++) {
		struct sim_flow *flow = sim_flow_at(sim, i);

		if (!sim_connected(sim, flow->source, flow->target))
			sim_stop_flow(flow);
	}
	expect_delivery(sim);
	expect_calm(sim);
}

/* More clash than one detection can settle. It is the same under every engine. */
static void
a_large_mesh_settles_its_addresses(struct sim *sim)
{
	sim_grid(sim, 25, 20);
	all_pick_in(sim, 23);
	sim_start_all(sim);
	sim_run(sim, SEC(30));
	expect_aside(sim, 0);
	sim_check(sim, sim_counter_sum(sim, "address_changes") > 2 * ASSIGNMENTS_MAX,
	          "too few clashed");
	sim_check(sim, sim_stats(sim)->frames < 150 * 500, "it took %u frames",
	          (unsigned)sim_stats(sim)->frames);
	expect_calm(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(an_address_follows_from_the_identity, 1),
		SIM_CASE(a_node_that_has_moved_is_not_taken_for_absent, 4),
		SIM_CASE(a_cold_start_is_not_delayed, 1),
		SIM_CASE(a_clash_is_settled_for_good, 3),
		SIM_CASE(a_newcomer_yields, 3),
		SIM_CASE(clones_are_told_apart, 1),
		SIM_CASE(a_restart_is_no_clash, 1),
		SIM_CASE(a_picked_address_yields_to_a_manual_one, 2),
		SIM_CASE(manual_duplicates_are_reported, 4),
		SIM_CASE(meshes_merge, 1),
		SIM_CASE(a_silent_partition_heals, 2),
		SIM_CASE(detection_outlives_one_way_shortcuts, 5),
		SIM_CASE(a_deaf_neighbor_causes_no_endless_detection, 2),
		SIM_CASE(detection_ends_whichever_links_turn_one_way, 10),
		SIM_CASE(known_nodes_meet_without_detection, 1),
		SIM_CASE(every_address_is_found, 1),
		SIM_CASE(a_full_prefix_is_reported, 1),
		SIM_CASE(an_address_is_freed_whenever_its_holder_leaves, 40),
		SIM_CASE(packets_for_outside_find_a_free_address, 1),
		SIM_CASE(an_old_address_leaves_every_table, 3),
		SIM_CASE(addresses_are_distinct_after_any_faults, 4),
		SIM_CASE_FOR("dst", a_large_mesh_settles_its_addresses, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
