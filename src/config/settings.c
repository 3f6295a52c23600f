#include <errno.h>
#include <string.h>

#include "config/internal.h"

_Static_assert(sizeof(DEFAULT_SOCKET) <= SOCKET_PATH_SIZE, "configure a shorter --runstatedir");

void
settings_init(struct settings *settings)
{
	*settings = (struct settings){
		.host = { .address_from_iface = true,
		          .merge_cells = true,
		          .port = CONTROL_PORT,
		          .table = TABLE_MAIN },
		.key_file = DEFAULT_KEY_FILE,
		.socket = DEFAULT_SOCKET,
	};
	settings->host.router.engine = engine_at(0);
	settings->host.router.core_tuning = tuning_preset(&core_tunables);
}

static const char *
config_path(const struct flags *flags)
{
	return flags->config != NULL ? flags->config : DEFAULT_CONFIG;
}

static bool
read_file(struct settings *settings, const struct flags *flags, struct line *problem)
{
	struct router_config *router = &settings->host.router;
	struct textfile file;
	bool ok;

	router->engine_tuning = tuning_preset(&engine_info(router->engine)->tunables);
	if (!textfile_read(&file, config_path(flags), problem))
		return flags->config == NULL && file.error == ENOENT;
	ok =
	    settings_parse(settings, &file, flags->engine != NULL ? router->engine : NULL, problem);
	textfile_free(&file);
	return ok;
}

static bool
apply(struct settings *settings, const char *flag, const char *text, value_setter *set,
      struct line *problem)
{
	return text == NULL || set(settings, text, problem) ||
	       refuse(problem, "%s: %s", flag, problem->s);
}

static bool
apply_flags(struct settings *settings, const struct flags *flags, struct line *problem)
{
	if (flags->no_auth || flags->key_file != NULL)
		settings->no_auth = flags->no_auth;
	if (flags->announce_count > 0) {
		settings->host.router.announce.count = 0;
		settings->announce_line = 0;
	}
	for (size_t i = 0; i < flags->announce_count; i++)
		if (!apply(settings, "--announce", flags->announce[i], add_announce, problem))
			return false;
	return apply(settings, "--address", flags->address, set_address, problem) &&
	       apply(settings, "--ipv6-prefix", flags->ipv6_prefix, set_ipv6_prefix, problem) &&
	       apply(settings, "--key-file", flags->key_file, set_key_file, problem) &&
	       apply(settings, "--socket", flags->socket, set_socket, problem) &&
	       set_ifaces(settings, flags->ifaces, flags->iface_count, problem);
}

static bool
can_announce(const struct router_config *router, const struct ip_prefix *prefix,
             struct line *problem)
{
	bool is_v4 = ip_is_v4(&prefix->addr);
	struct ip_prefix mesh = prefix_network(is_v4 ? &router->address : &router->ipv6_prefix);

	if (!is_v4 && mesh.len == 0)
		return refuse(problem,
		              "%s is IPv6, which the mesh does not route; set --ipv6-prefix or "
		              "ipv6_prefix",
		              prefix_text(prefix).s);
	if (mesh.len > 0 && prefix->len >= mesh.len && prefix_contains(&mesh, &prefix->addr))
		return refuse(problem,
		              "%s lies within the mesh's own prefix %s; renumber that network",
		              prefix_text(prefix).s, prefix_text(&mesh).s);
	return true;
}

static bool
check_whole(const struct settings *settings, const struct flags *flags, struct line *problem)
{
	const struct router_config *router = &settings->host.router;

	if (settings->host.iface_count == 0)
		return refuse(problem,
		              "no interface is given; name one, as in \"traild wlan0\", or set "
		              "interfaces in %s",
		              config_path(flags));
	for (size_t i = 0; i < router->announce.count; i++) {
		if (can_announce(router, &router->announce.item[i].prefix, problem))
			continue;
		if (settings->announce_line == 0)
			return refuse(problem, "--announce: %s", problem->s);
		return refuse(problem, "%s:%u: announce: %s", config_path(flags),
		              settings->announce_line, problem->s);
	}
	for (size_t i = 0; i < settings->host.uplink_check_count; i++) {
		const struct ip_addr *target = &settings->host.uplink_check[i];
		const struct ip_prefix *mesh =
		    ip_is_v4(target) ? &router->address : &router->ipv6_prefix;

		if (mesh->len > 0 && prefix_contains(mesh, target))
			return refuse(
			    problem,
			    "%s:%u: uplink_check: %s is in the mesh's own prefix; choose an "
			    "address beyond the uplink",
			    config_path(flags), settings->uplink_check_line, ip_text(target).s);
	}
	return true;
}

bool
settings_load(struct settings *settings, const struct flags *flags, struct line *problem)
{
	settings_init(settings);
	return apply(settings, "--engine", flags->engine, set_engine, problem) &&
	       read_file(settings, flags, problem) && apply_flags(settings, flags, problem) &&
	       check_whole(settings, flags, problem) &&
	       (settings->no_auth ||
	        keyfile_read(settings->key_file, &settings->host.router.keys, problem));
}

const char *
settings_need_restart(const struct settings *running, const struct settings *next)
{
	const struct host_settings *a = &running->host, *b = &next->host;

	if (a->router.engine != b->router.engine)
		return "engine";
	if (!prefix_equal(&a->router.address, &b->router.address))
		return "address";
	if (a->address_from_iface && strcmp(a->iface[0].name, b->iface[0].name) != 0)
		return "the first interface, which gives the address,";
	if (!prefix_equal(&a->router.ipv6_prefix, &b->router.ipv6_prefix))
		return "ipv6_prefix";
	if (a->port != b->port)
		return "port";
	if (a->table != b->table)
		return "routing_table";
	if (strcmp(running->socket, next->socket) != 0)
		return "control_socket";
	return NULL;
}
