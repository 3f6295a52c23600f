/* ROAM: the life of one destination's entry, from round to round. */
#include <stdlib.h>

#include "engine/roam/roam.h"

#define LISTEN MSEC(50)         /* a new search waits this long for unknown neighbors */
#define JOIN SEC(1)             /* and takes them in for this long, if it lasts */
#define PING_PERIOD MSEC(500)   /* for neighbors whose reply is slow */
#define STUCK_IN_ACTIVE SEC(30) /* no working neighbor takes this long to reply */
#define WANTED SEC(2)           /* the loss of a route that was used since then starts a search */
#define DROP_MIN MSEC(500)
#define DROP_JITTER MSEC(250)

static const struct roam_search no_search;

static usec
now_of(const struct roam_entry *e)
{
	return core_now(e->roam->router);
}

/* To one neighbor, or with NODE_NONE to all. */
static void
send_message(struct roam *roam, node_id to, const struct roam_message *m, enum channel_pace pace)
{
	uint8_t bytes[ROAM_MESSAGE_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	roam_message_write(&out, m);
	if (to == NODE_NONE)
		channel_send_all(roam->channel, &out, pace);
	else
		channel_send(roam->channel, to, &out, pace);
}

static void
send_update(const struct roam_entry *e, node_id to, enum channel_pace pace)
{
	struct roam_message m = { ROAM_UPDATE, e->destination, e->reported, no_search };

	e->roam->count[ROAM_UPDATES]++;
	send_message(e->roam, to, &m, pace);
}

static void
send_query(const struct roam_entry *e, node_id to)
{
	struct roam_message m = { e->search.reach > 0 ? ROAM_SEARCH : ROAM_QUERY, e->destination,
		                  e->reported, e->search };

	send_message(e->roam, to, &m, CHANNEL_PROMPT);
}

void
roam_reply(struct roam *roam, node_id neighbor, node_id destination, distance d)
{
	struct roam_message m = { ROAM_REPLY, destination, d, no_search };

	send_message(roam, neighbor, &m, CHANNEL_PROMPT);
}

struct roam_search
roam_search_new(struct roam *roam, bool repair)
{
	struct router *r = roam->router;

	if (!core_may_flood(r, core_self(r), repair))
		return no_search;
	roam->count[ROAM_SEARCHES]++;
	return (struct roam_search){ core_self(r), (uint8_t)core_hop_limit(r), repair };
}

/* Nodes with no entry are drawn in only if somebody has packets to send (R8). */
static struct roam_search
search_after_loss(const struct roam_entry *e)
{
	struct roam_search search = e->heard;

	for (int slot = 0; slot < e->roam->slots; slot++) {
		if (e->report[slot].searching && search.reach > 1) {
			search.reach--;
			return search;
		}
	}
	return now_of(e) - e->used < WANTED ? roam_search_new(e->roam, true) : no_search;
}

void
roam_round_start(struct roam_entry *e, distance reported, struct roam_search search)
{
	struct roam *roam = e->roam;

	core_trace(roam->router, "roam_active", e->destination, "%s at cost %u",
	           search.reach > 0 ? "search" : "query", DISTANCE_COST(reported));
	roam->count[ROAM_ROUNDS]++;
	roam->count[ROAM_ROUNDS_HELD] += e->guard > now_of(e);
	e->active = true;
	e->reported = reported;
	e->search = search;
	e->started = e->pinged = now_of(e);
	e->hold = e->feasible == UNREACHABLE ? e->started + LISTEN : e->guard;
	e->drop = NEVER;
	for (int slot = 0; slot < roam->slots; slot++)
		e->report[slot].awaited = roam->neighbor[slot].node != NODE_NONE;
	send_query(e, NODE_NONE);
	if (search.reach > 0)
		channel_call(roam->channel);
}

/* Starts a round, since the shortest path is not through a feasible neighbor. */
static void
diffuse(struct roam_entry *e)
{
	int best = roam_best(e);
	distance d;

	if (best != SLOT_NONE)
		e->successor = best;
	d = roam_via(e, e->successor);
	roam_round_start(e, d, d == UNREACHABLE ? search_after_loss(e) : no_search);
}

/* Takes the best feasible path, and tells the neighbors of any change (R6). */
static void
adopt(struct roam_entry *e)
{
	distance before = e->reported;

	e->successor = roam_best(e);
	e->reported = roam_via(e, e->successor);
	e->feasible = LESSER(e->feasible, e->reported);
	if (e->reported != before)
		send_update(e, NODE_NONE, before == UNREACHABLE ? CHANNEL_PROMPT : CHANNEL_LAZY);
}

static void
adopt_or_diffuse(struct roam_entry *e)
{
	if (!roam_may_be_passive(e)) {
		diffuse(e);
		return;
	}
	adopt(e);
	e->active = false;
	/* An unreachable entry stops every search that meets it, so it must not last (R4). */
	if (e->reported != UNREACHABLE)
		e->drop = NEVER;
	else if (e->drop == NEVER)
		e->drop = now_of(e) + DROP_MIN + core_random(e->roam->router, DROP_JITTER);
}

void
roam_inform_neighbor(struct roam_entry *e, int slot)
{
	node_id neighbor = e->roam->neighbor[slot].node;

	if (e->reported != UNREACHABLE) {
		send_update(e, neighbor, CHANNEL_LAZY);
	} else if (e->active && e->search.reach > 0 && now_of(e) < e->started + JOIN) {
		/* Only a round may query: other queries can cross, and wait on each other (R4). */
		e->report[slot].awaited = true;
		send_query(e, neighbor);
	}
}

static bool
awaits_reply(const struct roam_entry *e)
{
	for (int slot = 0; slot < e->roam->slots; slot++)
		if (e->report[slot].awaited)
			return true;
	return false;
}

/* A round has no timeout: it ends when each neighbor has replied, or is down. */
static void
ping_awaited(struct roam_entry *e)
{
	struct roam *roam = e->roam;
	bool stuck = now_of(e) - e->started >= STUCK_IN_ACTIVE;

	e->pinged = now_of(e);
	roam->count[ROAM_ROUNDS_STUCK] += stuck;
	for (int slot = 0; slot < roam->slots; slot++) {
		if (e->report[slot].awaited && stuck)
			channel_reset(roam->channel, roam->neighbor[slot].node);
		else if (e->report[slot].awaited)
			channel_ping(roam->channel, roam->neighbor[slot].node);
	}
}

/* The successor's query is what a round of ours must answer, so that reply waits for its end. */
static void
send_replies(struct roam_entry *e)
{
	for (int slot = 0; slot < e->roam->slots; slot++) {
		struct roam_report *report = &e->report[slot];

		if (!report->owed || (e->active && slot == e->successor))
			continue;
		report->owed = report->searching = false;
		roam_reply(e->roam, e->roam->neighbor[slot].node, e->destination, e->reported);
	}
}

static usec
idle_at(const struct roam_entry *e)
{
	return e->kept + core_route_lifetime(e->roam->router);
}

static usec
deadline(const struct roam_entry *e)
{
	usec due = e->drop != NEVER ? e->drop : idle_at(e);

	if (e->active)
		due = awaits_reply(e) ? e->pinged + PING_PERIOD : e->hold;
	if (e->next_hop != NODE_NONE)
		due = LESSER(due, roam_route_end(e));
	return LESSER(due, NEVER);
}

/* Only for an entry that no neighbor can be using. */
static void
forget(struct roam_entry *e)
{
	core_trace(e->roam->router, "roam_forget", e->destination, "the entry is deleted");
	e->active = false;
	send_replies(e);
	core_route_clear(e->roam->router, e->destination);
	roam_entry_free(e);
}

void
roam_recompute(struct roam_entry *e)
{
	usec now = now_of(e);
	bool idle = now >= idle_at(e);

	if (!e->active)
		adopt_or_diffuse(e);
	/* Neighbors may route through an idle entry: it is withdrawn before it is deleted (R3). */
	if (!e->active && idle && e->reported != UNREACHABLE)
		roam_round_start(e, UNREACHABLE, no_search);
	/* Nobody routes through a new entry, so it may report a path before its round ends. */
	if (e->active && e->feasible == UNREACHABLE && roam_best(e) != SLOT_NONE)
		adopt(e);
	while (e->active && !awaits_reply(e) && now >= e->hold) {
		/* All have the new distance: only now may the feasible distance rise (R2). */
		e->feasible = e->reported;
		if (idle && e->feasible == UNREACHABLE) {
			forget(e);
			return;
		}
		adopt_or_diffuse(e);
	}
	if (!e->active && now >= e->drop) {
		forget(e);
		return;
	}
	if (e->active && now >= e->pinged + PING_PERIOD && awaits_reply(e))
		ping_awaited(e);
	roam_route_sync(e);
	send_replies(e);
	timer_set(&e->timer, deadline(e));
}

static void
entry_wake(void *entry)
{
	roam_recompute(entry);
}

struct roam_entry *
roam_entry_new(struct roam *roam, node_id destination)
{
	struct roam_report *report = calloc((size_t)GREATER(roam->slots, 1), sizeof(*report));
	struct roam_entry *e = NULL;

	if (report != NULL)
		e = node_map_create(&roam->entries, destination, sizeof(*e));
	if (e == NULL) {
		free(report);
		core_refused(roam->router);
		return NULL;
	}
	*e = (struct roam_entry){
		.roam = roam,
		.destination = destination,
		.report = report,
		.feasible = UNREACHABLE,
		.reported = UNREACHABLE,
		.successor = SLOT_NONE,
		.guard = LONG_AGO,
		.used = LONG_AGO,
		.kept = core_now(roam->router),
		.drop = NEVER,
		.explore = LONG_AGO,
	};
	for (int slot = 0; slot < roam->slots; slot++)
		report[slot].distance = roam->neighbor[slot].node == destination ? 0 : UNREACHABLE;
	timer_init(&e->timer, core_timers(roam->router), entry_wake, e);
	return e;
}

void
roam_entry_free(struct roam_entry *e)
{
	node_map_remove(&e->roam->entries, e->destination);
	timer_stop(&e->timer);
	free(e->report);
	free(e);
}
