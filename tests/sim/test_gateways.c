/* Which originator of a prefix gets its traffic, with every engine. */
#include "announcing.h"
#include "churn.h"
#include "each_engine.h"
#include "wire/prefix.h"

#define FAILOVER_MAX SEC(2)

/* A chain of 7 with a gateway at each end. Node 2 is nearer to 0, and node 4 to 6. */
static void
two_gateways(struct sim *sim)
{
	sim_chain(sim, 7);
	sim_use_ipv6(sim);
	announce(sim, 0, DEFAULT_ROUTE " ::/0");
	announce(sim, 6, DEFAULT_ROUTE " ::/0");
}

static void
first_packets_go_to_the_nearest(struct sim *sim)
{
	two_gateways(sim);
	start_and_settle(sim);
	/* A route that happens to be there must not decide. */
	sim_check(sim, sim_ping(sim, 2, 6, SEC(5)), "no ping");

	const struct sim_flow *west = sim_flow_to(sim, 2, SERVER, 10);
	const struct sim_flow *east = sim_flow_to(sim, 4, "2001:db8::1", 10);

	sim_run(sim, SEC(70));
	expect_exit(sim, west, 0, 0);
	expect_exit(sim, east, 0, 6);
	sim_check(sim, sim_counter_sum(sim, "gateway_changes") == 0, "a change was counted");
	expect_rest(sim);
}

/* The first packet must leave where the rest do, or a connection would not even open. */
static void
ties_are_settled_once(struct sim *sim)
{
	sim_grid(sim, 5, 5);
	announce(sim, 4, DEFAULT_ROUTE);
	announce(sim, 20, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, 6 * sim_below(sim, 5), SERVER, 50);

	sim_run(sim, SEC(5));
	expect_exit(sim, flow, 0, flow->packet[0].node);
}

static void
the_longest_prefix_wins(struct sim *sim)
{
	static const struct {
		const char *address;
		unsigned exit;
	} cases[] = {
		{ SERVER, 0 },        { "192.168.4.255", 3 }, { "192.168.5.1", 4 },
		{ "192.168.5.9", 0 }, { "192.168.6.0", 3 },   { "192.169.0.0", 0 },
		{ "10.1.1.1", 4 },    { "2001:db8:1::1", 3 }, { "2001:db8:2::1", 4 },
	};

	sim_chain(sim, 5);
	sim_use_ipv6(sim);
	announce(sim, 0, DEFAULT_ROUTE " 192.168.5.9/32");
	announce(sim, 3, "192.168.0.0/16 2001:db8:1::/48");
	announce(sim, 4, "192.168.5.0/24 10.0.0.0/8 ::/0");
	start_and_settle(sim);
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		sim_flow_to(sim, 1, cases[i].address, 2);

	const struct sim_flow *inside = sim_flow(sim, 1, 2, 2);
	struct sim_flow *behind = sim_flow_to(sim, 4, "192.168.7.7", 2);

	ip_parse("192.168.5.20", &behind->from);
	sim_run(sim, SEC(4));
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		expect_exit(sim, sim_flow_at(sim, i), 0, cases[i].exit);
	expect_exit(sim, inside, 0, 2);
	expect_exit(sim, behind, 0, 3);
}

enum loss {
	LOSS_POWER,
	LOSS_KILL,
	LOSS_STOP,
	LOSS_CUT,
	LOSS_WITHDRAWAL,
	LOSSES
};

static void
lose_gateway(struct sim *sim, unsigned node, enum loss how)
{
	if (how == LOSS_WITHDRAWAL)
		announce(sim, node, "");
	else if (how == LOSS_CUT)
		sim_set_side(sim, node, 1);
	else
		sim_stop(sim, node,
		         how == LOSS_POWER  ? SIM_POWER_OFF
		         : how == LOSS_KILL ? SIM_KILL
		                            : SIM_CLEAN);
}

static void
expect_failover(struct sim *sim, const struct sim_flow *flow, usec lost, unsigned other)
{
	usec first = NEVER;

	for (size_t i = 0; i < flow->sent; i++)
		if (flow->packet[i].sent >= lost && flow->packet[i].node == other)
			first = LESSER(first, flow->packet[i].arrived);
	sim_check(sim, first - lost <= FAILOVER_MAX, "the other gateway got a packet after %.3f s",
	          (double)(first - lost) / 1e6);
	expect_exit(sim, flow, lost + FAILOVER_MAX, other);
}

static void
fail_over(struct sim *sim, unsigned source, unsigned near, unsigned far, enum loss how)
{
	const struct sim_flow *flow =
	    sim_flow_to(sim, source, SERVER, sim_chance(sim, 0.5) ? 50 : 5);

	sim_run(sim, SEC(3) + sim_below(sim, SEC(1)));
	expect_exit(sim, flow, 0, near);

	usec lost = sim_now(sim);

	lose_gateway(sim, near, how);
	sim_run(sim, SEC(6));
	expect_failover(sim, flow, lost, far);
}

static void
a_flow_fails_over_on_a_chain(struct sim *sim)
{
	two_gateways(sim);
	start_and_settle(sim);
	fail_over(sim, 1 + sim_below(sim, 2), 0, 6, (enum loss)sim_below(sim, LOSSES));
}

/* Each of the gateway's idle neighbors still believes in its link. */
static void
a_flow_fails_over_in_a_crowd(struct sim *sim)
{
	sim_clique(sim, 12);
	sim_graph(sim, "11-12 12-13 13-14");
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 14, DEFAULT_ROUTE);
	start_and_settle(sim);
	fail_over(sim, 1, 0, 14, LOSS_POWER);
}

/* The relays on the new way have used the dead gateway too, and must not wait for it in turn. */
static void
a_flow_fails_over_past_former_users(struct sim *sim)
{
	sim_chain(sim, 12);
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 11, DEFAULT_ROUTE);
	start_and_settle(sim);
	for (unsigned n = 2; n <= 5; n++)
		sim_send(sim, sim_flow_to(sim, n, SERVER, 0));
	sim_run(sim, sim_below(sim, SEC(45)));
	fail_over(sim, 1, 0, 11, LOSS_POWER);
}

static bool
has_moved(struct sim *sim, void *arg)
{
	return sim_counter(sim, *(unsigned *)arg, "address_changes") > 0;
}

/* The source loses its address to a newcomer, and its gateway in the same moment. */
static void
a_flow_fails_over_while_renumbered(struct sim *sim)
{
	unsigned source = 1;

	sim_chain(sim, 5);
	sim_config(sim, source)->address = (struct ip_prefix){ ip_from_v4(0x0a4d0000), 16 };
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 3, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, source, SERVER, 10);

	sim_config(sim, 4)->address.addr = sim_ipv4(sim, source);
	sim_reboot(sim, 4, SIM_CLEAN);
	sim_check(sim, sim_run_until(sim, SEC(15), has_moved, &source), "the source has not moved");

	usec back = sim_now(sim) + sim_engine(sim)->boot_silence;

	sim_stop(sim, 0, SIM_POWER_OFF);
	sim_run(sim, SEC(10));
	expect_failover(sim, flow, back, 3);
}

static void
a_flow_stays_while_its_gateway_works(struct sim *sim)
{
	two_gateways(sim);
	announce(sim, 0, "");
	start_and_settle(sim);

	struct sim_flow *flow = sim_flow_to(sim, 2, SERVER, 10);

	sim_run(sim, SEC(2));
	announce(sim, 0, DEFAULT_ROUTE);
	sim_flow(sim, 2, 0, 1);
	sim_run(sim, SEC(10));
	/* A newcomer whose nearest gateway lies the other way, and a pause, change nothing. */
	sim_flow_to(sim, 1, SERVER, 10);
	sim_run(sim, SEC(10));
	flow->next += SEC(45);
	sim_run(sim, SEC(50));
	expect_exit(sim, flow, 0, 6);
	expect_exit(sim, sim_flow_at(sim, 2), 0, 0);

	flow->next += SEC(65);
	usec pause = sim_now(sim) + SEC(1);

	sim_run(sim, SEC(70));
	expect_exit(sim, flow, pause, 0);
	sim_check(sim, sim_counter(sim, 2, "gateway_changes") == 1, "the change was not counted");
}

/* The new path's relays are nearer to the other gateway. */
static void
a_flow_stays_through_a_repair(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 0-3 3-4 4-5 5-2 3-6 6-7");
	announce(sim, 2, DEFAULT_ROUTE);
	announce(sim, 7, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, 0, SERVER, 20);

	sim_run(sim, SEC(3));
	expect_exit(sim, flow, 0, 2);
	sim_cut(sim, 0, 1);

	usec cut = sim_now(sim);

	sim_run(sim, SEC(10));
	expect_exit(sim, flow, cut + SEC(1), 2);
}

/* Two nodes keep their gateways until each one's way leads through the other. */
static void
crossed_ways_are_untangled(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 2-3 3-4 4-5");
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 5, DEFAULT_ROUTE);
	start_and_settle(sim);
	sim_flow_to(sim, 1, SERVER, 20);
	sim_flow_to(sim, 4, SERVER, 20);
	sim_run(sim, SEC(3));
	sim_link(sim, 0, 4);
	sim_link(sim, 5, 1);
	for (unsigned n = 0; n < sim_size(sim); n++)
		router_greet(sim_router(sim, n), sim_now(sim));
	sim_run(sim, SEC(3));
	sim_cut(sim, 0, 1);
	sim_cut(sim, 4, 5);

	usec cut = sim_now(sim);

	sim_run(sim, SEC(8));
	for (size_t i = 0; i < 2; i++)
		sim_check(sim,
		          sim_delivery(sim_flow_at(sim, i), cut + FAILOVER_MAX, cut + SEC(7)) == 1,
		          "flow %zu loses packets", i);
}

static void
a_slow_flow_is_salvaged(struct sim *sim)
{
	sim_ring(sim, 6);
	announce(sim, 2, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, 0, SERVER, 2);

	sim_run(sim, SEC(10));
	sim_cut(sim, 1, 2);
	sim_run(sim, SEC(10));
	expect_exit(sim, flow, 0, 2);
	sim_check(sim, sim_counter(sim, 1, "data_salvaged") > 0, "nothing was sent again");
}

static void
dead_gateways_get_an_error(struct sim *sim)
{
	two_gateways(sim);
	start_and_settle(sim);
	sim_stop(sim, 0, SIM_POWER_OFF);
	sim_stop(sim, 6, SIM_POWER_OFF);

	const struct sim_flow *flow = sim_flow_to(sim, 2, SERVER, 5);

	sim_run(sim, SEC(12));
	sim_check(sim, flow->errors > 0, "the sender was not told");
	sim_start(sim, 6);
	sim_check(sim, sim_await(sim, sim_flow_at(sim, 0), SEC(10)), "its return is not noticed");
	expect_rest(sim);
}

static void
a_live_gateway_is_found_among_many_dead(struct sim *sim)
{
	sim_chain(sim, 4);
	sim_grow(sim, 24);
	for (unsigned n = 3; n < 24; n++) {
		announce(sim, n, DEFAULT_ROUTE);
		if (n > 3)
			sim_link(sim, 1, n);
	}
	sim_tune(sim, "core.max_udp_age=9");
	start_and_settle(sim);
	for (unsigned n = 4; n < 24; n++)
		sim_stop(sim, n, SIM_POWER_OFF);
	sim_run(sim, SEC(30));

	const struct sim_flow *flow = sim_flow_to(sim, 0, SERVER, 1);

	sim_run(sim, SEC(8));
	expect_exit(sim, flow, 0, 3);
}

static void
toggle_gateway(struct sim *sim, void *arg)
{
	unsigned node = sim_below(sim, sim_size(sim));

	(void)arg;
	announce(sim, node, sim_config(sim, node)->announce.count == 0 ? DEFAULT_ROUTE : "");
}

static bool
reaches_a_gateway(struct sim *sim, unsigned source)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_config(sim, n)->announce.count > 0 &&
		    sim_distance(sim, source, n, 1) <= HOPS_MAX)
			return true;
	return false;
}

static void
check_settled_flow(struct sim *sim, const struct sim_flow *flow, usec start)
{
	bool has_way = reaches_a_gateway(sim, flow->source);

	if (flow->next == NEVER)
		return;
	for (size_t i = 0; i < flow->sent; i++)
		sim_check(sim, flow->packet[i].sent < start || !flow->packet[i].looped,
		          "packet #%zu from %u looped", i, flow->source);
	sim_check(sim, has_way || flow->errors > 0, "%u never heard that it has no way",
	          flow->source);
	sim_check(sim, !has_way || sim_delivery(flow, start, sim_now(sim) - SEC(1)) == 1,
	          "the flow from %u loses packets", flow->source);
}

/* Gateways come and go while links and nodes do. Then no packet loops or is lost, and no node
 * switches. */
static void
traffic_never_loops_once_settled(struct sim *sim)
{
	unsigned size = 4 + sim_below(sim, 17);
	struct churn *churn = churn_new(sim, size);

	if (sim_chance(sim, 0.3))
		sim_tune(sim, "core.route_lifetime=0");
	for (unsigned gateways = 2 + sim_below(sim, 3); gateways > 0; gateways--)
		announce(sim, sim_below(sim, size), DEFAULT_ROUTE);
	sim_start_all(sim);
	for (unsigned i = 0; i < 8; i++)
		sim_flow_to(sim, sim_below(sim, size), SERVER, sim_uniform(sim, 0.5, 3))->next +=
		    sim_below(sim, i < 6 ? CHURN_TIME / 2 : CHURN_TIME + SEC(5));
	churn_add_flows(sim, 3, CHURN_TIME);
	for (unsigned i = sim_below(sim, 5); i > 0; i--)
		sim_after(sim, sim_below(sim, CHURN_TIME), toggle_gateway, NULL);
	churn_run(churn, 12);
	sim_run(sim, churn_settling_time(sim) + SEC(10));

	usec start = sim_now(sim);
	uint64_t changes = sim_counter_sum(sim, "gateway_changes");

	sim_run(sim, SEC(11));
	sim_check(sim, sim_counter_sum(sim, "gateway_changes") == changes, "a node has switched");
	for (size_t i = 0; i < 8; i++)
		check_settled_flow(sim, sim_flow_at(sim, i), start);
	expect_rest(sim);
}

/* Nodes 2 and 34 have the same bit among the loop marks. */
static void
the_loop_mark_of_another_node_moves_no_gateway(struct sim *sim)
{
	sim_graph(sim, "1-2 2-34 34-0 34-3");
	announce(sim, 3, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, 34, SERVER, 10);
	struct gateway_hint hint = { .gateway = sim_address(sim, 3), .prefix.addr = ip_from_v4(0) };
	struct writer out = STACK_WRITER(GATEWAY_HINT_SIZE_MAX);

	sim_run(sim, SEC(2));
	announce(sim, 0, DEFAULT_ROUTE);
	sim_run(sim, SEC(2));
	sim_flow_to(sim, 2, SERVER, 10); /* for node 0, which wins the tie */
	sim_run(sim, SEC(3));
	gateway_hint_write(&out, &hint);
	sim_forge(sim, 1, 2, &(struct sim_tlv){ TLV_GATEWAY_HINT, out.bytes, out.len }, 1);
	sim_run(sim, SEC(5));
	expect_exit(sim, flow, 0, 3);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(first_packets_go_to_the_nearest, 1),
		SIM_CASE(ties_are_settled_once, 2),
		SIM_CASE(the_longest_prefix_wins, 1),
		SIM_CASE(a_flow_fails_over_on_a_chain, 8),
		SIM_CASE(a_flow_fails_over_in_a_crowd, 1),
		SIM_CASE(a_flow_fails_over_past_former_users, 2),
		SIM_CASE(a_flow_fails_over_while_renumbered, 1),
		SIM_CASE(a_flow_stays_while_its_gateway_works, 1),
		SIM_CASE(a_flow_stays_through_a_repair, 2),
		SIM_CASE(crossed_ways_are_untangled, 1),
		SIM_CASE(a_slow_flow_is_salvaged, 1),
		SIM_CASE(dead_gateways_get_an_error, 1),
		SIM_CASE(a_live_gateway_is_found_among_many_dead, 1),
		SIM_CASE(traffic_never_loops_once_settled, 8),
		SIM_CASE(the_loop_mark_of_another_node_moves_no_gateway, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
