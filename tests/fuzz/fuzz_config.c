/* Any bytes, as a configuration file, as radio.conf and as a key file. */
#include <sanitizer/lsan_interface.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len);

/* libconfig 1.5 loses a string at a syntax error, which is why a reload runs it in a child. */
const char *
__lsan_default_suppressions(void)
{
	return "leak:libconfig.so";
}

static void
require(bool condition)
{
	if (!condition)
		abort();
}

static void
check_problem(const struct line *problem)
{
	require(strncmp(problem->s, "file", 4) == 0 && strchr(problem->s, '\n') == NULL);
}

static void
check_tuning(const struct tunable_group *group, const struct tuning *tuning)
{
	for (size_t i = 0; i < group->count; i++) {
		const struct tunable *t = &group->items[i];

		if (t->kind == TUNABLE_NUMBER || t->kind == TUNABLE_SECONDS)
			require(tuning->value[i] >= t->min && tuning->value[i] <= t->max);
	}
}

static void
check_settings(const struct host_settings *host)
{
	require(host->port != 0 && host->iface_count <= IFACES_MAX);
	for (size_t i = 0; i < host->iface_count; i++)
		require(host->iface[i].cost >= 1 && host->iface[i].cost <= COST_LINK_MAX &&
		        host->iface[i].name[IFACE_NAME_SIZE - 1] == '\0');
	check_tuning(&core_tunables, &host->router.core_tuning);
	check_tuning(&engine_info(host->router.engine)->tunables, &host->router.engine_tuning);
}

static void
try_as_radio_conf(const uint8_t *bytes, size_t len)
{
	struct textfile file = { .path = "file" };
	struct radio_settings radio;
	struct line problem;

	if (textfile_decode(&file, bytes, len, &problem) &&
	    radio_settings_parse(&radio, &file, &problem))
		require(radio.name[0] != '\0' && strpbrk(radio.name, "\"\n") == NULL);
	else
		check_problem(&problem);
	textfile_free(&file);
}

int
LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	struct textfile file = { .path = "file" };
	struct settings settings;
	struct keyring keys;
	struct line problem;

	try_as_radio_conf(bytes, len);
	if (!textfile_decode(&file, bytes, len, &problem)) {
		check_problem(&problem);
		return 0;
	}
	if (!keyfile_parse(&file, &keys, &problem))
		check_problem(&problem);
	settings_init(&settings);
	if (settings_parse(&settings, &file, NULL, &problem))
		check_settings(&settings.host);
	else
		check_problem(&problem);
	textfile_free(&file);
	return 0;
}
