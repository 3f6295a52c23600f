#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "ctl/client.h"

#define ANSWER_SECONDS 15 /* longer than the daemon's REQUEST_WAIT_MAX */
#define TRIES 5

void
client_init(struct client *client, const char *socket, const char *config)
{
	static char *const any_iface[] = { "lo" };
	struct flags flags = { config, .no_auth = true, .ifaces = any_iface, .iface_count = 1 };
	struct settings settings;
	struct line problem;

	*client = (struct client){ 0 };
	if (socket == NULL && !settings_load(&settings, &flags, &problem))
		client->config_problem = problem;
	snprintf(client->socket, PATH_SIZE, "%s", socket != NULL ? socket : settings.socket);
}

static void
set_timeout(int fd, time_t seconds)
{
	struct timeval limit = { seconds, 0 };

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit));
}

static bool
explain(struct client *client, int error)
{
	client->absent = error == ENOENT || error == ECONNREFUSED;
	if (client->absent)
		return refuse(&client->problem,
		              "traild is not running on %s; start it, or name its socket with -s",
		              client->socket);
	if (error == EACCES)
		return refuse(&client->problem,
		              "no permission to use %s; run as root, or join the socket's group",
		              client->socket);
	if (error == EAGAIN)
		return refuse(&client->problem,
		              "traild gave no answer on %s in %d s; is it stopped?", client->socket,
		              ANSWER_SECONDS);
	return refuse(&client->problem, "cannot use %s: %s; name traild's socket with -s",
	              client->socket, strerror(error));
}

static bool
client_open(struct client *client)
{
	struct sockaddr_un to = { .sun_family = AF_UNIX };
	int fd;

	client_close(client);
	if (strlen(client->socket) >= sizeof(to.sun_path))
		return explain(client, ENAMETOOLONG);
	memcpy(to.sun_path, client->socket, strlen(client->socket));
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return explain(client, errno);
	set_timeout(fd, ANSWER_SECONDS);
	if (connect(fd, (struct sockaddr *)&to, sizeof(to)) == 0)
		client->stream = fdopen(fd, "r");
	if (client->stream != NULL)
		return true;
	explain(client, errno);
	close(fd);
	return false;
}

/* *hung_up is set if the daemon closed the connection instead. */
static json_t *
read_reply(struct client *client, bool *hung_up)
{
	char *line = NULL;
	size_t size = 0;
	ssize_t len = getline(&line, &size, client->stream);
	bool late = ferror(client->stream) && errno == EAGAIN;
	json_t *reply = len > 0 ? json_loadb(line, (size_t)len, 0, NULL) : NULL;

	*hung_up = !late && (len <= 0 || line[len - 1] != '\n');
	free(line);
	if (late) {
		explain(client, EAGAIN);
	} else if (*hung_up) {
		refuse(&client->problem, "traild hung up: it stopped, or this client fell behind");
	} else if (!json_is_object(reply)) {
		refuse(&client->problem, "the answer on %s is not traild's; check the path",
		       client->socket);
	} else if (has(reply, "error")) {
		refuse(&client->problem, "%s", text_at(reply, "error"));
		client->status =
		    number_at(reply, "status") == EXIT_USAGE ? EXIT_USAGE : EXIT_FAILURE;
	} else {
		return reply;
	}
	json_decref(reply);
	return NULL;
}

json_t *
client_ask(struct client *client, const char *request)
{
	struct line line = line_clean(request);
	size_t len = strlen(line.s);
	json_t *reply = NULL;
	bool hung_up = true;

	line.s[len++] = '\n';
	client->status = EXIT_FAILURE;
	/* A crowd of other clients can push this one out, and any request can be repeated. */
	for (int try = 0; hung_up && try < TRIES && client_open(client); try++) {
		send(fileno(client->stream), line.s, len, MSG_NOSIGNAL);
		reply = read_reply(client, &hung_up);
	}
	return reply;
}

json_t *
client_next(struct client *client)
{
	bool hung_up;

	set_timeout(fileno(client->stream), 0);
	return read_reply(client, &hung_up);
}

void
client_close(struct client *client)
{
	if (client->stream != NULL)
		fclose(client->stream);
	client->stream = NULL;
}
