/*
 * Reads the settings again while the daemon routes. A child process does the reading, because a
 * file can hang, and because libconfig leaks after a syntax error and crashes without memory.
 */
#ifndef TRAILD_DAEMON_LOADER_H
#define TRAILD_DAEMON_LOADER_H

#include "config/settings.h"
#include "daemon/loop.h"

#define LOAD_SECONDS_MAX 5

struct load_result {
	int status; /* an exit status: zero with the settings, or else with the problem */
	struct settings settings;
	struct line problem;
};

struct loader {
	/* The caller fills in these three, and zeroes the rest. */
	const struct flags *flags;
	void (*done)(void *owner, struct load_result *result); /* it may start the next load */
	void *owner;

	pid_t child; /* zero once it has ended, and negative if it could not start */
	int wait_status;
	struct load_result *shared; /* with the child */
	struct event *child_ended, *deadline;
};

bool loader_open(struct loader *loader, struct event_base *loop);
/* One load runs at a time. The loop calls done() once, within LOAD_SECONDS_MAX. */
void loader_start(struct loader *loader);
/* Abandons any load. Also safe after a failed open. */
void loader_close(struct loader *loader);

#endif
