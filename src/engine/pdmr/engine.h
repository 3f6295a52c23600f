/* All that this folder offers to others. pdmr.c has the overview. */
#ifndef TRAILD_ENGINE_PDMR_ENGINE_H
#define TRAILD_ENGINE_PDMR_ENGINE_H

#include "traild/engine.h"

extern const struct engine_ops pdmr_engine;

#endif
