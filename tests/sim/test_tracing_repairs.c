/* The smallest cases in which source tracing, as printed, leaves a flow dead or late. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>

#include "engine/tracing/message.h"
#include "story.h"
#include "traild/engine.h"

#include <cmocka.h>

static void
assert_flows_by(struct story *s, const struct sim_flow *flow, const char *path)
{
	usec start = sim_now(s->sim);

	sim_run(s->sim, SEC(3));
	assert_true(sim_delivery(flow, start, start + SEC(2)) == 1);
	assert_string_equal(story_path(s, flow).s, path);
}

static void
a_lost_update_kills_no_flow(void **engine)
{
	struct story *s = story_new(*engine, "sa sd ad");
	const struct sim_flow *flow;

	story_begin(s);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(5));
	s->lost = "s*u";
	story_cut(s, "sd");
	sim_run(s->sim, SEC(3));
	s->lost = NULL;
	assert_flows_by(s, flow, "ad");
	story_free(s);
}

/* The relay's new path is as long as the old one, so only data can make it speak. */
static void
a_relay_asks_until_it_is_heard(void **engine)
{
	struct story *s = story_new(*engine, "sa ab bd c");
	const struct sim_flow *flow;

	sim_tune(s->sim,
	         strcmp(*engine, "best") == 0 ? "best.period=3600" : "dst.improve_interval=0");
	story_begin(s);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(2));
	story_link(s, "ac");
	story_link(s, "cd");
	story_prompt(s, 'c');
	sim_run(s->sim, SEC(2));
	s->lost = "as*";
	story_cut(s, "ab");
	sim_run(s->sim, SEC(5));
	assert_route(s, "ad", "cd");
	assert_route(s, "sd", "abd");
	s->lost = NULL;
	assert_flows_by(s, flow, "acd");
	assert_route(s, "sd", "acd");
	s->count = 0;
	sim_run(s->sim, SEC(10));
	assert_int_equal(s->count, 0);
	story_free(s);
}

static void
a_dead_idle_link_vetoes_no_path(void **engine)
{
	struct story *s = story_new(*engine, "sa sx ax d");
	struct sim_flow *flow;

	story_begin(s);
	story_cut(s, "sx");
	story_link(s, "xd");
	sim_reboot(s->sim, story_node(s, 'd'), SIM_POWER_OFF);
	flow = story_flow(s, "sd", 10);
	assert_true(sim_await(s->sim, flow, sim_engine(s->sim)->proactive ? SEC(30) : SEC(1)));
	assert_flows_by(s, flow, "axd");
	story_free(s);
}

static void
a_tie_spells_the_path_that_data_takes(void **engine)
{
	struct story *s = story_new(*engine, "sa sb ax bx d");
	const struct sim_flow *flow;

	story_begin(s);
	s->lost = "xa*";
	story_link(s, "xd");
	sim_reboot(s->sim, story_node(s, 'd'), SIM_POWER_OFF);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(3));
	s->lost = NULL;
	assert_true(sim_await(s->sim, sim_flow_at(s->sim, 0), SEC(15)));
	sim_run(s->sim, SEC(3));
	assert_flows_by(s, flow, story_route(s, "sd").s);
	story_free(s);
}

static void
relink(struct story *s, void (*change)(struct story *, const char *), const char *pair)
{
	change(s, pair);
	sim_run(s->sim, SEC(30));
}

static void
crossed_ties_hide_no_destination(void **engine)
{
	struct story *s = story_new(*engine, "sa sb ap bq d");

	story_begin(s);
	relink(s, story_link, "aq");
	relink(s, story_link, "bp");
	relink(s, story_link, "qd");
	relink(s, story_link, "pd");
	s->lost = "bs*";
	relink(s, story_cut, "bq");
	relink(s, story_link, "bq");
	s->lost = NULL;
	sim_run(s->sim, SEC(30));

	assert_route(s, "sp", "ap");
	assert_route(s, "sq", "bq");
	assert_route(s, "ad", "qd");
	assert_route(s, "bd", "pd");
	assert_flows_by(s, story_flow(s, "sd", 10), story_route(s, "sd").s);
	story_free(s);
}

static void
an_update_withdraws_what_it_leaves_out(void **engine)
{
	struct story *s = story_new(*engine, "sa ab bd");

	story_begin(s);
	story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(2));
	assert_route(s, "sd", "abd");
	s->lost = "**q **z";
	story_cut(s, "bd");
	sim_run(s->sim, SEC(2));
	assert_route(s, "ad", "");
	assert_route(s, "sd", "");
	story_free(s);
}

static void
the_periodic_table_makes_up_for_lost_news(void **engine)
{
	struct story *s = story_new(*engine, "sa d");

	story_begin(s);
	s->lost = "asu";
	story_link(s, "ad");
	sim_reboot(s->sim, story_node(s, 'd'), SIM_POWER_OFF);
	sim_run(s->sim, SEC(3));
	assert_route(s, "sd", "");
	s->lost = NULL;
	sim_run(s->sim, SEC(10));
	assert_route(s, "sd", "ad");
	story_free(s);
}

static void
a_lost_query_is_soon_repeated(void **engine)
{
	struct story *s = story_new(*engine, "sa ad");
	struct sim_flow *flow = story_flow(s, "sd", 0);

	story_begin(s);
	s->lost = "saq";
	sim_send(s->sim, flow);
	assert_false(sim_await(s->sim, flow, MSEC(100)));
	assert_int_equal(story_count(s, "sq"), 1);
	s->lost = NULL;
	assert_true(sim_await(s->sim, flow, MSEC(450)));
	story_free(s);
}

static void
two_origins_find_one_destination_at_once(void **engine)
{
	struct story *s = story_new(*engine, "sa ta ab bd");
	struct sim_flow *first = story_flow(s, "sd", 0), *second = story_flow(s, "td", 0);

	story_begin(s);
	sim_send(s->sim, first);
	sim_send(s->sim, second);
	sim_run(s->sim, MSEC(100));
	assert_int_equal(first->delivered + second->delivered, 2);
	story_free(s);
}

/* The only way on is through x, whose poor links make it the last of a crowd to have its turn. */
static void
a_repeated_search_is_relayed_by_all(void **engine)
{
	struct story *s = story_new(*engine, "sa sb sc se sf ax bx cx ex fx xy yd");

	sim_iface(s->sim, story_node(s, 'x'), 0)->config.cost = 10 * COST_UNIT;
	story_begin(s);
	sim_send(s->sim, story_flow(s, "sd", 0));
	assert_true(sim_await(s->sim, sim_flow_at(s->sim, 0), SEC(2)));
	assert_true(story_count(s, "sq") > 1);
	story_free(s);
}

/* Nobody keeps up a path that carries no data, so it may lead anywhere by now. */
static void
an_old_overheard_path_is_not_taken(void **engine)
{
	struct story *s = story_new(*engine, "ta ab bd sa xy yz zd");
	struct sim_flow *flow = story_flow(s, "sd", 0);

	story_begin(s);
	assert_true(sim_ping(s->sim, story_node(s, 't'), story_node(s, 'd'), SEC(1)));
	sim_run(s->sim, SEC(15));
	story_cut(s, "bd");
	story_link(s, "sx");
	sim_send(s->sim, flow);
	assert_true(sim_await(s->sim, flow, SEC(1)));
	assert_int_equal(flow->packet[0].hops, 4);
	story_free(s);
}

static void
a_search_displaces_an_idle_route(void **engine)
{
	struct story *s = story_new(*engine, "sa ad sx xy yd");

	sim_tune(s->sim, "core.route_lifetime=0");
	story_begin(s);
	assert_true(sim_ping(s->sim, story_node(s, 's'), story_node(s, 'd'), SEC(1)));
	assert_route(s, "sd", "ad");
	sim_run(s->sim, SEC(15));
	story_cut(s, "ad");
	sim_reboot(s->sim, story_node(s, 'd'), SIM_POWER_OFF);
	sim_run(s->sim, SEC(15));
	assert_true(sim_ping(s->sim, story_node(s, 'd'), story_node(s, 's'), SEC(1)));
	assert_route(s, "sd", "xyd");
	story_free(s);
}

/* s takes a shortcut to b from a's old path, after it has confirmed b's new one. */
static void
a_shortcut_yields_to_its_next_hop(void **engine)
{
	struct story *s = story_new(*engine, "sa ab bc cd e f g");
	const struct sim_flow *flow;

	sim_tune(s->sim, "dst.improve_interval=0");
	story_begin(s);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(2));
	assert_route(s, "sd", "abcd");
	s->lost = "ab* ba*";
	for (const char *pair = "befgd"; pair[1] != '\0'; pair++)
		story_link(s, pair);
	story_cut(s, "bc");
	sim_run(s->sim, SEC(5));
	assert_route(s, "bd", "efgd");
	story_link(s, "sb");
	for (int i = 0; i < 15; i++) {
		story_prompt(s, 'a');
		sim_run(s->sim, SEC(1));
	}
	s->lost = NULL;
	sim_run(s->sim, SEC(10));
	assert_flows_by(s, flow, story_route(s, "sd").s);
	story_free(s);
}

/* An update from a to s, whose tree is given as bytes. Its number lies ahead of a's own. */
static void
forge_update(struct story *s, uint16_t seq, const struct writer *tree)
{
	uint8_t *bytes = sim_alloc(s->sim, ENGINE_MESSAGE_MAX);
	struct writer out = writer_of(bytes, ENGINE_MESSAGE_MAX);

	tracing_message_write(&out,
	                      &(struct tracing_message){ .kind = TRACING_UPDATE, .seq = seq });
	write_bytes(&out, tree->bytes, tree->len);
	assert_false(out.failed);
	sim_forge(s->sim, story_node(s, 'a'), story_node(s, 's'),
	          &(struct sim_tlv){ SIM_ENGINE_TLV(TRACING_UPDATE), bytes, out.len }, 1);
	sim_run(s->sim, MSEC(5));
}

static void
an_upstream_that_shows_a_wrong_path_is_corrected(void **engine)
{
	uint8_t by_no_node[] = { 1, 0, 10, 0, 1, 10, 7, 0x80 | 2, 10, 2 };
	struct story *s = story_new(*engine, "sa sd");

	story_begin(s);
	story_flow(s, "ad", 10);
	sim_run(s->sim, SEC(3));
	s->count = 0;
	sim_run(s->sim, SEC(1));
	assert_int_equal(story_count(s, "su"), 0);
	forge_update(s, 1000, &(struct writer){ .bytes = by_no_node, .len = sizeof(by_no_node) });
	sim_run(s->sim, SEC(1));
	assert_true(story_count(s, "su") > 0);
	story_free(s);
}

/* s takes the shortcut only once b's own offer has expired. b sees no reason to speak again. */
static void
a_shortcut_is_confirmed_by_its_next_hop(void **engine)
{
	uint8_t outdated[] = { 1, 0, 10, 2, 0x80 | 1, 10, 5 }; /* b, and then straight to d */
	struct story *s = story_new(*engine, "sa sb ab be ef fd");
	const struct sim_flow *flow;

	sim_tune(s->sim, "dst.improve_interval=0");
	story_begin(s);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(2));
	assert_route(s, "sd", "befd");
	for (uint16_t seq = 1000; seq < 1012; seq++) {
		forge_update(s, seq,
		             &(struct writer){ .bytes = outdated, .len = sizeof(outdated) });
		sim_run(s->sim, SEC(1));
	}
	sim_run(s->sim, SEC(10));
	assert_flows_by(s, flow, story_route(s, "sd").s);
	story_free(s);
}

static void
a_late_update_undoes_no_later_one(void **engine)
{
	uint8_t direct[] = { 1, 0x80, 10, 2 }, nothing[] = { 1 };
	struct story *s = story_new(*engine, "sa ad");

	story_begin(s);
	story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(1));
	s->lost = "sa*";
	forge_update(s, 1001, &(struct writer){ .bytes = direct, .len = sizeof(direct) });
	forge_update(s, 1000, &(struct writer){ .bytes = nothing, .len = sizeof(nothing) });
	assert_route(s, "sd", "ad");
	forge_update(s, 1003, &(struct writer){ .bytes = nothing, .len = sizeof(nothing) });
	forge_update(s, 1002, &(struct writer){ .bytes = direct, .len = sizeof(direct) });
	assert_route(s, "sd", "");
	story_free(s);
}

static void
faulty_trees_are_refused_whole(void **engine)
{
	static const uint8_t last = 0x80;
	/* After the width of an id: depth, cost and id. Node a is 1, and d is 2. */
	struct {
		uint8_t bytes[12];
		size_t len;
	} trees[] = {
		{ { 1, 0, 10, 7, 1, 10, 8, last | 2, 10, 7 }, 10 }, /* a cycle */
		{ { 1, 0, 10, 7, last | 1, 10, 1 }, 7 },            /* back to its root */
		{ { 1, last | 3, 10, 7 }, 4 },                      /* no parent */
		{ { 1, last, 0, 7 }, 4 },                           /* a link for free */
		{ { 4, last, 10, 192, 0, 2, 1 }, 7 },               /* outside the mesh */
		{ { 2, last, 10, 1 }, 4 },                          /* cut short */
		{ { 5 }, 1 },
	};
	struct story *s = story_new(*engine, "sa ad");

	story_begin(s);
	story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(1));
	for (size_t i = 0; i < COUNT_OF(trees); i++) {
		forge_update(s, 1000,
		             &(struct writer){ .bytes = trees[i].bytes, .len = trees[i].len });
		assert_int_equal(sim_counter(s->sim, story_node(s, 's'), "malformed"), i + 1);
		assert_route(s, "sd", "ad");
	}
	story_free(s);
}

static void
a_table_past_the_limit_is_cut_off(void **engine)
{
	enum {
		COUNT = NODES_MAX + 1000
	};
	struct story *s = story_new(*engine, "sa sd");
	struct hop *hops = sim_alloc(s->sim, COUNT * sizeof(*hops));
	struct tree_path *traces = sim_alloc(s->sim, COUNT * sizeof(*traces));
	struct writer tree = writer_of(sim_alloc(s->sim, ENGINE_MESSAGE_MAX), ENGINE_MESSAGE_MAX);
	const struct sim_flow *flow;

	story_begin(s);
	flow = story_flow(s, "sd", 10);
	sim_run(s->sim, SEC(1));
	for (size_t i = 0; i < COUNT; i++) {
		hops[i] = (struct hop){ sim_address(s->sim, 0) + 256 + (node_id)i, COST_UNIT };
		traces[i] = (struct tree_path){ &hops[i], 1 };
	}
	tree_write(&tree, sim_address(s->sim, story_node(s, 'a')), traces, COUNT);
	*sim_hooks(s->sim) = (struct sim_hooks){ 0 };
	forge_update(s, 1000, &tree);
	assert_true(sim_counter(s->sim, story_node(s, 's'), "refused") >= COUNT - NODES_MAX);
	assert_in_range(sim_route_count(s->sim, story_node(s, 's')), 1, NODES_MAX);
	assert_flows_by(s, flow, "d");
	story_free(s);
}

#define FOR_BOTH(test) STORY_TEST("dst", test), STORY_TEST("best", test)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		FOR_BOTH(a_lost_update_kills_no_flow),
		FOR_BOTH(a_relay_asks_until_it_is_heard),
		FOR_BOTH(a_dead_idle_link_vetoes_no_path),
		FOR_BOTH(a_tie_spells_the_path_that_data_takes),
		FOR_BOTH(an_update_withdraws_what_it_leaves_out),
		STORY_TEST("best", crossed_ties_hide_no_destination),
		STORY_TEST("best", the_periodic_table_makes_up_for_lost_news),
		STORY_TEST("dst", a_lost_query_is_soon_repeated),
		STORY_TEST("dst", two_origins_find_one_destination_at_once),
		STORY_TEST("dst", a_repeated_search_is_relayed_by_all),
		STORY_TEST("dst", an_old_overheard_path_is_not_taken),
		STORY_TEST("dst", a_search_displaces_an_idle_route),
		STORY_TEST("dst", an_upstream_that_shows_a_wrong_path_is_corrected),
		STORY_TEST("dst", a_shortcut_yields_to_its_next_hop),
		STORY_TEST("dst", a_shortcut_is_confirmed_by_its_next_hop),
		FOR_BOTH(a_late_update_undoes_no_later_one),
		FOR_BOTH(faulty_trees_are_refused_whole),
		FOR_BOTH(a_table_past_the_limit_is_cut_off),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
