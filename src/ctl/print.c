#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "ctl/print.h"
#include "ctl/table.h"
#include "traild/addr.h"

void
print_json(FILE *out, json_t *reply)
{
	json_dumpf(reply, out, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
	fputc('\n', out);
}

void
print_escaped(FILE *out, const char *text)
{
	struct line clean = line_clean(text);

	for (const char *at = clean.s; *at != '\0'; at++) {
		if (*at == '"' || *at == '\\')
			fputc('\\', out);
		fputc(*at, out);
	}
}

static void
add_pair(struct table *table, const char *name, const char *text)
{
	table_add(table, name);
	table_add(table, line_clean(text).s);
}

static void
add_cost(struct table *table, const json_t *object)
{
	table_add(table,
	          has(object, "cost") ? line_format("%.1f", number_at(object, "cost")).s : "-");
}

void
print_status(FILE *out, json_t *reply)
{
	struct table table = table_new(2, NULL);
	const json_t *iface;
	size_t i;

	add_pair(&table, "version", text_at(reply, "version"));
	add_pair(&table, "engine", text_at(reply, "engine"));
	add_pair(&table, "address",
	         line_format("%s%s", has(reply, "address") ? text_at(reply, "address") : "none yet",
	                     true_at(reply, "address_clash") ? " (another node has it too)" : "")
	             .s);
	if (true_at(reply, "prefix_full"))
		add_pair(&table, "routing", "stopped, since the prefix has no address left");
	if (has(reply, "ipv6_address"))
		add_pair(&table, "IPv6 address", text_at(reply, "ipv6_address"));
	add_pair(&table, "packets", true_at(reply, "authenticated") ? "signed" : "not signed");
	add_pair(&table, "uptime", span_text(json_object_get(reply, "uptime")).s);
	add_pair(&table, "neighbors", value_text(json_object_get(reply, "neighbors")).s);
	add_pair(&table, "routes", value_text(json_object_get(reply, "routes")).s);
	add_pair(&table, "searches", value_text(json_object_get(reply, "searches")).s);
	add_pair(&table, "held packets",
	         line_format("%.0f (%.0f bytes)", number_at(reply, "held_packets"),
	                     number_at(reply, "held_bytes"))
	             .s);
	table_finish(&table, out);

	fputc('\n', out);
	table = table_new(4, "INTERFACE\tMTU\tFEEDBACK\tSTATE");
	json_array_foreach (json_object_get(reply, "interfaces"), i, iface) {
		table_add_members(&table, iface, "name", "mtu", "driver_feedback", NULL);
		table_add(&table,
		          line_format("%s%s%s", text_at(iface, "state"),
		                      has(iface, "reason") ? ": " : "", text_at(iface, "reason"))
		              .s);
	}
	table_finish(&table, out);
}

static void
add_path(struct table *table, const json_t *path)
{
	char text[HOPS_MAX * sizeof("255.255.255.255 > ")] = "-";
	size_t used = 0;

	for (size_t i = 0; i < LESSER(json_array_size(path), HOPS_MAX); i++)
		used += (size_t)snprintf(text + used, sizeof(text) - used, "%s%.15s",
		                         i > 0 ? " > " : "", value_text(json_array_get(path, i)).s);
	table_add(table, text);
}

/* A row for each next hop. */
static void
add_route(struct table *table, const json_t *route)
{
	const json_t *next_hops = json_object_get(route, "next_hops");

	for (size_t i = 0; i < GREATER(json_array_size(next_hops), 1); i++) {
		const json_t *hop = json_array_get(next_hops, i);

		if (i == 0) {
			table_add_members(table, route, "destination", "hops", NULL);
			add_cost(table, route);
			table_add(table, span_text(json_object_get(route, "idle")).s);
		}
		while (i > 0 && json_array_size(table->cells) % table->columns < 4)
			table_add(table, "");
		table_add_members(table, hop, "node", "interface", NULL);
		add_path(table, json_object_get(hop, "path"));
	}
}

/* A row for each path, if the engine gives priority traffic paths of its own. */
static void
print_priority_table(FILE *out, const json_t *routes)
{
	const json_t *route, *path;
	struct table table;
	size_t i, k;

	json_array_foreach (routes, i, route)
		if (has(route, "priority_class"))
			break;
	if (i == json_array_size(routes))
		return;
	table = table_new(3, "DESTINATION\tCLASS\tPRIORITY PATH");
	json_array_foreach (routes, i, route) {
		json_array_foreach (json_object_get(route, "priority_paths"), k, path) {
			table_add(&table, k == 0
			                      ? value_text(json_object_get(route, "destination")).s
			                      : "");
			table_add(&table,
			          k == 0 ? value_text(json_object_get(route, "priority_class")).s
			                 : "");
			add_path(&table, path);
		}
	}
	fputc('\n', out);
	table_finish(&table, out);
}

static void
print_owners(FILE *out, const json_t *route)
{
	const json_t *owner;
	size_t i;

	fprintf(out, "%s is announced by", value_text(json_object_get(route, "destination")).s);
	json_array_foreach (json_object_get(route, "owners"), i, owner) {
		bool in_use = json_equal(owner, json_object_get(route, "node")) &&
		              json_array_size(json_object_get(route, "next_hops")) > 0;

		fprintf(out, "%s %s%s", i > 0 ? "," : "", value_text(owner).s,
		        in_use ? " (in use)" : "");
	}
	fputc('\n', out);
}

static void
print_route_table(FILE *out, const json_t *routes)
{
	struct table table =
	    table_new(7, "DESTINATION\tHOPS\tCOST\tIDLE\tNEXT HOP\tINTERFACE\tPATH");
	const json_t *route;
	size_t i;

	json_array_foreach (routes, i, route)
		add_route(&table, route);
	table_finish(&table, out);
	print_priority_table(out, routes);
	json_array_foreach (routes, i, route)
		if (has(route, "owners"))
			print_owners(out, route);
	json_array_foreach (routes, i, route)
		if (has(route, "kernel_trouble"))
			fprintf(out, "%s\n",
			        line_format("%s is not in force: %s", text_at(route, "destination"),
			                    text_at(route, "kernel_trouble"))
			            .s);
}

void
print_routes(FILE *out, json_t *reply)
{
	json_t *routes = json_object_get(reply, "routes");

	sort_by(routes, "destination");
	print_route_table(out, routes);
}

void
print_discovery(FILE *out, json_t *reply)
{
	struct line address = value_text(json_object_get(reply, "address"));
	json_t *routes;

	if (!has(reply, "route")) {
		fprintf(out, "%s is this node, or behind it\n", address.s);
		return;
	}
	fprintf(out, "found %s in %s\n", address.s, span_text(json_object_get(reply, "time")).s);
	routes = json_pack("[O]", json_object_get(reply, "route"));
	print_route_table(out, routes);
	json_decref(routes);
}

static void
print_strangers(FILE *out, const json_t *strangers)
{
	struct table table = table_new(5, "STRANGER\tINTERFACE\tHEARD\tCAUSE\tDETAIL");
	const json_t *stranger;
	size_t i;

	json_array_foreach (strangers, i, stranger) {
		table_add_members(&table, stranger, has(stranger, "node") ? "node" : "link_local",
		                  "interface", NULL);
		table_add(&table, span_text(json_object_get(stranger, "last_heard")).s);
		table_add_members(&table, stranger, "cause", "detail", NULL);
	}
	fputc('\n', out);
	table_finish(&table, out);
}

void
print_neighbors(FILE *out, json_t *reply)
{
	struct table table = table_new(
	    11,
	    "NEIGHBOR\tINTERFACE\tSTATE\tUSED\tSENSING\tFEEDBACK\tCOST\tLOSS\tSIGNAL\tRTT\tHEARD");
	json_t *neighbors = json_object_get(reply, "neighbors");
	const json_t *n;
	size_t i;

	sort_by(neighbors, "node");
	json_array_foreach (neighbors, i, n) {
		table_add_members(&table, n, "node", "interface", "state", "in_use", "sensing",
		                  "driver_feedback", NULL);
		add_cost(&table, n);
		table_add(&table, line_format("%.0f%%", 100 * number_at(n, "loss")).s);
		table_add(&table, has(n, "signal")
		                      ? line_format("%.0fdBm", number_at(n, "signal")).s
		                      : "-");
		table_add(&table, span_text(json_object_get(n, "rtt")).s);
		table_add(&table, span_text(json_object_get(n, "last_heard")).s);
	}
	table_finish(&table, out);
	if (json_array_size(json_object_get(reply, "strangers")) > 0)
		print_strangers(out, json_object_get(reply, "strangers"));
}

void
print_nodes(FILE *out, json_t *reply)
{
	struct table table = table_new(6, "NODE\tHOST NAME\tIDENTITY\tVERSION\tHOPS\t");
	json_t *nodes = json_object_get(reply, "nodes");
	const json_t *node;
	size_t i;

	sort_by(nodes, "node");
	json_array_foreach (nodes, i, node) {
		table_add_members(&table, node, "node", "host_name", "identity", "version", "hops",
		                  NULL);
		table_add(&table, true_at(node, "address_clash") ? "address clash" : "");
	}
	table_finish(&table, out);
}

void
print_counters(FILE *out, json_t *reply)
{
	struct table table = table_new(3, "COUNTER\tVALUE\tMEANING");
	const json_t *value;
	const char *name;

	json_object_foreach (json_object_get(reply, "counters"), name, value) {
		add_pair(&table, line_clean(name).s, value_text(value).s);
		table_add_members(&table, json_object_get(reply, "help"), name, NULL);
	}
	table_finish(&table, out);
}

static void
print_scalar(FILE *out, const json_t *value)
{
	if (json_is_string(value)) {
		fputc('"', out);
		print_escaped(out, json_string_value(value));
		fputc('"', out);
	} else if (json_is_boolean(value)) {
		fputs(json_is_true(value) ? "true" : "false", out);
	} else {
		fputs(value_text(value).s, out);
	}
}

static void
print_group(FILE *out, json_t *group, const char *before_member, const char *before_end)
{
	const json_t *value;
	const char *name;

	fputc('{', out);
	json_object_foreach (group, name, value) {
		fprintf(out, "%s%s = ", before_member, line_clean(name).s);
		print_scalar(out, value);
		fputc(';', out);
	}
	fprintf(out, "%s}", before_end);
}

static void
print_list(FILE *out, const json_t *list)
{
	bool of_groups = json_is_object(json_array_get(list, 0));
	json_t *item;
	size_t i;

	fputc(of_groups ? '(' : '[', out);
	json_array_foreach (list, i, item) {
		fputs(i > 0 ? ", " : "", out);
		if (of_groups)
			print_group(out, item, " ", " ");
		else
			print_scalar(out, item);
	}
	fputc(of_groups ? ')' : ']', out);
}

/* As a file that gives the same settings. */
void
print_config(FILE *out, json_t *reply)
{
	const char *name;
	json_t *value;

	json_object_foreach (reply, name, value) {
		if (json_is_null(value)) {
			fprintf(out, "# %s is not set\n", line_clean(name).s);
			continue;
		}
		fprintf(out, "%s = ", line_clean(name).s);
		if (json_is_object(value))
			print_group(out, value, "\n\t", "\n");
		else if (json_is_array(value))
			print_list(out, value);
		else
			print_scalar(out, value);
		fputs(";\n", out);
	}
}

void
print_reloaded(FILE *out, json_t *reply)
{
	(void)reply;
	fputs("reloaded\n", out);
}

void
print_event(FILE *out, json_t *reply)
{
	int64_t msec = (int64_t)(number_at(reply, "time") * 1000 + 0.5);
	time_t seconds = (time_t)(msec / 1000);
	struct tm local = { 0 };

	localtime_r(&seconds, &local);
	fprintf(out, "%02d:%02d:%02d.%03d  %-7s  %-16s  %s\n", local.tm_hour, local.tm_min,
	        local.tm_sec, (int)(msec % 1000), line_clean(text_at(reply, "level")).s,
	        line_clean(text_at(reply, "kind")).s, line_clean(text_at(reply, "text")).s);
}
