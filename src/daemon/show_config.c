/* The settings in force, under the names and in the shapes that the file gives them. */
#include "daemon/show.h"

static void
put_prefixes(struct reply *reply, const char *key, const struct prefix_list *list)
{
	reply_open(reply, key, '[');
	for (size_t i = 0; i < list->count; i++)
		reply_put(reply, NULL, prefix_json(&list->item[i]));
	reply_close(reply, ']');
}

static json_t *
tunable_json(const struct tunable *tunable, int64_t value)
{
	switch (tunable->kind) {
	case TUNABLE_SECONDS:
		return seconds_json(value);
	case TUNABLE_SWITCH:
		return json_boolean(value);
	case TUNABLE_CHOICE:
		return text_json(tunable->choices[value]);
	case TUNABLE_NUMBER:
		break;
	}
	return json_integer(value);
}

static void
put_tuning(struct reply *reply, const char *key, const struct tunable_group *group,
           const struct tuning *tuning)
{
	reply_open(reply, key, '{');
	for (size_t i = 0; i < group->count; i++)
		reply_put(reply, group->items[i].name,
		          tunable_json(&group->items[i], tuning->value[i]));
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
		reply_put(reply, "name", text_json(host->iface[i].name));
		reply_put(reply, "cost", cost_json(host->iface[i].cost));
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
	reply_put(reply, "engine", text_json(engine->name));
	reply_put(reply, "address",
	          prefix_json(host->address_from_iface ? NULL : &router->address));
	reply_put(reply, "ipv6_prefix",
	          prefix_json(router->ipv6_prefix.len > 0 ? &router->ipv6_prefix : NULL));
	put_prefixes(reply, "announce", &router->announce);
	if (router->filter_prefixes)
		put_prefixes(reply, "accept", &router->accept);
	else
		reply_put(reply, "accept", json_null());
	reply_put(reply, "gateway_needs_uplink", json_boolean(host->gateway_needs_uplink));
	reply_put(reply, "key_file", text_json(d->settings.no_auth ? NULL : d->settings.key_file));
	reply_put(reply, "no_auth", json_boolean(d->settings.no_auth));
	reply_put(reply, "control_socket", text_json(d->settings.socket));
	reply_put(reply, "port", json_integer(host->port));
	put_tuning(reply, "core", &core_tunables, &router->core_tuning);
	put_tuning(reply, engine->name, &engine->tunables, &router->engine_tuning);
}
