#include "wire/seal.h"

#define FLAG_CLASHES 0x01

bool
seal_read(struct reader in, struct seal *seal)
{
	seal->id = read_u32(&in);
	seal->clashes = (read_u8(&in) & FLAG_CLASHES) != 0;

	size_t count = read_u8(&in);

	seal->rulings = read_part(&in, count * RULING_SIZE);
	seal->asked = in;
	return !in.failed && seal->id != 0 && count <= RULINGS_MAX &&
	       in.left % sizeof(node_id) == 0;
}

void
seal_write(struct writer *out, const struct seal *seal)
{
	write_u32(out, seal->id);
	write_u8(out, seal->clashes ? FLAG_CLASHES : 0);
	write_u8(out, (unsigned)(seal->rulings.left / RULING_SIZE));
	write_bytes(out, seal->rulings.at, seal->rulings.left);
	write_bytes(out, seal->asked.at, seal->asked.left);
}

bool
ruling_next(struct reader *in, struct ruling *ruling)
{
	if (in->left == 0)
		return false;
	ruling->node = read_u32(in);
	ruling->boot = read_u32(in);
	ruling->address = read_u32(in);
	return !in->failed;
}

void
ruling_write(struct writer *out, const struct ruling *ruling)
{
	write_u32(out, ruling->node);
	write_u32(out, ruling->boot);
	write_u32(out, ruling->address);
}
