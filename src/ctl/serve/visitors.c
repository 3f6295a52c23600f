/*
 * Bounds the connections, in number and in time. The HTTP server of libevent 2.1 does neither: it
 * takes any number, and its time-out starts again at each byte.
 */
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <utlist.h>

#include "ctl/serve/internal.h"

#define VISITORS_MAX 64
#define HEADERS_SIZE_MAX 16384 /* cookies of other servers on localhost come here too */
#define ACCEPT_PAUSE_USEC 100000

enum visitor_state {
	VISITOR_ASKING,
	VISITOR_WAITING,
	VISITOR_READING,
	VISITOR_STATES,
};

static const struct timeval time_limits[VISITOR_STATES] = {
	[VISITOR_ASKING] = { .tv_sec = 5 },
	[VISITOR_WAITING] = { .tv_sec = 60 }, /* a feed gives up sooner */
	[VISITOR_READING] = { .tv_sec = 30 },
};

struct visitor {
	struct visitor *prev, *next;
	struct visitors *all;
	struct evhttp_connection *connection;
	enum visitor_state state;
	struct event *deadline;
	/* While it waits: */
	struct evhttp_request *request;
	const void *subject;
};

static void
enter(struct visitor *v, enum visitor_state state)
{
	v->state = state;
	v->request = NULL;
	v->subject = NULL;
	event_add(v->deadline, &time_limits[state]);
}

static void
on_close(struct evhttp_connection *connection, void *arg)
{
	struct visitor *v = arg;

	(void)connection;
	/* A connection that fails leaves an unanswered request to its user. */
	if (v->request != NULL && evhttp_request_get_connection(v->request) == NULL)
		evhttp_request_free(v->request);
	DL_DELETE(v->all->list, v);
	event_free(v->deadline);
	free(v);
}

static void
on_deadline(evutil_socket_t fd, short what, void *arg)
{
	(void)fd, (void)what;
	evhttp_connection_free(((struct visitor *)arg)->connection);
}

/* Drops the oldest of the most common state, so that a crowd pushes out only its own. */
static void
make_room(struct visitors *all)
{
	size_t count[VISITOR_STATES] = { 0 }, total = 0;
	struct visitor *v, *victim = all->list;

	DL_FOREACH (all->list, v) {
		count[v->state]++;
		total++;
	}
	if (total < VISITORS_MAX)
		return;
	DL_FOREACH (all->list, v)
		if (count[v->state] > count[victim->state])
			victim = v;
	evhttp_connection_free(victim->connection);
}

/* The only hook for a new connection. It comes too early, so on_accepted() does the rest. */
static struct bufferevent *
make_stream(struct event_base *loop, void *arg)
{
	struct visitors *all = arg;

	all->newcomer = must_have(bufferevent_socket_new(loop, -1, BEV_OPT_CLOSE_ON_FREE));
	bufferevent_incref(all->newcomer);
	evconnlistener_disable(all->listener);
	event_active(all->accepted, EV_TIMEOUT, 0);
	return all->newcomer;
}

/* It runs before the loop polls again, so nothing has been read yet. */
static void
on_accepted(evutil_socket_t fd, short what, void *arg)
{
	struct visitors *all = arg;
	void *connection = NULL;
	struct visitor *v;

	(void)fd, (void)what;
	bufferevent_getcb(all->newcomer, NULL, NULL, NULL, &connection);
	bufferevent_decref(all->newcomer);
	all->newcomer = NULL;
	evconnlistener_enable(all->listener);
	if (connection == NULL) /* libevent could not set it up */
		return;
	make_room(all);
	v = must_allocate(sizeof(*v));
	v->all = all;
	v->connection = connection;
	v->deadline = must_have(evtimer_new(all->loop, on_deadline, v));
	DL_APPEND(all->list, v);
	evhttp_connection_set_closecb(connection, on_close, v);
	enter(v, VISITOR_ASKING);
}

static void
on_resume(evutil_socket_t fd, short what, void *listener)
{
	(void)fd, (void)what;
	evconnlistener_enable(listener);
}

/* With no descriptor left to accept with, the listener stays readable and the loop would spin. */
static void
on_accept_error(struct evconnlistener *listener, void *http)
{
	static const struct timeval pause = { .tv_usec = ACCEPT_PAUSE_USEC };

	(void)http;
	if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, on_resume, listener,
	                    &pause) == 0)
		evconnlistener_disable(listener);
}

void
visitors_open(struct visitors *all, struct event_base *loop, struct evhttp *http, int fd)
{
	*all = (struct visitors){
		.loop = loop,
		.listener = must_have(evconnlistener_new(
		    loop, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd)),
		.accepted = must_have(evtimer_new(loop, on_accepted, all)),
	};
	must_have(evhttp_bind_listener(http, all->listener));
	evconnlistener_set_error_cb(all->listener, on_accept_error);
	evhttp_set_bevcb(http, make_stream, all);
	evhttp_set_max_headers_size(http, HEADERS_SIZE_MAX);
	evhttp_set_max_body_size(http, 0);
}

void
visitors_close(struct visitors *all)
{
	if (all->newcomer != NULL)
		bufferevent_decref(all->newcomer);
	event_free(all->accepted);
}

static struct visitor *
visitor_of(const struct visitors *all, struct evhttp_request *request)
{
	struct visitor *v;

	DL_SEARCH_SCALAR(all->list, v, connection, evhttp_request_get_connection(request));
	return v;
}

void
visitor_asked(struct visitors *all, struct evhttp_request *request)
{
	evhttp_add_header(evhttp_request_get_output_headers(request), "Connection", "close");
	enter(visitor_of(all, request), VISITOR_READING);
}

void
visitor_wait(struct visitors *all, struct evhttp_request *request, const void *subject)
{
	struct visitor *v = visitor_of(all, request);

	enter(v, VISITOR_WAITING);
	v->request = request;
	v->subject = subject;
}

void
visitors_wake(struct visitors *all, const void *subject, responder *respond)
{
	struct visitor *v, *next;

	DL_FOREACH_SAFE (all->list, v, next) {
		struct evhttp_request *request = v->request;

		if (v->subject != subject)
			continue;
		enter(v, VISITOR_READING);
		respond(request, subject);
	}
}
