#include "engine/tracing/message.h"

#include "engine/lib/codec.h"

static void
code_message(struct codec *c, struct tracing_message *m)
{
	CODE(c, m->seq);
	if (m->kind == TRACING_UPDATE) {
		code_count(c, &m->ask_count, ASKS_MAX);
		for (size_t i = 0; i < m->ask_count; i++)
			CODE(c, m->ask[i]);
		code_count(c, &m->ack_count, ASKS_MAX);
		for (size_t i = 0; i < m->ack_count; i++) {
			CODE(c, m->ack[i].node);
			CODE(c, m->ack[i].seq);
		}
	} else {
		CODE(c, m->key.origin);
		CODE(c, m->key.destination);
		CODE(c, m->key.id);
	}
	if (m->kind == TRACING_QUERY) {
		CODE(c, m->query.flags);
		CODE(c, m->query.hops_left);
		CODE(c, m->query.travelled);
		CODE(c, m->query.bound);
	} else if (m->kind == TRACING_REPLY) {
		CODE(c, m->relay);
	}
	code_count(c, &m->broken_count, BREAKS_MAX);
	for (size_t i = 0; i < m->broken_count; i++) {
		CODE(c, m->broken[i].near);
		CODE(c, m->broken[i].far);
	}
}

bool
tracing_message_read(struct reader in, enum tracing_kind kind, struct tracing_message *m)
{
	struct codec c = { .in = in };

	*m = (struct tracing_message){ .kind = kind };
	code_message(&c, m);
	m->tree = c.in;
	return !c.in.failed;
}

void
tracing_message_write(struct writer *out, struct tracing_message *m)
{
	code_message(&(struct codec){ .out = out }, m);
}
