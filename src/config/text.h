/* Text that is meant for people, wherever it came from. */
#ifndef TRAILD_CONFIG_TEXT_H
#define TRAILD_CONFIG_TEXT_H

#include <stdarg.h>

#include "traild/base.h"

#define EXIT_USAGE 2 /* wrong usage or configuration */

/* One line of printable UTF-8. */
struct line {
	char s[512];
};

/*
 * Writes control characters and bytes that are not UTF-8 as \xNN, hides what looks like a key,
 * and cuts what is too long. Cleaning a clean line changes nothing.
 */
struct line line_clean(const char *text);
struct line line_vformat(const char *format, va_list args) PRINTF_LIKE(1, 0);
struct line line_format(const char *format, ...) PRINTF_LIKE(1, 2);

/* Words a problem, and returns false. The problem's earlier text may be an argument. */
bool refuse(struct line *problem, const char *format, ...) PRINTF_LIKE(2, 3);

/* Answers a wrong word. Start with { .word = ... }, and offer every valid one. */
struct hint {
	const char *word;
	const char *nearest;
	size_t distance;
	struct line valid;
};

void hint_offer(struct hint *hint, const char *valid);
/* `did you mean "x"?` if one is close, and else `use one of: x, y`. */
struct line hint_text(const struct hint *hint);

#endif
