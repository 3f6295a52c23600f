/* The decoders of control and data packets. What decodes must encode to the same again. */
#include <stdlib.h>

#include "wire/ip.h"
#include "wire/message.h"
#include "wire/notice.h"
#include "wire/prefix.h"

#define require(holds) ((holds) ? (void)0 : abort())

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void
recode_body(struct reader body, unsigned type)
{
	uint8_t bytes[CONTROL_PACKET_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct reader rest = body;
	struct hello hello;
	struct challenge challenge;
	struct response response;
	struct probe probe;
	struct answer answer;
	struct beacon_entry entry;
	struct fragment fragment;
	struct announcement announcement;
	struct digest digest;
	struct gateway_hint hint;
	struct notice notice;
	struct members members;

	if (type == TLV_HELLO && hello_read(body, &hello)) {
		hello_write(&out, &hello);
		out.len--; /* flags that it does not know are lost */
	}
	if (type == TLV_CHALLENGE && challenge_read(body, &challenge))
		challenge_write(&out, &challenge);
	if (type == TLV_RESPONSE && response_read(body, &response)) {
		response_write(&out, &response);
		require(response.tells_recent || body.left - out.len < 2);
	}
	if (type == TLV_PROBE && probe_read(body, &probe))
		probe_write(&out, &probe);
	if (type == TLV_ANSWER && answer_read(body, &answer))
		answer_write(&out, &answer);
	while (type == TLV_BEACON && beacon_next(&rest, &entry))
		beacon_write(&out, &entry);
	if (type == TLV_FRAGMENT && fragment_read(body, &fragment))
		fragment_write(&out, &fragment);
	while (type == TLV_PREFIXES && announcement_next(&rest, &announcement)) {
		require(announcement_hash(&announcement) == 0 || announcement.count > 0);
		announcement_write(&out, &announcement);
	}
	if (type == TLV_DIGEST && digest_read(body, &digest))
		digest_write(&out, &digest);
	if (type == TLV_GATEWAY_HINT && gateway_hint_read(body, &hint))
		gateway_hint_write(&out, &hint);
	if (type == TLV_NOTICE && notice_read(body, &notice))
		notice_write(&out, &notice);
	if (type == TLV_MEMBERS && members_read(body, &members))
		for (struct node_set_reader set = { .in = members.set }; node_set_next(&set);)
			require(node_set_has(members.set, set.node));
	require(!out.failed && out.len <= body.left && memcmp(bytes, body.at, out.len) == 0);
}

static void
recode_control(const uint8_t *data, size_t size)
{
	static const struct keyring keys = { { "one key", "another" }, 2 };
	struct packet_ends ends = { &CONTROL_GROUP, &CONTROL_GROUP };
	uint8_t bytes[CONTROL_PACKET_MAX];
	struct writer out = writer_of(bytes + HEADER_SIZE, TLV_SPACE);
	struct packet_header header, again;
	struct reader tlvs;
	struct tlv tlv;
	size_t len;

	if (packet_parse(data, size, &header, &tlvs) != PACKET_GOOD)
		return;
	if (header.flags & PACKET_SIGNED)
		require(!packet_verify(data, size, ends, &keys));
	while (tlv_next(&tlvs, &tlv)) {
		recode_body(tlv.body, tlv.type);
		tlv_write(&out, tlv.type, tlv.body.at, tlv.body.left);
	}
	len = packet_seal(bytes, out.len, &header, ends, &keys);
	require(packet_parse(bytes, len, &again, &tlvs) == PACKET_GOOD && tlvs.left == out.len);
	require(again.sender == header.sender && again.boot == header.boot &&
	        again.counter == header.counter && again.engine == header.engine);
	require(packet_verify(bytes, len, ends, &keys));
}

static void
answer_data(const uint8_t *data, size_t size)
{
	uint8_t error[ICMP_ERROR_MAX];
	struct ip_header ip, answer;
	uint8_t *copy;
	size_t len;

	if (!ip_header_read(data, size, &ip))
		return;
	len = icmp_unreachable(data, size, &ip.destination, error);
	if (len > 0)
		require(ip_header_read(error, len, &answer) && answer.total_len == len &&
		        ip_equal(&answer.destination, &ip.source));
	if (ip_is_worth_resending(&ip, data, size) && (copy = malloc(size)) != NULL) {
		ip_prepare_resend(memcpy(copy, data, size), size);
		free(copy);
	}
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	recode_control(data, size);
	answer_data(data, size);
	return 0;
}
