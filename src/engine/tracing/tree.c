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
path_visits(struct tree_path path, node_id node)
{
	for (size_t i = 0; i < path.len; i++)
		if (path.hop[i].node == node)
			return true;
	return false;
}

uint32_t
path_cost(struct tree_path path)
{
	uint32_t cost = 0;

	for (size_t i = 0; i < path.len; i++)
		cost += path.hop[i].cost;
	return cost;
}

bool
path_same_nodes(struct tree_path a, struct tree_path b)
{
	for (size_t i = 0; i < a.len && a.len == b.len; i++)
		if (a.hop[i].node != b.hop[i].node)
			return false;
	return a.len == b.len;
}

bool
path_shares_relay(struct tree_path a, struct tree_path b)
{
	for (size_t i = 0; i + 1 < a.len; i++)
		if (path_visits(b, a.hop[i].node))
			return true;
	return false;
}

static size_t
shared_hops(struct tree_path a, struct tree_path b)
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
	const struct tree_path *a = left;
	const struct tree_path *b = right;
	size_t i = shared_hops(*a, *b);

	if (i == a->len || i == b->len)
		return (int)a->len - (int)b->len;
	if (a->hop[i].node != b->hop[i].node)
		return a->hop[i].node < b->hop[i].node ? -1 : 1;
	return a->hop[i].cost - b->hop[i].cost;
}

void
tree_write(struct writer *out, node_id root, struct tree_path *paths, size_t count)
{
	uint32_t differences = 0;
	size_t width;

	for (size_t i = 0; i < count; i++)
		for (size_t j = 0; j < paths[i].len; j++)
			differences |= paths[i].hop[j].node ^ root;
	width = short_id_width(differences);
	if (count > 1)
		qsort(paths, count, sizeof(*paths), depth_first);
	write_u8(out, (unsigned)width);
	for (size_t i = 0; i < count; i++) {
		size_t depth = i > 0 ? shared_hops(paths[i - 1], paths[i]) : 0;

		if ((paths[i].len - depth) * (2 + width) > out->size - out->len)
			return;
		for (; depth < paths[i].len; depth++) {
			write_u8(out, (unsigned)depth |
			                  (depth + 1 == paths[i].len ? IS_DESTINATION : 0));
			write_u8(out, paths[i].hop[depth].cost);
			write_uint(out, paths[i].hop[depth].node, width);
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
tree_walk_next(struct tree_walk *walk, struct tree_path *path)
{
	while (!walk->in.failed && walk->in.left > 0) {
		unsigned first = read_u8(&walk->in);
		struct tree_path above = { walk->hop, first & DEPTH_MASK };
		struct hop hop;

		hop.cost = read_u8(&walk->in);
		hop.node = short_id_read(&walk->in, walk->root, walk->id_width);
		if (above.len > walk->depth || hop.cost == 0 || hop.node == walk->root ||
		    path_visits(above, hop.node))
			walk->in.failed = true;
		if (walk->in.failed)
			break;
		walk->hop[above.len] = hop;
		walk->depth = above.len + 1;
		if (first & IS_DESTINATION) {
			*path = (struct tree_path){ walk->hop, walk->depth };
			return true;
		}
	}
	return false;
}
