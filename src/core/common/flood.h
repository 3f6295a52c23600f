#ifndef TRAILD_CORE_COMMON_FLOOD_H
#define TRAILD_CORE_COMMON_FLOOD_H

#include "core/common/common.h"

/* Forgets the origins that have not flooded lately. True while others are left. */
bool floods_sweep(struct router *r);
void floods_free(struct router *r);

#endif
