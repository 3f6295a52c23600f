/*
 * A packet does not say which gateway it is for, and each relay routes it by its own choice. So a
 * relay that has no choice to defend takes its upstream's, which keeps a flow at its gateway when
 * its path moves.
 *
 * One that already has connections through another owner keeps that, and dissents. The engine
 * keeps the routes to any one owner free of loops, so every other loop has a dissenter whose
 * upstream's owner has a lower id than its own. That node sees its mark come round, and gives way.
 * As owners' ids only fall by this, it ends.
 */
#include "core/heading.h"

#include "core/outbox.h"
#include "core/owner.h"
#include "core/search.h"

#define HEADING_LIFETIME BUSY_TIME
#define HEADING_PERIOD SEC(2)
#define HEADING_COPIES 3

static const struct rate heading_rate = { SAMPLE_PERIOD, 8 };

static uint32_t
own_mark(const struct router *r)
{
	return (uint32_t)1 << r->self % 32;
}

static bool
holds(const struct prefix *p, const struct upstream *upstream)
{
	return p->way.router->now - upstream->heard < HEADING_LIFETIME;
}

static uint32_t
dissent_of(const struct prefix *p)
{
	uint32_t dissent = 0;

	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++)
		if (holds(p, u))
			dissent |=
			    u->dissent | (u->owner != p->way.node ? own_mark(p->way.router) : 0);
	return dissent;
}

void
heading_tell(struct prefix *p)
{
	struct router *r = p->way.router;
	struct told *told = &p->told;
	struct link *links[NEXT_HOPS_MAX];

	if (p->owner_count < 2 || p->way.installed == NULL ||
	    (p->way.held == NULL && r->now - p->way.last_sample >= RECENT_USE) ||
	    route_links(&p->way, true, links) == 0 || links[0]->node == p->way.node)
		return;

	struct heading heading = { p->way.node, owner_lost(p), dissent_of(p), p->destination };
	bool same = told->node == links[0]->node && told->heading.owner == heading.owner &&
	            told->heading.dissent == heading.dissent &&
	            (told->heading.lost == heading.lost || heading.lost == NODE_NONE) &&
	            r->now - told->when < HEADING_LIFETIME;
	usec gap = told->times < HEADING_COPIES ? SAMPLE_PERIOD / 2 : HEADING_PERIOD;
	uint8_t bytes[12 + PREFIX_SIZE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	if ((same && r->now - told->when < gap) ||
	    !bucket_take(&told->bucket, heading_rate, r->now))
		return;
	told->node = links[0]->node;
	told->heading = heading;
	told->when = r->now;
	told->times = same ? LESSER(told->times + 1, HEADING_COPIES) : 1;
	heading_write(&out, &heading);
	outbox_unicast(links[0], TLV_HEADING, &out);
}

node_id
heading_of(const struct prefix *p, node_id neighbor)
{
	if (p->owner_count == 1)
		return p->owners[0];
	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++)
		if (u->node == neighbor && holds(p, u))
			return u->owner;
	return NODE_NONE;
}

static void
remember(struct prefix *p, node_id neighbor, const struct heading *heading)
{
	struct upstream *slot = p->upstream;

	for (struct upstream *u = slot; u < p->upstream + UPSTREAMS_MAX; u++)
		if (slot->node != neighbor && (u->node == neighbor || u->heard < slot->heard))
			slot = u;
	*slot = (struct upstream){ neighbor, heading->owner, heading->dissent, p->way.router->now };
}

/* Whether some upstream wants the present owner. */
static bool
is_backed(const struct prefix *p)
{
	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++)
		if (holds(p, u) && u->owner == p->way.node)
			return true;
	return false;
}

bool
heading_sound(struct reader body)
{
	return heading_read(body, &(struct heading){ 0 });
}

void
heading_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct heading heading;

	heading_read(body, &heading);

	struct prefix *p = prefix_find(r, &heading.prefix);

	if (p == NULL || p->local || !prefix_has_owner(p, heading.owner))
		return;
	remember(p, link->node, &heading);
	prefix_touch(p);
	if (prefix_has_owner(p, heading.lost))
		owner_note_lost(p, heading.lost);

	bool loops = (heading.dissent & own_mark(r)) && heading.owner < p->way.node;
	bool stranded = p->way.node == heading.lost && p->way.installed == NULL;

	if (loops)
		core_trace(r, "loop", link->node, "data for %s comes back through %s",
		           prefix_text(&p->destination).s, node_text(link->node).s);
	if (loops || stranded || heading.owner == p->way.node ||
	    (!owner_is_committed(p) && !is_backed(p)))
		owner_follow(p, heading.owner);
}

void
heading_init(struct prefix *p)
{
	for (size_t i = 0; i < UPSTREAMS_MAX; i++)
		p->upstream[i].heard = LONG_AGO;
}
