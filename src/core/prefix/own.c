/*
 * This node's own announcement.
 *
 * A node corrects whatever it hears about itself, with a higher version: what an earlier run
 * announced, under this address or another, and what an earlier box with this address did.
 *
 * The parts travel separately. So a further prefix stays in the part that it has once been put in:
 * if it moved, a node that had only one of the two changes would lose it for a moment.
 */
#include "core/prefix/internal.h"

#define PART_UNSET (PARTS + 1)
#define PART_NONE PARTS

_Static_assert(PREFIXES_MAX <= BASE_PREFIXES_MAX + (PARTS - PART_FURTHER) * PART_PREFIXES_MAX,
               "every prefix has a part to go in");

/* Limits the duel with a clone, which has both the address and the identity of this node. */
static const struct rate correction_rate = { SEC(5), 8 };

/* Which part each prefix of the settings goes in. */
struct layout {
	uint8_t part_of[PREFIXES_MAX];
	unsigned count[PARTS];
};

static struct own_announcement *
own_of(const struct router *r)
{
	return &prefixes_of(r)->own;
}

static const struct entry *
own_part(const struct router *r, unsigned part)
{
	return database_find(r, own_of(r)->self, own_of(r)->tag, (uint8_t)part);
}

static void
place(struct layout *layout, size_t index, unsigned part)
{
	if (layout->part_of[index] != PART_UNSET ||
	    layout->count[part] == (part == PART_BASE ? BASE_PREFIXES_MAX : PART_PREFIXES_MAX))
		return;
	layout->part_of[index] = (uint8_t)part;
	layout->count[part]++;
}

static void
keep_places(const struct router *r, struct layout *layout, unsigned part)
{
	const struct announce_list *list = &r->config.announce;
	const struct entry *entry = own_part(r, part);
	struct reader in = entry != NULL ? entry->announcement.prefixes : (struct reader){ 0 };
	struct announced_prefix item;

	while (announced_prefix_next(&in, (uint8_t)part, &item))
		for (size_t i = 0; i < list->count; i++)
			if (prefix_equal(&item.prefix, &list->item[i].prefix))
				place(layout, i, part);
}

static void
lay_out(const struct router *r, struct layout *layout)
{
	const struct announce_list *list = &r->config.announce;

	for (size_t i = 0; i < list->count; i++) {
		/* The settings may have been checked before the mesh's prefix was known. */
		bool unfit = r->aside || prefix_in_mesh(r, &list->item[i].prefix);

		layout->part_of[i] = unfit ? PART_NONE : PART_UNSET;
		if (list->item[i].prefix.len == 0)
			place(layout, i, PART_BASE);
	}
	for (size_t i = 0; i < list->count; i++)
		place(layout, i, PART_BASE);
	for (unsigned part = PART_FURTHER; part < PARTS; part++)
		keep_places(r, layout, part);
	for (unsigned part = PART_FURTHER; part < PARTS; part++)
		for (size_t i = 0; i < list->count; i++)
			place(layout, i, part);
}

static uint8_t
write_part(const struct router *r, const struct layout *layout, uint8_t part, struct writer *out)
{
	const struct announce_list *list = &r->config.announce;
	uint8_t written = 0;

	for (size_t i = 0; i < list->count; i++) {
		bool has_priority =
		    layout->part_of[i] == PART_BASE && list->item[i].priority != PRIORITY_PRESET;

		if (part == PART_PRIORITIES ? has_priority : layout->part_of[i] == part) {
			announced_prefix_write(out, part, &list->item[i]);
			written++;
		}
	}
	return written;
}

static bool
issue_part(struct router *r, const struct layout *layout, uint8_t part)
{
	const struct entry *old = own_part(r, part);
	struct writer out = STACK_WRITER(PREFIX_LIST_SIZE_MAX);
	struct announcement a = { .part = part, .originator = r->self, .flags = own_of(r)->flags };

	a.count = write_part(r, layout, part, &out);
	a.prefixes = reader_of(out.bytes, out.len);
	a.version = old != NULL ? old->announcement.version : 0;
	if (a.count == 0)
		return old == NULL || old->announcement.count == 0 || database_withdraw(r, old, 0);
	if (old != NULL && announcement_compare(&a, &old->announcement) == 0)
		return true;
	a.version++;
	memcpy(a.tag, own_of(r)->tag, IDENTITY_SIZE);
	return database_store(r, &a, room_for(&a));
}

static bool
is_out_of_versions(const struct router *r)
{
	for (unsigned part = 0; part < PARTS; part++) {
		const struct entry *entry = own_part(r, part);

		if (entry != NULL && entry->announcement.version >= LAST_VERSION - 1)
			return true;
	}
	return false;
}

static void
take_random_tag(struct router *r)
{
	struct writer tag = writer_of(own_of(r)->tag, IDENTITY_SIZE);

	write_u32(&tag, r->host.random(r->host.ctx));
	write_u32(&tag, r->host.random(r->host.ctx));
}

/* The base goes last, since the other parts count only once that is there. */
static bool
issue(struct router *r)
{
	struct layout layout = { 0 };

	if (is_out_of_versions(r)) {
		if (!own_withdraw(r))
			return false;
		take_random_tag(r);
	}
	lay_out(r, &layout);
	for (uint8_t part = PARTS; part-- > 0;)
		if (!issue_part(r, &layout, part))
			return false;
	return true;
}

bool
is_own(const struct router *r, const struct announcement *a)
{
	return a->originator == r->self && memcmp(a->tag, own_of(r)->tag, IDENTITY_SIZE) == 0;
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

		if (flag != 0 && !database_withdraw(r, entry, flag))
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
own_withdraw_duplicates(struct router *r)
{
	withdraw_flagged(r, duplicate_flag);
}

bool
own_withdraw(struct router *r)
{
	for (unsigned part = 0; part < PARTS; part++) {
		const struct entry *entry = own_part(r, part);

		if (entry != NULL && entry->announcement.count > 0 &&
		    !database_withdraw(r, entry, 0))
			return false;
	}
	return true;
}

void
own_announce(struct router *r)
{
	struct own_announcement *own = own_of(r);

	if (own->self != r->self) {
		own_withdraw(r); /* if this fails, it is withdrawn as a leftover */
		own->self = r->self;
		own->flags = 0;
		prefixes_of(r)->table.outdated = true;
	}
	if (issue(r) && withdraw_flagged(r, leftover_flag))
		timer_stop(&own->timer);
	else
		timer_set(&own->timer, r->now + MEMORY_RETRY);
}

static void
correct(void *owner)
{
	struct router *r = owner;

	bucket_take(&own_of(r)->corrections, correction_rate, r->now);
	own_announce(r);
}

void
own_check(struct router *r, const struct announcement *a)
{
	struct own_announcement *own = own_of(r);

	if (!is_own(r, a) && leftover_flag(r, a) == 0)
		return;
	if (is_own(r, a) && a->count == 0)
		own->flags |=
		    a->flags & (ANNOUNCEMENT_SHARES_ADDRESS | ANNOUNCEMENT_SHARES_IDENTITY);
	timer_hasten(&own->timer,
	             GREATER(r->now, bucket_ready(&own->corrections, correction_rate)));
}

void
own_init(struct router *r)
{
	timer_init(&own_of(r)->timer, &r->timers, correct, r);
	memcpy(own_of(r)->tag, r->config.identity, IDENTITY_SIZE);
}
