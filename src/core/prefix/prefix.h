/*
 * Announced prefixes: the networks behind nodes, and which gateway each one's packets go to.
 *
 * Engines know nothing of prefixes. Each prefix is a destination with a copy of the route to one
 * of the nodes that announce it, its originators. That one is its gateway.
 */
#ifndef TRAILD_CORE_PREFIX_H
#define TRAILD_CORE_PREFIX_H

#include "core/route/route.h"

#define PREFIX_SERVICE 3
extern const struct service prefix_service;

/* Of the announcement database, for the bases without a default route. room.c has the rest. */
#define ANNOUNCEMENTS_MAX 256
#define ANNOUNCED_PREFIXES_MAX 1024

void prefixes_view(const struct router *r, usec now,
                   void (*visit)(void *, const struct route_view *), void *arg);
void prefixes_status(const struct router *r, struct status_view *status);

#endif
