/* The settings in force, under the names and in the shapes that the file gives them. */
#include "daemon/show.h"

static void
put_prefixes(struct reply *reply, const char *key, const struct prefix_list *list)
{
	reply_open(reply, key, '[');
	for (size_t i = 0; i < list->count; i++)
		reply_prefix(reply, NULL, &list->item[i]);
	reply_close(reply, ']');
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
	put_prefixes(reply, "announce", &router->announce);
	if (router->filter_prefixes)
		put_prefixes(reply, "accept", &router->accept);
	else
		reply_null(reply, "accept");
	reply_bool(reply, "gateway_needs_uplink", host->gateway_needs_uplink);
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
