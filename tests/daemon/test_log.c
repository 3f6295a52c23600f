#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/log.h"
#include "support.h"

static int ends[2];
static struct log sink;

static int
open_pipe(void **state)
{
	(void)state;
	if (pipe(ends) != 0 || fcntl(ends[0], F_SETFL, O_NONBLOCK) != 0)
		return -1;
	log_init(&sink, ends[1], false);
	return 0;
}

static int
close_pipe(void **state)
{
	(void)state;
	return close(ends[0]) | close(ends[1]);
}

static const char *
written(void)
{
	static char text[1 << 20];
	ssize_t len = read(ends[0], text, sizeof(text) - 1);

	text[GREATER(len, 0)] = '\0';
	return text;
}

static void
only_the_journal_gets_priorities(void **state)
{
	struct stat st;

	(void)state;
	setenv("JOURNAL_STREAM", "1:1", 1);
	log_init(&sink, ends[1], false);
	log_line(&sink, LOG_WARNING, "one", 0);
	assert_contains(written(), "Z warning: one\n");

	fstat(ends[1], &st);
	setenv("JOURNAL_STREAM",
	       line_format("%ju:%ju", (uintmax_t)st.st_dev, (uintmax_t)st.st_ino).s, 1);
	log_init(&sink, ends[1], false);
	log_line(&sink, LOG_WARNING, "two\n<0>" KEY_A, 0);
	log_line(&sink, LOG_DEBUG, "unwanted", 0);
	log_fatal(&sink, "three");
	assert_string_equal(written(), "<4>two\\x0a<0>(key hidden)\n<3>three\n");
	unsetenv("JOURNAL_STREAM");
}

static void
a_flood_of_lines_is_cut_and_counted(void **state)
{
	(void)state;
	for (unsigned i = 0; i < LOG_RATE.burst + 7; i++)
		log_line(&sink, LOG_INFO, "x", 0);
	written();
	log_line(&sink, LOG_INFO, "early", LOG_RATE.period - 1);
	assert_string_equal(written(), "");
	log_line(&sink, LOG_INFO, "later", LOG_RATE.period);
	assert_contains(written(), "warning: 8 log lines were dropped\n");
}

static void
log_until_full(int fd)
{
	log_init(&sink, fd, true);
	alarm(60);
	while (sink.dropped < 1000)
		log_line(&sink, LOG_DEBUG, line_format("%400s", "a line that nobody reads").s, 0);
	alarm(0);
}

/* A terminal polls as writable while it has room for part of a line. */
static void
a_stalled_terminal_does_not_block_the_daemon(void **state)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY), terminal;

	(void)state;
	assert_int_equal(unlockpt(master), 0);
	terminal = open(ptsname(master), O_RDWR | O_NOCTTY);
	assert_true(terminal >= 0);
	log_until_full(terminal);
	close(terminal);
	close(master);
}

static void
a_reader_that_stops_does_not_block_the_daemon(void **state)
{
	(void)state;
	log_until_full(ends[1]);
	written();
	log_line(&sink, LOG_DEBUG, "again", 0);
	assert_contains(written(), "again");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(only_the_journal_gets_priorities, open_pipe,
		                                close_pipe),
		cmocka_unit_test_setup_teardown(a_flood_of_lines_is_cut_and_counted, open_pipe,
		                                close_pipe),
		cmocka_unit_test_setup_teardown(a_reader_that_stops_does_not_block_the_daemon,
		                                open_pipe, close_pipe),
		cmocka_unit_test(a_stalled_terminal_does_not_block_the_daemon),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
