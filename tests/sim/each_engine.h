/* The main() of a test whose scenarios must hold for every engine. */
#ifndef TRAILD_SIM_EACH_ENGINE_H
#define TRAILD_SIM_EACH_ENGINE_H

#include "sim.h"

struct sim_case {
	const char *name;
	void (*scenario)(struct sim *sim);
	unsigned seeds;
	const char *engine; /* the only one that it runs for, or NULL */
};

/* clang-format off */
#define SIM_CASE_FOR(engine, scenario, seeds) { #scenario, scenario, seeds, engine }
#define SIM_CASE(scenario, seeds) SIM_CASE_FOR(NULL, scenario, seeds)
/* clang-format on */

/* Makes a cmocka case of each pair of engine and scenario, and returns the exit status. */
int sim_test_each_engine(const struct sim_case *cases, size_t count);
/* The same for one engine only, or for all if that is NULL. */
int sim_test_engine(const char *only, const struct sim_case *cases, size_t count);

#endif
