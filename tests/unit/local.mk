
# These run on the rig, whose core_* services keep the real core from being linked.
RIG_FILES = tests/unit/rig.c tests/unit/rig.h

check_PROGRAMS += tests/unit/test_channel
TESTS += tests/unit/test_channel
tests_unit_test_channel_SOURCES = tests/unit/test_channel.c $(RIG_FILES)
tests_unit_test_channel_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_roam
TESTS += tests/unit/test_roam
tests_unit_test_roam_SOURCES = tests/unit/test_roam.c $(RIG_FILES)
tests_unit_test_roam_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_roam_churn
TESTS += tests/unit/test_roam_churn
tests_unit_test_roam_churn_SOURCES = tests/unit/test_roam_churn.c $(RIG_FILES)
tests_unit_test_roam_churn_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_base
TESTS += tests/unit/test_base
tests_unit_test_base_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_ip
TESTS += tests/unit/test_ip
tests_unit_test_ip_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_quality
TESTS += tests/unit/test_quality
tests_unit_test_quality_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_wire
TESTS += tests/unit/test_wire
tests_unit_test_wire_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)
