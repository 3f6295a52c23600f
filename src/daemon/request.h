/* What a control client can ask for, apart from how the bytes travel. */
#ifndef TRAILD_DAEMON_REQUEST_H
#define TRAILD_DAEMON_REQUEST_H

#include "daemon/daemon.h"
#include "daemon/reply.h"

#define REQUEST_WAIT_MAX SEC(12) /* a search takes up to 10 s, and so do two loads */

enum request_state {
	REQUEST_ANSWERED,
	REQUEST_WAITING,   /* call request_finish() when its wait is over, or has lasted too long */
	REQUEST_STREAMING, /* pass every event to request_stream() */
};

struct request {
	/* The caller fills in the daemon and reply.out, and zeroes the rest. */
	struct daemon *daemon;
	struct reply reply;

	const struct verb *verb;
	usec started;
	struct line error; /* empty unless the request has failed */
	int status;        /* of the error, or of the load */

	/* A discovery: */
	struct ip_addr target;
	bool found_at_once;
	node_id node;
	struct ip_prefix prefix; /* the announced prefix that holds the target, if no node has it */

	int forgotten; /* prefixes of the target's */

	/* A reload or a check: the number of its load, and what that found wrong. */
	uint64_t load;
	struct line problem;
};

/* The line comes without its newline. */
enum request_state request_start(struct request *request, const char *line);
/* Whether the event ends the wait of a discovery or a roll call. */
bool request_awaits(const struct request *request, const struct router_event *event);
void request_finish(struct request *request);
void request_stream(struct request *request, const struct router_event *event);

#endif
