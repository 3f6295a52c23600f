/* All that this folder offers to others. tracer.c has the overview. */
#ifndef TRAILD_ENGINE_TRACING_ENGINE_H
#define TRAILD_ENGINE_TRACING_ENGINE_H

#include "traild/engine.h"

extern const struct engine_ops dst_engine;
extern const struct engine_ops best_engine;
extern const struct engine_ops mdst_engine;
extern const struct engine_ops lmdst_engine;

#endif
