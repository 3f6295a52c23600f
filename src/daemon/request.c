#include <config.h>

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "daemon/control.h"
#include "daemon/request.h"
#include "daemon/show.h"

struct verb {
	const char *words;
	bool takes_argument, needs_router;
	/* If NULL, the answer is what show writes, at once. */
	enum request_state (*start)(struct request *request, const char *argument);
	show_function *show;
};

/* Replaces whatever has been written. The status is what trailctl exits with. */
PRINTF_LIKE(3, 4)
static enum request_state
answer_error(struct request *request, int status, const char *format, ...)
{
	struct reply *reply = &request->reply;
	va_list args;

	reply_discard(reply);
	reply_open(reply, NULL, '{');
	va_start(args, format);
	reply_text(reply, "error", line_vformat(format, args).s);
	va_end(args);
	reply_integer(reply, "status", status);
	reply_close(reply, '}');
	return REQUEST_ANSWERED;
}

static enum request_state
answer(struct request *request)
{
	reply_open(&request->reply, NULL, '{');
	request->verb->show(&request->reply, request->daemon);
	reply_close(&request->reply, '}');
	return REQUEST_ANSWERED;
}

static enum request_state
answer_done(struct request *request, const char *what)
{
	reply_open(&request->reply, NULL, '{');
	reply_bool(&request->reply, what, true);
	reply_close(&request->reply, '}');
	return REQUEST_ANSWERED;
}

static enum request_state
answer_discovery(struct request *request, bool at_once)
{
	struct reply *reply = &request->reply;

	reply_open(reply, NULL, '{');
	reply_text(reply, "address", ip_text(&request->target).s);
	reply_seconds(reply, "time", host_now() - request->started);
	if (!show_route_to(reply, request->daemon, &request->target)) {
		/* Found, but with no route: the address is this node's, or behind it. */
		if (!at_once)
			return answer_error(request, EXIT_FAILURE,
			                    "no route to %s was found; see \"trailctl show nodes\" "
			                    "and \"trailctl doctor\"",
			                    ip_text(&request->target).s);
		reply_null(reply, "route");
	}
	reply_close(reply, '}');
	return REQUEST_ANSWERED;
}

static enum request_state
start_discovery(struct request *request, const char *argument)
{
	struct host *host = request->daemon->host;
	enum discovery result;

	if (!ip_parse(argument, &request->target))
		return answer_error(request, EXIT_USAGE, "\"%s\" is not an IP address", argument);
	result = router_discover(host_router(host), &request->target, &request->node, host_now());
	request->prefix = router_prefix_of(host_router(host), &request->target);
	host_router_called(host);
	switch (result) {
	case DISCOVERY_FOUND:
		return answer_discovery(request, true);
	case DISCOVERY_RUNNING:
		return REQUEST_WAITING;
	case DISCOVERY_BUSY:
		return answer_error(request, EXIT_FAILURE,
		                    "too many searches are running; try again");
	case DISCOVERY_OUTSIDE:
		break;
	}
	return answer_error(request, EXIT_FAILURE,
	                    "%s is neither a node's address in the mesh's prefix nor in an "
	                    "announced network; see \"trailctl show status\"",
	                    argument);
}

static enum request_state
start_roll_call(struct request *request, const char *argument)
{
	struct host *host = request->daemon->host;
	bool started = router_call_roll(host_router(host), host_now());

	(void)argument;
	host_router_called(host);
	if (!started)
		return answer_error(request, EXIT_FAILURE,
		                    "the roll call could not start: too many others are running, "
		                    "or memory ran out; try again");
	return REQUEST_WAITING;
}

static enum request_state
start_greeting(struct request *request, const char *argument)
{
	struct host *host = request->daemon->host;

	(void)argument;
	router_greet(host_router(host), host_now());
	host_router_called(host);
	return answer_done(request, "greeted");
}

static enum request_state
start_reload(struct request *request, const char *argument)
{
	struct line problem;
	int status = daemon_reload(request->daemon, &problem);

	(void)argument;
	if (status != EXIT_SUCCESS)
		return answer_error(request, status, "%s", problem.s);
	return answer_done(request, "reloaded");
}

static void
show_reload_problem(struct reply *reply, const struct daemon *d)
{
	struct line problem;

	reply_text(reply, "problem", daemon_can_reload(d, &problem) ? NULL : problem.s);
}

/* Its first event tells the client that no later one will be missed. */
static enum request_state
start_monitor(struct request *request, const char *argument)
{
	(void)argument;
	request_stream(request,
	               &(struct router_event){ EVENT_INFO, "monitoring", NODE_NONE,
	                                       "watching the events of " PACKAGE_STRING, NULL });
	return REQUEST_STREAMING;
}

static const struct verb verbs[] = {
	{ "show status", .show = show_status },
	{ "show routes", .show = show_routes },
	{ "show neighbors", .show = show_neighbors },
	{ "show counters", .show = show_counters },
	{ "show config", .show = show_config },
	{ "show nodes", .needs_router = true, .start = start_roll_call, .show = show_nodes },
	{ "show topology", .needs_router = true, .start = start_roll_call, .show = show_topology },
	{ "metrics", .show = show_metrics },
	{ "discover", .takes_argument = true, .needs_router = true, .start = start_discovery },
	{ "greet", .needs_router = true, .start = start_greeting },
	{ "check", .show = show_reload_problem },
	{ "reload", .start = start_reload },
	{ "monitor", .start = start_monitor },
};

static enum request_state
dispatch(struct request *request, const char *line)
{
	for (const struct verb *verb = verbs; verb < verbs + COUNT_OF(verbs); verb++) {
		size_t len = strlen(verb->words);

		if (strncmp(line, verb->words, len) != 0 ||
		    line[len] != (verb->takes_argument ? ' ' : '\0'))
			continue;
		request->verb = verb;
		if (verb->needs_router && host_router(request->daemon->host) == NULL)
			return answer_error(
			    request, EXIT_FAILURE,
			    "traild has no address yet; see \"trailctl show status\"");
		if (verb->start == NULL)
			return answer(request);
		return verb->start(request, line + len + verb->takes_argument);
	}
	return answer_error(request, EXIT_USAGE,
	                    PACKAGE_STRING
	                    " does not know this request; restart it after an upgrade");
}

/* Ends the answer, or replaces it if it is incomplete. */
static void
seal(struct request *request)
{
	reply_end_line(&request->reply);
	if (request->reply.failed) {
		answer_error(request, EXIT_FAILURE, "traild is out of memory; try again");
		reply_end_line(&request->reply);
	}
}

enum request_state
request_start(struct request *request, const char *line, size_t len)
{
	char text[CONTROL_REQUEST_MAX] = "";
	enum request_state state;

	if (len < sizeof(text) && memchr(line, '\0', len) == NULL)
		memcpy(text, line, len);
	request->started = host_now();
	state = dispatch(request, text);
	if (state == REQUEST_ANSWERED)
		seal(request);
	return state;
}

bool
request_awaits(const struct request *request, const struct router_event *event)
{
	if (request->verb->start == start_roll_call)
		return strcmp(event->kind, "roll_called") == 0;
	if (event->prefix != NULL && !prefix_equal(event->prefix, &request->prefix))
		return false;
	return event->node == request->node && (strcmp(event->kind, "route_found") == 0 ||
	                                        strcmp(event->kind, "search_failed") == 0);
}

void
request_finish(struct request *request)
{
	if (host_router(request->daemon->host) == NULL)
		answer_error(request, EXIT_FAILURE, "traild has lost its address");
	else if (request->verb->show != NULL)
		answer(request);
	else
		answer_discovery(request, false);
	seal(request);
}

void
request_stream(struct request *request, const struct router_event *event)
{
	static const char *const levels[] = {
		[EVENT_DEBUG] = "debug",
		[EVENT_INFO] = "info",
		[EVENT_WARNING] = "warning",
	};
	struct reply *reply = &request->reply;
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	reply_open(reply, NULL, '{');
	reply_seconds(reply, "time", SEC(now.tv_sec) + MSEC(now.tv_nsec / 1000000));
	reply_text(reply, "level", levels[event->level]);
	reply_text(reply, "kind", event->kind);
	reply_node(reply, "node", event->node);
	reply_text(reply, "text", event->text);
	reply_close(reply, '}');
	reply_end_line(reply);
}
