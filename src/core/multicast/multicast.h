/*
 * Multicast and broadcast for programs, with any engine. The daemons carry them in signed packets.
 *
 * A rare datagram is flooded. A sender that keeps sending has a stream: it floods a query now and
 * then, the members report to it, and its packets name them and follow the engine's routes. So
 * relays keep no state for groups, and a mesh without a sender is silent.
 */
#ifndef TRAILD_CORE_MULTICAST_H
#define TRAILD_CORE_MULTICAST_H

#include "core/route/route.h"

#define MULTICAST_SERVICE 5
extern const struct service multicast_service;

/* A program on this node has sent it. */
void multicast_send(struct router *r, const struct data_packet *packet);

#endif
