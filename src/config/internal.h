/* The steps by which the files of settings and keys are read. */
#ifndef TRAILD_CONFIG_INTERNAL_H
#define TRAILD_CONFIG_INTERNAL_H

#include <sys/types.h>

#include "config/settings.h"

#define TEXTFILE_MAX 65536 /* bytes */

/* A small text file, however an editor saved it. */
struct textfile {
	const char *path;
	/* UTF-8 or an 8-bit code page, with no byte-order mark, and "\n" after every line. */
	char *text;
	mode_t mode;
	int error; /* the errno of a failed open, or zero */
};

/* Each sets text, or fails. A pipe or a device is refused, since it might never end. */
bool textfile_read(struct textfile *file, const char *path, struct line *problem);
bool textfile_decode(struct textfile *file, const uint8_t *bytes, size_t len, struct line *problem);
/* Wipes the text, which may hold keys. */
void textfile_free(struct textfile *file);
/* The length of the blank that text starts with, or zero. No-break and zero-width ones count. */
size_t blank_length(const char *text);
/* Moves *text past its first blanks, and gives its length without the last. */
size_t trim_blanks(const char **text);

struct config_t;

/*
 * Has libconfig parse a file's text. Version 1.5 lets large numbers wrap, drops an unclosed
 * string or comment in silence, opens whatever @include names, and calls all else "syntax error".
 * So a first pass refuses those with their causes, and blanks out comments, odd spaces and a comma
 * that ends a list. config_destroy() must follow, even after a failure.
 */
bool syntax_parse(struct textfile *file, struct config_t *config, struct line *problem);
/* An engine that is not NULL overrides the file's, and so selects the group of tuning values. */
bool settings_parse(struct settings *settings, struct textfile *file,
                    const struct engine_ops *engine, struct line *problem);
bool radio_settings_parse(struct radio_settings *radio, struct textfile *file,
                          struct line *problem);

/* The file of shared keys has one a line, as 64 hex digits. No problem ever quotes its text. */
bool keyfile_read(const char *path, struct keyring *keys, struct line *problem);
bool keyfile_parse(const struct textfile *file, struct keyring *keys, struct line *problem);

#endif
