#include "engine/lib/channel_frame.h"

void
frame_write(struct writer *out, const struct addressee *to, size_t count, struct reader chunks)
{
	write_u8(out, (unsigned)count);
	for (size_t i = 0; i < count; i++) {
		write_u32(out, to[i].node);
		write_u16(out, to[i].from_token);
		write_u16(out, to[i].to_token);
		write_u16(out, to[i].first);
		write_u16(out, to[i].expected);
	}
	write_bytes(out, chunks.at, chunks.left);
}

static struct addressee
addressee_read(struct reader *in)
{
	struct addressee to;

	to.node = read_u32(in);
	to.from_token = read_u16(in);
	to.to_token = read_u16(in);
	to.first = read_u16(in);
	to.expected = read_u16(in);
	return to;
}

bool
frame_read(struct reader body, struct frame *frame)
{
	size_t count = read_u8(&body);

	frame->addressees = read_part(&body, count * ADDRESSEE_SIZE);
	frame->chunks = body;
	for (struct reader in = frame->addressees; in.left > 0;)
		if (addressee_read(&in).from_token == TOKEN_NONE)
			return false;
	return count > 0 && !body.failed;
}

bool
frame_find(const struct frame *frame, node_id node, struct addressee *found)
{
	for (struct reader in = frame->addressees; in.left > 0;) {
		*found = addressee_read(&in);
		if (found->node == node)
			return true;
	}
	return false;
}

bool
chunk_read(struct reader *in, struct chunk *chunk)
{
	if (in->left == 0)
		return false;
	chunk->tag = read_u8(in);
	chunk->message = read_part(in, chunk->tag == CHUNK_LEASE ? 0 : chunk->tag);
	return !in->failed;
}

bool
call_is_valid(struct reader body)
{
	return body.left % sizeof(node_id) == 0;
}

bool
call_lists(struct reader body, node_id node)
{
	while (body.left > 0)
		if (read_u32(&body) == node)
			return true;
	return false;
}
