#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "linux/sys/sys.h"

#define ROOT "/proc/sys/net/"
#define UNDO_LINES_MAX 4096

struct sysctl_entry {
	struct sysctl_name name;
	uint32_t ifindex;
	int original, wanted;
	int fd; /* open while the value is held, so that polling is cheap; else -1 */
	struct sysctl_entry *next;
};

struct sysctl_name
sysctl_global(const char *name)
{
	struct sysctl_name global;

	snprintf(global.s, sizeof(global.s), "%s", name);
	return global;
}

struct sysctl_name
sysctl_conf(int family, const char *scope, const char *leaf)
{
	struct sysctl_name name;

	snprintf(name.s, sizeof(name.s), "ipv%d/conf/%s/%s", family == AF_INET ? 4 : 6, scope,
	         leaf);
	return name;
}

static int
open_sysctl(const struct sysctl_name *name, int mode)
{
	char path[sizeof(ROOT) + sizeof(name->s)];

	snprintf(path, sizeof(path), ROOT "%s", name->s);
	return open(path, mode | O_CLOEXEC);
}

static int
read_value(int fd)
{
	char text[16] = "";

	return pread(fd, text, sizeof(text) - 1, 0) > 0 ? (int)strtol(text, NULL, 10) : -1;
}

int
sysctl_get(struct sysctl_name name)
{
	int fd = open_sysctl(&name, O_RDONLY), value;

	if (fd < 0)
		return -1;
	value = read_value(fd);
	close(fd);
	return value;
}

int
sysctl_set(struct sysctl_name name, int value)
{
	int fd = open_sysctl(&name, O_WRONLY), error;
	char text[16];

	if (fd < 0)
		return -errno;
	snprintf(text, sizeof(text), "%d\n", value);
	error = write(fd, text, strlen(text)) < 0 ? -errno : 0;
	close(fd);
	return error;
}

static void
fail(struct sysctls *s, const char *culprit, int error)
{
	s->error = error;
	s->culprit = sysctl_global(culprit);
}

static void
print_entries(FILE *file, const void *arg)
{
	for (const struct sysctl_entry *entry = arg; entry != NULL; entry = entry->next)
		fprintf(file, "%" PRIu32 " %d %s\n", entry->ifindex, entry->original,
		        entry->name.s);
}

static void
write_undo_file(struct sysctls *s)
{
	s->undo_error = statefile_save(s->undo_path, s->heading, print_entries, s->newest);
}

int
sysctls_flush(struct sysctls *s)
{
	if (s->undo_error != 0)
		write_undo_file(s);
	return s->undo_error;
}

static bool
parse_entry(char *line, struct sysctl_entry *entry)
{
	size_t len;

	entry->ifindex = (uint32_t)strtoul(line, &line, 10);
	entry->original = (int)strtol(line, &line, 10);
	len = strcspn(line, "\n");
	if (line[len] != '\n' || len > sizeof(entry->name.s) || strncmp(line, " ipv", 4) != 0 ||
	    strstr(line, "/../") != NULL)
		return false;
	memcpy(entry->name.s, line + 1, len - 1);
	return true;
}

static int
read_undo_file(struct sysctls *s, FILE *file)
{
	char line[128];

	for (int i = 0; i < UNDO_LINES_MAX && fgets(line, sizeof(line), file) != NULL; i++) {
		struct sysctl_entry parsed = { .fd = -1 }, *entry;

		if (!parse_entry(line, &parsed))
			continue;
		entry = malloc(sizeof(*entry));
		if (entry == NULL)
			return -ENOMEM;
		*entry = parsed;
		LL_APPEND(s->newest, entry);
	}
	return 0;
}

int
sysctls_open(struct sysctls *s, const char *undo_path, uint64_t namespace_cookie)
{
	char boot[40];
	int error = 0;
	FILE *file;

	*s = (struct sysctls){ .undo_path = strdup(undo_path) };
	if (s->undo_path == NULL)
		return -ENOMEM;
	read_first_line("/proc/sys/kernel/random/boot_id", boot, sizeof(boot));
	snprintf(s->heading, sizeof(s->heading), "traild-undo 1\nboot %s\nnamespace %" PRIu64 "\n",
	         boot, namespace_cookie);
	file = statefile_open(undo_path, s->heading);
	if (file != NULL) {
		error = read_undo_file(s, file);
		fclose(file);
	}
	if (error == 0)
		write_undo_file(s);
	else
		sysctls_close(s, false);
	return error;
}

static void
forget(struct sysctls *s, struct sysctl_entry *entry)
{
	LL_DELETE(s->newest, entry);
	if (entry->fd >= 0)
		close(entry->fd);
	free(entry);
}

static int
family_of(const struct sysctl_entry *entry)
{
	return entry->name.s[3] == '4' ? AF_INET : AF_INET6;
}

/* An interface takes its settings along when it is renamed, and away when it is deleted. */
static void
put_back(const struct sysctl_entry *entry)
{
	struct sysctl_name name = entry->name;
	const char *leaf = strrchr(entry->name.s, '/');
	char scope[IF_NAMESIZE];

	if (entry->ifindex != 0) {
		if (leaf == NULL || if_indextoname(entry->ifindex, scope) == NULL)
			return;
		name = sysctl_conf(family_of(entry), scope, leaf + 1);
	}
	if (sysctl_get(name) != entry->original)
		sysctl_set(name, entry->original);
}

void
sysctls_close(struct sysctls *s, bool restore)
{
	while (s->newest != NULL) {
		if (restore)
			put_back(s->newest);
		forget(s, s->newest);
	}
	if (restore && s->undo_path != NULL)
		unlink(s->undo_path);
	free(s->undo_path);
	s->undo_path = NULL;
}

static struct sysctl_entry *
find(const struct sysctls *s, const struct sysctl_name *name, uint32_t ifindex)
{
	struct sysctl_entry *entry;

	LL_FOREACH (s->newest, entry) {
		if (entry->ifindex == ifindex && strcmp(entry->name.s, name->s) == 0)
			break;
	}
	return entry;
}

bool
sysctls_saved(const struct sysctls *s, struct sysctl_name name)
{
	return find(s, &name, 0) != NULL;
}

bool
sysctls_was_off(const struct sysctls *s, struct sysctl_name name)
{
	const struct sysctl_entry *entry = find(s, &name, 0);

	return entry != NULL && entry->original == 0;
}

/* A dependant is a second entry of the name, with an index. Restoring it changes nothing. */
static struct sysctl_entry *
find_dependant(const struct sysctls *s, const struct sysctl_name *name)
{
	struct sysctl_entry *entry;

	LL_FOREACH (s->newest, entry) {
		if (entry->ifindex != 0 && strcmp(entry->name.s, name->s) == 0)
			break;
	}
	return entry;
}

uint32_t
sysctls_dependant(const struct sysctls *s, struct sysctl_name name)
{
	const struct sysctl_entry *entry = find_dependant(s, &name);
	char device[IF_NAMESIZE];

	return entry != NULL && if_indextoname(entry->ifindex, device) != NULL ? entry->ifindex : 0;
}

void
sysctls_set_dependant(struct sysctls *s, struct sysctl_name name, uint32_t ifindex)
{
	struct sysctl_entry *earlier = find_dependant(s, &name);

	if (earlier != NULL)
		forget(s, earlier);
	sysctls_save(s, name, ifindex);
	write_undo_file(s);
}

void
sysctls_keep(struct sysctls *s, int family, const char *leaf)
{
	struct sysctl_entry *entry, *next;

	LL_FOREACH_SAFE (s->newest, entry, next) {
		const char *slash = strrchr(entry->name.s, '/');

		if (family_of(entry) == family && slash != NULL && strcmp(slash + 1, leaf) == 0)
			forget(s, entry);
	}
}

struct sysctl_entry *
sysctls_save(struct sysctls *s, struct sysctl_name name, uint32_t ifindex)
{
	struct sysctl_entry *entry = find(s, &name, ifindex);
	int value;

	if (entry != NULL)
		return entry;
	value = sysctl_get(name);
	entry = value < 0 ? NULL : malloc(sizeof(*entry));
	if (entry == NULL) {
		/* An interface may go at any time. */
		if (ifindex == 0 || errno != ENOENT)
			fail(s, name.s, -errno);
		return NULL;
	}
	*entry = (struct sysctl_entry){ name, ifindex, .original = value, .fd = -1 };
	LL_PREPEND(s->newest, entry);
	return entry;
}

static bool
change(struct sysctls *s, const struct sysctl_entry *entry, int value)
{
	int error;

	write_undo_file(s);
	error = sysctl_set(entry->name, value);
	if (error != 0 && error != -ENOENT)
		fail(s, entry->name.s, error);
	return error == 0;
}

void
sysctls_change(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value)
{
	const struct sysctl_entry *entry = sysctls_save(s, name, ifindex);

	if (entry != NULL)
		change(s, entry, value);
}

/* Returns whether the value was wrong, and has been corrected. */
static bool
enforce(struct sysctls *s, struct sysctl_entry *entry)
{
	int value = read_value(entry->fd);

	if (value < 0) {
		/* Its interface is gone, or has started IPv6 afresh. */
		close(entry->fd);
		entry->fd = -1;
	}
	return value >= 0 && value != entry->wanted && change(s, entry, entry->wanted);
}

void
sysctls_hold(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value)
{
	struct sysctl_entry *entry = sysctls_save(s, name, ifindex);

	if (entry == NULL || entry->fd >= 0)
		return;
	entry->wanted = value;
	entry->fd = open_sysctl(&name, O_RDONLY);
	if (entry->fd >= 0)
		enforce(s, entry);
}

void
sysctls_release(struct sysctls *s, uint32_t ifindex)
{
	struct sysctl_entry *entry, *next;

	LL_FOREACH_SAFE (s->newest, entry, next) {
		if (entry->ifindex == ifindex) {
			put_back(entry);
			forget(s, entry);
		}
	}
}

unsigned
sysctls_enforce(struct sysctls *s, struct sysctl_name *one)
{
	struct sysctl_entry *entry;
	unsigned count = 0;

	LL_FOREACH (s->newest, entry) {
		if (entry->fd >= 0 && enforce(s, entry) && count++ == 0)
			*one = entry->name;
	}
	return count;
}
