/* For the node that has started a round of DAD: collects all claims, and settles conflicts. */
#include <stdlib.h>

#include "core/addrconf/internal.h"

#define CLAIMS_MAX (2 * NODES_MAX)
#define CLAIMS_STEP 64

struct claim {
	node_id node;
	uint32_t boot;
	uint8_t identity[IDENTITY_SIZE];
	uint16_t arrival;
	uint8_t priority, revision;
	bool conflict; /* it believes that it has one */
	node_id given; /* by this round, in place of its own */
};

void
claims_clear(struct router *r)
{
	free(addrconf_of(r)->claims.item);
	addrconf_of(r)->claims = (struct claims){ 0 };
}

static bool
same_box(const struct claim *a, const struct claim *b)
{
	return memcmp(a->identity, b->identity, IDENTITY_SIZE) == 0;
}

static bool
add_claim(struct router *r, const struct roll_entry *entry)
{
	struct claims *claims = &addrconf_of(r)->claims;
	struct claim *all = claims->item;
	struct claim new = { .node = entry->node,
		             .boot = entry->boot,
		             .arrival = (uint16_t)claims->count,
		             .priority = LESSER(entry->priority, ADDRESS_MANUAL),
		             .revision = entry->revision,
		             .conflict = entry->conflict };

	memcpy(new.identity, entry->identity, IDENTITY_SIZE);
	for (size_t i = 0; i < claims->count; i++) {
		if (all[i].node != new.node || !same_box(&all[i], &new))
			continue;
		if (all[i].boot == new.boot)
			return true;
		/* The box has restarted, or has a clone. Either way the later answer is to win. */
		if (all[i].priority != ADDRESS_MANUAL)
			all[i].priority = LESSER(all[i].priority, new.priority);
	}
	if (claims->count == CLAIMS_MAX) {
		core_refused(r);
		return true;
	}
	if (claims->count % CLAIMS_STEP == 0)
		all = realloc(all, (claims->count + CLAIMS_STEP) * sizeof(*all));
	if (all == NULL) {
		core_refused(r);
		return false;
	}
	claims->item = all;
	all[claims->count++] = new;
	return true;
}

bool
claims_add(struct router *r, struct reader entries)
{
	struct roll_entry entry;

	while (roll_entry_next(&entries, &entry))
		if (core_is_node(r, entry.node) && !add_claim(r, &entry))
			return false;
	return true;
}

static int
by_address(const void *left, const void *right)
{
	const struct claim *a = left, *b = right;

	return (a->node > b->node) - (a->node < b->node);
}

/* Of the claims to one address, the first in this order keeps it. */
static int
by_address_and_priority(const void *left, const void *right)
{
	const struct claim *a = left, *b = right;

	if (a->node != b->node)
		return by_address(a, b);
	if (a->priority != b->priority)
		return b->priority - a->priority;
	if (!same_box(a, b))
		return memcmp(a->identity, b->identity, IDENTITY_SIZE);
	return b->arrival - a->arrival;
}

static bool
is_taken(const struct claims *claims, node_id address)
{
	if (bsearch(&(struct claim){ .node = address }, claims->item, claims->count,
	            sizeof(*claims->item), by_address) != NULL)
		return true;
	for (size_t i = 0; i < claims->count; i++)
		if (claims->item[i].given == address)
			return true;
	return false;
}

/* One must be free. A box that can't save its address gets the same one each time. */
static node_id
free_address(const struct router *r, const struct claim *claim)
{
	node_id address = address_of_identity(r, claim->identity);

	while (is_taken(&addrconf_of(r)->claims, address))
		address = address_after(r, address);
	return address;
}

static size_t
count_free(const struct router *r)
{
	const struct claim *all = addrconf_of(r)->claims.item;
	size_t left = address_count(r);

	for (size_t i = 0; i < addrconf_of(r)->claims.count; i++)
		left -= i == 0 || all[i].node != all[i - 1].node;
	return left;
}

/* Whether the holder of an address shares it with another box that will not yield. */
static bool
is_contested(const struct claim *holder, const struct claim *end)
{
	for (const struct claim *c = holder + 1; c < end && c->node == holder->node; c++)
		if (c->priority == ADDRESS_MANUAL && !same_box(c, holder))
			return true;
	return false;
}

bool
claims_settle(struct router *r, struct writer *assignments)
{
	if (addrconf_of(r)->claims.count == 0)
		return false;

	struct claim *all = addrconf_of(r)->claims.item, *end = all + addrconf_of(r)->claims.count;
	bool conflicts = false;

	qsort(all, addrconf_of(r)->claims.count, sizeof(*all), by_address_and_priority);

	size_t spare = count_free(r);

	for (struct claim *c = all; c < end && !assignments->failed; c++) {
		bool holder = c == all || c[-1].node != c->node;
		node_id address = NODE_NONE;

		if (holder && !is_contested(c, end)) {
			address = c->node;
		} else if (c->priority != ADDRESS_MANUAL && spare > 0) {
			address = c->given = free_address(r, c);
			spare--;
		}
		conflicts |= address == NODE_NONE;
		/* Only changes are written, so a round with too many still makes progress. */
		if (address != (c->conflict ? NODE_NONE : c->node))
			assignment_write(assignments,
			                 &(struct assignment){ c->node, c->boot, address });
	}
	return conflicts;
}

struct members
claims_members(struct router *r, struct writer *set)
{
	struct claims *claims = &addrconf_of(r)->claims;
	struct members members = { .revision = REVISION_LATEST, .complete = true };
	struct node_set_writer writer = { .out = set };

	for (size_t i = 0; i < claims->count; i++)
		if (claims->item[i].given != NODE_NONE)
			claims->item[i].node = claims->item[i].given;
	if (claims->count > 0)
		qsort(claims->item, claims->count, sizeof(*claims->item), by_address);
	for (size_t i = 0; i < claims->count; i++) {
		const struct claim *claim = &claims->item[i];

		members.revision = (uint8_t)LESSER(members.revision, claim->revision);
		if (claim->node != writer.last && members.complete)
			members.complete = node_set_add(&writer, claim->node);
	}
	node_set_end(&writer);
	members.set = reader_of(set->bytes, set->len);
	return members;
}
