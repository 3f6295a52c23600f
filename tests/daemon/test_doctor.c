#include <string.h>

#include "ctl/doctor/internal.h"
#include "support.h"

#define PRESENT .name = "wlan0", .dev.ifindex = 1
#define UP PRESENT, .dev.up = true, .dev.mtu = 1500
#define WIRED PRESENT, .dev.up = true, .dev.carrier = true, .dev.ethernet = true
#define IBSS UP, .dev.carrier = true, .mode = NL80211_IFTYPE_ADHOC
#define MESH UP, .dev.carrier = true, .mode = NL80211_IFTYPE_MESH_POINT
#define STATUS                                                                                     \
	"{'address': '10.0.0.1/8', 'authenticated': true, 'interfaces': [{'name': 'wlan0', "       \
	"'state': 'up', 'mtu': 1500}]}"

/* Checks their severities and names, and that what is wrong has a cure. Frees them. */
static void
assert_findings(json_t *findings, const char *expected)
{
	struct line found = { "" };
	const json_t *item;
	size_t i;

	json_array_foreach (findings, i, item) {
		found = line_format("%s%s%s:%s", found.s, i > 0 ? " " : "",
		                    text_at(item, "severity"), text_at(item, "name"));
		assert_int_equal(has(item, "cure"), strcmp(text_at(item, "severity"), "ok") != 0);
	}
	assert_string_equal(found.s, expected);
	assert_int_equal(findings_have_fault(findings), strstr(expected, "fault:") != NULL);
	json_decref(findings);
}

static void
interfaces_are_judged(void **state)
{
	static const struct {
		struct iface_info info;
		const char *expected;
	} cases[] = {
		{ { IBSS }, "ok:interface" },
		{ { MESH }, "ok:interface" },
		{ { WIRED, .dev.mtu = 1500 }, "ok:interface" },
		{ { UP, .dev.ethernet = true }, "fault:no_carrier" },
		{ { UP, .dev.carrier = true }, "fault:interface_type" },
		{ { IBSS, .dev.dormant = true }, "fault:interface_dormant" },
		{ { IBSS, .dev.enslaved = true }, "fault:interface_enslaved" },
		{ { .name = "wlan0" }, "fault:interface_absent" },
		{ { PRESENT, .dev.mtu = 1500, .mode = NL80211_IFTYPE_ADHOC },
		  "fault:interface_down" },
		{ { PRESENT, .dev.mtu = 1500, .mode = NL80211_IFTYPE_ADHOC, .soft_blocked = true },
		  "fault:radio_blocked fault:interface_down" },
		{ { WIRED, .dev.mtu = 1279 }, "fault:interface_mtu" },
		{ { WIRED, .dev.mtu = 1280 }, "ok:interface" },
		{ { IBSS, .hard_blocked = true }, "fault:radio_blocked" },
		{ { UP, .mode = NL80211_IFTYPE_ADHOC }, "fault:radio_not_joined" },
		{ { UP, .mode = NL80211_IFTYPE_MESH_POINT, .mesh_forwards = true },
		  "fault:radio_not_joined" },
		{ { UP, .mode = NL80211_IFTYPE_AP }, "fault:radio_mode" },
		{ { MESH, .mesh_forwards = true }, "fault:mesh_forwarding" },
		{ { MESH, .mesh_learns = true }, "fault:mesh_forwarding" },
		{ { IBSS, .cells.own.frequency = 2412 }, "ok:interface" },
		{ { IBSS, .cells = { { .frequency = 2412 },
		                     { { .frequency = 2412 }, { .frequency = 2437 } },
		                     2 } },
		  "warning:second_cell warning:second_cell" },
		{ { IBSS, .power_save = true }, "warning:power_save" },
		{ { IBSS, .network_manager = true }, "warning:network_manager" },
		{ { IBSS, .network_manager = true, .network_manager_connected = true,
		    .wpa_supplicant = true },
		  "ok:interface" },
		{ { UP, .mode = NL80211_IFTYPE_STATION, .network_manager = true,
		    .network_manager_connected = true },
		  "fault:radio_mode warning:network_manager" },
		{ { UP, .mode = NL80211_IFTYPE_STATION, .wpa_supplicant = true },
		  "fault:radio_mode warning:wpa_supplicant" },
		{ { MESH, .wpa_supplicant = true }, "ok:interface" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		json_t *findings = json_array();

		check_iface(findings, &cases[i].info);
		assert_findings(findings, cases[i].expected);
	}
}

static void
kernels_are_judged(void **state)
{
	static const struct {
		struct kernel_info info;
		const char *expected;
	} cases[] = {
		{ { 5, 13, .privileged = true }, "ok:kernel" },
		{ { 6, 1, .privileged = true }, "ok:kernel" },
		{ { 5, 12, .privileged = true }, "fault:kernel_old" },
		{ { 6, 1, .privileged = false }, "unknown:unprivileged" },
		{ { 6, 1, true, .no_tun = true }, "fault:kernel_feature" },
		{ { 6, 1, true, .no_ipv6 = true, .no_nftables = true },
		  "fault:kernel_feature fault:kernel_feature" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		json_t *findings = json_array();

		check_kernel(findings, &cases[i].info);
		assert_findings(findings, cases[i].expected);
	}
}

static void
neighbors_are_judged(void **state)
{
#define NEIGHBOR(members) "{'neighbors': [{'interface': 'wlan0', " members "}]}"
#define UP_WITH(mac) "{'interface': 'wlan0', 'state': 'up', 'last_heard': 1, 'mac': '" mac "'}"
#define TWO_WITH(mac) "{'neighbors': [" UP_WITH(mac) ", " UP_WITH(mac) "]}"
#define REJECTED(cause, silent)                                                                    \
	"{'strangers': [{'interface': 'wlan0', 'cause': '" cause "', 'last_heard': " #silent "}]}"
	static const char *const cases[][2] = {
		{ "{}", "fault:no_neighbors" },
		{ NEIGHBOR("'state': 'up', 'last_heard': 1, 'mtu': 1500"), "ok:neighbors" },
		{ NEIGHBOR("'state': 'up', 'last_heard': 3, 'mtu': 1500"), "fault:no_neighbors" },
		{ NEIGHBOR("'state': 'new', 'last_heard': 1"), "fault:no_neighbors" },
		{ NEIGHBOR("'state': 'up', 'last_heard': 1, 'mtu': 1400"),
		  "warning:neighbor_mtu ok:neighbors" },
		{ "{'neighbors': [{'interface': 'eth0', 'state': 'up'}]}", "fault:no_neighbors" },
		{ NEIGHBOR("'state': 'new', 'last_heard': 9, 'one_way': true"),
		  "warning:link_one_way fault:no_neighbors" },
		{ NEIGHBOR("'state': 'up', 'last_heard': 1, 'dropped_size': 1500"),
		  "warning:link_mtu ok:neighbors" },
		{ TWO_WITH("02:00:00:00:00:01"), "fault:neighbor_mac ok:neighbors" },
		{ TWO_WITH("00:00:00:00:00:00"), "ok:neighbors" },
		{ REJECTED("mac", 1), "fault:neighbor_mac" },
		{ REJECTED("key", 1), "fault:neighbor_key" },
		{ REJECTED("engine", 1), "fault:neighbor_engine" },
		{ REJECTED("prefix", 1), "fault:neighbor_prefix" },
		{ REJECTED("version", 1), "fault:neighbor_version" },
		{ REJECTED("address", 1), "fault:address_clash" },
		{ REJECTED("novel", 1), "fault:neighbor_refused" },
		{ REJECTED("key", 30), "warning:neighbor_key fault:no_neighbors" },
		{ REJECTED("key", 3000), "fault:no_neighbors" },
	};
	json_t *status = json_of(STATUS);

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		json_t *findings = json_array(), *neighbors = json_of(cases[i][0]);

		check_neighbors(findings, status, neighbors, 2);
		json_decref(neighbors);
		assert_findings(findings, cases[i][1]);
	}
	json_decref(status);
}

static void
the_daemon_is_judged(void **state)
{
	static const char *const cases[][3] = {
		{ STATUS, "{'routes': [{'kernel_trouble': null}]}", "ok:daemon" },
		{ STATUS, "{'routes': [{'kernel_trouble': 'x'}, {'kernel_error': 'y'}]}",
		  "ok:daemon warning:route_refused" },
		{ STATUS, "{'routes': [{'destination': '::/0', 'kernel_trouble': 'x'}]}",
		  "ok:daemon" },
		{ "{'address': 'a', 'address_clash': true}", "{}",
		  "ok:daemon fault:address_clash warning:no_auth" },
		{ "{'address': 'a', 'address_clash': true, 'prefix_full': true}", "{}",
		  "ok:daemon fault:prefix_full warning:no_auth" },
		{ "{'authenticated': true, 'interfaces': [{'reason': 'x'}]}", "{}",
		  "fault:no_address fault:interface_waiting" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		json_t *findings = json_array(), *status = json_of(cases[i][0]),
		       *routes = json_of(cases[i][1]);

		check_daemon(findings, status, routes);
		json_decref(status);
		json_decref(routes);
		assert_findings(findings, cases[i][2]);
	}
}

static void
a_firewall_that_was_not_read_is_not_called_open(void **state)
{
	json_t *findings = json_array();

	(void)state;
	check_firewall(findings, &(struct firewall_info){ .legacy = true },
	               &(struct host_settings){ 0 });
	assert_findings(findings, "unknown:firewall_unread unknown:firewall_unread");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(interfaces_are_judged),
		cmocka_unit_test(kernels_are_judged),
		cmocka_unit_test(neighbors_are_judged),
		cmocka_unit_test(the_daemon_is_judged),
		cmocka_unit_test(a_firewall_that_was_not_read_is_not_called_open),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
