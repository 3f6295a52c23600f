#include "engine/pdmr/engine.h"
#include "engine/roam/engine.h"
#include "engine/smldr/engine.h"
#include "engine/tracing/engine.h"

static const struct engine_ops *const engines[] = {
	&dst_engine,  &best_engine,  &mdst_engine, &lmdst_engine,
	&roam_engine, &smldr_engine, &pdmr_engine,
};

const struct engine_ops *
engine_at(size_t index)
{
	return index < COUNT_OF(engines) ? engines[index] : NULL;
}

const struct engine_ops *
engine_named(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(engines); i++)
		if (strcmp(engines[i]->info.name, name) == 0)
			return engines[i];
	return NULL;
}

const struct engine_info *
engine_info(const struct engine_ops *engine)
{
	return &engine->info;
}
