/* A look into control packets, as far as their TLVs. */
#include "world.h"

#define HEADER_SIZE 14
#define SIGNATURE_SIZE 12
#define FLAG_SIGNED 1
#define TOP_BIT 0x80

bool
sim_next_tlv(const struct sim_frame *frame, struct sim_tlv *tlv)
{
	size_t at =
	    tlv->value != NULL ? (size_t)(tlv->value - frame->bytes) + tlv->len : HEADER_SIZE;
	size_t trailer = frame->len > 0 && (frame->bytes[0] & FLAG_SIGNED) ? SIGNATURE_SIZE : 0;
	size_t head = 2;

	if (at + head + trailer > frame->len)
		return false;
	tlv->type = frame->bytes[at] & ~TOP_BIT;
	tlv->len = frame->bytes[at + 1];
	if ((tlv->len & TOP_BIT) && at + ++head <= frame->len)
		tlv->len = (tlv->len - TOP_BIT) << 8 | frame->bytes[at + 2];
	tlv->size = head + tlv->len;
	if (at + tlv->size + trailer > frame->len)
		return false;
	tlv->value = frame->bytes + at + head;
	return true;
}

bool
sim_has_tlv(const struct sim_frame *frame, uint8_t type)
{
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		if (tlv.type == type)
			return true;
	return false;
}

struct sim_text
sim_tlv_name(uint8_t type)
{
	struct sim_text text;

	if (type >= SIM_ENGINE_TLV(0))
		snprintf(text.s, sizeof(text.s), "engine%d", type - SIM_ENGINE_TLV(0));
	else
		snprintf(text.s, sizeof(text.s), "core%d", type);
	return text;
}

struct sim_text
sim_describe(const struct sim_frame *frame)
{
	struct sim_text text = { "" };
	size_t used = 0;

	for (struct sim_tlv tlv = { 0 }; used < sizeof(text.s) && sim_next_tlv(frame, &tlv);)
		used += (size_t)snprintf(text.s + used, sizeof(text.s) - used, "%s%.32s(%zu)",
		                         used > 0 ? " " : "", sim_tlv_name(tlv.type).s, tlv.len);
	return text;
}
