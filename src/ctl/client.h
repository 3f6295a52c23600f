/* The near end of the control socket. */
#ifndef TRAILD_CTL_CLIENT_H
#define TRAILD_CTL_CLIENT_H

#include <stdio.h>

#include "ctl/value.h"

struct client {
	const char *socket;
	FILE *stream;
	/* After a failure: */
	struct line problem;
	int status;  /* to exit with */
	bool absent; /* no daemon listens */
};

/* Sends a request, and gives the first reply or NULL. The connection stays open for more. */
json_t *client_ask(struct client *client, const char *request);
/* Waits for the next reply, however long it takes. */
json_t *client_next(struct client *client);
void client_close(struct client *client);

#endif
