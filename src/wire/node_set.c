#include "wire/node_set.h"

#define MORE 0x80
#define NUMBER_SIZE_MAX 5
#define RUN_SIZE_MAX (2 * NUMBER_SIZE_MAX)

/* Seven bits to a byte, the lowest first. */
static void
write_number(struct writer *out, uint64_t number)
{
	for (; number >= MORE; number >>= 7)
		write_u8(out, MORE | (number & (MORE - 1)));
	write_u8(out, (unsigned)number);
}

static uint64_t
read_number(struct reader *in)
{
	uint64_t number = 0;

	for (unsigned i = 0; i < NUMBER_SIZE_MAX; i++) {
		unsigned byte = read_u8(in);

		number |= (uint64_t)(byte & (MORE - 1)) << 7 * i;
		if (byte < MORE)
			return number;
	}
	in->failed = true;
	return 0;
}

void
node_set_end(struct node_set_writer *set)
{
	if (set->last == set->written)
		return;
	write_number(set->out,
	             (uint64_t)(set->first - set->written) << 1 | (set->last > set->first));
	if (set->last > set->first)
		write_number(set->out, set->last - set->first);
	set->written = set->last;
}

bool
node_set_add(struct node_set_writer *set, node_id node)
{
	if (set->count == NODES_MAX)
		return false;
	if (set->last == NODE_NONE || node != set->last + 1) {
		if (set->out->size - set->out->len < 2 * RUN_SIZE_MAX)
			return false;
		node_set_end(set);
		set->first = node;
	}
	set->last = node;
	set->count++;
	return true;
}

/* Moves to the first id of the next run. */
static bool
next_run(struct node_set_reader *set)
{
	if (set->in.left == 0 || set->in.failed)
		return false;

	uint64_t head = read_number(&set->in);
	uint64_t first = (uint64_t)set->node + set->run_left + (head >> 1);
	uint64_t more = head & 1 ? read_number(&set->in) : 0;

	set->in.failed |= head >> 1 == 0 || first + more > UINT32_MAX;
	set->node = (node_id)first;
	set->run_left = (uint32_t)more;
	return !set->in.failed;
}

bool
node_set_next(struct node_set_reader *set)
{
	if (set->run_left == 0 || set->in.failed)
		return next_run(set);
	set->node++;
	set->run_left--;
	return true;
}

bool
node_set_check(struct reader in)
{
	struct node_set_reader set = { .in = in };
	uint64_t count = 0;

	while (next_run(&set))
		count += 1 + (uint64_t)set.run_left;
	return !set.in.failed && count <= NODES_MAX && in.left <= NODE_SET_SIZE_MAX;
}

bool
node_set_has(struct reader in, node_id node)
{
	struct node_set_reader set = { .in = in };

	while (next_run(&set) && set.node <= node)
		if (node - set.node <= set.run_left)
			return true;
	return false;
}
