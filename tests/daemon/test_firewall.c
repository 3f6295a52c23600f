/* tests/mesh/test_ctl_doctor.py checks the same judge against nft and the kernel. */
#include <stdio.h>

#include "ctl/doctor/internal.h"
#include "support.h"

#define HERE "'family': 'inet', 'table': 't'"
#define RULE(chain, statements)                                                                    \
	", {'rule': {" HERE ", 'chain': '" chain "', 'expr': [" statements "]}}"
#define MATCH(left, op, right) "{'match': {'op': '" op "', 'left': " left ", 'right': " right "}}, "
#define FIELD(header, field) "{'payload': {'protocol': '" header "', 'field': '" field "'}}"
#define PORT(op, right) MATCH(FIELD("udp", "dport"), op, right)
#define IFACE "{'meta': {'key': 'iifname'}}"
#define STRANGE MATCH("{'meta': {'key': 'mark'}}", "==", "1")
#define ACCEPT "{'accept': null}"
#define DROP "{'drop': null}"
#define JUMP(how) "{'" how "': {'target': 'sub'}}"

static void
a_packet_meets_its_verdict(void **state)
{
	static const char *const cases[][3] = {
		{ "accept", "", "passes" },
		{ "drop", "", "dropped" },
		{ "drop", RULE("in", PORT("==", "8724") "{'counter': {}}, " ACCEPT), "passes" },
		{ "drop", RULE("in", PORT("==", "53") ACCEPT), "dropped" },
		{ "drop", RULE("in", PORT("!=", "53") ACCEPT), "passes" },
		{ "drop", RULE("in", PORT(">", "1023") ACCEPT), "passes" },
		{ "drop", RULE("in", PORT("<", "8724") ACCEPT), "dropped" },
		{ "drop", RULE("in", PORT("==", "{'set': [1, {'range': [8000, 8724]}]}") ACCEPT),
		  "passes" },
		{ "drop",
		  RULE("in", PORT("==", "'@s'") ACCEPT) ", {'set': {" HERE
		                                        ", 'name': 's', 'elem': [8724]}}",
		  "passes" },
		{ "drop", RULE("in", MATCH(FIELD("tcp", "dport"), "!=", "1") ACCEPT), "dropped" },
		{ "drop", RULE("in", MATCH(IFACE, "==", "'wlan*'") ACCEPT), "passes" },
		{ "drop",
		  RULE("in", MATCH(FIELD("ip6", "saddr"),
		                   "==", "{'prefix': {'addr': 'fe80::', 'len': 10}}") ACCEPT),
		  "passes" },
		{ "drop",
		  RULE("in", MATCH("{'ct': {'key': 'state'}}", "in", "['established', 'related']")
		                 ACCEPT),
		  "dropped" },
		{ "drop", RULE("in", STRANGE ACCEPT), "doubtful" },
		{ "drop", RULE("in", "{'xt': null}, " ACCEPT), "doubtful" },
		{ "drop", RULE("in", STRANGE PORT("==", "53") ACCEPT), "dropped" },
		{ "accept", RULE("in", STRANGE DROP), "passes" },
		{ "accept", RULE("in", "{'limit': {'inv': true}}, " DROP), "passes" },
		{ "accept", RULE("in", "{'reject': null}"), "dropped" },
		{ "accept", RULE("sub", DROP), "passes" },
		{ "accept", RULE("in", JUMP("jump")) RULE("sub", DROP), "dropped" },
		{ "accept",
		  RULE("in", JUMP("jump")) RULE("in", DROP) RULE("sub", "{'return': null}")
		      RULE("sub", ACCEPT),
		  "dropped" },
		{ "accept", RULE("in", JUMP("goto")) RULE("in", DROP), "passes" },
		{ "drop",
		  RULE("in",
		       "{'vmap': {'key': " IFACE ", 'data': {'set': [['wlan0', " ACCEPT "]]}}}"),
		  "passes" },
	};
	const struct test_packet packet = {
		DIRECTION_IN,       "wlan0", "",           { { 0xfe, 0x80, [15] = 1 } },
		{ { 0xff, 0x12 } }, "udp",   .port = 8724,
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct verdict verdict;
		char text[2048];
		json_t *ruleset;

		snprintf(
		    text, sizeof(text),
		    "{'nftables': [{'chain': {'family': 'ip', 'hook': 'input', 'policy': 'drop'}},"
		    "{'chain': {" HERE ", 'name': 'out', 'hook': 'output', 'policy': 'drop'}},"
		    "{'chain': {" HERE ", 'name': 'in', 'hook': 'input', 'policy': '%s'}}%s]}",
		    cases[i][0], cases[i][1]);
		ruleset = json_of(text);
		verdict = firewall_try(ruleset, &packet);
		assert_string_equal(line_format("%zu %s", i,
		                                !verdict.dropped   ? "passes"
		                                : verdict.doubtful ? "doubtful"
		                                                   : "dropped")
		                        .s,
		                    line_format("%zu %s", i, cases[i][2]).s);
		json_decref(ruleset);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(a_packet_meets_its_verdict) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
