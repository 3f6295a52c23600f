/* The log is standard error. A line that its reader has no room for is dropped. */
#ifndef TRAILD_DAEMON_LOG_H
#define TRAILD_DAEMON_LOG_H

#include <syslog.h>

#include "traild/rate.h"

#define LOG_RATE ((struct rate){ MSEC(100), 200 })

struct log {
	int fd, nonblocking_fd; /* the same file */
	bool verbose;
	bool journal; /* systemd reads it, and wants priorities rather than times */
	struct bucket lines;
	uint64_t dropped, dropped_reported;
};

void log_init(struct log *log, int fd, bool verbose);
/* The priority is one of syslog's. Debug lines need verbose, and have no rate limit. */
void log_line(struct log *log, int priority, const char *text, usec now);
/* Says why the daemon exits. This alone waits for the reader. */
void log_fatal(const struct log *log, const char *text);

#endif
