/* All that this folder offers to others. smldr.c has the overview. */
#ifndef TRAILD_ENGINE_SMLDR_ENGINE_H
#define TRAILD_ENGINE_SMLDR_ENGINE_H

#include "traild/engine.h"

extern const struct engine_ops smldr_engine;

#endif
