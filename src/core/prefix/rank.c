/*
 * Which nodes could be a prefix's gateway, and which is preferred to which.
 *
 * After the prefix's own originators come those of the prefixes that cover it, so that a dead
 * node's prefix does not hide them. A longer prefix ranks higher, and then a higher priority.
 */
#include "core/prefix/internal.h"

bool
candidate_next(struct candidate *c)
{
	const struct originator *originator;

	/* Packets that reach a node's own network go no further. */
	while (c->of != NULL && c->next == c->of->originator_count) {
		c->of = c->of->local ? NULL : c->of->cover;
		c->next = 0;
	}
	if (c->of == NULL)
		return false;
	originator = &c->of->originators[c->next++];
	c->node = originator->node;
	c->rank = 1 + (c->of->network.len * (UINT8_MAX + 1u) + originator->priority);
	c->since = originator->since;
	return true;
}

unsigned
rank_of(const struct prefix *p, node_id node)
{
	for (struct candidate c = { .of = p }; candidate_next(&c);)
		if (c.node == node)
			return c.rank;
	return 0;
}

bool
is_outranked(const struct prefix *p)
{
	struct candidate first = { .of = p };

	return p->d.node != NODE_NONE && candidate_next(&first) &&
	       first.rank > rank_of(p, p->d.node);
}
