#include <config.h>

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/control.h"
#include "daemon/daemon.h"
#include "daemon/notify.h"

static void
on_event(void *ctx, const struct router_event *event)
{
	static const int priorities[] = {
		[EVENT_DEBUG] = LOG_DEBUG,
		[EVENT_INFO] = LOG_INFO,
		[EVENT_WARNING] = LOG_WARNING,
	};
	struct daemon *d = ctx;

	log_line(&d->log, priorities[event->level], event->text, host_now());
	if (d->control != NULL)
		control_event(d->control, event);
}

static void
report(struct daemon *d, enum event_level level, const char *kind, const char *text)
{
	on_event(d, &(struct router_event){ level, kind, NODE_NONE, text, NULL });
}

static struct host_settings
host_settings(const struct daemon *d)
{
	struct host_settings settings = d->settings.host;

	settings.undo_path = d->undo_path;
	settings.address_path = d->address_path;
	return settings;
}

/* In a child, because libconfig leaks after a syntax error, and crashes when memory runs out. */
static int
load_apart(const struct flags *flags, struct settings *settings, struct line *problem)
{
	struct outcome {
		struct settings settings;
		struct line problem;
		int status;
	} * shared;
	int status = EXIT_FAILURE;
	pid_t child;

	refuse(problem, "no memory or process is left to read the settings with; try again");
	shared =
	    mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED)
		return status;
	shared->status = status;
	child = fork();
	if (child == 0) {
		bool ok = settings_load(&shared->settings, flags, &shared->problem);

		shared->status = ok ? EXIT_SUCCESS : EXIT_USAGE;
		_exit(0);
	}
	while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
		continue;
	status = shared->status;
	if (status == EXIT_SUCCESS)
		*settings = shared->settings;
	else if (status == EXIT_USAGE)
		*problem = shared->problem;
	munmap(shared, sizeof(*shared));
	return status;
}

/* The settings that a reload would switch to. */
static int
load_next(const struct daemon *d, struct settings *next, struct line *problem)
{
	int status = load_apart(&d->flags, next, problem);
	const char *fixed;

	if (status != EXIT_SUCCESS)
		return status;
	fixed = settings_need_restart(&d->settings, next);
	if (fixed == NULL && host_renumbered(d->host))
		fixed = "the first interface's address";
	if (fixed == NULL)
		return EXIT_SUCCESS;
	refuse(problem, "a change of %s needs a restart of traild", fixed);
	return EXIT_FAILURE;
}

bool
daemon_can_reload(const struct daemon *d, struct line *problem)
{
	struct settings next;

	return load_next(d, &next, problem) == EXIT_SUCCESS;
}

static int
switch_settings(struct daemon *d, struct line *problem)
{
	struct settings next;
	struct host_settings for_host;
	int status = load_next(d, &next, problem);

	if (status != EXIT_SUCCESS)
		return status;
	d->settings = next;
	for_host = host_settings(d);
	host_reconfigure(d->host, &for_host);
	return EXIT_SUCCESS;
}

static void
warn_if_open(struct daemon *d)
{
	if (d->settings.no_auth)
		report(d, EVENT_WARNING, "no_auth",
		       "packets are not signed: anyone in range can join or disturb the mesh");
}

int
daemon_reload(struct daemon *d, struct line *problem)
{
	int status;

	notify("RELOADING=1\nMONOTONIC_USEC=%" PRId64, host_now());
	status = switch_settings(d, problem);
	if (status == EXIT_SUCCESS) {
		d->reloads++;
		report(d, EVENT_INFO, "reloaded", "reloaded the settings");
		warn_if_open(d);
		notify("READY=1\nSTATUS=");
	} else {
		d->reloads_refused++;
		refuse(problem, "%s (the old settings stay in force)", problem->s);
		report(d, EVENT_WARNING, "reload_refused", problem->s);
		notify("READY=1\nSTATUS=%s", problem->s);
	}
	return status;
}

static void
on_signal(evutil_socket_t number, short what, void *arg)
{
	struct daemon *d = arg;
	struct line problem;

	(void)what;
	if (number == SIGHUP) {
		daemon_reload(d, &problem);
		return;
	}
	d->keep_routes = number == SIGUSR2;
	event_base_loopbreak(d->loop);
}

static void
on_watchdog(evutil_socket_t fd, short what, void *arg)
{
	(void)fd, (void)what, (void)arg;
	notify("WATCHDOG=1");
}

static bool
start_loop(struct daemon *d)
{
	static const int signals[DAEMON_SIGNALS] = { SIGTERM, SIGINT, SIGHUP, SIGUSR2 };
	usec period = notify_watchdog_period();

	/* Its coarse clock will do: the host times the router with a descriptor of its own. */
	d->loop = event_base_new();
	if (d->loop == NULL)
		return false;

	signal(SIGPIPE, SIG_IGN);
	for (size_t i = 0; i < DAEMON_SIGNALS; i++) {
		d->signals[i] = evsignal_new(d->loop, signals[i], on_signal, d);
		if (d->signals[i] == NULL || event_add(d->signals[i], NULL) != 0)
			return false;
	}
	if (period == 0)
		return true;
	d->watchdog = event_new(d->loop, -1, EV_PERSIST, on_watchdog, NULL);
	return d->watchdog != NULL && timer_start(d->watchdog, period);
}

/* Daemons that share a file system have sockets of their own, so their files go by that name. */
static void
choose_paths(struct daemon *d)
{
	const char *socket = d->settings.socket;
	const char *state = getenv("STATE_DIRECTORY");
	bool is_default = strcmp(socket, DEFAULT_SOCKET) == 0;

	if (is_default)
		path_make_parents(socket);
	snprintf(d->undo_path, PATH_SIZE, "%s.undo", socket);
	if (state != NULL) {
		snprintf(d->address_path, PATH_SIZE, "%.*s/address", (int)strcspn(state, ":"),
		         state);
	} else if (is_default) {
		snprintf(d->address_path, PATH_SIZE, "%s", DEFAULT_ADDRESS_FILE);
		path_make_parents(d->address_path);
	} else {
		snprintf(d->address_path, PATH_SIZE, "%s.address", socket);
	}
}

static int
start_parts(struct daemon *d, struct line *problem)
{
	struct host_settings settings = host_settings(d);
	struct host_observer observer = { d, on_event };
	struct host_failure failure = { 0 };

	if (start_loop(d))
		d->control = control_new(d, d->socket.fd);
	if (d->control == NULL) {
		refuse(problem, "cannot start the event loop: %s", strerror(errno));
		return EXIT_FAILURE;
	}
	d->host = host_start(d->loop, &settings, &observer, &failure);
	if (d->host == NULL) {
		refuse(problem, "%s", failure.text);
		return failure.wrong_settings ? EXIT_USAGE : EXIT_FAILURE;
	}
	return EXIT_SUCCESS;
}

int
daemon_start(struct daemon *d, struct line *problem)
{
	const char *engine = engine_info(d->settings.host.router.engine)->name;
	int status;

	/* The socket comes first, so that a second daemon stops before it touches anything. */
	choose_paths(d);
	if (!socket_file_open(&d->socket, d->settings.socket, problem))
		return EXIT_FAILURE;
	status = start_parts(d, problem);
	if (status != EXIT_SUCCESS) {
		daemon_stop(d);
		return status;
	}
	report(d, EVENT_INFO, "started",
	       line_format(PACKAGE_STRING " started, with engine %s", engine).s);
	warn_if_open(d);
	notify("READY=1");
	return EXIT_SUCCESS;
}

bool
daemon_run(struct daemon *d)
{
	bool ok = event_base_dispatch(d->loop) == 0;

	notify("STOPPING=1");
	report(d, EVENT_INFO, "stopping",
	       d->keep_routes ? "stopping, and leaving the routes for the next run" : "stopping");
	return ok;
}

void
daemon_stop(struct daemon *d)
{
	if (d->host != NULL)
		host_stop(d->host, d->keep_routes);
	if (d->control != NULL)
		control_free(d->control);
	/* Only now may a successor start. */
	socket_file_close(&d->socket);
	for (size_t i = 0; i < DAEMON_SIGNALS; i++)
		if (d->signals[i] != NULL)
			event_free(d->signals[i]);
	if (d->watchdog != NULL)
		event_free(d->watchdog);
	if (d->loop != NULL)
		event_base_free(d->loop);
}
