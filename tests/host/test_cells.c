/*
 * How a radio finds the other nodes' IBSS cell, on a virtual clock. The scripted driver has the
 * cells, and the test plays the router: neighbors answer in one of them.
 */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "fake_nl80211.h"

#define TICK MSEC(800)
#define NOTE "test_cells.note" /* the radio's name too, and so the file's */

/* A cell is known by the first byte of its BSSID. */
enum {
	PRESET = 0x02,
	LOW = 0x36,
	HIGH = 0x9a,
	HIGHEST = 0xee
};

static struct {
	struct fake_nl80211 fake;
	struct wifi wifi;
	usec now;
	bool friends[256]; /* a neighbor answers in that cell */
	struct company company;
	bool up, searching;
	unsigned joins_seen, changes, failures, greetings;
	usec away; /* the time spent where no neighbor answers */
} box;

static struct cell
cell(uint8_t id)
{
	return (struct cell){ FAKE_FREQUENCY, { { id, 0, 0, 0, 0x87, 0x24 } }, "trail", false };
}

static uint8_t
present_cell(void)
{
	return box.fake.own.frequency != 0 ? box.fake.own.bssid.bytes[0] : 0;
}

static struct fake_cell *
add_cell(uint8_t id, bool has_friends)
{
	box.friends[id] = has_friends;
	box.fake.cell[box.fake.cell_count] = (struct fake_cell){ .cell = cell(id) };
	return &box.fake.cell[box.fake.cell_count++];
}

static void
ignore_test(void *ctx, unsigned slot, enum ack_test result)
{
	(void)ctx, (void)slot, (void)result;
}

static void
on_cell_changed(void *ctx, unsigned slot, const struct cell *joined)
{
	(void)ctx, (void)slot;
	assert_int_equal(joined->bssid.bytes[0], present_cell());
	box.changes++;
}

static void
on_join_failed(void *ctx, unsigned slot, const struct cell *wanted, int error)
{
	(void)ctx, (void)slot, (void)wanted;
	assert_int_equal(error, box.fake.join_error);
	box.failures++;
}

static void
greet(void)
{
	if (box.friends[present_cell()])
		box.company.heard = box.now + MSEC(1);
}

/* A join drops the carrier, and with it the router's links. */
static void
follow_carrier(void)
{
	if (box.joins_seen != box.fake.joins) {
		box.joins_seen = box.fake.joins;
		box.company.heard = LONG_AGO;
		box.up = false;
		wifi_iface_down(&box.wifi, 0);
	}
	if (!box.up && present_cell() != 0) {
		box.up = true;
		wifi_iface_up(&box.wifi, 0, &(struct netdev){ FAKE_IFINDEX, .name = NOTE });
		fake_settle(&box.wifi);
		greet();
	}
}

static void
run(usec span)
{
	for (usec end = box.now + span; box.now < end;) {
		box.now += TICK;
		box.away += box.friends[present_cell()] ? 0 : TICK;
		if (box.searching)
			wifi_search_failed(&box.wifi);
		if (wifi_may_merge(&box.wifi, 0) &&
		    wifi_merge(&box.wifi, 0, box.company, box.now)) {
			box.greetings++;
			greet();
		}
		fake_settle(&box.wifi);
		follow_carrier();
	}
}

static void
start(const struct driver *driver, uint8_t own, bool has_friends)
{
	memset(&box, 0, sizeof(box));
	box.now = SEC(10);
	box.fake.driver = *driver;
	box.fake.own = cell(own);
	box.friends[own] = has_friends;
	box.company.heard = LONG_AGO;
	box.wifi.listener = (struct wifi_listener){ .ack_test = ignore_test,
		                                    .cell_changed = on_cell_changed,
		                                    .join_failed = on_join_failed };
	fake_start(&box.fake, &box.wifi);
}

static void
start_up(const struct driver *driver, uint8_t own, bool has_friends)
{
	start(driver, own, has_friends);
	follow_carrier();
}

static int
stop(void **state)
{
	(void)state;
	fake_stop(&box.fake, &box.wifi);
	unlink(NOTE);
	return 0;
}

static void
write_note(const char *text)
{
	FILE *file = fopen(NOTE, "w");

	assert_non_null(file);
	fputs(text, file);
	fclose(file);
}

static void
the_cell_is_read_back_also_after_a_roam(void **state)
{
	start_up(*state, LOW, true);
	assert_int_equal(wifi_cell(&box.wifi, 0)->bssid.bytes[0], LOW);
	assert_string_equal(wifi_cell(&box.wifi, 0)->name, "trail");
	box.fake.own = cell(HIGH);
	fake_station_event(&box.fake, NL80211_CMD_JOIN_IBSS, FAKE_IFINDEX);
	fake_settle(&box.wifi);
	assert_int_equal(wifi_cell(&box.wifi, 0)->bssid.bytes[0], HIGH);
	assert_int_equal(box.changes, 2);
	wifi_iface_down(&box.wifi, 0);
	assert_null(wifi_cell(&box.wifi, 0));
}

static void
a_node_with_neighbors_leaves_its_driver_alone(void **state)
{
	unsigned calls;

	start_up(*state, PRESET, true);
	calls = box.fake.driver_calls;
	run(SEC(600));
	assert_int_equal(box.fake.driver_calls, calls);
	assert_int_equal(box.greetings, 0);
}

static void
a_lone_node_joins_a_higher_cell(void **state)
{
	start_up(*state, PRESET, false);
	add_cell(HIGH, true);
	run(SEC(8));
	assert_int_equal(present_cell(), HIGH);
	run(SEC(300));
	assert_int_equal(box.fake.joins, 1);
}

static void
a_lone_node_joins_a_lower_cell_but_later(void **state)
{
	start_up(*state, HIGH, false);
	add_cell(PRESET, true);
	run(SEC(8));
	assert_int_equal(present_cell(), HIGH);
	run(SEC(4));
	assert_int_equal(present_cell(), PRESET);
}

static void
a_lone_node_looks_ever_more_rarely_but_for_good(void **state)
{
	start_up(*state, HIGH, false);
	run(SEC(640));
	assert_in_range(box.fake.scans, 10, 15);
	assert_int_equal(box.greetings + box.fake.joins, 0);
	add_cell(PRESET, true);
	run(SEC(72));
	assert_int_equal(present_cell(), PRESET);
}

static void
a_failed_search_leads_to_a_higher_cell(void **state)
{
	start_up(*state, PRESET, true);
	add_cell(HIGH, true);
	box.company.in_use = true;
	run(SEC(120));
	assert_int_equal(present_cell(), PRESET);
	wifi_search_failed(&box.wifi);
	run(SEC(3));
	assert_int_equal(present_cell(), HIGH);
}

static void
a_lower_cell_is_joined_only_once_the_neighbors_have_gone(void **state)
{
	start_up(*state, HIGH, true);
	add_cell(PRESET, true);
	box.searching = true;
	run(SEC(300));
	assert_int_equal(box.fake.joins, 0);
	box.friends[HIGH] = false; /* their links stay up */
	run(SEC(72));
	assert_int_equal(present_cell(), PRESET);
}

static void
an_idle_node_follows_without_a_scan(void **state)
{
	start_up(*state, PRESET, true);
	run(SEC(100));
	add_cell(HIGH, true);
	run(SEC(33));
	assert_int_equal(present_cell(), HIGH);
	assert_int_equal(box.fake.scans, 0);
}

static void
a_cell_of_strangers_costs_little(void **state)
{
	start_up(*state, PRESET, true);
	add_cell(HIGH, false);
	box.searching = true;
	run(SEC(3600));
	assert_in_range(box.fake.joins, 2, 2 * 7);
	assert_in_range(box.away, 1, SEC(30));
	assert_int_equal(present_cell(), PRESET);
}

static void
a_lone_node_tries_every_cell(void **state)
{
	start_up(*state, PRESET, false);
	add_cell(HIGHEST, false);
	add_cell(HIGH, false);
	add_cell(LOW, true);
	run(SEC(90));
	assert_int_equal(present_cell(), LOW);
}

static void
the_preset_cell_ranks_lowest(void **state)
{
	write_note("ee:00:00:00:87:24 0\n");
	start_up(*state, HIGHEST, true);
	add_cell(LOW, true);
	add_cell(HIGHEST, true);
	box.searching = true;
	run(SEC(600));
	assert_int_equal(present_cell(), LOW);
	assert_int_equal(box.fake.joins, 1);
}

static void
width_and_multicast_rate_outlast_a_move(void **state)
{
	const struct ibss_options options = { NL80211_CHAN_WIDTH_40, FAKE_FREQUENCY + 10, 55 };

	write_note("02:00:00:00:87:24 5500\n");
	start_up(*state, PRESET, false);
	box.fake.options = options;
	add_cell(HIGH, true);
	run(SEC(8));
	assert_int_equal(present_cell(), HIGH);
	assert_memory_equal(&box.fake.options, &options, sizeof(options));
}

static void
only_an_open_cell_of_the_same_name_and_channel_is_joined(void **state)
{
	start_up(*state, PRESET, false);
	strcpy(add_cell(0x12, true)->cell.name, "trails");
	add_cell(0x22, true)->cell.frequency += 25;
	add_cell(0x32, true)->cell.encrypted = true;
	add_cell(0x42, true)->access_point = true;
	add_cell(0x52, true)->age_ms = 20000;
	add_cell(0x62, true)->mangled = "\0\6trail";
	add_cell(0x72, true)->mangled = "\1\377trail";
	add_cell(0x82, true)->mangled = "\0\44trail is a name of too many letters.";
	run(SEC(120));
	assert_true(box.fake.scans > 0);
	assert_int_equal(box.fake.joins, 0);
}

static void
an_encrypted_cell_is_never_left(void **state)
{
	start(*state, PRESET, false);
	box.fake.own.encrypted = true;
	follow_carrier();
	add_cell(HIGH, true);
	run(SEC(120));
	assert_int_equal(box.fake.scans + box.fake.joins, 0);
}

static void
a_radio_that_cannot_join_keeps_trying(void **state)
{
	start_up(*state, PRESET, false);
	add_cell(HIGH, true);
	box.fake.join_error = -ETIMEDOUT;
	run(SEC(120));
	assert_int_equal(present_cell(), 0);
	assert_in_range(box.failures, 3, 10);
	box.fake.join_error = 0;
	run(SEC(90));
	assert_int_equal(present_cell(), HIGH);
}

static void
a_radio_that_was_put_to_another_use_is_let_go(void **state)
{
	start_up(*state, PRESET, false);
	add_cell(HIGH, true);
	box.fake.join_error = -EOPNOTSUPP;
	run(SEC(120));
	assert_int_equal(box.fake.joins, 1);
	assert_false(wifi_may_merge(&box.wifi, 0));
}

#define WITH(driver, test)                                                                         \
	{                                                                                          \
#test " (" #driver ")", test, NULL, stop, (void *)&(driver)                        \
	}
#define WITH_BOTH(test) WITH(mt76x2u, test), WITH(brcmfmac, test)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		WITH_BOTH(the_cell_is_read_back_also_after_a_roam),
		WITH_BOTH(a_node_with_neighbors_leaves_its_driver_alone),
		WITH_BOTH(a_lone_node_joins_a_higher_cell),
		WITH_BOTH(a_lone_node_joins_a_lower_cell_but_later),
		WITH_BOTH(a_lone_node_looks_ever_more_rarely_but_for_good),
		WITH_BOTH(a_failed_search_leads_to_a_higher_cell),
		WITH_BOTH(a_lower_cell_is_joined_only_once_the_neighbors_have_gone),
		WITH(mt76x2u, an_idle_node_follows_without_a_scan),
		WITH(mt76x2u, a_cell_of_strangers_costs_little),
		WITH(mt76x2u, a_lone_node_tries_every_cell),
		WITH(mt76x2u, the_preset_cell_ranks_lowest),
		WITH(mt76x2u, width_and_multicast_rate_outlast_a_move),
		WITH_BOTH(only_an_open_cell_of_the_same_name_and_channel_is_joined),
		WITH_BOTH(an_encrypted_cell_is_never_left),
		WITH_BOTH(a_radio_that_cannot_join_keeps_trying),
		WITH_BOTH(a_radio_that_was_put_to_another_use_is_let_go),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
