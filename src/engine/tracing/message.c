#include "engine/tracing/message.h"

static size_t
read_count(struct reader *in, size_t most)
{
	size_t count = read_u8(in);

	if (count > most)
		in->failed = true;
	return in->failed ? 0 : count;
}

static void
read_confirmations(struct reader *in, struct tracing_message *m)
{
	m->ask_count = read_count(in, ASKS_MAX);
	for (size_t i = 0; i < m->ask_count; i++)
		m->ask[i] = read_u32(in);
	m->ack_count = read_count(in, ASKS_MAX);
	for (size_t i = 0; i < m->ack_count; i++) {
		m->ack[i].node = read_u32(in);
		m->ack[i].seq = read_u16(in);
	}
}

bool
tracing_message_read(struct reader in, enum tracing_kind kind, struct tracing_message *m)
{
	m->kind = kind;
	m->seq = read_u16(&in);
	if (kind == TRACING_UPDATE) {
		read_confirmations(&in, m);
	} else {
		m->key.origin = read_u32(&in);
		m->key.destination = read_u32(&in);
		m->key.id = read_u16(&in);
	}
	if (kind == TRACING_QUERY) {
		m->query.flags = read_u8(&in);
		m->query.hops_left = read_u8(&in);
		m->query.travelled = read_u16(&in);
		m->query.bound = read_u16(&in);
	} else if (kind == TRACING_REPLY) {
		m->relay = read_u32(&in);
	}
	m->broken_count = read_count(&in, BREAKS_MAX);
	for (size_t i = 0; i < m->broken_count; i++) {
		m->broken[i].near = read_u32(&in);
		m->broken[i].far = read_u32(&in);
	}
	m->tree = in;
	return !in.failed;
}

static void
write_confirmations(struct writer *out, const struct tracing_message *m)
{
	write_u8(out, (unsigned)m->ask_count);
	for (size_t i = 0; i < m->ask_count; i++)
		write_u32(out, m->ask[i]);
	write_u8(out, (unsigned)m->ack_count);
	for (size_t i = 0; i < m->ack_count; i++) {
		write_u32(out, m->ack[i].node);
		write_u16(out, m->ack[i].seq);
	}
}

void
tracing_message_write(struct writer *out, const struct tracing_message *m)
{
	write_u16(out, m->seq);
	if (m->kind == TRACING_UPDATE) {
		write_confirmations(out, m);
	} else {
		write_u32(out, m->key.origin);
		write_u32(out, m->key.destination);
		write_u16(out, m->key.id);
	}
	if (m->kind == TRACING_QUERY) {
		write_u8(out, m->query.flags);
		write_u8(out, m->query.hops_left);
		write_u16(out, m->query.travelled);
		write_u16(out, m->query.bound);
	} else if (m->kind == TRACING_REPLY) {
		write_u32(out, m->relay);
	}
	write_u8(out, (unsigned)m->broken_count);
	for (size_t i = 0; i < m->broken_count; i++) {
		write_u32(out, m->broken[i].near);
		write_u32(out, m->broken[i].far);
	}
}
