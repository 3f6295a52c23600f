/* The daemon on a host that has no machine, with its loop turned by hand. */
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/internal.h"
#include "ctl/print.h"
#include "ctl/value.h"
#include "daemon/control.h"
#include "daemon/daemon.h"
#include "fake_host.h"
#include "support.h"

#define BASE                                                                                       \
	"interfaces = \"wlan0\"; address = \"10.77.0.1/16\"; key_file = \"key\"; control_socket "  \
	"= \"sock\";\n"

static struct daemon d;
static struct line problem;
static long allocations_left = -1; /* until one fails */
static bool router_out_of_memory;

static void *
failing_realloc(void *old, size_t size)
{
	return allocations_left-- == 0 ? NULL : realloc(old, size);
}

/* The linker sends the router's calls of malloc() here. libevent's go to the two around it. */
void *real_malloc(size_t size) __asm__("__real_malloc");
void *router_malloc(size_t size) __asm__("__wrap_malloc");

void *
router_malloc(size_t size)
{
	return router_out_of_memory ? NULL : real_malloc(size);
}

static void *
failing_malloc(size_t size)
{
	return allocations_left-- == 0 ? NULL : real_malloc(size);
}

bool real_textfile_read(struct textfile *, const char *,
                        struct line *) __asm__("__real_textfile_read");
bool slow_textfile_read(struct textfile *, const char *,
                        struct line *) __asm__("__wrap_textfile_read");

/* A slow file system: while the FIFO "PATH.gate" exists, a read lasts until it is written to. */
bool
slow_textfile_read(struct textfile *file, const char *path, struct line *why)
{
	bool ok = real_textfile_read(file, path, why);
	int gate = open(line_format("%s.gate", path).s, O_RDONLY);

	if (gate >= 0) {
		while (read(gate, &(char){ 0 }, 1) > 0)
			continue;
		close(gate);
	}
	return ok;
}

static int
start_in(struct daemon *daemon, const char *config)
{
	*daemon = (struct daemon){ .flags.config = "c" };
	write_text_to("c", config);
	write_text_to("key", KEY_A);
	log_init(&daemon->log, -1, false);
	assert_true(settings_load(&daemon->settings, &daemon->flags, &problem));
	return daemon_start(daemon, &problem);
}

static int
start(void **state)
{
	return enter_scratch(state) | start_in(&d, BASE);
}

static int
stop(void **state)
{
	daemon_stop(&d);
	return leave_scratch(state);
}

static void
turn(void)
{
	event_base_loop(d.loop, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

static int
connect_only(void)
{
	struct sockaddr_un to = { AF_UNIX, "sock" };
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	assert_int_equal(connect(fd, (struct sockaddr *)&to, sizeof(to)), 0);
	return fd;
}

static int
connect_and_send(const char *text)
{
	int fd = connect_only();

	assert_int_equal(write(fd, text, strlen(text)), strlen(text));
	for (int i = 0; i < 3; i++)
		turn();
	return fd;
}

static bool
is_hung_up(int fd)
{
	struct pollfd state = { fd, 0, 0 };

	return poll(&state, 1, 0) == 1;
}

/* All that comes until the daemon hangs up. */
static const char *
read_to_end(int fd)
{
	static char text[1 << 20];
	size_t len = 0;
	ssize_t got;

	while ((got = recv(fd, text + len, sizeof(text) - 1 - len, MSG_DONTWAIT)) != 0) {
		if (got < 0 && errno != EAGAIN)
			break;
		len += (size_t)GREATER(got, 0);
		turn();
		poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 1); /* spares the processor */
	}
	close(fd);
	text[len] = '\0';
	return text;
}

static const char *
ask(const char *line)
{
	return read_to_end(connect_and_send(line));
}

static void
emit(const char *text)
{
	d.host->observer.event(
	    &d, &(struct router_event){ EVENT_DEBUG, "test", NODE_NONE, .text = text });
}

static void
every_answer_is_json_without_a_key(void **state)
{
	static const char *const cases[][2] = {
		{ "show status\n", "\"address\":\"10.77.0.1/16\"" },
		{ "show routes\r\n", "{\"routes\":[]}" },
		{ "show neighbors\n", "{\"neighbors\":[],\"strangers\":[]}" },
		{ "show counters\n", "\"reloads\":0" },
		{ "show config\n", "\"key_file\":\"key\"" },
		{ "metrics\n", "\"status\":{" },
		{ "discover 10.77.0.1\n", "\"route\":null" },
		{ "discover 192.0.2.1\n", "\"status\":1" },
		{ "discover \xff\033\"\n", "\"status\":2" },
		{ "show routes please\n", "\"status\":2" },
		{ "\n", "\"status\":2" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const char *answer = ask(cases[i][0]);
		json_t *parsed = json_loads(answer, JSON_REJECT_DUPLICATES, NULL);

		assert_contains(answer, cases[i][1]);
		assert_lacks(answer, "0102030405");
		assert_non_null(parsed);
		json_decref(parsed);
	}
}

static void
a_daemon_without_an_address_still_answers(void **state)
{
	(void)state;
	daemon_stop(&d);
	assert_int_equal(
	    start_in(&d, "interfaces = \"a\"; no_auth = true; control_socket = \"sock\";"), 0);
	assert_contains(ask("metrics\n"), "\"address\":null");
	assert_contains(ask("show routes\n"), "[]");
	assert_contains(ask("discover 10.77.0.2\n"), "no address yet");
}

static void
a_discovery_is_answered_when_it_ends(void **state)
{
	int fd = connect_and_send("discover 10.77.0.9\n");

	(void)state;
	assert_false(is_hung_up(fd));
	fake_host_wait(d.host, SEC(10));
	for (int i = 0; i < 3; i++)
		turn();
	assert_true(is_hung_up(fd));
	assert_contains(read_to_end(fd), "no route to 10.77.0.9");
}

static void
a_roll_call_that_cannot_start_is_an_error(void **state)
{
	int fd;

	(void)state;
	router_out_of_memory = true;
	fd = connect_and_send("show nodes\n");
	router_out_of_memory = false;
	fake_host_wait(d.host, SEC(10));
	assert_contains(read_to_end(fd), "the roll call could not start");

	fd = connect_and_send("show nodes\n");
	fake_host_wait(d.host, SEC(10));
	assert_contains(read_to_end(fd), "{\"nodes\":[{");
}

static void
a_reload_switches_wholly_or_not_at_all(void **state)
{
	(void)state;
	write_text_to("c", BASE "announce = \"0.0.0.0/0\";");
	write_text_to("key", KEY_B "\n" KEY_A);
	assert_contains(ask("reload\n"), "\"reloaded\":true");
	assert_int_equal(d.host->settings.router.announce.count, 1);
	assert_int_equal(d.host->settings.router.keys.count, 2);
	assert_string_equal(d.host->settings.undo_path, "sock.undo");

	write_text_to("c", BASE "prot \"leaks in libconfig\";");
	assert_contains(ask("reload\n"), "stay in force)\",\"status\":2");
	write_text_to("c", BASE "port = 1;");
	assert_contains(ask("reload\n"), "port needs a restart");
	write_text_to("c", BASE);
	write_text_to("key", "");
	assert_contains(ask("reload\n"), "holds no key");
	assert_int_equal(d.host->reconfigured, 1);
	assert_contains(ask("show config\n"), "0.0.0.0/0");

	write_text_to("key", KEY_B);
	ask("reload\n");
	assert_int_equal(d.host->settings.router.announce.count, 0);
}

/* Waits until a reload has read the file and is held at its gate, which close() then opens. */
static int
hold_at(const char *gate)
{
	int fd;

	while ((fd = open(gate, O_WRONLY | O_NONBLOCK)) < 0)
		event_base_loop(d.loop, EVLOOP_NONBLOCK);
	unlink(gate);
	return fd;
}

static void
the_loop_runs_while_a_file_is_slow(void **state)
{
	int first, second, gate;

	(void)state;
	mkfifo("c.gate", 0600);
	first = connect_and_send("reload\n");
	gate = hold_at("c.gate");
	assert_contains(ask("show status\n"), "uptime");
	assert_false(is_hung_up(first));

	/* The first has missed this change, so the second needs a read of its own. */
	write_text_to("c", BASE "announce = \"0.0.0.0/0\";");
	second = connect_and_send("reload\n");
	close(gate);
	assert_contains(read_to_end(first), "\"reloaded\":true");
	assert_contains(read_to_end(second), "\"reloaded\":true");
	assert_int_equal(d.host->settings.router.announce.count, 1);
}

static void
a_reload_gives_up_on_a_file_that_never_ends(void **state)
{
	int earlier = connect_and_send(""), fd, gate;

	(void)state;
	mkfifo("key.gate", 0600);
	fd = connect_and_send("reload\n");
	gate = hold_at("key.gate");
	/* The stuck reader must hold none of the daemon's descriptors open. */
	assert_int_equal(write(earlier, "show status\n", 12), 12);
	assert_contains(read_to_end(earlier), "uptime");
	assert_int_equal(d.reloads_refused, 0);

	assert_contains(read_to_end(fd), "were not read within 5 s");
	assert_int_equal(d.host->reconfigured, 0);
	assert_int_equal(poll(&(struct pollfd){ gate, 0, 0 }, 1, -1), 1); /* the reader is gone */
	close(gate);
	assert_contains(ask("reload\n"), "\"reloaded\":true");
}

static void
a_reader_that_dies_is_reported(void **state)
{
	int fd, gate;

	(void)state;
	mkfifo("key.gate", 0600);
	fd = connect_and_send("reload\n");
	gate = hold_at("key.gate");
	assert_true(d.loader.child > 0);
	kill(d.loader.child, SIGKILL);
	assert_contains(read_to_end(fd), "died of signal 9");
	close(gate);
	assert_int_equal(d.host->reconfigured, 0);
}

static void
a_pipe_in_place_of_a_file_is_refused(void **state)
{
	(void)state;
	unlink("key");
	mkfifo("key", 0600);
	assert_contains(ask("reload\n"), "key is a pipe");
}

static void
a_reload_reads_an_inherited_file(void **state)
{
	int fd = open("key", O_RDONLY);
	struct line path = line_format("/dev/fd/%d", fd);

	(void)state;
	d.flags.key_file = path.s;
	assert_contains(ask("reload\n"), "\"reloaded\":true");
	close(fd);
}

static void
a_check_changes_nothing(void **state)
{
	(void)state;
	assert_string_equal(ask("check\n"), "{\"problem\":null}\n");
	write_text_to("c", BASE "port = 1;");
	assert_contains(ask("check\n"),
	                "{\"problem\":\"a change of port needs a restart of traild\"}");
	assert_int_equal(d.host->reconfigured + d.reloads + d.reloads_refused, 0);
}

static void
the_printed_configuration_gives_the_same_settings(void **state)
{
	char *before;
	json_t *reply;
	FILE *file;

	(void)state;
	write_text_to("c", BASE
	              "accept = []; nat = \"ipv4\"; uplink_check = \"198.51.100.1\";"
	              "redistribute = (\"10.2.0.0/16\", { protocol = 99; interface = \"eth*\"; });"
	              "announce = (\"10.1.0.0/16\", { prefix = \"0.0.0.0/0\"; priority = 7; }); "
	              "core = { hold_time = 0.25; };");
	assert_contains(ask("reload\n"), "reloaded");
	before = strdup(ask("show config\n"));
	reply = json_loads(before, 0, NULL);
	file = fopen("c", "w");
	print_config(file, reply);
	fclose(file);
	assert_contains(ask("reload\n"), "reloaded");
	assert_string_equal(ask("show config\n"), before);
	json_decref(reply);
	free(before);
}

static void
a_crowd_pushes_out_only_its_own_kind(void **state)
{
	static const char *const kinds[] = { "", "show", "discover 10.77.0.9\n" };
	int monitor = connect_and_send("monitor\n"), crowd[300];
	size_t kept = 0;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(crowd); i++)
		crowd[i] = connect_and_send(kinds[i % COUNT_OF(kinds)]);
	assert_contains(ask("show status\n"), "uptime");
	for (size_t i = 0; i < COUNT_OF(crowd); i++) {
		kept += !is_hung_up(crowd[i]);
		close(crowd[i]);
	}
	assert_true(kept < CONTROL_CLIENTS_MAX);
	assert_false(is_hung_up(monitor));
	close(monitor);
}

static void
one_client_is_accepted_for_each_turn_of_the_loop(void **state)
{
	int crowd[2 * CONTROL_CLIENTS_MAX];

	(void)state;
	for (size_t i = 0; i < COUNT_OF(crowd); i++)
		crowd[i] = connect_only();
	for (size_t i = 0; i < CONTROL_CLIENTS_MAX; i++)
		turn();
	assert_false(is_hung_up(crowd[0]));
	while (!is_hung_up(crowd[0]))
		turn();
	assert_false(is_hung_up(crowd[CONTROL_CLIENTS_MAX - 1]));
	for (size_t i = 0; i < COUNT_OF(crowd); i++)
		close(crowd[i]);
}

static void
a_client_that_has_shut_its_sending_side_is_answered(void **state)
{
	int fd = connect_and_send("discover 10.77.0.9\n");

	(void)state;
	shutdown(fd, SHUT_WR);
	turn();
	fake_host_wait(d.host, SEC(10));
	assert_contains(read_to_end(fd), "no route to 10.77.0.9");
}

static void
a_burst_of_events_does_not_drop_a_monitor(void **state)
{
	int fd = connect_and_send("monitor\n");

	(void)state;
	for (size_t sent = 0; sent < CONTROL_MONITOR_MAX; sent += 400)
		emit(line_format("%400s", "").s);
	turn();
	assert_false(is_hung_up(fd));
	close(fd);
}

static void
an_endless_line_is_cut_off(void **state)
{
	char junk[CONTROL_REQUEST_MAX + 1] = "";
	int fd;

	(void)state;
	memset(junk, 'x', CONTROL_REQUEST_MAX);
	assert_string_equal(ask(junk), "");

	/* The bound holds for a line that comes in pieces, too. */
	fd = connect_and_send(junk + 1);
	assert_int_equal(write(fd, "x\n", 2), 2);
	assert_string_equal(read_to_end(fd), "");
	fd = connect_and_send(junk + 1);
	assert_int_equal(write(fd, "\n", 1), 1);
	assert_contains(read_to_end(fd), "does not know this request");
}

static void
unread_replies_are_bounded(void **state)
{
	int readers[CONTROL_CLIENTS_MAX / 2];
	size_t kept = 0, size;

	(void)state;
	d.host->counters = 12000;
	size = strlen(ask("show counters\n"));
	assert_true(size > CONTROL_UNREAD_MAX / 3);
	for (size_t i = 0; i < COUNT_OF(readers); i++)
		readers[i] = connect_and_send("show counters\n");
	for (size_t i = 0; i < COUNT_OF(readers); i++) {
		kept += !is_hung_up(readers[i]);
		close(readers[i]);
	}
	/* Each socket has taken some of its reply. */
	assert_in_range(kept, 1, 1 + CONTROL_UNREAD_MAX / (size / 2));
}

static void
a_monitor_is_dropped_only_if_it_does_not_read(void **state)
{
	int deaf = connect_and_send("monitor\n"), keen = connect_and_send("monitor\n");
	char text[512] = "";

	(void)state;
	assert_true(read(keen, text, sizeof(text) - 1) > 0);
	assert_contains(text, "\"kind\":\"monitoring\"");
	for (int i = 0; i < 10000 && !is_hung_up(deaf); i++) {
		emit("a\nb\xff");
		turn();
		memset(text, 0, sizeof(text));
		assert_true(read(keen, text, sizeof(text) - 1) > 0);
		assert_contains(text, "\"text\":\"a\\\\x0ab\\\\xff\"}\n");
	}
	assert_true(is_hung_up(deaf));
	close(deaf);
	close(keen);
}

static void
a_failed_allocation_costs_one_answer_at_most(void **state)
{
	bool failed = true;

	(void)state;
	for (long n = 0; failed; n++) {
		const char *answer;
		json_t *parsed;

		allocations_left = n;
		answer = ask("metrics\n");
		failed = allocations_left < 0;
		allocations_left = -1;
		parsed = json_loads(answer, 0, NULL);
		assert_true(has(parsed, "help") ||
		            (failed && (answer[0] == '\0' || has(parsed, "error"))));
		json_decref(parsed);
	}
}

static void
the_socket_is_private_and_held_by_one_daemon(void **state)
{
	struct socket_file second;
	struct stat st;

	(void)state;
	assert_int_equal(stat("sock", &st), 0);
	assert_int_equal(st.st_mode & 0777, 0660);
	assert_false(socket_file_open(&second, "sock", &problem));
	assert_contains(problem.s, "already running");
	unlink("sock.lock");
	assert_false(socket_file_open(&second, "sock", &problem));
	assert_contains(ask("show status\n"), "uptime");
}

static void
only_a_stale_socket_is_replaced(void **state)
{
	struct socket_file l;

	(void)state;
	assert_true(socket_file_open(&l, "sock", &problem));
	close(l.fd);
	close(l.lock_fd);
	assert_true(socket_file_open(&l, "sock", &problem));
	socket_file_close(&l);
	assert_true(access("sock", F_OK) != 0 && access("sock.lock", F_OK) != 0);

	write_text_to("sock", "precious");
	assert_false(socket_file_open(&l, "sock", &problem));
	assert_contains(problem.s, "is not a socket");
	assert_true(access("sock", F_OK) == 0 && access("sock.lock", F_OK) != 0);
	assert_false(socket_file_open(&l, "absent/sock", &problem));
	assert_contains(problem.s, "make its directory");
}

#define daemon_test(name) cmocka_unit_test_setup_teardown(name, start, stop)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		daemon_test(every_answer_is_json_without_a_key),
		daemon_test(a_daemon_without_an_address_still_answers),
		daemon_test(a_discovery_is_answered_when_it_ends),
		daemon_test(a_roll_call_that_cannot_start_is_an_error),
		daemon_test(a_reload_switches_wholly_or_not_at_all),
		daemon_test(the_loop_runs_while_a_file_is_slow),
		daemon_test(a_reload_gives_up_on_a_file_that_never_ends),
		daemon_test(a_reader_that_dies_is_reported),
		daemon_test(a_pipe_in_place_of_a_file_is_refused),
		daemon_test(a_reload_reads_an_inherited_file),
		daemon_test(a_check_changes_nothing),
		daemon_test(the_printed_configuration_gives_the_same_settings),
		daemon_test(a_crowd_pushes_out_only_its_own_kind),
		daemon_test(one_client_is_accepted_for_each_turn_of_the_loop),
		daemon_test(a_client_that_has_shut_its_sending_side_is_answered),
		daemon_test(a_burst_of_events_does_not_drop_a_monitor),
		daemon_test(an_endless_line_is_cut_off),
		daemon_test(unread_replies_are_bounded),
		daemon_test(a_monitor_is_dropped_only_if_it_does_not_read),
		daemon_test(a_failed_allocation_costs_one_answer_at_most),
		daemon_test(the_socket_is_private_and_held_by_one_daemon),
		scratch_test(only_a_stale_socket_is_replaced),
	};

	alarm(120); /* a loop that blocks would hang the test */
	event_set_mem_functions(failing_malloc, failing_realloc, free);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
