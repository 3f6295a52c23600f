/* Packets for the outside that no prefix covers. There may be a gateway that this node has missed.
 */
#ifndef TRAILD_CORE_STRAY_H
#define TRAILD_CORE_STRAY_H

#include "core/route.h"

/* Asks the neighbors, and returns where the packet may wait. NULL if it is no use. */
struct route *stray_queue(struct router *r, const struct ip_addr *destination);
void strays_free(struct router *r);

#endif
