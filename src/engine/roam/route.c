/* ROAM: which neighbors are safe to forward to, and which of them the kernel gets. */
#include "engine/roam/roam.h"

distance
roam_via(const struct roam_entry *e, int slot)
{
	if (slot == SLOT_NONE ||
	    DISTANCE_HOPS(e->report[slot].distance) >= core_hop_limit(e->roam->router))
		return UNREACHABLE;
	return e->report[slot].distance + DISTANCE(e->roam->neighbor[slot].cost, 1);
}

static bool
is_feasible(const struct roam_entry *e, int slot)
{
	return e->report[slot].distance < e->feasible;
}

/* Ties go to the successor, and then to the lowest id. */
static bool
is_better(const struct roam_entry *e, int slot, int rival)
{
	distance ours = roam_via(e, slot), theirs = roam_via(e, rival);

	if (ours != theirs || ours == UNREACHABLE)
		return ours < theirs;
	if (slot == e->successor || rival == e->successor)
		return slot == e->successor;
	return e->roam->neighbor[slot].node < e->roam->neighbor[rival].node;
}

int
roam_best(const struct roam_entry *e)
{
	int best = SLOT_NONE;

	for (int slot = 0; slot < e->roam->slots; slot++)
		if (is_feasible(e, slot) && is_better(e, slot, best))
			best = slot;
	return best;
}

bool
roam_may_be_passive(const struct roam_entry *e)
{
	distance best = roam_via(e, roam_best(e));

	for (int slot = 0; slot < e->roam->slots; slot++)
		if (roam_via(e, slot) < best)
			return false;
	return best != UNREACHABLE || e->feasible == UNREACHABLE;
}

usec
roam_route_end(const struct roam_entry *e)
{
	return e->used + e->roam->tuning->value[ROAM_LINGER];
}

static bool
is_leased(const struct roam_entry *e, int slot)
{
	return channel_leased(e->roam->channel, e->roam->neighbor[slot].node);
}

/*
 * A neighbor that has lost us no longer asks before it raises its feasible distance, but it does
 * wait until our lease is over (R7). So only a neighbor that we hold a lease from gets packets.
 */
static int
next_hop_pick(const struct roam_entry *e)
{
	int wanted = roam_best(e), standby = SLOT_NONE;

	/* A successor that is no longer feasible can't raise its own before we reply. */
	if (wanted == SLOT_NONE)
		wanted = e->successor;
	if (roam_via(e, wanted) == UNREACHABLE)
		return SLOT_NONE;
	channel_lease(e->roam->channel, e->roam->neighbor[wanted].node, roam_route_end(e));
	if (is_leased(e, wanted))
		return wanted;
	for (int slot = 0; slot < e->roam->slots; slot++)
		if (is_feasible(e, slot) && is_better(e, slot, standby) && is_leased(e, slot))
			standby = slot;
	return standby;
}

void
roam_route_sync(struct roam_entry *e)
{
	struct router *r = e->roam->router;
	int slot = core_now(r) < roam_route_end(e) ? next_hop_pick(e) : SLOT_NONE;
	node_id next_hop = slot != SLOT_NONE ? e->roam->neighbor[slot].node : NODE_NONE;
	distance d = roam_via(e, slot);

	if (next_hop != e->next_hop || d != e->distance)
		e->next_hop = engine_route_via(r, e->destination, next_hop, DISTANCE_COST(d),
		                               DISTANCE_HOPS(d));
	e->distance = d;
}
