/* traild.conf(5). Every setting in the file is either used or refused. */
#include <libconfig.h>
#include <stdio.h>
#include <string.h>

#include "config/internal.h"

struct source {
	struct settings *settings;
	const char *path;
	struct line *problem;
	value_setter *set; /* takes the texts of the setting that is being read, if it has any */
};

typedef bool setting_reader(struct source *src, const config_setting_t *item);

/* Returns false, with a problem that names the item's file, line and setting. */
PRINTF_LIKE(3, 4)
static bool
refuse_at(struct source *src, const config_setting_t *item, const char *format, ...)
{
	const config_setting_t *named = item;
	struct line cause;
	va_list args;

	va_start(args, format);
	cause = line_vformat(format, args);
	va_end(args);
	while (config_setting_name(named) == NULL)
		named = config_setting_parent(named);
	return refuse(src->problem, "%s:%u: %s: %s", src->path, config_setting_source_line(item),
	              config_setting_name(named), cause.s);
}

static bool
expected(struct source *src, const config_setting_t *item, const char *what)
{
	static const char *const types[] = {
		[CONFIG_TYPE_GROUP] = "a group",  [CONFIG_TYPE_INT] = "a number",
		[CONFIG_TYPE_INT64] = "a number", [CONFIG_TYPE_FLOAT] = "a number",
		[CONFIG_TYPE_STRING] = "text",    [CONFIG_TYPE_BOOL] = "true or false",
		[CONFIG_TYPE_ARRAY] = "a list",   [CONFIG_TYPE_LIST] = "a list",
	};

	return refuse_at(src, item, "expected %s, not %s", what, types[config_setting_type(item)]);
}

static bool
unknown(struct source *src, const config_setting_t *item, const struct spelling *spelling)
{
	return refuse_at(src, item, "unknown setting; %s", spelling_advice(spelling).s);
}

/* A lone value counts as a list of one. */
static bool
read_list(struct source *src, const config_setting_t *list, setting_reader *read)
{
	const config_setting_t *item;

	if (!config_setting_is_array(list) && !config_setting_is_list(list))
		return read(src, list);
	for (unsigned i = 0; (item = config_setting_get_elem(list, i)) != NULL; i++)
		if (!read(src, item))
			return false;
	return true;
}

/* Copies a string without the blanks around it. */
static bool
get_text(struct source *src, const config_setting_t *item, char text[PATH_SIZE])
{
	const char *raw = config_setting_get_string(item);
	size_t len;

	text[0] = '\0';
	if (raw == NULL)
		return expected(src, item, "text in double quotes");
	len = trim_blanks(&raw);
	if (len >= PATH_SIZE)
		return refuse_at(src, item, "longer than %d bytes; shorten it", PATH_SIZE - 1);
	snprintf(text, PATH_SIZE, "%.*s", (int)len, raw);
	return true;
}

/* The value is the number times scale, which must be whole and within min and max. */
static bool
get_number(struct source *src, const config_setting_t *item, int64_t scale, int64_t min,
           int64_t max, int64_t *value)
{
	double number, steps;

	if (!config_setting_is_number(item))
		return expected(src, item, "a number without quotes");
	number = config_setting_get_float(item);
	steps = number * (double)scale;
	if (!(steps > (double)min - 0.001 && steps < (double)max + 0.001))
		return refuse_at(src, item, "%.10g is out of range; use %.10g to %.10g", number,
		                 (double)min / (double)scale, (double)max / (double)scale);
	*value = (int64_t)(steps + (steps < 0 ? -0.5 : 0.5));
	if (steps < (double)*value - 0.001 || steps > (double)*value + 0.001)
		return refuse_at(src, item, "%.10g is not a multiple of %g; did you mean %.10g?",
		                 number, 1 / (double)scale, (double)*value / (double)scale);
	return true;
}

static bool
get_switch(struct source *src, const config_setting_t *item, bool *value)
{
	if (config_setting_type(item) != CONFIG_TYPE_BOOL)
		return expected(src, item, "true or false without quotes");
	*value = config_setting_get_bool(item) != 0;
	return true;
}

static bool
get_choice(struct source *src, const config_setting_t *item, const char *const *choices,
           int64_t *value)
{
	char text[PATH_SIZE];
	struct spelling spelling = { .word = text };

	if (!get_text(src, item, text))
		return false;
	for (*value = 0; choices[*value] != NULL; ++*value) {
		if (strcasecmp(text, choices[*value]) == 0)
			return true;
		spelling_offer(&spelling, choices[*value]);
	}
	return refuse_at(src, item, "unknown choice \"%s\"; %s", text,
	                 spelling_advice(&spelling).s);
}

static bool
set_text(struct source *src, const config_setting_t *item, const char *text)
{
	return src->set(src->settings, text, src->problem) ||
	       refuse_at(src, item, "%s", src->problem->s);
}

static bool
read_text(struct source *src, const config_setting_t *item)
{
	char text[PATH_SIZE];

	return get_text(src, item, text) && set_text(src, item, text);
}

/* A relative path starts at the configuration file's directory. */
static bool
read_path(struct source *src, const config_setting_t *item)
{
	const char *slash = strrchr(src->path, '/');
	char text[PATH_SIZE], path[2 * PATH_SIZE];
	int directory = 0;

	if (!get_text(src, item, text))
		return false;
	if (slash != NULL && text[0] != '/' && text[0] != '\0')
		directory = (int)(slash + 1 - src->path);
	snprintf(path, sizeof(path), "%.*s%s", directory, src->path, text);
	return set_text(src, item, path);
}

/* Refuses any member but these, which end in NULL. */
static bool
check_members(struct source *src, const config_setting_t *group, const char *const *names)
{
	const config_setting_t *item;

	for (unsigned i = 0; (item = config_setting_get_elem(group, i)) != NULL; i++) {
		struct spelling spelling = { .word = config_setting_name(item) };
		const char *const *name = names;

		while (*name != NULL && strcmp(*name, spelling.word) != 0)
			spelling_offer(&spelling, *name++);
		if (*name == NULL)
			return unknown(src, item, &spelling);
	}
	return true;
}

/* An item is a prefix, or a group of a prefix and one option. *option is NULL if it is left out. */
static bool
get_prefix_with(struct source *src, const config_setting_t *item, char text[PATH_SIZE],
                const char *option_name, const config_setting_t **option)
{
	const config_setting_t *prefix = config_setting_get_member(item, "prefix");

	*option = config_setting_get_member(item, option_name);
	if (!config_setting_is_group(item))
		return get_text(src, item, text);
	if (!check_members(src, item, (const char *[]){ "prefix", option_name, NULL }))
		return false;
	if (prefix == NULL)
		return refuse_at(src, item,
		                 "a group has no prefix; add one, as in prefix = \"0.0.0.0/0\";");
	return get_text(src, prefix, text);
}

/* The item may be NULL, for the preset. */
static bool
get_priority(struct source *src, const config_setting_t *item, uint8_t *priority)
{
	int64_t value = PRIORITY_PRESET;
	bool ok = item == NULL || get_number(src, item, 1, 0, UINT8_MAX, &value);

	*priority = (uint8_t)value;
	return ok;
}

static bool
read_announced(struct source *src, const config_setting_t *item)
{
	const config_setting_t *option;
	char text[PATH_SIZE];
	uint8_t priority;

	return get_prefix_with(src, item, text, "priority", &option) &&
	       get_priority(src, option, &priority) &&
	       (add_announce_with(src->settings, text, priority, src->problem) ||
	        refuse_at(src, item, "%s", src->problem->s));
}

static bool
read_announce(struct source *src, const config_setting_t *list)
{
	src->settings->announce_line = config_setting_source_line(list);
	return read_list(src, list, read_announced);
}

static bool
read_accepted(struct source *src, const config_setting_t *item)
{
	const config_setting_t *option;
	char text[PATH_SIZE];
	bool exact = false;

	return get_prefix_with(src, item, text, "exact", &option) &&
	       (option == NULL || get_switch(src, option, &exact)) &&
	       (add_accept(src->settings, text, exact, src->problem) ||
	        refuse_at(src, item, "%s", src->problem->s));
}

static bool
read_accept(struct source *src, const config_setting_t *list)
{
	src->settings->host.router.filter_prefixes = true;
	return read_list(src, list, read_accepted);
}

/* A protocol's number may be written without quotes. The item may be NULL. */
static bool
read_with(struct source *src, const config_setting_t *item, value_setter *set)
{
	src->set = set;
	if (item != NULL && set == set_redistributed_protocol && config_setting_is_number(item))
		return set_text(src, item, line_format("%.10g", config_setting_get_float(item)).s);
	return item == NULL || read_text(src, item);
}

/* A rule is a prefix, or a group of conditions. */
static bool
read_redistribution(struct source *src, const config_setting_t *group)
{
	static const char *const members[] = { "prefix",    "exact",    "protocol",
		                               "interface", "priority", NULL };
	const config_setting_t *exact = config_setting_get_member(group, "exact");
	struct redistribution *rule;

	if (!add_redistribution(src->settings, src->problem))
		return refuse_at(src, group, "%s", src->problem->s);
	if (!config_setting_is_group(group))
		return read_with(src, group, set_redistributed_prefix);
	rule = last_redistribution(src->settings);
	if (!check_members(src, group, members) ||
	    !read_with(src, config_setting_get_member(group, "prefix"), set_redistributed_prefix) ||
	    !read_with(src, config_setting_get_member(group, "protocol"),
	               set_redistributed_protocol) ||
	    !read_with(src, config_setting_get_member(group, "interface"),
	               set_redistributed_iface) ||
	    !get_priority(src, config_setting_get_member(group, "priority"), &rule->priority) ||
	    (exact != NULL && !get_switch(src, exact, &rule->match.exact)))
		return false;
	if (rule->match.exact && !rule->has_prefix)
		return refuse_at(src, exact, "needs a prefix beside it");
	if (!rule->has_prefix && rule->protocol == 0 && rule->iface[0] == '\0')
		return refuse_at(
		    src, group,
		    "a rule chooses nothing; give it a prefix, a protocol or an interface");
	return true;
}

static bool
read_redistribute(struct source *src, const config_setting_t *list)
{
	return read_list(src, list, read_redistribution);
}

static bool
read_uplink_check(struct source *src, const config_setting_t *list)
{
	src->settings->uplink_check_line = config_setting_source_line(list);
	return read_list(src, list, read_text);
}

static bool
read_nat(struct source *src, const config_setting_t *item)
{
	static const char *const families[] = { "ipv4", "ipv6", NULL };
	bool *nat = src->settings->host.nat;
	int64_t v6 = 0;

	if (config_setting_type(item) != CONFIG_TYPE_STRING) {
		if (!get_switch(src, item, &nat[0]))
			return false;
		nat[1] = nat[0];
		return true;
	}
	if (!get_choice(src, item, families, &v6))
		return refuse(src->problem, "%s; or true or false without quotes", src->problem->s);
	nat[v6] = true;
	return true;
}

/* An interface is a name, or a group of a name and a cost. */
static bool
read_iface(struct source *src, const config_setting_t *group)
{
	const config_setting_t *name = config_setting_get_member(group, "name");
	const config_setting_t *cost = config_setting_get_member(group, "cost");
	struct host_settings *host = &src->settings->host;
	int64_t value = COST_UNIT;

	if (!config_setting_is_group(group))
		return read_text(src, group);
	if (!check_members(src, group, (const char *[]){ "name", "cost", NULL }))
		return false;
	if (name == NULL)
		return refuse_at(
		    src, group, "an interface has no name; write { name = \"eth0\"; cost = 0.5; }");
	if (!read_text(src, name) ||
	    (cost != NULL && !get_number(src, cost, COST_UNIT, 1, COST_LINK_MAX, &value)))
		return false;
	host->iface[host->iface_count - 1].cost = (unsigned)value;
	host->iface[host->iface_count - 1].cost_is_set = cost != NULL;
	return true;
}

static bool
read_ifaces(struct source *src, const config_setting_t *list)
{
	return read_list(src, list, read_iface);
}

static bool
read_port(struct source *src, const config_setting_t *item)
{
	int64_t port = 0;

	if (!get_number(src, item, 1, 1, UINT16_MAX, &port))
		return false;
	src->settings->host.port = (uint16_t)port;
	return true;
}

static bool
read_table(struct source *src, const config_setting_t *item)
{
	int64_t table = 0;

	if (!get_number(src, item, 1, 1, INT32_MAX, &table))
		return false;
	if (table == TABLE_LOCAL)
		return refuse_at(src, item, "%u is the kernel's local table; choose another",
		                 TABLE_LOCAL);
	if (table >= TABLE_FIRST && table <= TABLE_LAST)
		return refuse_at(src, item, "traild has other uses for %u to %u; choose another",
		                 TABLE_FIRST, TABLE_LAST);
	src->settings->host.table = (uint32_t)table;
	return true;
}

static bool
read_no_auth(struct source *src, const config_setting_t *item)
{
	if (!get_switch(src, item, &src->settings->no_auth))
		return false;
	if (src->settings->no_auth &&
	    config_setting_get_member(config_setting_parent(item), "key_file") != NULL)
		return refuse_at(src, item, "contradicts key_file; remove one of the two");
	return true;
}

static bool
read_needs_uplink(struct source *src, const config_setting_t *item)
{
	return get_switch(src, item, &src->settings->host.gateway_needs_uplink);
}

static bool
read_merge_cells(struct source *src, const config_setting_t *item)
{
	return get_switch(src, item, &src->settings->host.merge_cells);
}

static bool
read_multicast(struct source *src, const config_setting_t *item)
{
	bool on = true;

	if (!get_switch(src, item, &on))
		return false;
	src->settings->host.router.multicast.off = !on;
	return true;
}

/* A port may be written without quotes. */
static bool
read_port_range(struct source *src, const config_setting_t *item)
{
	int64_t port = 0;

	if (!config_setting_is_number(item))
		return read_text(src, item);
	return get_number(src, item, 1, 1, UINT16_MAX, &port) &&
	       set_text(src, item, line_format("%d", (int)port).s);
}

static bool
read_multicast_list(struct source *src, const config_setting_t *list)
{
	if (config_setting_is_aggregate(list) && config_setting_length(list) == 0)
		return refuse_at(
		    src, list,
		    "the list is empty; remove it to carry all, or set multicast = false");
	return read_list(src, list, src->set == add_multicast_port ? read_port_range : read_text);
}

static bool
read_tunable(struct source *src, const config_setting_t *item, const struct tunable *tunable,
             int64_t *value)
{
	bool on = false;

	switch (tunable->kind) {
	case TUNABLE_NUMBER:
		return get_number(src, item, 1, tunable->min, tunable->max, value);
	case TUNABLE_SECONDS:
		return get_number(src, item, SEC(1), tunable->min, tunable->max, value);
	case TUNABLE_CHOICE:
		return get_choice(src, item, tunable->choices, value);
	case TUNABLE_SWITCH:
		break;
	}
	if (!get_switch(src, item, &on))
		return false;
	*value = on;
	return true;
}

static bool
read_tuning(struct source *src, const config_setting_t *group, const struct tunable_group *tunables,
            struct tuning *tuning)
{
	const config_setting_t *item;

	if (!config_setting_is_group(group))
		return expected(src, group, "a group in { }");
	for (unsigned i = 0; (item = config_setting_get_elem(group, i)) != NULL; i++) {
		struct spelling spelling = { .word = config_setting_name(item) };
		size_t t = 0;

		while (t < tunables->count && strcmp(spelling.word, tunables->items[t].name) != 0)
			spelling_offer(&spelling, tunables->items[t++].name);
		if (t == tunables->count)
			return unknown(src, item, &spelling);
		if (!read_tunable(src, item, &tunables->items[t], &tuning->value[t]))
			return false;
	}
	return true;
}

static bool
read_core(struct source *src, const config_setting_t *group)
{
	return read_tuning(src, group, &core_tunables, &src->settings->host.router.core_tuning);
}

static const struct {
	const char *name;
	setting_reader *read;
	value_setter *set;
} top_level[] = {
	{ "interfaces", read_ifaces, add_iface },
	{ "engine", read_text, set_engine },
	{ "address", read_text, set_address },
	{ "ipv6_prefix", read_text, set_ipv6_prefix },
	{ "announce", read_announce, NULL },
	{ "redistribute", read_redistribute, NULL },
	{ "accept", read_accept, NULL },
	{ "uplink_check", read_uplink_check, add_uplink_check },
	{ "nat", read_nat, NULL },
	{ "gateway_needs_uplink", read_needs_uplink, NULL },
	{ "merge_cells", read_merge_cells, NULL },
	{ "multicast", read_multicast, NULL },
	{ "multicast_groups", read_multicast_list, add_multicast_group },
	{ "multicast_ports", read_multicast_list, add_multicast_port },
	{ "key_file", read_path, set_key_file },
	{ "no_auth", read_no_auth, NULL },
	{ "control_socket", read_path, set_socket },
	{ "port", read_port, NULL },
	{ "routing_table", read_table, NULL },
	{ "core", read_core, NULL },
};

static bool
has_tunable(const struct tunable_group *tunables, const char *name)
{
	for (size_t i = 0; i < tunables->count; i++)
		if (strcmp(name, tunables->items[i].name) == 0)
			return true;
	return false;
}

static bool
read_top_level(struct source *src, const config_setting_t *item)
{
	struct spelling spelling = { .word = config_setting_name(item) };
	const char *group = has_tunable(&core_tunables, spelling.word) ? "core" : NULL;
	const struct engine_ops *engine;

	for (size_t i = 0; i < COUNT_OF(top_level); i++) {
		src->set = top_level[i].set;
		if (strcmp(spelling.word, top_level[i].name) == 0)
			return top_level[i].read(src, item);
		spelling_offer(&spelling, top_level[i].name);
	}
	for (size_t i = 0; (engine = engine_at(i)) != NULL; i++) {
		const struct engine_info *info = engine_info(engine);
		struct tuning checked_only;

		if (strcmp(spelling.word, info->name) == 0)
			return read_tuning(src, item, &info->tunables, &checked_only);
		spelling_offer(&spelling, info->name);
		if (has_tunable(&info->tunables, spelling.word) &&
		    (group == NULL || engine == src->settings->host.router.engine))
			group = info->name;
	}
	if (group == NULL)
		return unknown(src, item, &spelling);
	return refuse_at(src, item, "belongs in a group: %s = { %s = ...; };", group,
	                 spelling.word);
}

static bool
read_root(struct source *src, const config_setting_t *root, const struct engine_ops *engine)
{
	struct router_config *router = &src->settings->host.router;
	const struct engine_info *info;
	const config_setting_t *item;

	for (unsigned i = 0; (item = config_setting_get_elem(root, i)) != NULL; i++)
		if (!read_top_level(src, item))
			return false;

	if (engine != NULL)
		router->engine = engine;
	info = engine_info(router->engine);
	router->engine_tuning = tuning_preset(&info->tunables);
	item = config_setting_get_member(root, info->name);
	return item == NULL || read_tuning(src, item, &info->tunables, &router->engine_tuning);
}

bool
settings_parse(struct settings *settings, struct textfile *file, const struct engine_ops *engine,
               struct line *problem)
{
	struct source src = { settings, file->path, problem, NULL };
	config_t config;
	bool ok = syntax_parse(file, &config, problem) &&
	          read_root(&src, config_root_setting(&config), engine);

	config_destroy(&config);
	return ok;
}
