#include "wire/roll.h"

#define FLAG_DAD 0x01
#define FLAG_CONFLICT 0x01

bool
roll_call_read(struct reader in, struct roll_call *call)
{
	call->id = read_u32(&in);
	call->caller = read_u32(&in);
	call->hops = read_u8(&in);
	call->cost = read_u16(&in);
	call->dad = (read_u8(&in) & FLAG_DAD) != 0;
	call->reminded = in;
	return !in.failed && call->id != 0 && in.left % sizeof(node_id) == 0;
}

void
roll_call_write(struct writer *out, const struct roll_call *call)
{
	write_u32(out, call->id);
	write_u32(out, call->caller);
	write_u8(out, call->hops);
	write_u16(out, call->cost);
	write_u8(out, call->dad ? FLAG_DAD : 0);
	write_bytes(out, call->reminded.at, call->reminded.left);
}

bool
roll_batch_read(struct reader in, struct roll_batch *batch)
{
	struct roll_entry entry;

	batch->id = read_u32(&in);
	batch->serial = read_u16(&in);
	batch->entries = in;
	while (roll_entry_next(&in, &entry))
		;
	return !in.failed && batch->entries.left <= ROLL_BATCH_MAX;
}

void
roll_batch_write(struct writer *out, const struct roll_batch *batch)
{
	write_u32(out, batch->id);
	write_u16(out, batch->serial);
	write_bytes(out, batch->entries.at, batch->entries.left);
}

bool
roll_receipt_read(struct reader in, struct roll_receipt *receipt)
{
	receipt->id = read_u32(&in);
	receipt->serial = read_u16(&in);
	receipt->taken = read_u8(&in) != 0;
	return !in.failed;
}

void
roll_receipt_write(struct writer *out, const struct roll_receipt *receipt)
{
	write_u32(out, receipt->id);
	write_u16(out, receipt->serial);
	write_u8(out, receipt->taken);
}

static void
read_text(struct reader *in, char text[ROLL_TEXT_SIZE])
{
	size_t len = read_u8(in);

	if (len >= ROLL_TEXT_SIZE) {
		in->failed = true;
		len = 0;
	}
	read_bytes(in, text, len);
	text[len] = '\0';
}

static void
write_text(struct writer *out, const char text[ROLL_TEXT_SIZE])
{
	size_t len = strnlen(text, ROLL_TEXT_SIZE - 1);

	write_u8(out, (unsigned)len);
	write_bytes(out, text, len);
}

bool
roll_entry_next(struct reader *in, struct roll_entry *entry)
{
	if (in->left == 0 || in->failed)
		return false;

	struct reader body = read_part(in, read_u16(in));

	entry->node = read_u32(&body);
	read_bytes(&body, entry->identity, IDENTITY_SIZE);
	entry->boot = read_u32(&body);
	entry->priority = read_u8(&body);
	entry->conflict = (read_u8(&body) & FLAG_CONFLICT) != 0;
	entry->hops = read_u8(&body);
	read_text(&body, entry->host_name);
	read_text(&body, entry->version);
	entry->neighbors = read_part(&body, (size_t)read_u8(&body) * ROLL_NEIGHBOR_SIZE);
	entry->revision = body.left > 0 ? read_u8(&body) : REVISION_FIRST;
	in->failed |= body.failed;
	return !in->failed;
}

void
roll_entry_write(struct writer *out, const struct roll_entry *entry)
{
	uint8_t bytes[ROLL_BATCH_MAX];
	struct writer body = writer_of(bytes, sizeof(bytes));

	write_u32(&body, entry->node);
	write_bytes(&body, entry->identity, IDENTITY_SIZE);
	write_u32(&body, entry->boot);
	write_u8(&body, entry->priority);
	write_u8(&body, entry->conflict ? FLAG_CONFLICT : 0);
	write_u8(&body, entry->hops);
	write_text(&body, entry->host_name);
	write_text(&body, entry->version);
	write_u8(&body, (unsigned)(entry->neighbors.left / ROLL_NEIGHBOR_SIZE));
	write_bytes(&body, entry->neighbors.at, entry->neighbors.left);
	if (entry->revision != REVISION_FIRST)
		write_u8(&body, entry->revision);
	write_u16(out, (unsigned)body.len);
	write_bytes(out, bytes, body.len);
	out->failed |= body.failed;
}

bool
roll_neighbor_next(struct reader *in, struct roll_neighbor *neighbor)
{
	if (in->left == 0)
		return false;
	neighbor->node = read_u32(in);
	neighbor->cost = read_u8(in);
	return !in->failed;
}

void
roll_neighbor_write(struct writer *out, const struct roll_neighbor *neighbor)
{
	write_u32(out, neighbor->node);
	write_u8(out, neighbor->cost);
}
