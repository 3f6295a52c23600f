/* The control socket's name in the file system, which one daemon holds at a time. */
#ifndef TRAILD_DAEMON_SOCKET_FILE_H
#define TRAILD_DAEMON_SOCKET_FILE_H

#include <sys/un.h>

#include "config/settings.h"

struct socket_file {
	int fd, lock_fd;
	bool bound;
	bool disk_full; /* that is why it could not be opened */
	struct sockaddr_un address;
	char lock_path[SOCKET_PATH_SIZE + sizeof(".lock")];
};

/* Replaces a dead daemon's socket, and nothing else. Only the owner and group may connect. */
bool socket_file_open(struct socket_file *file, const char *path, struct line *problem);
/* Also safe after a failed open. */
void socket_file_close(struct socket_file *file);

#endif
