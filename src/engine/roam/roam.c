/*
 * ROAM: routing on demand with diffusing computations (Raju's dissertation, chapter 2). Comments
 * cite the repairs in docs/engines.md as R1 to R8.
 *
 * Each neighbor with an open channel has a slot in the table of neighbors. The table of entries
 * has, for each destination in use, the distance that each slot reported, and this node's feasible
 * distance, which never exceeds one that a neighbor has from this node. A node forwards only to a
 * neighbor that reported less (route.c). Feasible distances therefore fall along every route, which
 * leaves no room for a loop.
 *
 * To raise its feasible distance, an entry turns active for a round (round.c): it queries all
 * neighbors with the new distance, and waits for all replies. Neighbors that depended on it run
 * their own rounds first. A search is a round at infinite distance that draws in nodes with no
 * entry, so it ends even if there is no such destination.
 */
#include <stdlib.h>

#include "engine/lib/improve.h"
#include "engine/roam/roam.h"

#define SLOT_STEP 8
#define SEEK_AFTER_DROP MSEC(250) /* by then the neighbors' unreachable entries are gone too */
#define POOR_LINK (COST_UNIT * 5 / 2)
#define EXPLORE_PERIOD SEC(5)
#define EXPLORE_DOUBLINGS 6

/* SLOT_NONE if the neighbor has no slot. NODE_NONE finds a free slot. */
static int
slot_of(const struct roam *roam, node_id neighbor)
{
	for (int slot = 0; slot < roam->slots; slot++)
		if (roam->neighbor[slot].node == neighbor)
			return slot;
	return SLOT_NONE;
}

static bool
slots_grow(struct roam *roam)
{
	int slots = roam->slots + SLOT_STEP;
	struct roam_neighbor *neighbor;
	struct roam_entry *e;

	NODE_MAP_FOREACH (&roam->entries, e) {
		struct roam_report *report = realloc(e->report, (size_t)slots * sizeof(*report));

		if (report == NULL)
			return false;
		for (int slot = roam->slots; slot < slots; slot++)
			report[slot] = (struct roam_report){ .distance = UNREACHABLE };
		e->report = report;
	}
	neighbor = realloc(roam->neighbor, (size_t)slots * sizeof(*neighbor));
	if (neighbor == NULL)
		return false;
	memset(neighbor + roam->slots, 0, SLOT_STEP * sizeof(*neighbor));
	roam->neighbor = neighbor;
	roam->slots = slots;
	return true;
}

static bool
neighbor_up(void *engine, node_id neighbor)
{
	struct roam *roam = engine;
	struct roam_entry *e;
	int slot;

	if (slot_of(roam, NODE_NONE) == SLOT_NONE && !slots_grow(roam)) {
		core_refused(roam->router);
		return false;
	}
	slot = slot_of(roam, NODE_NONE);
	roam->neighbor[slot] =
	    (struct roam_neighbor){ neighbor, core_link_cost(roam->router, neighbor) };
	NODE_MAP_FOREACH (&roam->entries, e) {
		roam_inform_neighbor(e, slot);
		if (e->destination == neighbor)
			e->report[slot].distance = 0;
		roam_recompute(e);
	}
	return true;
}

static void
neighbor_down(void *engine, node_id neighbor, usec leased_until)
{
	struct roam *roam = engine;
	int slot = slot_of(roam, neighbor);
	struct roam_entry *e;

	roam->neighbor[slot].node = NODE_NONE;
	NODE_MAP_FOREACH (&roam->entries, e) {
		/* The neighbor may forward here until its lease ends, so rounds wait (R7). */
		if (e->report[slot].distance > e->feasible) {
			e->guard = GREATER(e->guard, leased_until);
			if (e->report[slot].awaited)
				e->hold = GREATER(e->hold, leased_until);
		}
		e->report[slot] = (struct roam_report){ .distance = UNREACHABLE };
		if (e->successor == slot)
			e->successor = SLOT_NONE;
		roam_recompute(e);
	}
}

static void
lease_changed(void *engine, node_id neighbor)
{
	struct roam *roam = engine;
	struct roam_entry *e;

	(void)neighbor;
	NODE_MAP_FOREACH (&roam->entries, e)
		if (e->next_hop != NODE_NONE || core_now(roam->router) < roam_route_end(e))
			roam_recompute(e);
}

static bool
message_check(void *engine, node_id from, struct reader body)
{
	const struct roam *roam = engine;
	struct roam_message m;

	if (!roam_message_read(body, from, &m))
		return false;
	if (m.type == ROAM_SEARCH && !core_is_node(roam->router, m.search.origin))
		return false;
	return m.type >= ROAM_TYPES || core_is_node(roam->router, m.destination);
}

/* A query for a destination with no entry. NULL if it has been answered without one. */
static struct roam_entry *
search_join(struct roam *roam, int slot, const struct roam_message *m)
{
	struct router *r = roam->router;
	struct roam_search search = m->search;
	bool ours = m->destination == core_self(r);
	bool adjacent = slot_of(roam, m->destination) != SLOT_NONE;
	struct roam_entry *e = NULL;

	/* Were every query to make an entry, withdrawals would revive each other for ever (R8). */
	if (!ours && search.reach > 1 &&
	    (adjacent || core_may_flood(r, search.origin, search.repair)))
		e = roam_entry_new(roam, m->destination);
	if (e == NULL) {
		roam_reply(roam, roam->neighbor[slot].node, m->destination, ours ? 0 : UNREACHABLE);
	} else if (!adjacent) {
		search.reach--;
		e->successor = slot;
		roam_round_start(e, UNREACHABLE, search);
	}
	return e;
}

static void
message_receive(void *engine, node_id from, struct reader body)
{
	struct roam *roam = engine;
	int slot = slot_of(roam, from);
	struct roam_report *report;
	struct roam_message m;
	struct roam_entry *e;
	bool query;

	if (!roam_message_read(body, from, &m) || m.type >= ROAM_TYPES) {
		roam->count[ROAM_UNKNOWN_MESSAGES]++;
		return;
	}
	query = m.type == ROAM_QUERY || m.type == ROAM_SEARCH;
	e = node_map_get(&roam->entries, m.destination);
	if (e == NULL && query)
		e = search_join(roam, slot, &m);
	if (e == NULL)
		return;
	report = &e->report[slot];
	report->distance = m.distance;
	report->owed |= query;
	if (m.type == ROAM_REPLY)
		report->awaited = false;
	if (m.type == ROAM_SEARCH) {
		report->searching = true;
		e->heard = m.search;
		e->kept = core_now(roam->router);
	}
	roam_recompute(e);
}

static const struct channel_hooks channel_hooks = {
	.up = neighbor_up,
	.down = neighbor_down,
	.check = message_check,
	.receive = message_receive,
	.lease = lease_changed,
};

static void *
roam_create(struct router *r, const struct tuning *tuning)
{
	struct roam *roam = calloc(1, sizeof(*roam));

	if (roam == NULL)
		return NULL;
	roam->router = r;
	roam->tuning = tuning;
	roam->channel = channel_new(r, &channel_hooks, roam);
	if (roam->channel == NULL) {
		free(roam);
		return NULL;
	}
	return roam;
}

static void
roam_destroy(void *engine)
{
	struct roam *roam = engine;
	struct roam_entry *e;

	NODE_MAP_FOREACH (&roam->entries, e)
		roam_entry_free(e);
	node_map_clear(&roam->entries);
	channel_free(roam->channel);
	free(roam->neighbor);
	free(roam);
}

static enum verdict
roam_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	const struct roam *roam = engine;

	return channel_check(roam->channel, from, kind, body);
}

static void
roam_receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	struct roam *roam = engine;

	channel_receive(roam->channel, from, kind, body);
}

static void
roam_link_up(void *engine, node_id neighbor)
{
	struct roam *roam = engine;

	channel_link_up(roam->channel, neighbor);
}

static void
roam_link_down(void *engine, node_id neighbor)
{
	struct roam *roam = engine;

	channel_link_down(roam->channel, neighbor);
}

static void
roam_link_cost(void *engine, node_id neighbor)
{
	struct roam *roam = engine;
	int slot = slot_of(roam, neighbor);
	struct roam_entry *e;

	if (slot == SLOT_NONE)
		return;
	roam->neighbor[slot].cost = core_link_cost(roam->router, neighbor);
	NODE_MAP_FOREACH (&roam->entries, e)
		roam_recompute(e);
}

static usec
roam_seek(void *engine, node_id destination, struct search_step step)
{
	struct roam *roam = engine;
	struct roam_entry *e = node_map_get(&roam->entries, destination);
	usec now = core_now(roam->router), wait = core_backoff(roam->router, step.attempt);

	if (e == NULL) {
		bool adjacent = slot_of(roam, destination) != SLOT_NONE;
		struct roam_search search =
		    adjacent ? (struct roam_search){ 0 } : roam_search_new(roam, step.repair);

		if (adjacent || search.reach > 0)
			e = roam_entry_new(roam, destination);
		if (e == NULL)
			return wait;
		if (!adjacent)
			roam_round_start(e, UNREACHABLE, search);
	}
	if (e->drop != NEVER)
		wait = GREATER(e->drop - now, 0) + SEEK_AFTER_DROP;
	e->used = e->kept = now;
	roam_recompute(e);
	return wait;
}

/* In itself, or beside this node's other links. */
static bool
is_poor(const struct roam *roam, int slot)
{
	uint32_t cost = roam->neighbor[slot].cost;

	return cost >= POOR_LINK ||
	       clearly_cheaper(2 * core_least_link_cost(roam->router, roam->neighbor[slot].node),
	                       cost);
}

/*
 * Nodes with no entry report nothing, so only a search can find a way round a poor link. It ends at
 * the nodes that have a route. So when a link all but fails, those upstream of it search too.
 */
static void
explore(struct roam_entry *e)
{
	struct roam *roam = e->roam;
	usec now = core_now(roam->router);
	uint32_t cost = DISTANCE_COST(e->reported);
	struct roam_search search;

	if (e->active || e->successor == SLOT_NONE || (now < e->explore && !e->hopeful))
		return;
	if (e->least_cost == 0 || cost < e->least_cost)
		e->least_cost = cost;
	if (!e->hopeful && !is_poor(roam, e->successor) &&
	    cost < e->least_cost + COST_LINK_MAX / 2) {
		e->explorations = 0;
		return;
	}
	e->hopeful = false;
	e->explore = now + (EXPLORE_PERIOD << e->explorations);
	e->explorations = LESSER(e->explorations + 1, EXPLORE_DOUBLINGS);
	search = roam_search_new(roam, false);
	if (search.reach > 0)
		roam_round_start(e, e->reported, search);
}

static void
roam_improve(void *engine, node_id destination)
{
	struct roam *roam = engine;
	struct roam_entry *e = node_map_get(&roam->entries, destination);

	if (e != NULL)
		e->hopeful = true;
}

static void
roam_data(void *engine, node_id destination, node_id from)
{
	struct roam *roam = engine;
	struct roam_entry *e = node_map_get(&roam->entries, destination);

	(void)from;
	if (e == NULL)
		return;
	e->used = e->kept = core_now(roam->router);
	explore(e);
	roam_recompute(e);
}

static const struct counter_name counter_names[ROAM_COUNTERS] = {
	[ROAM_SEARCHES] = { "roam_searches", "Searches that this node started" },
	[ROAM_ROUNDS] = { "roam_rounds", "Rounds of queries, relayed searches included" },
	[ROAM_ROUNDS_HELD] = { "roam_rounds_held",
	                       "Rounds that began before a lost neighbor's lease had ended" },
	[ROAM_ROUNDS_STUCK] = { "roam_rounds_stuck",
	                        "Times that neighbors were reset for never replying" },
	[ROAM_UPDATES] = { "roam_updates", "Distance updates sent" },
	[ROAM_UNKNOWN_MESSAGES] = { "roam_unknown_messages", "Messages of unknown type, skipped" },
	[ROAM_RETRANSMISSIONS] = { "channel_retransmissions", "Frames sent again" },
	[ROAM_RESETS] = { "channel_resets", "Adjacencies that restarted on a working link" },
	[ROAM_DESTINATIONS] = { "known_destinations", "Destinations that have an entry now" },
	[ROAM_BUSY_DESTINATIONS] = { "busy_destinations", "Destinations that are in a round now" },
};

static uint64_t
roam_counter(const void *engine, size_t index)
{
	const struct roam *roam = engine;
	const struct roam_entry *e;
	uint64_t busy = 0;

	switch (index) {
	case ROAM_RETRANSMISSIONS:
		return channel_stats(roam->channel).retransmissions;
	case ROAM_RESETS:
		return channel_stats(roam->channel).resets;
	case ROAM_DESTINATIONS:
		return roam->entries.count;
	case ROAM_BUSY_DESTINATIONS:
		NODE_MAP_FOREACH (&roam->entries, e)
			busy += e->active;
		return busy;
	default:
		return roam->count[index];
	}
}

static const struct tunable tunables[] = {
	[ROAM_LINGER] = { "linger", TUNABLE_SECONDS, SEC(10), SEC(2), SEC(3600), NULL },
};

const struct engine_ops roam_engine = {
	.info = {
		.name = "roam",
		.tunables = { tunables, COUNT_OF(tunables) },
		/* The leases that an earlier run granted must be over (R5). */
		.boot_silence = CHANNEL_LEASE_BOUND,
		.loop_free = true,
	},
	.wire_id = 5,
	.create = roam_create,
	.destroy = roam_destroy,
	.check = roam_check,
	.receive = roam_receive,
	.link_up = roam_link_up,
	.link_down = roam_link_down,
	.link_cost = roam_link_cost,
	.seek = roam_seek,
	.data = roam_data,
	.improve = roam_improve,
	.counter_names = counter_names,
	.counter_count = ROAM_COUNTERS,
	.counter = roam_counter,
};
