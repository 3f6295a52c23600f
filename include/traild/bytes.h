/*
 * Bounded cursors over big-endian bytes. Running off the end sets a flag and yields zeroes, so a
 * codec checks once, when it is done.
 */
#ifndef TRAILD_BYTES_H
#define TRAILD_BYTES_H

#include <string.h>

#include "traild/base.h"

struct reader {
	const uint8_t *at;
	size_t left;
	bool failed;
};

struct writer {
	uint8_t *bytes;
	size_t len, size;
	bool failed;
};

static inline struct reader
reader_of(const uint8_t *bytes, size_t len)
{
	return (struct reader){ .at = bytes, .left = len };
}

/* The next len bytes, as a reader of their own. */
static inline struct reader
read_part(struct reader *in, size_t len)
{
	struct reader part = reader_of(in->at, len);

	if (len > in->left) {
		*in = (struct reader){ .at = in->at, .failed = true };
		return *in;
	}
	in->at += len;
	in->left -= len;
	return part;
}

static inline void
read_bytes(struct reader *in, void *out, size_t len)
{
	struct reader part = read_part(in, len);

	if (part.failed)
		memset(out, 0, len);
	else
		memcpy(out, part.at, len);
}

/* An unsigned number of up to four bytes. */
static inline uint32_t
read_uint(struct reader *in, size_t width)
{
	struct reader part = read_part(in, width);
	uint32_t value = 0;

	for (size_t i = 0; i < part.left; i++)
		value = value << 8 | part.at[i];
	return value;
}

static inline uint8_t
read_u8(struct reader *in)
{
	return (uint8_t)read_uint(in, 1);
}

static inline uint16_t
read_u16(struct reader *in)
{
	return (uint16_t)read_uint(in, 2);
}

static inline uint32_t
read_u32(struct reader *in)
{
	return read_uint(in, 4);
}

static inline struct writer
writer_of(uint8_t *bytes, size_t size)
{
	return (struct writer){ .bytes = bytes, .size = size };
}

/* A writer with a buffer of its own, which lasts until the end of the enclosing block. */
#define STACK_WRITER(size) writer_of((uint8_t[size]){ 0 }, size)

static inline void
write_bytes(struct writer *out, const void *bytes, size_t len)
{
	if (len > out->size - out->len)
		out->failed = true;
	if (out->failed || len == 0)
		return;
	memcpy(out->bytes + out->len, bytes, len);
	out->len += len;
}

/* The low width bytes of value. */
static inline void
write_uint(struct writer *out, uint32_t value, size_t width)
{
	const uint8_t bytes[] = { (uint8_t)(value >> 24), (uint8_t)(value >> 16),
		                  (uint8_t)(value >> 8), (uint8_t)value };

	write_bytes(out, bytes + sizeof(bytes) - width, width);
}

static inline void
write_u8(struct writer *out, unsigned value)
{
	write_uint(out, value, 1);
}

static inline void
write_u16(struct writer *out, unsigned value)
{
	write_uint(out, value, 2);
}

static inline void
write_u32(struct writer *out, uint32_t value)
{
	write_uint(out, value, 4);
}

#endif
