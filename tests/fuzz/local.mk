# libFuzzer programs, which scripts/fuzz builds and runs. Each is named fuzz_TARGET.
LINK_FUZZER = $(AM_LDFLAGS) -fsanitize=fuzzer
FUZZ_PROGS =

EXTRA_DIST += tests/fuzz/seeds/config tests/fuzz/seeds/control

if FUZZERS
FUZZ_PROGS += tests/fuzz/fuzz_config
tests_fuzz_fuzz_config_LDADD = $(SETTINGS_LIBS) $(TRAIL_LIBS)
tests_fuzz_fuzz_config_LDFLAGS = $(LINK_FUZZER)

FUZZ_PROGS += tests/fuzz/fuzz_control
tests_fuzz_fuzz_control_SOURCES = tests/fuzz/fuzz_control.c tests/daemon/fake_host.c
tests_fuzz_fuzz_control_LDADD = $(DAEMON_LIBS) $(TRAIL_LIBS) $(JANSSON_LIBS)
tests_fuzz_fuzz_control_LDFLAGS = $(LINK_FUZZER)

FUZZ_PROGS += tests/fuzz/fuzz_wire
tests_fuzz_fuzz_wire_SOURCES = tests/fuzz/fuzz_wire.c
tests_fuzz_fuzz_wire_LDADD = $(TRAIL_LIBS)
tests_fuzz_fuzz_wire_LDFLAGS = $(LINK_FUZZER)

FUZZ_PROGS += tests/fuzz/fuzz_router
tests_fuzz_fuzz_router_SOURCES = tests/fuzz/fuzz_router.c tests/fuzz/script.c tests/fuzz/script.h
tests_fuzz_fuzz_router_LDADD = $(SIM_LIBS)
tests_fuzz_fuzz_router_LDFLAGS = $(LINK_FUZZER)

# Not a fuzzer: it writes the seeds of those two.
FUZZ_PROGS += tests/fuzz/make_seeds
tests_fuzz_make_seeds_SOURCES = tests/fuzz/make_seeds.c tests/fuzz/script.c tests/fuzz/script.h
tests_fuzz_make_seeds_LDADD = $(SIM_LIBS)

check_PROGRAMS += $(FUZZ_PROGS)
endif

.PHONY: fuzzers
fuzzers: $(FUZZ_PROGS)
