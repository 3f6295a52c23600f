#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "config/settings.h"

#define HEX_DIGITS "0123456789abcdefABCDEF"
#define SECRET_DIGITS 48 /* most of a key, and more than a SHA-1 in a path */
#define WORD_MAX 40

static bool
is_printable(uint32_t code)
{
	static const struct {
		uint32_t first, last;
	} unsafe[] = {
		{ 0x00, 0x1f },     { 0x7f, 0x9f },     /* controls */
		{ 0x200b, 0x200f }, { 0x2028, 0x202e }, /* invisible, or reorder a line */
		{ 0x2060, 0x2069 }, { 0xfeff, 0xfeff },
		{ 0xd800, 0xdfff }, { 0x110000, UINT32_MAX }, /* not characters */
	};

	for (size_t i = 0; i < COUNT_OF(unsafe); i++)
		if (code >= unsafe[i].first && code <= unsafe[i].last)
			return false;
	return true;
}

/* The length of the printable character that text starts with, or zero. */
static size_t
printable_length(const char *text)
{
	static const uint32_t shortest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const uint8_t *bytes = (const uint8_t *)text;
	size_t len = bytes[0] < 0x80 ? 1 : bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
	uint32_t code = len == 1 ? bytes[0] : bytes[0] & (0xffU >> len);

	if ((bytes[0] & 0xc0) == 0x80 || bytes[0] >= 0xf8)
		return 0;
	for (size_t i = 1; i < len; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (bytes[i] & 0x3f);
	}
	return code >= shortest[len] && is_printable(code) ? len : 0;
}

struct line
line_clean(const char *text)
{
	struct line line = { "" };
	size_t used = 0;

	while (*text != '\0') {
		size_t digits = strspn(text, HEX_DIGITS);
		size_t len = printable_length(text);
		char piece[16] = "";

		if (digits >= SECRET_DIGITS) {
			strcpy(piece, "(key hidden)");
			len = digits;
		} else if (len == 0) {
			snprintf(piece, sizeof(piece), "\\x%02x", (uint8_t)*text);
			len = 1;
		} else {
			memcpy(piece, text, len);
		}
		if (used + strlen(piece) >= sizeof(line.s))
			break;
		used = (size_t)(stpcpy(line.s + used, piece) - line.s);
		text += len;
	}
	return line;
}

struct line
line_vformat(const char *format, va_list args)
{
	char raw[2 * sizeof(struct line)];

	vsnprintf(raw, sizeof(raw), format, args);
	return line_clean(raw);
}

struct line
line_format(const char *format, ...)
{
	struct line line;
	va_list args;

	va_start(args, format);
	line = line_vformat(format, args);
	va_end(args);
	return line;
}

bool
refuse(struct line *problem, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	*problem = line_vformat(format, args);
	va_end(args);
	return false;
}

/* The Levenshtein distance, ignoring case. */
static size_t
edit_distance(const char *a, const char *b)
{
	size_t a_len = strnlen(a, WORD_MAX), b_len = strnlen(b, WORD_MAX);
	size_t row[WORD_MAX + 1];

	for (size_t j = 0; j <= WORD_MAX; j++)
		row[j] = j;
	for (size_t i = 0; i < a_len; i++) {
		size_t diagonal = row[0]++;

		for (size_t j = 0; j < b_len; j++) {
			size_t swap = diagonal + (tolower((uint8_t)a[i]) != tolower((uint8_t)b[j]));
			size_t gap = LESSER(row[j], row[j + 1]) + 1;

			diagonal = row[j + 1];
			row[j + 1] = LESSER(swap, gap);
		}
	}
	return row[b_len];
}

void
spelling_offer(struct spelling *spelling, const char *valid)
{
	size_t distance = edit_distance(spelling->word, valid);
	size_t used = strlen(spelling->valid.s);

	/* A part of a longer name, as "socket" is of "control_socket", counts as one typo. */
	if (distance > 2 && strlen(spelling->word) >= 3 &&
	    strcasestr(valid, spelling->word) != NULL)
		distance = 1;
	snprintf(spelling->valid.s + used, sizeof(spelling->valid.s) - used, "%s%s",
	         used > 0 ? ", " : "", valid);
	if (used == 0 || distance < spelling->distance) {
		spelling->nearest = line_clean(valid);
		spelling->distance = distance;
	}
}

bool
spelling_is_close(const struct spelling *spelling)
{
	return spelling->valid.s[0] != '\0' &&
	       spelling->distance <= (strlen(spelling->word) + 3) / 3 &&
	       spelling->distance < strlen(spelling->word);
}

struct line
spelling_advice(const struct spelling *spelling)
{
	if (spelling->valid.s[0] == '\0')
		return line_clean("remove it");
	if (spelling_is_close(spelling))
		return line_format("did you mean \"%s\"?", spelling->nearest.s);
	return line_format("use one of: %s", spelling->valid.s);
}
