/* ROAM's worked examples from chapter 2 of the dissertation, message by message, and its limits. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/roam/roam.h"
#include "rig.h"
#include "engine/lib/channel_frame.h"

/* The dissertation's names. J is the destination. */
enum {
	I = 1,
	J,
	K,
	L,
	M,
	A = K,
	B = L,
	C = M,
	ABSENT = RIG_NODES,
};

/* What each node has received from each other, since it was last looked at. */
struct transcript {
	char said[RIG_NODES + 1][RIG_NODES + 1][200];
};

static void
transcribe(struct rig *rig, node_id from, node_id to, unsigned kind, struct reader body)
{
	static const char *const names[] = { "update", "query", "reply", "search" };
	struct transcript *transcript = rig->test;
	char *text = transcript->said[from][to], cost[12];
	struct roam_message m;
	struct addressee us;
	struct chunk chunk;
	struct frame frame;

	if (kind != CHANNEL_FRAME || !frame_read(body, &frame) || !frame_find(&frame, to, &us))
		return;
	while (chunk_read(&frame.chunks, &chunk)) {
		size_t len = strlen(text);

		if (chunk.message.left == 0)
			continue;
		assert_true(roam_message_read(chunk.message, from, &m));
		snprintf(cost, sizeof(cost), "%u", DISTANCE_COST(m.distance) / COST_UNIT);
		snprintf(text + len, sizeof(transcript->said[0][0]) - len, "%s%s %s",
		         len > 0 ? ", " : "", names[m.type],
		         m.distance == UNREACHABLE ? "inf" : cost);
	}
}

#define assert_said(rig, from, to, text)                                                           \
	do {                                                                                       \
		char *said = ((struct transcript *)(rig)->test)->said[from][to];                   \
		assert_string_equal(said, text);                                                   \
		said[0] = '\0';                                                                    \
	} while (0)

static void
assert_nothing_else_said(struct rig *rig)
{
	for (node_id from = 1; from <= rig->size; from++)
		for (node_id to = 1; to <= rig->size; to++)
			assert_said(rig, from, to, "");
}

static void
forget_what_was_said(struct rig *rig)
{
	memset(rig->test, 0, sizeof(struct transcript));
}

static int
set_up(void **state)
{
	struct rig *rig = rig_new(&roam_engine, RIG_NODES, 0);

	rig->test = calloc(1, sizeof(struct transcript));
	rig->tap = transcribe;
	*state = rig;
	return rig->test == NULL;
}

static int
tear_down(void **state)
{
	struct rig *rig = *state;

	free(rig->test);
	rig_free(rig);
	return 0;
}

static const struct roam_entry *
entry(const struct rig *rig, node_id at)
{
	const struct roam *roam = rig->node[at].engine;

	return node_map_get(&roam->entries, J);
}

/* The pair that the figures print beside a node. Zero stands for infinity. */
static void
assert_passive_at(const struct rig *rig, node_id at, unsigned reported, unsigned feasible)
{
	const struct roam_entry *e = entry(rig, at);

	assert_non_null(e);
	assert_false(e->active);
	assert_int_equal(DISTANCE_COST(e->reported), reported > 0 ? reported * COST_UNIT : 0xffff);
	assert_int_equal(DISTANCE_COST(e->feasible), feasible > 0 ? feasible * COST_UNIT : 0xffff);
}

static void
join(struct rig *rig, node_id a, node_id b, uint32_t cost, usec delay)
{
	rig->node[a].link[b].delay = rig->node[b].link[a].delay = delay;
	rig_join(rig, a, b, cost * COST_UNIT);
}

/* Sends a packet every 100 ms, until one arrives. */
static bool
delivers(struct rig *rig, node_id source, node_id destination, usec within)
{
	for (usec end = rig->now + within; rig->now < end; rig_run(rig, MSEC(100)))
		if (rig_send(rig, source, destination))
			return true;
	return false;
}

/* From I, which is 1, to J, which is 2, with the other nodes in between. */
static void
chain(struct rig *rig, node_id links)
{
	for (node_id n = 0; n < links; n++)
		join(rig, n == 0 ? I : J + n, n + 1 == links ? J : J + n + 1, 1, MSEC(1));
}

static void
test_figure_2_1_successors(void **state)
{
	struct rig *rig = *state;

	join(rig, A, J, 1, MSEC(1));
	join(rig, B, J, 1, MSEC(1));
	join(rig, C, A, 1, MSEC(1));
	join(rig, I, A, 5, MSEC(1));
	join(rig, I, B, 1, MSEC(1));
	join(rig, I, C, 1, MSEC(40));
	rig_send(rig, I, J);
	rig_run(rig, SEC(1));
	assert_int_equal(rig->node[I].next_hop[J], B);
	forget_what_was_said(rig);

	/* C offers the shorter path, but only A is known to be free of loops. */
	rig_cut(rig, I, B);
	rig_run(rig, MSEC(30));
	assert_true(entry(rig, I)->active);
	assert_int_equal(rig->node[I].next_hop[J], A);
	rig_run(rig, SEC(1));
	assert_said(rig, I, A, "query 6, update 3");
	assert_said(rig, I, C, "query 6, update 3");
	assert_said(rig, A, I, "reply 1");
	assert_said(rig, C, I, "reply 2");
	assert_nothing_else_said(rig);
	assert_passive_at(rig, I, 3, 3);
	assert_int_equal(rig->node[I].next_hop[J], C);
}

/* The network of figures 2.2 and 2.6. M's link is the quickest, as their order of events needs. */
static void
search_in_figure(struct rig *rig, uint32_t cost_at_i)
{
	join(rig, K, J, 1, MSEC(1));
	join(rig, K, L, 1, MSEC(20));
	join(rig, I, K, cost_at_i, MSEC(40));
	join(rig, I, L, cost_at_i, MSEC(40));
	join(rig, I, M, 1, MSEC(1));
	assert_false(rig_send(rig, I, J));
	rig_run(rig, SEC(1));
}

static void
test_figure_2_2_creating_routes(void **state)
{
	struct rig *rig = *state;

	search_in_figure(rig, 1);
	/* M finds nothing, and learns of the destination from an update. */
	assert_said(rig, I, M, "search inf, reply inf, update 2");
	assert_said(rig, M, I, "search inf, reply inf, update 3");
	/* K knows the destination, and the search stops there. */
	assert_said(rig, I, K, "search inf, update 2");
	assert_said(rig, K, I, "update 1, reply 1");
	assert_said(rig, K, J, "update 1");
	/* L passes the search on, to I as well, which answers at once because it is active. */
	assert_said(rig, I, L, "search inf, update 2, reply 2");
	assert_said(rig, L, I, "search inf, update 2, reply 2");
	assert_said(rig, L, K, "search inf, update 2");
	assert_said(rig, K, L, "update 1, reply 1");
	assert_nothing_else_said(rig);
	assert_passive_at(rig, K, 1, 1);
	assert_passive_at(rig, L, 2, 2);
	assert_passive_at(rig, I, 2, 2);
	assert_passive_at(rig, M, 3, 3);
	assert_true(delivers(rig, I, J, MSEC(200)));
}

static void
test_figure_2_6_partition(void **state)
{
	struct rig *rig = *state;

	search_in_figure(rig, 2);
	assert_passive_at(rig, I, 3, 3);
	rig_run(rig, SEC(15));
	forget_what_was_said(rig);

	/* (a) L is feasible and the shortest: I stays passive, and keeps its feasible distance. */
	rig_cut(rig, I, K);
	rig_run(rig, SEC(1));
	assert_passive_at(rig, I, 4, 3);
	assert_said(rig, I, L, "update 4");
	/* That is not below M's feasible distance, so M needs a round to raise it. */
	assert_said(rig, I, M, "update 4, reply 4");
	assert_said(rig, M, I, "query 5");
	assert_nothing_else_said(rig);

	/* (b) onwards: I queries M, M queries I, I replies because it is active, and M replies. */
	rig_cut(rig, I, L);
	rig_run(rig, MSEC(100));
	assert_said(rig, I, M, "query inf, reply inf");
	assert_said(rig, M, I, "query inf, reply inf");
	assert_nothing_else_said(rig);
	assert_passive_at(rig, I, 0, 0);
	assert_passive_at(rig, M, 0, 0);
}

/* One network has the destination as unreachable, the next has no entry, the third has a route. */
static void
test_figure_2_5_networks_coalesce(void **state)
{
	enum {
		A1 = 3,
		A2,
		B1,
		B2,
		C1
	};
	struct rig *rig = *state;

	join(rig, A1, A2, 1, MSEC(1));
	join(rig, B1, B2, 1, MSEC(1));
	join(rig, C1, J, 1, MSEC(1));
	assert_true(delivers(rig, C1, J, SEC(1)));
	assert_false(delivers(rig, A1, J, MSEC(200)));
	assert_passive_at(rig, A2, 0, 0);
	forget_what_was_said(rig);

	/* The paper has A2 query B1 here. Instead its entry goes, though data keeps coming (R4). */
	join(rig, A2, B1, 1, MSEC(1));
	join(rig, B2, C1, 1, MSEC(1));
	rig_run(rig, MSEC(100));
	assert_said(rig, C1, B2, "update 1");
	assert_nothing_else_said(rig);
	assert_null(entry(rig, B2));
	assert_true(delivers(rig, A1, J, SEC(2)));
	assert_passive_at(rig, A1, 5, 5);
}

/* Section 2.6 would take M at its word, though M's path could lead back through I (R1). */
static void
test_shorter_path_that_is_not_feasible(void **state)
{
	struct rig *rig = *state;

	join(rig, I, J, 1, MSEC(1));
	join(rig, M, L, 1, MSEC(1));
	join(rig, L, J, 1, MSEC(1));
	assert_true(delivers(rig, I, J, SEC(1)));
	assert_true(delivers(rig, M, J, SEC(1)));
	rig_link_cost(rig, I, J, 9 * COST_UNIT);
	rig_run(rig, SEC(1));
	assert_passive_at(rig, I, 9, 1);
	join(rig, I, M, 1, MSEC(1));
	rig_run(rig, SEC(1));
	assert_said(rig, I, M, "update 9, query 9, update 3");
	assert_passive_at(rig, I, 3, 3);
}

/* Section 2.8: a search crosses each link at most twice. */
static void
test_search_for_an_absent_node_ends(void **state)
{
	struct rig *rig = *state;
	const struct transcript *transcript = rig->test;

	for (node_id n = 1; n < ABSENT; n++) {
		join(rig, n, n % (ABSENT - 1) + 1, 1, MSEC(1));
		join(rig, n, (n + 2) % (ABSENT - 1) + 1, 1, MSEC(5));
	}
	rig_send(rig, I, ABSENT);
	assert_int_equal(rig_counter(rig, "busy_destinations"), 1);
	rig_run(rig, MSEC(300));
	assert_int_equal(rig_counter(rig, "busy_destinations"), 0);
	assert_int_equal(rig_counter(rig, "known_destinations"), ABSENT - 1);
	rig_run(rig, SEC(1));
	assert_int_equal(rig_counter(rig, "known_destinations"), 0);
	assert_int_equal(timers_deadline(&rig->timers), NEVER);
	for (node_id a = 1; a < ABSENT; a++)
		for (node_id b = 1; b < ABSENT; b++)
			if (rig->node[a].link[b].up)
				assert_string_equal(transcript->said[a][b],
				                    "search inf, reply inf");
}

static void
test_silent_without_state(void **state)
{
	struct rig *rig = *state;

	chain(rig, 4);
	rig_cut(rig, I, K);
	rig_link_cost(rig, K, L, 50);
	rig_run(rig, SEC(60));
	assert_int_equal(rig->broadcasts + rig->unicasts, 0);
}

static void
test_one_search_crosses_unknown_links(void **state)
{
	struct rig *rig = *state;

	chain(rig, 10);
	for (node_id a = 1; a <= rig->size; a++)
		for (node_id b = 1; b <= rig->size; b++)
			rig_link_down(rig, a, b);
	rig_send(rig, I, J);
	rig_run(rig, MSEC(400));
	assert_passive_at(rig, I, 10, 10);
}

static void
test_routes_without_expiry_outlive_their_leases(void **state)
{
	struct rig *rig = *state;

	rig->lifetime = NEVER;
	chain(rig, 3);
	assert_true(delivers(rig, I, J, SEC(1)));
	rig_run(rig, SEC(9));
	assert_int_equal(rig->node[I].next_hop[J], K);
	rig_run(rig, SEC(4));
	assert_int_equal(rig->node[I].next_hop[J], NODE_NONE);
	assert_int_equal(timers_deadline(&rig->timers), NEVER);
	rig_run(rig, SEC(86400));
	forget_what_was_said(rig);
	assert_true(delivers(rig, I, J, SEC(1)));
	assert_nothing_else_said(rig);
}

static void
test_hop_limit(void **state)
{
	struct rig *rig = *state;

	rig->hop_limit = 4;
	chain(rig, 5);
	assert_false(delivers(rig, I, J, SEC(3)));
	assert_null(entry(rig, J + 4));
	assert_true(delivers(rig, K, J, SEC(3)));
	assert_false(delivers(rig, I, J, SEC(3)));
}

static void
test_leaves_a_poor_link(void **state)
{
	struct rig *rig = *state;

	chain(rig, 3);
	join(rig, I, J, 1, MSEC(1));
	assert_true(delivers(rig, I, J, SEC(1)));
	assert_int_equal(rig->node[I].next_hop[J], J);
	rig_link_cost(rig, I, J, 4 * COST_UNIT);
	rig_send(rig, I, J);
	rig_run(rig, MSEC(500));
	assert_int_equal(rig->node[I].next_hop[J], K);
}

static void
test_scan_is_bounded(void **state)
{
	struct rig *rig = *state;
	void *engine = rig->node[I].engine;
	const struct search_step first = { 0 };

	rig->tap = NULL;
	chain(rig, 3);
	for (node_id n = 0; n < NODES_MAX + 10; n++)
		roam_engine.seek(engine, 100 + n, first);
	assert_int_equal(rig_counter(rig, "known_destinations"), NODES_MAX);
	assert_int_equal(rig->node[I].refused, 10);

	/* A node that may not flood answers, and keeps nothing. */
	rig->refuse_floods = true;
	roam_engine.seek(rig->node[L].engine, 100, first);
	rig_run(rig, SEC(10));
	assert_int_equal(rig_counter(rig, "roam_rounds"), NODES_MAX);
	assert_int_equal(rig_counter(rig, "known_destinations"), 0);
	rig->refuse_floods = false;
	assert_true(delivers(rig, I, J, SEC(1)));
}

static void
send_raw(struct rig *rig, node_id from, node_id to, uint8_t *bytes, size_t len)
{
	const struct roam *roam = rig->node[from].engine;

	channel_send(roam->channel, to, &(struct writer){ bytes, len, len, false }, CHANNEL_PROMPT);
}

static void
test_unknown_message_is_skipped(void **state)
{
	struct rig *rig = *state;
	uint8_t unknown[] = { 200, 1, 2 };

	rig->tap = NULL;
	chain(rig, 2);
	send_raw(rig, I, K, unknown, sizeof(unknown));
	assert_true(delivers(rig, I, J, SEC(1)));
	assert_int_equal(rig_counter(rig, "roam_unknown_messages"), 1);
}

static void
test_neighbor_that_never_replies_is_reset(void **state)
{
	struct rig *rig = *state;
	const struct roam *roam = rig->node[I].engine;
	struct roam_entry *e;

	chain(rig, 2);
	rig_send(rig, I, ABSENT);
	rig_run(rig, MSEC(200));
	e = node_map_get(&roam->entries, ABSENT);
	assert_non_null(e);
	/* As if K had taken a query, and lost it. */
	e->active = e->report[0].awaited = true;
	e->drop = NEVER;
	rig_run(rig, SEC(29));
	assert_int_equal(rig_counter(rig, "busy_destinations"), 1);
	rig_run(rig, SEC(3));
	assert_int_equal(rig_counter(rig, "busy_destinations"), 0);
	assert_int_equal(rig_counter(rig, "roam_rounds_stuck"), 1);
}

static void
test_message_format(void **state)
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

#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(test_figure_2_1_successors),
		RIG_TEST(test_figure_2_2_creating_routes),
		RIG_TEST(test_figure_2_5_networks_coalesce),
		RIG_TEST(test_figure_2_6_partition),
		RIG_TEST(test_shorter_path_that_is_not_feasible),
		RIG_TEST(test_search_for_an_absent_node_ends),
		RIG_TEST(test_silent_without_state),
		RIG_TEST(test_one_search_crosses_unknown_links),
		RIG_TEST(test_routes_without_expiry_outlive_their_leases),
		RIG_TEST(test_hop_limit),
		RIG_TEST(test_leaves_a_poor_link),
		RIG_TEST(test_scan_is_bounded),
		RIG_TEST(test_unknown_message_is_skipped),
		RIG_TEST(test_neighbor_that_never_replies_is_reset),
		cmocka_unit_test(test_message_format),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
