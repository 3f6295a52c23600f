/* Data for nodes that are not there, under every engine. */
#include <inttypes.h>
#include <string.h>

#include "announcing.h"
#include "each_engine.h"
#include "internals.h"
#include "wire/notice.h"

#define NOBODYS 0x0a4d6400 /* 10.77.100.0 */

static bool
on_demand(struct sim *sim)
{
	return !sim_engine(sim)->proactive;
}

static struct sim_flow *
flow_to_nobody(struct sim *sim, unsigned source, unsigned index, double rate)
{
	struct sim_flow *flow = sim_flow_to(sim, source, "10.77.100.0", rate);

	flow->to = ip_from_v4(NOBODYS + index);
	flow->next += rate > 0 ? sim_below(sim, SEC(1)) : 0;
	return flow;
}

static void
expect_resumed(struct sim *sim, struct sim_flow *flow, usec limit)
{
	usec start = sim_now(sim);

	sim_check(sim, sim_await(sim, flow, SEC(60)), "the flow has not resumed");
	sim_check(sim, !on_demand(sim) || sim_now(sim) - start <= limit,
	          "the flow resumed only after %" PRId64 " ms", (sim_now(sim) - start) / 1000);
}

/* 15 senders each wait for a node that has died, and for 10 that never were. */
static void
senders_share_one_slow_search(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	start_and_settle(sim);
	sim_stop(sim, 15, SIM_POWER_OFF);
	for (unsigned source = 0; source < 15; source++) {
		sim_flow(sim, source, 15, 1)->next += sim_below(sim, SEC(1));
		for (unsigned i = 0; i < 10; i++)
			flow_to_nobody(sim, source, i, 1);
	}
	sim_run(sim, SEC(20));

	uint64_t floods = sim_counter_sum(sim, "floods");

	sim_run(sim, SEC(60));
	floods = (sim_counter_sum(sim, "floods") - floods) / 15;
	sim_check(sim, floods <= 14, "%" PRIu64 " floods in a minute", floods);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim, !on_demand(sim) || sim_flow_at(sim, i)->errors > 0,
		          "flow %zu got no error", i);

	sim_stop_flows(sim);
	sim_run(sim, SEC(60));
	sim_check(sim, !on_demand(sim) || sim_stats(sim)->last_control < sim_now(sim) - SEC(45),
	          "the search has outlasted the data");
}

static void
a_node_that_boots_is_found_at_once(struct sim *sim)
{
	sim_chain(sim, 5);
	start_and_settle(sim);
	sim_stop(sim, 4, SIM_POWER_OFF);

	struct sim_flow *flow = sim_flow(sim, 0, 4, 10);

	sim_run(sim, SEC(30) + sim_below(sim, SEC(5)));
	sim_start(sim, 4);
	expect_resumed(sim, flow, sim_engine(sim)->boot_silence + SEC(1));
}

static void
a_node_that_returns_to_its_last_neighbor_is_found_within_a_second(struct sim *sim)
{
	sim_chain(sim, 4);
	start_and_settle(sim);

	struct sim_flow *flow = sim_flow(sim, 0, 3, 20);

	sim_run(sim, SEC(3));
	sim_cut(sim, 2, 3);
	sim_run(sim, SEC(3) + sim_below(sim, SEC(60)));
	sim_link(sim, 2, 3);
	expect_resumed(sim, flow, SEC(1));
}

static void
a_node_that_returns_elsewhere_is_found_by_the_slow_search(struct sim *sim)
{
	sim_chain(sim, 6);
	start_and_settle(sim);

	struct sim_flow *flows[] = { sim_flow(sim, 0, 5, 5), sim_flow(sim, 3, 5, 5) };

	sim_run(sim, SEC(3));
	sim_cut(sim, 4, 5);
	sim_run(sim, SEC(20) + sim_below(sim, SEC(400)));
	sim_link(sim, 1, 5);
	expect_resumed(sim, flows[0], SEC(7));
	expect_resumed(sim, flows[1], SEC(1)); /* one answer serves all who wait */
}

static enum sim_verdict
deaf_to_notices(void *node, const struct sim_frame *frame)
{
	return frame->to == *(unsigned *)node && sim_has_tlv(frame, TLV_NOTICE) ? SIM_DROP
	                                                                        : SIM_PASS;
}

/* So it is with a node of the first release that the mesh has not noticed. */
static void
a_node_that_ignores_notices_is_found_in_the_end(struct sim *sim)
{
	unsigned deaf = 3;

	sim_chain(sim, 4);
	start_and_settle(sim);
	sim_hooks(sim)->arg = &deaf;
	sim_hooks(sim)->filter = deaf_to_notices;
	sim_cut(sim, 2, 3);

	struct sim_flow *flow = sim_flow(sim, 0, deaf, 2);

	sim_run(sim, SEC(400) + sim_below(sim, SEC(100)));
	sim_link(sim, 1, 3);
	sim_check(sim, sim_await(sim, flow, SEC(150)), "the flow has not resumed");
}

/* It was out of range when the mesh last counted its nodes. */
static void
a_node_that_is_wrongly_taken_for_absent_gets_its_first_packet(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 2-3 0-4");
	start_and_settle(sim);
	sim_cut(sim, 2, 3);
	sim_reboot(sim, 4, SIM_CLEAN);
	sim_run(sim, SEC(60));
	sim_link(sim, 2, 3);
	if (!on_demand(sim))
		sim_run(sim, SEC(30));
	sim_check(sim, sim_ping(sim, 0, 3, SEC(1)), "the packet has not arrived");
}

static void
expect_no_starvation(struct sim *sim)
{
	struct sim_flow *sweep = flow_to_nobody(sim, 0, 0, 0);
	struct sim_flow *live[4];
	usec gap = (usec)100 << sim_below(sim, 8);
	unsigned asked = 0;

	for (unsigned i = 0; i < COUNT_OF(live); i++) {
		for (usec end = sim_now(sim) + MSEC(600); sim_now(sim) < end; sim_run(sim, gap)) {
			sweep->to = ip_from_v4(NOBODYS + asked++ % 30000);
			sim_send(sim, sweep);
		}
		sim_send(sim, live[i] = sim_flow(sim, 0, 4 * i + 3, 0));
	}
	sim_run(sim, SEC(1));
	for (unsigned i = 0; i < COUNT_OF(live); i++)
		sim_check(sim, live[i]->packet[0].arrived - live[i]->packet[0].sent < MSEC(300),
		          "node %u was starved by a packet every %" PRId64 " us", live[i]->target,
		          gap);
}

static void
a_sweep_starves_no_search_for_a_live_node(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	start_and_settle(sim);
	expect_no_starvation(sim);
}

/* The engine then searches for every address, as fast as the flood limit allows. */
static void
a_sweep_starves_none_beside_the_first_release(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	start_and_settle(sim);
	sim_lower_revision(sim);
	expect_no_starvation(sim);
	sim_check(sim, sim_counter_sum(sim, "notices_sent") == 0, "a notice was sent");
}

static enum sim_verdict
spoil_members(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		if (tlv.type == TLV_MEMBERS)
			memset((void *)(uintptr_t)tlv.value, 0x7f, sizeof(uint32_t));
	return SIM_PASS;
}

/* So it is behind a node of the first release. */
static void
a_sweep_starves_none_without_the_list_of_members(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	sim_hooks(sim)->filter = spoil_members;
	start_and_settle(sim);
	expect_no_starvation(sim);
}

static enum sim_verdict
mute_engine(void *node, const struct sim_frame *frame)
{
	for (struct sim_tlv tlv = { 0 };
	     frame->from == *(unsigned *)node && sim_next_tlv(frame, &tlv);)
		if (tlv.type >= TLV_ENGINE)
			return SIM_DROP;
	return SIM_PASS;
}

static void
the_search_backs_off_if_an_answer_brings_no_route(struct sim *sim)
{
	unsigned relay = 1;

	sim_chain(sim, 5);
	start_and_settle(sim);
	*sim_hooks(sim) = (struct sim_hooks){ .arg = &relay, .filter = mute_engine };
	sim_flow(sim, 0, 4, 5);
	sim_run(sim, SEC(20));

	uint64_t notices = sim_counter_sum(sim, "notices_sent");

	sim_run(sim, SEC(60));
	notices = sim_counter_sum(sim, "notices_sent") - notices;
	sim_check(sim, notices <= 2 * 13, "%" PRIu64 " notices in a minute", notices);
}

static void
a_few_nodes_answer_for_a_whole_partition(struct sim *sim)
{
	sim_grid(sim, 6, 6);
	start_and_settle(sim);
	for (unsigned target = 2; target < sim_size(sim); target++)
		sim_flow(sim, 0, target, 1)->next += sim_below(sim, SEC(1));
	sim_run(sim, SEC(5));
	sim_set_side(sim, 0, 1);
	sim_set_side(sim, 1, 1);
	sim_run(sim, SEC(20) + sim_below(sim, SEC(5)));

	uint64_t notices = sim_counter_sum(sim, "notices_sent");
	usec met = sim_now(sim);

	sim_set_side(sim, 0, 0);
	sim_set_side(sim, 1, 0);
	sim_run(sim, SEC(20));
	notices = sim_counter_sum(sim, "notices_sent") - notices;
	sim_check(sim, notices <= 17, "%" PRIu64 " notices for 34 nodes", notices);
	for (size_t i = 0; i < sim_flow_count(sim) && on_demand(sim); i++)
		sim_check(sim, sim_delivery(sim_flow_at(sim, i), met + SEC(10), met + SEC(19)) == 1,
		          "node %u is not reached", sim_flow_at(sim, i)->target);
}

/* Each is found by its first flood, however long that has had to wait for the limit. */
static void
searches_queue_behind_the_flood_limit(struct sim *sim)
{
	sim_grid(sim, 8, 8);
	sim_tune(sim, "core.max_udp_age=9");
	start_and_settle(sim);
	sim_lower_revision(sim);
	for (unsigned target = 63; target > 0; target--)
		sim_send(sim, sim_flow(sim, 0, target, 0));
	sim_run(sim, SEC(8));
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim, sim_flow_at(sim, i)->delivered == 1, "node %u got nothing",
		          sim_flow_at(sim, i)->target);
	sim_check(sim, sim_counter(sim, 0, "floods_limited") == 0, "a try was wasted");
}

static void
count_notice(void *arg, const struct sim_frame *frame)
{
	*(unsigned *)arg += sim_has_tlv(frame, TLV_NOTICE);
}

static void
a_notice_of_an_unknown_kind_is_passed_on_once(struct sim *sim)
{
	struct writer out = STACK_WRITER(32);
	unsigned copies = 0;

	sim_ring(sim, 6);
	start_and_settle(sim);
	*sim_hooks(sim) = (struct sim_hooks){ .arg = &copies, .sent = count_notice };
	notice_write(
	    &out, &(struct notice){ .kind = 200, .origin = sim_address(sim, 0), .hops_left = 64 });
	sim_forge(sim, 0, SIM_NOBODY, &(struct sim_tlv){ TLV_NOTICE, out.bytes, out.len }, 1);
	sim_run(sim, SEC(30));
	sim_check(sim, copies == 6, "%u copies were sent", copies);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(senders_share_one_slow_search, 2),
		SIM_CASE(a_node_that_boots_is_found_at_once, 4),
		SIM_CASE(a_node_that_returns_to_its_last_neighbor_is_found_within_a_second, 8),
		SIM_CASE(a_node_that_returns_elsewhere_is_found_by_the_slow_search, 4),
		SIM_CASE(a_node_that_ignores_notices_is_found_in_the_end, 2),
		SIM_CASE(a_node_that_is_wrongly_taken_for_absent_gets_its_first_packet, 2),
		SIM_CASE(a_sweep_starves_no_search_for_a_live_node, 4),
		SIM_CASE(a_sweep_starves_none_beside_the_first_release, 4),
		SIM_CASE(a_sweep_starves_none_without_the_list_of_members, 4),
		SIM_CASE(the_search_backs_off_if_an_answer_brings_no_route, 1),
		SIM_CASE(a_few_nodes_answer_for_a_whole_partition, 2),
		SIM_CASE(searches_queue_behind_the_flood_limit, 1),
		SIM_CASE(a_notice_of_an_unknown_kind_is_passed_on_once, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
