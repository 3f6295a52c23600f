#include <err.h>
#include <stdarg.h>

#include "each_engine.h"
#include "world.h"

#include <cmocka.h>

struct pairing {
	char name[128];
	const char *engine;
	const struct sim_case *test;
};

static void
run_pairing(void **state)
{
	const struct pairing *pairing = *state;
	const struct sim_case *test = pairing->test;

	assert_int_equal(sim_seeds(test->name, pairing->engine, test->seeds, test->scenario), 0);
}

int
sim_test_engine(const char *only, const struct sim_case *cases, size_t count)
{
	struct pairing *pairings;
	struct CMUnitTest *tests;
	size_t engines = 1, used = 0;
	int failed;

	while (only == NULL && engine_at(engines) != NULL)
		engines++;
	pairings = must_alloc(engines * count * sizeof(*pairings));
	tests = must_alloc(engines * count * sizeof(*tests));
	for (size_t i = 0; i < engines * count; i++) {
		struct pairing *pairing = &pairings[used];

		pairing->engine = only != NULL ? only : engine_info(engine_at(i / count))->name;
		pairing->test = &cases[i % count];
		snprintf(pairing->name, sizeof(pairing->name), "%s: %s", pairing->engine,
		         pairing->test->name);
		if ((pairing->test->engine == NULL ||
		     strcmp(pairing->test->engine, pairing->engine) == 0) &&
		    sim_selected(pairing->test->name, pairing->engine))
			tests[used++] = (struct CMUnitTest){ pairing->name, run_pairing,
				                             .initial_state = pairing };
	}
	if (used == 0)
		errx(2, "SIM_ENGINE and SIM_CASE leave nothing to run");
	failed = _cmocka_run_group_tests("engines", tests, used, NULL, NULL);
	free(pairings);
	free(tests);
	return failed != 0;
}

int
sim_test_each_engine(const struct sim_case *cases, size_t count)
{
	return sim_test_engine(NULL, cases, count);
}
