
# These run on the rig, whose core_* services keep the real core from being linked.
RIG_FILES = tests/unit/rig.c tests/unit/rig.h

check_PROGRAMS += tests/unit/channel_test
TESTS += tests/unit/channel_test
tests_unit_channel_test_SOURCES = tests/unit/channel_test.c $(RIG_FILES)
tests_unit_channel_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/roam_test
TESTS += tests/unit/roam_test
tests_unit_roam_test_SOURCES = tests/unit/roam_test.c $(RIG_FILES)
tests_unit_roam_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/roam_churn_test
TESTS += tests/unit/roam_churn_test
tests_unit_roam_churn_test_SOURCES = tests/unit/roam_churn_test.c $(RIG_FILES)
tests_unit_roam_churn_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/base_test
TESTS += tests/unit/base_test
tests_unit_base_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/ip_test
TESTS += tests/unit/ip_test
tests_unit_ip_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/quality_test
TESTS += tests/unit/quality_test
tests_unit_quality_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/wire_test
TESTS += tests/unit/wire_test
tests_unit_wire_test_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)
