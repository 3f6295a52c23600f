/*
 * Addresses: this node's own, duplicate address detection (DAD) for the whole mesh, and the list of
 * all nodes. The last two rest on the roll call, which needs no routes.
 */
#ifndef TRAILD_CORE_ADDRCONF_H
#define TRAILD_CORE_ADDRCONF_H

#include "core/neighbor/neighbor.h"

#define ADDRCONF_SERVICE 4
extern const struct service addrconf_service;

/* Whether another node has this one's address, and neither can move. */
bool address_in_conflict(const struct router *r);
/* A node has gone, or a user wants to know: a conflict that could not be settled may be over. */
void dad_review_conflicts(struct router *r);

/* Starts a roll call, unless this node's is running. False if it could not. */
bool node_list_refresh(struct router *r);
/* Visits the links that the last roll call showed. False if there is none to go by. */
bool node_list_edges(const struct router *r, void (*visit)(void *, const struct edge_view *),
                     void *arg);

#endif
