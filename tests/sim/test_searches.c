/* First contact, searches and held packets, with DST standing for any engine. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "sim.h"
#include "wire/message.h"

#include <cmocka.h>

static struct sim *
settled(struct sim *sim)
{
	sim_start_all(sim);
	sim_run(sim, SEC(20));
	return sim;
}

static struct sim *
chain(unsigned size)
{
	struct sim *sim = sim_new("dst", 1);

	sim_chain(sim, size);
	return sim;
}

static struct status_view
status(struct sim *sim, unsigned node)
{
	struct status_view view;

	router_status(sim_router(sim, node), sim_now(sim), &view);
	return view;
}

static void
an_idle_router_sets_no_timer(void **state)
{
	struct sim *sim = settled(chain(5));

	(void)state;
	assert_true(sim_ping(sim, 0, 4, MSEC(150)));
	sim_run(sim, SEC(90));
	for (unsigned n = 0; n < 5; n++) {
		assert_int_equal(status(sim, n).routes, 0);
		assert_int_equal(router_deadline(sim_router(sim, n)), NEVER);
	}
	sim_free(sim);
}

static void
the_query_that_causes_a_challenge_is_not_lost(void **state)
{
	struct sim *sim = sim_new("dst", 1);

	(void)state;
	sim_grow(sim, 4);
	settled(sim);
	sim_graph(sim, "0-1 1-2 2-3");
	assert_true(sim_ping(sim, 0, 3, SEC(1)));
	assert_int_equal(sim_counter(sim, 2, "queries_sent"), 1);
	sim_free(sim);
}

static void
a_crowd_of_radios_meets_at_the_pace_of_the_channel(void **state)
{
	struct sim *sim = sim_new("dst", 1);

	(void)state;
	sim_clique(sim, 40);
	sim_use_driver(sim, SIM_DRIVER_STATION);
	sim_medium(sim)->delay = MSEC(30);
	sim_start_all(sim);
	sim_run(sim, SEC(1));
	assert_in_range(sim_counter_sum(sim, "challenges_sent"), 40, 40 * 25);
	sim_run(sim, SEC(40));
	for (unsigned n = 0; n < 40; n++)
		assert_int_equal(status(sim, n).neighbors, 39);
	sim_free(sim);
}

/* As behind a cable to a radio, whose channel the first round of challenges has filled. */
static void
a_crowd_on_a_cable_slows_down_once_challenges_are_lost(void **state)
{
	struct sim *sim = sim_new("dst", 1);

	(void)state;
	sim_clique(sim, 40);
	sim_medium(sim)->loss = 0.8;
	sim_start_all(sim);
	sim_run(sim, SEC(2));
	assert_in_range(sim_counter_sum(sim, "challenges_sent"), 40 * 30, 2 * 40 * 39);
	sim_medium(sim)->loss = 0;
	sim_run(sim, SEC(20));
	for (unsigned n = 0; n < 40; n++)
		assert_in_range(status(sim, n).neighbors, 35, 39);
	sim_free(sim);
}

static void
a_radio_spends_few_probes_on_a_dead_link(void **state)
{
	(void)state;
	for (enum sim_driver driver = SIM_DRIVER_STATION; driver <= SIM_DRIVER_FAKED; driver++) {
		struct sim *sim = chain(2);

		sim_medium(sim)->tries = 7;
		sim_use_driver(sim, driver);
		sim_flow(settled(sim), 0, 1, 100);
		sim_run(sim, SEC(5));

		uint64_t before = sim_counter(sim, 0, "probes_sent");

		sim_cut(sim, 0, 1);
		sim_run(sim, MSEC(250));
		assert_int_equal(sim_counter(sim, 0, "link_breaks"), 1);
		assert_int_equal(sim_counter(sim, 0, "probes_sent") - before,
		                 driver == SIM_DRIVER_STATION ? 1 : 2);
		sim_free(sim);
	}
}

static void
an_absent_node_is_unreachable_and_sought_ever_less_often(void **state)
{
	struct sim *sim = settled(chain(3));
	struct sim_flow *flow = sim_flow_to(sim, 0, "10.77.9.9", 10);

	(void)state;
	sim_run(sim, SEC(9));
	assert_in_range(flow->first_error - flow->packet[0].sent, SEC(8), SEC(8) + MSEC(10));

	uint64_t floods = sim_counter(sim, 0, "floods");

	sim_run(sim, SEC(60));
	assert_in_range(sim_counter(sim, 0, "floods") - floods, 11, 15);
	sim_free(sim);
}

static void
a_flood_of_data_does_not_cost_others_their_packets(void **state)
{
	struct sim *sim = settled(chain(3));
	struct sim_flow *greedy = sim_flow_to(sim, 0, "10.77.9.9", 5000);

	(void)state;
	sim_run(sim, SEC(1));
	assert_int_equal(status(sim, 0).held_packets, 256);
	greedy->size = 1400;
	sim_run(sim, SEC(1));
	assert_in_range(status(sim, 0).held_bytes, 250000, 262144);
	assert_true(sim_ping(sim, 0, 2, SEC(1)));
	sim_free(sim);
}

static void
a_relay_holds_packets_through_a_repair(void **state)
{
	struct sim *sim = sim_new("dst", 1);

	(void)state;
	sim_graph(sim, "0-1 1-3 3-4 4-5 5-2");
	sim_iface(sim, 1, 1);
	sim_link_ifaces(sim, 1, 1, 2, 0);
	settled(sim);

	struct sim_flow *flow = sim_flow(sim, 0, 2, 500);

	sim_run(sim, SEC(8));
	sim_iface_down(sim, 1, 1); /* a silent cut would be mended while the link is only suspect */
	sim_run(sim, SEC(1));
	sim_stop_flows(sim);
	sim_run(sim, SEC(5));
	assert_true(sim_counter(sim, 1, "data_released") > 5);
	for (size_t i = 0; i < flow->sent; i++)
		assert_true(flow->packet[i].fate == SIM_DELIVERED ||
		            flow->packet[i].fate == SIM_DEAD_LINK);
	sim_free(sim);
}

static void
a_long_way_round_moves_once_to_a_new_short_one(void **state)
{
	struct sim *sim = sim_new("dst", 1);

	(void)state;
	sim_graph(sim, "0-1 1-2 2-3 3-4 4-5 0-6");
	settled(sim);

	struct sim_flow *flow = sim_flow(sim, 0, 5, 10);

	sim_run(sim, SEC(5));
	sim_link(sim, 6, 5);
	sim_run(sim, SEC(120));
	assert_int_equal(flow->path_len, 3);
	assert_int_equal(sim_counter(sim, 0, "route_changes"), 2);
	assert_true(sim_delivery(flow, 0, sim_now(sim) - SEC(1)) == 1);
	sim_free(sim);
}

static void
the_hop_limit_bounds_a_path(void **state)
{
	struct sim *sim = chain(HOPS_MAX + 2);

	(void)state;
	settled(sim);
	assert_true(sim_ping(sim, 1, HOPS_MAX + 1, SEC(2)));
	assert_false(sim_ping(sim, 0, HOPS_MAX + 1, SEC(10)));
	sim_free(sim);
}

static void
a_table_larger_than_a_packet_goes_in_parts(void **state)
{
	struct sim *sim = sim_new("best", 1);

	(void)state;
	sim_grow(sim, 341);
	for (unsigned n = 1; n < 341; n++)
		sim_link(sim, n, (n - 1) / 4);
	sim_start_all(sim);
	sim_run(sim, SEC(3));
	assert_int_equal(status(sim, 340).routes, 340);
	assert_in_range(sim_stats(sim)->largest, FRAGMENT_SIZE, CONTROL_PACKET_MAX);
	sim_free(sim);
}

struct tape {
	struct sim_frame frame[4096];
	uint8_t bytes[4096][128];
	size_t count;
};

static enum sim_verdict
record(void *arg, const struct sim_frame *frame)
{
	struct tape *tape = arg;

	if (frame->from == 1 && frame->to == 0 && tape->count < COUNT_OF(tape->frame) &&
	    frame->len <= sizeof(tape->bytes[0])) {
		tape->frame[tape->count] = *frame;
		tape->frame[tape->count].bytes =
		    memcpy(tape->bytes[tape->count], frame->bytes, frame->len);
		tape->count++;
	}
	return SIM_PASS;
}

/* Node 0 sends to node 1, and all that it heard from there is on the tape. */
static struct sim *
taped_flow(struct tape *tape)
{
	struct sim *sim = chain(2);

	sim_use_key(sim);
	*sim_hooks(sim) = (struct sim_hooks){ .arg = tape, .filter = record };
	settled(sim);
	sim_flow(sim, 0, 1, 100);
	sim_run(sim, SEC(5));
	sim_hooks(sim)->filter = NULL;
	assert_true(tape->count > 100);
	return sim;
}

static void
replay(struct sim *sim, const struct tape *tape, size_t packets)
{
	for (size_t i = 0; i < packets; i++) {
		sim_inject(sim, &tape->frame[i % tape->count]);
		sim_run(sim, MSEC(1));
	}
}

static void
a_replay_does_not_keep_a_dead_link_alive(void **state)
{
	struct tape *tape = calloc(1, sizeof(*tape));
	struct sim *sim = taped_flow(tape);

	(void)state;
	sim_cut(sim, 0, 1);
	replay(sim, tape, 300);
	assert_int_equal(status(sim, 0).neighbors, 0);
	assert_int_equal(sim_counter(sim, 0, "replayed"), 300);

	sim_reboot(sim, 0, SIM_POWER_OFF); /* and so forgets what it has seen */
	replay(sim, tape, 10000);
	assert_int_equal(status(sim, 0).neighbors, 0);
	assert_true(sim_counter(sim, 0, "packets_sent") < 120);
	sim_free(sim);
	free(tape);
}

static void
a_replay_of_an_earlier_run_does_not_disturb_the_present(void **state)
{
	struct tape *tape = calloc(1, sizeof(*tape));
	struct sim *sim = taped_flow(tape);

	(void)state;
	sim_reboot(sim, 1, SIM_POWER_OFF);
	replay(sim, tape, 1000);

	uint64_t changes = sim_counter(sim, 0, "route_changes");
	usec start = sim_now(sim);

	replay(sim, tape, 10000);
	assert_int_equal(sim_counter(sim, 0, "route_changes"), changes);
	assert_true(sim_delivery(sim_flow_at(sim, 0), start, sim_now(sim) - SEC(1)) == 1);
	sim_free(sim);
	free(tape);
}

static void
note_cause(void *arg, const struct rejected_view *view)
{
	*(const char **)arg = view->cause;
}

static void
rejected_neighbors_are_named_by_their_cause(void **state)
{
	static const char *const causes[] = { "key", "engine", "prefix" };

	(void)state;
	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		struct sim *sim = sim_new("dst", 1);
		const char *cause = "";

		sim_grow(sim, 2);
		sim_use_key(sim);
		sim_config(sim, 1)->keys.key[0][0] ^= i == 0;
		sim_config(sim, 1)->engine = engine_named(i == 1 ? "mdst" : "dst");
		sim_config(sim, 1)->address.len = i == 2 ? 17 : 16;
		settled(sim);
		sim_link(sim, 0, 1);
		router_greet(sim_router(sim, 0), sim_now(sim));
		sim_run(sim, SEC(1));
		router_rejected(sim_router(sim, 0), sim_now(sim), note_cause, &cause);
		assert_string_equal(cause, causes[i]);
		assert_int_equal(status(sim, 0).neighbors, 0);
		sim_free(sim);
	}
}

/* Sends node 0 a probe and one more TLV, as node 1's next unicast. True if it is answered. */
static bool
is_answered(struct sim *sim, struct sim_frame frame, const uint8_t *tlv, size_t len,
            uint32_t *counter)
{
	static const uint8_t probe[] = { TLV_PROBE, 5, 0, 0, 0, 0, 0 };
	uint8_t bytes[CONTROL_PACKET_MAX];
	struct packet_header header;
	struct reader tlvs;
	uint64_t sent = sim_counter(sim, 0, "packets_sent");

	packet_parse(frame.bytes, frame.len, &header, &tlvs);
	header.counter = ++*counter;
	memcpy(bytes + HEADER_SIZE, probe, sizeof(probe));
	memcpy(bytes + HEADER_SIZE + sizeof(probe), tlv, len);
	frame.len = packet_seal(bytes, sizeof(probe) + len, &header,
	                        (struct packet_ends){ &frame.source, &frame.destination },
	                        &sim_config(sim, 1)->keys);
	frame.bytes = bytes;
	sim_inject(sim, &frame);
	return sim_counter(sim, 0, "packets_sent") > sent;
}

static void
unknown_tlvs_are_skipped_and_malformed_packets_dropped_whole(void **state)
{
	struct tape *tape = calloc(1, sizeof(*tape));
	struct sim *sim = taped_flow(tape);
	struct sim_frame frame = tape->frame[tape->count - 1];
	uint32_t counter = 100000;

	(void)state;
	assert_true(is_answered(sim, frame, (const uint8_t[]){ 63, 1, 0 }, 3, &counter));
	assert_true(is_answered(sim, frame, (const uint8_t[]){ TLV_ENGINE + 60, 0 }, 2, &counter));
	assert_false(is_answered(sim, frame, (const uint8_t[]){ 0x80 | 63, 0 }, 2, &counter));
	assert_int_equal(sim_counter(sim, 0, "unknown_tlvs"), 3);
	assert_false(is_answered(sim, frame, (const uint8_t[]){ TLV_ANSWER, 1, 0 }, 3, &counter));
	assert_false(is_answered(sim, frame, (const uint8_t[]){ TLV_ENGINE, 1, 0 }, 3, &counter));
	assert_false(is_answered(sim, frame, (const uint8_t[]){ 63, 9, 0 }, 3, &counter));
	assert_int_equal(sim_counter(sim, 0, "malformed"), 3);
	sim_free(sim);
	free(tape);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_idle_router_sets_no_timer),
		cmocka_unit_test(the_query_that_causes_a_challenge_is_not_lost),
		cmocka_unit_test(a_crowd_of_radios_meets_at_the_pace_of_the_channel),
		cmocka_unit_test(a_crowd_on_a_cable_slows_down_once_challenges_are_lost),
		cmocka_unit_test(a_radio_spends_few_probes_on_a_dead_link),
		cmocka_unit_test(an_absent_node_is_unreachable_and_sought_ever_less_often),
		cmocka_unit_test(a_flood_of_data_does_not_cost_others_their_packets),
		cmocka_unit_test(a_relay_holds_packets_through_a_repair),
		cmocka_unit_test(a_long_way_round_moves_once_to_a_new_short_one),
		cmocka_unit_test(the_hop_limit_bounds_a_path),
		cmocka_unit_test(a_table_larger_than_a_packet_goes_in_parts),
		cmocka_unit_test(a_replay_does_not_keep_a_dead_link_alive),
		cmocka_unit_test(a_replay_of_an_earlier_run_does_not_disturb_the_present),
		cmocka_unit_test(rejected_neighbors_are_named_by_their_cause),
		cmocka_unit_test(unknown_tlvs_are_skipped_and_malformed_packets_dropped_whole),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
