DAEMON_TESTS = \
	tests/daemon/test_command \
	tests/daemon/test_control \
	tests/daemon/test_doctor \
	tests/daemon/test_firewall \
	tests/daemon/test_keyfile \
	tests/daemon/test_log \
	tests/daemon/test_manual \
	tests/daemon/test_print \
	tests/daemon/test_settings \
	tests/daemon/test_text
check_PROGRAMS += $(DAEMON_TESTS)
TESTS += $(DAEMON_TESTS)

check_LIBRARIES += tests/daemon/libsupport.a
tests_daemon_libsupport_a_SOURCES = \
	tests/daemon/fake_host.c tests/daemon/fake_host.h \
	tests/daemon/support.c tests/daemon/support.h
DAEMON_TEST_LIBS = libdaemon.a tests/daemon/libsupport.a $(CTL_LIBS) $(EVENT_LIBS) $(CMOCKA_LIBS)

tests_daemon_test_command_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_control_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_control_LDFLAGS = $(AM_LDFLAGS) -Wl,--wrap=malloc,--wrap=textfile_read
tests_daemon_test_doctor_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_firewall_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_keyfile_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_log_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_manual_LDADD = $(DAEMON_TEST_LIBS)
EXTRA_tests_daemon_test_manual_DEPENDENCIES = $(man_MANS) conf/traild.conf
tests_daemon_test_print_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_settings_LDADD = $(DAEMON_TEST_LIBS)
tests_daemon_test_text_LDADD = $(DAEMON_TEST_LIBS)
