#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/loader.h"

#define DESCRIPTORS_MAX 1024 /* far more than the daemon opens */

/*
 * A child that hangs must not keep the daemon's lock, sockets or devices. Files that the daemon
 * inherited stay open, since a flag may name one as /dev/fd/N.
 */
static void
close_daemon_descriptors(void)
{
	struct stat st;

	for (int fd = STDERR_FILENO + 1; fd < DESCRIPTORS_MAX; fd++)
		if (fcntl(fd, F_GETFD) != 0 || fstat(fd, &st) != 0 || !S_ISREG(st.st_mode))
			close(fd);
}

/* Does not wait for the child, which may be unable to die before its file system answers. */
static void
abandon(struct loader *loader)
{
	if (loader->child > 0)
		kill(loader->child, SIGKILL);
	if (loader->shared != NULL)
		munmap(loader->shared, sizeof(*loader->shared));
	loader->child = 0;
	loader->shared = NULL;
}

/* Runs at the deadline, or earlier if there is no child any more. */
static void
on_finished(evutil_socket_t fd, short what, void *arg)
{
	struct loader *loader = arg;
	struct load_result result = { .status = EXIT_FAILURE };

	(void)fd, (void)what;
	if (loader->child > 0)
		refuse(&result.problem,
		       "the configuration and the keys were not read within %d s; check the file "
		       "systems that hold them",
		       LOAD_SECONDS_MAX);
	else if (loader->child < 0)
		refuse(&result.problem,
		       "no memory or process is left to read the settings with; try again");
	else if (WIFSIGNALED(loader->wait_status))
		refuse(&result.problem,
		       "the process that reads the settings died of signal %d (%s)",
		       WTERMSIG(loader->wait_status), strsignal(WTERMSIG(loader->wait_status)));
	else if (WEXITSTATUS(loader->wait_status) != 0)
		refuse(&result.problem, "the process that reads the settings exited with status %d",
		       WEXITSTATUS(loader->wait_status));
	else
		result = *loader->shared;
	event_del(loader->deadline);
	abandon(loader);
	loader->done(loader->owner, &result);
}

/* Also reaps the children that were abandoned. */
static void
on_child_ended(evutil_socket_t number, short what, void *arg)
{
	struct loader *loader = arg;
	int status;

	(void)number, (void)what;
	for (pid_t child; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
		if (child == loader->child) {
			loader->child = 0;
			loader->wait_status = status;
			event_active(loader->deadline, EV_TIMEOUT, 0);
		}
	}
}

bool
loader_open(struct loader *loader, struct event_base *loop)
{
	loader->child_ended = evsignal_new(loop, SIGCHLD, on_child_ended, loader);
	loader->deadline = evtimer_new(loop, on_finished, loader);
	return loader->child_ended != NULL && loader->deadline != NULL &&
	       event_add(loader->child_ended, NULL) == 0;
}

void
loader_start(struct loader *loader)
{
	struct load_result *shared =
	    mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	loader->child = -1;
	if (shared != MAP_FAILED) {
		loader->shared = shared;
		shared->status = EXIT_FAILURE; /* until the child has a result */
		if (timer_start(loader->deadline, SEC(LOAD_SECONDS_MAX)))
			loader->child = fork();
	}
	if (loader->child < 0) {
		event_active(loader->deadline, EV_TIMEOUT, 0);
	} else if (loader->child == 0) {
		close_daemon_descriptors();
		shared->status = settings_load(&shared->settings, loader->flags, &shared->problem)
		                     ? EXIT_SUCCESS
		                     : EXIT_USAGE;
		_exit(0);
	}
}

void
loader_close(struct loader *loader)
{
	abandon(loader);
	event_free_if_any(loader->child_ended);
	event_free_if_any(loader->deadline);
}
