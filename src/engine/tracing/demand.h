/* Source tracing on demand: what DST, MDST and LMDST share. */
#ifndef TRAILD_ENGINE_TRACING_DEMAND_H
#define TRAILD_ENGINE_TRACING_DEMAND_H

#include "engine/tracing/tracer.h"

/* Neighbors keep up only the paths that data uses, so any other is believed for just so long. */
#define OFFER_TRUST SEC(5)

enum demand_tunable {
	TUNE_ZERO_HOP_WAIT = TUNE_UPDATE_INTERVAL + 1,
	TUNE_IMPROVE_INTERVAL,
	DEMAND_TUNABLES,
	TUNE_PATHS = DEMAND_TUNABLES,
	TUNE_PER_PACKET,
	MULTIPATH_TUNABLES,
};

struct demand {
	struct tracer tracer;
	enum spread spread; /* who uses alternate paths: nobody, sources, or relays too */
	struct timer sweep_timer;
	struct request_table queries;
};

static inline size_t
paths_wanted(const struct demand *e)
{
	return e->spread == SPREAD_NONE ? 1 : (size_t)e->tracer.tuning->value[TUNE_PATHS];
}

/* dst.c */

void demand_sweep_later(struct demand *e);

/* choice.c */

void demand_choose(struct tracer *t);
/* OFFER_TRUST, or less where nodes move: trying a dead link costs more than a search. */
usec offer_trust(const struct demand *e);
/* The route, or what would become the route if data came. NULL if there is none. */
struct offer *best_offer(struct demand *e, struct destination *d);
/* Whether the node has reason to have a route. */
bool is_wanted(const struct demand *e, const struct destination *d);
/* Whether data has just vouched for the route. */
bool is_carrying(const struct demand *e, const struct destination *d);
/* A search has brought fresh paths, which no older one that is idle may outbid. */
void distrust_old_offers(struct demand *e, node_id destination, bool failed_before);
/* Makes an offer of any later part of the route whose first node is now a neighbor. */
void seek_shortcuts(struct demand *e, struct destination *d);

/* query.c */

extern const struct request_hooks query_hooks;

/* A rate limit or a full table may hold it back. */
void query_start(struct demand *e, node_id destination, struct query query);
void query_receive(struct demand *e, node_id from, const struct tracing_message *m);
void reply_receive(struct demand *e, node_id from, const struct tracing_message *m);

#endif
