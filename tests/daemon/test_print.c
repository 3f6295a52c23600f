#include <string.h>

#include "ctl/print.h"
#include "ctl/value.h"
#include "support.h"

/* A ring of four and a node whose links are unknown. One host name tries to escape. */
#define TOPOLOGY                                                                                   \
	"{'node': '10.0.0.1', 'version': '1', 'nodes': ["                                          \
	"{'node': '10.0.0.10', 'host_name': 'a\\'];\\\\N&lt;\\u001b'}, {'node': '10.0.0.9'},"      \
	"{'node': '10.0.0.1', 'host_name': 'base', 'hops': 0}], 'edges': ["                        \
	"{'from': '10.0.0.1', 'to': '10.0.0.10', 'cost': 1.0},"                                    \
	"{'from': '10.0.0.10', 'to': '10.0.0.1', 'cost': 1.5},"                                    \
	"{'from': '10.0.0.1', 'to': '10.0.0.2', 'cost': 1.0},"                                     \
	"{'from': '10.0.0.2', 'to': '10.0.0.3', 'cost': null},"                                    \
	"{'from': '10.0.0.3', 'to': '10.0.0.10', 'cost': 2.0}]}"

static const char *
printed(printer *print, const char *json)
{
	static char text[8192];
	FILE *out = fmemopen(text, sizeof(text), "w");
	json_t *reply = json_of(json);

	text[0] = '\0';
	print(out, reply);
	fclose(out);
	json_decref(reply);
	return text;
}

static void
routes_are_sorted_and_aligned_with_paths_and_trouble(void **state)
{
	(void)state;
	assert_string_equal(
	    printed(
	        print_routes,
	        "{'routes': [{'destination': '10.0.0.10/32', 'hops': 2, 'cost': 2.5, 'idle': 75.2,"
	        "'kernel_trouble': 'File exists', 'next_hops': ["
	        "{'node': '10.0.0.9', 'interface': 'wlan0', 'path': ['10.0.0.9', '10.0.0.10']},"
	        "{'node': '10.0.0.3', 'interface': 'eth0', 'path': []}]},"
	        "{'destination': '10.0.0.9/32', 'hops': null, 'cost': 1.0, 'idle': null,"
	        "'next_hops': [{'node': '10.0.0.9', 'interface': 'wlan0', 'path': "
	        "['10.0.0.9']}]}]}"),
	    "DESTINATION   HOPS  COST  IDLE   NEXT HOP  INTERFACE  PATH\n"
	    "10.0.0.9/32   -     1.0   -      10.0.0.9  wlan0      10.0.0.9\n"
	    "10.0.0.10/32  2     2.5   1m15s  10.0.0.9  wlan0      10.0.0.9 > 10.0.0.10\n"
	    "                                 10.0.0.3  eth0       -\n"
	    "10.0.0.10/32 is not in force: File exists\n");
}

static void
neighbors_show_how_they_are_sensed(void **state)
{
	const char *text = printed(
	    print_neighbors,
	    "{'neighbors': [{'node': '10.0.0.2', 'interface': 'wlan0', 'state': 'up', 'in_use': "
	    "true,"
	    "'sensing': 'driver', 'driver_feedback': 'station', 'cost': 1.2, 'loss': 0.125, "
	    "'signal': -61,"
	    "'rtt': 0.0021, 'last_heard': 0.25}], 'strangers': [{'link_local': 'fe80::9', 'cause': "
	    "'key'}]}");

	(void)state;
	assert_contains(text, "10.0.0.2  wlan0      up     yes   driver   station   1.2   12%   "
	                      "-61dBm  2.1ms  250ms\n");
	assert_contains(text, "\nfe80::9 ");
}

static void
names_cannot_steer_the_terminal_or_shift_a_column(void **state)
{
	(void)state;
	assert_string_equal(printed(print_nodes,
	                            "{'nodes': ["
	                            "{'node': '10.0.0.1', 'host_name': 'château', 'hops': 0},"
	                            "{'node': '10.0.0.2', 'host_name': '\\u001b[2J\\n', 'hops': 1, "
	                            "'address_clash': true}]}"),
	                    "NODE      HOST NAME    IDENTITY  VERSION  HOPS\n"
	                    "10.0.0.1  château      -         -        0\n"
	                    "10.0.0.2  \\x1b[2J\\x0a  -         -        1     address clash\n");
}

static void
the_tree_takes_the_fewest_hops_and_notes_other_links(void **state)
{
	(void)state;
	assert_string_equal(printed(print_tree, TOPOLOGY),
	                    "10.0.0.1 (base)\n"
	                    "|-- 10.0.0.2  cost 1.0\n"
	                    "|   `-- 10.0.0.3  also hears 10.0.0.10\n"
	                    "`-- 10.0.0.10 (a\"];\\N&lt;\\x1b)  cost 1.5  also hears 10.0.0.3\n"
	                    "\nby links that were not reported:\n10.0.0.9\n");
}

static void
graphviz_gets_each_link_once_and_names_as_text(void **state)
{
	const char *text = printed(print_dot, TOPOLOGY);

	(void)state;
	assert_contains(text, "[label=\"\\N\\na\\\"];\\\\N&amp;lt;\\\\x1b\"];\n");
	assert_contains(text, "\"10.0.0.1\" -- \"10.0.0.10\" [label=\"1.5\"];\n");
	assert_contains(text, "\"10.0.0.2\" -- \"10.0.0.3\";\n");
	assert_lacks(text, "-- \"10.0.0.1\"");
}

static void
netjson_has_a_node_for_each_end_and_a_cost_for_each_link(void **state)
{
	json_t *graph = json_loads(printed(print_netjson, TOPOLOGY), 0, NULL), *link;
	size_t i;

	(void)state;
	assert_string_equal(text_at(graph, "type"), "NetworkGraph");
	assert_string_equal(text_at(graph, "router_id"), "10.0.0.1");
	assert_int_equal(json_array_size(json_object_get(graph, "nodes")), 5);
	assert_int_equal(json_array_size(json_object_get(graph, "links")), 4);
	json_array_foreach (json_object_get(graph, "links"), i, link)
		assert_true(number_at(link, "cost") >= 1);
	json_decref(graph);
}

static void
metrics_escape_their_labels(void **state)
{
	const char *text =
	    printed(print_metrics, "{'status': {'routes': 3, 'authenticated': true, 'interfaces': "
	                           "[{'name': 'a\\'\\\\', 'state': 'waiting'}]},"
	                           "'neighbors': [{'node': 'n', 'state': 'up', 'signal': null}],"
	                           "'counters': {'sent': 5000000000}, 'help': {'sent': 'a\\\\b'}}");

	(void)state;
	assert_contains(text, "\ntraild_routes 3\n");
	assert_contains(text, "\ntraild_authenticated 1\n");
	assert_contains(text, "\ntraild_interface_up{interface=\"a\\\"\\\\\"} 0\n");
	assert_contains(text,
	                "\ntraild_neighbor_up{node=\"n\",interface=\"\",link_local=\"\"} 1\n");
	assert_lacks(text, "\ntraild_neighbor_signal_dbm");
	assert_contains(text, "# HELP traild_sent_total a\\\\b\n# TYPE traild_sent_total counter\n"
	                      "traild_sent_total 5000000000\n");
}

static void
a_reply_of_another_shape_does_no_harm(void **state)
{
	static printer *const printers[] = {
		print_status,   print_routes, print_neighbors, print_nodes,
		print_counters, print_config, print_discovery, print_event,
		print_metrics,  print_tree,   print_dot,       print_netjson,
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(printers); i++)
		assert_string_not_equal(
		    printed(printers[i],
		            "{'routes': [1], 'neighbors': {}, 'nodes': [[]], 'edges': ['x'],"
		            "'interfaces': [null], 'counters': 2, 'route': 3}"),
		    "");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(routes_are_sorted_and_aligned_with_paths_and_trouble),
		cmocka_unit_test(neighbors_show_how_they_are_sensed),
		cmocka_unit_test(names_cannot_steer_the_terminal_or_shift_a_column),
		cmocka_unit_test(the_tree_takes_the_fewest_hops_and_notes_other_links),
		cmocka_unit_test(graphviz_gets_each_link_once_and_names_as_text),
		cmocka_unit_test(netjson_has_a_node_for_each_end_and_a_cost_for_each_link),
		cmocka_unit_test(metrics_escape_their_labels),
		cmocka_unit_test(a_reply_of_another_shape_does_no_harm),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
