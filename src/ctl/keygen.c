#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/command.h"

/* Lets the service's group read the file, if this machine has that group. */
static bool
share_with_service(int fd)
{
	const struct group *group = getgrnam(SERVICE_GROUP);

	if (geteuid() != 0 || group == NULL || fchown(fd, 0, group->gr_gid) != 0)
		return true;
	return fchmod(fd, 0640) == 0;
}

static bool
write_key(const char *path, const char *hex, struct line *problem)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	bool ok;

	if (fd < 0 && errno == EEXIST)
		return refuse(
		    problem,
		    "%s exists, and the mesh may depend on its key; remove it first, or name "
		    "another file",
		    path);
	if (fd < 0)
		return refuse(problem, "cannot make %s: %s; %s, or name another file", path,
		              strerror(errno),
		              errno == ENOENT ? "make its directory" : "run as root");
	ok = dprintf(fd, "%s\n", hex) > 0 && share_with_service(fd) && fsync(fd) == 0;
	if (!ok) {
		refuse(problem, "cannot write %s: %s", path, strerror(errno));
		unlink(path);
	}
	close(fd);
	return ok;
}

static void
print_one(const char *key, const char *text)
{
	json_t *object = json_pack("{ss}", key, text);

	print_json(stdout, object);
	json_decref(object);
}

int
run_keygen(const struct invocation *call, struct line *problem)
{
	const char *path = call->argument_count > 0 ? call->arguments[0] : DEFAULT_KEY_FILE;
	uint8_t key[KEY_SIZE];
	char hex[2 * KEY_SIZE + 1];

	if (sodium_init() < 0) {
		refuse(problem, "libsodium does not start; check its installation");
		return EXIT_FAILURE;
	}
	randombytes_buf(key, sizeof(key));
	sodium_bin2hex(hex, sizeof(hex), key, sizeof(key));
	if (strcmp(path, "-") == 0) {
		if (call->json)
			print_one("key", hex);
		else
			puts(hex);
		return EXIT_SUCCESS;
	}
	if (call->argument_count == 0)
		path_make_parents(path);
	if (!write_key(path, hex, problem))
		return EXIT_FAILURE;
	if (call->json)
		print_one("key_file", line_clean(path).s);
	else
		printf("wrote a new key to %s; give every node the same file\n",
		       line_clean(path).s);
	return EXIT_SUCCESS;
}
