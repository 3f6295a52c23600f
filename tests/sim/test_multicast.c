/* Multicast and broadcast, with every engine. */
#include <inttypes.h>

#include "churn.h"
#include "each_engine.h"
#include "wire/cast.h"

#define GROUP "239.1.2.3"
#define RATE 50

struct tally {
	uint64_t floods, xcasts;
};

static void
count_frame(void *arg, const struct sim_frame *frame)
{
	struct tally *tally = arg;

	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);) {
		tally->floods += tlv.type == TLV_FLOOD;
		tally->xcasts += tlv.type == TLV_XCAST;
	}
}

static struct tally *
start_and_settle(struct sim *sim)
{
	struct tally *tally = sim_alloc(sim, sizeof(*tally));

	sim_start_all(sim);
	sim_run(sim, SEC(12));
	*sim_hooks(sim) = (struct sim_hooks){ .arg = tally, .sent = count_frame };
	return tally;
}

/* Of what was sent from `start` until a second ago. */
static void
expect_share(struct sim *sim, const struct sim_stream *stream, unsigned node, usec start,
             double least)
{
	double share = sim_stream_delivery(stream, node, start, sim_now(sim) - SEC(1));

	sim_check(sim, share >= least, "node %u got %.1f%% from node %u", node, 100 * share,
	          stream->source);
	sim_check(sim, stream->duplicates == 0, "%zu packets came twice", stream->duplicates);
}

static void
a_stream_arrives_whole_from_its_first_packet(struct sim *sim)
{
	static const char *const groups[] = { GROUP,           "224.0.0.251", "255.255.255.255",
		                              "10.77.255.255", "ff05::2",     "ff02::fb" };
	const char *group = groups[sim_below(sim, COUNT_OF(groups))];

	sim_grid(sim, 4, 3);
	sim_use_ipv6(sim);
	sim_use_key(sim);
	start_and_settle(sim);
	sim_join(sim, 3, group);
	sim_join(sim, 11, group);

	struct sim_stream *stream = sim_stream(sim, 0, group, RATE);

	sim_run(sim, SEC(6));
	expect_share(sim, stream, 3, 0, 1);
	expect_share(sim, stream, 11, 0, 1);
	stream->period = NEVER;
	sim_run(sim, SEC(5));
	expect_rest(sim);
}

static void
members_without_a_sender_are_silent(struct sim *sim)
{
	sim_chain(sim, 4);

	struct tally *tally = start_and_settle(sim);

	sim_join(sim, 3, GROUP);
	sim_run(sim, SEC(30));
	sim_require(sim, tally->floods + tally->xcasts == 0);
	expect_rest(sim);
}

static void
joins_and_leaves_are_noticed_within_a_second(struct sim *sim)
{
	sim_chain(sim, 5);

	struct tally *tally = start_and_settle(sim);
	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	for (int round = 0; round < 2; round++) {
		sim_run(sim, SEC(5) + sim_below(sim, SEC(5)));
		sim_join(sim, 4, GROUP);

		usec joined = sim_now(sim);

		sim_run(sim, SEC(4));
		expect_share(sim, stream, 4, joined + MSEC(700), 1);
		sim_leave(sim, 4, GROUP);
		sim_run(sim, MSEC(700));
		tally->xcasts = 0;
		sim_run(sim, SEC(5));
		sim_require(sim, tally->xcasts == 0);
	}
}

/* Packets that were under way when it left still name it. */
static void
a_member_that_leaves_for_a_moment_is_back_within_a_second(struct sim *sim)
{
	sim_chain(sim, 5);
	start_and_settle(sim);
	sim_join(sim, 4, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 200);

	sim_run(sim, SEC(3));
	for (usec gap = MSEC(200); gap <= MSEC(600); gap += MSEC(100)) {
		sim_leave(sim, 4, GROUP);
		sim_run(sim, gap);
		sim_join(sim, 4, GROUP);

		usec joined = sim_now(sim);

		sim_run(sim, SEC(2));
		expect_share(sim, stream, 4, joined + MSEC(700), 1);
	}
}

/* The pauses outlast the queries, then the routes, and then all memory of the stream. */
static void
a_stream_loses_nothing_by_a_pause_or_by_turning_rare(struct sim *sim)
{
	sim_grid(sim, 3, 3);
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);
	sim_join(sim, 8, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 0);
	bool trickle = sim_below(sim, 2);

	for (unsigned pause = 3; pause < 50; pause += 1 + pause / 3) {
		for (int i = 0; i < 20; i++) {
			sim_stream_send(sim, stream);
			sim_run(sim, SEC(1) / RATE);
		}
		for (unsigned i = 0; i < pause; i++) {
			if (trickle)
				sim_stream_send(sim, stream);
			sim_run(sim, SEC(1));
		}
	}
	expect_share(sim, stream, 2, 0, 1);
	expect_share(sim, stream, 8, 0, 1);
}

/* As many bytes as the largest datagram has, while the members' reports come in. */
static void
a_first_burst_reaches_many_members(struct sim *sim)
{
	sim_grid(sim, 4, 4);
	start_and_settle(sim);
	for (unsigned node = 1; node < sim_size(sim); node++)
		sim_join(sim, node, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 0);

	stream->size = 1024;
	for (int i = 0; i < 64; i++)
		sim_stream_send(sim, stream);
	sim_congest(sim, 0, MSEC(200));
	sim_run(sim, SEC(2));
	for (unsigned node = 1; node < sim_size(sim); node++)
		expect_share(sim, stream, node, 0, 1);
}

static void
a_member_that_turns_multicast_off_has_left(struct sim *sim)
{
	sim_chain(sim, 4);

	struct tally *tally = start_and_settle(sim);

	sim_join(sim, 3, GROUP);
	sim_stream(sim, 0, GROUP, RATE);
	sim_run(sim, SEC(5));
	sim_config(sim, 3)->multicast.off = true;
	if (sim_below(sim, 2))
		sim_reconfigure(sim, 3);
	else
		sim_reboot(sim, 3, SIM_KILL);
	tally->floods = 0;
	sim_run(sim, sim_engine(sim)->boot_silence + SEC(10));
	tally->xcasts = 0;
	sim_run(sim, SEC(4));
	sim_check(sim, tally->floods < RATE && tally->xcasts == 0,
	          "%" PRIu64 " floods and %" PRIu64 " xcasts", tally->floods, tally->xcasts);
}

static void
a_node_that_boots_joins_a_running_stream(struct sim *sim)
{
	sim_chain(sim, 5);
	start_and_settle(sim);
	sim_stop(sim, 4, SIM_POWER_OFF);
	sim_join(sim, 4, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(10) + sim_below(sim, SEC(4)));
	sim_start(sim, 4);

	usec ready = sim_now(sim) + sim_engine(sim)->boot_silence;

	sim_run(sim, SEC(8));
	expect_share(sim, stream, 4, ready + SEC(1), 1);
}

static void
a_stream_without_members_costs_a_fiftieth_of_flooding(struct sim *sim)
{
	sim_grid(sim, 4, 4);

	struct tally *tally = start_and_settle(sim);
	struct sim_stream *stream = sim_stream(sim, 5, GROUP, RATE);

	sim_run(sim, SEC(20));
	sim_check(sim, 50 * (tally->floods + tally->xcasts) < stream->sent * sim_size(sim),
	          "it took %" PRIu64 " frames", tally->floods + tally->xcasts);
}

static void
a_stream_is_copied_only_where_routes_part(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 2-3 3-4 3-5 3-6 1-7");

	struct tally *tally = start_and_settle(sim);

	for (unsigned node = 4; node <= 6; node++)
		sim_join(sim, node, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(2) + MSEC(10));
	tally->xcasts = 0;
	sim_run(sim, SEC(4));
	sim_check(sim, tally->xcasts == 6 * 4 * RATE, "%" PRIu64 " frames", tally->xcasts);
	expect_share(sim, stream, 6, 0, 1);
}

/* The path to the corner passes one of the other two members, whatever the route to that one. */
static void
a_member_on_the_path_to_another_costs_no_frame(struct sim *sim)
{
	sim_grid(sim, 5, 5);

	struct tally *tally = start_and_settle(sim);

	sim_join(sim, 19, GROUP);
	sim_join(sim, 23, GROUP);
	sim_join(sim, 24, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(3));
	tally->xcasts = 0;
	sim_run(sim, SEC(4));
	sim_check(sim, tally->xcasts <= (8 + 7) * 4 * RATE, "%" PRIu64 " frames", tally->xcasts);
	expect_share(sim, stream, 19, 0, 1);
	expect_share(sim, stream, 23, 0, 1);
}

static void
a_stream_crosses_lossy_links(struct sim *sim)
{
	sim_grid(sim, 5, 5);
	sim_medium(sim)->loss = 0.1;
	sim_medium(sim)->tries = 4;
	start_and_settle(sim);
	sim_join(sim, 19, GROUP);
	sim_join(sim, 24, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(15));
	expect_share(sim, stream, 19, 0, 0.99);
	expect_share(sim, stream, 24, 0, 0.99);
}

static void
a_broken_link_loses_nothing(struct sim *sim)
{
	sim_ring(sim, 7);
	start_and_settle(sim);
	sim_join(sim, 3, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(3) + sim_below(sim, SEC(1)));
	sim_cut(sim, 1, 2);
	sim_run(sim, SEC(4));
	expect_share(sim, stream, 3, 0, 1);
}

static void
a_crowd_floods_on_few_frames(struct sim *sim)
{
	sim_clique(sim, 30);

	struct tally *tally = start_and_settle(sim);
	struct sim_stream *stream = sim_stream(sim, 7, "255.255.255.255", 0);

	for (unsigned node = 0; node < sim_size(sim); node++)
		sim_join(sim, node, "255.255.255.255");
	stream->size = 100;
	sim_stream_send(sim, stream);
	sim_run(sim, SEC(2));
	for (unsigned node = 0; node < sim_size(sim); node++)
		if (node != stream->source)
			expect_share(sim, stream, node, 0, 1);
	sim_check(sim, tally->floods <= 8, "it took %" PRIu64 " frames", tally->floods);
}

/* Node 1 alone leads out of the crowd, and each link beyond loses a fifth of its frames. */
static void
a_flood_leaves_a_crowd_and_crosses_lossy_links(struct sim *sim)
{
	sim_clique(sim, 8);
	sim_grow(sim, 12);
	for (unsigned node = 8; node < 12; node++)
		sim_link_lossy(sim, node == 8 ? 1 : node - 1, node, 0.2);
	sim_medium(sim)->tries = 7;
	start_and_settle(sim);
	sim_join(sim, 11, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 1);

	sim_run(sim, SEC(40));
	expect_share(sim, stream, 11, 0, 1);
}

/* Node 9 has moved, while all were idle, to where only node 1 hears it. */
static void
a_flood_finds_a_node_that_has_left_the_crowd(struct sim *sim)
{
	sim_clique(sim, 10);
	start_and_settle(sim);
	sim_join(sim, 9, GROUP);
	for (unsigned node = 0; node < 9; node++)
		if (node != 1)
			sim_cut(sim, node, 9);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 1);

	sim_run(sim, SEC(35));

	usec settled = sim_now(sim);

	sim_run(sim, SEC(20));
	expect_share(sim, stream, 9, settled, 1);
}

/* Its neighbor has had no proof for the last packets, and sends them again to the new run. */
static void
a_member_that_restarts_gets_nothing_twice(struct sim *sim)
{
	sim_chain(sim, 3);
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(3) + MSEC(15));
	sim_reboot(sim, 2, SIM_KILL);

	usec ready = sim_now(sim) + sim_engine(sim)->boot_silence;

	sim_run(sim, SEC(6));
	expect_share(sim, stream, 2, ready + SEC(1), 1);
	sim_require(sim, stream->across_restarts == 0);
}

static void
a_node_with_two_interfaces_makes_no_loop(struct sim *sim)
{
	sim_grow(sim, 3);
	for (unsigned a = 0; a < 3; a++) {
		sim_iface(sim, a, 1);
		sim_iface(sim, (a + 1) % 3, 1);
		sim_link(sim, a, (a + 1) % 3);
		sim_link_ifaces(sim, a, 1, (a + 1) % 3, 1);
		sim_join(sim, a, GROUP);
	}

	struct tally *tally = start_and_settle(sim);
	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 0);

	sim_stream_send(sim, stream);
	sim_run(sim, SEC(5));
	expect_share(sim, stream, 2, 0, 1);
	sim_require(sim, sim_stream_delivery(stream, 0, 0, NEVER) == 0);
	sim_require(sim, tally->floods <= 3 * 2);
}

static void
a_sender_that_restarts_is_heard_again(struct sim *sim)
{
	sim_chain(sim, 4);
	start_and_settle(sim);
	sim_join(sim, 3, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(3));
	sim_reboot(sim, 0, SIM_KILL);

	usec ready = sim_now(sim) + sim_engine(sim)->boot_silence;

	sim_run(sim, SEC(8));
	expect_share(sim, stream, 3, ready + SEC(1), 1);
}

static void
a_member_that_has_died_is_dropped(struct sim *sim)
{
	sim_chain(sim, 4);

	struct tally *tally = start_and_settle(sim);

	sim_join(sim, 1, GROUP);
	sim_join(sim, 3, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 10);

	sim_run(sim, SEC(3));
	sim_stop(sim, 3, SIM_POWER_OFF);
	sim_run(sim, SEC(50));
	expect_share(sim, stream, 1, 0, 1);

	uint64_t dropped = sim_counter_sum(sim, "multicast_dropped");

	tally->xcasts = 0;
	sim_run(sim, SEC(10));
	sim_require(sim, tally->xcasts == 100);
	sim_require(sim, sim_counter_sum(sim, "multicast_dropped") == dropped);
}

/* The route leads through node 1, which takes no part, as a node of the first release does. */
static void
a_node_that_takes_no_part_is_bypassed_and_still_hears_its_neighbors(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 0-3 3-4 4-5 5-2");
	sim_config(sim, 1)->multicast.off = true;
	start_and_settle(sim);
	sim_join(sim, 1, GROUP);
	sim_join(sim, 2, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 10);

	sim_run(sim, SEC(10));
	expect_share(sim, stream, 1, 0, 1);
	expect_share(sim, stream, 2, 0, 1);
	sim_require(sim, sim_counter(sim, 1, "multicast_messages") == 0);
}

static void
a_stream_that_must_be_flooded_leaves_room_for_queries(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 0-3 3-4 4-5 5-2");
	sim_config(sim, 1)->multicast.off = true;
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, 200);

	sim_run(sim, SEC(30));
	sim_join(sim, 3, GROUP);

	usec joined = sim_now(sim);

	sim_run(sim, SEC(3));
	expect_share(sim, stream, 3, joined + MSEC(700), 1);
}

static void
a_filter_limits_what_is_sent_and_what_is_taken(struct sim *sim)
{
	struct multicast_filter only = { .address_count = 1 };

	prefix_parse("239.1.0.0/16", &only.addresses[0]);
	sim_chain(sim, 3);
	sim_config(sim, 0)->multicast = only;
	start_and_settle(sim);
	for (unsigned node = 0; node < 3; node++) {
		sim_join(sim, node, GROUP);
		sim_join(sim, node, "239.2.2.2");
	}

	struct sim_stream *listed = sim_stream(sim, 0, GROUP, 10);
	struct sim_stream *out = sim_stream(sim, 0, "239.2.2.2", 10);
	struct sim_stream *in = sim_stream(sim, 2, "239.2.2.2", 10);

	sim_run(sim, SEC(3));
	expect_share(sim, listed, 2, 0, 1);
	expect_share(sim, in, 1, 0, 1);
	sim_require(sim, sim_stream_delivery(out, 1, 0, NEVER) == 0);
	sim_require(sim, sim_stream_delivery(in, 0, 0, NEVER) == 0);
}

static void
a_hog_is_held_to_the_rate_and_starves_nobody(struct sim *sim)
{
	sim_chain(sim, 3);
	sim_tune(sim, "core.multicast_rate=2000");
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);
	sim_join(sim, 2, "239.9.9.9");

	struct sim_stream *hog = sim_stream(sim, 0, "239.9.9.9", 2000);
	struct sim_stream *light = sim_stream(sim, 0, GROUP, RATE);
	usec start = sim_now(sim);

	sim_run(sim, SEC(5));

	double share = sim_stream_delivery(hog, 2, start + SEC(2), start + SEC(4));
	double kbit = (share * 2000 + RATE) * 528 * 8 / 1000;

	sim_check(sim, kbit > 1950 && kbit < 2050, "%.0f kbit/s were carried", kbit);
	sim_require(sim, sim_counter(sim, 0, "multicast_limited") > 0);
	expect_share(sim, light, 2, 0, 1);
	sim_require(sim, sim_counter_sum(sim, "link_breaks") == 0);
}

static void
a_full_queue_delays_packets_but_never_past_the_age_limit(struct sim *sim)
{
	sim_chain(sim, 3);
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);

	sim_run(sim, SEC(2));
	sim_congest(sim, 1, MSEC(500));
	sim_run(sim, SEC(2));
	expect_share(sim, stream, 2, 0, 1);

	usec start = sim_now(sim);

	sim_congest(sim, 1, SEC(3));
	sim_run(sim, SEC(5));
	sim_require(sim, sim_stream_delivery(stream, 2, start, start + SEC(2)) == 0);
	expect_share(sim, stream, 2, start + MSEC(2200), 1);
}

static void
count_group(void *arg, const struct group_view *view)
{
	(void)view;
	++*(size_t *)arg;
}

static void
a_scan_of_groups_fills_no_table_and_spares_a_stream(struct sim *sim)
{
	size_t own = 0, heard = 0;

	sim_chain(sim, 3);
	start_and_settle(sim);
	sim_join(sim, 2, GROUP);

	struct sim_stream *stream = sim_stream(sim, 0, GROUP, RATE);
	struct sim_stream *scan = sim_stream(sim, 0, "239.200.0.0", 0);

	sim_run(sim, SEC(1));
	for (uint32_t i = 0; i < 3000; i++) {
		scan->group = ip_from_v4(0xefc80000 + i);
		sim_stream_send(sim, scan);
		sim_run(sim, MSEC(2));
	}
	router_groups(sim_router(sim, 0), sim_now(sim), count_group, &own);
	router_groups(sim_router(sim, 2), sim_now(sim), count_group, &heard);
	sim_check(sim, own <= 64 && heard <= 128, "the tables have %zu and %zu", own, heard);
	expect_share(sim, stream, 2, 0, 1);
}

/* The forged copy comes back to node 1, as it would by a circle of routes. */
static void
an_xcast_passes_a_node_only_once(struct sim *sim)
{
	struct writer set = STACK_WRITER(32), out = STACK_WRITER(64);
	struct node_set_writer targets = { .out = &set };

	sim_chain(sim, 4);

	struct tally *tally = start_and_settle(sim);

	sim_require(sim, sim_ping(sim, 0, 3, SEC(2)));
	node_set_add(&targets, sim_address(sim, 3));
	node_set_end(&targets);
	cast_write(&out, &(struct cast){ .kind = 200,
	                                 .origin = sim_address(sim, 0),
	                                 .hops_left = 64,
	                                 .set = reader_of(set.bytes, set.len),
	                                 .body = reader_of(set.bytes, 1) });
	for (int i = 0; i < 2; i++)
		sim_forge(sim, 0, 1, &(struct sim_tlv){ TLV_XCAST, out.bytes, out.len }, 1);
	sim_run(sim, SEC(1));
	sim_require(sim, tally->xcasts == 2 + 2);
}

static void
a_node_without_the_key_injects_nothing(struct sim *sim)
{
	sim_chain(sim, 3);
	sim_use_key(sim);
	sim_config(sim, 0)->keys.count = 0;
	start_and_settle(sim);
	sim_join(sim, 1, GROUP);
	sim_join(sim, 2, GROUP);
	sim_stream(sim, 0, GROUP, RATE);
	sim_run(sim, SEC(5));
	sim_require(sim, sim_counter(sim, 0, "multicast_messages") > 0);
	sim_require(sim, sim_node_stats(sim, 1)->offered + sim_node_stats(sim, 2)->offered == 0);
}

/* Streams and rare packets, through a time of faults. */
static void
every_member_gets_every_packet_once(struct sim *sim)
{
	static const char *const groups[] = { GROUP, "239.4.5.6", "255.255.255.255" };
	static const double rates[] = { 1, 5, 20 };
	struct churn *churn = churn_new(sim, 4 + sim_below(sim, 11));
	struct sim_stream *streams[COUNT_OF(groups)];
	uint32_t members[COUNT_OF(groups)] = { 0 };

	sim_start_all(sim);
	for (size_t i = 0; i < COUNT_OF(groups); i++) {
		streams[i] = sim_stream(sim, sim_below(sim, sim_size(sim)), groups[i],
		                        rates[sim_below(sim, COUNT_OF(rates))]);
		for (int joins = 0; joins < 4; joins++) {
			unsigned node = sim_below(sim, sim_size(sim));

			sim_join(sim, node, groups[i]);
			members[i] |= 1U << node;
		}
	}
	churn_run(churn, 12);
	sim_run(sim, churn_settling_time(sim));

	usec settled = sim_now(sim);

	sim_run(sim, SEC(6));
	for (size_t i = 0; i < COUNT_OF(groups); i++) {
		for (unsigned node = 0; node < sim_size(sim); node++)
			if ((members[i] >> node & 1) && node != streams[i]->source &&
			    sim_connected(sim, streams[i]->source, node))
				expect_share(sim, streams[i], node, settled, 1);
		streams[i]->period = NEVER;
	}
	sim_run(sim, SEC(5));
	expect_rest(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_stream_arrives_whole_from_its_first_packet, 6),
		SIM_CASE(members_without_a_sender_are_silent, 1),
		SIM_CASE(joins_and_leaves_are_noticed_within_a_second, 2),
		SIM_CASE(a_member_that_leaves_for_a_moment_is_back_within_a_second, 1),
		SIM_CASE(a_stream_loses_nothing_by_a_pause_or_by_turning_rare, 3),
		SIM_CASE(a_first_burst_reaches_many_members, 1),
		SIM_CASE(a_member_that_turns_multicast_off_has_left, 3),
		SIM_CASE(a_node_that_boots_joins_a_running_stream, 2),
		SIM_CASE(a_stream_without_members_costs_a_fiftieth_of_flooding, 1),
		SIM_CASE(a_stream_is_copied_only_where_routes_part, 1),
		SIM_CASE_FOR("dst", a_member_on_the_path_to_another_costs_no_frame, 6),
		SIM_CASE(a_stream_crosses_lossy_links, 1),
		SIM_CASE(a_broken_link_loses_nothing, 3),
		SIM_CASE_FOR("dst", a_crowd_floods_on_few_frames, 4),
		SIM_CASE_FOR("dst", a_flood_leaves_a_crowd_and_crosses_lossy_links, 3),
		SIM_CASE_FOR("dst", a_flood_finds_a_node_that_has_left_the_crowd, 3),
		SIM_CASE(a_member_that_restarts_gets_nothing_twice, 1),
		SIM_CASE(a_node_with_two_interfaces_makes_no_loop, 1),
		SIM_CASE(a_sender_that_restarts_is_heard_again, 2),
		SIM_CASE(a_member_that_has_died_is_dropped, 1),
		SIM_CASE(a_node_that_takes_no_part_is_bypassed_and_still_hears_its_neighbors, 1),
		SIM_CASE_FOR("dst", a_stream_that_must_be_flooded_leaves_room_for_queries, 1),
		SIM_CASE_FOR("dst", a_filter_limits_what_is_sent_and_what_is_taken, 1),
		SIM_CASE_FOR("dst", a_hog_is_held_to_the_rate_and_starves_nobody, 1),
		SIM_CASE_FOR("dst", a_full_queue_delays_packets_but_never_past_the_age_limit, 1),
		SIM_CASE_FOR("dst", a_scan_of_groups_fills_no_table_and_spares_a_stream, 1),
		SIM_CASE_FOR("dst", an_xcast_passes_a_node_only_once, 1),
		SIM_CASE_FOR("dst", a_node_without_the_key_injects_nothing, 1),
		SIM_CASE(every_member_gets_every_packet_once, 15),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
