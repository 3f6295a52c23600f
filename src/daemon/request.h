/* What a control client can ask for, apart from how the bytes travel. */
#ifndef TRAILD_DAEMON_REQUEST_H
#define TRAILD_DAEMON_REQUEST_H

#include "daemon/daemon.h"
#include "daemon/reply.h"

#define REQUEST_WAIT_MAX SEC(12) /* the router's own limit is 10 s */

enum request_state {
	REQUEST_ANSWERED,
	REQUEST_WAITING,   /* call request_finish() after an event that it awaits, or in time */
	REQUEST_STREAMING, /* pass every event to request_stream() */
};

struct request {
	/* The caller fills in the daemon and reply.out, and zeroes the rest. */
	struct daemon *daemon;
	struct reply reply;

	const struct verb *verb;
	struct ip_addr target; /* of a discovery */
	node_id node;
	struct ip_prefix prefix; /* the announced one that has the target, if no node has */
	usec started;
};

/* The line is any bytes, without its end. */
enum request_state request_start(struct request *request, const char *line, size_t len);
bool request_awaits(const struct request *request, const struct router_event *event);
void request_finish(struct request *request);
void request_stream(struct request *request, const struct router_event *event);

#endif
