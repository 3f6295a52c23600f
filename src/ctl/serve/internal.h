/* What the files of this folder share. */
#ifndef TRAILD_CTL_SERVE_INTERNAL_H
#define TRAILD_CTL_SERVE_INTERNAL_H

#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>

#include "ctl/command.h"

/* address.c */

struct endpoint {
	struct ip_addr addr;
	uint16_t port;
};

bool endpoint_parse(const char *text, struct endpoint *endpoint, struct line *problem);
struct line endpoint_text(const struct endpoint *endpoint);
/* Gives a listening socket, or -1. A port of zero is replaced by the one that the kernel chose. */
int endpoint_listen(struct endpoint *endpoint, struct line *problem);
bool is_loopback(const struct ip_addr *addr);
/* Whether the value of a Host header names this machine's loopback, with any port. */
bool host_is_loopback(const char *host);

/* visitors.c: the HTTP connections. Each has one request. */

struct visitors {
	struct event_base *loop;
	struct evconnlistener *listener;
	struct event *accepted;
	struct bufferevent *newcomer;
	struct visitor *list; /* the oldest first */
};

typedef void responder(struct evhttp_request *request, const void *subject);

/* Takes the listening socket. Free the evhttp before visitors_close(). */
void visitors_open(struct visitors *all, struct event_base *loop, struct evhttp *http, int fd);
void visitors_close(struct visitors *all);
/* The request has come in full, and is answered at once. */
void visitor_asked(struct visitors *all, struct evhttp_request *request);
/* The request waits for something, unless its visitor is dropped meanwhile. */
void visitor_wait(struct visitors *all, struct evhttp_request *request, const void *subject);
/* Answers all that wait for it. */
void visitors_wake(struct visitors *all, const void *subject, responder *respond);

/* feed.c: a document that is made on demand, and that all visitors share for a while. */

struct feed_type {
	const char *path, *content_type;
	runner *print; /* to standard output; it may block */
	bool asks_mesh;
	usec lifetime;
	usec lifetime_per_kib; /* more, for what costs the mesh by its size */
};

struct feed {
	/* The caller fills in these four, and zeroes the rest. */
	const struct feed_type *type;
	const struct invocation *call;
	void (*done)(void *owner, const struct feed *feed);
	void *owner;

	struct evbuffer *body; /* the document, or else the problem; NULL before the first */
	bool failed;
	usec made, lifetime;

	pid_t child;
	struct event *pipe; /* NULL unless the next is being made */
	struct evbuffer *next;
};

/* True if the body is fresh. Otherwise the loop will call done() when it is. */
bool feed_want(struct feed *feed, struct event_base *loop);
usec feed_age(const struct feed *feed);
void feed_close(struct feed *feed);

/* documents.c */

#define FEED_COUNT 4
extern const struct feed_type feed_types[FEED_COUNT];

/* The text of the file in page/ that has this name, or NULL. The build makes this function. */
const char *page_file(const char *name);

#endif
