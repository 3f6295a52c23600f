/* Source tracing on demand: what DST, MDST and LMDST share. */
#ifndef TRAILD_ENGINE_TRACING_DST_H
#define TRAILD_ENGINE_TRACING_DST_H

#include "engine/tracing/tracer.h"

/* Only data reveals a dead link, so a path that carries none is believed for just this long. */
#define OFFER_LIFETIME SEC(5)

enum dst_tunable {
	TUNE_ZERO_HOP_WAIT = TUNE_UPDATE_INTERVAL + 1,
	TUNE_IMPROVE_INTERVAL,
	DST_TUNABLES,
	TUNE_PATHS = DST_TUNABLES,
	TUNE_PER_PACKET,
	MULTIPATH_TUNABLES,
};

struct dst {
	struct tracer tracer;
	enum spread spread; /* who uses alternate paths: nobody, sources, or relays too */
	struct timer sweep_timer;
	struct request_table queries;
};

static inline size_t
paths_wanted(const struct dst *e)
{
	return e->spread == SPREAD_NONE ? 1 : (size_t)e->tracer.tuning->value[TUNE_PATHS];
}

/* dst.c */

void dst_sweep_later(struct dst *e);

/* selection.c */

void dst_select_routes(struct tracer *t);
/* OFFER_LIFETIME, or less where nodes move: trying a dead link costs more than a search. */
usec offer_lifetime(const struct dst *e);
/* The route, or what would become the route if data came. NULL if there is none. */
struct offer *best_offer(struct dst *e, struct destination *d);
/* Whether data or a reply has used the destination within the lifetime of a route. */
bool is_wanted(const struct dst *e, const struct destination *d);
/* Whether data has used the route so lately that a break would have shown. */
bool carries_data(const struct dst *e, const struct destination *d);
/* Drops old idle offers, so that none is preferred to the paths that a search has just brought. */
void expire_old_offers(struct dst *e, node_id destination, bool failed_before);
/* If a later node of the route's path is now a neighbor, adds an offer that goes straight to it. */
void find_shortcut(struct dst *e, struct destination *d);

/* query.c */

extern const struct request_hooks query_hooks;

/* Sends a query of this node's own, unless a rate limit or a full table holds it back. */
void query_start(struct dst *e, node_id destination, struct query query);
void query_receive(struct dst *e, node_id from, const struct tracing_message *m);
void reply_receive(struct dst *e, node_id from, const struct tracing_message *m);

#endif
