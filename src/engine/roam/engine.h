/* All that this folder offers to others. roam.c has the overview. */
#ifndef TRAILD_ENGINE_ROAM_ENGINE_H
#define TRAILD_ENGINE_ROAM_ENGINE_H

#include "traild/engine.h"

extern const struct engine_ops roam_engine;

#endif
