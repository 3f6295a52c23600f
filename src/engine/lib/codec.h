/* A message's layout is written down once, in a function that either reads it or writes it. */
#ifndef TRAILD_ENGINE_CODEC_H
#define TRAILD_ENGINE_CODEC_H

#include "traild/bytes.h"

struct codec {
	struct reader in;
	struct writer *out; /* NULL to read */
};

/* Reads or writes a number of so many bytes. CODE() takes the size of the field. */
#define CODE_AS(codec, field, width) ((field) = (__typeof__(field))code_uint(codec, field, width))
#define CODE(codec, field) CODE_AS(codec, field, sizeof(field))

static inline uint32_t
code_uint(struct codec *c, uint32_t value, size_t width)
{
	if (c->out == NULL)
		return read_uint(&c->in, width);
	write_uint(c->out, value, width);
	return value;
}

/* The length of a list, in one byte. More than `most` is malformed, and reads as none. */
static inline void
code_count(struct codec *c, size_t *count, size_t most)
{
	*count = code_uint(c, (uint32_t)*count, 1);
	if (*count > most) {
		c->in.failed = true;
		*count = 0;
	}
}

/* Lists leave out the high bytes of ids. `differences` has each bit in which one is not the base's.
 */
static inline size_t
short_id_width(uint32_t differences)
{
	size_t width = 1;

	while (width < sizeof(node_id) && differences >> 8 * width != 0)
		width++;
	return width;
}

static inline node_id
short_id_read(struct reader *in, node_id base, size_t width)
{
	return (base & (uint32_t)(UINT64_MAX << 8 * width)) | read_uint(in, width);
}

#endif
