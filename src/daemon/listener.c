#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/listener.h"

#define BACKLOG 128

static bool
cannot_make(const struct listener *l, int error, struct line *problem)
{
	const char *cure = "choose another path with --socket";

	if (error == EACCES || error == EPERM)
		cure = "run as root, or choose another path with --socket";
	else if (error == ENOENT)
		cure = "make its directory, or choose another path with --socket";
	return refuse(problem, "cannot make the control socket %s: %s; %s", l->address.sun_path,
	              strerror(error), cure);
}

static bool
already_running(const struct listener *l, struct line *problem)
{
	return refuse(problem,
	              "another daemon is already running on %s; stop it first, or ask it with "
	              "trailctl",
	              l->address.sun_path);
}

static bool
take_lock(struct listener *l, struct line *problem)
{
	struct stat held;

	while (l->lock_fd < 0) {
		int fd = open(l->lock_path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);

		if (fd < 0)
			return cannot_make(l, errno, problem);
		if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &held) != 0) {
			int error = errno;

			close(fd);
			return error == EWOULDBLOCK ? already_running(l, problem)
			                            : cannot_make(l, error, problem);
		}
		/* A daemon that was just stopping may have removed the file that we opened. */
		if (held.st_nlink > 0)
			l->lock_fd = fd;
		else
			close(fd);
	}
	return true;
}

static bool
remove_stale_socket(const struct listener *l, struct line *problem)
{
	const char *path = l->address.sun_path;
	struct stat st;
	bool stale;
	int fd;

	if (lstat(path, &st) != 0)
		return true;
	if (!S_ISSOCK(st.st_mode))
		return refuse(problem,
		              "%s exists and is not a socket; choose another path with --socket",
		              path);
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return cannot_make(l, errno, problem);
	stale = connect(fd, (const struct sockaddr *)&l->address, sizeof(l->address)) != 0 &&
	        errno == ECONNREFUSED;
	close(fd);
	if (!stale)
		return already_running(l, problem);
	return unlink(path) == 0 || cannot_make(l, errno, problem);
}

static bool
bind_socket(struct listener *l, struct line *problem)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	mode_t mask;
	bool bound;

	if (fd < 0)
		return cannot_make(l, errno, problem);
	mask = umask(0117);
	bound = bind(fd, (const struct sockaddr *)&l->address, sizeof(l->address)) == 0;
	umask(mask);
	if (!bound) {
		cannot_make(l, errno, problem);
		close(fd);
		return false;
	}
	l->fd = fd;
	return listen(fd, BACKLOG) == 0 || cannot_make(l, errno, problem);
}

bool
listener_open(struct listener *l, const char *path, struct line *problem)
{
	*l = (struct listener){ .fd = -1, .lock_fd = -1, .address.sun_family = AF_UNIX };
	snprintf(l->address.sun_path, sizeof(l->address.sun_path), "%s", path);
	snprintf(l->lock_path, sizeof(l->lock_path), "%s.lock", l->address.sun_path);
	if (take_lock(l, problem) && remove_stale_socket(l, problem) && bind_socket(l, problem))
		return true;
	listener_close(l);
	return false;
}

void
listener_close(struct listener *l)
{
	if (l->fd >= 0) {
		unlink(l->address.sun_path);
		close(l->fd);
	}
	if (l->lock_fd >= 0) {
		unlink(l->lock_path);
		close(l->lock_fd);
	}
	l->fd = l->lock_fd = -1;
}
