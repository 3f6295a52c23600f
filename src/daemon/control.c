#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "daemon/control.h"
#include "daemon/request.h"

#define ACCEPT_PAUSE MSEC(100)

enum client_state {
	CLIENT_ASKING,  /* its request has not arrived in full */
	CLIENT_WAITING, /* its reply is not known yet */
	CLIENT_READING, /* its reply is being sent */
	CLIENT_MONITORING,
	CLIENT_STATES,
};

struct client {
	struct client *prev, *next;
	struct control *control;
	enum client_state state;
	struct bufferevent *stream;
	struct event
	    *deadline; /* for the whole state; a bufferevent's timeout restarts at each byte */
	struct request request;
};

struct control {
	struct daemon *daemon;
	struct evconnlistener *listener;
	struct event *resume;   /* enables the listener again */
	struct client *clients; /* the oldest first */
	uint64_t requests, dropped;
};

static size_t
unread(const struct client *c)
{
	return evbuffer_get_length(bufferevent_get_output(c->stream));
}

/* Sends what the socket takes now. A bufferevent alone would wait for the loop's next turn. */
static void
client_flush(struct client *c)
{
	struct evbuffer *output = bufferevent_get_output(c->stream);

	evbuffer_unfreeze(output, true);
	evbuffer_write(output, bufferevent_getfd(c->stream));
}

static void
client_close(struct client *c)
{
	struct control *control = c->control;

	DL_DELETE(control->clients, c);
	/* The stream is freed later in this turn, too late for malloc_trim(). */
	evbuffer_unfreeze(bufferevent_get_output(c->stream), true);
	evbuffer_drain(bufferevent_get_output(c->stream), unread(c));
	bufferevent_free(c->stream);
	event_free_if_any(c->deadline);
	if (c->request.reply.out != NULL)
		evbuffer_free(c->request.reply.out);
	free(c);
#ifdef __GLIBC__
	/* Without this, the largest reply ever made would stay in the daemon's footprint. */
	if (control->clients == NULL)
		malloc_trim(0);
#endif
}

static void
client_drop(struct client *c)
{
	c->control->dropped++;
	client_close(c);
}

/* Drops the oldest readers until all but the newest have CONTROL_UNREAD_MAX unread at most. */
static void
limit_unread(struct control *control, const struct client *newest)
{
	struct client *c, *next;
	size_t total = 0;

	DL_FOREACH (control->clients, c)
		total += c != newest ? unread(c) : 0;
	DL_FOREACH_SAFE (control->clients, c, next) {
		if (total > CONTROL_UNREAD_MAX && c != newest && c->state == CLIENT_READING) {
			total -= unread(c);
			client_drop(c);
		}
	}
}

/* Queues what the request has written. False if memory ran out. */
static bool
client_send(struct client *c)
{
	struct reply *reply = &c->request.reply;

	reply->failed = reply->failed || bufferevent_write_buffer(c->stream, reply->out) != 0 ||
	                (unread(c) > 0 && bufferevent_enable(c->stream, EV_WRITE) != 0);
	return !reply->failed;
}

static void
client_proceed(struct client *c, enum request_state state)
{
	bool ok = client_send(c);

	switch (state) {
	case REQUEST_ANSWERED:
		c->state = CLIENT_READING;
		ok = ok && timer_start(c->deadline, CONTROL_TIMEOUT);
		limit_unread(c->control, c);
		break;
	case REQUEST_WAITING:
		c->state = CLIENT_WAITING;
		ok = ok && timer_start(c->deadline, REQUEST_WAIT_MAX);
		break;
	case REQUEST_STREAMING:
		c->state = CLIENT_MONITORING;
		event_del(c->deadline);
		break;
	}
	/* A client may shut down its sending side after the request, and still gets its reply. */
	if (c->state != CLIENT_MONITORING)
		bufferevent_disable(c->stream, EV_READ);
	if (!ok)
		client_drop(c);
}

static void
on_input(struct bufferevent *stream, void *arg)
{
	struct client *c = arg;
	struct evbuffer *input = bufferevent_get_input(stream);
	char line[2 * CONTROL_REQUEST_MAX]; /* less than the bound, and one more read */
	ssize_t len = evbuffer_search_eol(input, NULL, NULL, EVBUFFER_EOL_CRLF).pos;

	if (c->state != CLIENT_ASKING) {
		client_close(c);
	} else if (len >= 0 && len < CONTROL_REQUEST_MAX) {
		evbuffer_remove(input, line, sizeof(line));
		line[len] = '\0';
		c->control->requests++;
		/* A line with a NUL in it is no known request. */
		client_proceed(c,
		               request_start(&c->request, strlen(line) == (size_t)len ? line : ""));
	} else if (evbuffer_get_length(input) >= CONTROL_REQUEST_MAX) {
		client_drop(c);
	}
}

static void
on_all_sent(struct bufferevent *stream, void *arg)
{
	struct client *c = arg;

	(void)stream;
	if (c->state == CLIENT_READING)
		client_close(c);
}

static void
on_hangup(struct bufferevent *stream, short what, void *arg)
{
	(void)stream, (void)what;
	client_close(arg);
}

static void
on_deadline(evutil_socket_t fd, short what, void *arg)
{
	struct client *c = arg;

	(void)fd, (void)what;
	if (c->state != CLIENT_WAITING) {
		client_drop(c);
		return;
	}
	request_finish(&c->request);
	client_proceed(c, REQUEST_ANSWERED);
}

/* Drops the oldest client of the most common state, so that a crowd pushes out only its own. */
static void
make_room(struct control *control)
{
	size_t count[CLIENT_STATES] = { 0 }, total = 0;
	struct client *c, *victim = control->clients;

	DL_FOREACH (control->clients, c) {
		count[c->state]++;
		total++;
	}
	if (total < CONTROL_CLIENTS_MAX)
		return;
	DL_FOREACH (control->clients, c)
		if (count[c->state] > count[victim->state])
			victim = c;
	client_drop(victim);
}

static void
on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *from, int len,
          void *arg)
{
	struct control *control = arg;
	struct event_base *loop = control->daemon->loop;
	struct client *c = calloc(1, sizeof(*c));

	(void)from, (void)len;
	/* One client for each turn of the loop: libevent would go on for as long as more come. */
	evconnlistener_disable(listener);
	event_active(control->resume, EV_TIMEOUT, 0);
	if (c == NULL ||
	    (c->stream = bufferevent_socket_new(loop, fd, BEV_OPT_CLOSE_ON_FREE)) == NULL) {
		control->dropped++;
		close(fd);
		free(c);
		return;
	}
	make_room(control);
	DL_APPEND(control->clients, c);
	c->control = control;
	c->request = (struct request){ .daemon = control->daemon, .reply.out = evbuffer_new() };
	c->deadline = evtimer_new(loop, on_deadline, c);
	bufferevent_setcb(c->stream, on_input, on_all_sent, on_hangup, c);
	/* Not a watermark, which crashes libevent 2.1 when memory runs out. */
	bufferevent_set_max_single_read(c->stream, CONTROL_REQUEST_MAX);
	bufferevent_set_max_single_write(c->stream, CONTROL_UNREAD_MAX);
	if (c->request.reply.out == NULL || c->deadline == NULL ||
	    bufferevent_enable(c->stream, EV_READ) != 0 ||
	    !timer_start(c->deadline, CONTROL_TIMEOUT))
		client_drop(c);
}

/* With no descriptor left to accept with, the listener stays readable and the loop would spin. */
static void
on_accept_error(struct evconnlistener *listener, void *arg)
{
	struct control *control = arg;

	if (timer_start(control->resume, ACCEPT_PAUSE))
		evconnlistener_disable(listener);
}

static void
on_resume(evutil_socket_t fd, short what, void *arg)
{
	struct control *control = arg;

	(void)fd, (void)what;
	if (evconnlistener_enable(control->listener) != 0)
		timer_start(control->resume, ACCEPT_PAUSE);
}

struct control *
control_new(struct daemon *d, int listener)
{
	struct control *control = calloc(1, sizeof(*control));

	if (control == NULL)
		return NULL;
	control->daemon = d;
	control->listener = evconnlistener_new(
	    d->loop, on_accept, control, LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_DISABLED, 0, listener);
	control->resume = evtimer_new(d->loop, on_resume, control);
	if (control->listener == NULL || control->resume == NULL ||
	    evconnlistener_enable(control->listener) != 0) {
		control_free(control);
		return NULL;
	}
	evconnlistener_set_error_cb(control->listener, on_accept_error);
	return control;
}

void
control_free(struct control *control)
{
	struct client *c, *next;

	DL_FOREACH_SAFE (control->clients, c, next) {
		client_flush(c); /* so that a monitor gets the event "stopping" */
		client_close(c);
	}
	if (control->listener != NULL)
		evconnlistener_free(control->listener);
	event_free_if_any(control->resume);
	free(control);
}

static void
monitor_tell(struct client *c, const struct router_event *event)
{
	request_stream(&c->request, event);
	/* One turn of the loop can bring more events than the bound, even to a fast reader. */
	if (client_send(c) && unread(c) > CONTROL_MONITOR_MAX)
		client_flush(c);
	if (c->request.reply.failed || unread(c) > CONTROL_MONITOR_MAX)
		client_drop(c);
}

void
control_event(struct control *control, const struct router_event *event)
{
	struct client *c, *next;

	DL_FOREACH_SAFE (control->clients, c, next) {
		if (c->state == CLIENT_MONITORING)
			monitor_tell(c, event);
		else if (c->state == CLIENT_WAITING && request_awaits(&c->request, event))
			event_active(c->deadline, EV_TIMEOUT, 0);
	}
}

void
control_loaded(struct control *control, uint64_t number, const struct load_result *result)
{
	struct client *c;

	DL_FOREACH (control->clients, c) {
		if (c->state == CLIENT_WAITING && c->request.load == number) {
			c->request.status = result->status;
			c->request.problem = result->problem;
			event_active(c->deadline, EV_TIMEOUT, 0);
		}
	}
}

void
control_counters(const struct control *control, void (*visit)(void *, const struct counter_view *),
                 void *arg)
{
	visit(arg, &(struct counter_view){ "trailctl_requests", "Requests on the control socket",
	                                   control->requests });
	visit(arg, &(struct counter_view){ "trailctl_clients_dropped",
	                                   "Control clients that were too slow, or too many",
	                                   control->dropped });
}
