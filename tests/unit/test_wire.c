/* The wire format is kept for good, so these compare with bytes worked out from docs/wire.md. */
#include <setjmp.h>
#include <sodium.h>
#include <stdarg.h>

#include "engine/tracing/message.h"
#include "wire/cast.h"
#include "wire/notice.h"
#include "wire/prefix.h"
#include "wire/roll.h"
#include "wire/dad.h"

#include <cmocka.h>

#define NODE(c, d) ((node_id)(10 << 24 | 77 << 16 | (c) << 8 | (d)))
#define READER(...)                                                                                \
	reader_of((const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ }))

/* A probe from fe80::1 to the group. Python's hashlib made the signature, with key 00 01 .. 1f. */
static const uint8_t signed_probe[] = { 0x11, 0x01, 0x0a, 0x4d, 0x00, 0x05, 0xb0, 0x07, 0xb0,
	                                0x07, 0x00, 0x00, 0x01, 0x02, 0x05, 0x05, 0x12, 0x34,
	                                0x00, 0x32, 0xff, 0xe0, 0x50, 0x5b, 0x41, 0xc2, 0x32,
	                                0x04, 0x3c, 0xfd, 0x00, 0x24, 0x1d };
static const struct ip_addr sender = { { 0xfe, 0x80, [15] = 1 } };

static struct keyring
counting_key(void)
{
	struct keyring keys = { .count = 1 };

	for (size_t i = 0; i < KEY_SIZE; i++)
		keys.key[0][i] = (uint8_t)i;
	return keys;
}

static void
assert_written(const struct writer *out, struct reader expected)
{
	assert_false(out->failed);
	assert_int_equal(out->len, expected.left);
	assert_memory_equal(out->bytes, expected.at, out->len);
}

static void
a_packet_is_sealed_as_specified(void **state)
{
	struct keyring keys = counting_key();
	struct packet_header header = {
		.engine = 1, .sender = NODE(0, 5), .boot = 0xb007b007, .counter = 258
	};
	uint8_t bytes[CONTROL_PACKET_MAX];
	uint8_t body[8];
	struct writer probe = writer_of(body, sizeof(body));
	struct writer tlvs = writer_of(bytes + HEADER_SIZE, TLV_SPACE);

	(void)state;
	probe_write(&probe, &(struct probe){ 0x1234, 50, RECEPTION_FULL, 0 });
	tlv_write(&tlvs, TLV_PROBE, body, probe.len);
	assert_int_equal(packet_seal(bytes, tlvs.len, &header,
	                             (struct packet_ends){ &sender, &CONTROL_GROUP }, &keys),
	                 sizeof(signed_probe));
	assert_memory_equal(bytes, signed_probe, sizeof(signed_probe));
}

static void
the_signature_covers_every_bit_and_both_addresses(void **state)
{
	struct keyring keys = counting_key();
	struct ip_addr other = { { 0xfe, 0x80, [15] = 2 } };
	struct packet_ends ends = { &sender, &CONTROL_GROUP };
	uint8_t bytes[sizeof(signed_probe)];

	(void)state;
	assert_true(packet_verify(signed_probe, sizeof(bytes), ends, &keys));
	for (size_t bit = 0; bit < 8 * sizeof(bytes); bit++) {
		memcpy(bytes, signed_probe, sizeof(bytes));
		bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
		assert_false(packet_verify(bytes, sizeof(bytes), ends, &keys));
	}
	assert_false(packet_verify(signed_probe, sizeof(bytes),
	                           (struct packet_ends){ &other, &CONTROL_GROUP }, &keys));
	assert_false(packet_verify(signed_probe, sizeof(bytes),
	                           (struct packet_ends){ &sender, &other }, &keys));
}

static void
any_key_of_the_ring_verifies(void **state)
{
	struct keyring keys = { .count = 1 };
	struct packet_ends ends = { &sender, &CONTROL_GROUP };

	(void)state;
	assert_false(packet_verify(signed_probe, sizeof(signed_probe), ends, &keys));
	memcpy(keys.key[keys.count++], counting_key().key[0], KEY_SIZE);
	assert_true(packet_verify(signed_probe, sizeof(signed_probe), ends, &keys));
}

static void
short_long_and_foreign_packets_do_not_parse(void **state)
{
	uint8_t bytes[CONTROL_PACKET_MAX + 1] = { 0x11 };
	struct packet_header header;
	struct reader tlvs;

	(void)state;
	for (size_t len = 0; len < HEADER_SIZE + SIGNATURE_SIZE; len++)
		assert_int_equal(packet_parse(bytes, len, &header, &tlvs), PACKET_MALFORMED);
	assert_int_equal(packet_parse(bytes, sizeof(bytes), &header, &tlvs), PACKET_MALFORMED);
	assert_int_equal(packet_parse(bytes, sizeof(bytes) - 1, &header, &tlvs), PACKET_GOOD);
	assert_int_equal(tlvs.left, TLV_SPACE);
	bytes[0] = 0x21;
	assert_int_equal(packet_parse(bytes, 100, &header, &tlvs), PACKET_OTHER_VERSION);
}

static void
tlv_lengths_take_one_byte_or_two(void **state)
{
	static const uint8_t body[300];
	uint8_t bytes[600];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct tlv tlv;

	(void)state;
	tlv_write(&out, 3, body, 127);
	tlv_write(&out, 0x80 | 9, body, 300);
	assert_int_equal(out.len, tlv_size(127) + tlv_size(300));
	assert_memory_equal(bytes, "\x03\x7f", 2);
	assert_memory_equal(bytes + 129, "\x89\x81\x2c", 3);

	struct reader in = reader_of(bytes, out.len);

	assert_true(tlv_next(&in, &tlv) && tlv.type == 3 && !tlv.mandatory && tlv.body.left == 127);
	assert_true(tlv_next(&in, &tlv) && tlv.type == 9 && tlv.mandatory && tlv.body.left == 300);
	assert_false(tlv_next(&in, &tlv) || in.failed);
	in = reader_of(bytes, 128);
	assert_true(!tlv_next(&in, &tlv) && in.failed);
}

static void
link_messages_are_as_specified(void **state)
{
	uint8_t bytes[64];
	struct writer out = writer_of(bytes, sizeof(bytes));

	(void)state;
	hello_write(&out, &(struct hello){ { 1, 2, 3, 4, 5, 6, 7, 8 },
	                                   { { 2, 0, 0, 0, 0, 9 } },
	                                   1500,
	                                   16,
	                                   0x0a0b0c0d,
	                                   .aside = true });
	challenge_write(&out, &(struct challenge){ NODE(0, 2), { 8, 7, 6, 5, 4, 3, 2, 1 } });
	response_write(&out,
	               &(struct response){ { 8, 7, 6, 5, 4, 3, 2, 1 }, 0x01020304, true, 5, 6 });
	answer_write(&out, &(struct answer){ 0x1234, 200 });
	beacon_write(&out, &(struct beacon_entry){ NODE(1, 2), 128 });
	assert_written(&out, READER(1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 0, 9, 5, 220, 16, 10, 11,
	                            12, 13, 1, 10, 77, 0, 2, 8, 7, 6, 5, 4, 3, 2, 1, 8, 7, 6, 5, 4,
	                            3, 2, 1, 1, 2, 3, 4, 5, 6, 0x12, 0x34, 200, 10, 77, 1, 2, 128));
}

static void
a_hello_may_grow_but_must_make_sense(void **state)
{
	struct hello hello;

	(void)state;
	assert_true(hello_read(
	    READER(1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 0, 9, 5, 0, 16, 0, 0, 0, 0, 0, 99), &hello));
	assert_false(hello_read(
	    READER(1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 0, 9, 5, 0, 16, 0, 0, 0, 0), &hello));
	assert_false(hello_read(
	    READER(1, 2, 3, 4, 5, 6, 7, 8, 3, 0, 0, 0, 0, 9, 5, 0, 16, 0, 0, 0, 0, 0), &hello));
	assert_false(hello_read(
	    READER(1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 0, 9, 4, 255, 16, 0, 0, 0, 0, 0), &hello));
	assert_false(hello_read(
	    READER(1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 0, 9, 5, 0, 33, 0, 0, 0, 0, 0), &hello));
}

static void
a_roll_call_is_as_specified(void **state)
{
	uint8_t bytes[64];
	struct writer out = writer_of(bytes, sizeof(bytes));

	(void)state;
	roll_call_write(
	    &out, &(struct roll_call){ 7, NODE(0, 2), 3, 0x0102, true, READER(10, 77, 0, 9) });
	roll_entry_write(&out, &(struct roll_entry){ NODE(0, 3),
	                                             { 1, 2, 3, 4, 5, 6, 7, 8 },
	                                             9,
	                                             ADDRESS_MANUAL,
	                                             true,
	                                             2,
	                                             "pi",
	                                             "1",
	                                             READER(10, 77, 0, 4, 10),
	                                             REVISION_FIRST });
	assert_written(&out, READER(0, 0, 0, 7, 10, 77, 0, 2, 3, 1, 2, 1, 10, 77, 0, 9, 0, 30, 10,
	                            77, 0, 3, 1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0, 9, 4, 1, 2, 2, 'p',
	                            'i', 1, '1', 1, 10, 77, 0, 4, 10));
}

static void
a_dad_result_is_as_specified(void **state)
{
	uint8_t bytes[TLV_BODY_MAX] = { 0 }, assignment[ASSIGNMENT_SIZE];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct writer assignments = writer_of(assignment, sizeof(assignment));
	struct dad_result result;

	(void)state;
	assignment_write(&assignments, &(struct assignment){ NODE(0, 2), 9, NODE(0, 3) });
	dad_result_write(&out,
	                 &(struct dad_result){ 7, true, reader_of(assignment, assignments.len),
	                                       READER(10, 77, 0, 4) });
	assert_written(
	    &out, READER(0, 0, 0, 7, 1, 1, 10, 77, 0, 2, 0, 0, 0, 9, 10, 77, 0, 3, 10, 77, 0, 4));
	for (size_t len = 0; len <= out.len; len++)
		assert_int_equal(dad_result_read(reader_of(bytes, len), &result),
		                 len == 18 || len == 22);
	assert_false(dad_result_read(READER(0, 0, 0, 0, 0, 0), &result));
	bytes[5] = ASSIGNMENTS_MAX;
	assert_true(
	    dad_result_read(reader_of(bytes, 6 + ASSIGNMENTS_MAX * ASSIGNMENT_SIZE), &result));
	bytes[5]++;
	assert_false(dad_result_read(reader_of(bytes, 6 + (ASSIGNMENTS_MAX + 1) * ASSIGNMENT_SIZE),
	                             &result));
}

static void
a_fragment_must_fit_its_place(void **state)
{
	struct fragment fragment;

	(void)state;
	assert_true(fragment_read(READER(64, 7, 0x04, 0x82, 1, 'a', 'b'), &fragment));
	assert_int_equal(fragment.total_len, FRAGMENT_SIZE + 2);
	assert_false(fragment_read(READER(64, 7, 0x04, 0x82, 1, 'a', 'b', 'c'), &fragment));
	assert_false(fragment_read(READER(64, 7, 0x04, 0x82, 0, 'a', 'b'), &fragment));
	assert_false(fragment_read(READER(64, 7, 0x04, 0x80, 1), &fragment));
	assert_false(fragment_read(READER(64, 7, 0x90, 0x01, 32, 'a'), &fragment));
}

static void
a_tree_shares_the_beginnings_of_paths(void **state)
{
	const struct hop far[] = { { NODE(0, 2), 10 }, { NODE(0, 3), 12 }, { NODE(1, 4), 10 } };
	const struct hop fork[] = { { NODE(0, 2), 10 }, { NODE(0, 9), 30 } };
	struct tree_path traces[] = { { fork, 2 }, { far, 3 }, { far, 1 } };
	uint8_t bytes[64];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct tree_walk walk;
	struct tree_path trace;

	(void)state;
	tree_write(&out, NODE(0, 1), traces, COUNT_OF(traces));
	assert_written(&out,
	               READER(2, 0x80, 10, 0, 2, 1, 12, 0, 3, 0x82, 10, 1, 4, 0x81, 30, 0, 9));
	tree_walk_begin(&walk, NODE(0, 1), reader_of(bytes, out.len));
	for (size_t i = 0; i < COUNT_OF(traces); i++) {
		assert_true(tree_walk_next(&walk, &trace));
		assert_true(path_same_nodes(trace, traces[i]));
		assert_int_equal(path_cost(trace), path_cost(traces[i]));
	}
	assert_false(tree_walk_next(&walk, &trace) || walk.in.failed);
}

static bool
tree_is_valid(struct reader in)
{
	struct tree_walk walk;
	struct tree_path trace;

	tree_walk_begin(&walk, NODE(0, 1), in);
	while (tree_walk_next(&walk, &trace))
		continue;
	return !walk.in.failed;
}

static void
invalid_trees_are_malformed(void **state)
{
	(void)state;
	assert_true(tree_is_valid(READER(4, 0x80, 10, 10, 77, 0, 2)));
	assert_false(tree_is_valid(READER(0)));
	assert_false(tree_is_valid(READER(5)));
	assert_false(tree_is_valid(READER(1, 0x80, 10)));              /* cut short */
	assert_false(tree_is_valid(READER(1, 0x81, 10, 2)));           /* no parent */
	assert_false(tree_is_valid(READER(1, 0x80, 0, 2)));            /* a free link */
	assert_false(tree_is_valid(READER(1, 0, 10, 2, 0x81, 10, 1))); /* back to the root */
	assert_false(tree_is_valid(READER(1, 0, 10, 2, 1, 10, 3, 0x82, 10, 2))); /* a cycle */
}

static void
tracing_messages_are_as_specified(void **state)
{
	struct tracing_message m = {
		.seq = 0x0102,
		.key = { NODE(0, 1), NODE(0, 4), 0x0304 },
		.query = { QUERY_REFRESH, 64, 300, 0 },
		.relay = NODE(0, 2),
		.ask = { NODE(0, 7) },
		.ask_count = 1,
		.ack = { { NODE(0, 8), 9 } },
		.ack_count = 1,
	};
	const struct reader expected[] = {
		[TRACING_UPDATE] = READER(1, 2, 1, 10, 77, 0, 7, 1, 10, 77, 0, 8, 0, 9, 0),
		[TRACING_QUERY] =
		    READER(1, 2, 10, 77, 0, 1, 10, 77, 0, 4, 3, 4, 1, 64, 1, 44, 0, 0, 0),
		[TRACING_REPLY] = READER(1, 2, 10, 77, 0, 1, 10, 77, 0, 4, 3, 4, 10, 77, 0, 2, 0),
	};

	(void)state;
	for (m.kind = TRACING_UPDATE; m.kind <= TRACING_REPLY; m.kind++) {
		uint8_t bytes[64];
		struct writer out = writer_of(bytes, sizeof(bytes));
		struct tracing_message back;

		tracing_message_write(&out, &m);
		assert_written(&out, expected[m.kind]);
		for (size_t len = 0; len <= out.len; len++)
			assert_int_equal(tracing_message_read(reader_of(bytes, len), m.kind, &back),
			                 len == out.len);
	}
}

static void
prefix_messages_are_as_specified(void **state)
{
	static const char *const texts[] = { "0.0.0.0/0", "::/0", "192.168.5.0/24",
		                             "2001:db8:8000::/33" };
	const struct reader whole =
	    READER(3, 9, 10, 77, 0, 5, 1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0, 7, 1, 4, 0, 64, 24, 192,
	           168, 5, 97, 0x20, 1, 0x0d, 0xb8, 0x80);
	struct gateway_hint hint = {
		NODE(0, 5), NODE(0, 6), { .unnamed = 0x80000001 }, { { { 0 } }, 0 }
	};
	struct reader in = whole;
	struct announcement a;
	struct ip_prefix prefix;
	uint8_t bytes[64];
	struct writer out = writer_of(bytes, sizeof(bytes));

	(void)state;
	for (size_t len = 0; len < whole.left; len++)
		assert_false(
		    announcement_next(&(struct reader){ whole.at, len, false }, TLV_PREFIXES, &a));
	assert_true(announcement_next(&in, TLV_PREFIXES, &a));
	assert_true(a.hops == 3 && a.age == 9 && a.originator == NODE(0, 5) && a.version == 7);
	assert_int_equal(announcement_hash(&a), 0x7a8d4500); /* by Python's hashlib */
	announcement_write(&out, &a);
	assert_written(&out, whole);
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		assert_true(prefix_next(&a.prefixes, &prefix));
		assert_string_equal(prefix_text(&prefix).s, texts[i]);
	}

	out = writer_of(bytes, sizeof(bytes));
	digest_write(&out, &(struct digest){ 0x01020304, DIGEST_ASKS, 0 });
	assert_written(&out, READER(1, 2, 3, 4, 1));
	out = writer_of(bytes, sizeof(bytes));
	gateway_hint_write(&out, &hint);
	assert_written(&out, READER(10, 77, 0, 5, 10, 77, 0, 6, 0x80, 0, 0, 1, 64));
}

static void
loop_marks_name_their_nodes_after_the_prefix(void **state)
{
	const struct reader whole = READER(10, 77, 0, 5, 0, 0, 0, 0, 0, 0, 0, 0x0d, 64, 0, 0, 0, 1,
	                                   2, 10, 77, 0, 2, 10, 77, 0, 3);
	struct gateway_hint hint = { .gateway = NODE(0, 5), .marks.unnamed = 1 };
	struct writer out = STACK_WRITER(GATEWAY_HINT_SIZE_MAX);

	(void)state;
	loop_marks_add(&hint.marks, NODE(0, 3));
	loop_marks_add(&hint.marks, NODE(0, 2));
	loop_marks_add(&hint.marks, NODE(0, 3));
	gateway_hint_write(&out, &hint);
	assert_written(&out, whole);
	/* Without all of the names, as from the first release, each mark stands for many nodes. */
	for (size_t len = 13; len <= whole.left; len++) {
		assert_true(gateway_hint_read(reader_of(whole.at, len), &hint));
		assert_true(loop_marks_have(&hint.marks, NODE(0, 2)));
		assert_true(loop_marks_have(&hint.marks, NODE(0, 32)));
		assert_false(loop_marks_have(&hint.marks, NODE(0, 4)));
		assert_int_equal(loop_marks_have(&hint.marks, NODE(0, 34)), len < whole.left);
	}
	/* A mark for which there is no room is not lost. */
	for (unsigned i = 20; i > 5; i--)
		loop_marks_add(&hint.marks, NODE(0, i));
	for (unsigned i = 6; i <= 20; i++)
		assert_true(loop_marks_have(&hint.marks, NODE(0, i)));
}

static void
a_node_set_is_as_specified(void **state)
{
	static const node_id nodes[] = { NODE(0, 1), NODE(0, 2), NODE(0, 3), NODE(0, 8),
		                         UINT32_MAX };
	struct writer out = STACK_WRITER(NODE_SET_SIZE_MAX);
	struct node_set_writer set = { .out = &out };

	(void)state;
	for (size_t i = 0; i < COUNT_OF(nodes); i++)
		assert_true(node_set_add(&set, nodes[i]));
	node_set_end(&set);
	assert_memory_equal(out.bytes, READER(0x83, 0x80, 0xe8, 0xa4, 1, 2, 10).at, 7);

	struct node_set_reader in = { .in = reader_of(out.bytes, out.len) };

	assert_true(node_set_check(in.in) && node_set_has(in.in, NODE(0, 2)));
	assert_false(node_set_has(in.in, NODE(0, 4)) || node_set_has(in.in, NODE(0, 0)));
	for (size_t i = 0; i < COUNT_OF(nodes); i++)
		assert_true(node_set_next(&in) && in.node == nodes[i]);
	assert_false(node_set_next(&in) || in.in.failed);
}

static void
a_bad_node_set_is_refused(void **state)
{
	(void)state;
	assert_false(node_set_check(READER(2, 0)));                            /* a repeated id */
	assert_false(node_set_check(READER(3)));                               /* cut short */
	assert_false(node_set_check(READER(0x82, 0x80, 0x80, 0x80, 0x80, 0))); /* a long number */
	assert_false(
	    node_set_check(READER(0xff, 0xff, 0xff, 0xff, 0x1f, 1))); /* past the last id */
	assert_true(node_set_check(READER(3, 0xff, 0x1f)));
	assert_false(node_set_check(READER(3, 0x80, 0x20))); /* more than NODES_MAX */
}

static void
a_full_node_set_stays_well_formed(void **state)
{
	(void)state;
	for (node_id step = 1; step < 1000000; step = 3 * step + 1) {
		struct writer out = STACK_WRITER(NODE_SET_SIZE_MAX);
		struct node_set_writer set = { .out = &out };
		node_id node = 1;

		while (node_set_add(&set, node))
			node += set.count % 2 ? 1 : step;
		node_set_end(&set);
		assert_false(out.failed || node_set_has(reader_of(out.bytes, out.len), node));
		assert_true(node_set_check(reader_of(out.bytes, out.len)));
		assert_true(node_set_has(reader_of(out.bytes, out.len), set.last));
	}
}

/* From 10.77.0.5 with boot b007b007, number 258, 31 hops left and 900 ms old. */
#define CAST_HEADER(kind) kind, 10, 77, 0, 5, 0xb0, 7, 0xb0, 7, 0, 0, 1, 2, 31, 0x03, 0x84
#define FOUR_NODES 0x83, 0x80, 0xe8, 0xa4, 0x01, 0x02, 0x0a /* 10.77.0.1 to .3, and .8 */
#define IP_PACKET(first, len) first, 0, 0, len, 0, 0, 0, 0, 1, 17, 0, 0, 10, 77, 0, 5, 239, 1, 2, 3

static bool
is_cast(struct reader in)
{
	return cast_read(in, &(struct cast){ 0 });
}

static void
a_report_is_as_specified(void **state)
{
	struct reader expected =
	    READER(CAST_HEADER(2), 7, FOUR_NODES, 10, 77, 0, 8, 1, 4, 10, 77, 255, 255, 0x38, 0xd6);
	uint8_t bytes[64], body[MEMBERSHIP_REPORT_SIZE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes)), part = writer_of(body, sizeof(body));
	struct membership_report report;
	struct cast cast;

	(void)state;
	assert_true(cast_read(expected, &cast) && membership_report_read(cast.body, &report));
	assert_true(cast.kind == CAST_REPORT && cast.origin == NODE(0, 5) &&
	            cast.boot == 0xb007b007 && cast.seq == 258 && cast.hops_left == 31 &&
	            cast.age * CAST_AGE_UNIT == MSEC(900) && node_set_has(cast.set, NODE(0, 8)));
	assert_true(report.sender == NODE(0, 8) && report.joined);
	assert_string_equal(group_text(&report.group).s, "10.77.255.255:14550");
	membership_report_write(&part, &report);
	cast.body = reader_of(body, part.len);
	cast_write(&out, &cast);
	assert_written(&out, expected);
	while (expected.left-- > 0)
		assert_false(is_cast(expected));
	assert_true(
	    membership_report_read(READER(0, 0, 0, 1, 0xfe, 4, 239, 1, 2, 3, 0, 0), &report));
	assert_false(report.joined);
}

static void
a_query_is_as_specified(void **state)
{
	const struct reader expected =
	    READER(4, 239, 1, 2, 3, 0, 0, 0, 7, FOUR_NODES, 16, 0xff, 5, [32] = 2, 0, 0, 0, 0);
	struct reader in = expected;
	uint8_t bytes[64];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct query_entry first, second;

	(void)state;
	assert_true(query_next(&in, &first) && query_next(&in, &second));
	assert_false(query_next(&in, &(struct query_entry){ 0 }) || in.failed);
	assert_string_equal(group_text(&first.group).s, "239.1.2.3");
	assert_string_equal(group_text(&second.group).s, "ff05::2");
	assert_true(node_set_has(first.members, NODE(0, 2)) && second.members.left == 0);
	assert_int_equal(query_entry_size(&first), 16);
	assert_int_equal(query_entry_size(&second), 21);
	query_write(&out, &first);
	query_write(&out, &second);
	assert_written(&out, expected);
}

static void
a_cast_must_hold_what_its_kind_says(void **state)
{
	static const uint8_t longest[CAST_HEADER_SIZE + 1120 + 1] = { CAST_HEADER(200) };

	(void)state;
	assert_true(is_cast(READER(CAST_HEADER(0), 0, IP_PACKET(0x45, 21), 0)));
	assert_false(is_cast(READER(CAST_HEADER(0), 0, IP_PACKET(0x45, 20), 0)));
	assert_false(is_cast(READER(CAST_HEADER(0), 0, IP_PACKET(0x45, 22), 0)));
	assert_false(is_cast(READER(CAST_HEADER(0), 0, IP_PACKET(0x46, 21), 0)));
	assert_true(is_cast(READER(CAST_HEADER(1), 0)));
	assert_false(is_cast(READER(CAST_HEADER(1), 0, 5, 239, 1, 2, 3, 4, 0, 0, 0, 0)));
	assert_false(is_cast(READER(CAST_HEADER(1), 0, 4, 239, 1, 2, 3, 0, 0, 0, 1, 0x83)));
	assert_true(is_cast(READER(CAST_HEADER(3), 0)));
	assert_false(is_cast(READER(CAST_HEADER(3), 1, 0x83)));
	assert_true(is_cast(reader_of(longest, sizeof(longest) - 1)));
	assert_false(is_cast(reader_of(longest, sizeof(longest))));
	assert_int_equal(cast_set_room(0), 255);
	assert_int_equal(CAST_HEADER_SIZE + cast_set_room(1120) + 1120, TLV_BODY_MAX);
}

static void
parts_refusals_and_probes_have_their_forms(void **state)
{
	const struct reader part = READER(3, 9, 2, 10, 77, 0, 5, 1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0, 7,
	                                  0, 1, 24, 192, 168, 5, 200);
	const struct reader refused =
	    READER(10, 77, 0, 6, 10, 77, 0, 5, 1, 2, 3, 4, 5, 6, 7, 8, 2, 0, 0, 0, 7);
	const struct reader answer = READER(0x82, 10, 77, 0, 9, 10, 77, 0, 5, 10, 77, 0, 6);
	struct reader in = part;
	struct announcement a;
	struct announced_prefix item;
	struct refusal refusal;
	struct gateway_probe probe;
	struct digest digest;
	uint8_t bytes[64];

	(void)state;
	for (size_t len = 0; len < part.left; len++) {
		assert_false(announcement_next(&(struct reader){ part.at, len, false },
		                               TLV_PREFIX_PARTS, &a));
		assert_int_equal(
		    refusal_read(reader_of(refused.at, LESSER(len, refused.left)), &refusal),
		    len >= refused.left);
		assert_int_equal(
		    gateway_probe_read(reader_of(answer.at, LESSER(len, answer.left)), &probe),
		    len >= answer.left);
	}
	assert_true(refusal.by == NODE(0, 6) && refusal.part == 2 && refusal.version == 7);
	assert_true(probe.answer && probe.target == NODE(0, 9) && probe.len == 2 &&
	            probe.path[1] == NODE(0, 6));
	assert_false(gateway_probe_read(READER(0x80, 10, 77, 0, 9), &probe));
	assert_true(announcement_next(&in, TLV_PREFIX_PARTS, &a));
	assert_true(announced_prefix_next(&a.prefixes, a.part, &item));
	assert_true(a.part == 2 && item.prefix.len == 24 && item.priority == 200);
	memcpy(bytes, part.at, part.left);
	for (bytes[2] = PART_BASE; bytes[2] <= PARTS; bytes[2] += PARTS)
		assert_false(announcement_next(&(struct reader){ bytes, part.left, false },
		                               TLV_PREFIX_PARTS, &a));
	assert_true(digest_read(READER(0, 0, 0, 1, 0), &digest) && digest.parts == 0);
	assert_true(digest_read(READER(0, 0, 0, 1, 2, 0, 0, 0, 5), &digest) && digest.parts == 5);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_packet_is_sealed_as_specified),
		cmocka_unit_test(the_signature_covers_every_bit_and_both_addresses),
		cmocka_unit_test(any_key_of_the_ring_verifies),
		cmocka_unit_test(short_long_and_foreign_packets_do_not_parse),
		cmocka_unit_test(tlv_lengths_take_one_byte_or_two),
		cmocka_unit_test(link_messages_are_as_specified),
		cmocka_unit_test(a_hello_may_grow_but_must_make_sense),
		cmocka_unit_test(a_roll_call_is_as_specified),
		cmocka_unit_test(a_dad_result_is_as_specified),
		cmocka_unit_test(prefix_messages_are_as_specified),
		cmocka_unit_test(parts_refusals_and_probes_have_their_forms),
		cmocka_unit_test(a_fragment_must_fit_its_place),
		cmocka_unit_test(a_tree_shares_the_beginnings_of_paths),
		cmocka_unit_test(invalid_trees_are_malformed),
		cmocka_unit_test(tracing_messages_are_as_specified),
		cmocka_unit_test(loop_marks_name_their_nodes_after_the_prefix),
		cmocka_unit_test(a_node_set_is_as_specified),
		cmocka_unit_test(a_bad_node_set_is_refused),
		cmocka_unit_test(a_full_node_set_stays_well_formed),
		cmocka_unit_test(a_report_is_as_specified),
		cmocka_unit_test(a_query_is_as_specified),
		cmocka_unit_test(a_cast_must_hold_what_its_kind_says),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
