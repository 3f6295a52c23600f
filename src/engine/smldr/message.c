#include "engine/smldr/message.h"

#define REPLY_WANTS_ACK 0x01

static bool
has_advert(enum smldr_kind kind)
{
	return kind != SMLDR_ERROR && kind != SMLDR_ACK;
}

void
smldr_message_write(struct writer *out, const struct smldr_message *m)
{
	if (smldr_has_key(m->kind))
		write_u32(out, m->key.origin);
	write_u32(out, m->key.destination);
	if (smldr_has_key(m->kind))
		write_u16(out, m->key.id);
	if (m->kind == SMLDR_REQUEST) {
		write_u8(out, m->request.flags);
		write_u8(out, m->request.hops_left);
		write_u16(out, m->request.travelled);
		write_u16(out, m->request.bound);
		write_u32(out, m->request.label.sequence);
		write_u16(out, m->request.label.feasible);
	}
	if (has_advert(m->kind)) {
		write_u32(out, m->advert.sequence);
		write_u16(out, m->advert.reported);
		write_u16(out, m->advert.limiting);
		write_u8(out, m->advert.hops);
	}
	if (m->kind == SMLDR_REPLY)
		write_u8(out, m->wants_ack ? REPLY_WANTS_ACK : 0);
}

static bool
advert_is_sound(struct advert a, bool for_sender)
{
	if (a.sequence == SEQUENCE_NONE)
		return false;
	if (for_sender)
		return a.reported == 0 && a.limiting == 0 && a.hops == 0;
	return a.hops >= 1 && a.hops <= HOPS_MAX && a.hops <= a.limiting &&
	       a.limiting <= a.reported;
}

static bool
request_is_sound(const struct smldr_message *m, node_id from)
{
	bool relayed = from != m->key.origin;

	if (m->request.hops_left == 0 || from == m->key.destination)
		return false;
	return (relayed && m->advert.sequence == SEQUENCE_NONE) ||
	       advert_is_sound(m->advert, !relayed);
}

bool
smldr_message_read(struct reader in, enum smldr_kind kind, node_id from, struct smldr_message *m)
{
	*m = (struct smldr_message){ .kind = kind };
	if (smldr_has_key(kind))
		m->key.origin = read_u32(&in);
	m->key.destination = read_u32(&in);
	if (smldr_has_key(kind))
		m->key.id = read_u16(&in);
	if (kind == SMLDR_REQUEST) {
		m->request.flags = read_u8(&in);
		m->request.hops_left = read_u8(&in);
		m->request.travelled = read_u16(&in);
		m->request.bound = read_u16(&in);
		m->request.label.sequence = read_u32(&in);
		m->request.label.feasible = read_u16(&in);
	}
	if (has_advert(kind)) {
		m->advert.sequence = read_u32(&in);
		m->advert.reported = read_u16(&in);
		m->advert.limiting = read_u16(&in);
		m->advert.hops = read_u8(&in);
	}
	if (kind == SMLDR_REPLY)
		m->wants_ack = (read_u8(&in) & REPLY_WANTS_ACK) != 0;
	if (in.failed || m->key.origin == m->key.destination)
		return false;
	if (kind == SMLDR_REQUEST)
		return request_is_sound(m, from);
	return !has_advert(kind) || advert_is_sound(m->advert, from == m->key.destination);
}
