/* What the core makes of the data that it sees. */
#ifndef TRAILD_CORE_TRAFFIC_H
#define TRAILD_CORE_TRAFFIC_H

#include "core/route.h"

/* This node itself has use for the route. */
void traffic_note_own(struct route *route);
/* Sends a packet on if there is a route, and otherwise holds it and starts a search. */
void traffic_forward(struct route *route, const uint8_t *packet, size_t len, bool own);

#endif
