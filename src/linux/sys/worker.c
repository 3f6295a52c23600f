#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "linux/sys/sys.h"

#define STACK_SIZE (256 * 1024)

static usec
monotonic_time(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return SEC(now.tv_sec) + now.tv_nsec / 1000;
}

/* The two threads pass one byte back and forth, and whoever has it owns the job. */
static void *
run(void *arg)
{
	struct worker *worker = arg;
	char token;

	while (recv(worker->thread_fd, &token, 1, 0) == 1) {
		usec start = monotonic_time();

		worker->work(worker->arg);
		worker->took = monotonic_time() - start;
		send(worker->thread_fd, &token, 1, MSG_NOSIGNAL);
	}
	return NULL;
}

bool
worker_start(struct worker *worker, void (*work)(void *arg), void *arg)
{
	pthread_attr_t attributes;
	sigset_t all, before;
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
		return false;
	*worker = (struct worker){ .work = work, .arg = arg, .fd = ends[0], .thread_fd = ends[1] };
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	/* The thread inherits this mask, which leaves signals to the event loop. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	worker->started = pthread_create(&worker->thread, &attributes, run, worker) == 0;
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	if (!worker->started) {
		close(ends[0]);
		close(ends[1]);
	}
	return worker->started;
}

void
worker_stop(struct worker *worker)
{
	if (!worker->started)
		return;
	shutdown(worker->fd, SHUT_WR);
	pthread_join(worker->thread, NULL);
	close(worker->fd);
	close(worker->thread_fd);
	*worker = (struct worker){ 0 };
}

bool
worker_begin(struct worker *worker)
{
	return worker->busy = send(worker->fd, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) == 1;
}

bool
worker_finish(struct worker *worker, usec patience)
{
	struct pollfd done = { .fd = worker->fd, .events = POLLIN };
	char token;

	if (worker->busy && patience > 0)
		poll(&done, 1, (int)(patience / MSEC(1)));
	if (!worker->busy || recv(worker->fd, &token, 1, MSG_DONTWAIT) != 1)
		return false;
	worker->busy = false;
	return true;
}
