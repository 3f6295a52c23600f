/* Gateways of unequal rank: by priority, or because one has only a covering prefix. */
#include "announcing.h"
#include "churn.h"
#include "each_engine.h"

#define FIBRE 200
#define LTE 50
#define RETURN_MAX SEC(27) /* which leaves an uplink's check 3 s of the promised 30 */
#define LAN "192.168.5.0/24"
#define LAN_HOST "192.168.5.1"

/* A chain of 8. The source is next to the backup, which is behind it or on its way. */
struct uplinks {
	unsigned source, backup, fibre;
};

static struct uplinks
fibre_and_backup(struct sim *sim)
{
	struct uplinks u = { 1, sim_chance(sim, 0.5) ? 0 : 2, 7 };

	sim_chain(sim, 8);
	announce_with(sim, u.backup, DEFAULT_ROUTE, LTE);
	announce_with(sim, u.fibre, DEFAULT_ROUTE, FIBRE);
	start_and_settle(sim);
	return u;
}

enum outage {
	OUTAGE_UPLINK,
	OUTAGE_LINK,
	OUTAGE_POWER,
	OUTAGES
};

static void
set_fibre(struct sim *sim, unsigned node, enum outage how, bool up)
{
	if (how == OUTAGE_UPLINK)
		announce_with(sim, node, up ? DEFAULT_ROUTE : "", FIBRE);
	else if (how == OUTAGE_LINK)
		sim_set_side(sim, node, !up);
	else if (up)
		sim_start(sim, node);
	else
		sim_stop(sim, node, SIM_POWER_OFF);
}

/* How long after `since` the flow's packets began to leave at the node. */
static usec
time_to_exit(const struct sim_flow *flow, usec since, unsigned node)
{
	for (size_t i = 0; i < flow->sent; i++)
		if (flow->packet[i].sent >= since && flow->packet[i].fate == SIM_DELIVERED &&
		    flow->packet[i].node == node)
			return flow->packet[i].arrived - since;
	return NEVER;
}

static void
traffic_leaves_the_highest_and_returns(struct sim *sim)
{
	struct uplinks u = fibre_and_backup(sim);
	enum outage how = (enum outage)sim_below(sim, OUTAGES);
	const struct sim_flow *flow = sim_flow_to(sim, u.source, SERVER, 10);

	sim_run(sim, SEC(4));
	expect_exit(sim, flow, 0, u.fibre);

	usec since = sim_now(sim);

	set_fibre(sim, u.fibre, how, false);
	sim_run(sim, SEC(8) + sim_below(sim, SEC(30)));
	expect_exit(sim, flow, since + SEC(2), u.backup);
	since = sim_now(sim);
	set_fibre(sim, u.fibre, how, true);
	sim_run(sim, RETURN_MAX + SEC(4));
	sim_note(sim, "outage %d: back after %.1f s", how,
	         (double)time_to_exit(flow, since, u.fibre) / 1e6);
	expect_exit(sim, flow, since + RETURN_MAX, u.fibre);
	sim_check(sim, sim_delivery(flow, since, sim_now(sim) - SEC(1)) >= 0.99,
	          "the return lost packets");
	expect_rest(sim);
}

static void
a_flapping_gateway_gets_no_traffic(struct sim *sim)
{
	struct uplinks u = fibre_and_backup(sim);
	enum outage how = (enum outage)sim_below(sim, OUTAGES);
	const struct sim_flow *flow = sim_flow_to(sim, u.source, SERVER, 5);

	sim_run(sim, SEC(3));

	usec since = sim_now(sim);

	for (int i = 0; i < 4; i++) {
		set_fibre(sim, u.fibre, how, false);
		sim_run(sim, how == OUTAGE_UPLINK ? MSEC(300) : SEC(4));
		set_fibre(sim, u.fibre, how, true);
		sim_run(sim, SEC(2) + sim_below(sim, SEC(15)));
	}
	expect_exit(sim, flow, since + SEC(3), u.backup);
}

static void
a_first_packet_finds_the_backup(struct sim *sim)
{
	struct uplinks u = fibre_and_backup(sim);

	sim_stop(sim, u.fibre, SIM_POWER_OFF);
	sim_run(sim, SEC(40));

	const struct sim_flow *flow = sim_flow_to(sim, u.source, SERVER, 2);

	sim_run(sim, SEC(5));
	expect_exit(sim, flow, sim_engine(sim)->proactive ? sim_now(sim) - SEC(2) : 0, u.backup);
}

/* Some engines give a relay its route only when data comes. */
static void
the_return_is_as_quick_from_afar(struct sim *sim)
{
	sim_chain(sim, 20);
	announce_with(sim, 0, DEFAULT_ROUTE, LTE);
	announce_with(sim, 19, DEFAULT_ROUTE, FIBRE);
	start_and_settle(sim);
	set_fibre(sim, 19, OUTAGE_POWER, false);

	const struct sim_flow *flow = sim_flow_to(sim, 1, SERVER, 2);

	sim_run(sim, SEC(15));
	set_fibre(sim, 19, OUTAGE_POWER, true);
	sim_run(sim, RETURN_MAX + SEC(3));
	expect_exit(sim, flow, sim_now(sim) - SEC(3), 19);
}

/* Their paths to the two gateways share relays, in both directions. */
static void
many_sources_return_together(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	announce_with(sim, sim_below(sim, 15), DEFAULT_ROUTE, LTE);
	start_and_settle(sim);
	for (unsigned i = 0; i < 6; i++)
		sim_flow_to(sim, sim_below(sim, 15), SERVER, sim_uniform(sim, 0.2, 5));
	sim_run(sim, SEC(8));

	usec since = sim_now(sim);

	announce(sim, 15, DEFAULT_ROUTE);
	sim_run(sim, RETURN_MAX + SEC(8));
	for (size_t i = 0; i < sim_flow_count(sim); i++) {
		const struct sim_flow *flow = sim_flow_at(sim, i);

		expect_exit(sim, flow, since + RETURN_MAX, 15);
		sim_check(sim, sim_delivery(flow, since, sim_now(sim) - SEC(1)) >= 0.98,
		          "flow %zu lost packets", i);
	}
}

static void
a_dead_prefix_falls_through_and_comes_back(struct sim *sim)
{
	unsigned cover = sim_chance(sim, 0.5) ? 0 : 4;
	enum outage how = sim_chance(sim, 0.5) ? OUTAGE_LINK : OUTAGE_POWER;

	sim_graph(sim, "0-1 1-2 2-3 3-4 4-5 5-6 2-7");
	announce(sim, 7, DEFAULT_ROUTE);
	announce(sim, cover, "192.168.0.0/16");
	announce(sim, 6, LAN);
	start_and_settle(sim);

	struct sim_flow *flow = sim_flow_to(sim, 3, LAN_HOST, 5);

	sim_run(sim, SEC(3));
	expect_exit(sim, flow, 0, 6);
	set_fibre(sim, 6, how, false);
	sim_run(sim, SEC(12));
	expect_exit(sim, flow, sim_now(sim) - SEC(7), cover);
	set_fibre(sim, 6, how, true);
	sim_run(sim, SEC(12));
	expect_exit(sim, flow, sim_now(sim) - SEC(4), 6);

	set_fibre(sim, 6, how, false);
	announce(sim, cover, "");
	sim_run(sim, SEC(10));
	expect_exit(sim, flow, sim_now(sim) - SEC(4), 7);
	expect_rest(sim);
}

static void
a_repair_does_not_fall_through(struct sim *sim)
{
	sim_ring(sim, 8);
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 3, LAN);
	start_and_settle(sim);

	const struct sim_flow *flow = sim_flow_to(sim, 1, LAN_HOST, 20);

	sim_run(sim, SEC(3));
	sim_cut(sim, 2, 3);
	sim_run(sim, SEC(5));
	sim_check(sim, time_to_exit(flow, 0, 0) == NEVER, "a packet went to the default gateway");
	expect_exit(sim, flow, sim_now(sim) - SEC(3), 3);
}

/* Once links and nodes are at rest, each flow leaves at the highest rank that it can reach. */
static void
the_highest_wins_after_churn(struct sim *sim)
{
	unsigned size = 5 + sim_below(sim, 12);
	struct churn *churn = churn_new(sim, size);

	for (unsigned i = 0; i < 4; i++)
		announce_with(sim, sim_below(sim, size), DEFAULT_ROUTE,
		              (uint8_t)(90 + 10 * sim_below(sim, 3)));
	sim_start_all(sim);
	for (unsigned i = 0; i < 5; i++)
		sim_flow_to(sim, sim_below(sim, size), SERVER, sim_uniform(sim, 0.5, 2))->next +=
		    sim_below(sim, CHURN_TIME);
	churn_run(churn, 10);
	sim_run(sim, churn_settling_time(sim) + SEC(35));
	for (size_t i = 0; i < 5; i++) {
		const struct sim_flow *flow = sim_flow_at(sim, i);
		int highest = -1;

		for (unsigned n = 0; n < size; n++)
			if (sim_config(sim, n)->announce.count > 0 &&
			    sim_distance(sim, flow->source, n, 1) <= HOPS_MAX)
				highest =
				    GREATER(highest, sim_config(sim, n)->announce.item[0].priority);
		if (highest < 0 || flow->next == NEVER)
			continue;

		const struct sim_packet *last = &flow->packet[flow->sent - 2];

		sim_check(sim,
		          last->fate == SIM_DELIVERED &&
		              sim_config(sim, last->node)->announce.item[0].priority == highest,
		          "the flow from %u is %s at node %u", flow->source,
		          sim_fate_name(last->fate), last->node);
	}
	expect_rest(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(traffic_leaves_the_highest_and_returns, 4),
		SIM_CASE(a_flapping_gateway_gets_no_traffic, 3),
		SIM_CASE(a_first_packet_finds_the_backup, 2),
		SIM_CASE(the_return_is_as_quick_from_afar, 1),
		SIM_CASE(many_sources_return_together, 1),
		SIM_CASE(a_dead_prefix_falls_through_and_comes_back, 3),
		SIM_CASE(a_repair_does_not_fall_through, 1),
		SIM_CASE(the_highest_wins_after_churn, 2),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
