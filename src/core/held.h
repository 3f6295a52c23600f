/* Data packets that wait for a route, within bounds that all destinations share. */
#ifndef TRAILD_CORE_HELD_H
#define TRAILD_CORE_HELD_H

#include "core/route.h"

void held_add(struct route *route, const uint8_t *packet, size_t len, bool own);
/* Sends them on. The route is installed. */
void held_release(struct route *route);
/* Drops them, and tells their senders. */
void held_reject(struct route *route);
/* Moves each packet to the queue that is chosen for it, or for NULL rejects it. */
void held_requeue(struct route *route,
                  struct route *(*choose)(struct router *, const struct ip_addr *to, bool own));
void held_free(struct route *route);

/* Drops a packet that can have no route, and tells its sender. */
void reject_packet(struct router *r, const uint8_t *packet, size_t len);

#endif
