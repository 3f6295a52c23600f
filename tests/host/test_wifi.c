/*
 * Each kind of Wi-Fi driver, from its nl80211 messages to the router's verdict. Two real routers
 * share a link on a virtual clock, and the first has the scripted driver.
 */
#include <errno.h>
#include <poll.h>
#include <setjmp.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "fake_nl80211.h"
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

/* What the router is to make of a driver. */
struct profile {
	const struct driver *driver;
	const char *feedback, *after_a_cut;
	uint32_t rate;
	usec cut_noticed; /* within */
};

struct bench {
	const struct profile *profile;
	struct fake_nl80211 fake;
	struct wifi wifi;
	struct node node[2];
	struct flight flight[FLIGHTS_MAX];
	size_t flying;
	usec now;
	bool cut;
	bool late; /* the driver is too slow to wait for */
	bool hung;
	bool retries; /* every fourth frame needs one */
	uint32_t random;
	unsigned stations_gone;
};

static void
count_frame(struct bench *b)
{
	fake_transmit(&b->fake, b->cut, b->retries && b->fake.sent % 4 == 0, b->now);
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
	struct bench *b = ((struct node *)ctx)->bench;
	bool known;

	if (!b->hung)
		b->wifi.radio[0].slow = b->late;
	known = wifi_station(&b->wifi, peer->iface, &peer->mac, report);
	/* The driver reads its counters before the test moves them on. */
	if (!b->hung && b->wifi.worker.busy)
		poll(&(struct pollfd){ b->wifi.worker.fd, POLLIN, 0 }, 1, -1);
	return known;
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
	fake_tick(&b->fake, b->now);
	if (b->hung)
		wifi_read(&b->wifi, 8);
	else
		fake_settle(&b->wifi);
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
	b->wifi.listener =
	    (struct wifi_listener){ b, on_ack_test, .station_gone = on_station_gone };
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

static struct bench *
start_profile(void **state)
{
	const struct profile *profile = *state;
	struct bench *b = start(state, (struct fake_nl80211){ .driver = *profile->driver });

	b->profile = profile;
	return b;
}

static void
assert_link_holds(struct bench *b, usec span)
{
	for (usec end = b->now + span; b->now < end;) {
		b->fake.failed_elsewhere++;
		step(b);
		assert_true(b->node[0].has_route);
	}
}

static void
a_driver_is_taken_for_what_it_is_worth(void **state)
{
	struct bench *b = start_profile(state);
	const struct driver *driver = b->profile->driver;
	bool has_figures = !driver->firmware_mac && !driver->no_ibss;
	struct station_report report = { 0 };

	assert_string_equal(neighbor(b).driver, b->profile->feedback);
	assert_int_equal(neighbor(b).has_signal, has_figures);
	if (has_figures)
		assert_int_equal(neighbor(b).signal_dbm, FAKE_SIGNAL_DBM);
	assert_int_equal(wifi_station(&b->wifi, 0, &b->fake.station, &report), !driver->no_ibss);
	assert_int_equal(report.radio_wide, driver->firmware_mac);
	assert_int_equal(report.rate, b->profile->rate);
}

static void
a_cut_is_noticed(void **state)
{
	struct bench *b = start_profile(state);

	assert_cut_is_noticed(b, b->profile->cut_noticed);
	assert_string_equal(neighbor(b).driver, b->profile->after_a_cut);
}

static void
a_cut_is_noticed_by_reports_that_are_one_poll_old(void **state)
{
	struct bench *b = start_profile(state);

	b->late = true;
	assert_link_holds(b, SEC(3));
	assert_cut_is_noticed(b, b->profile->cut_noticed + MSEC(100));
}

static void
retries_and_the_failures_of_others_break_no_link(void **state)
{
	struct bench *b = start_profile(state);

	b->retries = true;
	assert_link_holds(b, SEC(10));
}

/* The next poll, or else a look at the cell, meets a driver that gives no answer. */
static void
a_driver_that_hangs_holds_nothing_up(void **state)
{
	struct bench *b = start_profile(state);
	struct station_report report;
	unsigned requests = b->fake.requests;

	fake_settle(&b->wifi);
	b->wifi.patience = MSEC(2);
	b->fake.hangs = b->hung = true;
	wifi_station(&b->wifi, 0, &b->fake.station, &report);
	fake_station_event(&b->fake, NL80211_CMD_JOIN_IBSS, FAKE_IFINDEX);
	step(b);
	fake_await_hang(&b->fake);
	b->wifi.patience = SEC(3600); /* no further call may wait at all */
	assert_link_holds(b, SEC(8));
	assert_cut_is_noticed(b, MSEC(1500));
	assert_int_equal(b->fake.requests, requests);

	fake_resume(&b->fake);
	b->cut = b->hung = false;
	run(b, SEC(10));
	assert_true(b->node[0].has_route);
}

static void
a_driver_that_counts_by_station_replaces_beacons(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });

	assert_verdict(b, "unproven", "driver");
	/* A probe and its answer check the driver every 0.75 s, until it counts retries. */
	assert_in_range(control_packets_in(b, SEC(6)), 2 * 6, 2 * 8);
	b->retries = true;
	assert_int_equal(control_packets_in(b, SEC(6)), 0);
	assert_verdict(b, "station", "driver");
}

static void
a_radio_with_figures_for_nobody_is_not_asked_again(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = brcmfmac });

	assert_cut_is_noticed(b, MSEC(500));
	assert_int_equal(b->fake.driver_calls, 2);
}

static void
a_prompt_driver_gives_the_present_figures(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });
	struct station_report report;

	fake_settle(&b->wifi);
	b->fake.sent = 1000;
	assert_true(wifi_station(&b->wifi, 0, &b->fake.station, &report));
	assert_int_equal(report.sent, 1000);
}

static void
a_slow_driver_is_not_waited_for_again(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });
	struct station_report report;

	fake_settle(&b->wifi);
	b->wifi.patience = 0; /* every answer is too late */
	wifi_station(&b->wifi, 0, &b->fake.station, &report);
	fake_settle(&b->wifi);
	b->wifi.patience = SEC(3600);
	b->fake.hangs = true;
	b->fake.sent = 1000;
	assert_true(wifi_station(&b->wifi, 0, &b->fake.station, &report));
	assert_true(report.sent < 1000);
}

static void
an_untried_rate_is_unknown(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });
	struct station_report report;

	fake_settle(&b->wifi);
	b->fake.sent = 5;
	assert_true(wifi_station(&b->wifi, 0, &b->fake.station, &report));
	assert_int_equal(report.rate, 0);
}

static void
more_stations_than_the_cache_holds_are_all_answered(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });
	struct station_report report;

	fake_settle(&b->wifi);
	for (unsigned i = 0; i < 3 * LINKS_MAX; i++) {
		b->fake.station = (struct mac_addr){ { 6, [4] = (uint8_t)(i >> 8), (uint8_t)i } };
		b->fake.sent = i;
		assert_true(wifi_station(&b->wifi, 0, &b->fake.station, &report));
		assert_int_equal(report.sent, i);
	}
}

static void
a_neighbor_that_the_driver_has_no_room_for_gets_probes(void **state)
{
	struct bench *b =
	    start(state, (struct fake_nl80211){ .driver = ath9k_htc, .earlier_stations = 7 });

	assert_string_equal(neighbor(b).sensing, "probes");
	assert_cut_is_noticed(b, MSEC(500));
}

static void
a_driver_without_counters_leaves_it_to_probes(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver.no_counters = true });

	assert_string_equal(neighbor(b).sensing, "probes");
	assert_int_equal(neighbor(b).signal_dbm, FAKE_SIGNAL_DBM);
	assert_cut_is_noticed(b, MSEC(500));
}

static void
faked_acknowledgements_are_not_believed(void **state)
{
	struct bench *b = start(
	    state, (struct fake_nl80211){ .driver = { .fakes_data = true, .fakes_test = true } });

	assert_verdict(b, "faked", "probes");
	assert_cut_is_noticed(b, MSEC(500));
}

static void
assert_break_gives_verdict(void **state, const struct driver *driver, const char *verdict)
{
	struct bench *b =
	    start(state, (struct fake_nl80211){ .driver = *driver, .frame_error = -EOPNOTSUPP });

	assert_verdict(b, "unproven", "driver");
	assert_cut_is_noticed(b, MSEC(1200));
	assert_string_equal(neighbor(b).driver, verdict);
}

static void
an_untested_driver_proves_itself_at_a_break(void **state)
{
	assert_break_gives_verdict(state, &mt76x2u, "station");
}

static void
an_untested_driver_gives_itself_away_at_a_break(void **state)
{
	assert_break_gives_verdict(state, &rtw88, "faked");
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
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });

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
	struct bench *b =
	    start(state, (struct fake_nl80211){ .driver = mt76x2u, .holds_status = true });

	b->fake.frame[9] ^= 1; /* the end of its destination */
	fake_tx_status(&b->fake, true);
	step(b);
	assert_verdict(b, "unproven", "driver");
	b->fake.frame[9] ^= 1;
	fake_tx_status(&b->fake, true);
	step(b);
	assert_verdict(b, "faked", "probes");
}

static void
a_test_that_failed_is_tried_again_but_not_for_ever(void **state)
{
	struct bench *b =
	    start(state, (struct fake_nl80211){ .driver.fakes_test = true, .frame_error = -EBUSY });

	for (int i = 0; i < 20; i++) {
		fake_station_event(&b->fake, NL80211_CMD_NEW_STATION, FAKE_IFINDEX);
		step(b);
	}
	assert_in_range(b->fake.frames, 2, 5);
	b->fake.frame_error = 0;
	fake_station_event(&b->fake, NL80211_CMD_JOIN_IBSS, FAKE_IFINDEX);
	run(b, 2 * STEP);
	assert_verdict(b, "faked", "probes");
}

static void
a_removed_station_is_probed(void **state)
{
	struct bench *b = start(state, (struct fake_nl80211){ .driver = mt76x2u });

	fake_station_event(&b->fake, NL80211_CMD_DEL_STATION, FAKE_IFINDEX + 1);
	step(b);
	assert_int_equal(b->stations_gone, 0);
	b->fake.has_station = false;
	b->cut = true;
	fake_station_event(&b->fake, NL80211_CMD_DEL_STATION, FAKE_IFINDEX);
	assert_int_equal(control_packets_in(b, STEP), 1);
	assert_cut_is_noticed(b, MSEC(150));
}

static const struct profile profiles[] = {
	{ &brcmfmac, "device", "device", 0, MSEC(500) },
	{ &rtw88, "unproven", "faked", FAKE_BITRATE, MSEC(1200) },
	{ &ath9k_htc, "unproven", "station", FAKE_BITRATE, MSEC(150) },
	{ &rt2800usb, "unproven", "station", FAKE_THROUGHPUT, MSEC(500) },
	{ &mt76x2u, "unproven", "station", FAKE_THROUGHPUT, MSEC(150) },
	{ &mt7915, "unproven", "station", FAKE_BITRATE, MSEC(150) },
	{ &mt7601u, "unproven", "unproven", 0, MSEC(500) },
};

#define TEST(test) cmocka_unit_test_teardown(test, stop)

static int
test_profile(const struct profile *profile)
{
	struct CMUnitTest tests[] = {
		TEST(a_driver_is_taken_for_what_it_is_worth),
		TEST(a_cut_is_noticed),
		TEST(a_cut_is_noticed_by_reports_that_are_one_poll_old),
		TEST(retries_and_the_failures_of_others_break_no_link),
		TEST(a_driver_that_hangs_holds_nothing_up),
	};
	char names[COUNT_OF(tests)][96];

	for (size_t i = 0; i < COUNT_OF(tests); i++) {
		snprintf(names[i], sizeof(names[i]), "%s (%s)", tests[i].name,
		         profile->driver->name);
		tests[i].name = names[i];
		tests[i].initial_state = (void *)profile;
	}
	return cmocka_run_group_tests(tests, NULL, NULL);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_driver_that_counts_by_station_replaces_beacons),
		TEST(a_radio_with_figures_for_nobody_is_not_asked_again),
		TEST(a_prompt_driver_gives_the_present_figures),
		TEST(a_slow_driver_is_not_waited_for_again),
		TEST(an_untried_rate_is_unknown),
		TEST(more_stations_than_the_cache_holds_are_all_answered),
		TEST(a_neighbor_that_the_driver_has_no_room_for_gets_probes),
		TEST(a_driver_without_counters_leaves_it_to_probes),
		TEST(faked_acknowledgements_are_not_believed),
		TEST(an_untested_driver_proves_itself_at_a_break),
		TEST(an_untested_driver_gives_itself_away_at_a_break),
		TEST(a_cable_costs_one_request),
		TEST(the_test_frame_is_a_public_action_to_nobody),
		TEST(the_status_of_another_frame_is_no_verdict),
		TEST(a_test_that_failed_is_tried_again_but_not_for_ever),
		TEST(a_removed_station_is_probed),
	};
	int failed;

	if (sodium_init() < 0)
		return 1;
	failed = cmocka_run_group_tests(tests, NULL, NULL);
	for (size_t i = 0; i < COUNT_OF(profiles); i++)
		failed += test_profile(&profiles[i]);
	return failed > 0;
}
