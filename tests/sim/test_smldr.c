/* SMLDR: the paper's example, and a case for each departure from it. */
#include <setjmp.h>
#include <stdarg.h>

#include "engine/smldr/smldr.h"
#include "internals.h"

#include <cmocka.h>

/* From node 0 to node 2, the second way is too long to stand by. */
#define LONG_DETOUR "0-1 1-2 0-3 3-4 4-5 5-6 6-7 7-2"

static struct sim *
mesh(const char *links)
{
	struct sim *sim = sim_new("smldr", 1);

	sim_graph(sim, links);
	sim_forbid_cycles(sim);
	return sim;
}

/* Until the greetings are over, and too old to count as adverts. */
static struct sim *
settled(struct sim *sim)
{
	sim_start_all(sim);
	sim_run(sim, SEC(12));
	return sim;
}

static const struct smldr_entry *
entry(struct sim *sim, unsigned node, unsigned target)
{
	const struct smldr_entry *e =
	    smldr_find(sim_engine_state(sim, node), sim_address(sim, target));

	assert_non_null(e);
	return e;
}

/* In links: the feasible, reported and limiting distances, then the successors in order. */
static struct sim_text
describe(struct sim *sim, unsigned node, unsigned target)
{
	const struct smldr_entry *e = entry(sim, node, target);
	struct sim_text text;
	int len = snprintf(text.s, sizeof(text.s), "%u %u %u via", e->label.feasible / COST_UNIT,
	                   e->advert.reported / COST_UNIT, e->advert.limiting / COST_UNIT);

	for (size_t i = 0; i < e->count; i++)
		len += snprintf(text.s + len, sizeof(text.s) - (size_t)len, " %u",
		                sim_node_of(sim, e->successor[i].node));
	return text;
}

static void
say(struct sim *sim, unsigned from, struct smldr_message m)
{
	uint8_t bytes[SMLDR_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	smldr_message_write(&out, &m);
	assert_false(out.failed);
	sim_forge(sim, from, SIM_NOBODY,
	          &(struct sim_tlv){ SIM_ENGINE_TLV(m.kind), bytes, out.len }, 1);
}

static struct smldr_message
request_for_reset(struct sim *sim, unsigned origin, unsigned target, uint32_t sequence)
{
	return (struct smldr_message){
		.kind = SMLDR_REQUEST,
		.key = { sim_address(sim, origin), sim_address(sim, target), (uint16_t)sequence },
		.request = { .flags = REQUEST_RESET | REQUEST_REFRESH,
		             .hops_left = HOPS_MAX,
		             .label = { sequence, COST_UNIT } },
		.advert.sequence = SEQUENCE_FIRST,
	};
}

/* Leaves the target with the next sequence number. */
static void
reset(struct sim *sim, unsigned origin, unsigned target, uint32_t sequence)
{
	say(sim, origin, request_for_reset(sim, origin, target, sequence));
	sim_run(sim, MSEC(200));
}

static struct sim_flow *
running_flow(struct sim *sim, unsigned source, unsigned target)
{
	struct sim_flow *flow = sim_flow(sim, source, target, 20);

	sim_run(sim, SEC(2));
	assert_true(flow->delivered > 0);
	return flow;
}

static void
assert_recovers(struct sim *sim, const struct sim_flow *flow, usec within)
{
	usec start = sim_now(sim) + within;

	sim_run(sim, within + SEC(2));
	assert_true(sim_delivery(flow, start, start + SEC(1)) == 1);
}

static uint64_t
floods(struct sim *sim)
{
	return sim_counter_sum(sim, "smldr_floods");
}

enum {
	S,
	A,
	W,
	T
};

/*
 * Section 3.5, with a mesh that gives its numbers. A has a way of 3 hops to T. W has found one of
 * 3, and then one of 2. Then S comes, and hears from A first.
 */
static struct sim *
example(const char *variant)
{
	struct sim *sim = mesh("1-4 4-5 5-3 2-6 6-7 7-3 2-8 8-3 0-1 0-2");

	sim_tune(sim, variant);
	sim_link_one_way(sim, 8, W, (struct sim_link){ .delay = MSEC(20) });
	sim_link_one_way(sim, W, S, (struct sim_link){ .delay = MSEC(5) });
	sim_set_side(sim, S, 1);
	settled(sim);
	running_flow(sim, W, T);
	running_flow(sim, A, T);
	sim_set_side(sim, S, 0);
	router_greet(sim_router(sim, S), sim_now(sim));
	sim_run(sim, SEC(1));
	return sim;
}

static void
tables_are_as_in_the_papers_example(void **state)
{
	struct sim *sim = example("smldr.variant=shortest");
	uint64_t before = floods(sim);
	struct sim_flow *flow = sim_flow(sim, S, T, 20);

	(void)state;
	assert_string_equal(describe(sim, A, T).s, "3 3 3 via 4");
	assert_string_equal(describe(sim, W, T).s, "3 3 2 via 8 6");
	sim_run(sim, MSEC(4));
	assert_string_equal(describe(sim, S, T).s, "4 4 4 via 1");
	sim_run(sim, MSEC(100));
	assert_string_equal(describe(sim, S, T).s, "4 4 3 via 2 1");
	assert_int_equal(sim_next_hop(sim, S, T), W);

	sim_run(sim, SEC(1));
	sim_cut(sim, S, W);
	assert_recovers(sim, flow, MSEC(500));
	assert_string_equal(describe(sim, S, T).s, "4 4 4 via 1");
	assert_int_equal(floods(sim), before);
	sim_free(sim);
}

static void
the_other_variants_keep_no_longer_paths(void **state)
{
	static const char *const variants[] = { "smldr.variant=equal_cost", "smldr.variant=ldr" };

	(void)state;
	for (size_t i = 0; i < COUNT_OF(variants); i++) {
		struct sim *sim = example(variants[i]);

		running_flow(sim, S, T);
		assert_string_equal(describe(sim, W, T).s, "2 2 2 via 8");
		assert_string_equal(describe(sim, S, T).s, "3 3 3 via 2");
		sim_free(sim);
	}
}

/* Node 1 has two ways as long, and loses the one in use after the other has long been idle. */
static uint64_t
floods_for_a_break(const char *variant, bool silent)
{
	struct sim *sim = mesh("0-1 2-3 3-6 4-5 5-6");
	struct sim_flow *flow;
	uint64_t count;

	for (unsigned hop = 2; hop <= 4; hop += 2) {
		sim_iface(sim, 1, hop);
		sim_link_ifaces(sim, 1, hop, hop, 0);
	}
	sim_tune(sim, variant);
	flow = running_flow(settled(sim), 0, 6);
	sim_run(sim, SEC(15));
	count = floods(sim);
	if (silent)
		sim_cut(sim, 1, sim_next_hop(sim, 1, 6));
	else
		sim_iface_down(sim, 1, sim_next_hop(sim, 1, 6));
	assert_recovers(sim, flow, MSEC(500));
	count = floods(sim) - count;
	assert_int_equal(sim_counter(sim, 1, "smldr_failovers"), count == 0);
	/* A silent break is mended while the link is only suspect. */
	assert_int_equal(sim_counter_sum(sim, "smldr_errors") == 0, count == 0 || silent);
	sim_free(sim);
	return count;
}

static void
a_successor_is_replaced_with_no_flood(void **state)
{
	(void)state;
	for (int silent = 0; silent < 2; silent++) {
		assert_int_equal(floods_for_a_break("smldr.variant=shortest", silent), 0);
		assert_int_equal(floods_for_a_break("smldr.variant=equal_cost", silent), 0);
		assert_int_equal(floods_for_a_break("smldr.variant=ldr", silent), 1);
		assert_int_equal(floods_for_a_break("smldr.paths=1", silent), 1);
	}
}

/* Once node 0 has offered its route to node 6, it must keep to that distance. */
static void
a_longer_way_stands_by_only_where_nothing_was_promised(void **state)
{
	(void)state;
	for (unsigned source = 0; source <= 6; source += 6) {
		struct sim *sim = settled(mesh("0-1 1-2 0-3 3-4 4-5 5-2 6-0"));

		running_flow(sim, source, 2);
		assert_string_equal(describe(sim, 0, 2).s,
		                    source == 0 ? "4 4 2 via 1 3" : "2 2 2 via 1");
		sim_free(sim);
	}
}

static void
a_longer_way_takes_one_reset(void **state)
{
	struct sim *sim = settled(mesh(LONG_DETOUR));
	struct sim_flow *flow = running_flow(sim, 0, 2);

	(void)state;
	assert_int_equal(entry(sim, 0, 2)->label.sequence, 1);
	sim_cut(sim, 0, 1);
	assert_recovers(sim, flow, MSEC(500));
	assert_int_equal(entry(sim, 0, 2)->label.sequence, 2);
	assert_string_equal(describe(sim, 0, 2).s, "6 6 6 via 3");
	sim_free(sim);
}

/* S1 */
static void
an_old_label_for_the_origin_stops_no_reply(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 0-2 2-3 3-4"));
	struct sim_flow *flow = running_flow(sim, 0, 4);

	(void)state;
	sim_cut(sim, 0, 2);
	sim_cut(sim, 1, 2);
	sim_run(sim, SEC(35));
	sim_link(sim, 1, 2);
	assert_recovers(sim, flow, SEC(6));
	sim_free(sim);
}

static enum sim_verdict
hide_restart(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	return frame->from == 2 && sim_has_tlv(frame, TLV_RESPONSE) ? SIM_DROP : SIM_PASS;
}

/* S2. Node 2's radio goes on acknowledging, and node 1 goes on offering its route through it. */
static void
restarts_unnoticed(struct sim *sim)
{
	sim_chain(sim, 4);
	sim_forbid_cycles(sim);
	sim_use_driver(sim, SIM_DRIVER_STATION);
	running_flow(settled(sim), 0, 3);
	sim_run(sim, sim_below(sim, SEC(4)));
	sim_hooks(sim)->filter = hide_restart;
	sim_cut(sim, 2, 3);
	sim_reboot(sim, 2, SIM_KILL);
	sim_flow(sim, 2, 3, 20);
	sim_run(sim, SEC(5));
}

static void
a_restarted_node_takes_no_route_through_itself(void **state)
{
	(void)state;
	assert_int_equal(sim_seeds("restart", "smldr", 20, restarts_unnoticed), 0);
}

/* S2. For all that node 1 knows, its silent successor has restarted and routes through it. */
static void
an_idle_successor_is_heard_before_it_is_used(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3 3-6 1-4 4-5 5-6"));
	unsigned used, idle;

	(void)state;
	running_flow(sim, 0, 6);
	assert_int_equal(entry(sim, 1, 6)->count, 2);
	used = sim_next_hop(sim, 1, 6);
	idle = 2 + 4 - used;
	sim_cut(sim, idle, idle + 1);
	sim_stop(sim, idle, SIM_POWER_OFF);
	sim_run(sim, NEIGHBOR_HOLD);
	sim_cut(sim, 1, used);
	for (int i = 0; i < 1000; i++) {
		sim_run(sim, MSEC(1));
		assert_int_not_equal(sim_next_hop(sim, 1, 6), idle);
	}
	sim_free(sim);
}

/* S3 */
static void
a_restarted_destination_catches_up(void **state)
{
	struct sim *sim = settled(mesh(LONG_DETOUR));
	struct sim_flow *flow;

	(void)state;
	for (uint32_t sequence = 1; sequence < 5; sequence++)
		reset(sim, 0, 2, sequence);
	flow = running_flow(sim, 0, 2);
	sim_cut(sim, 1, 2);
	sim_reboot(sim, 2, SIM_POWER_OFF);
	assert_recovers(sim, flow, SEC(6));
	assert_true(entry(sim, 0, 2)->label.sequence > 5);
	sim_free(sim);
}

/* The routes expire and the labels stay. Then the last link gets dearer than all of them allow. */
static void
assert_outgrows_its_labels(struct sim *sim)
{
	sim_run(sim, SEC(35));
	sim_iface(sim, 2, 0)->config.cost = 5 * COST_UNIT;
	sim_iface_up(sim, 2, 0);
	assert_true(sim_ping(sim, 0, 3, SEC(1)));
	assert_string_equal(describe(sim, 0, 3).s, "7 7 7 via 1");
	sim_free(sim);
}

/* S4 */
static void
a_retry_asks_for_a_reset(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3"));

	(void)state;
	assert_true(sim_ping(sim, 0, 3, SEC(1)));
	assert_outgrows_its_labels(sim);
}

/* S6 */
static void
a_relay_with_a_newer_label_passes_the_reset_on(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3"));

	(void)state;
	assert_true(sim_ping(sim, 0, 3, SEC(1)));
	reset(sim, 1, 3, 1);
	assert_int_equal(entry(sim, 0, 3)->label.sequence, 1);
	assert_int_equal(entry(sim, 1, 3)->label.sequence, 2);
	assert_outgrows_its_labels(sim);
}

/* Node 2 hears node 1 and takes it for a neighbor, but has since ceased to be heard by it. */
static void
a_reply_is_not_lost_for_good_on_a_one_way_link(void **state)
{
	struct sim *sim = mesh("0-1 1-2 2-3 3-4 1-5 5-6 6-2");

	(void)state;
	sim_tune(sim, "smldr.variant=ldr");
	settled(sim);
	sim_cut_one_way(sim, 2, 1);
	assert_true(sim_ping(sim, 0, 4, SEC(2)));
	sim_free(sim);
}

static void
a_reset_by_another_moves_no_flow(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-5 0-3 3-4 4-5"));
	struct smldr_message m;
	unsigned other;

	(void)state;
	running_flow(sim, 0, 5);
	other = 1 + 3 - sim_next_hop(sim, 0, 5);
	m = request_for_reset(sim, other, 5, 1);
	m.request.hops_left = 2;
	say(sim, other, m);
	sim_run(sim, MSEC(200));
	m.kind = SMLDR_UPDATE;
	m.advert = entry(sim, other, 5)->advert;
	say(sim, other, m);
	sim_run(sim, SEC(1));
	assert_int_equal(entry(sim, 0, 5)->successor[1].advert.sequence, 2);
	assert_int_equal(sim_counter(sim, 0, "route_changes"), 1);
	sim_free(sim);
}

static void
a_long_way_round_moves_once_and_then_stays(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3 3-4 4-5 0-6 6-7 0-8 8-9"));
	struct sim_flow *flow = running_flow(sim, 0, 5);

	(void)state;
	sim_link(sim, 7, 5);
	sim_link(sim, 9, 5);
	sim_run(sim, SEC(300));
	assert_int_equal(flow->path_len, 4);
	assert_int_equal(entry(sim, 0, 5)->count, 2);
	assert_int_equal(sim_counter(sim, 0, "route_changes"), 2);
	assert_int_equal(sim_counter(sim, 5, "smldr_resets"), 1);
	assert_true(sim_delivery(flow, 0, sim_now(sim) - SEC(1)) == 1);
	sim_free(sim);
}

static void
a_source_leaves_a_lossy_link_that_is_far_away(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3 0-4 4-5 5-6 6-3"));
	struct sim_flow *flow = running_flow(sim, 0, 3);

	(void)state;
	assert_int_equal(flow->path_len, 4);
	sim_link_lossy(sim, 2, 3, 0.4);
	assert_recovers(sim, flow, SEC(20));
	assert_int_equal(flow->path_len, 5);
	sim_free(sim);
}

static void
an_idle_router_forgets_all_and_sets_no_timer(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 2-3"));

	(void)state;
	assert_true(sim_ping(sim, 0, 3, MSEC(100)));
	sim_run(sim, ADVERT_LIFE);
	assert_int_equal(entry(sim, 1, 3)->label.feasible, 2 * COST_UNIT);
	sim_run(sim, SEC(30));
	for (unsigned n = 0; n < sim_size(sim); n++)
		assert_int_equal(router_deadline(sim_router(sim, n)), NEVER);
	assert_int_equal(sim_counter_sum(sim, "known_destinations"), 0);
	sim_free(sim);
}

static void
the_last_sequence_number_is_not_the_end(void **state)
{
	struct sim *sim = settled(mesh(LONG_DETOUR));
	struct sim_flow *flow;

	(void)state;
	reset(sim, 0, 2, UINT32_MAX - 1);
	flow = running_flow(sim, 0, 2);
	assert_int_equal(entry(sim, 0, 2)->label.sequence, UINT32_MAX);
	sim_cut(sim, 1, 2);
	assert_recovers(sim, flow, 3 * LABEL_LIFE);
	sim_free(sim);
}

static void
the_hop_limit_bounds_a_path(void **state)
{
	struct sim *sim = sim_new("smldr", 1);

	(void)state;
	sim_chain(sim, HOPS_MAX + 2);
	settled(sim);
	assert_true(sim_ping(sim, 1, HOPS_MAX + 1, SEC(2)));
	assert_false(sim_ping(sim, 0, HOPS_MAX + 1, SEC(10)));
	sim_free(sim);
}

static void
full_tables_refuse_and_then_clear(void **state)
{
	struct sim *sim = settled(mesh("0-1 1-2 1-3"));
	struct sim_flow *flow = running_flow(sim, 0, 2);
	const struct smldr *s = sim_engine_state(sim, 1);

	(void)state;
	for (unsigned i = 0; i < NODES_MAX + 100; i++) {
		struct smldr_message m = request_for_reset(sim, 3, 2, 1);

		m.key.origin = sim_address(sim, 0) + 256 + i;
		m.request.hops_left = 1;
		m.advert = (struct advert){ SEQUENCE_FIRST, COST_UNIT, COST_UNIT, 1 };
		say(sim, 3, m);
		sim_run(sim, 100);
	}
	sim_run(sim, MSEC(10));
	assert_int_equal(s->entries.count, NODES_MAX);
	assert_int_equal(s->requests.count, REQUESTS_MAX);
	assert_true(sim_counter(sim, 1, "refused") > 100);
	sim_run(sim, LABEL_LIFE);
	assert_true(sim_delivery(flow, 0, sim_now(sim) - SEC(1)) == 1);
	assert_true(sim_ping(sim, 2, 3, SEC(1)));
	assert_in_range(s->entries.count, 1, 3);
	sim_free(sim);
}

static bool
is_valid(struct smldr_message m, node_id from, size_t cut)
{
	uint8_t bytes[SMLDR_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	smldr_message_write(&out, &m);
	return smldr_message_read(reader_of(bytes, out.len - cut), m.kind, from, &m);
}

static void
impossible_messages_are_malformed(void **state)
{
	static const struct advert impossible[] = {
		{ 0, 30, 20, 2 }, { 1, 20, 30, 2 }, { 1, 30, 20, 0 },
		{ 1, 30, 1, 2 },  { 1, 0, 0, 0 },   { 1, 900, 900, HOPS_MAX + 1 },
	};
	const node_id origin = 1, destination = 2, relay = 3;
	struct smldr_message m = { .key = { origin, destination, 7 },
		                   .request.hops_left = 1,
		                   .advert = { 1, 30, 20, 2 } };

	(void)state;
	for (m.kind = 0; m.kind < SMLDR_KINDS; m.kind++) {
		assert_true(is_valid(m, relay, 0));
		assert_false(is_valid(m, relay, 1));
	}
	m.kind = SMLDR_REQUEST;
	assert_false(is_valid(m, origin, 0));
	assert_false(is_valid(m, destination, 0));
	m.request.hops_left = 0;
	assert_false(is_valid(m, relay, 0));
	m.kind = SMLDR_REPLY;
	assert_false(is_valid(m, destination, 0));
	for (size_t i = 0; i < COUNT_OF(impossible); i++) {
		m.advert = impossible[i];
		assert_false(is_valid(m, relay, 0));
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(tables_are_as_in_the_papers_example),
		cmocka_unit_test(the_other_variants_keep_no_longer_paths),
		cmocka_unit_test(a_successor_is_replaced_with_no_flood),
		cmocka_unit_test(a_longer_way_stands_by_only_where_nothing_was_promised),
		cmocka_unit_test(a_longer_way_takes_one_reset),
		cmocka_unit_test(an_old_label_for_the_origin_stops_no_reply),
		cmocka_unit_test(a_restarted_node_takes_no_route_through_itself),
		cmocka_unit_test(an_idle_successor_is_heard_before_it_is_used),
		cmocka_unit_test(a_restarted_destination_catches_up),
		cmocka_unit_test(a_retry_asks_for_a_reset),
		cmocka_unit_test(a_relay_with_a_newer_label_passes_the_reset_on),
		cmocka_unit_test(a_reply_is_not_lost_for_good_on_a_one_way_link),
		cmocka_unit_test(a_reset_by_another_moves_no_flow),
		cmocka_unit_test(a_long_way_round_moves_once_and_then_stays),
		cmocka_unit_test(a_source_leaves_a_lossy_link_that_is_far_away),
		cmocka_unit_test(an_idle_router_forgets_all_and_sets_no_timer),
		cmocka_unit_test(the_last_sequence_number_is_not_the_end),
		cmocka_unit_test(the_hop_limit_bounds_a_path),
		cmocka_unit_test(full_tables_refuse_and_then_clear),
		cmocka_unit_test(impossible_messages_are_malformed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
