/* TLVs wait here until the event is over, so that they share packets and follow the routes. */
#ifndef TRAILD_CORE_OUTBOX_H
#define TRAILD_CORE_OUTBOX_H

#include "core/link.h"

void outbox_multicast(struct iface *iface, unsigned type, const struct writer *body);
/* On every interface. */
void outbox_broadcast(struct router *r, unsigned type, const struct writer *body);
/* The link is pinned. */
void outbox_unicast(struct link *link, unsigned type, const struct writer *body);
/* Sets PACKET_ASKS_ALL on the multicast that is waiting. */
void outbox_ask_all(struct iface *iface);
void outbox_flush(struct router *r);

#endif
