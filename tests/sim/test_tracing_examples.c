/* The worked examples of Raju's dissertation, chapters 3 to 5, as far as its text tells them. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>

#include "story.h"

#include <cmocka.h>

#define FIGURE_3_2 "de df dc ef ea cb ba"

/* The path that the first such message gave for a destination. */
static const char *
told(const struct story *s, const char *message, char destination)
{
	const struct line *line = story_first(s, message);

	assert_non_null(line);
	return line->paths[destination - 'a'];
}

static bool
came_before(const struct story *s, const char *earlier, const char *later)
{
	return story_first(s, earlier) != NULL && story_first(s, later) != NULL &&
	       story_first(s, earlier) < story_first(s, later);
}

static bool
has_cycle(struct story *s, const char *pair)
{
	struct ip_addr to = sim_ipv4(s->sim, story_node(s, pair[1]));

	return sim_has_cycle(s->sim, story_node(s, pair[0]), &to);
}

static void
a_query_is_answered_as_in_figure_3_2(void **state)
{
	struct story *s = story_new("dst", FIGURE_3_2);
	struct sim_flow *flow = story_flow(s, "da", 0);

	(void)state;
	story_begin(s);
	sim_send(s->sim, flow);

	/* a: d asks its neighbors, who know nothing, and then floods. */
	sim_run(s->sim, MSEC(15));
	assert_string_equal(story_said(s, "zqru").s, "dz");
	sim_run(s->sim, SEC(1));
	assert_int_equal(story_count(s, "dz"), 1);
	assert_int_equal(story_count(s, "dq"), 1);
	assert_int_equal(story_first(s, "dq")->destination, 'a');

	/* b: e and c relay it, each with its own way back. */
	assert_true(came_before(s, "dq", "eq") && came_before(s, "dq", "cq"));
	assert_int_equal(story_first(s, "eq")->origin, 'd');
	assert_string_equal(told(s, "eq", 'd'), "d");
	assert_string_equal(told(s, "cq", 'd'), "d");

	/* c: nobody relays it twice, and a replies instead of relaying. */
	for (const char *name = "efcb"; *name != '\0'; name++)
		assert_in_range(story_count(s, (char[]){ *name, 'q' }), 0, 1);
	assert_int_equal(story_count(s, "aq"), 0);
	assert_true(came_before(s, "eq", "ar"));
	assert_string_equal(told(s, "ar", 'd'), "ed");

	/* d: e passes the reply on, and d takes e as its successor. */
	assert_true(came_before(s, "ar", "er"));
	assert_string_equal(told(s, "er", 'a'), "a");
	assert_int_equal(story_count(s, "fr"), 0);
	assert_route(s, "da", "ea");
	assert_int_equal(flow->delivered, 1);
	assert_string_equal(story_path(s, flow).s, "ea");
	story_free(s);
}

static struct story *
figure_3_5_a(void)
{
	struct story *s = story_new("dst", FIGURE_3_2);

	/* The paper has neither. */
	sim_tune(s->sim, "dst.improve_interval=0");
	sim_tune(s->sim, "core.salvage=0");
	story_begin(s);
	for (const char *name = "dfc"; *name != '\0'; name++) {
		story_flow(s, (char[]){ *name, 'a' }, 10);
		sim_run(s->sim, SEC(6));
	}
	for (const char *name = "dfc"; *name != '\0'; name++)
		story_prompt(s, *name);
	assert_route(s, "ea", "a");
	assert_route(s, "da", "ea");
	assert_route(s, "fa", "ea");
	assert_route(s, "ca", "ba");
	s->count = 0;
	return s;
}

static bool
e_has_lost_a(struct sim *sim, void *s)
{
	return sim_next_hop(sim, story_node(s, 'e'), story_node(s, 'a')) != story_node(s, 'a');
}

static void
a_break_is_repaired_as_in_figure_3_5(void **state)
{
	struct story *s = figure_3_5_a();

	(void)state;
	/* b: e finds itself on the paths of d and f, takes neither, and says so. */
	story_cut(s, "ea");
	assert_true(sim_run_until(s->sim, SEC(3), e_has_lost_a, s));
	assert_route(s, "ea", "");
	sim_run(s->sim, SEC(1));
	assert_string_equal(told(s, "eu", 'a'), "");

	/* c: d moves to c, at distance 3 with predecessor b, and tells of the increase. */
	assert_true(came_before(s, "eu", "du"));
	assert_string_equal(told(s, "du", 'a'), "cba");
	assert_route(s, "da", "cba");
	assert_true(came_before(s, "eu", "fu"));
	assert_route(s, "fa", "dcba");
	story_free(s);
}

static bool
c_has_lost_b(struct sim *sim, void *s)
{
	return sim_next_hop(sim, story_node(s, 'c'), story_node(s, 'a')) != story_node(s, 'b');
}

/* c hears nothing of d's move, and falls back on d's old path when its own link fails. */
static struct story *
figure_3_5_d(const char *lost)
{
	struct story *s = figure_3_5_a();

	s->lost = "dc*";
	story_cut(s, "ea");
	sim_run(s->sim, SEC(2));
	assert_route(s, "da", "cba");
	story_cut(s, "cb");
	assert_true(sim_run_until(s->sim, SEC(3), c_has_lost_b, s));
	s->lost = lost;
	s->count = 0;
	assert_route(s, "ca", "dea");
	assert_true(has_cycle(s, "da"));
	return s;
}

static void
assert_nobody_reaches_a(struct story *s)
{
	for (const char *name = "cdef"; *name != '\0'; name++)
		assert_route(s, ((char[]){ *name, 'a' }), "");
}

static void
an_update_arrives_as_in_figure_3_5(void **state)
{
	struct story *s = figure_3_5_d(NULL);

	(void)state;
	/* e: c's update shows d the loop, and d's clears the others' routes. */
	sim_run(s->sim, MSEC(500));
	assert_string_equal(told(s, "cu", 'a'), "dea");
	assert_true(came_before(s, "cu", "du"));
	assert_string_equal(told(s, "du", 'a'), "");
	assert_nobody_reaches_a(s);
	story_free(s);
}

static void
a_lost_update_is_made_up_for_in_figure_3_5(void **state)
{
	struct story *s = figure_3_5_d("dc* cd*");

	(void)state;
	/* f: with no message between them, data from a node on the path gives the loop away. */
	sim_run(s->sim, MSEC(500));
	assert_false(has_cycle(s, "da"));
	assert_true(sim_counter_sum(s->sim, "loops_caught") > 0);
	s->lost = NULL;
	sim_run(s->sim, SEC(1));
	assert_nobody_reaches_a(s);
	story_free(s);
}

static bool
loop_is_broken(struct sim *sim, void *s)
{
	(void)sim;
	return !has_cycle(s, "da");
}

/* Only the first update is lost. The data that goes round provokes another. */
static void
one_lost_update_only_delays_figure_3_5(void **state)
{
	struct story *s = figure_3_5_d("dc* cd*");

	(void)state;
	sim_run(s->sim, MSEC(5));
	s->lost = NULL;
	assert_true(sim_run_until(s->sim, MSEC(150), loop_is_broken, s));
	story_free(s);
}

static void
the_loop_of_four_in_figure_4_1_ends(void **state)
{
	struct story *s = story_new("best", "ij mj ki lm");
	struct sim_flow *flow = story_flow(s, "kj", 0);

	(void)state;
	/* a: links come in the order that settles the ties as in the figure. No period is to help.
	 */
	sim_tune(s->sim, "best.period=3600");
	sim_tune(s->sim, "core.salvage=0");
	sim_iface(s->sim, story_node(s, 'j'), 0)->config.cost = 2 * COST_UNIT;
	story_begin(s);
	s->lost = "kiu";
	story_link(s, "km");
	story_prompt(s, 'k');
	sim_run(s->sim, SEC(1));
	story_link(s, "il");
	story_prompt(s, 'l');
	sim_run(s->sim, SEC(1));
	s->lost = NULL;
	for (const char *name = "iklm"; *name != '\0'; name++)
		story_prompt(s, *name);
	assert_route(s, "kj", "ij");
	assert_route(s, "lj", "mj");

	/* b: both links to j fail, and the updates of i and m are lost. */
	s->lost = "i*u m*u";
	story_cut(s, "ij");
	story_cut(s, "mj");
	sim_send(s->sim, story_flow(s, "ij", 0));
	sim_send(s->sim, story_flow(s, "mj", 0));
	sim_run(s->sim, SEC(5));
	assert_route(s, "ij", "lmj");
	assert_route(s, "mj", "kij");
	assert_true(has_cycle(s, "kj"));

	/* Data from k shows i that k's view is old, and i is the first to speak. */
	s->lost = NULL;
	s->count = 0;
	sim_run(s->sim, SEC(5));
	assert_int_equal(s->count, 0);
	sim_send(s->sim, flow);
	sim_run(s->sim, SEC(1));
	assert_true(came_before(s, "iu", "ku"));
	assert_string_equal(told(s, "iu", 'j'), "lmj");
	for (const char *name = "iklm"; *name != '\0'; name++)
		assert_route(s, ((char[]){ *name, 'j' }), "");
	story_free(s);
}

/* a, b and c are the neighbors. The paths of b and c end in the same predecessor. */
static void
paths_are_disjoint_as_in_figure_5_2(void **state)
{
	struct story *s = story_new("mdst", "ia ib ic ap bq cq pj qj");
	struct sim_text route;

	(void)state;
	story_begin(s);
	story_flow(s, "ij", 10);
	sim_run(s->sim, SEC(4));
	story_prompt(s, 'b');
	story_prompt(s, 'c');
	route = story_route(s, "ij");
	assert_true(strcmp(route.s, "apj bqj") == 0 || strcmp(route.s, "apj cqj") == 0);
	story_free(s);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_query_is_answered_as_in_figure_3_2),
		cmocka_unit_test(a_break_is_repaired_as_in_figure_3_5),
		cmocka_unit_test(an_update_arrives_as_in_figure_3_5),
		cmocka_unit_test(a_lost_update_is_made_up_for_in_figure_3_5),
		cmocka_unit_test(one_lost_update_only_delays_figure_3_5),
		cmocka_unit_test(the_loop_of_four_in_figure_4_1_ends),
		cmocka_unit_test(paths_are_disjoint_as_in_figure_5_2),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
