#ifndef TRAILD_ENGINE_LIST_H
#define TRAILD_ENGINE_LIST_H

#include "traild/engine.h"

extern const struct engine_ops dst_engine;
extern const struct engine_ops best_engine;
extern const struct engine_ops mdst_engine;
extern const struct engine_ops lmdst_engine;
extern const struct engine_ops smldr_engine;
extern const struct engine_ops pdmr_engine;

#endif
