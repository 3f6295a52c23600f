#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "daemon/log.h"
#include "config/settings.h"

/* JOURNAL_STREAM may have been inherited, so it must name this very file; see systemd.exec(5). */
static bool
is_journal(int fd)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat st;

	return stream != NULL && fstat(fd, &st) == 0 &&
	       strcmp(stream,
	              line_format("%ju:%ju", (uintmax_t)st.st_dev, (uintmax_t)st.st_ino).s) == 0;
}

/*
 * A write can block even after poll(): a terminal may have room for only part of a line, and
 * another writer may fill a pipe first. O_NONBLOCK on the descriptor itself would also reach the
 * processes that share it, such as the shell, so the file is opened a second time.
 */
static int
reopen_nonblocking(int fd)
{
	struct stat st;
	int again = -1;

	if (fstat(fd, &st) == 0 && (S_ISFIFO(st.st_mode) || isatty(fd)))
		again = open(line_format("/proc/self/fd/%d", fd).s,
		             O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	return again >= 0 ? again : fd;
}

void
log_init(struct log *log, int fd, bool verbose)
{
	*log = (struct log){ fd, reopen_nonblocking(fd), verbose, .journal = is_journal(fd) };
}

static struct line
line_start(const struct log *log, int priority)
{
	struct timespec now;
	struct tm utc;
	char date[32];

	if (log->journal)
		return line_format("<%d>", priority);
	clock_gettime(CLOCK_REALTIME, &now);
	strftime(date, sizeof(date), "%FT%T", gmtime_r(&now.tv_sec, &utc));
	return line_format("%s.%03dZ %s", date, (int)(now.tv_nsec / 1000000),
	                   priority <= LOG_ERR       ? "error: "
	                   : priority == LOG_WARNING ? "warning: "
	                                             : "");
}

/* Fails rather than wait, because a reader that has stopped must not stop the routing. */
static bool
write_line(const struct log *log, int priority, const char *text)
{
	struct pollfd ready = { log->nonblocking_fd, POLLOUT, 0 };
	char line[2 * sizeof(struct line)];
	int len;

	if (poll(&ready, 1, 0) != 1 || (ready.revents & POLLOUT) == 0)
		return false;
	len =
	    snprintf(line, sizeof(line), "%s%s\n", line_start(log, priority).s, line_clean(text).s);
	return write(log->nonblocking_fd, line, (size_t)len) == len;
}

void
log_line(struct log *log, int priority, const char *text, usec now)
{
	uint64_t unreported = log->dropped - log->dropped_reported;

	if (priority == LOG_DEBUG && !log->verbose)
		return;
	if (priority != LOG_DEBUG && !bucket_take(&log->lines, LOG_RATE, now)) {
		log->dropped++;
		return;
	}
	if (unreported > 0 &&
	    write_line(log, LOG_WARNING,
	               line_format("%" PRIu64 " log lines were dropped", unreported).s))
		log->dropped_reported = log->dropped;
	if (!write_line(log, priority, text))
		log->dropped++;
}

void
log_fatal(const struct log *log, const char *text)
{
	dprintf(log->fd, "%s%s\n", log->journal ? "<3>" : "traild: ", line_clean(text).s);
}
