/* Which offers an on-demand engine believes, and which of those it takes. */
#ifndef TRAILD_ENGINE_TRACING_CHOICE_H
#define TRAILD_ENGINE_TRACING_CHOICE_H

#include "engine/tracing/demand.h"

/* Neighbors keep up only the paths that data uses, so any other is believed for just so long. */
#define OFFER_TRUST SEC(5)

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

#endif
