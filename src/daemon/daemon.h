/* Ties the settings, the host, the control socket and the log together. */
#ifndef TRAILD_DAEMON_DAEMON_H
#define TRAILD_DAEMON_DAEMON_H

#include <event2/event.h>

#include "config/settings.h"
#include "daemon/log.h"
#include "daemon/socket_file.h"

#define DAEMON_SIGNALS 4

struct daemon {
	/* The caller fills in these three, and zeroes the rest. */
	struct flags flags;
	struct settings settings;
	struct log log;

	struct event_base *loop;
	struct socket_file socket;
	struct control *control;
	struct host *host;
	struct event *signals[DAEMON_SIGNALS];
	struct event *watchdog;
	char undo_path[PATH_SIZE], address_path[PATH_SIZE];
	bool keep_routes; /* a successor is about to start */
	uint64_t reloads, reloads_refused;
};

/* Both return an exit status, with the problem unless it is zero. A failure changes nothing. */
int daemon_start(struct daemon *d, struct line *problem);
int daemon_reload(struct daemon *d, struct line *problem);
bool daemon_can_reload(const struct daemon *d, struct line *problem);
/* Runs until a signal says to stop. */
bool daemon_run(struct daemon *d);
void daemon_stop(struct daemon *d);

static inline bool
timer_start(struct event *timer, usec span)
{
	struct timeval limit = { (time_t)(span / SEC(1)), (suseconds_t)(span % SEC(1)) };

	return event_add(timer, &limit) == 0;
}

#endif
