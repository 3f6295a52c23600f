#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "linux/sys/sys.h"

FILE *
statefile_open(const char *path, const char *heading)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	struct stat status;
	FILE *file = NULL;

	if (fd < 0)
		return NULL;
	if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
	    (status.st_uid == geteuid() || status.st_uid == 0))
		file = fdopen(fd, "r");
	if (file == NULL) {
		close(fd);
		return NULL;
	}
	while (*heading != '\0' && getc(file) == (unsigned char)*heading)
		heading++;
	if (*heading == '\0')
		return file;
	fclose(file);
	return NULL;
}

int
statefile_save(const char *path, const char *heading, void (*print)(FILE *, const void *),
               const void *arg)
{
	char draft[PATH_MAX];
	int fd, error = 0;
	FILE *file;

	if (snprintf(draft, sizeof(draft), "%s.XXXXXX", path) >= (int)sizeof(draft))
		return -ENAMETOOLONG;
	fd = mkostemp(draft, O_CLOEXEC);
	if (fd < 0)
		return -errno;
	file = fdopen(fd, "w");
	if (file == NULL) {
		error = -errno;
		close(fd);
	} else {
		fputs(heading, file);
		print(file, arg);
		if (fclose(file) != 0 || rename(draft, path) != 0)
			error = -errno;
	}
	if (error != 0)
		unlink(draft);
	return error;
}

void
read_first_line(const char *path, char *line, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t len = 0;

	if (fd >= 0) {
		len = read(fd, line, size - 1);
		close(fd);
	}
	line[len > 0 ? len : 0] = '\0';
	line[strcspn(line, "\n")] = '\0';
}
