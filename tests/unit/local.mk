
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
