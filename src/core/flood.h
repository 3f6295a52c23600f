/* The rate limits behind core_may_flood(). */
#ifndef TRAILD_CORE_FLOOD_H
#define TRAILD_CORE_FLOOD_H

#include "core/core.h"

/* True while some origin is still to be swept. */
bool floods_sweep(struct router *r);
void floods_free(struct router *r);

#endif
