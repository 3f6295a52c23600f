#include "wire/dad.h"

#define FLAG_CONFLICTS 0x01

bool
dad_result_read(struct reader in, struct dad_result *result)
{
	result->id = read_u32(&in);
	result->conflicts = (read_u8(&in) & FLAG_CONFLICTS) != 0;

	size_t count = read_u8(&in);

	result->assignments = read_part(&in, count * ASSIGNMENT_SIZE);
	result->asked = in;
	return !in.failed && result->id != 0 && count <= ASSIGNMENTS_MAX &&
	       in.left % sizeof(node_id) == 0;
}

void
dad_result_write(struct writer *out, const struct dad_result *result)
{
	write_u32(out, result->id);
	write_u8(out, result->conflicts ? FLAG_CONFLICTS : 0);
	write_u8(out, (unsigned)(result->assignments.left / ASSIGNMENT_SIZE));
	write_bytes(out, result->assignments.at, result->assignments.left);
	write_bytes(out, result->asked.at, result->asked.left);
}

bool
assignment_next(struct reader *in, struct assignment *assignment)
{
	if (in->left == 0)
		return false;
	assignment->node = read_u32(in);
	assignment->boot = read_u32(in);
	assignment->address = read_u32(in);
	return !in->failed;
}

void
assignment_write(struct writer *out, const struct assignment *assignment)
{
	write_u32(out, assignment->node);
	write_u32(out, assignment->boot);
	write_u32(out, assignment->address);
}
