/* ROAM's invariants, checked inside the engines after every event of a harsh random history. */
#include "each_engine.h"
#include "engine/lib/channel_frame.h"
#include "engine/roam/roam.h"
#include "internals.h"
#include "wires.h"

#define MESH_MAX 10
#define DESTINATIONS 2 /* the first nodes */
#define FLOWS 4
#define RATE 10

struct history {
	struct sim *sim;
	unsigned pair[2 * MESH_MAX][2]; /* that may ever be linked */
	unsigned pairs;
	unsigned node[MESH_MAX]; /* each one's number, for sim_after() to point at */
	usec last_message;       /* of any engine */
};

static const struct roam_entry *
entry(const struct sim *sim, unsigned node, unsigned target)
{
	const struct roam *roam = sim_engine_state(sim, node);

	return roam != NULL ? node_map_get(&roam->entries, sim_address(sim, target)) : NULL;
}

static void
check_route(struct sim *sim, unsigned node, unsigned target)
{
	const struct roam_entry *e = entry(sim, node, target), *ahead;
	unsigned next = sim_next_hop(sim, node, target);
	struct ip_addr to = sim_ipv4(sim, target);

	if (next == SIM_NOBODY) {
		sim_require(sim, e == NULL || e->next_hop == NODE_NONE);
		return;
	}
	sim_require(sim, e != NULL && e->next_hop == sim_address(sim, next));
	sim_require(sim, sim_route(sim, node, &to)->count == 1);
	sim_require(sim, DISTANCE_HOPS(e->distance) <= core_hop_limit(e->roam->router));
	if (next == target || !sim_may_speak(sim, next))
		return;
	/* This order is what rules a cycle out, and it breaks far sooner than one appears. */
	ahead = entry(sim, next, target);
	sim_require(sim, ahead != NULL && ahead->feasible < e->feasible);
}

static void
check_entry(struct sim *sim, const struct roam_entry *e)
{
	sim_require(sim, e->feasible <= e->reported);
	sim_require(sim, e->active || roam_may_be_passive(e));
	for (int slot = 0; slot < e->roam->slots; slot++) {
		sim_require(sim, e->active || !e->report[slot].awaited);
		sim_require(sim, !e->report[slot].owed || (e->active && slot == e->successor));
	}
}

/* The channel sends only to these, and the core would drop a message for any other in silence. */
static void
check_neighbors(struct sim *sim, const struct roam *roam)
{
	for (int slot = 0; roam != NULL && slot < roam->slots; slot++)
		sim_require(sim, roam->neighbor[slot].node == NODE_NONE ||
		                     core_link_cost(roam->router, roam->neighbor[slot].node) !=
		                         COST_INFINITE);
}

static bool
has_just_run(const struct sim *sim, unsigned node)
{
	const struct router *r = sim_router(sim, node);

	return r != NULL && core_now(r) == sim_now(sim);
}

/* A router's tables change only when it runs, but its upstreams' routes depend on them too. */
static void
check_node(struct sim *sim, unsigned node)
{
	node_id self = sim_address(sim, node);

	check_neighbors(sim, sim_engine_state(sim, node));
	for (unsigned target = 0; target < DESTINATIONS; target++) {
		const struct roam_entry *e = entry(sim, node, target);

		if (e != NULL)
			check_entry(sim, e);
		check_route(sim, node, target);
		for (unsigned upstream = 0; upstream < sim_size(sim); upstream++) {
			e = entry(sim, upstream, target);
			if (e != NULL && e->next_hop == self)
				check_route(sim, upstream, target);
		}
	}
}

static void
check_invariants(struct sim *sim, void *arg)
{
	(void)arg;
	for (unsigned node = 0; node < sim_size(sim); node++)
		if (has_just_run(sim, node))
			check_node(sim, node);
}

static void
check_counters(struct sim *sim)
{
	sim_require(sim, sim_counter_sum(sim, "malformed") == 0);
	sim_require(sim, sim_counter_sum(sim, "unknown_tlvs") == 0);
	sim_require(sim, sim_counter_sum(sim, "refused") == 0);
	sim_require(sim, sim_counter_sum(sim, "roam_rounds_stuck") == 0);
}

static void
note_message(void *arg, const struct sim_frame *frame)
{
	struct history *history = arg;

	if (sim_has_tlv(frame, SIM_ENGINE_TLV(CHANNEL_FRAME)) ||
	    sim_has_tlv(frame, SIM_ENGINE_TLV(CHANNEL_CALL)))
		history->last_message = sim_now(history->sim);
}

/* Only the medium changes: the nodes find out when they next use it. */
static void
carry(struct sim *sim, unsigned a, unsigned b, bool carries)
{
	if (carries) {
		wire_carry(sim, a, b, 0);
		wire_carry(sim, b, a, 0);
	} else {
		sim_cut(sim, a, b);
	}
}

static void
restart(struct sim *sim, void *node)
{
	sim_start(sim, *(unsigned *)node);
}

static void
disturb(struct sim *sim, struct history *history)
{
	static const unsigned costs[] = { 10, 11, 20, 30, 50, 100, COST_LINK_MAX };
	const unsigned *pair = history->pair[sim_below(sim, history->pairs)];
	unsigned side = sim_below(sim, 2), dice = sim_below(sim, 100);
	unsigned a = pair[side], b = pair[!side];

	if (dice < 30) {
		wire_set_cost(sim, a, b, costs[sim_below(sim, COUNT_OF(costs))]);
	} else if (dice < 40) {
		carry(sim, a, b, false);
	} else if (dice < 50) {
		carry(sim, a, b, false);
		sim_drop_link(sim, a, b);
	} else if (dice < 55) {
		sim_cut_one_way(sim, a, b);
	} else if (dice < 65) {
		sim_drop_link(sim, a, b);
	} else if (dice < 80) {
		carry(sim, a, b, true);
	} else if (dice < 92) {
		wire_plug(sim, a, b, COST_UNIT, 0);
		sim_greet(sim, a);
	} else if (dice < 95) {
		unsigned part = sim_below(sim, 1U << MESH_MAX);

		for (unsigned i = 0; i < history->pairs; i++) {
			pair = history->pair[i];
			carry(sim, pair[0], pair[1],
			      (part >> pair[0] & 1) == (part >> pair[1] & 1));
		}
	} else {
		check_counters(sim);
		sim_stop(sim, a, SIM_POWER_OFF);
		sim_after(sim, sim_below(sim, MSEC(300)), restart, &history->node[a]);
	}
	check_invariants(sim, NULL);
}

/* A tree, and then some more links. */
static struct history *
lay_out(struct sim *sim, unsigned size)
{
	struct history *history = sim_alloc(sim, sizeof(*history));
	unsigned links = size - 1 + sim_below(sim, size + 1);

	history->sim = sim;
	sim_grow(sim, size);
	for (unsigned n = 0; n < size; n++)
		history->node[n] = n;
	for (unsigned n = 1; history->pairs < links; n++) {
		unsigned b = n < size ? n : 1 + sim_below(sim, size - 1);
		unsigned a = sim_below(sim, b);

		history->pair[history->pairs][0] = a;
		history->pair[history->pairs++][1] = b;
		wire_plug(sim, a, b, COST_UNIT * (1 + sim_below(sim, 3)), 0);
	}
	return history;
}

/* Long enough, at times, for routes to expire. */
static void
pause_flow(struct sim *sim, void *flow)
{
	((struct sim_flow *)flow)->next += sim_below(sim, SEC(12));
}

static void
add_flows(struct sim *sim)
{
	for (unsigned i = 0; i < FLOWS; i++) {
		unsigned target = i % DESTINATIONS;
		unsigned source = (target + 1 + sim_below(sim, sim_size(sim) - 1)) % sim_size(sim);

		sim_after(sim, sim_below(sim, SEC(20)), pause_flow,
		          sim_flow(sim, source, target, RATE));
	}
}

/* Entries that expire stir their neighbors, so there is not always a calm. */
static void
await_calm(struct sim *sim, const struct history *history)
{
	for (unsigned tries = 0; history->last_message > sim_now(sim) - MSEC(60) ||
	                         sim_counter_sum(sim, "busy_destinations") > 0;
	     tries++) {
		sim_check(sim, tries < 100, "the engines never come to rest");
		sim_run(sim, MSEC(100) + sim_below(sim, MSEC(100)));
	}
}

/* Once lost neighbors have been found out, a distance that a node holds is the neighbor's own. */
static void
check_reports(struct sim *sim, const struct history *history)
{
	for (unsigned node = 0; node < sim_size(sim); node++) {
		const struct roam *roam = sim_event_begin(sim, node);

		for (unsigned n = 0; n < sim_size(sim); n++)
			channel_ping(roam->channel, sim_address(sim, n));
		sim_event_end(sim, node);
	}
	sim_run(sim, SEC(2));
	await_calm(sim, history);
	for (unsigned node = 1; node < sim_size(sim); node++) {
		const struct roam_entry *e = entry(sim, node, 0);

		for (int slot = 0; e != NULL && slot < e->roam->slots; slot++) {
			distance held = e->report[slot].distance;
			const struct roam_entry *theirs;

			if (held == 0 || held == UNREACHABLE)
				continue;
			theirs = entry(sim, sim_node_of(sim, e->roam->neighbor[slot].node), 0);
			sim_require(sim, theirs != NULL && theirs->reported == held);
		}
	}
}

static void
invariants_hold_under_churn(struct sim *sim)
{
	struct history *history = lay_out(sim, 4 + sim_below(sim, MESH_MAX - 3));
	struct sim_medium *medium = sim_medium(sim);
	bool expires = sim_chance(sim, 0.5);

	sim_tune(sim, expires ? "core.route_lifetime=6" : "core.route_lifetime=0");
	sim_forbid_cycles(sim);
	sim_start_all(sim);
	sim_run(sim, CHANNEL_LEASE_BOUND + MSEC(100));
	*sim_hooks(sim) = (struct sim_hooks){ .arg = history,
		                              .sent = note_message,
		                              .after_event = check_invariants };
	medium->loss = sim_chance(sim, 0.5) ? sim_uniform(sim, 0, 0.3) : 0;
	medium->duplication = sim_uniform(sim, 0, 0.1);
	medium->jitter = MSEC(1) << sim_below(sim, 9);
	add_flows(sim);
	for (usec end = sim_now(sim) + SEC(25); sim_now(sim) < end;) {
		/* In bursts, so that changes overlap. */
		sim_run(sim, sim_below(sim, sim_chance(sim, 0.75) ? MSEC(200) : SEC(4)));
		disturb(sim, history);
	}

	medium->loss = 0;
	medium->jitter = MSEC(1);
	sim_run(sim, SEC(15));
	for (size_t i = 0; i < FLOWS; i++) {
		struct sim_flow *flow = sim_flow_at(sim, i);

		sim_require(sim, sim_await(sim, flow, MSEC(200)) ==
		                     sim_connected(sim, flow->source, flow->target));
	}
	check_reports(sim, history);

	sim_stop_flows(sim);
	sim_run(sim, SEC(30));
	sim_require(sim, !sim_has_timers(sim));
	sim_require(sim, sim_counter_sum(sim, "busy_destinations") == 0);
	sim_require(sim, !expires || sim_counter_sum(sim, "known_destinations") == 0);
	check_counters(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = { SIM_CASE(invariants_hold_under_churn, 200) };

	return sim_test_engine("roam", cases, COUNT_OF(cases));
}
