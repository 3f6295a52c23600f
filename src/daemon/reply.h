/*
 * Writes JSON straight into a buffer. Routing waits while a reply is made, so a large table must
 * not be built as a tree first.
 */
#ifndef TRAILD_DAEMON_REPLY_H
#define TRAILD_DAEMON_REPLY_H

#include "traild/addr.h"

struct evbuffer;

struct reply {
	struct evbuffer *out;
	bool needs_comma;
	bool failed; /* memory ran out, and the output is useless */
};

/* A key is NULL within a list and at the top. The bracket is one of "{[", and then of "}]". */
void reply_open(struct reply *reply, const char *key, char bracket);
void reply_close(struct reply *reply, char bracket);
/* Closes the outermost object, and ends the line. */
void reply_end(struct reply *reply);
/* Forgets what has been written, and any failure. */
void reply_discard(struct reply *reply);

void reply_null(struct reply *reply, const char *key);
void reply_bool(struct reply *reply, const char *key, bool value);
void reply_integer(struct reply *reply, const char *key, int64_t value);
/* Each writes null for what is absent: NULL, NODE_NONE, NEVER, COST_INFINITE or a negative share.
 */
void reply_text(struct reply *reply, const char *key, const char *text);
void reply_prefix(struct reply *reply, const char *key, const struct ip_prefix *prefix);
void reply_node(struct reply *reply, const char *key, node_id node);
void reply_seconds(struct reply *reply, const char *key, usec span);
void reply_cost(struct reply *reply, const char *key, uint32_t cost);
void reply_share(struct reply *reply, const char *key, double share);
/* Null unless it is known. */
void reply_integer_if(struct reply *reply, const char *key, bool known, int64_t value);

#endif
