HOST_TEST_LIBS = $(HOST_LIBS) $(TRAIL_LIBS) $(CMOCKA_LIBS)

check_PROGRAMS += tests/host/test_cells
TESTS += tests/host/test_cells
tests_host_test_cells_SOURCES = \
	tests/host/fake_nl80211.c \
	tests/host/fake_nl80211.h \
	tests/host/test_cells.c
tests_host_test_cells_LDADD = $(HOST_TEST_LIBS)

check_PROGRAMS += tests/host/test_kernel
TESTS += tests/host/test_kernel
tests_host_test_kernel_SOURCES = tests/host/test_kernel.c
tests_host_test_kernel_LDADD = $(HOST_TEST_LIBS)

check_PROGRAMS += tests/host/test_membership
TESTS += tests/host/test_membership
tests_host_test_membership_LDADD = $(HOST_TEST_LIBS)
tests_host_test_membership_LDFLAGS = $(AM_LDFLAGS) -Wl,--wrap=fopen,--wrap=fopen64

check_PROGRAMS += tests/host/test_state
TESTS += tests/host/test_state
tests_host_test_state_SOURCES = tests/host/test_state.c
tests_host_test_state_LDADD = $(HOST_TEST_LIBS)

check_PROGRAMS += tests/host/test_wifi
TESTS += tests/host/test_wifi
tests_host_test_wifi_SOURCES = \
	tests/host/fake_nl80211.c \
	tests/host/fake_nl80211.h \
	tests/host/test_wifi.c
tests_host_test_wifi_LDADD = $(HOST_TEST_LIBS)
