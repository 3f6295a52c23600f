#include <time.h>

#include "ctl/print.h"
#include "ctl/table.h"

void
print_json(FILE *out, json_t *reply)
{
	json_dumpf(reply, out, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
	fputc('\n', out);
}

struct escaped
escape(const char *text)
{
	struct line clean = line_clean(text);
	struct escaped escaped = { "" };
	char *out = escaped.s;

	for (const char *at = clean.s; *at != '\0'; *out++ = *at++)
		if (*at == '"' || *at == '\\')
			*out++ = '\\';
	return escaped;
}

static struct line
cost_of(const json_t *object)
{
	return has(object, "cost") ? line_format("%.1f", number_at(object, "cost"))
	                           : line_clean("-");
}

static void
add_gateway(FILE *cells, const json_t *status, const char *label, const char *is_key,
            const char *key)
{
	const char *gateway = text_at(status, key);
	bool own =
	    gateway[0] != '\0' && strncmp(text_at(status, "address"), line_format("%s/", gateway).s,
	                                  strlen(gateway) + 1) == 0;

	if (own)
		fprintf(cells, "%s\tthis node\n", label);
	else
		fprintf(cells, "%s\t%s%s\n", label,
		        has(status, key) ? value_at(status, key).s : "none chosen",
		        true_at(status, is_key) ? ", with this node as a backup" : "");
}

static void
add_gateways(FILE *cells, const json_t *status)
{
	const json_t *uplink;
	size_t i;

	if (!has(status, "is_gateway")) /* the daemon is of the first release */
		return;
	add_gateway(cells, status, "gateway", "is_gateway", "gateway");
	if (has(status, "ipv6_address"))
		add_gateway(cells, status, "IPv6 gateway", "is_ipv6_gateway", "ipv6_gateway");
	json_array_foreach (json_object_get(status, "uplinks"), i, uplink)
		fprintf(
		    cells, "%suplink\t%s%s%s%s\n", text_is(uplink, "family", "ipv6") ? "IPv6 " : "",
		    has(uplink, "interface") ? value_at(uplink, "interface").s : "none",
		    true_at(uplink, "nat") ? ", with NAT" : "",
		    has(uplink, "check") ? ", check " : "", line_clean(text_at(uplink, "check")).s);
	fprintf(cells, "announced\t%s%s%s\n", value_at(status, "announced").s,
	        has(status, "refused_by") ? ", but refused by " : "",
	        line_clean(text_at(status, "refused_by")).s);
}

void
print_status(FILE *out, json_t *reply)
{
	struct table t;
	const json_t *iface, *key, *trouble;
	size_t i;

	table_open(&t, "");
	fprintf(t.cells, "version\t%s\nengine\t%s\naddress\t%s%s\n", value_at(reply, "version").s,
	        value_at(reply, "engine").s,
	        has(reply, "address") ? value_at(reply, "address").s : "none yet",
	        true_at(reply, "address_clash") ? " (another node has it too)" : "");
	if (true_at(reply, "prefix_full"))
		fputs("routing\tstopped, since the prefix has no address left\n", t.cells);
	if (has(reply, "ipv6_address"))
		fprintf(t.cells, "IPv6 address\t%s\n", value_at(reply, "ipv6_address").s);
	fprintf(t.cells, "packets\t%s\n",
	        true_at(reply, "authenticated") ? "signed" : "not signed");
	json_array_foreach (json_object_get(reply, "keys"), i, key)
		fprintf(t.cells, "key fingerprint\t%s (%s)\n", value_at(key, "fingerprint").s,
		        true_at(key, "signs") ? "signs" : "accepted");
	fprintf(t.cells, "uptime\t%s\n", duration_at(reply, "uptime").s);
	fprintf(t.cells, "neighbors\t%s\nroutes\t%s\nsearches\t%s\n",
	        value_at(reply, "neighbors").s, value_at(reply, "routes").s,
	        value_at(reply, "searches").s);
	fprintf(t.cells, "held packets\t%.0f (%.0f bytes)\n", number_at(reply, "held_packets"),
	        number_at(reply, "held_bytes"));
	add_gateways(t.cells, reply);
	json_array_foreach (json_object_get(reply, "troubles"), i, trouble)
		fprintf(t.cells, "trouble\t%s\n", line_clean(text_at(trouble, "text")).s);
	table_finish(&t, out);

	table_open(&t, "\nINTERFACE\tMTU\tKBIT/S\tFEEDBACK\tCELL\tSTATE\n");
	json_array_foreach (json_object_get(reply, "interfaces"), i, iface)
		fprintf(t.cells, "%s\t%s\t%s\t%s\t%s\t%s%s%s\n", value_at(iface, "name").s,
		        value_at(iface, "mtu").s, value_at(iface, "speed").s,
		        value_at(iface, "driver_feedback").s, value_at(iface, "cell").s,
		        value_at(iface, "state").s, has(iface, "reason") ? ": " : "",
		        line_clean(text_at(iface, "reason")).s);
	table_finish(&t, out);
}

static void
end_row_with_path(FILE *cells, const json_t *path)
{
	for (size_t i = 0; i < GREATER(json_array_size(path), 1); i++)
		fprintf(cells, "%s%s", i > 0 ? " > " : "\t", value_text(json_array_get(path, i)).s);
	fputc('\n', cells);
}

/* Writes a row for each next hop. */
static void
add_route(FILE *cells, const json_t *route)
{
	const json_t *next_hops = json_object_get(route, "next_hops");

	fprintf(cells, "%s\t%s\t%s\t%s", value_at(route, "destination").s,
	        value_at(route, "hops").s, cost_of(route).s, duration_at(route, "idle").s);
	for (size_t i = 0; i < GREATER(json_array_size(next_hops), 1); i++) {
		const json_t *hop = json_array_get(next_hops, i);

		fprintf(cells, "%s\t%s\t%s", i > 0 ? "\t\t\t" : "", value_at(hop, "node").s,
		        value_at(hop, "interface").s);
		end_row_with_path(cells, json_object_get(hop, "path"));
	}
}

/* Prints nothing unless the engine gives priority traffic paths of its own. */
static void
print_priority_table(FILE *out, const json_t *routes)
{
	const json_t *route, *path;
	struct table t;
	size_t i, k;

	json_array_foreach (routes, i, route)
		if (has(route, "priority_class"))
			break;
	if (i == json_array_size(routes))
		return;
	table_open(&t, "\nDESTINATION\tCLASS\tPRIORITY PATH\n");
	json_array_foreach (routes, i, route) {
		json_array_foreach (json_object_get(route, "priority_paths"), k, path) {
			fprintf(t.cells, "%s\t%s", k > 0 ? "" : value_at(route, "destination").s,
			        k > 0 ? "" : value_at(route, "priority_class").s);
			end_row_with_path(t.cells, path);
		}
	}
	table_finish(&t, out);
}

static void
print_originators(FILE *out, const json_t *route)
{
	const json_t *originator;
	bool covered = has(route, "node"); /* by another prefix, whose originator it goes to */
	size_t i;

	fprintf(out, "%s is announced by", value_at(route, "destination").s);
	json_array_foreach (json_object_get(route, "owners"), i, originator) {
		bool in_use = json_equal(originator, json_object_get(route, "node")) &&
		              json_array_size(json_object_get(route, "next_hops")) > 0;
		const json_t *priority =
		    json_array_get(json_object_get(route, "owner_priorities"), i);

		fprintf(out, "%s %s", i > 0 ? "," : "", value_text(originator).s);
		if (priority != NULL && json_integer_value(priority) != PRIORITY_PRESET)
			fprintf(out, " with priority %s", value_text(priority).s);
		fputs(in_use ? " (in use)" : "", out);
		covered &= !json_equal(originator, json_object_get(route, "node"));
	}
	if (covered)
		fprintf(out, ", who cannot be found, so it goes to %s", value_at(route, "node").s);
	fputc('\n', out);
}

static void
print_route_table(FILE *out, const json_t *routes)
{
	struct table t;
	const json_t *route;
	size_t i;

	table_open(&t, "DESTINATION\tHOPS\tCOST\tIDLE\tNEXT HOP\tINTERFACE\tPATH\n");
	json_array_foreach (routes, i, route)
		add_route(t.cells, route);
	table_finish(&t, out);
	print_priority_table(out, routes);
	json_array_foreach (routes, i, route)
		if (has(route, "owners"))
			print_originators(out, route);
	json_array_foreach (routes, i, route)
		if (has(route, "kernel_trouble"))
			fprintf(out, "%s is not in force: %s\n", value_at(route, "destination").s,
			        value_at(route, "kernel_trouble").s);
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
	struct line address = value_at(reply, "address");
	json_t *routes;

	if (!has(reply, "route")) {
		fprintf(out, "%s is this node, or behind it\n", address.s);
		return;
	}
	fprintf(out, "found %s in %s\n", address.s, duration_at(reply, "time").s);
	routes = json_pack("[O]", json_object_get(reply, "route"));
	print_route_table(out, routes);
	json_decref(routes);
}

void
print_neighbors(FILE *out, json_t *reply)
{
	json_t *neighbors = json_object_get(reply, "neighbors");
	const json_t *rejected = json_object_get(reply, "strangers"), *n;
	struct table t;
	size_t i;

	sort_by(neighbors, "node");
	table_open(&t, "NEIGHBOR\tINTERFACE\tSTATE\tUSED\tSENSING\tFEEDBACK\tCOST\tLOSS\tSIGNAL\tRT"
	               "T\tHEARD\n");
	json_array_foreach (neighbors, i, n) {
		fprintf(t.cells, "%s\t%s\t%s\t%s\t%s\t%s\t", value_at(n, "node").s,
		        value_at(n, "interface").s,
		        true_at(n, "stalled")   ? "stalled"
		        : true_at(n, "one_way") ? "one-way"
		                                : value_at(n, "state").s,
		        value_at(n, "in_use").s, value_at(n, "sensing").s,
		        value_at(n, "driver_feedback").s);
		fprintf(t.cells, "%s\t%.0f%%\t%s%s\t%s\t%s\n", cost_of(n).s,
		        100 * number_at(n, "loss"), value_at(n, "signal").s,
		        has(n, "signal") ? "dBm" : "", duration_at(n, "rtt").s,
		        duration_at(n, "last_heard").s);
	}
	table_finish(&t, out);
	if (json_array_size(rejected) == 0)
		return;

	table_open(&t, "\nSTRANGER\tINTERFACE\tHEARD\tCAUSE\tDETAIL\n");
	json_array_foreach (rejected, i, n)
		fprintf(t.cells, "%s\t%s\t%s\t%s\t%s\n",
		        value_at(n, has(n, "node") ? "node" : "link_local").s,
		        value_at(n, "interface").s, duration_at(n, "last_heard").s,
		        value_at(n, "cause").s, value_at(n, "detail").s);
	table_finish(&t, out);
}

void
print_nodes(FILE *out, json_t *reply)
{
	json_t *nodes = json_object_get(reply, "nodes"), *n;
	struct table t;
	size_t i;

	sort_by(nodes, "node");
	table_open(&t, "NODE\tHOST NAME\tIDENTITY\tVERSION\tHOPS\n");
	json_array_foreach (nodes, i, n)
		fprintf(t.cells, "%s\t%s\t%s\t%s\t%s\t%s\n", value_at(n, "node").s,
		        value_at(n, "host_name").s, value_at(n, "identity").s,
		        value_at(n, "version").s, value_at(n, "hops").s,
		        true_at(n, "address_clash") ? "address clash" : "");
	table_finish(&t, out);
}

static void
end_line_with_list(FILE *out, const json_t *list)
{
	for (size_t i = 0; i < json_array_size(list); i++)
		fprintf(out, "%s%s", i > 0 ? " " : "", value_text(json_array_get(list, i)).s);
	fputs(json_array_size(list) > 0 ? "\n" : "none\n", out);
}

void
print_groups(FILE *out, json_t *reply)
{
	json_t *groups = json_object_get(reply, "groups"), *g;
	struct table t;
	size_t i;

	sort_by(groups, "group");
	table_open(&t, "GROUP\tSENDER\tHEARD\tJOINED HERE\tMEMBERS\n");
	json_array_foreach (groups, i, g) {
		fprintf(t.cells, "%s%s%s\t%s\t%s\t%s\t", value_at(g, "group").s,
		        has(g, "port") ? ":" : "", has(g, "port") ? value_at(g, "port").s : "",
		        value_at(g, "sender").s, duration_at(g, "last_heard").s,
		        value_at(g, "joined").s);
		if (text_is(g, "delivery", "flood"))
			fputs("any (flooded)\n", t.cells);
		else
			end_line_with_list(t.cells, json_object_get(g, "members"));
	}
	table_finish(&t, out);
	fputs("\njoined on this node: ", out);
	end_line_with_list(out, json_object_get(reply, "joined"));
}

void
print_counters(FILE *out, json_t *reply)
{
	const json_t *value;
	const char *name;
	struct table t;

	table_open(&t, "COUNTER\tVALUE\tMEANING\n");
	json_object_foreach (json_object_get(reply, "counters"), name, value)
		fprintf(t.cells, "%s\t%s\t%s\n", line_clean(name).s, value_text(value).s,
		        value_at(json_object_get(reply, "help"), name).s);
	table_finish(&t, out);
}

static void
print_scalar(FILE *out, const json_t *value)
{
	if (json_is_string(value))
		fprintf(out, "\"%s\"", escape(json_string_value(value)).s);
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "true" : "false", out);
	else
		fputs(value_text(value).s, out);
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
	bool of_groups = false;
	json_t *item;
	size_t i;

	json_array_foreach (list, i, item)
		of_groups |= json_is_object(item);
	fputc(of_groups ? '(' : '[', out);
	json_array_foreach (list, i, item) {
		fputs(i > 0 ? ", " : "", out);
		if (json_is_object(item))
			print_group(out, item, " ", " ");
		else
			print_scalar(out, item);
	}
	fputc(of_groups ? ')' : ']', out);
}

/* In a file, a cost that is written out no longer follows the speed. */
static void
drop_default_costs(json_t *ifaces)
{
	json_t *iface;
	size_t i;

	json_array_foreach (ifaces, i, iface) {
		if (json_is_false(json_object_get(iface, "cost_is_set")))
			json_object_del(iface, "cost");
		json_object_del(iface, "cost_is_set");
	}
}

/* Prints a configuration file that would give the same settings. */
void
print_config(FILE *out, json_t *reply)
{
	const char *name;
	json_t *value;

	drop_default_costs(json_object_get(reply, "interfaces"));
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
print_forgotten(FILE *out, json_t *reply)
{
	fprintf(out, "withdrew %s prefix%s of %s\n", value_at(reply, "prefixes").s,
	        number_at(reply, "prefixes") == 1 ? "" : "es", value_at(reply, "node").s);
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
