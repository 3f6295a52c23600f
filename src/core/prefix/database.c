/*
 * The announcement database: every node's prefixes, as the whole mesh agrees on them.
 *
 * Nothing here expires, since an idle mesh could not refresh it, and nothing is saved. Instead a
 * node corrects whatever it hears about itself, with a higher version: what an earlier run
 * announced, under this address or another, and what an earlier box with this address did.
 *
 * A withdrawal stays until its room is needed, so that older copies can't come back. It is not
 * part of the digest, so nodes need not agree on when to forget it.
 */
#include <stdlib.h>

#include "core/prefix/internal.h"

#define YOUTH SEC(60)
#define YOUNG_MAX 16 /* more young announcements are a fault, and displace nothing */

/* Limits the duel with a clone, which has both the address and the identity of this node. */
static const struct rate correction_rate = { SEC(5), 8 };

static struct entry *
find(const struct router *r, node_id originator, const uint8_t tag[IDENTITY_SIZE])
{
	struct entry *entry;

	DL_FOREACH (prefixes_of(r)->database.entries, entry)
		if (entry->announcement.originator == originator &&
		    memcmp(entry->announcement.tag, tag, IDENTITY_SIZE) == 0)
			return entry;
	return NULL;
}

static void
discard(struct router *r, struct entry *entry)
{
	struct database *db = &prefixes_of(r)->database;

	DL_DELETE(db->entries, entry);
	db->entry_count--;
	db->prefix_count -= entry->announcement.count;
	db->digest ^= entry->hash;
	free(entry);
}

static bool
store(struct router *r, const struct announcement *a)
{
	struct database *db = &prefixes_of(r)->database;
	struct entry *old = find(r, a->originator, a->tag);
	struct entry *entry = malloc(sizeof(*entry) + a->prefixes.left);

	if (entry == NULL) {
		core_refused(r);
		return false;
	}
	*entry = (struct entry){ .announcement = *a,
		                 .hash = announcement_hash(a),
		                 .issued = r->now - SEC(a->age),
		                 .news = true };
	if (a->count > 0)
		memcpy(entry->bytes, a->prefixes.at, a->prefixes.left);
	entry->announcement.prefixes.at = entry->bytes;
	if (old != NULL)
		discard(r, old);
	DL_APPEND(db->entries, entry);
	db->entry_count++;
	db->prefix_count += a->count;
	db->digest ^= entry->hash;
	count(r, COUNTER_ANNOUNCEMENT_CHANGES);
	core_trace(r, "announcement", a->originator, "%s announces %u prefixes, in version %lu",
	           node_text(a->originator).s, a->count, (unsigned long)a->version);
	prefixes_of(r)->table.outdated = true;
	sync_database_changed(r);
	return true;
}

static bool
withdraw(struct router *r, const struct announcement *old, uint8_t flags)
{
	struct announcement a = { .originator = old->originator,
		                  .version = old->version + 1,
		                  .flags = flags };

	memcpy(a.tag, old->tag, IDENTITY_SIZE);
	return store(r, &a);
}

/*
 * Dead originators must not fill the database for good. So a young announcement may displace an old
 * one whose originator has no route; being old, that one can't displace it in turn. Of the old, the
 * latest goes first, since a faulty node's announcements came after the real ones.
 */
static struct entry *
displaceable(const struct router *r, const struct entry *spared)
{
	struct entry *victim = NULL;
	struct entry *entry;
	size_t young = 0;

	DL_FOREACH (prefixes_of(r)->database.entries, entry) {
		if (entry == spared || entry->announcement.count == 0 ||
		    entry->announcement.originator == r->self)
			continue;
		if (r->now - entry->issued < YOUTH)
			young++;
		else if (route_to(r, entry->announcement.originator) == NULL &&
		         (victim == NULL || entry->issued >= victim->issued))
			victim = entry;
	}
	return young < YOUNG_MAX ? victim : NULL;
}

static struct entry *
oldest_withdrawal(const struct router *r)
{
	struct entry *entry;

	DL_FOREACH (prefixes_of(r)->database.entries, entry)
		if (entry->announcement.count == 0)
			return entry;
	return NULL;
}

static bool
make_room(struct router *r, const struct announcement *a, const struct entry *old)
{
	const struct database *db = &prefixes_of(r)->database;
	size_t had = old != NULL ? old->announcement.count : 0;

	for (;;) {
		bool slot = old != NULL || db->entry_count < ANNOUNCEMENTS_MAX;

		if (slot && (a->count <= had ||
		             db->prefix_count + a->count - had <= ANNOUNCED_PREFIXES_MAX))
			return true;
		if (a->count == 0)
			return false;

		struct entry *victim = slot ? NULL : oldest_withdrawal(r);

		if (victim == NULL && SEC(a->age) < YOUTH / 2)
			victim = displaceable(r, old);
		if (victim == NULL)
			return false;
		discard(r, victim);
		prefixes_of(r)->table.outdated = true;
	}
}

static size_t
write_own_prefixes(const struct router *r, struct writer *out)
{
	const struct prefix_list *list = &r->config.announce;
	size_t written = 0;

	for (size_t i = 0; i < list->count && !r->aside; i++) {
		/* The settings may have been checked before the mesh's prefix was known. */
		if (prefix_in_mesh(r, &list->item[i]))
			continue;
		prefix_write(out, &list->item[i]);
		written++;
	}
	return written;
}

static void
take_random_tag(struct router *r)
{
	struct writer tag = writer_of(prefixes_of(r)->database.tag, IDENTITY_SIZE);

	write_u32(&tag, r->host.random(r->host.ctx));
	write_u32(&tag, r->host.random(r->host.ctx));
}

static bool
issue_own(struct router *r)
{
	struct database *db = &prefixes_of(r)->database;
	const struct entry *old = find(r, r->self, db->tag);
	uint8_t bytes[PREFIX_LIST_SIZE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct announcement a = { .originator = r->self, .flags = db->flags };

	a.count = (uint8_t)write_own_prefixes(r, &out);
	a.prefixes = reader_of(bytes, out.len);
	a.version = old != NULL ? old->announcement.version : 0;
	if (a.count == 0)
		return old == NULL || old->announcement.count == 0 ||
		       withdraw(r, &old->announcement, 0);
	if (old != NULL && announcement_compare(&a, &old->announcement) == 0)
		return true;
	if (old != NULL && a.version >= LAST_VERSION - 1) {
		if (old->announcement.count > 0 && !withdraw(r, &old->announcement, 0))
			return false;
		take_random_tag(r);
		a.version = 0;
	}
	a.version++;
	memcpy(a.tag, db->tag, IDENTITY_SIZE);
	return store(r, &a);
}

static bool
is_own(const struct router *r, const struct announcement *a)
{
	return a->originator == r->self &&
	       memcmp(a->tag, prefixes_of(r)->database.tag, IDENTITY_SIZE) == 0;
}

/*
 * The flag with which to withdraw what looks like a leftover of this node's, or zero. If its
 * originator is alive after all, that announces again with the flag, and is then left in peace.
 */
static uint8_t
leftover_flag(const struct router *r, const struct announcement *a)
{
	if (a->count == 0 || is_own(r, a))
		return 0;
	if (a->originator == r->self)
		return ANNOUNCEMENT_SHARES_ADDRESS & ~a->flags;
	if (memcmp(a->tag, r->config.identity, IDENTITY_SIZE) == 0)
		return ANNOUNCEMENT_SHARES_IDENTITY & ~a->flags;
	return 0;
}

/* Withdraws each announcement for which the function gives a flag. False if memory ran out. */
static bool
withdraw_flagged(struct router *r,
                 uint8_t (*flag_for)(const struct router *, const struct announcement *))
{
	const struct database *db = &prefixes_of(r)->database;

	/* A withdrawal takes its announcement's place, so the walk starts again after each. */
	for (const struct entry *entry = db->entries; entry != NULL;) {
		uint8_t flag = flag_for(r, &entry->announcement);

		if (flag != 0 && !withdraw(r, &entry->announcement, flag))
			return false;
		entry = flag != 0 ? db->entries : entry->next;
	}
	return true;
}

static uint8_t
duplicate_flag(const struct router *r, const struct announcement *a)
{
	return a->originator == r->self && a->count > 0 && !is_own(r, a)
	           ? ANNOUNCEMENT_SHARES_ADDRESS
	           : 0;
}

/* An originator that is alive after all announces again, and loses only a moment. */
void
database_withdraw_duplicates(struct router *r)
{
	withdraw_flagged(r, duplicate_flag);
}

bool
database_withdraw_own(struct router *r)
{
	const struct entry *own =
	    find(r, prefixes_of(r)->database.self, prefixes_of(r)->database.tag);

	return own == NULL || own->announcement.count == 0 || withdraw(r, &own->announcement, 0);
}

void
database_announce(struct router *r)
{
	struct database *db = &prefixes_of(r)->database;

	if (db->self != r->self) {
		database_withdraw_own(r); /* if this fails, it is withdrawn as a leftover */
		db->self = r->self;
		db->flags = 0;
		prefixes_of(r)->table.outdated = true;
	}
	if (issue_own(r) && withdraw_flagged(r, leftover_flag))
		timer_stop(&db->timer);
	else
		timer_set(&db->timer, r->now + MEMORY_RETRY);
}

static void
correct(void *owner)
{
	struct router *r = owner;

	bucket_take(&prefixes_of(r)->database.corrections, correction_rate, r->now);
	database_announce(r);
}

static bool
fits_mesh(const struct router *r, const struct announcement *a)
{
	struct reader prefixes = a->prefixes;
	struct ip_prefix prefix;

	/* Nodes may differ about the IPv6 prefix, and must still agree on the database. */
	while (prefix_next(&prefixes, &prefix))
		if (ip_is_v4(&prefix.addr) && prefix_in_mesh(r, &prefix))
			return false;
	return core_is_node(r, a->originator);
}

/* Takes in a neighbor's copy, if it is the newer and there is room. */
static void
learn(struct router *r, const struct announcement *a)
{
	struct database *db = &prefixes_of(r)->database;
	const struct entry *old = find(r, a->originator, a->tag);
	struct announcement here = *a;

	if (old != NULL && announcement_compare(a, &old->announcement) <= 0)
		return;
	if (!make_room(r, a, old)) {
		core_refused(r);
		return;
	}
	here.hops = (uint8_t)LESSER(a->hops + 1, UINT8_MAX);
	if (!store(r, &here) || !(is_own(r, a) || leftover_flag(r, a) != 0))
		return;
	if (is_own(r, a) && a->count == 0)
		db->flags |=
		    a->flags & (ANNOUNCEMENT_SHARES_ADDRESS | ANNOUNCEMENT_SHARES_IDENTITY);
	timer_hasten(&db->timer, GREATER(r->now, bucket_ready(&db->corrections, correction_rate)));
}

void
prefixes_receive(struct link *link, struct reader body)
{
	struct announcement a;

	while (announcement_next(&body, &a)) {
		if (fits_mesh(link->router, &a))
			learn(link->router, &a);
		else
			count(link->router, COUNTER_BAD_ANNOUNCEMENTS);
	}
}

void
database_init(struct router *r)
{
	timer_init(&prefixes_of(r)->database.timer, &r->timers, correct, r);
	memcpy(prefixes_of(r)->database.tag, r->config.identity, IDENTITY_SIZE);
}

void
database_free(struct router *r)
{
	while (prefixes_of(r)->database.entries != NULL)
		discard(r, prefixes_of(r)->database.entries);
}
