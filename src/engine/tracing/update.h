/* What this node tells its neighbors, and who is known to have heard it. */
#ifndef TRAILD_ENGINE_TRACING_UPDATE_H
#define TRAILD_ENGINE_TRACING_UPDATE_H

#include "engine/tracing/tracer.h"

void updates_init(struct tracer *t);
void updates_free(struct tracer *t);

/* An update goes after the delay, or as soon afterwards as the rate allows. */
void update_due(struct tracer *t, usec delay);
/* Has the next update confirmed by the neighbor, who thereby sends its own. */
void update_ask(struct tracer *t, node_id neighbor, usec delay);
bool peer_has_heard(const struct tracer *t, node_id neighbor, uint64_t seq);
/* Asks with no pause. False if the neighbor has left too many asks unanswered. */
bool update_insist(struct tracer *t, node_id neighbor);
void peer_forget(struct tracer *t, node_id neighbor);

/* Remembers a broken link. NULL if it is no news. */
struct news *break_note(struct tracer *t, struct link_ends link);

/* Numbers a query or reply, adds the news and the paths, and sends it: to one, or to all. */
void tracer_send(struct tracer *t, struct tracing_message *m, struct trace *traces, size_t count,
                 node_id only_to);

#endif
