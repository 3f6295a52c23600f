/*
 * A child process makes each document, since a roll call and the doctor take seconds, and the
 * daemon may hang. One runs at a time for a feed, however many visitors wait.
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "ctl/serve/internal.h"

#define CHILD_SECONDS_MAX 40
#define FAILURE_LIFETIME SEC(1)

static usec
now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_BOOTTIME, &time);
	return SEC(time.tv_sec) + time.tv_nsec / 1000;
}

static _Noreturn void
run_child(const struct feed *feed, int out)
{
	struct line problem = { "" };
	int status;

	signal(SIGINT, SIG_DFL);
	signal(SIGTERM, SIG_DFL);
	alarm(CHILD_SECONDS_MAX);
	if (dup2(out, STDOUT_FILENO) < 0)
		_exit(EXIT_FAILURE);
	/* The copies would hold the visitors' connections open. */
	syscall(SYS_close_range, STDERR_FILENO + 1, ~0U, 0);
	status = feed->type->print(feed->call, &problem);
	if (status != EXIT_SUCCESS)
		puts(problem.s);
	_exit(fflush(stdout) == 0 ? status : EXIT_FAILURE);
}

static void
publish(struct feed *feed, bool failed)
{
	usec kib = (usec)(evbuffer_get_length(feed->next) / 1024);

	if (feed->body != NULL)
		evbuffer_free(feed->body);
	feed->body = feed->next;
	feed->next = NULL;
	feed->failed = failed;
	feed->made = now();
	feed->lifetime =
	    failed ? FAILURE_LIFETIME : feed->type->lifetime + kib * feed->type->lifetime_per_kib;
}

static void
publish_problem(struct feed *feed, const char *cause)
{
	evbuffer_drain(feed->next, evbuffer_get_length(feed->next));
	evbuffer_add_printf(feed->next, "trailctl could not make %s: %s\n", feed->type->path,
	                    cause);
	publish(feed, true);
}

/* Gives the child's wait status. */
static int
end_child(struct feed *feed)
{
	int fd = event_get_fd(feed->pipe), status = 0;

	event_free(feed->pipe);
	feed->pipe = NULL;
	close(fd);
	waitpid(feed->child, &status, 0);
	return status;
}

static void
on_output(evutil_socket_t fd, short what, void *arg)
{
	struct feed *feed = arg;
	int status;

	(void)what;
	if (evbuffer_read(feed->next, fd, -1) > 0)
		return;
	status = end_child(feed);
	if (WIFEXITED(status))
		publish(feed, WEXITSTATUS(status) != EXIT_SUCCESS);
	else
		publish_problem(feed, WTERMSIG(status) == SIGALRM ? "it took too long"
		                                                  : strsignal(WTERMSIG(status)));
	feed->done(feed->owner, feed);
}

/* Gives zero or an errno. */
static int
start_child(struct feed *feed, struct event_base *loop)
{
	int ends[2], error;

	if (pipe2(ends, O_CLOEXEC) != 0)
		return errno;
	feed->child = fork();
	error = errno;
	if (feed->child == 0)
		run_child(feed, ends[1]);
	close(ends[1]);
	if (feed->child < 0) {
		close(ends[0]);
		return error;
	}
	feed->pipe = must_have(event_new(loop, ends[0], EV_READ | EV_PERSIST, on_output, feed));
	event_add(feed->pipe, NULL);
	return 0;
}

bool
feed_want(struct feed *feed, struct event_base *loop)
{
	int error;

	if (feed->pipe != NULL)
		return false;
	if (feed->body != NULL && feed_age(feed) < feed->lifetime)
		return true;
	feed->next = must_have(evbuffer_new());
	error = start_child(feed, loop);
	if (error != 0)
		publish_problem(feed, strerror(error));
	return error != 0;
}

usec
feed_age(const struct feed *feed)
{
	return now() - feed->made;
}

void
feed_close(struct feed *feed)
{
	if (feed->pipe != NULL) {
		kill(feed->child, SIGKILL);
		end_child(feed);
		evbuffer_free(feed->next);
	}
	if (feed->body != NULL)
		evbuffer_free(feed->body);
}
