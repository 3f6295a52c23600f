/* Spreads the catalog when it changes, and mends it where neighbors' digests differ. */
#ifndef TRAILD_CORE_GOSSIP_H
#define TRAILD_CORE_GOSSIP_H

#include "core/link.h"

void gossip_init(struct router *r);
void gossip_changed(struct router *r);
void gossip_link_up(struct link *link);
/* Now and then adds the digest to a multicast that is going anyway. */
void gossip_ride(struct iface *iface);
/* Whoever hears it and knows better will say so. */
void gossip_ask(struct router *r);
/* Withdraws this node's prefixes, at once. */
void gossip_leave(struct router *r);

bool prefixes_sound(struct reader body);
bool digest_sound(struct reader body);
void prefixes_receive(struct link *link, struct reader body);
void digest_receive(struct link *link, struct reader body);

#endif
