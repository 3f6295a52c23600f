/* trailctl's end of the control socket. */
#ifndef TRAILD_CTL_CLIENT_H
#define TRAILD_CTL_CLIENT_H

#include <stdio.h>

#include "ctl/value.h"

struct client {
	char socket[PATH_SIZE];
	struct line config_problem; /* why the socket is only a guess, or empty */
	FILE *stream;
	/* After a failure: */
	struct line problem;
	int status;  /* to exit with */
	bool absent; /* no daemon listens */
};

/*
 * Takes the socket if it is not NULL, or else the configuration file's, or else the default. A
 * problem in the file is no failure, because a daemon may be running on an earlier file.
 */
void client_init(struct client *client, const char *socket, const char *config);
/* Sends a request, and gives the first reply or NULL. The connection stays open for more. */
json_t *client_ask(struct client *client, const char *request);
/* Waits for the next reply, however long it takes. */
json_t *client_next(struct client *client);
void client_close(struct client *client);

#endif
