/* From packet counters to replays, loss, cost and time-outs. */
#include <setjmp.h>
#include <stdarg.h>

#include "core/neighbor/metric.h"
#include "core/neighbor/replay.h"

#include <cmocka.h>

static struct metric
hearing_every(int32_t nth)
{
	struct metric q = { 0 };

	for (int i = 0; i < 100; i++)
		metric_heard(&q, nth);
	return q;
}

static unsigned
cost_of(const struct metric *q)
{
	return metric_cost(q, COST_UNIT, 0);
}

static void
the_window_takes_each_counter_once_across_the_wrap(void **state)
{
	struct replay_window window = replay_open(UINT32_MAX - 1, 2);
	int32_t ahead;

	(void)state;
	assert_false(replay_accept(&window, UINT32_MAX - 3, &ahead));
	assert_true(replay_accept(&window, UINT32_MAX - 2, &ahead));
	assert_true(replay_accept(&window, 62, &ahead));
	assert_int_equal(ahead, 64);
	assert_false(replay_accept(&window, 62, &ahead));
	assert_false(replay_accept(&window, UINT32_MAX - 1, &ahead));
	assert_true(replay_accept(&window, UINT32_MAX, &ahead));
	assert_false(replay_accept(&window, UINT32_MAX, &ahead));
}

static void
cost_rises_with_loss_in_either_direction(void **state)
{
	struct metric clean = hearing_every(1);
	struct metric half = hearing_every(2);
	struct metric tenth = hearing_every(10);

	(void)state;
	assert_int_equal(cost_of(&clean), COST_UNIT);
	assert_in_range(cost_of(&half), 9 * COST_UNIT, 11 * COST_UNIT);
	assert_int_equal(cost_of(&tenth), COST_LINK_MAX);
	half.reported = RECEPTION_FULL;
	clean.reported = metric_reception(&half);
	assert_in_range(cost_of(&half), 3 * COST_UNIT, 4 * COST_UNIT);
	assert_int_equal(cost_of(&clean), cost_of(&half));
}

static void
cost_ignores_small_changes_but_returns_to_clean(void **state)
{
	struct metric half = hearing_every(2);
	struct metric clean = hearing_every(1);
	unsigned cost = cost_of(&half);

	(void)state;
	assert_int_equal(metric_cost(&half, COST_UNIT, cost + cost / 5), cost + cost / 5);
	assert_int_equal(metric_cost(&half, COST_UNIT, cost * 2), cost);
	assert_int_equal(metric_cost(&clean, COST_UNIT, COST_UNIT + 1), COST_UNIT);
}

static void
one_absence_is_no_loss_but_two_are(void **state)
{
	struct metric q = hearing_every(1);

	(void)state;
	metric_heard(&q, 500);
	assert_int_equal(cost_of(&q), COST_UNIT);
	metric_heard(&q, 10);
	assert_true(cost_of(&q) > COST_UNIT);
}

static void
a_new_link_is_forgiven_nothing(void **state)
{
	struct metric q = { 0 };

	(void)state;
	metric_heard(&q, 10);
	assert_true(cost_of(&q) > 10 * COST_UNIT);
}

static void
a_late_packet_is_not_lost(void **state)
{
	struct metric q = hearing_every(1);

	(void)state;
	metric_heard(&q, 2);
	assert_true(metric_loss(&q) > 0);
	metric_heard(&q, -1);
	assert_true(metric_loss(&q) == 0);
}

static void
a_fading_signal_raises_the_cost_before_any_loss(void **state)
{
	struct metric q = hearing_every(1);
	unsigned cost;

	(void)state;
	metric_signal(&q, true, -70);
	assert_int_equal(cost_of(&q), COST_UNIT);
	metric_signal(&q, true, -86);
	cost = cost_of(&q);
	assert_true(cost > 4 * COST_UNIT && metric_loss(&q) == 0);
	metric_signal(&q, true, -88);
	assert_int_equal(cost_of(&q), cost);
}

static void
cost_falls_with_speed(void **state)
{
	(void)state;
	assert_int_equal(cost_at_speed(COST_UNIT, 0), COST_UNIT);
	assert_int_equal(cost_at_speed(COST_UNIT, 1), COST_LINK_MAX / 2);
	assert_int_equal(cost_at_speed(COST_UNIT, 1000), 63);
	assert_int_equal(cost_at_speed(COST_UNIT, 10000), 20);
	assert_int_equal(cost_at_speed(COST_UNIT, 30000), COST_UNIT);
	assert_int_equal(cost_at_speed(COST_UNIT, 54000), COST_UNIT);
	assert_int_equal(cost_at_speed(COST_UNIT, 100000), 6);
	assert_int_equal(cost_at_speed(COST_UNIT, UINT32_MAX), COST_UNIT / 2);
}

static void
an_idle_rate_counts_only_as_good_news(void **state)
{
	struct metric q = { 0 };

	(void)state;
	metric_signal(&q, true, -80);
	assert_false(metric_rate(&q, 1000, false));
	assert_true(metric_rate(&q, 6000, true));
	assert_false(metric_rate(&q, 7000, true));
	assert_false(metric_rate(&q, 1000, false));
	assert_true(metric_rate(&q, 12000, false));
	metric_signal(&q, true, -70);
	assert_true(metric_rate(&q, 1000, false));
	assert_int_equal(q.rate, 0);
}

static void
unicast_losses_count_and_fade(void **state)
{
	struct metric q = hearing_every(1);

	(void)state;
	for (int i = 0; i < 20; i++)
		metric_tried(&q, 10, 5);
	assert_true(cost_of(&q) > 2 * COST_UNIT);
	for (int i = 0; i < 200; i++)
		metric_fade(&q);
	assert_int_equal(cost_of(&q), COST_UNIT);
}

static void
a_loud_link_is_not_blamed_for_collisions(void **state)
{
	struct metric q = { .retries_counted = true };

	(void)state;
	metric_signal(&q, true, -60);
	for (int i = 0; i < 60; i++)
		metric_heard(&q, i % 3 == 0 ? 2 : 1);
	for (int i = 0; i < 20; i++)
		metric_tried(&q, 10, 3);
	assert_int_equal(cost_of(&q), COST_UNIT);
	q.retries_counted = false;
	assert_true(cost_of(&q) > 2 * COST_UNIT);
	q.retries_counted = true;
	for (int i = 0; i < 20; i++)
		metric_tried(&q, 10, 8);
	assert_true(cost_of(&q) > 3 * COST_UNIT);
}

static void
patience_follows_loss_and_delay(void **state)
{
	struct metric clean = hearing_every(1);
	struct metric half = hearing_every(2);

	(void)state;
	assert_int_equal(metric_tries(&clean, 4), 4);
	assert_int_equal(metric_tries(&half, 4), 32);
	round_trip_add(&clean.rtt, 200);
	assert_int_equal(round_trip_timeout(&clean.rtt), MSEC(15));
	for (int i = 0; i < 3; i++)
		round_trip_add(&clean.rtt, MSEC(100));
	assert_in_range(round_trip_timeout(&clean.rtt), MSEC(100), MSEC(400));
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_window_takes_each_counter_once_across_the_wrap),
		cmocka_unit_test(cost_rises_with_loss_in_either_direction),
		cmocka_unit_test(cost_ignores_small_changes_but_returns_to_clean),
		cmocka_unit_test(one_absence_is_no_loss_but_two_are),
		cmocka_unit_test(a_new_link_is_forgiven_nothing),
		cmocka_unit_test(a_late_packet_is_not_lost),
		cmocka_unit_test(a_fading_signal_raises_the_cost_before_any_loss),
		cmocka_unit_test(cost_falls_with_speed),
		cmocka_unit_test(an_idle_rate_counts_only_as_good_news),
		cmocka_unit_test(unicast_losses_count_and_fade),
		cmocka_unit_test(a_loud_link_is_not_blamed_for_collisions),
		cmocka_unit_test(patience_follows_loss_and_delay),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
