/*
 * The announcement database: every node's prefixes, as the whole mesh agrees on them.
 *
 * Nothing here expires, since an idle mesh could not refresh it, and nothing is saved. Instead a
 * node corrects whatever it hears about itself: see own.c.
 *
 * A withdrawal stays until its room is needed, so that older copies can't come back. It is not
 * part of the digest, so nodes need not agree on when to forget it.
 */
#include <stdlib.h>

#include "core/prefix/internal.h"

struct entry *
database_find(const struct router *r, node_id originator, const uint8_t tag[IDENTITY_SIZE],
              uint8_t part)
{
	struct entry *entry;

	DL_FOREACH (prefixes_of(r)->database.entries, entry)
		if (entry->announcement.originator == originator &&
		    entry->announcement.part == part &&
		    memcmp(entry->announcement.tag, tag, IDENTITY_SIZE) == 0)
			return entry;
	return NULL;
}

/* Adds the entry to its digest, or takes it out again. */
static void
toggle_hash(struct database *db, const struct entry *entry)
{
	*(entry->announcement.part == PART_BASE ? &db->digest : &db->parts_digest) ^= entry->hash;
}

void
database_discard(struct router *r, struct entry *entry)
{
	struct database *db = &prefixes_of(r)->database;

	DL_DELETE(db->entries, entry);
	db->use[entry->room].entries--;
	db->use[entry->room].prefixes -= entry->announcement.count;
	toggle_hash(db, entry);
	free(entry);
	prefixes_of(r)->table.outdated = true;
}

bool
database_store(struct router *r, const struct announcement *a, enum room room)
{
	struct database *db = &prefixes_of(r)->database;
	struct entry *old = database_find(r, a->originator, a->tag, a->part);
	struct entry *entry = malloc(sizeof(*entry) + a->prefixes.left);

	if (entry == NULL) {
		core_refused(r);
		return false;
	}
	*entry = (struct entry){ .announcement = *a,
		                 .hash = announcement_hash(a),
		                 .room = room,
		                 .issued = r->now - SEC(a->age),
		                 .refusal_heard = LONG_AGO,
		                 .news = true };
	if (a->count > 0)
		memcpy(entry->bytes, a->prefixes.at, a->prefixes.left);
	entry->announcement.prefixes.at = entry->bytes;
	if (old != NULL)
		database_discard(r, old);
	DL_APPEND(db->entries, entry);
	db->use[room].entries++;
	db->use[room].prefixes += a->count;
	toggle_hash(db, entry);
	count(r, COUNTER_ANNOUNCEMENT_CHANGES);
	core_trace(r, "announcement", a->originator,
	           "%s announces %u prefixes, in version %lu of part %u",
	           node_text(a->originator).s, a->count, (unsigned long)a->version, a->part);
	prefixes_of(r)->table.outdated = true;
	sync_database_changed(r);
	refusals_database_changed(r);
	return true;
}

bool
database_withdraw(struct router *r, const struct entry *entry, uint8_t flags)
{
	const struct announcement *old = &entry->announcement;
	struct announcement a = { .part = old->part,
		                  .originator = old->originator,
		                  .version = old->version + 1,
		                  .flags = flags };

	memcpy(a.tag, old->tag, IDENTITY_SIZE);
	return database_store(r, &a, entry->room);
}

int
router_forget(struct router *r, node_id node, usec now)
{
	const struct database *db = &prefixes_of(r)->database;
	int forgotten = 0;

	event_begin(r, now);
	/* A withdrawal goes to the end of the list, where the walk passes over it. */
	for (const struct entry *entry = db->entries, *next; entry != NULL && forgotten >= 0;
	     entry = next) {
		const struct announcement *a = &entry->announcement;

		next = entry->next;
		if (a->originator != node || node == r->self || a->count == 0)
			continue;
		forgotten += a->part != PART_PRIORITIES ? a->count : 0;
		if (!database_withdraw(r, entry, 0))
			forgotten = -1;
	}
	event_end(r);
	return forgotten;
}

static bool
fits_mesh(const struct router *r, const struct announcement *a)
{
	struct reader in = a->prefixes;
	struct announced_prefix item;

	/* Nodes may differ about the IPv6 prefix, and must still agree on the database. */
	while (announced_prefix_next(&in, a->part, &item))
		if (ip_is_v4(&item.prefix.addr) && prefix_in_mesh(r, &item.prefix))
			return false;
	return core_is_node(r, a->originator);
}

/* Takes in a neighbor's copy, if it is the newer and there is room. */
static void
learn(struct link *link, const struct announcement *a)
{
	struct router *r = link->router;
	const struct entry *old = database_find(r, a->originator, a->tag, a->part);
	struct announcement here = *a;

	if (old != NULL && announcement_compare(a, &old->announcement) <= 0)
		return;

	enum room room = room_make(link, a, old);

	here.hops = (uint8_t)LESSER(a->hops + 1, UINT8_MAX);
	if (room != ROOMS && database_store(r, &here, room))
		own_check(r, a);
}

static void
receive(struct link *link, enum tlv_type type, struct reader body)
{
	struct announcement a;

	while (announcement_next(&body, type, &a)) {
		if (fits_mesh(link->router, &a))
			learn(link, &a);
		else
			count(link->router, COUNTER_BAD_ANNOUNCEMENTS);
	}
}

void
prefixes_receive(struct link *link, struct reader body)
{
	receive(link, TLV_PREFIXES, body);
}

void
prefix_parts_receive(struct link *link, struct reader body)
{
	receive(link, TLV_PREFIX_PARTS, body);
}

void
database_free(struct router *r)
{
	while (prefixes_of(r)->database.entries != NULL)
		database_discard(r, prefixes_of(r)->database.entries);
}
