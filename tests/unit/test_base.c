/* Timers, node maps, byte cursors, buckets, retries and addresses. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "traild/addr.h"
#include "traild/bytes.h"
#include "traild/node_map.h"
#include "traild/rate.h"
#include "traild/retry.h"
#include "traild/timer.h"

#include <cmocka.h>

struct alarm {
	struct timer timer;
	usec due;
	unsigned order;
	struct alarm **last_fired;
};

static uint32_t
next_random(uint32_t *state)
{
	*state = *state * 1664525 + 1013904223;
	return *state >> 8;
}

static void
ring(void *owner)
{
	struct alarm *alarm = owner;
	const struct alarm *last = *alarm->last_fired;

	if (last != NULL)
		assert_true(last->due < alarm->due ||
		            (last->due == alarm->due && last->order < alarm->order));
	*alarm->last_fired = alarm;
}

static void
timers_fire_by_time_and_then_by_arming(void **state)
{
	struct timer_queue queue = { 0 };
	struct alarm alarms[200];
	struct alarm *last = NULL;
	uint32_t seed = 1;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(alarms); i++) {
		alarms[i] = (struct alarm){ .due = NEVER, .last_fired = &last };
		timer_init(&alarms[i].timer, &queue, ring, &alarms[i]);
	}
	for (unsigned step = 0; step < 20000; step++) {
		struct alarm *alarm = &alarms[next_random(&seed) % COUNT_OF(alarms)];
		usec soonest = NEVER;

		alarm->due = next_random(&seed) % 4 == 0 ? NEVER : next_random(&seed) % 100;
		alarm->order = step;
		timer_set(&alarm->timer, alarm->due);
		for (size_t i = 0; i < COUNT_OF(alarms); i++)
			soonest = LESSER(soonest, alarms[i].due);
		assert_int_equal(timers_deadline(&queue), soonest);
	}
	timers_run(&queue, 49);
	for (size_t i = 0; i < COUNT_OF(alarms); i++)
		assert_int_equal(timer_running(&alarms[i].timer),
		                 alarms[i].due > 49 && alarms[i].due < NEVER);
	timers_run(&queue, 100);
	assert_int_equal(timers_deadline(&queue), NEVER);
}

static void
hastening_never_delays(void **state)
{
	struct timer_queue queue = { 0 };
	struct timer timer;

	(void)state;
	timer_init(&timer, &queue, NULL, NULL);
	timer_hasten(&timer, 10);
	timer_hasten(&timer, 20);
	assert_int_equal(timers_deadline(&queue), 10);
	timer_hasten(&timer, 5);
	assert_int_equal(timers_deadline(&queue), 5);
}

static void
a_map_can_be_emptied_while_it_is_walked(void **state)
{
	struct node_map map = { 0 };
	node_id expected = 1;
	node_id *item;

	(void)state;
	for (node_id node = NODES_MAX; node > 0; node--) {
		item = node_map_create(&map, node, sizeof(*item));
		*item = node;
	}
	assert_null(node_map_create(&map, NODES_MAX + 1, 1));
	NODE_MAP_FOREACH (&map, item) {
		assert_int_equal(*item, expected++);
		node_map_remove(&map, *item);
		assert_null(node_map_get(&map, *item));
		free(item);
	}
	assert_int_equal(expected, NODES_MAX + 1);
	assert_false(node_map_put(&map, NODE_NONE, &map));
	node_map_clear(&map);
}

static void
cursors_fail_for_good_at_the_end(void **state)
{
	uint8_t bytes[5];
	struct writer out = writer_of(bytes, sizeof(bytes));

	(void)state;
	write_u32(&out, 0x8001fe04);
	write_u16(&out, 1);
	write_u8(&out, 1);
	assert_true(out.failed);
	assert_int_equal(out.len, 4);

	struct reader in = reader_of(bytes, 4);

	assert_int_equal(read_uint(&in, 3), 0x8001fe);
	assert_int_equal(read_u16(&in), 0);
	assert_int_equal(read_u8(&in), 0);
	assert_true(in.failed);
}

static void
a_bucket_gives_its_burst_and_then_its_rate(void **state)
{
	struct rate rate = { SEC(1), 3 };
	struct bucket bucket = { 0 };

	(void)state;
	for (usec now = 0; now <= SEC(100); now += SEC(100)) {
		for (int i = 0; i < 3; i++)
			assert_true(bucket_take(&bucket, rate, now));
		assert_false(bucket_take(&bucket, rate, now + SEC(1) - 1));
		assert_true(bucket_take(&bucket, rate, now + SEC(1)));
		assert_false(bucket_take(&bucket, rate, now + SEC(1)));
	}
}

static void
prefixes_keep_to_their_family(void **state)
{
	static const char *const bad[] = { "10.77.0.0",  "10.77.0.0/33", "10.77.0.0/",
		                           "fd77::/129", "10.77/16",     "10.77.0.0/-1" };
	struct ip_prefix v4, all6;
	struct ip_addr inside, outside;

	(void)state;
	assert_true(prefix_parse("10.77.130.5/17", &v4) && prefix_parse("::/0", &all6));
	assert_true(ip_parse("10.77.255.1", &inside) && ip_parse("10.77.127.1", &outside));
	assert_true(prefix_contains(&v4, &inside));
	assert_false(prefix_contains(&v4, &outside));
	assert_false(prefix_contains(&all6, &inside));
	v4 = prefix_network(&v4);
	assert_string_equal(prefix_text(&v4).s, "10.77.128.0/17");
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		assert_false(prefix_parse(bad[i], &v4));
}

static void
bounds_evaluate_each_argument_once(void **state)
{
	int low = 1, high = 5, calls = 0;

	(void)state;
	assert_int_equal(LESSER(low++, high++), 1);
	assert_int_equal(GREATER(low++, high++), 6);
	assert_int_equal(CLAMP(++calls, 0, 9), 1);
	assert_int_equal(low, 3);
	assert_int_equal(high, 7);
	assert_int_equal(calls, 1);
}

static void
retries_back_off_and_run_out(void **state)
{
	static const struct {
		struct retry_policy policy;
		usec wait[5];
	} cases[] = {
		{ { 10, 5, BACKOFF_NONE, 0, 0 }, { 10, 10, 10, 10, 10 } },
		{ { 10, 5, BACKOFF_LINEAR, 0, 35 }, { 10, 20, 30, 35, 35 } },
		{ { 10, 5, BACKOFF_DOUBLING, 0, 0 }, { 10, 20, 40, 80, 160 } },
		{ { 10, 5, BACKOFF_DOUBLING, 2, 0 }, { 10, 10, 10, 20, 40 } },
	};
	struct retry retry = { 0 };

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_false(retry_pending(&retry));
		for (size_t try = 0; try < COUNT_OF(cases[i].wait); try++) {
			assert_false(retry_exhausted(&retry, cases[i].policy));
			assert_int_equal(retry_sent(&retry, cases[i].policy), cases[i].wait[try]);
			assert_true(retry_pending(&retry));
		}
		assert_true(retry_exhausted(&retry, cases[i].policy));
		retry_reset(&retry);
	}
}

static void
retries_without_limits_do_not_overflow(void **state)
{
	struct retry_policy policy = { .timeout = SEC(1), .backoff = BACKOFF_DOUBLING };
	struct retry retry = { .tries = 1000 };

	(void)state;
	assert_false(retry_exhausted(&retry, policy));
	assert_int_equal(retry_sent(&retry, policy), NEVER);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(timers_fire_by_time_and_then_by_arming),
		cmocka_unit_test(hastening_never_delays),
		cmocka_unit_test(a_map_can_be_emptied_while_it_is_walked),
		cmocka_unit_test(cursors_fail_for_good_at_the_end),
		cmocka_unit_test(a_bucket_gives_its_burst_and_then_its_rate),
		cmocka_unit_test(retries_back_off_and_run_out),
		cmocka_unit_test(retries_without_limits_do_not_overflow),
		cmocka_unit_test(prefixes_keep_to_their_family),
		cmocka_unit_test(bounds_evaluate_each_argument_once),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
