/* A fingerprint of a run, by which scripts/same-packets compares two versions of the router. */
#include <err.h>
#include <inttypes.h>

#include "world.h"

#define FNV_PRIME 0x100000001b3

static void
mix(struct sim *sim, const void *bytes, size_t len)
{
	for (const uint8_t *byte = bytes; len > 0; len--)
		sim->digest = (sim->digest ^ *byte++) * FNV_PRIME;
}

void
digest_add(struct node *node, const void *bytes, size_t len)
{
	mix(node->sim, &node->sim->now, sizeof(node->sim->now));
	mix(node->sim, &node->index, sizeof(node->index));
	mix(node->sim, bytes, len);
}

void
digest_report(const struct sim *sim)
{
	const char *path = getenv("SIM_DIGEST");
	FILE *file;

	if (path == NULL)
		return;
	file = fopen(path, "a");
	if (file == NULL)
		err(1, "%s", path);
	fprintf(file, "%s seed %" PRIu32 ", %zu nodes: %016" PRIx64 "\n", sim_engine(sim)->name,
	        sim->seed, sim->nodes.count, sim->digest);
	if (fclose(file) != 0)
		err(1, "%s", path);
}
