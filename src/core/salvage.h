/* Copies of datagrams whose link has not been proved since, to send again if it breaks. */
#ifndef TRAILD_CORE_SALVAGE_H
#define TRAILD_CORE_SALVAGE_H

#include "core/route.h"

/* The packet has just taken the route. */
void salvage_keep(struct route *route, const uint8_t *packet, size_t len, bool own);
/* The link has just been proved. */
void salvage_confirm(struct link *link);
void salvage_link_broke(struct link *link);
/* True while some copy is still to be swept. */
bool salvage_sweep(struct router *r);
void salvage_free(struct router *r);

#endif
