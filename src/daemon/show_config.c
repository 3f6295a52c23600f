/* The settings in force, under the names and in the shapes that the file gives them. */
#include "daemon/show.h"

/* A prefix without options is shown as plain text. */
static void
put_announce(struct reply *reply, const struct announce_list *list)
{
	reply_open(reply, "announce", '[');
	for (const struct announced_prefix *item = list->item; item < list->item + list->count;
	     item++) {
		if (item->priority == PRIORITY_PRESET) {
			reply_prefix(reply, NULL, &item->prefix);
			continue;
		}
		reply_open(reply, NULL, '{');
		reply_prefix(reply, "prefix", &item->prefix);
		reply_integer(reply, "priority", item->priority);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
}

static void
put_accept(struct reply *reply, const struct accept_list *list)
{
	reply_open(reply, "accept", '[');
	for (const struct prefix_rule *rule = list->item; rule < list->item + list->count; rule++) {
		if (!rule->exact) {
			reply_prefix(reply, NULL, &rule->prefix);
			continue;
		}
		reply_open(reply, NULL, '{');
		reply_prefix(reply, "prefix", &rule->prefix);
		reply_bool(reply, "exact", true);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
}

static void
put_redistribute(struct reply *reply, const struct host_settings *host)
{
	reply_open(reply, "redistribute", '[');
	for (size_t i = 0; i < host->redistribute_count; i++) {
		const struct redistribution *rule = &host->redistribute[i];

		reply_open(reply, NULL, '{');
		if (rule->has_prefix) {
			reply_prefix(reply, "prefix", &rule->match.prefix);
			reply_bool(reply, "exact", rule->match.exact);
		}
		if (rule->protocol != 0)
			reply_text(reply, "protocol", protocol_text(rule->protocol).s);
		if (rule->iface[0] != '\0')
			reply_text(reply, "interface", rule->iface);
		reply_integer(reply, "priority", rule->priority);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
}

static void
put_gateway(struct reply *reply, const struct host_settings *host)
{
	reply_bool(reply, "gateway_needs_uplink", host->gateway_needs_uplink);
	reply_open(reply, "uplink_check", '[');
	for (size_t i = 0; i < host->uplink_check_count; i++)
		reply_text(reply, NULL, ip_text(&host->uplink_check[i]).s);
	reply_close(reply, ']');
	if (host->nat[0] == host->nat[1])
		reply_bool(reply, "nat", host->nat[0]);
	else
		reply_text(reply, "nat", host->nat[0] ? "ipv4" : "ipv6");
}

/* An empty list sets no limit, and so is shown as not set. */
static void
put_multicast(struct reply *reply, const struct multicast_filter *filter)
{
	reply_bool(reply, "multicast", !filter->off);
	if (filter->address_count > 0) {
		reply_open(reply, "multicast_groups", '[');
		for (size_t i = 0; i < filter->address_count; i++)
			reply_prefix(reply, NULL, &filter->addresses[i]);
		reply_close(reply, ']');
	} else {
		reply_null(reply, "multicast_groups");
	}
	if (filter->port_count == 0) {
		reply_null(reply, "multicast_ports");
		return;
	}
	reply_open(reply, "multicast_ports", '[');
	for (const struct port_range *r = filter->ports; r < filter->ports + filter->port_count;
	     r++)
		reply_text(reply, NULL,
		           r->first == r->last ? line_format("%u", r->first).s
		                               : line_format("%u-%u", r->first, r->last).s);
	reply_close(reply, ']');
}

static void
put_tunable(struct reply *reply, const struct tunable *tunable, int64_t value)
{
	switch (tunable->kind) {
	case TUNABLE_NUMBER:
		reply_integer(reply, tunable->name, value);
		break;
	case TUNABLE_SECONDS:
		reply_seconds(reply, tunable->name, value);
		break;
	case TUNABLE_SWITCH:
		reply_bool(reply, tunable->name, value != 0);
		break;
	case TUNABLE_CHOICE:
		reply_text(reply, tunable->name, tunable->choices[value]);
		break;
	}
}

static void
put_tuning(struct reply *reply, const char *key, const struct tunable_group *group,
           const struct tuning *tuning)
{
	reply_open(reply, key, '{');
	for (size_t i = 0; i < group->count; i++)
		put_tunable(reply, &group->items[i], tuning->value[i]);
	reply_close(reply, '}');
}

void
show_config(struct reply *reply, const struct daemon *d)
{
	const struct host_settings *host = &d->settings.host;
	const struct router_config *router = &host->router;
	const struct engine_info *engine = engine_info(router->engine);

	reply_open(reply, "interfaces", '[');
	for (size_t i = 0; i < host->iface_count; i++) {
		reply_open(reply, NULL, '{');
		reply_text(reply, "name", host->iface[i].name);
		reply_cost(reply, "cost", host->iface[i].cost);
		reply_bool(reply, "cost_is_set", host->iface[i].cost_is_set);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
	reply_text(reply, "engine", engine->name);
	reply_prefix(reply, "address", host->address_from_iface ? NULL : &router->address);
	reply_prefix(reply, "ipv6_prefix",
	             router->ipv6_prefix.len > 0 ? &router->ipv6_prefix : NULL);
	put_announce(reply, &router->announce);
	put_redistribute(reply, host);
	if (router->filter_prefixes)
		put_accept(reply, &router->accept);
	else
		reply_null(reply, "accept");
	put_gateway(reply, host);
	reply_bool(reply, "merge_cells", host->merge_cells);
	put_multicast(reply, &router->multicast);
	reply_text(reply, "key_file", d->settings.no_auth ? NULL : d->settings.key_file);
	reply_bool(reply, "no_auth", d->settings.no_auth);
	reply_text(reply, "control_socket", d->settings.socket);
	reply_integer(reply, "port", host->port);
	reply_integer(reply, "routing_table", host->table);
	put_tuning(reply, "core", &core_tunables, &router->core_tuning);
	put_tuning(reply, engine->name, &engine->tunables, &router->engine_tuning);
}
