/* What the core makes of the data that it sees. */
#ifndef TRAILD_CORE_TRAFFIC_H
#define TRAILD_CORE_TRAFFIC_H

#include "core/route.h"

/* This node itself has use for the route. */
void traffic_note_own(struct route *route);
/* Sends a sound packet on, or holds it until there is a route. */
void traffic_resend(struct router *r, const uint8_t *packet, size_t len, bool own);
/* That data was seen, as in engine_ops. Does nothing for NODE_NONE. */
void tell_engine(struct router *r, node_id destination, node_id from);

#endif
