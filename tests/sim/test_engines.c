/* What no engine may be misled by: messages out of order, and data that is not signed. */
#include "each_engine.h"
#include "inet.h"

#define FIRST_RETRY MSEC(235) /* no search floods again sooner */

static void
start_chain(struct sim *sim, unsigned size)
{
	sim_chain(sim, size);
	sim_use_key(sim);
	sim_start_all(sim);
	sim_run(sim, SEC(15));
}

static enum sim_verdict
hold_multicasts_from_1_to_2(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	return frame->from == 1 && frame->to == 2 && frame->broadcast ? SIM_HOLD : SIM_PASS;
}

/* A radio may keep multicasts back. Node 1 meanwhile answers node 2's search by unicast. */
static void
an_overtaken_query_is_answered(struct sim *sim)
{
	struct sim_flow *flow;

	start_chain(sim, 4);
	flow = sim_flow(sim, 1, 3, 0);
	sim_hooks(sim)->filter = hold_multicasts_from_1_to_2;
	sim_send(sim, flow);
	sim_send(sim, sim_flow(sim, 2, 0, 0));
	sim_run(sim, MSEC(150));
	sim_hooks(sim)->filter = NULL;
	while (sim_held(sim, 0) != NULL)
		sim_deliver_held(sim, 0);
	sim_run(sim, FIRST_RETRY - MSEC(150));
	sim_check(sim, flow->delivered == 1, "the first search found nothing");
}

/* Shows a router a packet for the target that has a neighbor's MAC address as its sender. */
static void
show_data(struct sim *sim, unsigned node, unsigned neighbor, unsigned target)
{
	static const uint8_t payload[8];
	uint8_t packet[INET_HEADERS_MAX + sizeof(payload)];
	struct inet_udp udp = { .from = sim_ipv4(sim, 0),
		                .to = sim_ipv4(sim, target),
		                .ttl = SIM_TTL,
		                .payload = payload,
		                .len = sizeof(payload) };

	router_data_in(sim_router(sim, node), 0, &sim_iface(sim, neighbor, 0)->config.mac, packet,
	               inet_make_udp(packet, &udp), 0, sim_now(sim));
}

static void
check_route_stays(struct sim *sim, void *arg)
{
	(void)arg;
	sim_check(sim, sim_next_hop(sim, 1, 3) == 2, "node 1 has lost its route");
}

static void
data_from_the_next_hop_removes_no_route(struct sim *sim)
{
	struct sim_flow *flow;

	start_chain(sim, 4);
	flow = sim_flow(sim, 0, 3, 10);
	sim_run(sim, SEC(5));
	sim_hooks(sim)->after_event = check_route_stays;
	for (unsigned i = 0; i < 200; i++) {
		show_data(sim, 1, 2, 3);
		sim_run(sim, i == 0 ? SEC(5) : SAMPLE_PERIOD);
	}
	sim_check(sim, sim_delivery(flow, SEC(20), sim_now(sim) - SEC(1)) == 1, "data was lost");
}

static void
set_blocked(struct sim *sim, unsigned node, bool blocked)
{
	router_set_blocked(sim_router(sim, node), blocked, sim_now(sim));
}

/* By then the nodes of the other way have forgotten the first search. */
static void
a_blocked_relay_is_avoided_while_there_is_another_way(struct sim *sim)
{
	unsigned size = 7 + sim_below(sim, 6);
	struct sim_flow *flow;

	sim_ring(sim, size);
	sim_start_all(sim);
	sim_run(sim, SEC(15));
	flow = sim_flow(sim, 0, 3, 10);
	sim_run(sim, SEC(100));
	sim_check(sim, flow->path_len == 4, "the flow does not take the short way");
	set_blocked(sim, 2, true);
	/* BEST may keep the news of another way for its next table. */
	sim_run(sim, sim_engine(sim)->proactive ? SEC(11) : SEC(5));
	sim_check(sim, flow->path_len == size - 2, "the flow still takes the blocked relay");
	set_blocked(sim, 2, false);
	sim_run(sim, SEC(60));
	sim_check(sim, flow->path_len == 4, "the flow has not come back");
	set_blocked(sim, 2, true);
	sim_cut(sim, 0, size - 1);
	sim_run(sim, SEC(20));
	sim_check(sim, sim_delivery(flow, sim_now(sim) - SEC(5), sim_now(sim) - SEC(1)) == 1,
	          "the only way is not taken");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(an_overtaken_query_is_answered, 10),
		SIM_CASE(data_from_the_next_hop_removes_no_route, 3),
		SIM_CASE(a_blocked_relay_is_avoided_while_there_is_another_way, 5),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
