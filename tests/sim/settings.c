/* Settings for all nodes at once. */
#include <err.h>
#include <math.h>

#include "world.h"

void
sim_use_key(struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++) {
		sim_config(sim, n)->keys = (struct keyring){ { "the simulated mesh's key" }, 1 };
		sim_reconfigure(sim, n);
	}
}

void
sim_use_ipv6(struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_config(sim, n)->ipv6_prefix = (struct ip_prefix){ { { 0xfd, 0x77 } }, 64 };
}

void
sim_use_driver(struct sim *sim, enum sim_driver driver)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		for (unsigned iface = 0; iface < IFACES_MAX; iface++)
			node_at(sim, n)->port[iface].iface.driver = driver;
}

static bool
parse_word(const char *const *words, const char *text, int64_t *value)
{
	for (*value = 0; words[*value] != NULL; ++*value)
		if (strcmp(words[*value], text) == 0)
			return true;
	return false;
}

static bool
parse_value(const struct tunable *tunable, const char *text, int64_t *value)
{
	static const char *const switches[] = { "false", "true", NULL };
	static const char *const digits[] = { "0", "1", NULL };
	double number;
	char *end;

	if (tunable->kind == TUNABLE_CHOICE)
		return parse_word(tunable->choices, text, value);
	if (tunable->kind == TUNABLE_SWITCH)
		return parse_word(switches, text, value) || parse_word(digits, text, value);
	number = strtod(text, &end);
	*value = llround(tunable->kind == TUNABLE_SECONDS ? number * 1e6 : number);
	return end != text && *end == '\0' && *value >= tunable->min && *value <= tunable->max;
}

void
sim_tune(struct sim *sim, const char *setting)
{
	const struct tunable_group *group = &sim_engine(sim)->tunables;
	char group_name[32], name[64], text[64];
	size_t item = 0;
	int64_t value;

	if (sscanf(setting, "%31[^.].%63[^=]=%63s", group_name, name, text) != 3)
		errx(2, "%s: expected GROUP.NAME=VALUE", setting);
	if (strcmp(group_name, "core") == 0)
		group = &core_tunables;
	else if (strcmp(group_name, sim_engine(sim)->name) != 0)
		errx(2, "%s: the groups are core and %s", setting, sim_engine(sim)->name);
	while (item < group->count && strcmp(group->items[item].name, name) != 0)
		item++;
	if (item == group->count)
		errx(2, "%s: the group has no such setting", setting);
	if (!parse_value(&group->items[item], text, &value))
		errx(2, "%s: the setting cannot have this value", setting);
	if (sim_size(sim) == 0)
		errx(2, "%s: there are no nodes to tune yet", setting);

	for (unsigned n = 0; n < sim_size(sim); n++) {
		struct router_config *config = sim_config(sim, n);

		if (group == &core_tunables)
			config->core_tuning.value[item] = value;
		else
			config->engine_tuning.value[item] = value;
		sim_reconfigure(sim, n);
	}
}
