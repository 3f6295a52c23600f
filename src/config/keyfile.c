#include <ctype.h>
#include <errno.h>
#include <sodium.h>
#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"

#define KEY_DIGITS (2 * KEY_SIZE)

/* Adds the line's key, if it has one. Blanks may stand between any two digits. */
static bool
parse_line(const char *at, struct keyring *keys, struct line *problem)
{
	char hex[KEY_DIGITS];
	int digits = 0;

	for (; *at != '\n' && *at != '#'; at += GREATER(blank_length(at), 1)) {
		if (isxdigit((uint8_t)*at))
			hex[digits++ % KEY_DIGITS] = *at; /* too many are only counted */
		else if (blank_length(at) == 0)
			return refuse(problem, "a key is made of the digits 0-9 and a-f alone");
	}
	if (digits == 0)
		return true;
	if (keys->count == KEYS_MAX)
		return refuse(problem, "more than %d keys", KEYS_MAX);
	if (digits != KEY_DIGITS)
		return refuse(problem, "a key has %d hex digits, not %d", KEY_DIGITS, digits);
	sodium_hex2bin(keys->key[keys->count++], KEY_SIZE, hex, sizeof(hex), NULL, NULL, NULL);
	sodium_memzero(hex, sizeof(hex));
	return true;
}

bool
keyfile_parse(const struct textfile *file, struct keyring *keys, struct line *problem)
{
	unsigned line = 1;

	*keys = (struct keyring){ 0 };
	for (const char *at = file->text; *at != '\0'; at = strchr(at, '\n') + 1, line++)
		if (!parse_line(at, keys, problem))
			return refuse(problem, "%s:%u: %s; %s", file->path, line, problem->s,
			              keys->count == KEYS_MAX
			                  ? "remove those that no node signs with"
			                  : "copy it again, or make one with \"trailctl keygen\"");
	if (keys->count == 0)
		return refuse(problem, "%s holds no key; remove it, and run \"trailctl keygen %s\"",
		              file->path, file->path);
	return true;
}

static bool
explain_unreadable(const struct textfile *file, struct line *problem)
{
	if (file->error == ENOENT)
		return refuse(
		    problem,
		    "there is no key file %s; make one with \"trailctl keygen %s\" and copy "
		    "it to every node, or run with --no-auth",
		    file->path, file->path);
	if (file->error == EACCES)
		return refuse(
		    problem,
		    "no permission to read the key file %s; run as root, or give it owner "
		    "root:" SERVICE_GROUP " and mode 0640",
		    file->path);
	return false;
}

bool
keyfile_read(const char *path, struct keyring *keys, struct line *problem)
{
	struct textfile file;
	bool ok;

	if (!textfile_read(&file, path, problem))
		return explain_unreadable(&file, problem);
	if (S_ISREG(file.mode) && (file.mode & (S_IROTH | S_IWOTH)) != 0)
		ok = refuse(problem, "everyone can %s the key file %s; run \"chmod 640 %s\"",
		            (file.mode & S_IROTH) != 0 ? "read" : "change", path, path);
	else
		ok = keyfile_parse(&file, keys, problem);
	textfile_free(&file);
	return ok;
}
