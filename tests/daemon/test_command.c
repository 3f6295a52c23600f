#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"
#include "ctl/client.h"
#include "ctl/command.h"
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
		{ "", "a command is missing; use one of: show, discover, monitor," },
		{ "show", "use one of: status, routes, neighbors, nodes, topology, groups, "
		          "counters, config" },
		{ "shwo routes", "unknown command \"shwo\"; did you mean \"show\"?" },
		{ "status", "did you mean \"show status\"?" },
		{ "show neighbours", "did you mean \"neighbors\"?" },
		{ "show topology svg", "use one of: dot, netjson" },
		{ "show routes now", "usage: trailctl show routes" },
		{ "discover", "usage: trailctl discover ADDR" },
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

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(words_select_a_command_and_its_arguments),
		cmocka_unit_test(a_mistake_gets_the_valid_words),
		scratch_test(keygen_makes_a_private_key_and_replaces_none),
		scratch_test(the_socket_comes_from_the_flag_or_the_file),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
