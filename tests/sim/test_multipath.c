/* MDST and LMDST: which paths are taken, by whom, and what a break costs. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>

#include "churn.h"
#include "internals.h"
#include "story.h"

#include <cmocka.h>

#define FLOWS 16

static void
spread_packets(struct sim *sim)
{
	char setting[32];

	snprintf(setting, sizeof(setting), "%s.per_packet=true", sim_engine(sim)->name);
	sim_tune(sim, setting);
}

static void
start_flows(struct story *s, const char *pair)
{
	for (usec i = 0; i < FLOWS; i++)
		story_flow(s, pair, 5)->next += i * MSEC(200) / FLOWS;
	sim_run(s->sim, SEC(6));
}

static size_t
flows_by(const struct story *s, const char *path)
{
	size_t count = 0;

	for (size_t i = 0; i < sim_flow_count(s->sim); i++)
		count += strcmp(story_path(s, sim_flow_at(s->sim, i)).s, path) == 0;
	return count;
}

/* As printed, a drops what s sends it, since s advertises the direct path. */
static void
an_alternate_path_loses_nothing(void **engine)
{
	struct story *s = story_new(*engine, "sa sd ad");
	const struct sim_flow *flow;
	size_t detours = 0;

	spread_packets(s->sim);
	story_begin(s);
	flow = story_flow(s, "sd", 20);
	sim_run(s->sim, SEC(20));
	assert_route(s, "sd", "ad d");
	assert_true(sim_delivery(flow, 0, sim_now(s->sim) - MSEC(100)) == 1);
	for (size_t i = 0; i < flow->sent; i++)
		detours += flow->packet[i].hops == 2;
	assert_in_range(detours, flow->sent / 4, flow->sent * 3 / 4);
	story_free(s);
}

static void
each_flow_keeps_to_one_path(void **engine)
{
	struct story *s = story_new(*engine, "sa ad sb bc cd");
	usec start;

	story_begin(s);
	start_flows(s, "sd");
	start = sim_now(s->sim);
	sim_run(s->sim, SEC(60));
	assert_route(s, "sd", "ad bcd");
	assert_true(flows_by(s, "ad") > 0 && flows_by(s, "bcd") > 0);
	for (size_t i = 0; i < FLOWS; i++) {
		const struct sim_flow *flow = sim_flow_at(s->sim, i);

		for (size_t n = 0; n + 1 < flow->sent; n++)
			if (flow->packet[n].sent >= start)
				assert_int_equal(flow->packet[n].hops, flow->path_len - 1);
	}
	story_free(s);
}

/* The kernel gives out flows by the order of the next hops. */
static void
news_of_an_equal_alternate_moves_no_flow(void **engine)
{
	struct story *s = story_new(*engine, "sd sa ad sb bd");

	story_begin(s);
	start_flows(s, "sd");
	assert_route(s, "sd", "ad bd d");
	sim_stats(s->sim)->route_changes = 0;
	story_prompt(s, 'a');
	story_prompt(s, 'b');
	assert_int_equal(sim_stats(s->sim)->route_changes, 0);
	story_free(s);
}

static void
paths_that_share_a_relay_count_as_one(void **engine)
{
	struct story *s = story_new(*engine, "sa sb ax bx xp xq pd qd");

	story_begin(s);
	start_flows(s, "sd");
	story_prompt(s, 'a');
	story_prompt(s, 'b');
	assert_int_equal(strlen(story_route(s, "sd").s), strlen("axpd"));
	story_free(s);
}

/* The relay knows both ways on, and has a flow of its own that may take either. */
static size_t
ways_beyond_the_relay(const char *engine)
{
	struct story *s = story_new(engine, "sx xp xq pd qd");
	size_t ways;

	story_begin(s);
	start_flows(s, "xd");
	start_flows(s, "sd");
	assert_route(s, "xd", "pd qd");
	assert_true(flows_by(s, "pd") > 0 && flows_by(s, "qd") > 0);
	ways = (size_t)(flows_by(s, "xpd") > 0) + (flows_by(s, "xqd") > 0);
	story_free(s);
	return ways;
}

static void
relays_spread_only_in_lmdst(void **state)
{
	(void)state;
	assert_int_equal(ways_beyond_the_relay("mdst"), 1);
	assert_int_equal(ways_beyond_the_relay("lmdst"), 2);
}

static void
a_break_moves_flows_without_a_flood(void **engine)
{
	static const char *const breaks[] = { "sa", "ab", "bd" };

	for (size_t i = 0; i < COUNT_OF(breaks); i++) {
		struct story *s = story_new(*engine, "sa ab bd sx xy yd");
		usec cut;

		story_begin(s);
		start_flows(s, "sd");
		assert_route(s, "sd", "abd xyd");
		assert_true(flows_by(s, "abd") > 0);
		s->count = 0;
		cut = sim_now(s->sim);
		story_cut(s, breaks[i]);
		sim_run(s->sim, SEC(3));
		assert_int_equal(flows_by(s, "xyd"), FLOWS);
		for (size_t n = 0; n < FLOWS; n++)
			assert_true(
			    sim_delivery(sim_flow_at(s->sim, n), cut + SEC(1), cut + SEC(2)) == 1);
		/* A relay may search for a packet that reached it too late. */
		for (const struct line *line = s->line; line < s->line + s->count; line++)
			assert_false(line->kind == 'q' && line->origin == 's');
		story_free(s);
	}
}

/* Each relays the other's data straight on, so neither has cause to see a loop. */
static void
two_sources_may_be_each_others_alternate(void **engine)
{
	struct story *s = story_new(*engine, "sa sd ad");

	story_begin(s);
	start_flows(s, "sd");
	start_flows(s, "ad");
	s->count = 0;
	sim_run(s->sim, SEC(60));
	assert_int_equal(sim_counter_sum(s->sim, "loops_caught"), 0);
	assert_string_equal(story_said(s, "u").s, "");
	assert_route(s, "sd", "ad d");
	assert_route(s, "ad", "d sd");
	story_free(s);
}

/* The source learns of the way by a from another's search, so a has yet to choose a route. */
static void
a_new_relay_sends_nothing_back(void **engine)
{
	struct story *s = story_new(*engine, "sd sa ab bd z");
	struct sim_flow *flow;

	spread_packets(s->sim);
	story_begin(s);
	sim_lower_revision(s->sim); /* so that the search for z is flooded */
	flow = story_flow(s, "sd", 0);
	sim_send(s->sim, flow);
	sim_run(s->sim, MSEC(500));
	s->lost = "saq";
	sim_send(s->sim, story_flow(s, "dz", 0));
	sim_run(s->sim, MSEC(100));
	assert_route(s, "sd", "abd d");
	assert_route(s, "ad", "");
	story_prompt(s, 's');
	for (int i = 0; i < FLOWS; i++)
		sim_send(s->sim, flow);
	sim_run(s->sim, MSEC(100));
	assert_route(s, "ad", "bd");
	assert_int_equal(flow->delivered, flow->sent);
	for (size_t i = 0; i < flow->sent; i++)
		assert_false(flow->packet[i].looped);
	story_free(s);
}

/* The way from a through s is the cheaper, but s would get its own packets back. */
static void
a_relay_takes_no_shortcut_through_its_source(void **engine)
{
	struct story *s = story_new(*engine, "sx xd sa ab bc ce ed");

	spread_packets(s->sim);
	story_begin(s);
	s->lost = "sar sau";
	start_flows(s, "sd");
	assert_route(s, "sd", "abced xd");
	s->lost = NULL;
	story_prompt(s, 's');
	assert_route(s, "ad", "bced");
	story_free(s);
}

/* Since s sends all by its alternate, only a search can show that its route by p is dead. */
static void
a_route_that_no_flow_takes_spoils_no_search(void **engine)
{
	struct story *s = story_new(*engine, "op ps pd sq qr rd");
	struct sim_flow *flow;

	story_begin(s);
	start_flows(s, "sd");
	assert_true(flows_by(s, "qrd") > 0);
	for (size_t i = 0; i < FLOWS; i++)
		if (strcmp(story_path(s, sim_flow_at(s->sim, i)).s, "qrd") != 0)
			sim_stop_flow(sim_flow_at(s->sim, i));
	flow = story_flow(s, "od", 5);
	sim_run(s->sim, SEC(2));
	s->lost = "ps*";
	story_cut(s, "pd");
	sim_run(s->sim, SEC(5));
	assert_route(s, "sd", "pd qrd");
	s->lost = NULL;
	assert_true(sim_await(s->sim, flow, SEC(10)));
	assert_string_equal(story_path(s, flow).s, "psqrd");
	story_free(s);
}

/* By the kernels' tables, and not by what the source believes of them. */
static bool
ways_are_disjoint(struct sim *sim, void *arg)
{
	const struct sim_flow *flow = arg;
	const struct kernel_route *route = sim_route(sim, flow->source, &flow->to);
	uint32_t relays = 0;

	for (size_t i = 0; route != NULL && i < route->count; i++) {
		unsigned node = sim_peer_node(sim, flow->source, &route->next_hop[i]);

		for (; node != flow->target; node = sim_next_hop(sim, node, flow->target)) {
			if (node == SIM_NOBODY || (relays >> node & 1))
				return false;
			relays |= 1u << node;
		}
	}
	return true;
}

static void
settles_on_disjoint_paths(struct sim *sim)
{
	struct churn *churn = churn_new(sim, 5 + sim_below(sim, 10));

	spread_packets(sim);
	sim_start_all(sim);
	churn_add_flows(sim, 6, CHURN_TIME / 2);
	churn_run(churn, 12);
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	for (size_t i = 0; i < sim_flow_count(sim); i++) {
		struct sim_flow *flow = sim_flow_at(sim, i);

		/* A search for better paths may be in the middle of changing them. */
		if (flow->next != NEVER)
			sim_check(sim, sim_run_until(sim, SEC(10), ways_are_disjoint, flow),
			          "the paths from %u to %u share a relay", flow->source,
			          flow->target);
	}
}

static void
paths_end_up_disjoint(void **state)
{
	(void)state;
	assert_int_equal(sim_seeds(__func__, "mdst", 50, settles_on_disjoint_paths), 0);
}

#define FOR_BOTH(test) STORY_TEST("mdst", test), STORY_TEST("lmdst", test)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		FOR_BOTH(an_alternate_path_loses_nothing),
		FOR_BOTH(each_flow_keeps_to_one_path),
		FOR_BOTH(news_of_an_equal_alternate_moves_no_flow),
		FOR_BOTH(paths_that_share_a_relay_count_as_one),
		FOR_BOTH(a_break_moves_flows_without_a_flood),
		STORY_TEST("mdst", two_sources_may_be_each_others_alternate),
		FOR_BOTH(a_new_relay_sends_nothing_back),
		FOR_BOTH(a_relay_takes_no_shortcut_through_its_source),
		FOR_BOTH(a_route_that_no_flow_takes_spoils_no_search),
		cmocka_unit_test(relays_spread_only_in_lmdst),
		cmocka_unit_test(paths_end_up_disjoint),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
