/* Small text files, however an editor saved them. */
#ifndef TRAILD_CONFIG_TEXTFILE_H
#define TRAILD_CONFIG_TEXTFILE_H

#include <sys/types.h>

#include "config/text.h"

#define TEXTFILE_MAX 65536 /* bytes */

struct textfile {
	const char *path;
	/* UTF-8 or an 8-bit code page, with no byte-order mark, and "\n" after every line. */
	char *text;
	mode_t mode;
	int error; /* the errno of a failed open, or zero */
};

/* Each sets text, or fails with the problem. Neither ever blocks. */
bool textfile_read(struct textfile *file, const char *path, struct line *problem);
bool textfile_decode(struct textfile *file, const uint8_t *bytes, size_t len, struct line *problem);
/* Wipes the text, which may hold keys. */
void textfile_free(struct textfile *file);

/* The length of the blank that text starts with, or zero. No-break and zero-width ones count. */
size_t blank_length(const char *text);

#endif
