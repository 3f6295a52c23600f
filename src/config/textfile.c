#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/textfile.h"

#define BYTE_ORDER_MARK 0xfeff
#define DOS_END_OF_FILE 0x1a

struct decoder {
	const uint8_t *at, *end;
	size_t width; /* of a code unit */
	bool big_endian;
};

/* Our files start with a byte-order mark or with ASCII, so the zero bytes tell the encoding. */
static struct decoder
decoder_for(const uint8_t *bytes, size_t len)
{
	struct decoder d = { bytes, bytes + len, 1, false };

	if (len >= 4 && ((bytes[0] | bytes[1]) == 0) != ((bytes[2] | bytes[3]) == 0))
		d.width = 4;
	else if (len >= 2 && ((bytes[0] == 0) != (bytes[1] == 0) || bytes[0] + bytes[1] == 0x1fd))
		d.width = 2;
	if (d.width > 1)
		d.big_endian = bytes[0] == 0 || bytes[0] == 0xfe;
	else if (len >= 3 && memcmp(bytes, "\xef\xbb\xbf", 3) == 0)
		d.at += 3;
	return d;
}

/* Zero if the text ends within the unit. */
static uint32_t
next_unit(struct decoder *d)
{
	uint32_t unit = 0;

	if ((size_t)(d->end - d->at) < d->width)
		return 0;
	for (size_t i = 0; i < d->width; i++)
		unit = unit << 8 | d->at[d->big_endian ? i : d->width - 1 - i];
	d->at += d->width;
	return unit;
}

static uint32_t
next_code(struct decoder *d)
{
	uint32_t code = next_unit(d);

	if (d->width == 2 && (code & 0xfc00) == 0xd800) {
		uint32_t low = next_unit(d);

		return (low & 0xfc00) == 0xdc00 ? 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff))
		                                : 0;
	}
	return code <= 0x10ffff ? code : 0;
}

static char *
put_utf8(char *out, uint32_t code)
{
	int more = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;

	*out++ = (char)(0xff80U >> more | code >> 6 * more);
	while (more-- > 0)
		*out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
	return out;
}

bool
textfile_decode(struct textfile *file, const uint8_t *bytes, size_t len, struct line *problem)
{
	struct decoder d = decoder_for(bytes, len);
	char *out = calloc(len + len / 2 + 2, 1);
	uint32_t previous = 0;
	unsigned line = 1;

	file->text = out;
	if (out == NULL)
		return refuse(problem, "cannot read %s: out of memory", file->path);
	while (d.at < d.end) {
		uint32_t code = next_code(&d);

		if (code == 0) {
			textfile_free(file);
			return refuse(
			    problem,
			    "%s:%u: a NUL byte or a broken character: the file is damaged, "
			    "or is not text; save it as UTF-8",
			    file->path, line);
		}
		if (code == '\r' || (code == '\n' && previous != '\r')) {
			*out++ = '\n';
			line++;
		} else if (code >= 0x80 && d.width > 1) {
			out = code == BYTE_ORDER_MARK ? out : put_utf8(out, code);
		} else if (code != '\n' && (code != DOS_END_OF_FILE || d.at < d.end)) {
			*out++ = (char)code;
		}
		previous = code;
	}
	if (out > file->text && out[-1] != '\n')
		*out = '\n';
	return true;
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

static bool
is_null_device(const struct stat *st)
{
	struct stat null;

	return S_ISCHR(st->st_mode) && stat("/dev/null", &null) == 0 && null.st_rdev == st->st_rdev;
}

bool
textfile_read(struct textfile *file, const char *path, struct line *problem)
{
	struct stat st;
	int fd = -1;
	bool ok;

	*file = (struct textfile){ .path = path };
	/* Look first: merely opening a device can set it off. */
	if (stat(path, &st) == 0) {
		if (!S_ISREG(st.st_mode) && !is_null_device(&st))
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
