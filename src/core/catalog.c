/*
 * Nothing here expires, since an idle mesh could not refresh it, and nothing is saved. Instead a
 * node corrects whatever it hears about itself, with a higher version: what an earlier run
 * announced, under this address or another, and what an earlier box with this address did.
 *
 * A withdrawal stays until its room is needed, to kill older copies. It has no share in the
 * digest, so nodes need not agree on when to forget it.
 */
#include "core/catalog.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/address.h"
#include "core/claim.h"
#include "core/gossip.h"
#include "core/prefix.h"
#include "core/route.h"

#define YOUTH SEC(60)
#define YOUNG_MAX 16 /* more at once are a fault, and displace nothing */
#define MEMORY_RETRY SEC(1)

/* Only a clone, with this address and identity both, contradicts a node again and again. */
static const struct rate correction_rate = { SEC(5), 8 };

static struct record *
find(const struct router *r, node_id owner, const uint8_t tag[IDENTITY_SIZE])
{
	struct record *record;

	DL_FOREACH (r->catalog.records, record)
		if (record->said.owner == owner &&
		    memcmp(record->said.tag, tag, IDENTITY_SIZE) == 0)
			return record;
	return NULL;
}

static void
discard(struct router *r, struct record *record)
{
	struct catalog *c = &r->catalog;

	DL_DELETE(c->records, record);
	c->record_count--;
	c->prefix_count -= record->said.count;
	c->digest ^= record->hash;
	free(record);
}

static bool
store(struct router *r, const struct announcement *a)
{
	struct catalog *c = &r->catalog;
	struct record *old = find(r, a->owner, a->tag);
	struct record *record = malloc(sizeof(*record) + a->prefixes.left);

	if (record == NULL) {
		core_refused(r);
		return false;
	}
	*record = (struct record){ .said = *a,
		                   .hash = announcement_hash(a),
		                   .issued = r->now - SEC(a->age),
		                   .news = true };
	if (a->count > 0)
		memcpy(record->bytes, a->prefixes.at, a->prefixes.left);
	record->said.prefixes.at = record->bytes;
	if (old != NULL)
		discard(r, old);
	DL_APPEND(c->records, record);
	c->record_count++;
	c->prefix_count += a->count;
	c->digest ^= record->hash;
	count(r, COUNTER_ANNOUNCEMENT_CHANGES);
	core_trace(r, "announcement", a->owner, "%s announces %u prefixes, in version %lu",
	           node_text(a->owner).s, a->count, (unsigned long)a->version);
	prefixes_outdated(r);
	gossip_changed(r);
	return true;
}

static bool
withdraw(struct router *r, const struct announcement *old, uint8_t flags)
{
	struct announcement a = { .owner = old->owner,
		                  .version = old->version + 1,
		                  .flags = flags };

	memcpy(a.tag, old->tag, IDENTITY_SIZE);
	return store(r, &a);
}

/*
 * Dead owners must not fill the table for good. What they are displaced by is young, and they are
 * old, so they can't come back in turn. The latest goes first: a fault came after the real ones.
 */
static struct record *
idle_record(const struct router *r, const struct record *spared)
{
	struct record *victim = NULL;
	struct record *record;
	size_t young = 0;

	DL_FOREACH (r->catalog.records, record) {
		const struct route *route = route_find(r, record->said.owner);

		if (record == spared || record->said.count == 0 || record->said.owner == r->self)
			continue;
		if (r->now - record->issued < YOUTH)
			young++;
		else if ((route == NULL || route->installed == NULL) &&
		         (victim == NULL || record->issued >= victim->issued))
			victim = record;
	}
	return young < YOUNG_MAX ? victim : NULL;
}

static struct record *
oldest_withdrawal(const struct router *r)
{
	struct record *record;

	DL_FOREACH (r->catalog.records, record)
		if (record->said.count == 0)
			return record;
	return NULL;
}

static bool
make_room(struct router *r, const struct announcement *a, const struct record *old)
{
	const struct catalog *c = &r->catalog;
	size_t had = old != NULL ? old->said.count : 0;

	for (;;) {
		bool slot = old != NULL || c->record_count < CATALOG_RECORDS_MAX;

		if (slot &&
		    (a->count <= had || c->prefix_count + a->count - had <= CATALOG_PREFIXES_MAX))
			return true;
		if (a->count == 0)
			return false;

		struct record *victim = slot ? NULL : oldest_withdrawal(r);

		if (victim == NULL && SEC(a->age) < YOUTH / 2)
			victim = idle_record(r, old);
		if (victim == NULL)
			return false;
		discard(r, victim);
		prefixes_outdated(r);
	}
}

static size_t
write_own_prefixes(const struct router *r, struct writer *out)
{
	const struct prefix_list *list = &r->config.announce;
	size_t written = 0;

	for (size_t i = 0; i < list->count && !stands_aside(r); i++) {
		/* An address taken from an interface was not known when the settings were checked.
		 */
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
	struct writer tag = writer_of(r->catalog.tag, IDENTITY_SIZE);

	write_u32(&tag, r->host.random(r->host.ctx));
	write_u32(&tag, r->host.random(r->host.ctx));
}

static bool
issue_own(struct router *r)
{
	struct catalog *c = &r->catalog;
	const struct record *old = find(r, r->self, c->tag);
	uint8_t bytes[PREFIX_LIST_SIZE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct announcement a = { .owner = r->self, .flags = c->flags };

	a.count = (uint8_t)write_own_prefixes(r, &out);
	a.prefixes = reader_of(bytes, out.len);
	a.version = old != NULL ? old->said.version : 0;
	if (a.count == 0)
		return old == NULL || old->said.count == 0 || withdraw(r, &old->said, 0);
	if (old != NULL && announcement_compare(&a, &old->said) == 0)
		return true;
	if (old != NULL && a.version >= LAST_VERSION - 1) {
		if (old->said.count > 0 && !withdraw(r, &old->said, 0))
			return false;
		take_random_tag(r);
		a.version = 0;
	}
	a.version++;
	memcpy(a.tag, c->tag, IDENTITY_SIZE);
	return store(r, &a);
}

static bool
is_own(const struct router *r, const struct announcement *a)
{
	return a->owner == r->self && memcmp(a->tag, r->catalog.tag, IDENTITY_SIZE) == 0;
}

/*
 * If it looks like a leftover of this node's, the flag to withdraw it with. Should the owner be
 * alive after all, it announces again with that flag, and is then left in peace.
 */
static uint8_t
leftover_flag(const struct router *r, const struct announcement *a)
{
	if (a->count == 0 || is_own(r, a))
		return 0;
	if (a->owner == r->self)
		return ANNOUNCEMENT_SHARES_ADDRESS & ~a->flags;
	if (memcmp(a->tag, r->config.identity, IDENTITY_SIZE) == 0)
		return ANNOUNCEMENT_SHARES_IDENTITY & ~a->flags;
	return 0;
}

static bool
withdraw_leftovers(struct router *r)
{
	struct record *record, *next;
	bool done = true;

	DL_FOREACH_SAFE (r->catalog.records, record, next) {
		uint8_t flag = leftover_flag(r, &record->said);

		if (flag != 0)
			done &= withdraw(r, &record->said, flag);
	}
	return done;
}

/* One that is alive after all announces again, so this costs it a moment for each census. */
void
catalog_withdraw_twins(struct router *r)
{
	struct record *record, *next;

	DL_FOREACH_SAFE (r->catalog.records, record, next)
		if (record->said.owner == r->self && record->said.count > 0 &&
		    !is_own(r, &record->said))
			withdraw(r, &record->said, ANNOUNCEMENT_SHARES_ADDRESS);
}

static bool
withdraw_own(struct router *r)
{
	const struct record *own = find(r, r->catalog.self, r->catalog.tag);

	return own == NULL || own->said.count == 0 || withdraw(r, &own->said, 0);
}

void
catalog_withdraw(struct router *r)
{
	withdraw_own(r);
}

void
catalog_announce(struct router *r)
{
	struct catalog *c = &r->catalog;

	if (c->self != r->self) {
		withdraw_own(r); /* failing that, it is a leftover */
		c->self = r->self;
		c->flags = 0;
		prefixes_outdated(r);
	}
	if (issue_own(r) && withdraw_leftovers(r))
		timer_stop(&c->timer);
	else
		timer_set(&c->timer, r->now + MEMORY_RETRY);
}

static void
correct(void *owner)
{
	struct router *r = owner;

	bucket_take(&r->catalog.corrections, correction_rate, r->now);
	catalog_announce(r);
}

bool
announcement_fits(const struct router *r, const struct announcement *a)
{
	struct reader prefixes = a->prefixes;
	struct ip_prefix prefix;

	/* Nodes may differ about the IPv6 prefix, and must still agree on the catalog. */
	while (prefix_next(&prefixes, &prefix))
		if (ip_is_v4(&prefix.addr) && prefix_in_mesh(r, &prefix))
			return false;
	return core_is_node(r, a->owner);
}

void
catalog_learn(struct router *r, const struct announcement *a)
{
	struct catalog *c = &r->catalog;
	const struct record *old = find(r, a->owner, a->tag);
	struct announcement here = *a;

	if (old != NULL && announcement_compare(a, &old->said) <= 0)
		return;
	if (!make_room(r, a, old)) {
		core_refused(r);
		return;
	}
	here.hops = (uint8_t)LESSER(a->hops + 1, UINT8_MAX);
	if (!store(r, &here) || !(is_own(r, a) || leftover_flag(r, a) != 0))
		return;
	if (is_own(r, a) && a->count == 0)
		c->flags |= a->flags & (ANNOUNCEMENT_SHARES_ADDRESS | ANNOUNCEMENT_SHARES_IDENTITY);
	timer_hasten(&c->timer, GREATER(r->now, bucket_ready(&c->corrections, correction_rate)));
}

struct announcement
record_to_send(const struct router *r, const struct record *record)
{
	struct announcement a = record->said;
	const struct route *route = route_find(r, a.owner);

	a.age = (uint8_t)LESSER((r->now - record->issued) / SEC(1), UINT8_MAX);
	if (a.owner == r->self)
		a.hops = 0;
	else if (route != NULL && route->installed != NULL && route->wanted.hops != 0)
		a.hops = (uint8_t)route->wanted.hops;
	return a;
}

void
catalog_init(struct router *r)
{
	timer_init(&r->catalog.timer, &r->timers, correct, r);
	memcpy(r->catalog.tag, r->config.identity, IDENTITY_SIZE);
}

void
catalog_free(struct router *r)
{
	while (r->catalog.records != NULL)
		discard(r, r->catalog.records);
}
