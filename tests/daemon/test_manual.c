/* The manual and the shipped file agree with the code. It runs in the build directory. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "support.h"

static struct textfile
read_built(const char *path)
{
	struct textfile file;
	struct line problem;

	if (!textfile_read(&file, path, &problem))
		fail_msg("%s", problem.s);
	return file;
}

static struct line
entry_for(const struct tunable *t)
{
	double scale = t->kind == TUNABLE_SECONDS ? SEC(1) : 1;

	if (t->kind == TUNABLE_SWITCH)
		return line_format(".It Ic %s No = %s", t->name, t->preset ? "true" : "false");
	if (t->kind == TUNABLE_CHOICE)
		return line_format(".It Ic %s No = Qq %s", t->name, t->choices[t->preset]);
	return line_format(".It Ic %s No = %.10g Pq %.10g to %.10g", t->name,
	                   (double)t->preset / scale, (double)t->min / scale,
	                   (double)t->max / scale);
}

/* The start of the line if the section has it, or NULL. */
static const char *
find_line(const char *section, const char *line)
{
	char whole[sizeof(struct line) + 2];

	snprintf(whole, sizeof(whole), "\n%s\n", line);
	return strstr(section, whole);
}

static unsigned
count_faults(const char *manual, const char *name, const struct tunable_group *group)
{
	const char *start = find_line(manual, line_format(".Ss %s", name).s);
	char *section = start != NULL
	                    ? strndup(start, (size_t)(strstr(start + 1, "\n.El") - start) + 1)
	                    : strdup("");
	unsigned faults = 0;
	size_t entries = 0;

	for (const struct tunable *t = group->items; t < group->items + group->count; t++) {
		if (find_line(section, entry_for(t).s) == NULL) {
			print_error("traild.conf(5) lacks, under \".Ss %s\": %s\n", name,
			            entry_for(t).s);
			faults++;
		}
		for (size_t i = 0; t->kind == TUNABLE_CHOICE && t->choices[i] != NULL; i++)
			assert_contains(section, t->choices[i]);
	}
	for (const char *at = section; (at = strstr(at, "\n.It Ic ")) != NULL; at++)
		entries++;
	if (entries > group->count) {
		print_error("traild.conf(5) has a value under \".Ss %s\" that does not exist\n",
		            name);
		faults++;
	}
	free(section);
	return faults;
}

static void
every_tunable_is_documented_with_its_default_and_range(void **state)
{
	struct textfile manual = read_built("man/traild.conf.5");
	unsigned faults = count_faults(manual.text, "core", &core_tunables);

	(void)state;
	for (size_t i = 0; engine_at(i) != NULL; i++) {
		const struct engine_info *info = engine_info(engine_at(i));

		faults += count_faults(manual.text, info->name, &info->tunables);
	}
	textfile_free(&manual);
	assert_int_equal(faults, 0);
}

static void
the_shipped_file_is_valid_with_and_without_its_examples(void **state)
{
	(void)state;
	for (int examples = 0; examples < 2; examples++) {
		struct textfile file = read_built("conf/traild.conf");
		struct settings settings;
		struct line problem;

		for (char *at = file.text; examples && (at = strstr(at, "\n#")) != NULL; at++)
			if (at[2] != ' ')
				at[1] = ' ';
		settings_init(&settings);
		if (!settings_parse(&settings, &file, NULL, &problem))
			fail_msg("%s", problem.s);
		textfile_free(&file);
		assert_string_equal(settings.host.iface[0].name, "wlan0");
		assert_string_equal(prefix_text(&settings.host.router.address).s, "10.77.0.0/16");
		assert_string_equal(settings.key_file, DEFAULT_KEY_FILE);
		assert_string_equal(settings.socket, DEFAULT_SOCKET);
		assert_int_equal(settings.host.router.announce.count, examples);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_tunable_is_documented_with_its_default_and_range),
		cmocka_unit_test(the_shipped_file_is_valid_with_and_without_its_examples),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
