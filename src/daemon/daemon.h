/* Ties the settings, the host, the control socket and the log together. */
#ifndef TRAILD_DAEMON_DAEMON_H
#define TRAILD_DAEMON_DAEMON_H

#include "daemon/loader.h"
#include "daemon/log.h"
#include "daemon/socket_file.h"

#define DAEMON_SIGNALS 4

#define RELOAD_REFUSED "%s (the old settings stay in force)"

/* Why the files are read again. A later purpose includes the earlier ones. */
enum load_purpose {
	LOAD_NONE,
	LOAD_CHECK, /* to see whether a reload would succeed */
	LOAD_APPLY,
};

struct daemon {
	/* The caller fills in these three, and zeroes the rest. */
	struct flags flags;
	struct settings settings;
	struct log log;

	struct event_base *loop;
	struct socket_file socket;
	struct control *control; /* NULL while a full disk has no room for the socket */
	struct host *host;
	struct loader loader;
	enum load_purpose loading, load_next; /* of the running load, and of the one after it */
	uint64_t loads;                       /* started so far */
	struct event *signals[DAEMON_SIGNALS];
	struct event *watchdog, *socket_timer;
	char undo_path[PATH_SIZE], address_path[PATH_SIZE];
	bool keep_routes; /* on exit, for the next daemon to adopt */
	uint64_t reloads, reloads_refused;
};

/* Gives an exit status, with the problem unless it is zero. A failure changes nothing. */
int daemon_start(struct daemon *d, struct line *problem);
/*
 * Has the files read again, after any load that is running: that one may have missed a change.
 * Gives the number with which control_loaded() will get the result.
 */
uint64_t daemon_load(struct daemon *d, enum load_purpose purpose);
/* Runs until a signal says to stop. */
bool daemon_run(struct daemon *d);
void daemon_stop(struct daemon *d);

#endif
