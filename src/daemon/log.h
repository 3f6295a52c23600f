/* The log is standard error. Writing to it never blocks. */
#ifndef TRAILD_DAEMON_LOG_H
#define TRAILD_DAEMON_LOG_H

#include <syslog.h>

#include "traild/rate.h"

#define LOG_RATE ((struct rate){ MSEC(100), 200 })

struct log {
	int fd;
	bool verbose;
	bool journal; /* systemd reads it, and wants priorities rather than times */
	struct bucket lines;
	uint64_t dropped, dropped_reported;
};

void log_init(struct log *log, int fd, bool verbose);
/* The priority is one of syslog's. Debug lines need verbose, and have no rate limit. */
void log_line(struct log *log, int priority, const char *text, usec now);
/* Why the daemon does not start. */
void log_fatal(const struct log *log, const char *text);

#endif
