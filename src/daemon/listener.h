/* The control socket's name in the file system, which one daemon holds at a time. */
#ifndef TRAILD_DAEMON_LISTENER_H
#define TRAILD_DAEMON_LISTENER_H

#include <sys/un.h>

#include "daemon/paths.h"
#include "daemon/text.h"

struct listener {
	int fd, lock_fd;
	struct sockaddr_un address;
	char lock_path[SOCKET_PATH_SIZE + sizeof(".lock")];
};

/* Replaces a dead daemon's socket, and nothing else. Only the owner and group may connect. */
bool listener_open(struct listener *listener, const char *path, struct line *problem);
/* Also safe after a failed open. */
void listener_close(struct listener *listener);

#endif
