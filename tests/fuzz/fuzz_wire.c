/* The decoders of control and data packets. What decodes must encode to the same again. */
#include <stdlib.h>

#include "wire/cast.h"
#include "wire/ip.h"
#include "wire/message.h"
#include "wire/notice.h"
#include "wire/prefix.h"

#define SPLIT_MIN 68 /* the longest IPv4 header, and the shortest fragment */

#define require(holds) ((holds) ? (void)0 : abort())

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void
recode_query(struct reader body)
{
	uint8_t bytes[CAST_BODY_MAX];
	struct query_entry entry, again;

	while (query_next(&body, &entry)) {
		struct writer out = writer_of(bytes, sizeof(bytes));

		query_write(&out, &entry);
		require(!out.failed && out.len == query_entry_size(&entry));
		require(query_next((struct reader[]){ reader_of(bytes, out.len) }, &again));
		require(group_equal(&again.group, &entry.group) &&
		        again.members.left == entry.members.left &&
		        memcmp(again.members.at, entry.members.at, entry.members.left) == 0);
	}
	require(!body.failed);
}

static void
recode_report(struct reader body)
{
	uint8_t bytes[MEMBERSHIP_REPORT_SIZE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct membership_report report, again;

	require(membership_report_read(body, &report));
	membership_report_write(&out, &report);
	require(!out.failed && membership_report_read(reader_of(bytes, out.len), &again));
	require(again.sender == report.sender && again.joined == report.joined &&
	        group_equal(&again.group, &report.group));
}

/* These are compared by value, since an IPv4 group may have come in the longer form. */
static void
recode_cast_body(const struct cast *cast)
{
	if (cast->kind == CAST_QUERY)
		recode_query(cast->body);
	if (cast->kind == CAST_REPORT)
		recode_report(cast->body);
}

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
	struct speed speed;
	struct retest retest;
	struct beacon_entry entry;
	struct fragment fragment;
	struct announcement announcement;
	struct digest digest;
	struct refusal refusal;
	struct gateway_probe gateway_probe;
	struct gateway_hint hint;
	struct notice notice;
	struct members members;
	struct cast cast;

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
	if (type == TLV_SPEED && speed_read(body, &speed))
		speed_write(&out, &speed);
	if (type == TLV_RETEST && retest_read(body, &retest))
		retest_write(&out, &retest);
	while (type == TLV_BEACON && beacon_next(&rest, &entry))
		beacon_write(&out, &entry);
	if (type == TLV_FRAGMENT && fragment_read(body, &fragment))
		fragment_write(&out, &fragment);
	while ((type == TLV_PREFIXES || type == TLV_PREFIX_PARTS) &&
	       announcement_next(&rest, type, &announcement)) {
		require(announcement_hash(&announcement) == 0 || announcement.count > 0);
		announcement_write(&out, &announcement);
	}
	if (type == TLV_DIGEST && digest_read(body, &digest))
		digest_write(&out, &digest);
	if (type == TLV_REFUSAL && refusal_read(body, &refusal))
		refusal_write(&out, &refusal);
	if (type == TLV_GATEWAY_PROBE && gateway_probe_read(body, &gateway_probe))
		gateway_probe_write(&out, &gateway_probe);
	if (type == TLV_GATEWAY_HINT && gateway_hint_read(body, &hint))
		gateway_hint_write(&out, &hint);
	if (type == TLV_NOTICE && notice_read(body, &notice))
		notice_write(&out, &notice);
	if ((type == TLV_FLOOD || type == TLV_XCAST) && cast_read(body, &cast)) {
		cast_write(&out, &cast);
		recode_cast_body(&cast);
	}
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

/* Where a packet's payload lies in it and in its datagram, as a receiver's kernel reads that. */
struct place {
	size_t header_len, offset;
	bool more;
};

static struct place
place_of(const uint8_t *packet, const struct ip_header *ip)
{
	bool v4 = ip_is_v4(&ip->source);
	const uint8_t *at = packet + (v4 ? 6 : 42);
	unsigned field = ip->fragment ? at[0] << 8 | at[1] : 0;

	if (v4)
		return (struct place){ ip->header_len, (size_t)(field & 0x1fff) * 8,
			               field & 0x2000 };
	return (struct place){ ip->fragment ? 48 : 40, field & 0xfff8, field & 1 };
}

/* The fragments must follow each other without a gap, and add up to the packet. */
static void
split_data(const uint8_t *data, size_t size)
{
	uint8_t piece[SPLIT_MIN + UINT8_MAX];
	struct ip_header ip, part;
	struct ip_splitter splitter = { data, &ip, 7, 0 };
	size_t done = 0, len;

	if (!ip_header_read(data, size, &ip) || ip.total_len > size || ip.total_len < SPLIT_MIN)
		return;

	const size_t room = SPLIT_MIN + data[size - 1];
	const struct place whole = place_of(data, &ip);
	const size_t total = ip.total_len - whole.header_len;

	if (whole.offset + total > UINT16_MAX) /* no kernel sends that, or joins it */
		return;
	while ((len = ip_split(&splitter, piece, room)) > 0) {
		require(len <= room && ip_header_read(piece, len, &part) && part.total_len == len);
		require(ip_equal(&part.source, &ip.source) &&
		        ip_equal(&part.destination, &ip.destination) && part.udp == ip.udp &&
		        part.hop_limit == ip.hop_limit && part.dscp == ip.dscp);
		require(part.id == (ip.fragment || ip.id != 0 || !part.fragment ? ip.id : 7));

		const struct place place = place_of(piece, &part);

		len -= place.header_len;
		require(place.offset == whole.offset + done && done + len <= total);
		require(memcmp(piece + place.header_len, data + whole.header_len + done, len) == 0);
		done += len;
		require(place.more == (done < total || whole.more));
	}
	require(done == total);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	recode_control(data, size);
	answer_data(data, size);
	split_data(data, size);
	return 0;
}
