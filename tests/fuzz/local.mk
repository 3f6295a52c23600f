# libFuzzer programs, which scripts/fuzz builds and runs. Each is named fuzz_TARGET.
FUZZ_LDFLAGS = $(AM_LDFLAGS) -fsanitize=fuzzer
FUZZ_PROGS =

if FUZZERS
check_PROGRAMS += $(FUZZ_PROGS)
endif

.PHONY: fuzzers
fuzzers: $(FUZZ_PROGS)
