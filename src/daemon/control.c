#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>
#include <utlist.h>

#include "daemon/control.h"
#include "daemon/request.h"

#define ACCEPT_PAUSE MSEC(100)

enum client_state {
	CLIENT_ASKING,
	CLIENT_WAITING, /* for the mesh to answer */
	CLIENT_READING,
	CLIENT_MONITORING,
	CLIENT_STATES,
};

struct client {
	struct client *prev, *next;
	struct control *control;
	int fd;
	enum client_state state;
	struct event *readable, *writable, *deadline;
	char line[CONTROL_REQUEST_MAX];
	size_t line_len;
	struct request request;
};

struct control {
	struct daemon *daemon;
	struct event *acceptable, *resume;
	struct client *clients; /* the oldest first */
	uint64_t requests, dropped;
};

static size_t
unread(const struct client *c)
{
	return evbuffer_get_length(c->request.reply.out);
}

static void
free_event(struct event *event)
{
	if (event != NULL)
		event_free(event);
}

static void
client_close(struct client *c)
{
	struct control *control = c->control;

	DL_DELETE(control->clients, c);
	free_event(c->readable);
	free_event(c->writable);
	free_event(c->deadline);
	if (c->request.reply.out != NULL)
		evbuffer_free(c->request.reply.out);
	close(c->fd);
	free(c);
#ifdef __GLIBC__
	/* Or the largest reply ever made would stay in the daemon's footprint. */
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

static bool
client_allow(struct client *c, usec span)
{
	struct timeval limit = timeval_of(span);

	return event_add(c->deadline, &limit) == 0;
}

/* Drops the oldest readers until what the others have left unread is within the bound. */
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

static void
client_proceed(struct client *c, enum request_state state)
{
	bool ok = !c->request.reply.failed;

	switch (state) {
	case REQUEST_ANSWERED:
		c->state = CLIENT_READING;
		event_del(c->readable);
		ok = ok && client_allow(c, CONTROL_PATIENCE) && event_add(c->writable, NULL) == 0;
		limit_unread(c->control, c);
		break;
	case REQUEST_WAITING:
		c->state = CLIENT_WAITING;
		event_del(c->readable);
		ok = ok && client_allow(c, REQUEST_WAIT_MAX);
		break;
	case REQUEST_STREAMING:
		c->state = CLIENT_MONITORING;
		event_del(c->deadline);
		ok = ok && event_add(c->writable, NULL) == 0;
		break;
	}
	if (!ok)
		client_drop(c);
}

static void
on_readable(evutil_socket_t fd, short what, void *arg)
{
	struct client *c = arg;
	ssize_t got = read(fd, c->line + c->line_len, sizeof(c->line) - c->line_len);
	char *end;

	(void)what;
	if (got < 0 && (errno == EAGAIN || errno == EINTR))
		return;
	if (got <= 0 || c->state != CLIENT_ASKING) {
		client_close(c);
		return;
	}
	c->line_len += (size_t)got;
	end = memchr(c->line, '\n', c->line_len);
	if (end == NULL) {
		if (c->line_len == sizeof(c->line))
			client_drop(c);
		return;
	}
	c->line_len = 0;
	c->control->requests++;
	client_proceed(c, request_start(&c->request, c->line, (size_t)(end - c->line)));
}

static void
on_writable(evutil_socket_t fd, short what, void *arg)
{
	struct client *c = arg;
	bool gone =
	    evbuffer_write(c->request.reply.out, fd) < 0 && errno != EAGAIN && errno != EINTR;

	(void)what;
	if (gone || (unread(c) == 0 && c->state == CLIENT_READING))
		client_close(c);
	else if (unread(c) == 0)
		event_del(c->writable);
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

/* The oldest of the most common kind goes, so that a crowd of one kind pushes out no other. */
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
client_open(struct control *control, int fd)
{
	struct event_base *loop = control->daemon->loop;
	struct client *c = calloc(1, sizeof(*c));

	if (c == NULL) {
		control->dropped++;
		close(fd);
		return;
	}
	make_room(control);
	DL_APPEND(control->clients, c);
	c->control = control;
	c->fd = fd;
	c->request.daemon = control->daemon;
	c->request.reply.out = evbuffer_new();
	c->readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, c);
	c->writable = event_new(loop, fd, EV_WRITE | EV_PERSIST, on_writable, c);
	c->deadline = evtimer_new(loop, on_deadline, c);
	if (c->request.reply.out == NULL || c->readable == NULL || c->writable == NULL ||
	    c->deadline == NULL || event_add(c->readable, NULL) != 0 ||
	    !client_allow(c, CONTROL_PATIENCE))
		client_drop(c);
}

/* One client for each turn of the loop, so that routing gets its turn in between. */
static void
on_acceptable(evutil_socket_t listener, short what, void *arg)
{
	struct control *control = arg;
	struct timeval pause = timeval_of(ACCEPT_PAUSE);
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	(void)what;
	if (fd >= 0)
		client_open(control, fd);
	else if (errno != EAGAIN && errno != EINTR && event_add(control->resume, &pause) == 0)
		event_del(control->acceptable); /* out of descriptors, it would spin */
}

static void
on_resume(evutil_socket_t fd, short what, void *arg)
{
	struct control *control = arg;
	struct timeval pause = timeval_of(ACCEPT_PAUSE);

	(void)fd, (void)what;
	if (event_add(control->acceptable, NULL) != 0)
		event_add(control->resume, &pause);
}

struct control *
control_new(struct daemon *d, int listener)
{
	struct control *control = calloc(1, sizeof(*control));

	if (control == NULL)
		return NULL;
	control->daemon = d;
	control->acceptable =
	    event_new(d->loop, listener, EV_READ | EV_PERSIST, on_acceptable, control);
	control->resume = evtimer_new(d->loop, on_resume, control);
	if (control->acceptable == NULL || control->resume == NULL ||
	    event_add(control->acceptable, NULL) != 0) {
		control_free(control);
		return NULL;
	}
	return control;
}

void
control_free(struct control *control)
{
	struct client *c, *next;

	DL_FOREACH_SAFE (control->clients, c, next) {
		/* A monitor gets to see why it ends. */
		if (unread(c) > 0)
			evbuffer_write(c->request.reply.out, c->fd);
		client_close(c);
	}
	free_event(control->acceptable);
	free_event(control->resume);
	free(control);
}

static void
monitor_tell(struct client *c, const struct router_event *event)
{
	request_stream(&c->request, event);
	/* One turn of the loop can bring more events than the bound, through no fault of the
	 * client. */
	if (!c->request.reply.failed && unread(c) > CONTROL_MONITOR_MAX)
		evbuffer_write(c->request.reply.out, c->fd);
	if (c->request.reply.failed || unread(c) > CONTROL_MONITOR_MAX ||
	    (unread(c) > 0 && event_add(c->writable, NULL) != 0))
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
control_counters(const struct control *control, void (*visit)(void *, const struct counter_view *),
                 void *arg)
{
	visit(arg, &(struct counter_view){ "trailctl_requests", "Requests on the control socket",
	                                   control->requests });
	visit(arg, &(struct counter_view){ "trailctl_clients_dropped",
	                                   "Control clients that were too slow, or too many",
	                                   control->dropped });
}
