/* ROAM's worked examples from chapter 2 of the dissertation, message by message, and its limits. */
#include <setjmp.h>
#include <stdarg.h>

#include "engine/lib/channel_frame.h"
#include "engine/roam/roam.h"
#include "internals.h"
#include "wires.h"

#include <cmocka.h>

#define NODES 12
#define GREETINGS_OVER SEC(5) /* after an interface has come up */

/* The dissertation's names. J is the destination. Node 0 has no name. */
enum {
	I = 1,
	J,
	K,
	L,
	M,
	A = K,
	B = L,
	C = M,
	ABSENT = NODES,
};

/* What each node has received from each other, since it was last looked at. */
struct transcript {
	struct sim *sim;
	char said[NODES + 1][NODES + 1][200];
	unsigned messages; /* all that the engines sent, whatever was in them */
};

/* The core's limit on floods keeps a scan from filling the table, so one test overrules it. */
static enum {
	FLOODS_LIMITED,
	FLOODS_ALL,
	FLOODS_NONE
} floods;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
bool __real_core_may_flood(struct router *r, node_id origin, bool repair);
bool __wrap_core_may_flood(struct router *r, node_id origin, bool repair);

bool
__wrap_core_may_flood(struct router *r, node_id origin, bool repair)
{
	return floods == FLOODS_LIMITED ? __real_core_may_flood(r, origin, repair)
	                                : floods == FLOODS_ALL;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void
transcribe_frame(struct transcript *transcript, unsigned from, unsigned to, struct reader body)
{
	static const char *const names[] = { "update", "query", "reply", "search" };
	char *text = transcript->said[from][to], cost[12];
	const struct sim *sim = transcript->sim;
	struct roam_message m;
	struct addressee us;
	struct chunk chunk;
	struct frame frame;

	if (!frame_read(body, &frame) || !frame_find(&frame, sim_address(sim, to), &us))
		return;
	while (chunk_read(&frame.chunks, &chunk)) {
		size_t len = strlen(text);

		if (chunk.message.left == 0)
			continue;
		assert_true(roam_message_read(chunk.message, sim_address(sim, from), &m));
		snprintf(cost, sizeof(cost), "%u", DISTANCE_COST(m.distance) / COST_UNIT);
		snprintf(text + len, sizeof(transcript->said[0][0]) - len, "%s%s %s",
		         len > 0 ? ", " : "", names[m.type],
		         m.distance == UNREACHABLE ? "inf" : cost);
	}
}

static enum sim_verdict
transcribe(void *transcript, const struct sim_frame *frame)
{
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		if (tlv.type == SIM_ENGINE_TLV(CHANNEL_FRAME))
			transcribe_frame(transcript, frame->from, frame->to,
			                 reader_of(tlv.value, tlv.len));
	return SIM_PASS;
}

static void
count_messages(void *arg, const struct sim_frame *frame)
{
	struct transcript *transcript = arg;

	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		transcript->messages += tlv.type >= TLV_ENGINE;
}

static struct transcript *
transcript_of(struct sim *sim)
{
	return sim_hooks(sim)->arg;
}

#define assert_said(sim, from, to, text)                                                           \
	do {                                                                                       \
		char *said = transcript_of(sim)->said[from][to];                                   \
		assert_string_equal(said, text);                                                   \
		said[0] = '\0';                                                                    \
	} while (0)

static void
assert_nothing_else_said(struct sim *sim)
{
	for (unsigned from = 1; from <= NODES; from++)
		for (unsigned to = 1; to <= NODES; to++)
			assert_said(sim, from, to, "");
}

static void
forget_what_was_said(struct sim *sim)
{
	memset(transcript_of(sim)->said, 0, sizeof(transcript_of(sim)->said));
}

/* The nodes run and have no links. The core gives a search up before it would ask a second time. */
static int
set_up(void **state)
{
	struct sim *sim = sim_new("roam", 1);
	struct transcript *transcript = sim_alloc(sim, sizeof(*transcript));

	floods = FLOODS_LIMITED;
	transcript->sim = sim;
	*sim_hooks(sim) =
	    (struct sim_hooks){ .arg = transcript, .sent = count_messages, .filter = transcribe };
	sim_grow(sim, NODES + 1);
	sim_tune(sim, "core.hold_time=0.1");
	sim_forbid_cycles(sim);
	sim_start_all(sim);
	sim_run(sim, CHANNEL_LEASE_BOUND);
	*state = sim;
	return 0;
}

static int
tear_down(void **state)
{
	uint64_t dropped =
	    sim_counter_sum(*state, "malformed") + sim_counter_sum(*state, "unknown_tlvs");

	sim_free(*state);
	return dropped > 0;
}

static const struct roam_entry *
entry(const struct sim *sim, unsigned at)
{
	const struct roam *roam = sim_engine_state(sim, at);

	return node_map_get(&roam->entries, sim_address(sim, J));
}

/* The pair that the figures print beside a node. Zero stands for infinity. */
static void
assert_passive_at(const struct sim *sim, unsigned at, unsigned reported, unsigned feasible)
{
	const struct roam_entry *e = entry(sim, at);

	assert_non_null(e);
	assert_false(e->active);
	assert_int_equal(DISTANCE_COST(e->reported), reported > 0 ? reported * COST_UNIT : 0xffff);
	assert_int_equal(DISTANCE_COST(e->feasible), feasible > 0 ? feasible * COST_UNIT : 0xffff);
}

static bool
is_up(struct sim *sim, void *arg)
{
	const unsigned *ends = arg;

	return sim_link_is_current(sim, ends[0], ends[1]) &&
	       sim_link_is_current(sim, ends[1], ends[0]);
}

/* Runs until both ends have the link. */
static void
join(struct sim *sim, unsigned a, unsigned b, unsigned cost, usec delay)
{
	wire_plug(sim, a, b, cost * COST_UNIT, delay - sim_medium(sim)->delay);
	assert_true(sim_run_until(sim, SEC(1), is_up, (unsigned[]){ a, b }));
}

static void
send_one(struct sim *sim, unsigned source, unsigned target)
{
	sim_send(sim, sim_flow(sim, source, target, 0));
}

/* Sends a packet every 100 ms, until one arrives. */
static bool
delivers(struct sim *sim, unsigned source, unsigned target, usec within)
{
	struct sim_flow *flow = sim_flow(sim, source, target, 0);

	for (usec end = sim_now(sim) + within; sim_now(sim) < end && flow->delivered == 0;) {
		sim_send(sim, flow);
		sim_run(sim, MSEC(100));
	}
	return flow->delivered > 0;
}

/* From I, which is 1, to J, which is 2, with the other nodes in between. */
static void
chain(struct sim *sim, unsigned links)
{
	for (unsigned n = 0; n < links; n++)
		join(sim, n == 0 ? I : J + n, n + 1 == links ? J : J + n + 1, 1, MSEC(1));
}

static void
only_a_feasible_neighbor_takes_over_as_in_figure_2_1(void **state)
{
	struct sim *sim = *state;

	join(sim, A, J, 1, MSEC(1));
	join(sim, B, J, 1, MSEC(1));
	join(sim, C, A, 1, MSEC(1));
	join(sim, I, A, 5, MSEC(1));
	join(sim, I, B, 1, MSEC(1));
	join(sim, I, C, 1, MSEC(40));
	send_one(sim, I, J);
	sim_run(sim, SEC(1));
	assert_int_equal(sim_next_hop(sim, I, J), B);
	forget_what_was_said(sim);

	/* C offers the shorter path, but only A is known to be free of loops. */
	wire_unplug(sim, I, B);
	sim_run(sim, MSEC(30));
	assert_true(entry(sim, I)->active);
	assert_int_equal(sim_next_hop(sim, I, J), A);
	sim_run(sim, SEC(1));
	assert_said(sim, I, A, "query 6, update 3");
	assert_said(sim, I, C, "query 6, update 3");
	assert_said(sim, A, I, "reply 1");
	assert_said(sim, C, I, "reply 2");
	assert_nothing_else_said(sim);
	assert_passive_at(sim, I, 3, 3);
	assert_int_equal(sim_next_hop(sim, I, J), C);
}

/* The network of figures 2.2 and 2.6. For their order of events, I hears M, then K, then L. */
static void
search_in_figure(struct sim *sim, uint32_t cost_at_i)
{
	join(sim, K, J, 1, MSEC(1));
	join(sim, K, L, 1, MSEC(20));
	join(sim, I, K, cost_at_i, MSEC(40));
	join(sim, I, L, cost_at_i, MSEC(43));
	join(sim, I, M, 1, MSEC(1));
	send_one(sim, I, J);
	sim_run(sim, SEC(1));
}

static void
a_search_creates_routes_as_in_figure_2_2(void **state)
{
	struct sim *sim = *state;

	search_in_figure(sim, 1);
	/* M finds nothing, and learns of the destination from an update. */
	assert_said(sim, I, M, "search inf, reply inf, update 2");
	assert_said(sim, M, I, "search inf, reply inf, update 3");
	/* K knows the destination, and the search stops there. */
	assert_said(sim, I, K, "search inf, update 2");
	assert_said(sim, K, I, "update 1, reply 1");
	assert_said(sim, K, J, "update 1");
	/* L passes the search on, to I as well, which answers at once because it is active. */
	assert_said(sim, I, L, "search inf, update 2, reply 2");
	assert_said(sim, L, I, "search inf, update 2, reply 2");
	assert_said(sim, L, K, "search inf, update 2");
	assert_said(sim, K, L, "update 1, reply 1");
	assert_nothing_else_said(sim);
	assert_passive_at(sim, K, 1, 1);
	assert_passive_at(sim, L, 2, 2);
	assert_passive_at(sim, I, 2, 2);
	assert_passive_at(sim, M, 3, 3);
	assert_true(delivers(sim, I, J, MSEC(200)));
}

static void
a_partition_is_found_as_in_figure_2_6(void **state)
{
	struct sim *sim = *state;

	search_in_figure(sim, 2);
	assert_passive_at(sim, I, 3, 3);
	sim_run(sim, SEC(15));
	forget_what_was_said(sim);

	/* (a) L is feasible and the shortest: I stays passive, and keeps its feasible distance. */
	wire_unplug(sim, I, K);
	sim_run(sim, SEC(1));
	assert_passive_at(sim, I, 4, 3);
	assert_said(sim, I, L, "update 4");
	/* That is not below M's feasible distance, so M needs a round to raise it. */
	assert_said(sim, I, M, "update 4, reply 4");
	assert_said(sim, M, I, "query 5");
	assert_nothing_else_said(sim);

	/* (b) onwards: I queries M, M queries I, I replies because it is active, and M replies. */
	wire_unplug(sim, I, L);
	sim_run(sim, MSEC(100));
	assert_said(sim, I, M, "query inf, reply inf");
	assert_said(sim, M, I, "query inf, reply inf");
	assert_nothing_else_said(sim);
	assert_passive_at(sim, I, 0, 0);
	assert_passive_at(sim, M, 0, 0);
}

/* One network has the destination as unreachable, the next has no entry, the third has a route. */
static void
networks_coalesce_as_in_figure_2_5(void **state)
{
	enum {
		A1 = 3,
		A2,
		B1,
		B2,
		C1
	};
	struct sim *sim = *state;

	join(sim, A1, A2, 1, MSEC(1));
	join(sim, B1, B2, 1, MSEC(1));
	join(sim, C1, J, 1, MSEC(1));
	assert_true(delivers(sim, C1, J, SEC(1)));
	assert_false(delivers(sim, A1, J, MSEC(200)));
	assert_passive_at(sim, A2, 0, 0);
	forget_what_was_said(sim);

	/* The paper has A2 query B1 here. Instead its entry goes, though data keeps coming (R4). */
	join(sim, A2, B1, 1, MSEC(1));
	join(sim, B2, C1, 1, MSEC(1));
	sim_run(sim, MSEC(100));
	assert_said(sim, C1, B2, "update 1");
	assert_nothing_else_said(sim);
	assert_null(entry(sim, B2));
	assert_true(delivers(sim, A1, J, SEC(2)));
	sim_run(sim, MSEC(100)); /* a new entry has a route before its round is over */
	assert_passive_at(sim, A1, 5, 5);
}

/* Section 2.6 would take M at its word, though M's path could lead back through I (R1). */
static void
a_shorter_path_that_is_not_feasible_takes_a_round(void **state)
{
	struct sim *sim = *state;

	join(sim, I, J, 1, MSEC(1));
	join(sim, M, L, 1, MSEC(1));
	join(sim, L, J, 1, MSEC(1));
	assert_true(delivers(sim, I, J, SEC(1)));
	assert_true(delivers(sim, M, J, SEC(1)));
	wire_set_cost(sim, I, J, 9 * COST_UNIT);
	sim_run(sim, SEC(1));
	assert_passive_at(sim, I, 9, 1);
	join(sim, I, M, 1, MSEC(1));
	sim_run(sim, SEC(1));
	assert_said(sim, I, M, "update 9, query 9, update 3");
	assert_passive_at(sim, I, 3, 3);
}

/* Section 2.8: a search crosses each link at most twice. */
static void
a_search_for_an_absent_node_ends(void **state)
{
	struct sim *sim = *state;

	for (unsigned n = 1; n < ABSENT; n++) {
		join(sim, n, n % (ABSENT - 1) + 1, 1, MSEC(1));
		join(sim, n, (n + 2) % (ABSENT - 1) + 1, 1, MSEC(5));
	}
	sim_run(sim, GREETINGS_OVER);
	sim_lower_revision(sim);
	send_one(sim, I, ABSENT);
	sim_run(sim, 0);
	assert_int_equal(sim_counter_sum(sim, "busy_destinations"), 1);
	sim_run(sim, MSEC(300));
	assert_int_equal(sim_counter_sum(sim, "busy_destinations"), 0);
	assert_int_equal(sim_counter_sum(sim, "known_destinations"), ABSENT - 1);
	sim_run(sim, SEC(1));
	assert_int_equal(sim_counter_sum(sim, "known_destinations"), 0);
	assert_false(sim_has_timers(sim));
	for (unsigned a = 1; a < ABSENT; a++)
		for (unsigned b = 1; b < ABSENT; b++)
			if (sim_hears(sim, a, b))
				assert_said(sim, a, b, "search inf, reply inf");
}

static void
a_node_without_entries_is_silent(void **state)
{
	struct sim *sim = *state;

	chain(sim, 4);
	wire_unplug(sim, I, K);
	wire_set_cost(sim, K, L, 50);
	sim_run(sim, SEC(60));
	assert_int_equal(transcript_of(sim)->messages, 0);
}

static void
one_search_crosses_unknown_links(void **state)
{
	struct sim *sim = *state;

	chain(sim, 10);
	sim_run(sim, GREETINGS_OVER);
	for (unsigned a = 1; a <= NODES; a++)
		for (unsigned b = 1; b <= NODES; b++)
			sim_drop_link(sim, a, b);
	send_one(sim, I, J);
	sim_run(sim, MSEC(400));
	assert_passive_at(sim, I, 10, 10);
}

static void
routes_without_expiry_outlive_their_leases(void **state)
{
	struct sim *sim = *state;

	sim_tune(sim, "core.route_lifetime=0");
	chain(sim, 3);
	assert_true(delivers(sim, I, J, SEC(1)));
	sim_run(sim, SEC(9));
	assert_int_equal(sim_next_hop(sim, I, J), K);
	sim_run(sim, SEC(4));
	assert_int_equal(sim_next_hop(sim, I, J), SIM_NOBODY);
	assert_false(sim_has_timers(sim));
	sim_run(sim, SEC(86400));
	forget_what_was_said(sim);
	assert_true(delivers(sim, I, J, SEC(1)));
	assert_nothing_else_said(sim);
}

static void
the_hop_limit_bounds_a_path(void **state)
{
	struct sim *sim = *state;

	sim_tune(sim, "core.hop_limit=4");
	chain(sim, 5);
	assert_false(delivers(sim, I, J, SEC(3)));
	assert_null(entry(sim, J + 4));
	assert_true(delivers(sim, K, J, SEC(3)));
	assert_false(delivers(sim, I, J, SEC(3)));
}

static void
a_route_leaves_a_poor_link(void **state)
{
	struct sim *sim = *state;

	chain(sim, 3);
	join(sim, I, J, 1, MSEC(1));
	assert_true(delivers(sim, I, J, SEC(1)));
	assert_int_equal(sim_next_hop(sim, I, J), J);
	wire_set_cost(sim, I, J, 4 * COST_UNIT);
	sim_run(sim, SAMPLE_PERIOD); /* the engine hears of no packet before then */
	send_one(sim, I, J);
	sim_run(sim, MSEC(500));
	assert_int_equal(sim_next_hop(sim, I, J), K);
}

static void
seek(struct sim *sim, unsigned node, node_id first, unsigned count)
{
	void *engine = sim_event_begin(sim, node);

	for (unsigned n = 0; n < count; n++)
		roam_engine.seek(engine, first + n, (struct search_step){ 0 });
	sim_event_end(sim, node);
}

static void
a_scan_is_bounded(void **state)
{
	struct sim *sim = *state;
	node_id absent = sim_address(sim, 0) + 100;

	sim_hooks(sim)->filter = NULL;
	chain(sim, 3);
	floods = FLOODS_ALL;
	seek(sim, I, absent, NODES_MAX + 10);
	assert_int_equal(sim_counter_sum(sim, "known_destinations"), NODES_MAX);
	assert_int_equal(sim_counter(sim, I, "refused"), 10);

	/* A node that may not flood answers, and keeps nothing. */
	floods = FLOODS_NONE;
	seek(sim, L, absent, 1);
	sim_run(sim, SEC(10));
	assert_int_equal(sim_counter_sum(sim, "roam_rounds"), NODES_MAX);
	assert_int_equal(sim_counter_sum(sim, "known_destinations"), 0);
	floods = FLOODS_LIMITED;
	assert_true(delivers(sim, I, J, SEC(1)));
}

static void
send_raw(struct sim *sim, unsigned from, unsigned to, uint8_t *bytes, size_t len)
{
	const struct roam *roam = sim_event_begin(sim, from);

	channel_send(roam->channel, sim_address(sim, to),
	             &(struct writer){ bytes, len, len, false }, CHANNEL_PROMPT);
	sim_event_end(sim, from);
}

static void
an_unknown_message_is_skipped(void **state)
{
	struct sim *sim = *state;
	uint8_t unknown[] = { 200, 1, 2 };

	sim_hooks(sim)->filter = NULL;
	chain(sim, 2);
	send_raw(sim, I, K, unknown, sizeof(unknown));
	assert_true(delivers(sim, I, J, SEC(1)));
	assert_int_equal(sim_counter_sum(sim, "roam_unknown_messages"), 1);
}

static void
a_neighbor_that_never_replies_is_reset(void **state)
{
	struct sim *sim = *state;
	const struct roam *roam = sim_engine_state(sim, I);
	struct roam_entry *e;

	chain(sim, 2);
	send_one(sim, I, ABSENT);
	sim_run(sim, MSEC(200));
	e = node_map_get(&roam->entries, sim_address(sim, ABSENT));
	assert_non_null(e);
	/* As if K had taken a query, and lost it. */
	e->active = e->report[0].awaited = true;
	e->drop = NEVER;
	sim_run(sim, SEC(29));
	assert_int_equal(sim_counter_sum(sim, "busy_destinations"), 1);
	sim_run(sim, SEC(3));
	assert_int_equal(sim_counter_sum(sim, "busy_destinations"), 0);
	assert_int_equal(sim_counter_sum(sim, "roam_rounds_stuck"), 1);
}

static void
messages_are_as_specified(void **state)
{
	static const struct {
		bool good;
		size_t len;
		uint8_t bytes[ROAM_MESSAGE_MAX + 1];
	} cases[] = {
		{ true, 8, { ROAM_UPDATE, 0, 0, 0, J, 0, 20, 2 } },
		{ true, 8, { ROAM_QUERY, 0, 0, 0, J, 255, 255, 255 } },
		{ true, 8, { ROAM_REPLY, 0, 0, 0, K, 0, 0, 0 } },
		{ true, 14, { ROAM_SEARCH, 0, 0, 0, J, 255, 255, 255, 0, 0, 0, I, 64, 1 } },
		{ false, 7, { ROAM_UPDATE, 0, 0, 0, J, 0, 20 } },
		{ false, 8, { ROAM_UPDATE, 0, 0, 0, J, 0, 0, 0 } },    /* only J is at J */
		{ false, 8, { ROAM_UPDATE, 0, 0, 0, J, 1, 0, 1 } },    /* no link costs this much */
		{ false, 8, { ROAM_UPDATE, 0, 0, 0, J, 0, 1, 2 } },    /* or this little */
		{ false, 8, { ROAM_UPDATE, 0, 0, 0, J, 0, 200, 65 } }, /* too many hops */
		{ false, 8, { ROAM_QUERY, 0, 0, 0, K, 255, 255, 255 } }, /* K asks for itself */
		{ false, 13, { ROAM_SEARCH, 0, 0, 0, J, 255, 255, 255, 0, 0, 0, I, 64 } },
		{ false, 14, { ROAM_SEARCH, 0, 0, 0, J, 255, 255, 255, 0, 0, 0, I, 0, 0 } },
		{ false, 14, { ROAM_SEARCH, 0, 0, 0, J, 255, 255, 255, 0, 0, 0, I, 65, 0 } },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		uint8_t bytes[ROAM_MESSAGE_MAX];
		struct writer out = writer_of(bytes, sizeof(bytes));
		struct roam_message m;

		assert_int_equal(roam_message_read(reader_of(cases[i].bytes, cases[i].len), K, &m),
		                 cases[i].good);
		if (!cases[i].good)
			continue;
		roam_message_write(&out, &m);
		assert_int_equal(out.len, cases[i].len);
		assert_memory_equal(bytes, cases[i].bytes, out.len);
		/* A later version may add fields. */
		assert_true(roam_message_read(reader_of(cases[i].bytes, out.len + 1), K, &m));
	}
}

#define MESH_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		MESH_TEST(only_a_feasible_neighbor_takes_over_as_in_figure_2_1),
		MESH_TEST(a_search_creates_routes_as_in_figure_2_2),
		MESH_TEST(networks_coalesce_as_in_figure_2_5),
		MESH_TEST(a_partition_is_found_as_in_figure_2_6),
		MESH_TEST(a_shorter_path_that_is_not_feasible_takes_a_round),
		MESH_TEST(a_search_for_an_absent_node_ends),
		MESH_TEST(a_node_without_entries_is_silent),
		MESH_TEST(one_search_crosses_unknown_links),
		MESH_TEST(routes_without_expiry_outlive_their_leases),
		MESH_TEST(the_hop_limit_bounds_a_path),
		MESH_TEST(a_route_leaves_a_poor_link),
		MESH_TEST(a_scan_is_bounded),
		MESH_TEST(an_unknown_message_is_skipped),
		MESH_TEST(a_neighbor_that_never_replies_is_reset),
		cmocka_unit_test(messages_are_as_specified),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
