/*
 * Entries go depth first, so an entry's parent is the last one that was a level higher, and no
 * encoding can name a parent that is missing or make a cycle of parents.
 */
#include "engine/tracing/tree.h"

#include <stdlib.h>

#include "engine/lib/codec.h"

#define IS_DESTINATION 0x80 /* and not only a relay on the way to one */
#define DEPTH_MASK 0x3f

bool
trace_visits(struct trace trace, node_id node)
{
	for (size_t i = 0; i < trace.len; i++)
		if (trace.hop[i].node == node)
			return true;
	return false;
}

uint32_t
trace_cost(struct trace trace)
{
	uint32_t cost = 0;

	for (size_t i = 0; i < trace.len; i++)
		cost += trace.hop[i].cost;
	return cost;
}

bool
trace_same_nodes(struct trace a, struct trace b)
{
	for (size_t i = 0; i < a.len && a.len == b.len; i++)
		if (a.hop[i].node != b.hop[i].node)
			return false;
	return a.len == b.len;
}

bool
trace_shares_relay(struct trace a, struct trace b)
{
	for (size_t i = 0; i + 1 < a.len; i++)
		if (trace_visits(b, a.hop[i].node))
			return true;
	return false;
}

static size_t
shared_hops(struct trace a, struct trace b)
{
	size_t i = 0;

	while (i < a.len && i < b.len && a.hop[i].node == b.hop[i].node &&
	       a.hop[i].cost == b.hop[i].cost)
		i++;
	return i;
}

static int
depth_first(const void *left, const void *right)
{
	const struct trace *a = left;
	const struct trace *b = right;
	size_t i = shared_hops(*a, *b);

	if (i == a->len || i == b->len)
		return (int)a->len - (int)b->len;
	if (a->hop[i].node != b->hop[i].node)
		return a->hop[i].node < b->hop[i].node ? -1 : 1;
	return a->hop[i].cost - b->hop[i].cost;
}

void
tree_write(struct writer *out, node_id root, struct trace *traces, size_t count)
{
	uint32_t differences = 0;
	size_t width;

	for (size_t i = 0; i < count; i++)
		for (size_t j = 0; j < traces[i].len; j++)
			differences |= traces[i].hop[j].node ^ root;
	width = short_id_width(differences);
	if (count > 1)
		qsort(traces, count, sizeof(*traces), depth_first);
	write_u8(out, (unsigned)width);
	for (size_t i = 0; i < count; i++) {
		size_t depth = i > 0 ? shared_hops(traces[i - 1], traces[i]) : 0;

		if ((traces[i].len - depth) * (2 + width) > out->size - out->len)
			return;
		for (; depth < traces[i].len; depth++) {
			write_u8(out, (unsigned)depth |
			                  (depth + 1 == traces[i].len ? IS_DESTINATION : 0));
			write_u8(out, traces[i].hop[depth].cost);
			write_uint(out, traces[i].hop[depth].node, width);
		}
	}
}

void
tree_walk_begin(struct tree_walk *walk, node_id root, struct reader in)
{
	*walk = (struct tree_walk){ .in = in, .root = root };
	walk->id_width = read_u8(&walk->in);
	if (walk->id_width < 1 || walk->id_width > sizeof(node_id))
		walk->in.failed = true;
}

bool
tree_walk_next(struct tree_walk *walk, struct trace *trace)
{
	while (!walk->in.failed && walk->in.left > 0) {
		unsigned first = read_u8(&walk->in);
		struct trace above = { walk->hop, first & DEPTH_MASK };
		struct hop hop;

		hop.cost = read_u8(&walk->in);
		hop.node = short_id_read(&walk->in, walk->root, walk->id_width);
		if (above.len > walk->depth || hop.cost == 0 || hop.node == walk->root ||
		    trace_visits(above, hop.node))
			walk->in.failed = true;
		if (walk->in.failed)
			break;
		walk->hop[above.len] = hop;
		walk->depth = above.len + 1;
		if (first & IS_DESTINATION) {
			*trace = (struct trace){ walk->hop, walk->depth };
			return true;
		}
	}
	return false;
}
