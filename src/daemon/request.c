#include <config.h>

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "daemon/request.h"
#include "daemon/show.h"

struct verb {
	const char *words;
	bool takes_argument, needs_router;
	/* Acts on the request. If NULL, the reply is written at once. */
	enum request_state (*start)(struct request *request, const char *argument);
	/* One of these writes the members of the reply. */
	show_function *show;
	void (*answer)(struct request *request);
};

/* Makes an error the reply, whatever has been written. The status is what trailctl exits with. */
PRINTF_LIKE(3, 4)
static enum request_state
fail(struct request *request, int status, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	request->error = line_vformat(format, args);
	va_end(args);
	request->status = status;
	return REQUEST_ANSWERED;
}

static void
answer_discovery(struct request *request)
{
	struct reply *reply = &request->reply;

	reply_text(reply, "address", ip_text(&request->target).s);
	reply_seconds(reply, "time", host_now() - request->started);
	if (show_route_to(reply, request->daemon, &request->target))
		return;
	if (request->found_at_once) /* the address is this node's, or behind it */
		reply_null(reply, "route");
	else
		fail(
		    request, EXIT_FAILURE,
		    "no route to %s was found; see \"trailctl show nodes\" and \"trailctl doctor\"",
		    ip_text(&request->target).s);
}

static enum request_state
start_discovery(struct request *request, const char *argument)
{
	struct host *host = request->daemon->host;
	enum discovery result;

	if (!ip_parse(argument, &request->target))
		return fail(request, EXIT_USAGE, "\"%s\" is not an IP address", argument);
	result = router_discover(host_router(host), &request->target, &request->node, host_now());
	request->prefix = router_prefix_of(host_router(host), &request->target);
	host_router_called(host);
	switch (result) {
	case DISCOVERY_FOUND:
		request->found_at_once = true;
		return REQUEST_ANSWERED;
	case DISCOVERY_RUNNING:
		return REQUEST_WAITING;
	case DISCOVERY_BUSY:
		return fail(request, EXIT_FAILURE, "too many searches are running; try again");
	case DISCOVERY_OUTSIDE:
		break;
	}
	return fail(request, EXIT_FAILURE,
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
		return fail(request, EXIT_FAILURE,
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
	return REQUEST_ANSWERED;
}

static void
answer_greeting(struct request *request)
{
	reply_bool(&request->reply, "greeted", true);
}

static enum request_state
start_forgetting(struct request *request, const char *argument)
{
	struct host *host = request->daemon->host;
	struct status_view status;

	if (!ip_parse(argument, &request->target) || !ip_is_v4(&request->target))
		return fail(request, EXIT_USAGE,
		            "\"%s\" is not a node's IPv4 address; \"trailctl show routes\" says "
		            "who announces what",
		            argument);
	router_status(host_router(host), host_now(), &status);
	if (ip_equal(&request->target, &status.address.addr))
		return fail(request, EXIT_FAILURE,
		            "%s is this node; change what it announces in traild.conf", argument);
	request->forgotten =
	    router_forget(host_router(host), ip_low32(&request->target), host_now());
	host_router_called(host);
	if (request->forgotten < 0)
		return fail(request, EXIT_FAILURE, "traild is out of memory; try again");
	if (request->forgotten == 0)
		return fail(
		    request, EXIT_FAILURE,
		    "%s announces nothing; \"trailctl show routes\" says who announces what",
		    argument);
	return REQUEST_ANSWERED;
}

static void
answer_forgetting(struct request *request)
{
	reply_text(&request->reply, "node", ip_text(&request->target).s);
	reply_integer(&request->reply, "prefixes", request->forgotten);
}

static void
answer_reload(struct request *request)
{
	if (request->status != EXIT_SUCCESS)
		fail(request, request->status, RELOAD_REFUSED, request->problem.s);
	reply_bool(&request->reply, "reloaded", true);
}

static void
answer_check(struct request *request)
{
	reply_text(&request->reply, "problem",
	           request->status != EXIT_SUCCESS ? request->problem.s : NULL);
}

static enum request_state
start_load(struct request *request, const char *argument)
{
	bool apply = request->verb->answer == answer_reload;

	(void)argument;
	request->load = daemon_load(request->daemon, apply ? LOAD_APPLY : LOAD_CHECK);
	/* The result replaces these, unless the daemon is held up past the request's deadline. */
	request->status = EXIT_FAILURE;
	refuse(&request->problem, "the files have not been read yet; see traild's log");
	return REQUEST_WAITING;
}

/* The event "monitoring" tells the client that it will get every later event. */
static enum request_state
start_monitor(struct request *request, const char *argument)
{
	(void)argument;
	request_stream(request,
	               &(struct router_event){ EVENT_INFO, "monitoring", NODE_NONE,
	                                       .text = "watching the events of " PACKAGE_STRING });
	return REQUEST_STREAMING;
}

static const struct verb verbs[] = {
	{ "show status", .show = show_status },
	{ "show routes", .show = show_routes },
	{ "show neighbors", .show = show_neighbors },
	{ "show groups", .show = show_groups },
	{ "show counters", .show = show_counters },
	{ "show config", .show = show_config },
	{ "show nodes", .needs_router = true, .start = start_roll_call, .show = show_nodes },
	{ "show topology", .needs_router = true, .start = start_roll_call, .show = show_topology },
	{ "recall nodes", .needs_router = true, .show = show_nodes }, /* of the last roll call */
	{ "metrics", .show = show_metrics },
	{ "discover", .takes_argument = true, .needs_router = true, .start = start_discovery,
	  .answer = answer_discovery },
	{ "forget", .takes_argument = true, .needs_router = true, .start = start_forgetting,
	  .answer = answer_forgetting },
	{ "greet", .needs_router = true, .start = start_greeting, .answer = answer_greeting },
	{ "check", .start = start_load, .answer = answer_check },
	{ "reload", .start = start_load, .answer = answer_reload },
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
			return fail(request, EXIT_FAILURE,
			            "traild has no address yet; see \"trailctl show status\"");
		if (verb->start == NULL)
			return REQUEST_ANSWERED;
		return verb->start(request, line + len + verb->takes_argument);
	}
	return fail(request, EXIT_USAGE,
	            PACKAGE_STRING " does not know this request; restart it after an upgrade");
}

static void
write_reply(struct request *request)
{
	struct reply *reply = &request->reply;

	reply_open(reply, NULL, '{');
	if (request->error.s[0] == '\0' && request->verb->show != NULL)
		request->verb->show(reply, request->daemon);
	else if (request->error.s[0] == '\0')
		request->verb->answer(request);
	reply_end(reply);
	if (reply->failed)
		fail(request, EXIT_FAILURE, "traild is out of memory; try again");
	if (request->error.s[0] == '\0')
		return;
	reply_discard(reply);
	reply_open(reply, NULL, '{');
	reply_text(reply, "error", request->error.s);
	reply_integer(reply, "status", request->status);
	reply_end(reply);
}

enum request_state
request_start(struct request *request, const char *line)
{
	enum request_state state;

	request->started = host_now();
	state = dispatch(request, line);
	if (state == REQUEST_ANSWERED)
		write_reply(request);
	return state;
}

bool
request_awaits(const struct request *request, const struct router_event *event)
{
	if (request->verb->start == start_roll_call)
		return strcmp(event->kind, "roll_called") == 0;
	if (request->verb->start != start_discovery ||
	    (event->prefix != NULL && !prefix_equal(event->prefix, &request->prefix)))
		return false;
	return event->node == request->node && (strcmp(event->kind, "route_found") == 0 ||
	                                        strcmp(event->kind, "search_failed") == 0);
}

void
request_finish(struct request *request)
{
	if (request->verb->needs_router && host_router(request->daemon->host) == NULL)
		fail(request, EXIT_FAILURE, "traild has lost its address");
	write_reply(request);
}

void
request_stream(struct request *request, const struct router_event *event)
{
	static const char *const levels[] = {
		[EVENT_DEBUG] = "debug",
		[EVENT_INFO] = "info",
		[EVENT_WARNING] = "warning",
	};
	static const struct link_quality no_link = { NULL, COST_INFINITE, -1 };
	const struct link_quality *link = event->link != NULL ? event->link : &no_link;
	struct reply *reply = &request->reply;
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	reply_open(reply, NULL, '{');
	reply_seconds(reply, "time", SEC(now.tv_sec) + MSEC(now.tv_nsec / 1000000));
	reply_text(reply, "level", levels[event->level]);
	reply_text(reply, "kind", event->kind);
	reply_node(reply, "node", event->node);
	reply_text(reply, "interface", link->iface);
	reply_cost(reply, "cost", link->cost);
	reply_share(reply, "loss", link->loss);
	reply_text(reply, "text", event->text);
	reply_end(reply);
}
