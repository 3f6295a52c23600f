check_PROGRAMS += tests/unit/test_base
TESTS += tests/unit/test_base
tests_unit_test_base_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_group
TESTS += tests/unit/test_group
tests_unit_test_group_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_ip
TESTS += tests/unit/test_ip
tests_unit_test_ip_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_metric
TESTS += tests/unit/test_metric
tests_unit_test_metric_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/unit/test_wire
TESTS += tests/unit/test_wire
tests_unit_test_wire_LDADD = $(TRAIL_LIBS) $(CMOCKA_LIBS)
