/* radio.conf, as traild-radio(8) describes it. */
#include <ctype.h>
#include <libconfig.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"

#define BLANKS " \t"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define CHANNEL_2GHZ_MAX 13

typedef bool radio_setter(struct radio_settings *radio, const char *text, struct line *problem);

/* The entry of a list that ends in NULL, in the list's own case. NULL if it has none. */
static const char *
among(const char *text, const char *const *choices)
{
	while (*choices != NULL && strcasecmp(text, *choices) != 0)
		choices++;
	return *choices;
}

/* Zero unless the text is a number. */
static double
number_in(const char *text)
{
	char *end;
	double number = strtod(text, &end);

	return *end == '\0' && number >= 0 && number <= UINT16_MAX ? number : 0;
}

static bool
set_mode(struct radio_settings *radio, const char *text, struct line *problem)
{
	radio->mode = among(text, (const char *const[]){ "ibss", "mesh", NULL });
	return radio->mode != NULL ||
	       refuse(problem, "mode is \"ibss\" or \"mesh\", not \"%s\"", text);
}

static bool
set_name(struct radio_settings *radio, const char *text, struct line *problem)
{
	size_t len = 0;

	while (text[len] >= ' ' && text[len] <= '~' && text[len] != '"')
		len++;
	if (len == 0 || len >= sizeof(radio->name) || text[len] != '\0')
		return refuse(problem,
		              "name has 1 to 32 characters of plain ASCII, and no double quote");
	memcpy(radio->name, text, len + 1);
	return true;
}

static bool
set_channel(struct radio_settings *radio, const char *text, struct line *problem)
{
	unsigned channel = (unsigned)number_in(text);

	if (channel != number_in(text) || channel == 0 ||
	    (channel > CHANNEL_2GHZ_MAX && channel < 32) || channel > 179)
		return refuse(
		    problem, "channel is 1 to 13 (2.4 GHz) or 32 to 179 (5 GHz), not \"%s\"", text);
	radio->channel = channel;
	return true;
}

static bool
set_width(struct radio_settings *radio, const char *text, struct line *problem)
{
	radio->width =
	    among(text, (const char *const[]){ "NOHT", "HT20", "HT40+", "HT40-", "80MHZ", NULL });
	return radio->width != NULL ||
	       refuse(problem, "width is NOHT, HT20, HT40+, HT40- or 80MHz, not \"%s\"", text);
}

static bool
set_bssid(struct radio_settings *radio, const char *text, struct line *problem)
{
	bool ok = strlen(text) == sizeof(radio->bssid) - 1 && strchr("26aeAE", text[1]) != NULL;

	for (size_t i = 0; ok && text[i] != '\0'; i++) {
		ok = i % 3 == 2 ? text[i] == ':' : isxdigit((uint8_t)text[i]);
		radio->bssid[i] = (char)tolower((uint8_t)text[i]);
	}
	return ok || refuse(problem,
	                    "bssid is a local unicast address, as in 02:00:00:00:87:24, not \"%s\"",
	                    text);
}

static bool
set_country(struct radio_settings *radio, const char *text, struct line *problem)
{
	if (strlen(text) != 2 || strspn(text, LETTERS) != 2)
		return refuse(problem, "country is two letters, as in \"DE\" or \"US\", not \"%s\"",
		              text);
	for (size_t i = 0; i < 2; i++)
		radio->country[i] = (char)(text[i] & ~('a' - 'A'));
	return true;
}

static bool
set_mcast_rate(struct radio_settings *radio, const char *text, struct line *problem)
{
	static const double rates[] = { 1, 2, 5.5, 11, 6, 9, 12, 18, 24, 36, 48, 54 };

	if (radio->mcast_rate != 0)
		return refuse(problem, "mcast_rate is set twice; remove one of the two");
	for (size_t i = 0; i < COUNT_OF(rates); i++)
		if (number_in(text) == rates[i])
			radio->mcast_rate = rates[i];
	return radio->mcast_rate != 0 ||
	       refuse(problem,
	              "mcast_rate is 1, 2, 5.5, 6, 9, 11, 12, 18, 24, 36, 48 or 54 (Mb/s), not "
	              "\"%s\"",
	              text);
}

static bool
read_setting(struct radio_settings *radio, const config_setting_t *item, struct line *problem)
{
	static const struct {
		const char *name;
		radio_setter *set;
	} settings[] = {
		{ "mode", set_mode },
		{ "name", set_name },
		{ "channel", set_channel },
		{ "width", set_width },
		{ "bssid", set_bssid },
		{ "country", set_country },
		{ "mcast_rate", set_mcast_rate },
	};
	struct spelling spelling = { .word = config_setting_name(item) };
	const char *raw = config_setting_get_string(item);
	char text[PATH_SIZE];
	size_t i = 0;

	if (strcmp(spelling.word, "mcast-rate") == 0) /* as iw has it */
		spelling.word = "mcast_rate";
	while (i < COUNT_OF(settings) && strcmp(spelling.word, settings[i].name) != 0)
		spelling_offer(&spelling, settings[i++].name);
	if (i == COUNT_OF(settings))
		return refuse(problem, "there is no setting \"%s\"; %s", spelling.word,
		              spelling_advice(&spelling).s);
	/* The blanks around a name are part of it. */
	if (settings[i].set == set_name)
		return raw != NULL ? set_name(radio, raw, problem)
		                   : refuse(problem, "name is text in double quotes");
	if (raw != NULL) {
		size_t len = trim_blanks(&raw);

		snprintf(text, sizeof(text), "%.*s", (int)len, raw);
	} else if (config_setting_is_number(item)) {
		snprintf(text, sizeof(text), "%.10g", config_setting_get_float(item));
	} else {
		return refuse(problem, "%s takes one text or number", spelling.word);
	}
	return settings[i].set(radio, text, problem);
}

/* The value of a line in the first release's form: one setting, and quotes only if it likes. */
struct plain_value {
	const char *start, *end; /* with its quotes, if it has any */
	bool quoted;
};

static bool
find_plain_value(const char *line, struct plain_value *value)
{
	const char *key = line + strspn(line, BLANKS), *at = key + strspn(key, LETTERS "_-");
	bool is_name = at == key + strlen("name") && strncmp(key, "name", strlen("name")) == 0;

	at += strspn(at, BLANKS);
	if (*at++ != '=')
		return false;
	value->start = at += strspn(at, BLANKS);
	value->quoted = *at == '"';
	if (value->quoted) {
		at += 1 + strcspn(at + 1, "\"\n");
		if (*at++ != '"' || !is_name)
			return false;
	} else if (is_name) {
		while (*at > ' ' && *at <= '~' && strchr("\";#", *at) == NULL)
			at++;
	} else {
		at += strspn(at, LETTERS "0123456789:+-");
	}
	value->end = at;
	at += strspn(at, BLANKS);
	at += *at == ';';
	at += strspn(at, BLANKS);
	return value->end > value->start && (*at == '#' || *at == '\n');
}

/* Rewrites such lines for libconfig, so that each means what it always has. */
static bool
quote_plain_values(struct textfile *file, struct radio_settings *radio, struct line *problem)
{
	char *text = malloc(2 * strlen(file->text) + 1), *out = text;
	unsigned number = 1;

	if (text == NULL)
		return refuse(problem, "cannot read %s: out of memory", file->path);
	for (const char *at = file->text; *at != '\0'; number++) {
		const char *next = strchr(at, '\n') + 1;
		struct plain_value v;

		if (find_plain_value(at, &v)) {
			if (*v.start == '\'')
				radio->single_quote_line = number;
			out = stpcpy(mempcpy(out, at, (size_t)(v.start - at)), "\"");
			for (at = v.start + v.quoted; at < v.end - v.quoted; at++) {
				if (*at == '\\')
					*out++ = '\\';
				*out++ = (char)(*at == '\t' ? ' ' : *at);
			}
			*out++ = '"';
			at = v.end;
		}
		out = mempcpy(out, at, (size_t)(next - at));
		at = next;
	}
	*out = '\0';
	textfile_free(file);
	file->text = text;
	return true;
}

static bool
read_root(struct radio_settings *radio, const config_setting_t *root, const char *path,
          struct line *problem)
{
	const config_setting_t *item;

	for (unsigned i = 0; (item = config_setting_get_elem(root, i)) != NULL; i++)
		if (!read_setting(radio, item, problem))
			return refuse(problem, "%s:%u: %s", path, config_setting_source_line(item),
			              problem->s);
	if (radio->name[0] != '\'') /* that line was in a comment */
		radio->single_quote_line = 0;
	radio->frequency = 5 * radio->channel + (radio->channel <= CHANNEL_2GHZ_MAX ? 2407 : 5000);
	return true;
}

bool
radio_settings_parse(struct radio_settings *radio, struct textfile *file, struct line *problem)
{
	config_t config;
	bool ok;

	*radio = (struct radio_settings){ .mode = "ibss",
		                          .name = "trail",
		                          .channel = 1,
		                          .width = "NOHT",
		                          .bssid = "02:00:00:00:87:24" };
	if (!quote_plain_values(file, radio, problem))
		return false;
	ok = syntax_parse(file, &config, problem) &&
	     read_root(radio, config_root_setting(&config), file->path, problem);
	config_destroy(&config);
	return ok;
}

bool
radio_settings_load(struct radio_settings *radio, const char *path, struct line *problem)
{
	struct textfile file;
	bool ok =
	    textfile_read(&file, path, problem) && radio_settings_parse(radio, &file, problem);

	textfile_free(&file);
	return ok;
}
