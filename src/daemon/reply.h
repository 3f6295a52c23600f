/* Writes JSON piece by piece, so that a large table never exists as a tree in memory. */
#ifndef TRAILD_DAEMON_REPLY_H
#define TRAILD_DAEMON_REPLY_H

#include <jansson.h>

#include "traild/addr.h"

#define JSON_STYLE (JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15))

struct evbuffer;

struct reply {
	struct evbuffer *out;
	bool needs_comma;
	bool failed; /* memory ran out, and the output is useless */
};

/* The key is NULL within a list and at the top. The bracket is one of "{[", and then of "}]". */
void reply_open(struct reply *reply, const char *key, char bracket);
void reply_close(struct reply *reply, char bracket);
/* Takes over the value, which may be the NULL of a failed allocation. */
void reply_put(struct reply *reply, const char *key, json_t *value);
void reply_end_line(struct reply *reply);
/* Forgets what has been written, and any failure. */
void reply_discard(struct reply *reply);

/* Each gives JSON's null for what is absent: NULL, NODE_NONE or NEVER. */
json_t *text_json(const char *text);
json_t *node_json(node_id node);
json_t *seconds_json(usec span);
json_t *prefix_json(const struct ip_prefix *prefix);
json_t *cost_json(uint32_t cost);

#endif
