#include <config.h>

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "daemon/control.h"
#include "daemon/daemon.h"
#include "daemon/notify.h"

#define SOCKET_RETRY SEC(1)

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
	on_event(d, &(struct router_event){ level, kind, NODE_NONE, .text = text });
}

static struct host_settings
host_settings(const struct daemon *d)
{
	struct host_settings settings = d->settings.host;

	settings.undo_path = d->undo_path;
	settings.address_path = d->address_path;
	return settings;
}

static void
warn_if_unsigned(struct daemon *d)
{
	if (d->settings.no_auth)
		report(d, EVENT_WARNING, "no_auth",
		       "packets are not signed: anyone in range can join or disturb the mesh");
}

static void
finish_reload(struct daemon *d, const struct load_result *result)
{
	struct host_settings for_host;

	if (result->status != EXIT_SUCCESS) {
		struct line text = line_format(RELOAD_REFUSED, result->problem.s);

		d->reloads_refused++;
		report(d, EVENT_WARNING, "reload_refused", text.s);
		notify("READY=1\nSTATUS=%s", text.s);
		return;
	}
	d->settings = result->settings;
	for_host = host_settings(d);
	host_reconfigure(d->host, &for_host);
	d->reloads++;
	report(d, EVENT_INFO, "reloaded", "reloaded the settings");
	warn_if_unsigned(d);
	notify("READY=1\nSTATUS=");
}

static void
start_next_load(struct daemon *d)
{
	d->loading = d->load_next;
	d->load_next = LOAD_NONE;
	if (d->loading == LOAD_NONE)
		return;
	if (d->loading == LOAD_APPLY)
		notify("RELOADING=1\nMONOTONIC_USEC=%" PRId64, host_now());
	d->loads++;
	loader_start(&d->loader);
}

static void
on_loaded(void *owner, struct load_result *result)
{
	struct daemon *d = owner;
	const char *fixed = settings_need_restart(&d->settings, &result->settings);

	if (fixed == NULL && host_renumbered(d->host))
		fixed = "the first interface's address";
	if (result->status == EXIT_SUCCESS && fixed != NULL) {
		refuse(&result->problem, "a change of %s needs a restart of traild", fixed);
		result->status = EXIT_FAILURE;
	}
	if (d->loading == LOAD_APPLY)
		finish_reload(d, result);
	if (d->control != NULL)
		control_loaded(d->control, d->loads, result);
	start_next_load(d);
}

uint64_t
daemon_load(struct daemon *d, enum load_purpose purpose)
{
	uint64_t number = d->loads + 1;

	d->load_next = GREATER(d->load_next, purpose);
	if (d->loading == LOAD_NONE)
		start_next_load(d);
	return number;
}

static void
on_signal(evutil_socket_t number, short what, void *arg)
{
	struct daemon *d = arg;

	(void)what;
	if (number == SIGHUP) {
		daemon_load(d, LOAD_APPLY);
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

	/* libevent's coarse clock will do, since the host has a precise timer for the router. */
	d->loop = event_base_new();
	d->loader = (struct loader){ .flags = &d->flags, .done = on_loaded, .owner = d };
	if (d->loop == NULL || !loader_open(&d->loader, d->loop))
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

/* Two daemons on one machine have different sockets, so state files are named after the socket. */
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

static void
on_socket_timer(evutil_socket_t fd, short what, void *arg)
{
	struct daemon *d = arg;
	struct line problem;

	(void)fd, (void)what;
	if (!socket_file_open(&d->socket, d->settings.socket, &problem))
		return;
	d->control = control_new(d, d->socket.fd);
	if (d->control == NULL) {
		socket_file_close(&d->socket);
		return;
	}
	event_del(d->socket_timer);
	report(d, EVENT_INFO, "socket_made", "made the control socket");
}

static bool
start_control(struct daemon *d)
{
	if (!d->socket.disk_full)
		return (d->control = control_new(d, d->socket.fd)) != NULL;
	d->socket_timer = event_new(d->loop, -1, EV_PERSIST, on_socket_timer, d);
	return d->socket_timer != NULL && timer_start(d->socket_timer, SOCKET_RETRY);
}

static int
start_parts(struct daemon *d, struct line *problem)
{
	struct host_settings settings = host_settings(d);
	struct host_observer observer = { d, on_event };
	struct host_failure failure = { 0 };

	if (!start_loop(d) || !start_control(d)) {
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

/*
 * A page that has to come back from a busy SD card stalls the daemon for long enough to break its
 * links. But a limit on locked memory would fail allocations, so lock only where none applies: it
 * is infinite, or CAP_IPC_LOCK overrides it, which alone lets a process lock under a limit of zero.
 */
static bool
lock_memory(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0)
		return false;
	if (limit.rlim_cur != RLIM_INFINITY) {
		limit.rlim_cur = limit.rlim_max == RLIM_INFINITY ? RLIM_INFINITY : 0;
		if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0)
			return false;
	}
	return mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
}

int
daemon_start(struct daemon *d, struct line *problem)
{
	const char *engine = engine_info(d->settings.host.router.engine)->name;
	int status;

	/* The socket comes first, so that a second daemon stops before it touches anything. */
	choose_paths(d);
	if (!socket_file_open(&d->socket, d->settings.socket, problem) && !d->socket.disk_full)
		return EXIT_FAILURE;
	if (d->socket.disk_full)
		report(d, EVENT_WARNING, "socket_unmade", problem->s);
	status = start_parts(d, problem);
	if (status != EXIT_SUCCESS) {
		daemon_stop(d);
		return status;
	}
	report(d, EVENT_INFO, "started",
	       line_format(PACKAGE_STRING " started, with engine %s", engine).s);
	warn_if_unsigned(d);
	if (!lock_memory())
		report(
		    d, EVENT_DEBUG, "memory_unlocked",
		    "memory is not locked: that needs CAP_IPC_LOCK, or no limit on locked memory");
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
	loader_close(&d->loader);
	/* This lets the next daemon start, so it comes after the host has been put back. */
	socket_file_close(&d->socket);
	for (size_t i = 0; i < DAEMON_SIGNALS; i++)
		event_free_if_any(d->signals[i]);
	event_free_if_any(d->watchdog);
	event_free_if_any(d->socket_timer);
	if (d->loop != NULL)
		event_base_free(d->loop);
}
