#include "wire/prefix.h"

#include <sodium.h>

#define IPV6_MARK 64 /* added to the length */
#define IPV4_AT 12
#define HASHED_FROM 2
#define PROBE_ANSWER 0x80u /* added to the length of the path */

bool
prefix_next(struct reader *in, struct ip_prefix *prefix)
{
	if (in->left == 0 || in->failed)
		return false;

	unsigned mark = read_u8(in);
	bool v4 = mark < IPV6_MARK;

	*prefix = (struct ip_prefix){ .len = (uint8_t)(v4 ? mark : mark - IPV6_MARK) };
	if (prefix->len > (v4 ? 32 : 128)) {
		in->failed = true;
		return false;
	}
	if (v4)
		prefix->addr = ip_from_v4(0);
	read_bytes(in, prefix->addr.bytes + (v4 ? IPV4_AT : 0), (prefix->len + 7u) / 8);

	struct ip_prefix network = prefix_network(prefix);

	in->failed |= ip_is_v4(&prefix->addr) != v4 || !prefix_equal(prefix, &network) ||
	              prefix_special_use(prefix) != NULL;
	return !in->failed;
}

void
prefix_write(struct writer *out, const struct ip_prefix *prefix)
{
	bool v4 = ip_is_v4(&prefix->addr);

	write_u8(out, prefix->len + (v4 ? 0u : IPV6_MARK));
	write_bytes(out, prefix->addr.bytes + (v4 ? IPV4_AT : 0), (prefix->len + 7u) / 8);
}

bool
announced_prefix_next(struct reader *in, uint8_t part, struct announced_prefix *item)
{
	if (!prefix_next(in, &item->prefix))
		return false;
	item->priority = part == PART_BASE ? PRIORITY_PRESET : read_u8(in);
	return !in->failed;
}

void
announced_prefix_write(struct writer *out, uint8_t part, const struct announced_prefix *item)
{
	prefix_write(out, &item->prefix);
	if (part != PART_BASE)
		write_u8(out, item->priority);
}

bool
announcement_next(struct reader *in, enum tlv_type type, struct announcement *a)
{
	bool base = type == TLV_PREFIXES;
	unsigned most = base ? BASE_PREFIXES_MAX : PART_PREFIXES_MAX;
	struct announced_prefix item;

	if (in->left == 0 || in->failed)
		return false;
	a->hops = read_u8(in);
	a->age = read_u8(in);
	a->part = base ? PART_BASE : read_u8(in);
	a->originator = read_u32(in);
	read_bytes(in, a->tag, IDENTITY_SIZE);
	a->version = read_u32(in);
	a->flags = read_u8(in);
	a->count = read_u8(in);
	a->prefixes = *in;
	in->failed |= a->version == 0 || a->count > (a->version == LAST_VERSION ? 0 : most) ||
	              (!base && (a->part == PART_BASE || a->part >= PARTS));
	for (unsigned i = 0; i < a->count && !in->failed; i++)
		if (!announced_prefix_next(in, a->part, &item))
			in->failed = true;
	a->prefixes.left -= in->left;
	return !in->failed;
}

void
announcement_write(struct writer *out, const struct announcement *a)
{
	write_u8(out, a->hops);
	write_u8(out, a->age);
	if (a->part != PART_BASE)
		write_u8(out, a->part);
	write_u32(out, a->originator);
	write_bytes(out, a->tag, IDENTITY_SIZE);
	write_u32(out, a->version);
	write_u8(out, a->flags);
	write_u8(out, a->count);
	write_bytes(out, a->prefixes.at, a->prefixes.left);
}

int
announcement_compare(const struct announcement *a, const struct announcement *b)
{
	if (a->version != b->version)
		return a->version > b->version ? 1 : -1;
	if (a->flags != b->flags)
		return a->flags - b->flags;
	if (a->count != b->count || a->count == 0)
		return a->count - b->count;
	/* Of two lists with one count, neither begins with the whole of the other. */
	return memcmp(a->prefixes.at, b->prefixes.at, LESSER(a->prefixes.left, b->prefixes.left));
}

uint32_t
announcement_hash(const struct announcement *a)
{
	uint8_t bytes[ANNOUNCEMENT_HEAD_SIZE + 1 + PREFIX_LIST_SIZE_MAX];
	uint8_t hash[crypto_generichash_BYTES_MIN];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct reader in = reader_of(hash, sizeof(hash));

	if (a->count == 0)
		return 0;
	announcement_write(&out, a);
	crypto_generichash(hash, sizeof(hash), bytes + HASHED_FROM, out.len - HASHED_FROM, NULL, 0);
	return read_u32(&in);
}

bool
digest_read(struct reader in, struct digest *digest)
{
	digest->value = read_u32(&in);
	digest->flags = read_u8(&in);
	digest->parts = in.left >= sizeof(digest->parts) ? read_u32(&in) : 0;
	return !in.failed;
}

void
digest_write(struct writer *out, const struct digest *digest)
{
	write_u32(out, digest->value);
	write_u8(out, digest->flags);
	if (digest->parts != 0)
		write_u32(out, digest->parts);
}

bool
refusal_read(struct reader in, struct refusal *refusal)
{
	refusal->by = read_u32(&in);
	refusal->originator = read_u32(&in);
	read_bytes(&in, refusal->tag, IDENTITY_SIZE);
	refusal->part = read_u8(&in);
	refusal->version = read_u32(&in);
	return !in.failed;
}

void
refusal_write(struct writer *out, const struct refusal *refusal)
{
	write_u32(out, refusal->by);
	write_u32(out, refusal->originator);
	write_bytes(out, refusal->tag, IDENTITY_SIZE);
	write_u8(out, refusal->part);
	write_u32(out, refusal->version);
}

bool
gateway_probe_read(struct reader in, struct gateway_probe *probe)
{
	uint8_t first = read_u8(&in);

	probe->answer = first & PROBE_ANSWER;
	probe->len = first & ~PROBE_ANSWER;
	probe->target = read_u32(&in);
	if (probe->len == 0 || probe->len > HOPS_MAX)
		return false;
	for (size_t i = 0; i < probe->len; i++)
		probe->path[i] = read_u32(&in);
	return !in.failed;
}

void
gateway_probe_write(struct writer *out, const struct gateway_probe *probe)
{
	write_u8(out, (unsigned)probe->len | (probe->answer ? PROBE_ANSWER : 0));
	write_u32(out, probe->target);
	for (size_t i = 0; i < probe->len; i++)
		write_u32(out, probe->path[i]);
}

static uint32_t
mark_bit(node_id node)
{
	return (uint32_t)1 << node % 32;
}

static uint32_t
all_mark_bits(const struct loop_marks *marks)
{
	uint32_t bits = marks->unnamed;

	for (size_t i = 0; i < NAMED_MARKS_MAX && marks->named[i] != NODE_NONE; i++)
		bits |= mark_bit(marks->named[i]);
	return bits;
}

void
loop_marks_add(struct loop_marks *marks, node_id node)
{
	for (size_t i = 0; i < NAMED_MARKS_MAX && node != NODE_NONE; i++) {
		node_id displaced = marks->named[i];

		if (displaced == node)
			return;
		if (displaced == NODE_NONE || displaced > node) {
			marks->named[i] = node;
			node = displaced;
		}
	}
	if (node != NODE_NONE)
		marks->unnamed |= mark_bit(node);
}

bool
loop_marks_have(const struct loop_marks *marks, node_id node)
{
	for (size_t i = 0; i < NAMED_MARKS_MAX; i++)
		if (marks->named[i] == node)
			return true;
	return (marks->unnamed & mark_bit(node)) != 0;
}

/* The names are optional, and count only if they account for the bits. */
static struct loop_marks
read_marks(struct reader in, uint32_t bits)
{
	struct loop_marks marks = { .unnamed = read_u32(&in) };
	size_t count = read_u8(&in);
	bool good = count > 0 && count <= NAMED_MARKS_MAX;

	for (size_t i = 0; good && i < count; i++) {
		marks.named[i] = read_u32(&in);
		good = marks.named[i] > (i > 0 ? marks.named[i - 1] : NODE_NONE);
	}
	return good && all_mark_bits(&marks) == bits ? marks
	                                             : (struct loop_marks){ .unnamed = bits };
}

bool
gateway_hint_read(struct reader in, struct gateway_hint *hint)
{
	hint->gateway = read_u32(&in);
	hint->lost = read_u32(&in);

	uint32_t bits = read_u32(&in);
	bool good = prefix_next(&in, &hint->prefix);

	hint->marks = read_marks(in, bits);
	return good;
}

void
gateway_hint_write(struct writer *out, const struct gateway_hint *hint)
{
	unsigned count = 0;

	write_u32(out, hint->gateway);
	write_u32(out, hint->lost);
	write_u32(out, all_mark_bits(&hint->marks));
	prefix_write(out, &hint->prefix);
	while (count < NAMED_MARKS_MAX && hint->marks.named[count] != NODE_NONE)
		count++;
	if (count == 0)
		return;
	write_u32(out, hint->marks.unnamed);
	write_u8(out, count);
	for (size_t i = 0; i < count; i++)
		write_u32(out, hint->marks.named[i]);
}
