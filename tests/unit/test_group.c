/* Which groups and ports are carried. */
#include <setjmp.h>
#include <stdarg.h>

#include "traild/group.h"

#include <cmocka.h>

static struct ip_addr
address(const char *text)
{
	struct ip_addr addr;

	assert_true(ip_parse(text, &addr));
	return addr;
}

static struct ip_prefix
prefix(const char *text)
{
	struct ip_prefix result;

	assert_true(prefix_parse(text, &result));
	return result;
}

static bool
passes(const struct multicast_filter *filter, const char *text)
{
	const struct ip_addr addr = address(text);

	return filter_passes_address(filter, &addr);
}

static void
an_address_is_a_group_a_broadcast_or_neither(void **state)
{
	static const struct {
		const char *text;
		bool multicast, broadcast;
	} cases[] = {
		{ "223.255.255.255", false, false }, { "224.0.0.0", true, false },
		{ "239.255.255.255", true, false },  { "240.0.0.0", false, false },
		{ "255.255.255.255", false, true },  { "10.77.15.255", false, true },
		{ "10.77.0.255", false, false },     { "10.77.255.255", false, false },
		{ "ff02::1", true, false },          { "fd77::e000:1", false, false },
		{ "fd77::ffff:ffff", false, false },
	};
	const struct ip_prefix mesh = prefix("10.77.0.5/20");

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct ip_addr addr = address(cases[i].text);

		if (ip_is_multicast(&addr) != cases[i].multicast ||
		    ip_is_broadcast(&addr, &mesh) != cases[i].broadcast)
			fail_msg("%s", cases[i].text);
	}
}

static void
a_broadcast_is_told_by_its_port(void **state)
{
	const struct ip_group group = { address("ff05::2"), 0 };
	const struct ip_group one = { address("255.255.255.255"), 65535 }, other = { one.addr, 1 };

	(void)state;
	assert_string_equal(group_text(&group).s, "ff05::2");
	assert_string_equal(group_text(&one).s, "255.255.255.255:65535");
	assert_true(group_equal(&one, &one));
	assert_false(group_equal(&one, &other));
	assert_false(group_equal(&other, &(struct ip_group){ group.addr, 1 }));
}

static void
all_groups_pass_but_those_of_an_ipv6_link(void **state)
{
	struct multicast_filter filter = { 0 };

	(void)state;
	assert_true(passes(&filter, "224.0.0.251"));
	assert_true(passes(&filter, "ff02::fb"));
	assert_true(passes(&filter, "ff03::1"));
	assert_true(passes(&filter, "ff3e::8000:1"));
	assert_false(passes(&filter, "ff01::fb"));
	assert_false(passes(&filter, "ff02::1"));
	assert_false(passes(&filter, "ff12::8724"));
	filter.off = true;
	assert_false(passes(&filter, "224.0.0.251"));
}

static void
a_list_of_groups_only_narrows(void **state)
{
	const struct multicast_filter filter = {
		.addresses = { prefix("239.255.0.0/16"), prefix("ff02::/16") }, .address_count = 2
	};

	(void)state;
	assert_true(passes(&filter, "239.255.255.250"));
	assert_true(passes(&filter, "ff02::fb"));
	assert_false(passes(&filter, "239.254.255.255"));
	assert_false(passes(&filter, "255.255.255.255"));
	assert_false(passes(&filter, "ff05::2"));
	assert_false(passes(&filter, "ff02::1"));
}

static void
a_list_of_ports_only_narrows(void **state)
{
	const struct multicast_filter all = { 0 };
	const struct multicast_filter some = { .ports = { { 60, 70 }, { 65535, 65535 } },
		                               .port_count = 2 };

	(void)state;
	assert_true(filter_passes_port(&all, 5353));
	assert_false(filter_passes_port(&all, 0));
	assert_false(filter_passes_port(&all, 6696));
	for (unsigned port = 0; port <= UINT16_MAX; port++)
		assert_int_equal(filter_passes_port(&some, (uint16_t)port),
		                 (port >= 60 && port <= 66) || port == 69 || port == 70 ||
		                     port == 65535);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_address_is_a_group_a_broadcast_or_neither),
		cmocka_unit_test(a_broadcast_is_told_by_its_port),
		cmocka_unit_test(all_groups_pass_but_those_of_an_ipv6_link),
		cmocka_unit_test(a_list_of_groups_only_narrows),
		cmocka_unit_test(a_list_of_ports_only_narrows),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
