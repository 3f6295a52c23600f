#include "engine/smldr/message.h"

#include "engine/lib/codec.h"

static bool
has_advert(enum smldr_kind kind)
{
	return kind != SMLDR_ERROR && kind != SMLDR_ACK;
}

static void
code_message(struct codec *c, struct smldr_message *m)
{
	if (smldr_has_key(m->kind))
		CODE(c, m->key.origin);
	CODE(c, m->key.destination);
	if (smldr_has_key(m->kind))
		CODE(c, m->key.id);
	if (m->kind == SMLDR_REQUEST) {
		CODE(c, m->request.flags);
		CODE(c, m->request.hops_left);
		CODE(c, m->request.travelled);
		CODE(c, m->request.bound);
		CODE(c, m->request.label.sequence);
		CODE(c, m->request.label.feasible);
	}
	if (has_advert(m->kind)) {
		CODE(c, m->advert.sequence);
		CODE(c, m->advert.reported);
		CODE(c, m->advert.limiting);
		CODE(c, m->advert.hops);
	}
	if (m->kind == SMLDR_REPLY)
		m->wants_ack = code_uint(c, m->wants_ack, 1) & 1;
}

void
smldr_message_write(struct writer *out, struct smldr_message *m)
{
	code_message(&(struct codec){ .out = out }, m);
}

static bool
advert_is_valid(struct advert a, bool for_sender)
{
	if (a.sequence == SEQUENCE_NONE)
		return false;
	if (for_sender)
		return a.reported == 0 && a.limiting == 0 && a.hops == 0;
	return a.hops >= 1 && a.hops <= HOPS_MAX && a.hops <= a.limiting &&
	       a.limiting <= a.reported;
}

static bool
request_is_valid(const struct smldr_message *m, node_id from)
{
	bool relayed = from != m->key.origin;

	if (m->request.hops_left == 0 || from == m->key.destination)
		return false;
	return (relayed && m->advert.sequence == SEQUENCE_NONE) ||
	       advert_is_valid(m->advert, !relayed);
}

bool
smldr_message_read(struct reader in, enum smldr_kind kind, node_id from, struct smldr_message *m)
{
	struct codec c = { .in = in };

	*m = (struct smldr_message){ .kind = kind };
	code_message(&c, m);
	if (c.in.failed || m->key.origin == m->key.destination)
		return false;
	if (kind == SMLDR_REQUEST)
		return request_is_valid(m, from);
	return !has_advert(kind) || advert_is_valid(m->advert, from == m->key.destination);
}
