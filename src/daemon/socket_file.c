#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/socket_file.h"

#define BACKLOG 128

static bool
cannot_make(struct socket_file *file, int error, struct line *problem)
{
	const char *cure = "choose another path with --socket";

	file->disk_full = error == ENOSPC || error == EDQUOT;
	if (file->disk_full)
		cure = "routing goes on, and trailctl will work once there is room";
	else if (error == EACCES || error == EPERM)
		cure = "run as root, or choose another path with --socket";
	else if (error == ENOENT)
		cure = "make its directory, or choose another path with --socket";
	return refuse(problem, "cannot make the control socket %s: %s; %s", file->address.sun_path,
	              strerror(error), cure);
}

static bool
already_running(const struct socket_file *file, struct line *problem)
{
	return refuse(problem,
	              "another daemon is already running on %s; stop it first, or ask it with "
	              "trailctl",
	              file->address.sun_path);
}

static bool
take_lock(struct socket_file *file, struct line *problem)
{
	struct stat held;

	while (file->lock_fd < 0) {
		int fd = open(file->lock_path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);

		if (fd < 0)
			return cannot_make(file, errno, problem);
		if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &held) != 0) {
			int error = errno;

			close(fd);
			return error == EWOULDBLOCK ? already_running(file, problem)
			                            : cannot_make(file, error, problem);
		}
		/* A daemon that was just stopping may have removed the file that we opened. */
		if (held.st_nlink > 0)
			file->lock_fd = fd;
		else
			close(fd);
	}
	return true;
}

static bool
remove_stale_socket(struct socket_file *file, struct line *problem)
{
	const char *path = file->address.sun_path;
	struct stat st;

	if (lstat(path, &st) != 0)
		return true;
	if (!S_ISSOCK(st.st_mode))
		return refuse(problem,
		              "%s exists and is not a socket; choose another path with --socket",
		              path);
	/* A socket whose connect() was refused can still be bound. */
	if (connect(file->fd, (struct sockaddr *)&file->address, sizeof(file->address)) == 0 ||
	    errno != ECONNREFUSED)
		return already_running(file, problem);
	return unlink(path) == 0 || cannot_make(file, errno, problem);
}

static bool
bind_socket(struct socket_file *file, struct line *problem)
{
	mode_t mask = umask(0117);

	file->bound = bind(file->fd, (struct sockaddr *)&file->address, sizeof(file->address)) == 0;
	umask(mask);
	return (file->bound && listen(file->fd, BACKLOG) == 0) || cannot_make(file, errno, problem);
}

bool
socket_file_open(struct socket_file *file, const char *path, struct line *problem)
{
	*file = (struct socket_file){ .lock_fd = -1, .address.sun_family = AF_UNIX };
	snprintf(file->address.sun_path, sizeof(file->address.sun_path), "%s", path);
	snprintf(file->lock_path, sizeof(file->lock_path), "%s.lock", file->address.sun_path);
	file->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (file->fd < 0)
		return cannot_make(file, errno, problem);
	if (take_lock(file, problem) && remove_stale_socket(file, problem) &&
	    bind_socket(file, problem))
		return true;
	socket_file_close(file);
	return false;
}

void
socket_file_close(struct socket_file *file)
{
	if (file->bound)
		unlink(file->address.sun_path);
	if (file->fd >= 0)
		close(file->fd);
	if (file->lock_fd >= 0) {
		unlink(file->lock_path);
		close(file->lock_fd);
	}
	*file = (struct socket_file){ .fd = -1, .lock_fd = -1, .disk_full = file->disk_full };
}
