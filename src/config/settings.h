/* What the daemon is told to do: the defaults, then the file, then the flags. */
#ifndef TRAILD_CONFIG_SETTINGS_H
#define TRAILD_CONFIG_SETTINGS_H

#include "config/flags.h"
#include "config/paths.h"
#include "config/textfile.h"
#include "linux/host.h"

/* Owns no memory, so it can be copied. */
struct settings {
	struct host_settings host; /* without its paths */
	char key_file[PATH_SIZE];
	char socket[SOCKET_PATH_SIZE];
	bool no_auth;
	unsigned announce_line; /* in the file; zero if the flags gave the list */
};

/* Reads the files, and does not look at the host. Keys come last: all else is set if they fail. */
bool settings_load(struct settings *settings, const struct flags *flags, struct line *problem);
/* The name of a setting that differs and that a running daemon cannot change, or NULL. */
const char *settings_need_restart(const struct settings *running, const struct settings *next);

/* The steps of settings_load(). */
void settings_init(struct settings *settings);
/* An engine that is not NULL overrides the file's, and so selects the group of tuning values. */
bool settings_parse(struct settings *settings, struct textfile *file,
                    const struct engine_ops *engine, struct line *problem);

#endif
