#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"
#include "ctl/command.h"
#include "ctl/names.h"
#include "support.h"

static struct invocation call;
static struct line problem;

static bool
parse(const char *text)
{
	char **words;
	int count = split_words(text, &words);

	return command_parse(&call, words, (size_t)count, &problem);
}

static void
words_select_a_command_and_its_arguments(void **state)
{
	(void)state;
	assert_true(parse("show topology"));
	assert_true(call.command->print == print_tree);
	assert_true(parse("show topology dot"));
	assert_true(call.command->print == print_dot);
	assert_true(parse("doctor wlan0 eth0"));
	assert_int_equal(call.argument_count, 2);
	assert_string_equal(call.arguments[1], "eth0");
}

static void
a_mistake_gets_the_valid_words(void **state)
{
	static const char *const cases[][2] = {
		{ "", "a command is missing; use one of: show, discover, forget," },
		{ "show", "use one of: status, routes, neighbors, nodes, topology, groups, "
		          "counters, config" },
		{ "shwo routes", "unknown command \"shwo\"; did you mean \"show\"?" },
		{ "status", "did you mean \"show status\"?" },
		{ "show neighbours", "did you mean \"neighbors\"?" },
		{ "show topology svg", "use one of: dot, netjson" },
		{ "show routes now", "usage: trailctl show routes" },
		{ "discover", "usage: trailctl discover ADDR|NAME" },
		{ "keygen a b", "usage: trailctl keygen [FILE]" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_false(parse(cases[i][0]));
		assert_contains(problem.s, cases[i][1]);
	}
}

static void
keygen_makes_a_private_key_and_replaces_none(void **state)
{
	struct keyring first, again, second;

	(void)state;
	umask(0);
	assert_true(parse("keygen one"));
	assert_int_equal(run_keygen(&call, &problem), EXIT_SUCCESS);
	assert_true(keyfile_read("one", &first, &problem));
	assert_int_equal(run_keygen(&call, &problem), EXIT_FAILURE);
	assert_contains(problem.s, "one exists");
	assert_true(keyfile_read("one", &again, &problem));
	assert_memory_equal(first.key, again.key, KEY_SIZE);

	assert_true(parse("keygen two"));
	assert_int_equal(run_keygen(&call, &problem), EXIT_SUCCESS);
	assert_true(keyfile_read("two", &second, &problem));
	assert_memory_not_equal(first.key, second.key, KEY_SIZE);
}

static void
the_socket_comes_from_the_flag_or_the_file(void **state)
{
	struct client client;

	(void)state;
	write_text_to("c", "control_socket = \"/run/from-file\";");
	client_init(&client, NULL, "c");
	assert_string_equal(client.socket, "/run/from-file");
	assert_string_equal(client.config_problem.s, "");
	write_text_to("c", "broken");
	client_init(&client, "given", "c");
	assert_string_equal(client.socket, "given");
	assert_string_equal(client.config_problem.s, "");
	client_init(&client, NULL, "c");
	assert_string_equal(client.socket, DEFAULT_SOCKET);
	assert_contains(client.config_problem.s, "c:");
}

static void
a_name_finds_its_one_node(void **state)
{
	static const char *const cases[][2] = {
		{ "robot3", "10.77.0.3" },
		{ "ROBOT3.Local", "10.77.0.3" },
		{ "robot3.local.", "10.77.0.3" },
		{ "robot30", "10.77.0.30" },
		{ "robot3.example.org", "10.77.0.4" },
		{ "base", "10.77.0.5" },
		{ "base.local", "10.77.0.5" },
		{ "local", "10.77.0.7" },
		{ "cart", "2 nodes are called \"cart\": 10.77.0.8, 10.77.0.9; use an address, or "
		          "rename them" },
		{ "pi",
		  "5 nodes are called \"pi\": 10.77.0.11, 10.77.0.12, 10.77.0.13, 10.77.0.14, "
		  "...; use an address, or rename them" },
		{ "robto3.local", "no node called \"robto3.local\" answered the roll call; did you "
		                  "mean \"Robot3\"?" },
		{ "base.example", "no node called \"base.example\" answered the roll call; did you "
		                  "mean \"base.example.org\"?" },
		{ "zeppelin", "no node called \"zeppelin\" answered the roll call; see \"trailctl "
		              "show nodes\"" },
	};
	static const char *const hosts[] = {
		[3] = "Robot3",
		[4] = "robot3.example.org",
		[5] = "base.example.org",
		[6] = "",
		[7] = "local.local",
		[8] = "cart.a",
		"cart.b",
		[11] = "pi",
		"pi",
		"Pi",
		"pi",
		"pi",
		[30] = "robot30",
	};
	json_t *reply = json_of("{'nodes': []}");
	struct ip_addr addr;

	(void)state;
	for (size_t i = COUNT_OF(hosts); i-- > 0;)
		if (hosts[i] != NULL)
			json_array_append_new(json_object_get(reply, "nodes"),
			                      json_pack("{ss ss}", "node",
			                                line_format("10.77.0.%zu", i).s,
			                                "host_name", hosts[i]));
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		if (name_find(reply, cases[i][0], &addr, &problem))
			problem = line_clean(ip_text(&addr).s);
		assert_string_equal(problem.s, cases[i][1]);
	}
	json_decref(reply);
}

static void
only_a_name_needs_the_daemon(void **state)
{
	static const char *const mistakes[] = { "",          ".",        "10.77.0.256",  "10.77.0",
		                                "10.77.0,5", "fd77:::1", "10.77.0.5/16", KEY_A };
	struct client client;
	struct ip_addr addr;

	(void)state;
	client_init(&client, "absent", NULL);
	assert_true(name_resolve(&client, "fd77::5", &addr));
	for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
		assert_false(name_resolve(&client, mistakes[i], &addr));
		assert_int_equal(client.status, EXIT_USAGE);
		assert_contains(client.problem.s, "is not an IP address or a host name");
	}
	assert_false(name_resolve(&client, "robot3", &addr));
	assert_int_equal(client.status, EXIT_FAILURE);
	assert_contains(client.problem.s, "traild is not running");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(words_select_a_command_and_its_arguments),
		cmocka_unit_test(a_mistake_gets_the_valid_words),
		scratch_test(keygen_makes_a_private_key_and_replaces_none),
		scratch_test(the_socket_comes_from_the_flag_or_the_file),
		cmocka_unit_test(a_name_finds_its_one_node),
		scratch_test(only_a_name_needs_the_daemon),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
