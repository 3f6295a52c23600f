/*
 * Clients of a real control socket. The input is a script: the byte 0xf0 + N turns to client N,
 * 0xf8 hangs up, 0xf9 reads, 0xfa lets time pass, 0xfb adds a crowd, and all else is sent.
 */
#include <event2/event.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "../daemon/fake_host.h"
#include "daemon/control.h"
#include "daemon/daemon.h"

#define CLIENTS 8
#define SCRIPT_MAX 600
#define CROWDS_MAX 2

enum {
	TURN_TO = 0xf0,
	HANG_UP = TURN_TO + CLIENTS,
	READ,
	WAIT,
	CROWD
};

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len);

static char directory[] = "/tmp/fuzz_control.XXXXXX";
static struct line socket_path;
static struct daemon d;

static void
require(bool condition)
{
	if (!condition)
		abort();
}

static void
remove_directory(void)
{
	rmdir(directory);
}

static void
start(void)
{
	static char *const ifaces[] = { "wlan0" };
	struct line problem;

	if (socket_path.s[0] == '\0') {
		require(mkdtemp(directory) != NULL && atexit(remove_directory) == 0);
		socket_path = line_format("%s/sock", directory);
	}
	d = (struct daemon){ .flags = { .config = "/dev/null",
		                        .address = "10.77.0.1/16",
		                        .ipv6_prefix = "fd77::/64",
		                        .socket = socket_path.s,
		                        .no_auth = true,
		                        .ifaces = ifaces,
		                        .iface_count = 1 } };
	log_init(&d.log, -1, true);
	require(settings_load(&d.settings, &d.flags, &problem) && daemon_start(&d, &problem) == 0);
}

static void
turn(void)
{
	event_base_loop(d.loop, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

static int
new_client(void)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

	require(connect(fd, (struct sockaddr *)&d.socket.address, sizeof(d.socket.address)) == 0);
	turn();
	return fd;
}

/* Gives the number of lines that have come, each of which must be JSON. */
static size_t
read_replies(int fd)
{
	static char text[1 << 18];
	size_t lines = 0;
	ssize_t len;

	turn();
	turn();
	len = read(fd, text, sizeof(text) - 1);
	text[GREATER(len, 0)] = '\0';
	for (char *line = text, *end; (end = strchr(line, '\n')) != NULL; line = end + 1, lines++) {
		json_t *reply =
		    json_loadb(line, (size_t)(end - line), JSON_REJECT_DUPLICATES, NULL);

		require(json_is_object(reply));
		json_decref(reply);
	}
	return lines;
}

static size_t
send_text(int fd, const uint8_t *bytes, size_t left)
{
	size_t len = 1;

	while (len < left && (bytes[len] < TURN_TO || bytes[len] > CROWD))
		len++;
	send(fd, bytes, len, MSG_NOSIGNAL);
	turn();
	return len;
}

int
LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	int fds[CLIENTS + CROWDS_MAX * CONTROL_CLIENTS_MAX], *fd = fds;
	size_t count = CLIENTS;

	start();
	memset(fds, -1, sizeof(fds));
	for (size_t i = 0; i < LESSER(len, SCRIPT_MAX); i++) {
		if (*fd < 0)
			*fd = new_client();
		if (bytes[i] < TURN_TO || bytes[i] > CROWD) {
			i += send_text(*fd, bytes + i, len - i) - 1;
		} else if (bytes[i] < HANG_UP) {
			fd = &fds[bytes[i] - TURN_TO];
		} else if (bytes[i] == HANG_UP) {
			close(*fd);
			*fd = -1;
		} else if (bytes[i] == READ) {
			read_replies(*fd);
		} else if (bytes[i] == WAIT) {
			fake_host_wait(d.host, SEC(4));
		} else {
			for (int n = 0; n < CONTROL_CLIENTS_MAX && count < COUNT_OF(fds); n++)
				fds[count++] = new_client();
		}
	}

	/* Whatever went before, a newcomer is served. */
	close(*fd);
	*fd = new_client();
	send_text(*fd, (const uint8_t *)"show routes\n", 12);
	require(read_replies(*fd) == 1);
	for (size_t i = 0; i < count; i++)
		close(fds[i]);
	daemon_stop(&d);
	return 0;
}
