/* Queries spread out from their origin, and replies go back the way that was cheapest. */
#ifndef TRAILD_ENGINE_TRACING_QUERY_H
#define TRAILD_ENGINE_TRACING_QUERY_H

#include "engine/tracing/demand.h"

extern const struct request_hooks query_hooks;

/* A rate limit or a full table may hold it back. */
void query_start(struct demand *e, node_id destination, struct query query);
void query_receive(struct demand *e, node_id from, const struct tracing_message *m);
void reply_receive(struct demand *e, node_id from, const struct tracing_message *m);

#endif
