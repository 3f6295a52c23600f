# libFuzzer programs, which scripts/fuzz builds and runs. Each is named fuzz_TARGET.
LINK_FUZZER = $(AM_LDFLAGS) -fsanitize=fuzzer
FUZZ_PROGS =

if FUZZERS
check_PROGRAMS += $(FUZZ_PROGS)
endif

.PHONY: fuzzers
fuzzers: $(FUZZ_PROGS)
