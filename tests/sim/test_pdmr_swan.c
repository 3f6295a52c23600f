/* SWAN: who is admitted, and how the limit on best effort follows the delay. */
#include "each_engine.h"

#define EF 46

/* In a chain of three, the middle node hears a flow twice, so 1000 kbit/s leaves room for 500. */
static void
start(struct sim *sim, const char *links, const char *setting)
{
	sim_graph(sim, links);
	sim_tune(sim, "pdmr.priority_limit=1000");
	sim_tune(sim, setting);
	sim_start_all(sim);
	sim_run(sim, SEC(5));
}

/* Each packet is 4 kbit. */
static struct sim_flow *
priority_flow(struct sim *sim, unsigned source, unsigned target, double kbits)
{
	struct sim_flow *flow = sim_flow(sim, source, target, kbits / 4);

	flow->size = 472;
	flow->dscp = EF;
	return flow;
}

static void
expect_dscp(struct sim *sim, const struct sim_flow *flow, unsigned dscp, usec span)
{
	usec begun = sim_now(sim);

	while (sim_now(sim) < begun + span) {
		sim_check(sim, flow->arrived_dscp == dscp, "the flow from %u arrives with DSCP %u",
		          flow->source, flow->arrived_dscp);
		sim_run(sim, MSEC(100));
	}
	sim_check(sim, sim_delivery(flow, begun, begun + span - MSEC(50)) == 1, "it lost packets");
}

static void
a_second_flow_waits_for_room(struct sim *sim)
{
	struct sim_flow *first, *second;

	start(sim, "0-1 1-2 3-1", "pdmr.swan=true");
	first = priority_flow(sim, 0, 2, 350);
	sim_run(sim, SEC(10));
	second = priority_flow(sim, 3, 2, 350);
	sim_run(sim, SEC(1));
	expect_dscp(sim, second, 0, SEC(10));
	expect_dscp(sim, first, EF, SEC(10));
	sim_check(sim, sim_counter_sum(sim, "flows_refused") == 1, "it was not refused just once");
	sim_stop_flow(first);
	sim_run(sim, SEC(7));
	expect_dscp(sim, second, EF, SEC(10));
}

static void
best_effort_takes_no_room(struct sim *sim)
{
	struct sim_flow *flow;

	start(sim, "0-1 1-2", "pdmr.swan=true");
	sim_flow(sim, 0, 2, 200)->size = 1000;
	sim_run(sim, SEC(3));
	flow = priority_flow(sim, 0, 2, 400);
	sim_run(sim, SEC(1));
	expect_dscp(sim, flow, EF, SEC(8));
}

static void
expect_verdict(struct sim *sim, const char *setting, unsigned dscp)
{
	struct sim_flow *flow;

	start(sim, "0-1 1-2 2-5 0-3 3-4 4-5", setting);
	flow = priority_flow(sim, 0, 5, 440);
	sim_run(sim, SEC(1));
	expect_dscp(sim, flow, dscp, SEC(10));
}

static void
two_paths_have_more_room(struct sim *sim)
{
	expect_verdict(sim, "pdmr.paths=2", EF);
}

static void
one_path_has_too_little(struct sim *sim)
{
	expect_verdict(sim, "pdmr.paths=1", 0);
}

static void
a_flow_that_grows_is_demoted(struct sim *sim)
{
	struct sim_flow *flow;

	start(sim, "0-1 1-2", "pdmr.swan=true");
	flow = priority_flow(sim, 0, 2, 200);
	sim_run(sim, SEC(10));
	flow->period /= 4;
	sim_run(sim, SEC(7));
	expect_dscp(sim, flow, 0, SEC(10));
}

static void
swan_can_be_switched_off(struct sim *sim)
{
	struct sim_flow *flow;

	start(sim, "0-1 1-2", "pdmr.swan=false");
	flow = priority_flow(sim, 0, 2, 2000);
	sim_run(sim, SEC(1));
	expect_dscp(sim, flow, EF, SEC(4));
	sim_check(sim, !sim_shaping(sim, 0, 0)->on, "the interface is shaped");
	sim_tune(sim, "pdmr.swan=true");
	sim_reconfigure(sim, 0);
	sim_run(sim, SEC(2));
	sim_check(sim, sim_shaping(sim, 0, 0)->on, "a reload did not switch it on");
}

struct outcome {
	double carried; /* kbit/s */
	double waited;  /* seconds in the queue, on average */
};

/* The medium has no queue, so this is one, fed at whatever the limit lets by. */
static struct outcome
overload(struct sim *sim, struct sim_flow *flow, double capacity)
{
	const double offered = 4 * capacity, step = 0.02;
	const struct shaping *shaping = sim_shaping(sim, 0, 0);
	double backlog = 0, carried = 0, waited = 0;

	flow->size = 472;
	for (unsigned i = 0; i < 1200; i++) {
		double rate = shaping->rate != 0 ? LESSER(shaping->rate, offered) : offered;
		double sent = LESSER(backlog + rate * step, capacity * step);

		backlog = LESSER(backlog + rate * step - sent, capacity / 10);
		flow->period = (usec)(SEC(4) / rate);
		sim_link_one_way(sim, 0, 1,
		                 (struct sim_link){ .delay = (usec)(SEC(1) * backlog / capacity) });
		sim_run(sim, MSEC(20));
		if (i >= 200) {
			carried += sent / step / 1000;
			waited += backlog / capacity / 1000;
		}
	}
	return (struct outcome){ carried, waited };
}

static void
the_limit_finds_the_capacity(struct sim *sim)
{
	const struct shaping *shaping;
	struct sim_flow *flow;
	struct outcome got;

	start(sim, "0-1", "pdmr.swan=true");
	shaping = sim_shaping(sim, 0, 0);
	sim_check(sim, shaping->on && shaping->dscp == EF && shaping->rate == 0, "limited at rest");
	flow = sim_flow(sim, 0, 1, 1000);
	got = overload(sim, flow, 1000);
	sim_check(sim, got.carried > 900, "only %.0f kbit/s got through", got.carried);
	sim_check(sim, got.waited < 0.015, "the mean delay is %.3f s", got.waited);
	flow->period = SEC(1);
	sim_run(sim, SEC(35));
	sim_check(sim, shaping->rate == 0, "the limit outlives its cause");
}

static void
a_slow_link_is_not_congestion(struct sim *sim)
{
	sim_medium(sim)->delay = MSEC(25);
	start(sim, "0-1", "pdmr.swan=true");
	sim_flow(sim, 0, 1, 200)->size = 1000;
	sim_run(sim, SEC(5));
	sim_check(sim, sim_shaping(sim, 0, 0)->rate == 0, "best effort was limited");
}

static void
one_late_echo_is_not_congestion(struct sim *sim)
{
	start(sim, "0-1", "pdmr.swan=true");
	sim_flow(sim, 0, 1, 200)->size = 1000;
	for (unsigned i = 0; i < 50; i++) {
		sim_run(sim, MSEC(190));
		sim_link_one_way(sim, 0, 1, (struct sim_link){ .delay = MSEC(30) });
		sim_run(sim, MSEC(20));
		sim_link(sim, 0, 1);
	}
	sim_check(sim, sim_counter(sim, 0, "rate_cuts") == 0, "best effort was limited");
}

/* Like a radio's retries, this is mostly short and has no upper bound. */
static struct sim_link
jittery_link(struct sim *sim, usec mean)
{
	struct sim_link link = { .delay = 0 };

	while (sim_chance(sim, 10.0 / 11))
		link.delay += mean / 10;
	return link;
}

/* The share of a steady flow that the limit lets by, while each direction has that mean jitter. */
static double
share_under_jitter(struct sim *sim, struct sim_flow *flow, double kbits, usec jitter, usec span)
{
	const struct shaping *shaping = sim_shaping(sim, 0, 0);
	const usec step = MSEC(4);
	double passed = 0;

	flow->size = 472;
	for (usec spent = 0; spent < span; spent += step) {
		double rate = shaping->rate != 0 ? LESSER(shaping->rate, kbits) : kbits;

		flow->period = (usec)(SEC(4) / rate);
		sim_link_one_way(sim, 0, 1, jittery_link(sim, jitter));
		sim_link_one_way(sim, 1, 0, jittery_link(sim, jitter));
		sim_run(sim, step);
		passed += rate * (double)step;
	}
	return passed / kbits / (double)span;
}

static void
expect_to_pass(struct sim *sim, double kbits, usec jitter, double least)
{
	double share;

	start(sim, "0-1", "pdmr.swan=true");
	share = share_under_jitter(sim, sim_flow(sim, 0, 1, kbits / 4), kbits, jitter, SEC(60));
	sim_check(sim, share > least, "%.1f%% of %.0f kbit/s passed, with %.0f ms of jitter",
	          100 * share, kbits, (double)jitter / MSEC(1));
}

static void
jitter_is_not_congestion(struct sim *sim)
{
	expect_to_pass(sim, 640, MSEC(6), 0.99);
}

/* About one such minute in thirty has a cut, which costs up to 2%. */
static void
nor_is_more_or_less_of_it_at_any_rate(struct sim *sim)
{
	double kbits = 200 << sim_below(sim, 5);

	expect_to_pass(sim, kbits, MSEC(2 + sim_below(sim, 19)), 0.98);
}

static void
jitter_may_come_and_go(struct sim *sim)
{
	struct sim_flow *flow;
	struct outcome got;
	double share;

	start(sim, "0-1", "pdmr.swan=true");
	flow = sim_flow(sim, 0, 1, 160);
	share_under_jitter(sim, flow, 640, 0, SEC(10));
	share = share_under_jitter(sim, flow, 640, MSEC(6), SEC(60));
	sim_check(sim, share > 0.97, "%.1f%% passed", 100 * share);
	share_under_jitter(sim, flow, 640, 0, SEC(5));
	got = overload(sim, flow, 1000);
	sim_check(sim, got.waited < 0.015, "the mean delay is %.3f s", got.waited);
}

/* Left alone, the queue would hold 0.1 s. */
static void
congestion_shows_through_jitter(struct sim *sim)
{
	struct outcome got;

	sim_medium(sim)->jitter = MSEC(12);
	start(sim, "0-1", "pdmr.swan=true");
	got = overload(sim, sim_flow(sim, 0, 1, 1000), 1000);
	sim_check(sim, got.carried > 900, "only %.0f kbit/s got through", got.carried);
	sim_check(sim, got.waited < 0.02, "the mean delay is %.3f s", got.waited);
}

static void
a_call_does_not_wait_for_the_jitter_to_be_learned(struct sim *sim)
{
	start(sim, "0-1", "pdmr.swan=true");
	priority_flow(sim, 0, 1, 80);
	sim_run(sim, SEC(3));
	sim_flow(sim, 0, 1, 200)->size = 1000;
	sim_link_one_way(sim, 0, 1, (struct sim_link){ .delay = MSEC(80) });
	sim_run(sim, MSEC(400));
	sim_check(sim, sim_shaping(sim, 0, 0)->rate != 0, "best effort is not limited yet");
}

/* Others' traffic causes the delay, so a light flow is cut to the floor. */
static void
the_limit_recovers_from_the_floor(struct sim *sim)
{
	const struct shaping *shaping;
	struct sim_flow *flow;

	start(sim, "0-1", "pdmr.swan=true");
	shaping = sim_shaping(sim, 0, 0);
	flow = sim_flow(sim, 0, 1, 50);
	flow->size = 472;
	sim_run(sim, SEC(1));
	sim_link_one_way(sim, 0, 1, (struct sim_link){ .delay = MSEC(25) });
	sim_run(sim, SEC(4));
	sim_check(sim, shaping->rate == 100, "the limit is %u", shaping->rate);
	sim_link(sim, 0, 1);
	for (unsigned i = 0; i < 70; i++) {
		flow->period = SEC(4) / shaping->rate;
		sim_run(sim, MSEC(100));
	}
	sim_check(sim, shaping->rate > 10000, "the limit is still %u", shaping->rate);
}

static void
a_link_that_turns_slow_is_not_congestion_for_ever(struct sim *sim)
{
	const struct shaping *shaping;
	struct sim_flow *flow;

	start(sim, "0-1", "pdmr.swan=true");
	shaping = sim_shaping(sim, 0, 0);
	flow = sim_flow(sim, 0, 1, 50);
	flow->size = 472;
	sim_run(sim, SEC(1));
	sim_link_one_way(sim, 0, 1, (struct sim_link){ .delay = MSEC(25) });
	sim_run(sim, SEC(8));
	sim_check(sim, shaping->rate == 100, "the limit is %u", shaping->rate);
	sim_run(sim, SEC(12));
	sim_check(sim, shaping->rate > 200, "the limit is still %u", shaping->rate);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_second_flow_waits_for_room, 1),
		SIM_CASE(best_effort_takes_no_room, 1),
		SIM_CASE(two_paths_have_more_room, 1),
		SIM_CASE(one_path_has_too_little, 1),
		SIM_CASE(a_flow_that_grows_is_demoted, 1),
		SIM_CASE(swan_can_be_switched_off, 1),
		SIM_CASE(the_limit_finds_the_capacity, 1),
		SIM_CASE(a_slow_link_is_not_congestion, 1),
		SIM_CASE(one_late_echo_is_not_congestion, 1),
		SIM_CASE(jitter_is_not_congestion, 20),
		SIM_CASE(nor_is_more_or_less_of_it_at_any_rate, 40),
		SIM_CASE(jitter_may_come_and_go, 10),
		SIM_CASE(congestion_shows_through_jitter, 10),
		SIM_CASE(a_call_does_not_wait_for_the_jitter_to_be_learned, 1),
		SIM_CASE(a_link_that_turns_slow_is_not_congestion_for_ever, 1),
		SIM_CASE(the_limit_recovers_from_the_floor, 1),
	};

	return sim_test_engine("pdmr", cases, COUNT_OF(cases));
}
