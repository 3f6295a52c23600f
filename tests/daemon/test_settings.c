#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"
#include "support.h"

#define CLEAN                                                                                      \
	"interfaces = [\"wlan0\"];\nengine = \"dst\";\naddress = \"10.77.0.5/16\";\n"              \
	"ipv6_prefix = \"fd77::/64\";\nannounce = [\"192.168.5.0/24\"];\n"                         \
	"core = { hold_time = 1.0; };\n"

static struct settings settings;
static struct line problem;

static bool
load_with(const char *flag_text)
{
	struct flags flags;
	char **argv;
	int argc = split_words(line_format("traild %s", flag_text).s, &argv);

	return flags_parse(&flags, argc, argv, &problem) &&
	       settings_load(&settings, &flags, &problem);
}

static void
load(const char *text, const char *flag_text)
{
	write_text_to("c", text);
	if (!load_with(line_format("-c c %s", flag_text).s))
		fail_msg("%s", problem.s);
}

static int64_t
core_value(const char *name)
{
	size_t i = 0;

	while (strcmp(core_tunables.items[i].name, name) != 0)
		i++;
	return settings.host.router.core_tuning.value[i];
}

static void
assert_clean_result(void)
{
	const struct router_config *router = &settings.host.router;

	assert_int_equal(settings.host.iface_count, 1);
	assert_string_equal(settings.host.iface[0].name, "wlan0");
	assert_ptr_equal(router->engine, engine_named("dst"));
	assert_string_equal(prefix_text(&router->address).s, "10.77.0.5/16");
	assert_string_equal(prefix_text(&router->ipv6_prefix).s, "fd77::/64");
	assert_int_equal(router->announce.count, 1);
	assert_string_equal(prefix_text(&router->announce.item[0].prefix).s, "192.168.5.0/24");
	assert_int_equal(core_value("hold_time"), SEC(1));
}

static void
an_interface_and_a_key_are_enough(void **state)
{
	(void)state;
	write_text_to("key", KEY_A);
	assert_true(load_with("-c /dev/null -k key wlan0"));
	assert_ptr_equal(settings.host.router.engine, engine_at(0));
	assert_true(settings.host.address_from_iface);
	assert_false(settings.host.router.filter_prefixes);
	assert_int_equal(settings.host.router.keys.count, 1);
	assert_int_equal(settings.host.port, CONTROL_PORT);
	assert_int_equal(settings.host.iface[0].cost, COST_UNIT);
	assert_string_equal(settings.socket, DEFAULT_SOCKET);
}

static void
every_setting_is_read(void **state)
{
	(void)state;
	load("interfaces = (\"wlan0\", { name = \"eth0.7\"; cost = 0.3; });\n"
	     "accept = []; gateway_needs_uplink = true; no_auth = true;\n"
	     "control_socket = \"/run/x\"; port = 9;\n"
	     "core = { hop_limit = 7; hold_time = 0.29; salvage = false; };",
	     "");
	assert_string_equal(settings.host.iface[1].name, "eth0.7");
	assert_int_equal(settings.host.iface[1].cost, 3);
	assert_false(settings.host.iface[0].cost_is_set);
	assert_true(settings.host.iface[1].cost_is_set);
	assert_true(settings.host.router.filter_prefixes);
	assert_true(settings.host.gateway_needs_uplink);
	assert_int_equal(settings.host.router.keys.count, 0);
	assert_string_equal(settings.socket, "/run/x");
	assert_int_equal(settings.host.port, 9);
	assert_int_equal(core_value("hop_limit"), 7);
	assert_int_equal(core_value("hold_time"), MSEC(290));
	assert_int_equal(core_value("salvage"), 0);
}

static void
flags_override_the_file(void **state)
{
	(void)state;
	load("interfaces = (\"wlan1\", { name = \"wlan0\"; cost = 2; }); key_file = \"absent\";\n"
	     "address = \"10.1.0.0/16\"; announce = [\"0.0.0.0/0\", \"10.9.0.0/16\"];\n"
	     "core = { hold_time = 1; };",
	     "--no-auth -e dst -a 10.77.0.5/16 -6 fd77::/64 -A 192.168.5.0/24 wlan0");
	assert_clean_result();
	assert_int_equal(settings.host.iface[0].cost, 2 * COST_UNIT);
	assert_true(settings.host.iface[0].cost_is_set);

	write_text_to("key", KEY_A);
	load("no_auth = true;", "-k key wlan0");
	assert_int_equal(settings.host.router.keys.count, 1);
}

static void
a_relative_path_starts_at_the_file(void **state)
{
	(void)state;
	mkdir("etc", 0700);
	write_text_to("etc/key", KEY_A);
	write_text_to("etc/c", "key_file = \"key\";");
	assert_true(load_with("-c etc/c wlan0"));
	assert_string_equal(settings.key_file, "etc/key");
}

static void
untidy_text_gives_the_same_result(void **state)
{
	static const char *const forms[] = {
		CLEAN,
		"\xef\xbb\xbf" CLEAN,
		"# Ren\xe9's \x93roof\x94\n" CLEAN "# no final newline",
		"/* \"\n */" CLEAN "// @include \"x\"\n\x1a",
		"interfaces = \" wlan0 \"\r\nengine = "
		"\"DST\"\r\naddress\xc2\xa0=\t\"10.77.0.5/16\"\r"
		"ipv6_prefix: \"FD77:0::/64\"\r\n\r\n"
		"announce = [\"192.168.5.0/24\", \"192.168.5.0/24\",]\r\ncore = { hold_time = 1 }",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		load(forms[i], "--no-auth");
		assert_clean_result();
	}
}

static void
wide_encodings_give_the_same_result(void **state)
{
	static const char text[] = CLEAN "control_socket = \"/\xe9\";";

	(void)state;
	for (unsigned form = 0; form < 8; form++) {
		size_t width = form & 1 ? 4 : 2, len = 0;
		bool big_endian = form & 2, marked = form & 4;
		uint8_t bytes[4 * sizeof(text)];

		for (int i = marked ? -1 : 0; i < (int)strlen(text); i++) {
			uint32_t unit = i < 0 ? 0xfeff : (uint8_t)text[i];

			for (size_t b = 0; b < width; b++)
				bytes[len++] =
				    (uint8_t)(unit >> 8 * (big_endian ? width - 1 - b : b));
		}
		write_bytes_to("c", bytes, len);
		assert_true(load_with("-c c --no-auth"));
		assert_clean_result();
		assert_string_equal(settings.socket, "/é");
	}
}

static void
a_mistake_is_named_with_its_line(void **state)
{
	static const char *const cases[][2] = {
		{ "adress = \"x\";", "adress: unknown setting; did you mean \"address\"?" },
		{ "core = { hop_limt = 1; };", "did you mean \"hop_limit\"?" },
		{ "hop_limit = 1;", "belongs in a group: core = { hop_limit = ...; };" },
		{ "dst = { zebra = 1; };", "zebra: unknown setting" },
		{ "engine = \"smldr\"; paths = 1;",
		  "belongs in a group: smldr = { paths = ...; };" },
		{ "dst = 1;", "expected a group" },
		{ "engine = \"dts\";", "unknown engine \"dts\"; did you mean \"dst\"?" },
		{ "engine = dst;", "put text in double quotes" },
		{ "engine =\nport = 1;", "a value is missing" },
		{ "engine = 1;", "engine: expected text in double quotes, not a number" },
		{ "engine = “dst”;", "a curly quote" },
		{ "engine = \"dst”;", "a curly quote" },
		{ "engine = \x93"
		  "dst\x94;",
		  "a curly quote" },
		{ "engine = 'dst';", "a single quote" },
		{ "engine = \"dst;", "this string never ends" },
		{ "engine = \"dst\\x00x\";", "NUL" },
		{ "/* port = 1;", "this comment never ends" },
		{ "core = {\n\n", "this { is never closed" },
		{ "};", "closes nothing" },
		{ "@include \"/dev/zero\"", "@include is not supported" },
		{ "port = 1; port = 2;", "duplicate setting" },
		{ "port = 65536;", "out of range; use 1 to 65535" },
		{ "port = 4294967297;", "out of range" },
		{ "port = 0x100000001;", "out of range" },
		{ "port = 1e999;", "out of range" },
		{ "routing_table = 0;", "out of range" },
		{ "routing_table = 255;", "the kernel's local table" },
		{ "routing_table = 87248;", "other uses for 87240 to 87555" },
		{ "port = 1.5;", "not a multiple of 1" },
		{ "port = .;", "not a plain number" },
		{ "port = \"1\";", "expected a number without quotes, not text" },
		{ "core = { hold_time = 5s; };", "leave out any unit" },
		{ "core = { hold_time = 1,5; };", "a comma within a number" },
		{ "core = { hold_time = -1; };", "out of range; use 0.1 to" },
		{ "core = { salvage = 1; };", "expected true or false" },
		{ "no_auth = true; key_file = \"k\";", "contradicts key_file" },
		{ "key_file = \"\";", "the path is empty" },
		{ "key = " KEY_B ";", "(key hidden)" },
		{ "address = \"10.77.0.5\";", "has no prefix length" },
		{ "address = \"10.77.0.5/32\";", "whole mesh's prefix" },
		{ "address = \"10.77.255.255/16\";", "broadcast" },
		{ "address = \"127.0.0.1/8\";", "loopback" },
		{ "address = \"10.77.0.256/16\";", "is not ADDRESS/LENGTH" },
		{ "address = \"fd77::/64\";", "is not IPv4" },
		{ "ipv6_prefix = \"fd77::/112\";", "/16 to /96" },
		{ "ipv6_prefix = \"fd77::1/64\";", "did you mean fd77::/64?" },
		{ "accept = \"192.168.5.1/24\";", "host bits set; did you mean 192.168.5.0/24?" },
		{ "announce = ({ prefix = \"0.0.0.0/0\"; priority = 256; });",
		  "priority: 256 is out of range; use 0 to 255" },
		{ "announce = ({ prefix = \"0.0.0.0/0\"; prority = 2; });",
		  "did you mean \"priority\"?" },
		{ "announce = ({ priority = 2; });", "announce: a group has no prefix" },
		{ "announce = (\"0.0.0.0/0\", { prefix = \"0.0.0.0/0\"; priority = 2; });",
		  "two priorities" },
		{ "accept = ({ prefix = \"0.0.0.0/0\"; exact = 1; });",
		  "exact: expected true or false" },
		{ "uplink_check = \"example.org\";", "is not an IP address" },
		{ "uplink_check = \"127.0.0.1\";", "never routed" },
		{ "address = \"10.77.0.0/16\"; uplink_check = \"10.77.0.9\";",
		  "in the mesh's own prefix" },
		{ "nat = \"yes\";", "or true or false without quotes" },
		{ "redistribute = ({ priority = 2; });", "a rule chooses nothing" },
		{ "redistribute = ({ protocol = \"statik\"; });", "did you mean \"static\"?" },
		{ "redistribute = ({ protocol = 256; });", "nor a number from 1 to 255" },
		{ "redistribute = ({ interface = \"eth0\"; exact = true; });", "needs a prefix" },
		{ "announce = [\"::/0\"];", "set --ipv6-prefix" },
		{ "address = \"10.77.0.0/16\"; announce = \"10.77.5.0/24\";",
		  "within the mesh's own" },
		{ "multicast = \"off\";", "expected true or false" },
		{ "multicast_groups = [];", "the list is empty" },
		{ "multicast_groups = \"mdns\";", "is not an address or a prefix" },
		{ "multicast_groups = \"10.77.0.5\";", "neither multicast nor a broadcast" },
		{ "multicast_groups = \"239.1.2.3/8\";", "did you mean 239.0.0.0/8?" },
		{ "multicast_groups = \"224.0.0.0/3\";", "neither multicast nor a broadcast" },
		{ "multicast_ports = [0];", "1 to 65535" },
		{ "multicast_ports = [\"65537\"];", "1 to 65535" },
		{ "multicast_ports = [\"7650-7400\"];", "or a range" },
		{ "multicast_ports = [\"7400-\"];", "or a range" },
		{ "multicast_ports = [\"7400,7401\"];", "or a range" },
		{ "interfaces = [\"wlan0\" \"eth0\"];", "two strings in a row" },
		{ "interfaces = \"wlan0, eth0\";", "cannot be an interface's name" },
		{ "interfaces = [\"a\", \"a\"];", "named twice" },
		{ "interfaces = ({ name = \"a\"; cots = 1; });", "did you mean \"cost\"?" },
		{ "interfaces = ({ cost = 1; });", "has no name" },
		{ "interfaces = ({ name = \"a\"; cost = 0; });", "use 0.1 to 25.5" },
		{ "interfaces = [{ name = \"a\"; }];", "groups in ( )" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		char text[256] = "# one\r\n\r\n";

		strncat(text, cases[i][0], sizeof(text) - strlen(text) - 1);
		write_text_to("c", text);
		if (load_with("-c c --no-auth wlan0"))
			fail_msg("took %s", cases[i][0]);
		assert_contains(problem.s, cases[i][1]);
		assert_contains(problem.s, "c:3: ");
	}
}

static void
a_wrong_flag_is_named(void **state)
{
	static const char *const cases[][2] = {
		{ "--adress x", "unknown option --adress; did you mean \"address\"?" },
		{ "-x", "unknown option -x" },
		{ "wlan0 -a", "-a needs a value" },
		{ "--check=1", "--check takes no value" },
		{ "-e zebra wlan0", "--engine: unknown engine \"zebra\"; use one of: dst" },
		{ "-A 10.0.0.1/8 wlan0", "--announce: 10.0.0.1/8 has host bits set" },
		{ "--no-auth -k key wlan0", "contradict" },
		{ "--no-auth", "no interface is given" },
		{ "--no-auth a b c d e f g h i j k l m n o p q", "more than 16 interfaces" },
		{ "--no-auth sixteen_letters_", "cannot be an interface's name" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_false(load_with(line_format("-c /dev/null %s", cases[i][0]).s));
		assert_contains(problem.s, cases[i][1]);
	}
}

static void
what_is_not_a_small_text_file_is_refused_at_once(void **state)
{
	static const char *const cases[][2] = {
		{ "absent", "No such file" },   { ".", "is a directory" },
		{ "fifo", "is a pipe" },        { "/dev/zero", "device" },
		{ "large", "limit of 64 KiB" }, { "nul", "nul:2: a NUL byte" },
	};
	static char spaces[TEXTFILE_MAX + 1];

	(void)state;
	mkfifo("fifo", 0600);
	memset(spaces, ' ', sizeof(spaces));
	write_bytes_to("large", spaces, sizeof(spaces));
	write_bytes_to("nul", "port=1;\n\0port=2;", 16);
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_false(load_with(line_format("-c %s --no-auth wlan0", cases[i][0]).s));
		assert_contains(problem.s, cases[i][1]);
	}
	write_bytes_to("large", spaces, TEXTFILE_MAX);
	assert_true(load_with("-c large --no-auth wlan0"));
}

static void
some_changes_need_a_restart(void **state)
{
	static const char *const cases[][2] = {
		{ "-a 10.77.0.0/16 wlan0", "address" },
		{ "-6 fd77::/64 wlan0", "ipv6_prefix" },
		{ "-s /run/x wlan0", "control_socket" },
		{ "eth0 wlan0", "first interface" },
	};
	struct settings running;

	(void)state;
	load("no_auth = true;", "wlan0");
	running = settings;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		load("no_auth = true;", cases[i][0]);
		assert_contains(settings_need_restart(&running, &settings), cases[i][1]);
	}
	load("no_auth = true; port = 9;", "wlan0");
	assert_string_equal(settings_need_restart(&running, &settings), "port");
	load("no_auth = true; routing_table = 100;", "wlan0");
	assert_string_equal(settings_need_restart(&running, &settings), "routing_table");
	load("no_auth = true; accept = []; core = { hop_limit = 2; };", "-A 0.0.0.0/0 wlan0 eth0");
	assert_null(settings_need_restart(&running, &settings));
}

static void
multicast_is_narrowed_or_turned_off(void **state)
{
	const struct multicast_filter *filter = &settings.host.router.multicast;
	static const struct port_range ports[] = { { 7400, 7650 }, { 5353, 5353 }, { 1, 65535 } };
	static const char *const groups[] = { "239.255.0.0/16", "224.0.0.251/32",
		                              "10.77.255.255/32", "ff05::/16" };

	(void)state;
	load("", "--no-auth wlan0");
	assert_true(!filter->off && filter->address_count == 0 && filter->port_count == 0);
	load("multicast = false; multicast_ports = (\" 7400-7650\", 5353, \"1-65535\");\n"
	     "multicast_groups = [\"239.255.0.0/16\", \"224.0.0.251 \", \"10.77.255.255\", "
	     "\"FF05::/16\"];",
	     "--no-auth wlan0");
	assert_true(filter->off);
	assert_int_equal(filter->port_count, COUNT_OF(ports));
	assert_memory_equal(filter->ports, ports, sizeof(ports));
	assert_int_equal(filter->address_count, COUNT_OF(groups));
	for (size_t i = 0; i < COUNT_OF(groups); i++)
		assert_string_equal(prefix_text(&filter->addresses[i]).s, groups[i]);
}

static void
the_multicast_lists_are_bounded(void **state)
{
	(void)state;
	settings_init(&settings);
	for (unsigned n = 1; n <= GROUP_RANGES_MAX + 1; n++) {
		assert_int_equal(add_multicast_port(&settings, line_format("%u", n).s, &problem),
		                 n <= GROUP_RANGES_MAX);
		assert_int_equal(
		    add_multicast_group(&settings, line_format("239.0.0.%u", n).s, &problem),
		    n <= GROUP_RANGES_MAX);
	}
	assert_contains(problem.s, "more than 32 groups");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		scratch_test(an_interface_and_a_key_are_enough),
		scratch_test(every_setting_is_read),
		scratch_test(flags_override_the_file),
		scratch_test(a_relative_path_starts_at_the_file),
		scratch_test(untidy_text_gives_the_same_result),
		scratch_test(wide_encodings_give_the_same_result),
		scratch_test(a_mistake_is_named_with_its_line),
		scratch_test(a_wrong_flag_is_named),
		scratch_test(what_is_not_a_small_text_file_is_refused_at_once),
		scratch_test(some_changes_need_a_restart),
		scratch_test(multicast_is_narrowed_or_turned_off),
		scratch_test(the_multicast_lists_are_bounded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
