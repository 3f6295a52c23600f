#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "config/internal.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define DOS_END_OF_FILE 0x1a
#define DEV_NULL makedev(1, 3)

/*
 * NULL for UTF-8 or an 8-bit code page. A file starts with a byte-order mark or with ASCII, so its
 * zero bytes tell the encoding.
 */
static const char *
wide_encoding(const uint8_t *bytes, size_t len)
{
	if (len >= 4 && ((bytes[0] | bytes[1]) == 0) != ((bytes[2] | bytes[3]) == 0))
		return bytes[0] == 0 ? "UTF-32BE" : "UTF-32LE";
	if (len >= 2 && ((bytes[0] == 0) != (bytes[1] == 0) || bytes[0] + bytes[1] == 0xfe + 0xff))
		return bytes[0] == 0 || bytes[0] == 0xfe ? "UTF-16BE" : "UTF-16LE";
	return NULL;
}

/* Gives the end of what it wrote, or NULL. A broken character ends the text with a NUL. */
static char *
to_utf8(const char *encoding, const uint8_t *bytes, size_t len, char *out, size_t room)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)bytes;

	if ((intptr_t)converter == -1)
		return NULL;
	if (iconv(converter, &in, &len, &out, &room) == (size_t)-1)
		*out++ = '\0';
	iconv_close(converter);
	return out;
}

bool
textfile_decode(struct textfile *file, const uint8_t *bytes, size_t len, struct line *problem)
{
	const char *encoding = wide_encoding(bytes, len);
	size_t room = len + len / 2;
	char *at = calloc(room + 2, 1), *out = at, *end;
	unsigned line = 1;

	file->text = at;
	if (at == NULL)
		return refuse(problem, "cannot read %s: out of memory", file->path);
	end = encoding != NULL ? to_utf8(encoding, bytes, len, at, room) : mempcpy(at, bytes, len);
	if (end == NULL) {
		textfile_free(file);
		return refuse(problem,
		              "%s is %s, which this system cannot convert; save it as UTF-8",
		              file->path, encoding);
	}
	if (strncmp(at, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
		at += strlen(BYTE_ORDER_MARK);
	if (end > at && end[-1] == DOS_END_OF_FILE)
		end--;
	for (; at < end && *at != '\0'; at++) {
		at += at[0] == '\r' && at[1] == '\n';
		*out = *at == '\r' ? '\n' : *at;
		line += *out++ == '\n';
	}
	memset(out, 0, (size_t)(file->text + room - out));
	if (out > file->text && out[-1] != '\n')
		*out = '\n';
	if (at == end)
		return true;
	textfile_free(file);
	return refuse(problem,
	              "%s:%u: a NUL byte or a broken character: the file is damaged, or is not "
	              "text; save it as UTF-8",
	              file->path, line);
}

static bool
read_and_decode(struct textfile *file, int fd, struct line *problem)
{
	uint8_t *bytes = malloc(TEXTFILE_MAX + 1);
	size_t len = 0;
	ssize_t got;
	bool ok;

	if (bytes == NULL)
		return refuse(problem, "cannot read %s: out of memory", file->path);
	while ((got = read(fd, bytes + len, TEXTFILE_MAX + 1 - len)) > 0)
		len += (size_t)got;
	if (got < 0)
		ok = refuse(problem, "cannot read %s: %s", file->path, strerror(errno));
	else if (len > TEXTFILE_MAX)
		ok = refuse(problem, "%s is larger than the limit of %d KiB; is it the right file?",
		            file->path, TEXTFILE_MAX / 1024);
	else
		ok = textfile_decode(file, bytes, len, problem);
	explicit_bzero(bytes, len);
	free(bytes);
	return ok;
}

bool
textfile_read(struct textfile *file, const char *path, struct line *problem)
{
	struct stat st;
	int fd = -1;
	bool ok;

	*file = (struct textfile){ .path = path };
	/* stat() comes first, since merely opening a device can have effects. */
	if (stat(path, &st) == 0) {
		if (!S_ISREG(st.st_mode) && !(S_ISCHR(st.st_mode) && st.st_rdev == DEV_NULL))
			return refuse(problem, "%s is %s; name a regular file", path,
			              S_ISDIR(st.st_mode) ? "a directory"
			                                  : "a pipe, socket or device");
		file->mode = st.st_mode;
		fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	}
	if (fd < 0) {
		file->error = errno;
		return refuse(problem, "cannot read %s: %s; check its %s", path, strerror(errno),
		              file->error == EACCES ? "owner and mode" : "name");
	}
	ok = read_and_decode(file, fd, problem);
	close(fd);
	return ok;
}

void
textfile_free(struct textfile *file)
{
	if (file->text != NULL)
		explicit_bzero(file->text, strlen(file->text));
	free(file->text);
	file->text = NULL;
}

size_t
blank_length(const char *text)
{
	static const char blanks[][4] = {
		" ",        "\t",           "\f",           "\v",           "\xa0",
		"\xc2\xa0", "\xe2\x80\x8b", "\xe2\x80\xaf", "\xef\xbb\xbf",
	};

	for (size_t i = 0; i < COUNT_OF(blanks); i++)
		if (strncmp(text, blanks[i], strlen(blanks[i])) == 0)
			return strlen(blanks[i]);
	return 0;
}

size_t
trim_blanks(const char **text)
{
	size_t len = 0;

	while (blank_length(*text) > 0)
		*text += blank_length(*text);
	for (size_t at = 0; (*text)[at] != '\0';) {
		size_t blank = blank_length(*text + at);

		at += GREATER(blank, 1);
		/* A lone 0xa0 may end a UTF-8 character. */
		if (blank == 0 || (blank == 1 && (uint8_t)(*text)[at - 1] == 0xa0))
			len = at;
	}
	return len;
}
