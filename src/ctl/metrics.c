/* Prometheus's text format. Released names never change. */
#include "ctl/print.h"

/* A gauge that is one member of an object in the reply. */
struct gauge {
	const char *name, *key, *help;
};

struct label {
	const char *name, *key;
};

static const struct gauge status_gauges[] = {
	{ "uptime_seconds", "uptime", "Time since the router started." },
	{ "authenticated", "authenticated", "Whether control packets are signed." },
	{ "address_clash", "address_clash", "Whether another node has this node's address." },
	{ "prefix_full", "prefix_full", "Whether this node waits for an address to come free." },
	{ "neighbors", "neighbors", "Links that are up." },
	{ "routes", "routes", "Routes known." },
	{ "searches_running", "searches", "Searches for a route that are running." },
	{ "held_packets", "held_packets", "Packets that wait for a route." },
	{ "is_gateway", "is_gateway", "Whether this node announces the IPv4 default route." },
	{ "is_ipv6_gateway", "is_ipv6_gateway", "Whether it announces the IPv6 default route." },
	{ "announced_prefixes", "announced", "Prefixes that this node announces." },
	{ "held_bytes", "held_bytes", "Size of the packets that wait for a route." },
	{ 0 },
};

static const struct gauge key_gauges[] = {
	{ "key_signs", "signs", "1 for the key that signs, and 0 for one that is only accepted." },
	{ 0 },
};

static const struct gauge iface_gauges[] = {
	{ "interface_up", "state", "Whether the interface is in use." },
	{ 0 },
};

static const struct gauge uplink_gauges[] = {
	{ "uplink_up", "check", "Whether an address of uplink_check answers." },
	{ 0 },
};

static const struct gauge neighbor_gauges[] = {
	{ "neighbor_up", "state", "Whether the link is up." },
	{ "neighbor_cost", "cost", "Cost of the link; 1 is one that loses nothing." },
	{ "neighbor_loss_ratio", "loss", "Share of exchanges that the link loses." },
	{ "neighbor_signal_dbm", "signal", "Strength of the neighbor's signal." },
	{ "neighbor_rtt_seconds", "rtt", "Round trip over the link." },
	{ "neighbor_last_heard_seconds", "last_heard", "Time since the neighbor was last heard." },
	{ "neighbor_last_proved_seconds", "last_proved",
	  "Time since the link was last seen to work both ways." },
	{ "neighbor_in_use", "in_use", "Whether data uses the link. Only then is it watched." },
	{ 0 },
};

static void
print_header(FILE *out, const char *name, const char *type, const char *help)
{
	struct line clean = line_clean(help);

	fprintf(out, "# HELP traild_%s ", name);
	for (const char *at = clean.s; *at != '\0'; at++)
		fprintf(out, *at == '\\' ? "\\%c" : "%c", *at);
	fprintf(out, "\n# TYPE traild_%s %s\n", name, type);
}

/* The value and the labels are members of the object. With the key "", the value is 1. */
static void
print_sample(FILE *out, const char *name, const json_t *object, const char *key,
             const struct label *labels)
{
	fprintf(out, "traild_%s", name);
	for (const struct label *label = labels; label != NULL && label->name != NULL; label++)
		fprintf(out, "%c%s=\"%s\"%s", label == labels ? '{' : ',', label->name,
		        escape(text_at(object, label->key)).s, label[1].name == NULL ? "}" : "");
	if (json_is_number(json_object_get(object, key)))
		fprintf(out, " %s\n", value_at(object, key).s);
	else
		fprintf(out, " %d\n",
		        key[0] == '\0' || true_at(object, key) || text_is(object, key, "up"));
}

static void
print_gauges(FILE *out, const struct gauge *gauges, const json_t *objects,
             const struct label *labels)
{
	const json_t *object;
	size_t i;

	for (const struct gauge *gauge = gauges; gauge->name != NULL; gauge++) {
		print_header(out, gauge->name, "gauge", gauge->help);
		json_array_foreach (objects, i, object)
			if (has(object, gauge->key))
				print_sample(out, gauge->name, object, gauge->key, labels);
	}
}

static void
print_gateways(FILE *out, const json_t *status)
{
	static const struct label labels[] = { { "family", "family" }, { "node", "node" }, { 0 } };
	static const struct label uplink_labels[] = { { "family", "family" },
		                                      { "interface", "interface" },
		                                      { 0 } };

	print_header(out, "gateway_in_use", "gauge", "The node that the default route leads to.");
	for (int v6 = 0; v6 <= 1; v6++) {
		json_t *gateway = json_pack("{ss ss}", "family", v6 ? "ipv6" : "ipv4", "node",
		                            text_at(status, v6 ? "ipv6_gateway" : "gateway"));

		if (!text_is(gateway, "node", ""))
			print_sample(out, "gateway_in_use", gateway, "", labels);
		json_decref(gateway);
	}
	print_gauges(out, uplink_gauges, json_object_get(status, "uplinks"), uplink_labels);
}

void
print_metrics(FILE *out, json_t *reply)
{
	static const struct label info_labels[] = {
		{ "version", "version" },
		{ "engine", "engine" },
		{ "address", "address" },
		{ 0 },
	};
	static const struct label key_labels[] = { { "fingerprint", "fingerprint" }, { 0 } };
	static const struct label iface_labels[] = { { "interface", "name" }, { 0 } };
	/* Two neighbors can claim one address, but not one link-local address on one link. */
	static const struct label neighbor_labels[] = {
		{ "node", "node" },
		{ "interface", "interface" },
		{ "link_local", "link_local" },
		{ 0 },
	};
	json_t *status = json_object_get(reply, "status");
	json_t *only_status = json_pack("[O]", status);
	const json_t *value;
	const char *key;

	print_header(out, "info", "gauge", "The running daemon.");
	print_sample(out, "info", status, "", info_labels);
	print_gauges(out, status_gauges, only_status, NULL);
	print_gauges(out, key_gauges, json_object_get(status, "keys"), key_labels);
	print_gateways(out, status);
	print_gauges(out, iface_gauges, json_object_get(status, "interfaces"), iface_labels);
	print_gauges(out, neighbor_gauges, json_object_get(reply, "neighbors"), neighbor_labels);
	json_object_foreach (json_object_get(reply, "counters"), key, value) {
		struct line name = line_format("%s_total", key);

		print_header(out, name.s, "counter", text_at(json_object_get(reply, "help"), key));
		print_sample(out, name.s, json_object_get(reply, "counters"), key, NULL);
	}
	json_decref(only_status);
}
