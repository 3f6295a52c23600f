#include "core/judge.h"

#include <stdlib.h>

#include "core/address.h"
#include "wire/seal.h"

#define CLAIMANTS_MAX (2 * NODES_MAX)
#define CLAIMANTS_STEP 64

struct claimant {
	node_id node;
	uint32_t boot;
	uint8_t identity[IDENTITY_SIZE];
	uint16_t arrival;
	uint8_t standing;
	bool clash;    /* as it believes */
	node_id given; /* by this census, in place of its own */
};

void
judge_forget(struct router *r)
{
	free(r->docket.claimant);
	r->docket = (struct docket){ 0 };
}

static bool
same_box(const struct claimant *a, const struct claimant *b)
{
	return memcmp(a->identity, b->identity, IDENTITY_SIZE) == 0;
}

static bool
add_claimant(struct router *r, const struct roll_entry *entry)
{
	struct docket *docket = &r->docket;
	struct claimant *all = docket->claimant;
	struct claimant new = { .node = entry->node,
		                .boot = entry->boot,
		                .arrival = (uint16_t)docket->count,
		                .standing = LESSER(entry->standing, STANDING_MANUAL),
		                .clash = entry->clash };

	memcpy(new.identity, entry->identity, IDENTITY_SIZE);
	for (size_t i = 0; i < docket->count; i++) {
		if (all[i].node != new.node || !same_box(&all[i], &new))
			continue;
		if (all[i].boot == new.boot)
			return true;
		/* It has restarted, or else has a clone. Either way the later answer is to win. */
		if (all[i].standing != STANDING_MANUAL)
			all[i].standing = LESSER(all[i].standing, new.standing);
	}
	if (docket->count == CLAIMANTS_MAX) {
		core_refused(r);
		return true;
	}
	if (docket->count % CLAIMANTS_STEP == 0)
		all = realloc(all, (docket->count + CLAIMANTS_STEP) * sizeof(*all));
	if (all == NULL) {
		core_refused(r);
		return false;
	}
	docket->claimant = all;
	all[docket->count++] = new;
	return true;
}

bool
judge_hear(struct router *r, struct reader entries)
{
	struct roll_entry entry;

	while (roll_entry_next(&entries, &entry))
		if (core_is_node(r, entry.node) && !add_claimant(r, &entry))
			return false;
	return true;
}

static int
by_address(const void *left, const void *right)
{
	const struct claimant *a = left, *b = right;

	return (a->node > b->node) - (a->node < b->node);
}

/* Of those with one address, the first keeps it. */
static int
by_address_and_right(const void *left, const void *right)
{
	const struct claimant *a = left, *b = right;

	if (a->node != b->node)
		return by_address(a, b);
	if (a->standing != b->standing)
		return b->standing - a->standing;
	if (!same_box(a, b))
		return memcmp(a->identity, b->identity, IDENTITY_SIZE);
	return b->arrival - a->arrival;
}

static bool
is_taken(const struct docket *docket, node_id address)
{
	if (bsearch(&(struct claimant){ .node = address }, docket->claimant, docket->count,
	            sizeof(*docket->claimant), by_address) != NULL)
		return true;
	for (size_t i = 0; i < docket->count; i++)
		if (docket->claimant[i].given == address)
			return true;
	return false;
}

/* There is one. The search is the same each time, for a node that can't save what it was given. */
static node_id
free_address(const struct router *r, const struct claimant *claimant)
{
	node_id address = address_of_identity(r, claimant->identity);

	while (is_taken(&r->docket, address))
		address = address_after(r, address);
	return address;
}

static size_t
count_free(const struct router *r)
{
	const struct claimant *all = r->docket.claimant;
	size_t left = address_count(r);

	for (size_t i = 0; i < r->docket.count; i++)
		left -= i == 0 || all[i].node != all[i - 1].node;
	return left;
}

/* Whether the holder of an address shares it with another box that will not yield. */
static bool
is_contested(const struct claimant *holder, const struct claimant *end)
{
	for (const struct claimant *c = holder + 1; c < end && c->node == holder->node; c++)
		if (c->standing == STANDING_MANUAL && !same_box(c, holder))
			return true;
	return false;
}

bool
judge_rule(struct router *r, struct writer *rulings)
{
	if (r->docket.count == 0)
		return false;

	struct claimant *all = r->docket.claimant, *end = all + r->docket.count;
	bool clashes = false;

	qsort(all, r->docket.count, sizeof(*all), by_address_and_right);

	size_t spare = count_free(r);

	for (struct claimant *c = all; c < end && !rulings->failed; c++) {
		bool holder = c == all || c[-1].node != c->node;
		node_id address = NODE_NONE;

		if (holder && !is_contested(c, end)) {
			address = c->node;
		} else if (c->standing != STANDING_MANUAL && spare > 0) {
			address = c->given = free_address(r, c);
			spare--;
		}
		clashes |= address == NODE_NONE;
		/* Only news, so that a census with too many to tell still makes progress. */
		if (address != (c->clash ? NODE_NONE : c->node))
			ruling_write(rulings, &(struct ruling){ c->node, c->boot, address });
	}
	return clashes;
}
