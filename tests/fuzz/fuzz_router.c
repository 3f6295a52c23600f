/* The core and the engine that FUZZ_VARIANT names, behind the signature check. */
#include <stdlib.h>

#include "script.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *engine = getenv("FUZZ_VARIANT");
	struct sim *sim = script_mesh(engine != NULL ? engine : engine_info(engine_at(0))->name);

	script_run(sim, data, size);
	sim_free(sim);
	return 0;
}
