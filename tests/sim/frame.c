/* Control packets, as far as their TLVs. */
#include "wire/packet.h"
#include "world.h"

bool
sim_next_tlv(const struct sim_frame *frame, struct sim_tlv *found)
{
	struct packet_header header;
	struct reader tlvs;
	struct tlv tlv;

	if (packet_parse(frame->bytes, frame->len, &header, &tlvs) != PACKET_GOOD)
		return false;
	if (found->value != NULL)
		read_part(&tlvs, (size_t)(found->value - tlvs.at) + found->len);
	if (!tlv_next(&tlvs, &tlv))
		return false;
	*found = (struct sim_tlv){ (uint8_t)tlv.type, tlv.body.at, tlv.body.left };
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
	static const char *const names[TLV_ENGINE] = {
		[TLV_HELLO] = "hello",
		[TLV_CHALLENGE] = "challenge",
		[TLV_RESPONSE] = "response",
		[TLV_GOODBYE] = "goodbye",
		[TLV_PROBE] = "probe",
		[TLV_SPEED] = "speed",
		[TLV_RETEST] = "retest",
		[TLV_ANSWER] = "answer",
		[TLV_BEACON] = "beacon",
		[TLV_FRAGMENT] = "fragment",
		[TLV_ROLL_CALL] = "roll_call",
		[TLV_ROLL_BATCH] = "roll_batch",
		[TLV_ROLL_RECEIPT] = "roll_receipt",
		[TLV_DAD_RESULT] = "seal",
		[TLV_MEMBERS] = "members",
		[TLV_NOTICE] = "notice",
		[TLV_FLOOD] = "flood",
		[TLV_XCAST] = "xcast",
		[TLV_PREFIXES] = "prefixes",
		[TLV_DIGEST] = "digest",
		[TLV_GATEWAY_HINT] = "heading",
		[TLV_LINK_CHECK] = "doubt",
		[TLV_PREFIX_PARTS] = "prefix_parts",
		[TLV_REFUSAL] = "refusal",
		[TLV_GATEWAY_PROBE] = "gateway_probe",
	};
	struct sim_text text;

	if (type >= TLV_ENGINE)
		snprintf(text.s, sizeof(text.s), "engine%d", type - TLV_ENGINE);
	else if (names[type] != NULL)
		snprintf(text.s, sizeof(text.s), "%s", names[type]);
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
