/*
 * Each kind of Wi-Fi driver, from its nl80211 messages to the router's verdict. Two real routers
 * share a link on a virtual clock, and the first has the scripted driver.
 */
#include <errno.h>
#include <setjmp.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <linux/nl80211.h>

#include "fake_nl80211.h"
#include "linux/sys/sys.h"
#include "traild/inspect.h"

#define STEP MSEC(1)
#define FLIGHTS_MAX 64
#define ADDRESS(n) (0x0a4d0001U + (n))

struct flight {
	unsigned from;
	struct ip_addr to;
	size_t len;
	uint8_t bytes[CONTROL_PACKET_MAX];
};

struct node {
	struct bench *bench;
	unsigned number;
	struct router *router;
	struct iface_config iface;
	bool has_route;
	unsigned packets_sent;
};

struct bench {
	struct fake_nl80211 fake;
	struct wifi wifi;
	struct node node[2];
	struct flight flight[FLIGHTS_MAX];
	size_t flying;
	usec now;
	bool cut;
	uint32_t random;
	unsigned stations_gone;
};

static void
count_frame(struct bench *b)
{
	b->fake.sent++;
	b->fake.failed += b->cut;
}

static uint32_t
hook_random(void *ctx)
{
	struct bench *b = ((struct node *)ctx)->bench;

	b->random = b->random * 1664525 + 1013904223;
	return b->random ^ b->random >> 15;
}

static void
hook_send(void *ctx, const struct datagram *datagram)
{
	struct node *node = ctx;
	struct bench *b = node->bench;
	struct flight *flight = &b->flight[b->flying];

	node->packets_sent++;
	if (node->number == 0 && datagram->to != NULL)
		count_frame(b);
	if (b->cut)
		return;
	assert_true(++b->flying < FLIGHTS_MAX);
	flight->from = node->number;
	flight->to = datagram->to != NULL ? datagram->to->link_local : CONTROL_GROUP;
	flight->len = datagram->len;
	memcpy(flight->bytes, datagram->bytes, datagram->len);
}

static void
hook_route_set(void *ctx, const struct kernel_route *route)
{
	((struct node *)ctx)->has_route = route->count > 0;
}

static void
hook_route_clear(void *ctx, const struct ip_prefix *destination)
{
	(void)destination;
	((struct node *)ctx)->has_route = false;
}

static void
ignore_peer(void *ctx, const struct link_peer *peer)
{
	(void)ctx, (void)peer;
}

static void
ignore_release(void *ctx, const uint8_t *packet, size_t len, bool own)
{
	(void)ctx, (void)packet, (void)len, (void)own;
}

static void
ignore_error(void *ctx, const uint8_t *packet, size_t len)
{
	(void)ctx, (void)packet, (void)len;
}

static bool
hook_station(void *ctx, const struct link_peer *peer, struct station_report *report)
{
	return wifi_station(&((struct node *)ctx)->bench->wifi, peer->iface, &peer->mac, report);
}

static void
on_ack_test(void *ctx, unsigned slot, enum ack_test result)
{
	const struct bench *b = ctx;

	router_ack_test(b->node[0].router, slot, result, b->now);
}

static void
on_station_gone(void *ctx, unsigned slot, const struct mac_addr *mac)
{
	struct bench *b = ctx;

	b->stations_gone++;
	router_station_gone(b->node[0].router, slot, mac, b->now);
}

static void
start_node(struct bench *b, unsigned n)
{
	struct node *node = &b->node[n];
	const struct router_config config = {
		.engine = engine_at(0),
		.address = { ip_from_v4(ADDRESS(n)), 16 },
		.identity = { (uint8_t)(n + 1) },
		.core_tuning = tuning_preset(&core_tunables),
		.engine_tuning = tuning_preset(&engine_info(engine_at(0))->tunables),
	};
	const struct router_host hooks = {
		.ctx = node,
		.random = hook_random,
		.send = hook_send,
		.route_set = hook_route_set,
		.route_clear = hook_route_clear,
		.static_neighbor_set = ignore_peer,
		.static_neighbor_clear = ignore_peer,
		.release = ignore_release,
		.send_error = ignore_error,
		.station = n == 0 ? hook_station : NULL,
	};

	*node = (struct node){
		.bench = b,
		.number = n,
		.iface = { "wlan0", .mac = { { 2, 0, 0, 0, 0, (uint8_t)(n + 1) } }, 1500,
		           COST_UNIT },
	};
	node->iface.link_local = ip_from_mac(&node->iface.mac);
	node->router = router_new(&config, &hooks, b->now);
	assert_non_null(node->router);
	router_iface_up(node->router, 0, &node->iface, b->now);
}

static void
send_data(struct bench *b)
{
	static const uint8_t tcp[40] = {
		0x45, 0, 0, 40, [8] = 64, IPPROTO_TCP, [12] = 10, 77, 0, 1, 10, 77, 0, 2,
	};

	if (!b->node[0].has_route) {
		router_unrouted(b->node[0].router, tcp, sizeof(tcp), 0, b->now);
		return;
	}
	count_frame(b);
	router_data_out(b->node[0].router, tcp, sizeof(tcp), 0, b->now);
	if (!b->cut)
		router_data_in(b->node[1].router, 0, &b->node[0].iface.mac, tcp, sizeof(tcp), 0,
		               b->now);
}

static void
step(struct bench *b)
{
	b->now += STEP;
	wifi_read_events(&b->wifi, 8);
	for (size_t due = b->flying; due > 0; due--) {
		struct flight flight = b->flight[0];

		memmove(b->flight, b->flight + 1, --b->flying * sizeof(flight));
		router_receive(b->node[1 - flight.from].router, 0,
		               &b->node[flight.from].iface.link_local, &flight.to, flight.bytes,
		               flight.len, b->now);
	}
	if (b->now % SAMPLE_PERIOD == 0)
		send_data(b);
	for (size_t n = 0; n < COUNT_OF(b->node); n++) {
		if (router_deadline(b->node[n].router) <= b->now)
			router_tick(b->node[n].router, b->now);
	}
}

static void
run(struct bench *b, usec span)
{
	for (usec end = b->now + span; b->now < end;)
		step(b);
}

/* Leaves a flow running from the first router to the second. */
static struct bench *
start(void **state, struct fake_nl80211 script)
{
	struct bench *b = *state = calloc(1, sizeof(*b));
	struct netdev dev = { .ifindex = FAKE_IFINDEX };

	assert_non_null(b);
	b->now = SEC(100);
	b->fake = script;
	b->wifi.listener = (struct wifi_listener){ b, on_ack_test, on_station_gone };
	fake_start(&b->fake, &b->wifi);
	start_node(b, 0);
	start_node(b, 1);
	b->fake.has_station = true;
	b->fake.station = b->node[1].iface.mac;
	dev.mac = b->node[0].iface.mac;
	wifi_iface_up(&b->wifi, 0, &dev);
	run(b, SEC(5));
	assert_true(b->node[0].has_route);
	return b;
}

static int
stop(void **state)
{
	struct bench *b = *state;

	router_free(b->node[0].router);
	router_free(b->node[1].router);
	fake_stop(&b->fake, &b->wifi);
	free(b);
	return 0;
}

static void
copy_view(void *arg, const struct neighbor_view *view)
{
	*(struct neighbor_view *)arg = *view;
}

static struct neighbor_view
neighbor(const struct bench *b)
{
	struct neighbor_view view = { 0 };

	router_neighbors(b->node[0].router, b->now, copy_view, &view);
	assert_int_equal(view.node, ADDRESS(1));
	return view;
}

static void
assert_verdict(const struct bench *b, const char *driver, const char *sensing)
{
	assert_string_equal(neighbor(b).driver, driver);
	assert_string_equal(neighbor(b).sensing, sensing);
}

static unsigned
control_packets_in(struct bench *b, usec span)
{
	unsigned before = b->node[0].packets_sent + b->node[1].packets_sent;

	run(b, span);
	return b->node[0].packets_sent + b->node[1].packets_sent - before;
}

static void
assert_cut_is_noticed(struct bench *b, usec within)
{
	usec limit = b->now + within;

	b->cut = true;
	while (b->node[0].has_route && b->now < limit)
		step(b);
	assert_false(b->node[0].has_route);
}

static void
a_driver_that_counts_by_station_replaces_probes(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_BY_STATION });

	assert_verdict(b, "station", "driver");
	assert_true(neighbor(b).has_signal);
	assert_int_equal(neighbor(b).signal_dbm, FAKE_SIGNAL_DBM);
	assert_int_equal(control_packets_in(b, SEC(5)), 0);
	assert_cut_is_noticed(b, MSEC(150));
}

static void
a_driver_without_counters_leaves_it_to_probes(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_NOTHING });

	assert_verdict(b, "none", "probes");
	assert_int_equal(neighbor(b).signal_dbm, FAKE_SIGNAL_DBM);
	assert_cut_is_noticed(b, MSEC(500));
}

static void
a_count_for_the_whole_device_is_not_believed(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_BY_DEVICE });

	assert_int_equal(b->fake.frames, 0);
	for (int i = 0; i < 100; i++) {
		b->fake.failed_elsewhere += 5;
		run(b, MSEC(20));
		assert_string_equal(neighbor(b).state, "up");
	}
	assert_verdict(b, "device", "probes");
	assert_cut_is_noticed(b, MSEC(500));
}

static void
faked_acknowledgements_are_not_believed(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_NO_FAILURE });

	assert_verdict(b, "faked", "probes");
	assert_cut_is_noticed(b, MSEC(500));
}

static void
assert_break_gives_verdict(void **state, enum failure_count counts, const char *driver)
{
	struct bench *b =
	    start(state, (struct fake_nl80211){ .counts = counts, .frame_error = -EOPNOTSUPP });

	assert_verdict(b, "unproven", "probes");
	assert_cut_is_noticed(b, MSEC(500));
	assert_string_equal(neighbor(b).driver, driver);
}

static void
an_untested_driver_proves_itself_at_a_break(void **state)
{
	assert_break_gives_verdict(state, COUNTS_BY_STATION, "station");
}

static void
an_untested_driver_gives_itself_away_at_a_break(void **state)
{
	assert_break_gives_verdict(state, COUNTS_NO_FAILURE, "faked");
}

static void
a_cable_costs_one_request(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .wired = true });

	assert_verdict(b, "none", "probes");
	assert_int_equal(b->fake.requests, 1);
}

static void
the_test_frame_is_a_public_action_to_nobody(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_BY_STATION });

	assert_int_equal(b->fake.frames, 1);
	assert_true(b->fake.frame_len >= 24 + 5);
	assert_int_equal(b->fake.frame[0], 0xd0);
	assert_int_equal(b->fake.frame[4] & 3, 2); /* unicast, and no vendor's */
	assert_memory_equal(b->fake.frame + 10, b->node[0].iface.mac.bytes, 6);
	assert_int_equal(b->fake.frame[24], 4);
}

static void
the_status_of_another_frame_is_no_verdict(void **state)
{
	struct bench *b = start(
	    state, (struct fake_nl80211){ .counts = COUNTS_BY_STATION, .holds_status = true });

	fake_tx_status(&b->fake, b->fake.cookie ^ UINT64_C(1) << 40, true);
	step(b);
	assert_verdict(b, "unproven", "probes");
	fake_tx_status(&b->fake, b->fake.cookie, false);
	step(b);
	assert_verdict(b, "station", "driver");
}

static void
a_test_that_failed_is_tried_again_but_not_for_ever(void **state)
{
	struct bench *b = start(
	    state, (struct fake_nl80211){ .counts = COUNTS_BY_STATION, .frame_error = -EBUSY });

	for (int i = 0; i < 20; i++) {
		fake_station_event(&b->fake, NL80211_CMD_NEW_STATION, FAKE_IFINDEX);
		step(b);
	}
	assert_in_range(b->fake.frames, 2, 5);
	b->fake.frame_error = 0;
	fake_station_event(&b->fake, NL80211_CMD_JOIN_IBSS, FAKE_IFINDEX);
	run(b, 2 * STEP);
	assert_verdict(b, "station", "driver");
}

static void
a_removed_station_is_probed(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .counts = COUNTS_BY_STATION });

	fake_station_event(&b->fake, NL80211_CMD_DEL_STATION, FAKE_IFINDEX + 1);
	step(b);
	assert_int_equal(b->stations_gone, 0);
	b->fake.has_station = false;
	b->cut = true;
	fake_station_event(&b->fake, NL80211_CMD_DEL_STATION, FAKE_IFINDEX);
	assert_int_equal(control_packets_in(b, STEP), 1);
	assert_cut_is_noticed(b, MSEC(150));
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_driver_that_counts_by_station_replaces_probes, stop),
		cmocka_unit_test_teardown(a_driver_without_counters_leaves_it_to_probes, stop),
		cmocka_unit_test_teardown(a_count_for_the_whole_device_is_not_believed, stop),
		cmocka_unit_test_teardown(faked_acknowledgements_are_not_believed, stop),
		cmocka_unit_test_teardown(an_untested_driver_proves_itself_at_a_break, stop),
		cmocka_unit_test_teardown(an_untested_driver_gives_itself_away_at_a_break, stop),
		cmocka_unit_test_teardown(a_cable_costs_one_request, stop),
		cmocka_unit_test_teardown(the_test_frame_is_a_public_action_to_nobody, stop),
		cmocka_unit_test_teardown(the_status_of_another_frame_is_no_verdict, stop),
		cmocka_unit_test_teardown(a_test_that_failed_is_tried_again_but_not_for_ever, stop),
		cmocka_unit_test_teardown(a_removed_station_is_probed, stop),
	};

	return sodium_init() < 0 ? 1 : cmocka_run_group_tests(tests, NULL, NULL);
}
