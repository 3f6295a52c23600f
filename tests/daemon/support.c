#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support.h"

static struct line scratch;

int
enter_scratch(void **state)
{
	const char *parent = getenv("TMPDIR");

	(void)state;
	scratch = line_format("%s/traild-test.XXXXXX", parent != NULL ? parent : "/tmp");
	return mkdtemp(scratch.s) != NULL ? chdir(scratch.s) : -1;
}

static int
remove_entry(const char *path, const struct stat *st, int type, struct FTW *place)
{
	(void)st, (void)type, (void)place;
	return remove(path);
}

int
leave_scratch(void **state)
{
	(void)state;
	return chdir("/") | nftw(scratch.s, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

void
write_bytes_to(const char *path, const void *bytes, size_t len)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	assert_true(fd >= 0);
	assert_int_equal(write(fd, bytes, len), len);
	close(fd);
}

void
write_text_to(const char *path, const char *text)
{
	write_bytes_to(path, text, strlen(text));
}

void
assert_contains(const char *text, const char *part)
{
	if (strstr(text, part) == NULL)
		fail_msg("no <%s> in <%s>", part, text);
}

void
assert_lacks(const char *text, const char *part)
{
	if (strstr(text, part) != NULL)
		fail_msg("<%s> is in <%s>", part, text);
}

json_t *
json_of(const char *text)
{
	char *copy = strdup(text);
	json_error_t error;
	json_t *value;

	for (char *quote = copy; (quote = strchr(quote, '\'')) != NULL;)
		*quote = '"';
	value = json_loads(copy, JSON_DECODE_ANY, &error);
	free(copy);
	if (value == NULL)
		fail_msg("%s, in %s", error.text, text);
	return value;
}

int
split_words(const char *text, char ***words)
{
	static char copy[1024], *list[64];
	int count = 0;

	snprintf(copy, sizeof(copy), "%s", text);
	for (char *word = strtok(copy, " "); word != NULL; word = strtok(NULL, " "))
		list[count++] = word;
	list[count] = NULL;
	*words = list;
	return count;
}
