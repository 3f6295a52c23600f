#include <ctype.h>
#include <libconfig.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"

#define DEPTH_MAX 8
#define CURLY_QUOTE "a curly quote; type a straight one (\") instead"

struct scanner {
	char *at;
	char *last; /* the start of the previous token, or NULL */
	char *open[DEPTH_MAX];
	size_t depth;
	struct line *problem;
};

static bool
starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

static bool
is_curly_quote(const char *at)
{
	static const char quotes[][4] = {
		"\xe2\x80\x98", "\xe2\x80\x99", "\xe2\x80\x9c", "\xe2\x80\x9d",
		"\xe2\x80\x9e", "\xc2\xab",     "\xc2\xbb",     "\x91",
		"\x92",         "\x93",         "\x94",         "\x84",
	};

	for (size_t i = 0; i < COUNT_OF(quotes); i++)
		if (starts_with(at, quotes[i]))
			return true;
	return false;
}

static bool
blank_out(struct scanner *s, size_t len)
{
	for (; len > 0; len--, s->at++)
		if (*s->at != '\n')
			*s->at = ' ';
	return true;
}

static bool
scan_block_comment(struct scanner *s)
{
	const char *end = strstr(s->at + 2, "*/");

	if (end == NULL)
		return refuse(s->problem, "this comment never ends; close it with */");
	return blank_out(s, (size_t)(end + 2 - s->at));
}

static bool
scan_string(struct scanner *s)
{
	bool curly = false;

	/* libconfig would join two strings in a row into one. */
	if (s->last != NULL && *s->last == '"')
		return refuse(s->problem, "two strings in a row; write a list as [\"a\", \"b\"]");
	for (s->at++; *s->at != '"'; s->at++) {
		if (*s->at == '\n')
			return refuse(s->problem, curly
			                              ? CURLY_QUOTE
			                              : "this string never ends; close it with \"");
		if (starts_with(s->at, "\\x00") || starts_with(s->at, "\\X00"))
			return refuse(s->problem,
			              "a string cannot hold a NUL byte; remove the \\x00");
		curly = curly || is_curly_quote(s->at);
		if (s->at[0] == '\\' && s->at[1] != '\n')
			s->at++;
	}
	s->at++;
	return true;
}

static bool
is_word_character(char c)
{
	return isalnum((uint8_t)c) || c == '_' || c == '-' || c == '+' || c == '.';
}

static bool
expects_value(const struct scanner *s)
{
	if (s->depth > 0 && *s->open[s->depth - 1] != '{')
		return true;
	return s->last != NULL && (*s->last == '=' || *s->last == ':');
}

static bool
scan_word(struct scanner *s)
{
	const char *word = s->at;
	double number;
	char *end;
	int len;

	while (is_word_character(*s->at))
		s->at++;
	len = (int)(s->at - word);
	if (!expects_value(s) || (len == 4 && strncasecmp(word, "true", 4) == 0) ||
	    (len == 5 && strncasecmp(word, "false", 5) == 0))
		return true;
	if (isalpha((uint8_t)*word) && s->last != NULL && *s->last == '=' &&
	    memchr(s->last, '\n', (size_t)(word - s->last)) != NULL) {
		s->at = s->last;
		return refuse(s->problem, "a value is missing; add one, or remove the line");
	}
	number = strtod(word, &end);
	if (end == word || isalpha((uint8_t)*word) || end + strspn(end, "L") != s->at)
		return refuse(
		    s->problem,
		    "%.*s is not a plain number, true or false; put text in double quotes, "
		    "and leave out any unit",
		    len, word);
	if (!(number >= -INT32_MAX && number <= INT32_MAX))
		return refuse(s->problem, "this number is out of range for any setting");
	if (s->at[0] == ',' && isdigit((uint8_t)s->at[1]))
		return refuse(s->problem, "a comma within a number; write 1000, or 0.5");
	return true;
}

static bool
scan_punctuation(struct scanner *s)
{
	char c = *s->at;

	if (strchr("{[(", c) != NULL) {
		if (s->depth == DEPTH_MAX)
			return refuse(s->problem, "brackets nest deeper than any setting needs");
		s->open[s->depth++] = s->at;
	} else if (strchr("}])", c) != NULL) {
		if (s->depth == 0)
			return refuse(s->problem, "this %c closes nothing; remove it", c);
		s->depth--;
		if (*s->last == ',')
			*s->last = ' ';
	} else if (strchr("=:;,", c) == NULL) {
		return refuse(s->problem,
		              "a stray character, \"%c\"; put text in double quotes, and "
		              "start a comment with #",
		              c);
	}
	s->at++;
	return true;
}

static bool
scan_token(struct scanner *s)
{
	if (*s->at == '"')
		return scan_string(s);
	if (is_word_character(*s->at))
		return scan_word(s);
	if (is_curly_quote(s->at))
		return refuse(s->problem, CURLY_QUOTE);
	if (*s->at == '\'')
		return refuse(s->problem, "a single quote; put text in double quotes (\")");
	if (starts_with(s->at, "@include"))
		return refuse(s->problem,
		              "@include is not supported; put the settings in this file");
	return scan_punctuation(s);
}

static bool
scan(struct scanner *s)
{
	bool ok = true;

	while (ok && *s->at != '\0') {
		char *start = s->at;

		if (*start == '\n' || blank_length(start) > 0) {
			ok = blank_out(s, GREATER(blank_length(start), 1));
		} else if (*start == '#' || starts_with(start, "//")) {
			ok = blank_out(s, strcspn(start, "\n"));
		} else if (starts_with(start, "/*")) {
			ok = scan_block_comment(s);
		} else {
			ok = scan_token(s);
			s->last = start;
		}
	}
	if (ok && s->depth > 0) {
		s->at = s->open[s->depth - 1];
		return refuse(s->problem, "this %c is never closed", *s->at);
	}
	return ok;
}

static bool
prepare(struct textfile *file, struct line *problem)
{
	struct scanner s = { .at = file->text, .problem = problem };
	unsigned line = 1;

	if (scan(&s))
		return true;
	for (const char *at = file->text; at < s.at; at++)
		line += *at == '\n';
	return refuse(problem, "%s:%u: %s", file->path, line, problem->s);
}

bool
syntax_parse(struct textfile *file, config_t *config, struct line *problem)
{
	const char *cure = "write name = value; with lists as [\"a\", \"b\"], and a list that "
	                   "holds groups in ( )";

	config_init(config);
	config_set_auto_convert(config, CONFIG_TRUE);
	if (!prepare(file, problem))
		return false;
	if (config_read_string(config, file->text) == CONFIG_TRUE)
		return true;
	if (strstr(config_error_text(config), "duplicate") != NULL)
		cure = "remove one of the two";
	if (strstr(config_error_text(config), "mismatched") != NULL)
		cure = "put every item in quotes, or the list in ( )";
	return refuse(problem, "%s:%d: %s; %s", file->path, config_error_line(config),
	              config_error_text(config), cure);
}
