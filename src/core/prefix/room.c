/*
 * The bounds of the announcement database, and what happens at them.
 *
 * A node that has no room for a part tells the neighbor that sent it. The nodes that hold the part
 * pass the refusal on, and so it reaches the originator by the way that the part came.
 */
#include "core/prefix/internal.h"

#define YOUTH SEC(60)
#define YOUNG_MAX 16            /* more young announcements are a fault, and displace nothing */
#define REFUSAL_PAUSE SEC(1)    /* a refusal that comes again so soon is an echo */
#define REFUSAL_RENEWAL SEC(15) /* a change starts resyncs, which by then have repeated it */

static const struct rate refusal_rate = { MSEC(20), 128 };

static const struct room_use limits[ROOMS] = {
	[ROOM_NETWORKS] = { ANNOUNCEMENTS_MAX, ANNOUNCED_PREFIXES_MAX },
	[ROOM_GATEWAYS] = { ANNOUNCEMENTS_MAX, SIZE_MAX },
	[ROOM_PRIORITIES] = { 512, SIZE_MAX },
	[ROOM_FURTHER] = { 512, 4096 },
};

enum room
room_for(const struct announcement *a)
{
	struct reader in = a->prefixes;
	struct ip_prefix prefix;

	if (a->part != PART_BASE)
		return a->part == PART_PRIORITIES ? ROOM_PRIORITIES : ROOM_FURTHER;
	while (prefix_next(&in, &prefix))
		if (prefix.len == 0)
			return ROOM_GATEWAYS;
	return ROOM_NETWORKS;
}

/*
 * Dead originators must not fill the database for good. So a young announcement may displace an old
 * one whose originator has no route; being old, that one can't displace it in turn. Of the old, the
 * latest goes first, since a faulty node's announcements came after the real ones.
 */
static struct entry *
displaceable(const struct router *r, enum room room, const struct entry *spared)
{
	struct entry *victim = NULL;
	struct entry *entry;
	size_t young = 0;

	DL_FOREACH (prefixes_of(r)->database.entries, entry) {
		if (entry == spared || entry->room != room || entry->announcement.count == 0 ||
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
oldest_withdrawal(const struct router *r, enum room room)
{
	struct entry *entry;

	DL_FOREACH (prefixes_of(r)->database.entries, entry)
		if (entry->room == room && entry->announcement.count == 0)
			return entry;
	return NULL;
}

static bool
make_room_in(struct router *r, enum room room, const struct announcement *a,
             const struct entry *old)
{
	const struct room_use *use = &prefixes_of(r)->database.use[room];
	bool replaces = old != NULL && old->room == room;
	size_t had = replaces ? old->announcement.count : 0;

	for (;;) {
		bool slot = replaces || use->entries < limits[room].entries;

		if (slot &&
		    (a->count <= had || use->prefixes + a->count - had <= limits[room].prefixes))
			return true;
		if (a->count == 0)
			return false;

		struct entry *victim = slot ? NULL : oldest_withdrawal(r, room);

		if (victim == NULL && SEC(a->age) < YOUTH / 2)
			victim = displaceable(r, room, old);
		if (victim == NULL)
			return false;
		database_discard(r, victim);
	}
}

/* To the link, or with NULL to all. */
static void
send_refusal(struct router *r, struct link *link, const struct refusal *refusal)
{
	struct writer out = STACK_WRITER(REFUSAL_SIZE);

	if (!bucket_take(&prefixes_of(r)->refusals.sent, refusal_rate, r->now))
		return;
	refusal_write(&out, refusal);
	if (link != NULL)
		output_unicast(link, TLV_REFUSAL, &out);
	else
		output_broadcast(r, TLV_REFUSAL, &out);
}

enum room
room_make(struct link *link, const struct announcement *a, const struct entry *old)
{
	struct router *r = link->router;
	struct refusal refusal = { r->self, a->originator, .part = a->part, .version = a->version };
	enum room room = room_for(a);

	if (make_room_in(r, room, a, old))
		return room;
	/* A former gateway keeps its place, or its default route could never be withdrawn. */
	if (old != NULL && make_room_in(r, old->room, a, old))
		return old->room;
	core_refused(r);
	memcpy(refusal.tag, a->tag, IDENTITY_SIZE);
	if (a->count > 0)
		send_refusal(r, link, &refusal);
	return ROOMS;
}

void
refusal_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct refusals *refusals = &prefixes_of(r)->refusals;
	struct refusal refusal;

	refusal_read(body, &refusal);

	struct entry *entry = database_find(r, refusal.originator, refusal.tag, refusal.part);

	if (entry == NULL || entry->announcement.version != refusal.version ||
	    !core_is_node(r, refusal.by))
		return;
	if (is_own(r, &entry->announcement)) {
		if (refusals->by == NODE_NONE)
			core_event(r, EVENT_WARNING, "announcement_refused", refusal.by,
			           "%s has no room for this node's prefixes; announce fewer in the "
			           "mesh, or forget dead nodes",
			           node_text(refusal.by).s);
		refusals->by = refusal.by;
		timer_stop(&refusals->timer);
	} else if (r->now - entry->refusal_heard >= REFUSAL_PAUSE) {
		entry->refusal_heard = r->now;
		send_refusal(r, NULL, &refusal);
	}
}

void
refusals_database_changed(struct router *r)
{
	struct refusals *refusals = &prefixes_of(r)->refusals;

	if (refusals->by != NODE_NONE && !timer_running(&refusals->timer))
		timer_set(&refusals->timer, r->now + REFUSAL_RENEWAL);
}

static void
end_refusal(void *owner)
{
	struct router *r = owner;

	prefixes_of(r)->refusals.by = NODE_NONE;
	core_event(r, EVENT_INFO, "announcement_taken", NODE_NONE,
	           "this node's prefixes are no longer refused");
}

void
refusals_init(struct router *r)
{
	timer_init(&prefixes_of(r)->refusals.timer, &r->timers, end_refusal, r);
}
