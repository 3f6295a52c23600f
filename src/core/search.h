/* When to ask the engine for a route, and when to give up. How to look is the engine's affair. */
#ifndef TRAILD_CORE_SEARCH_H
#define TRAILD_CORE_SEARCH_H

#include "core/route.h"

#define SEARCH_MEMORY SEC(15) /* for so long a new search goes on with a failed one's back-off */
#define RECENT_USE SEC(2)

void search_init(struct route *route);
/* Starts one, or joins the one that is running. False if there are too many. */
bool search_start(struct route *route, bool for_self);
/* The same, but search_call_off() ends it, unless something else has come to want it. */
void search_borrow(struct route *route, bool for_self);
void search_call_off(struct route *route);
/* Now, or the end of a boot silence. */
usec search_soonest(const struct router *r);
/* How long packets wait. */
usec search_time(const struct router *r, bool for_self);
/* The route is installed. */
void search_found(struct route *route);
void search_route_lost(struct route *route);
/* A neighbor has appeared, behind which there may be what is sought. */
void searches_hasten(struct router *r);

#endif
