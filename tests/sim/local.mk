# The simulator. A test of it links with $(SIM_LIBS).
check_LIBRARIES += libsim.a
SIM_LIBS = libsim.a $(TRAIL_LIBS) $(CMOCKA_LIBS) -lm

libsim_a_CFLAGS = $(AM_CFLAGS)
if FUZZERS
# Its own coverage would only slow and distract them.
libsim_a_CFLAGS += -fno-sanitize=fuzzer-no-link
endif
libsim_a_SOURCES = \
	tests/sim/announcing.c \
	tests/sim/announcing.h \
	tests/sim/churn.c \
	tests/sim/churn.h \
	tests/sim/clock.c \
	tests/sim/digest.c \
	tests/sim/driver.c \
	tests/sim/each_engine.c \
	tests/sim/each_engine.h \
	tests/sim/failure.c \
	tests/sim/flow.c \
	tests/sim/forward.c \
	tests/sim/frame.c \
	tests/sim/groups.c \
	tests/sim/host.c \
	tests/sim/inet.c \
	tests/sim/inet.h \
	tests/sim/internals.c \
	tests/sim/internals.h \
	tests/sim/links.c \
	tests/sim/links.h \
	tests/sim/medium.c \
	tests/sim/node.c \
	tests/sim/rng.c \
	tests/sim/rng.h \
	tests/sim/samples.c \
	tests/sim/settings.c \
	tests/sim/sim.h \
	tests/sim/steering.c \
	tests/sim/story.c \
	tests/sim/story.h \
	tests/sim/table.c \
	tests/sim/topology.c \
	tests/sim/wires.c \
	tests/sim/wires.h \
	tests/sim/world.h

check_PROGRAMS += tests/sim/simulate
tests_sim_simulate_SOURCES = \
	tests/sim/measure.h \
	tests/sim/scenarios.c \
	tests/sim/simulate.c \
	tests/sim/tally.c
tests_sim_simulate_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_pdmr_legend
TESTS += tests/sim/test_pdmr_legend
tests_sim_test_pdmr_legend_SOURCES = tests/sim/test_pdmr_legend.c
tests_sim_test_pdmr_legend_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_pdmr_paths
TESTS += tests/sim/test_pdmr_paths
tests_sim_test_pdmr_paths_SOURCES = tests/sim/test_pdmr_paths.c
tests_sim_test_pdmr_paths_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_pdmr_swan
TESTS += tests/sim/test_pdmr_swan
tests_sim_test_pdmr_swan_SOURCES = tests/sim/test_pdmr_swan.c
tests_sim_test_pdmr_swan_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_properties
TESTS += tests/sim/test_properties
tests_sim_test_properties_SOURCES = tests/sim/test_properties.c
tests_sim_test_properties_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_roll
TESTS += tests/sim/test_roll
tests_sim_test_roll_SOURCES = tests/sim/test_roll.c
tests_sim_test_roll_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_addresses
TESTS += tests/sim/test_addresses
tests_sim_test_addresses_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_announcements
TESTS += tests/sim/test_announcements
tests_sim_test_announcements_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_engines
TESTS += tests/sim/test_engines
tests_sim_test_engines_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_gateways
TESTS += tests/sim/test_gateways
tests_sim_test_gateways_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_priorities
TESTS += tests/sim/test_priorities
tests_sim_test_priorities_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_sweeps
TESTS += tests/sim/test_sweeps
tests_sim_test_sweeps_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_absence
TESTS += tests/sim/test_absence
tests_sim_test_absence_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_hybrid
TESTS += tests/sim/test_hybrid
tests_sim_test_hybrid_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_memory
TESTS += tests/sim/test_memory
tests_sim_test_memory_SOURCES = tests/sim/test_memory.c
tests_sim_test_memory_LDADD = $(SIM_LIBS)
tests_sim_test_memory_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=reallocarray

check_PROGRAMS += tests/sim/test_bad_neighbors
TESTS += tests/sim/test_bad_neighbors
tests_sim_test_bad_neighbors_SOURCES = tests/sim/test_bad_neighbors.c
tests_sim_test_bad_neighbors_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_tracing_examples
TESTS += tests/sim/test_tracing_examples
tests_sim_test_tracing_examples_SOURCES = tests/sim/test_tracing_examples.c
tests_sim_test_tracing_examples_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_tracing_repairs
TESTS += tests/sim/test_tracing_repairs
tests_sim_test_tracing_repairs_SOURCES = tests/sim/test_tracing_repairs.c
tests_sim_test_tracing_repairs_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_multipath
TESTS += tests/sim/test_multipath
tests_sim_test_multipath_SOURCES = tests/sim/test_multipath.c
tests_sim_test_multipath_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_links
TESTS += tests/sim/test_links
tests_sim_test_links_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_costs
TESTS += tests/sim/test_costs
tests_sim_test_costs_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_searches
TESTS += tests/sim/test_searches
tests_sim_test_searches_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_smldr
TESTS += tests/sim/test_smldr
tests_sim_test_smldr_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_smldr_order
TESTS += tests/sim/test_smldr_order
tests_sim_test_smldr_order_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_channel
TESTS += tests/sim/test_channel
tests_sim_test_channel_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_roam_churn
TESTS += tests/sim/test_roam_churn
tests_sim_test_roam_churn_LDADD = $(SIM_LIBS)

check_PROGRAMS += tests/sim/test_roam
TESTS += tests/sim/test_roam
tests_sim_test_roam_LDADD = $(SIM_LIBS)
tests_sim_test_roam_LDFLAGS = $(AM_LDFLAGS) -Wl,--wrap=core_may_flood

check_PROGRAMS += tests/sim/test_multicast
TESTS += tests/sim/test_multicast
tests_sim_test_multicast_LDADD = $(SIM_LIBS)
