HOST_TEST_LIBS = $(HOST_LIBS) $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/host/kernel_test
TESTS += tests/host/kernel_test
tests_host_kernel_test_SOURCES = tests/host/kernel_test.c
tests_host_kernel_test_LDADD = $(HOST_TEST_LIBS)

check_PROGRAMS += tests/host/state_test
TESTS += tests/host/state_test
tests_host_state_test_SOURCES = tests/host/state_test.c
tests_host_state_test_LDADD = $(HOST_TEST_LIBS)

check_PROGRAMS += tests/host/wifi_test
TESTS += tests/host/wifi_test
tests_host_wifi_test_SOURCES = \
	tests/host/fake_nl80211.c \
	tests/host/fake_nl80211.h \
	tests/host/wifi_test.c
tests_host_wifi_test_LDADD = $(HOST_TEST_LIBS) -lpthread
