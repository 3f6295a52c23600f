/* ROAM's invariants, checked inside the engines after every event of a harsh random history. */
#include "engine/roam/roam.h"
#include "rig.h"

#define DESTINATIONS 2 /* the nodes with the lowest ids */
#define FLOWS 4
#define STEP MSEC(100)

struct flow {
	node_id source, destination;
	usec pause, resume; /* long enough, at times, for routes to expire */
};

struct history {
	struct flow flow[FLOWS];
	node_id pair[2 * RIG_NODES][2]; /* that may ever be linked */
	uint32_t pairs;
};

static const struct roam_entry *
entry(const struct rig *rig, node_id at, node_id destination)
{
	const struct roam *roam = rig->node[at].engine;

	return roam != NULL ? node_map_get(&roam->entries, destination) : NULL;
}

static void
check_route(struct rig *rig, node_id at, node_id destination)
{
	const struct roam_entry *e = entry(rig, at, destination), *ahead;
	node_id next = rig->node[at].next_hop[destination];
	unsigned hops = 0;

	if (next == NODE_NONE)
		return;
	for (node_id n = next; n != NODE_NONE; n = rig->node[n].next_hop[destination])
		rig_require(rig, ++hops < rig->size);
	rig_require(rig, e != NULL && rig->node[at].link[next].up);
	if (next == destination || rig->node[next].engine == NULL)
		return;
	/* This order is what rules a cycle out, and it breaks far sooner than one appears. */
	ahead = entry(rig, next, destination);
	rig_require(rig, ahead != NULL && ahead->feasible < e->feasible);
}

static void
check_entry(struct rig *rig, const struct roam_entry *e)
{
	rig_require(rig, e->feasible <= e->reported);
	rig_require(rig, e->active || roam_may_rest(e));
	for (int slot = 0; slot < e->roam->slots; slot++) {
		rig_require(rig, e->active || !e->report[slot].awaited);
		rig_require(rig, !e->report[slot].owed || (e->active && slot == e->successor));
	}
}

static void
check_invariants(struct rig *rig)
{
	for (node_id destination = 1; destination <= DESTINATIONS; destination++) {
		for (node_id at = 1; at <= rig->size; at++) {
			const struct roam_entry *e = entry(rig, at, destination);

			check_route(rig, at, destination);
			if (e != NULL)
				check_entry(rig, e);
		}
	}
}

static void
disturb(struct rig *rig, const struct history *history)
{
	static const uint32_t costs[] = { 10, 11, 20, 30, 50, 100, COST_LINK_MAX };
	const node_id *pair = history->pair[rig_random(rig, history->pairs)];
	uint32_t side = rig_random(rig, 2), dice = rig_random(rig, 100);
	node_id a = pair[side], b = pair[!side];

	if (dice < 30) {
		rig_link_cost(rig, a, b, costs[rig_random(rig, COUNT_OF(costs))]);
	} else if (dice < 40) {
		rig_carry(rig, a, b, false);
	} else if (dice < 50) {
		rig_carry(rig, a, b, false);
		rig_link_down(rig, a, b);
	} else if (dice < 55) {
		rig->node[a].link[b].carries = false;
	} else if (dice < 65) {
		rig_link_down(rig, a, b);
	} else if (dice < 80) {
		rig_carry(rig, a, b, true);
	} else if (dice < 92) {
		rig_join(rig, a, b, COST_UNIT);
	} else if (dice < 95) {
		uint32_t part = rig_random(rig, 1U << (RIG_NODES + 1));

		for (uint32_t i = 0; i < history->pairs; i++) {
			pair = history->pair[i];
			rig_carry(rig, pair[0], pair[1],
			          (part >> pair[0] & 1) == (part >> pair[1] & 1));
		}
	} else {
		rig_reboot(rig, a, rig_random(rig, MSEC(300)));
	}
}

static void
make_history(struct rig *rig, struct history *history)
{
	uint32_t links = rig->size - 1 + rig_random(rig, rig->size + 1);

	/* A tree, and then some more. */
	for (node_id n = 2; history->pairs < links; n++) {
		node_id b = n <= rig->size ? n : 2 + rig_random(rig, rig->size - 1);
		node_id a = 1 + rig_random(rig, b - 1);

		history->pair[history->pairs][0] = a;
		history->pair[history->pairs++][1] = b;
		rig_join(rig, a, b, COST_UNIT * (1 + rig_random(rig, 3)));
	}
	for (unsigned i = 0; i < FLOWS; i++) {
		struct flow *flow = &history->flow[i];

		flow->destination = 1 + i % DESTINATIONS;
		do
			flow->source = rig_any_node(rig);
		while (flow->source == flow->destination);
		flow->pause = rig_random(rig, SEC(20));
		flow->resume = flow->pause + rig_random(rig, SEC(12));
	}
}

static void
run_flows(struct rig *rig, const struct history *history, usec span)
{
	for (usec end = rig->now + span; rig->now < end; rig_run(rig, LESSER(STEP, end - rig->now)))
		for (const struct flow *f = history->flow; f < history->flow + FLOWS; f++)
			if (rig->now < f->pause || rig->now > f->resume)
				rig_send(rig, f->source, f->destination);
}

/* Unlike the core, the rig drops a packet that comes to a relay which has yet to get its lease. */
static bool
delivers(struct rig *rig, const struct flow *flow)
{
	for (node_id hop = 0; hop < rig->size; hop++, rig_run(rig, MSEC(20)))
		if (rig_send(rig, flow->source, flow->destination))
			return true;
	return false;
}

/* Entries that expire stir their neighbors, so there is not always a calm. */
static void
await_calm(struct rig *rig, const struct history *history)
{
	for (unsigned tries = 0;
	     rig->last_sent > rig->now - MSEC(60) || rig_counter(rig, "busy_destinations") > 0;
	     tries++) {
		rig_require(rig, tries < 100);
		run_flows(rig, history, STEP + rig_random(rig, STEP));
	}
}

/* Once lost neighbors have been found out, a distance that a node holds is the neighbor's own. */
static void
check_reports(struct rig *rig, const struct history *history)
{
	for (node_id at = 1; at <= rig->size; at++)
		for (node_id n = 1; n <= rig->size; n++)
			channel_ping(((struct roam *)rig->node[at].engine)->channel, n);
	run_flows(rig, history, SEC(2));
	await_calm(rig, history);
	for (node_id at = 2; at <= rig->size; at++) {
		const struct roam_entry *e = entry(rig, at, 1);

		for (int slot = 0; e != NULL && slot < e->roam->slots; slot++) {
			distance held = e->report[slot].distance;
			const struct roam_entry *theirs;

			if (held == 0 || held == UNREACHABLE)
				continue;
			theirs = entry(rig, e->roam->neighbor[slot].node, 1);
			rig_require(rig, theirs != NULL && theirs->reported == held);
		}
	}
}

static void
churn(uint64_t seed)
{
	struct rig *rig = rig_new(&roam_engine, (node_id)(4 + seed % 7), seed);
	struct history history = { 0 };

	rig->after_event = check_invariants;
	rig->lifetime = rig_random(rig, 2) ? SEC(6) : NEVER;
	rig->loss = rig_random(rig, 2) ? rig_random(rig, 30) : 0;
	rig->duplication = rig_random(rig, 10);
	rig->jitter = MSEC(1) << rig_random(rig, 9);
	make_history(rig, &history);
	while (rig->now < SEC(25)) {
		/* In bursts, so that changes overlap. */
		run_flows(rig, &history, rig_random(rig, rig_random(rig, 4) ? MSEC(200) : SEC(4)));
		disturb(rig, &history);
	}

	rig->loss = 0;
	rig->jitter = MSEC(1);
	run_flows(rig, &history, SEC(15));
	for (const struct flow *f = history.flow; f < history.flow + FLOWS; f++)
		rig_require(rig, delivers(rig, f) == rig_connected(rig, f->source, f->destination));
	check_reports(rig, &history);

	rig_run(rig, SEC(30));
	rig_require(rig, timers_deadline(&rig->timers) == NEVER);
	rig_require(rig, rig_counter(rig, "busy_destinations") == 0);
	rig_require(rig, rig_counter(rig, "roam_rounds_stuck") == 0);
	rig_require(rig, rig->lifetime == NEVER || rig_counter(rig, "known_destinations") == 0);
	rig_free(rig);
}

static void
test_invariants_hold_under_churn(void **state)
{
	(void)state;
	rig_each_seed(200, churn);
}

int
main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(test_invariants_hold_under_churn) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
