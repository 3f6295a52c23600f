#include <inttypes.h>
#include <math.h>

#include "churn.h"
#include "traild/engine.h"

#define MOVE_STEP MSEC(500)
#define CHECK_TIME SEC(10)
#define TRANSIT_TIME SEC(1)
#define ADVERT_PERIOD SEC(4) /* a small change of cost may wait this long at each relay */
#define SILENCE_DUE SEC(60)
#define SILENCE_WATCHED SEC(300)

struct pair {
	unsigned a, b;
};

struct churn {
	struct sim *sim;
	struct pair *pairs; /* that have a link at first, or may get one */
	unsigned pair_count;
	bool moving;
	usec end;
};

struct belief {
	struct sim *sim;
	const struct sim_flow *flow;
	bool holds;
	bool distance_only; /* the source shows no path */
};

struct outage {
	struct churn *churn;
	struct pair pair;
};

/* Nodes in range of each other, less a few links. A small mesh gets more, which make it whole. */
static void
lay_out(struct churn *churn, unsigned size)
{
	struct sim *sim = churn->sim;
	double degree = size > 30 ? sim_uniform(sim, 6, 10) : sim_uniform(sim, 2, 8);
	double range = sqrt(degree / M_PI / size);
	unsigned room = size;

	sim_scatter(sim, size, (struct sim_field){ 1, 1, range, range / 12 });
	for (unsigned a = 0; a < size; a++)
		for (unsigned b = 0; b < a; b++)
			room += sim_hears(sim, a, b);
	churn->pairs = sim_alloc(sim, room * sizeof(*churn->pairs));
	for (unsigned a = 1; a < size; a++) {
		unsigned before = churn->pair_count;

		for (unsigned b = 0; b < a; b++)
			if (sim_hears(sim, a, b))
				churn->pairs[churn->pair_count++] = (struct pair){ a, b };
		if (churn->pair_count == before && (size <= 30 || a == 1)) {
			struct pair joint = { a, sim_below(sim, a) };

			sim_link(sim, joint.a, joint.b);
			churn->pairs[churn->pair_count++] = joint;
		} else if (churn->pair_count > before + 1 && sim_chance(sim, 0.4)) {
			sim_cut(sim, a, churn->pairs[before].b);
		}
	}
}

struct churn *
churn_new(struct sim *sim, unsigned size)
{
	struct churn *churn = sim_alloc(sim, sizeof(*churn));

	churn->sim = sim;
	churn->moving = sim_chance(sim, 0.2);
	lay_out(churn, size);
	if (sim_chance(sim, 0.5))
		for (unsigned n = 0; n < size; n++)
			sim_iface(sim, n, 0)->driver = (enum sim_driver)sim_below(sim, SIM_DRIVERS);
	if (sim_chance(sim, 0.3))
		for (unsigned n = 0; n < size; n++)
			sim_iface(sim, n, 0)->config.cost =
			    COST_UNIT + sim_below(sim, 3 * COST_UNIT);
	if (sim_chance(sim, 0.25))
		sim_use_ipv6(sim);
	if (sim_chance(sim, 0.05))
		sim_use_key(sim);
	if (sim_engine(sim)->loop_free)
		sim_forbid_cycles(sim);
	return churn;
}

void
churn_add_flows(struct sim *sim, unsigned count, usec span)
{
	for (unsigned i = 0, source, target; i < count; i++) {
		struct sim_flow *flow;

		sim_pick_pair(sim, &source, &target);
		flow = sim_flow(sim, source, target, sim_uniform(sim, 0.5, 3));
		flow->next += sim_below(sim, (unsigned)span);
		flow->ipv6 = sim_config(sim, source)->ipv6_prefix.len > 0 && sim_chance(sim, 0.5);
		sim_note(sim, "a flow from %u to %u will start at %.3f s", source, target,
		         (double)flow->next / 1e6);
	}
}

static void
relink(struct sim *sim, void *arg)
{
	const struct outage *outage = arg;

	sim_link(sim, outage->pair.a, outage->pair.b);
}

static void
restart(struct sim *sim, void *arg)
{
	sim_start(sim, ((const struct outage *)arg)->pair.a);
}

static void
replug(struct sim *sim, void *arg)
{
	sim_iface_up(sim, ((const struct outage *)arg)->pair.a, 0);
}

static void
heal(struct sim *sim, void *arg)
{
	(void)arg;
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_set_side(sim, n, 0);
}

/* From milliseconds to seconds, since short outages find other faults than long ones. */
static void
undo_later(struct churn *churn, struct pair pair, void (*undo)(struct sim *, void *))
{
	struct sim *sim = churn->sim;
	struct outage *outage = sim_alloc(sim, sizeof(*outage));
	usec length = (usec)(MSEC(5) * pow(2000, sim_uniform(sim, 0, 1)));

	*outage = (struct outage){ churn, pair };
	sim_after(sim, LESSER(length, churn->end - sim_now(sim)), undo, outage);
}

static void
stop_node(struct churn *churn, struct pair pair)
{
	struct sim *sim = churn->sim;
	enum sim_stop how = (enum sim_stop)sim_below(sim, 3);

	sim_stop(sim, pair.a, how);
	undo_later(churn, pair, restart);
	/* No protocol stays free of loops around a kernel that goes on forwarding unattended. */
	if (how == SIM_KILL && sim_engine(sim)->loop_free)
		sim_start(sim, pair.a);
}

static void
partition(struct churn *churn, struct pair pair)
{
	struct sim *sim = churn->sim;

	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_set_side(sim, n, n == pair.a || (sim_hears(sim, pair.a, n) && n != pair.b));
	if (sim_chance(sim, 0.8))
		undo_later(churn, pair, heal);
}

/* Half of the faults hit a link that has lately carried data. */
static struct pair
pick_victims(struct churn *churn)
{
	struct sim *sim = churn->sim;
	struct pair pair = churn->pairs[sim_below(sim, churn->pair_count)];
	size_t index = sim_below(sim, 2 * (unsigned)sim_flow_count(sim));
	double along = sim_uniform(sim, 0, 1);

	if (index < sim_flow_count(sim) && sim_flow_at(sim, index)->path_len > 1) {
		const struct sim_flow *flow = sim_flow_at(sim, index);
		size_t hop = (size_t)(along * (double)(flow->path_len - 1));

		pair = (struct pair){ flow->path[hop], flow->path[hop + 1] };
	}
	return sim_chance(sim, 0.5) ? pair : (struct pair){ pair.b, pair.a };
}

static void
strike(struct sim *sim, void *arg)
{
	struct churn *churn = arg;
	struct pair pair = pick_victims(churn);
	unsigned percent = sim_below(sim, 100);

	if (percent < 25) {
		sim_cut(sim, pair.a, pair.b);
	} else if (percent < 45) {
		pair = churn->pairs[sim_below(sim, churn->pair_count)];
		sim_link(sim, pair.a, pair.b);
	} else if (percent < 58) {
		sim_cut(sim, pair.a, pair.b);
		undo_later(churn, pair, relink);
	} else if (percent < 66) {
		sim_cut_one_way(sim, pair.a, pair.b);
	} else if (percent < 73) {
		sim_link_lossy(sim, pair.a, pair.b, sim_uniform(sim, 0.2, 0.8));
		undo_later(churn, pair, relink);
	} else if (percent < 90) {
		stop_node(churn, pair);
	} else if (percent < 95) {
		sim_iface_down(sim, pair.a, 0);
		undo_later(churn, pair, replug);
	} else {
		partition(churn, pair);
	}
}

static void
end_flow(struct sim *sim, void *flow)
{
	(void)sim;
	sim_stop_flow(flow);
}

static void
spoil_medium(struct sim *sim)
{
	struct sim_medium *medium = sim_medium(sim);

	medium->delay = 100 + sim_below(sim, MSEC(5));
	medium->jitter = sim_chance(sim, 0.5) ? sim_below(sim, MSEC(30)) : 0;
	medium->loss = sim_chance(sim, 0.8) ? sim_uniform(sim, 0, 0.3) : 0;
	medium->duplication = sim_chance(sim, 0.3) ? sim_uniform(sim, 0, 0.2) : 0;
	medium->tries = sim_chance(sim, 0.7) ? 4 : 1;
	sim_note(sim,
	         "delay %" PRId64 " us, jitter %" PRId64
	         " us, loss %.2f, duplication %.2f, %u tries",
	         medium->delay, medium->jitter, medium->loss, medium->duplication, medium->tries);
}

void
churn_run(struct churn *churn, unsigned faults)
{
	struct sim *sim = churn->sim;

	churn->end = sim_now(sim) + CHURN_TIME;
	spoil_medium(sim);
	for (unsigned i = 0; i < faults; i++)
		sim_after(sim, sim_below(sim, CHURN_TIME), strike, churn);
	/* Every third flow ends, and leaves stale routes behind. */
	for (size_t i = 2; i < sim_flow_count(sim); i += 3)
		sim_after(sim, sim_below(sim, CHURN_TIME), end_flow, sim_flow_at(sim, i));
	while (sim_now(sim) < churn->end) {
		if (churn->moving)
			sim_move(sim, MOVE_STEP);
		sim_run(sim, MOVE_STEP);
	}
	sim_medium(sim)->loss = 0;
	sim_medium(sim)->jitter = LESSER(sim_medium(sim)->jitter, MSEC(2));
	sim_note(sim, "the faults are over");
}

usec
churn_settling_time(const struct sim *sim)
{
	return sim_engine(sim)->proactive ? SEC(60) : SEC(30);
}

static void
check_flow(struct sim *sim, const struct sim_flow *flow, usec start)
{
	unsigned distance = sim_distance(sim, flow->source, flow->target, 1);

	for (size_t i = flow->sent; i-- > 0 && flow->packet[i].sent >= start;) {
		const struct sim_packet *packet = &flow->packet[i];

		if (packet->sent >= start + CHECK_TIME)
			continue;
		sim_check(sim, !packet->looped, "flow %u > %u: packet #%zu of %.3f s looped",
		          flow->source, flow->target, i, (double)packet->sent / 1e6);
		if (distance == SIM_NOBODY)
			sim_check(sim, flow->errors > 0,
			          "flow %u > %u has no way, and its source never heard so",
			          flow->source, flow->target);
		else
			sim_check(sim, packet->fate == SIM_DELIVERED || distance > HOPS_MAX,
			          "flow %u > %u, %u hops, delivers %.0f%%; packet #%zu of %.3f s: "
			          "%s at node %u",
			          flow->source, flow->target, distance,
			          100 * sim_delivery(flow, start, start + CHECK_TIME), i,
			          (double)packet->sent / 1e6, sim_fate_name(packet->fate),
			          packet->node);
	}
}

/* What its links cost, each to the node that sends on it. */
static uint32_t
cost_of_path(const struct sim *sim, const struct sim_flow *flow)
{
	uint32_t cost = 0;

	for (size_t hop = 1; hop < flow->path_len; hop++)
		cost += core_link_cost(sim_router(sim, flow->path[hop - 1]),
		                       sim_address(sim, flow->path[hop]));
	return cost;
}

static bool
is_path_of(const struct sim *sim, const struct path *path, const struct sim_flow *flow)
{
	bool same = path->len + 1 == flow->path_len;

	for (size_t hop = 0; same && hop < path->len; hop++)
		same = path->node[hop] == sim_address(sim, flow->path[hop + 1]);
	return same;
}

/* An engine that knows only distances still shows the next hop, the hops and the cost. */
static void
compare_path(void *arg, const struct route_view *route)
{
	struct belief *belief = arg;
	const struct sim *sim = belief->sim;
	const struct sim_flow *flow = belief->flow;

	if (route->node != sim_address(sim, flow->target))
		return;
	for (const struct next_hop_view *hop = route->next_hop;
	     hop < route->next_hop + route->count; hop++) {
		belief->distance_only = hop->path.len == 0;
		if (!belief->distance_only)
			belief->holds |= is_path_of(sim, &hop->path, flow);
		else
			belief->holds |= hop->node == sim_address(sim, flow->path[1]) &&
			                 route->hops + 1 == flow->path_len &&
			                 route->cost == cost_of_path(sim, flow);
	}
}

/* A source shows the path that its data takes, unless a relay picks among several. */
static bool
source_knows_path(struct sim *sim, void *arg)
{
	struct belief *belief = arg;
	const struct sim_flow *flow = belief->flow;

	for (size_t hop = 1; hop + 1 < flow->path_len; hop++) {
		const struct kernel_route *route = sim_route(sim, flow->path[hop], &flow->to);

		if (route != NULL && route->count > 1 && route->spread == SPREAD_ALL)
			return true;
	}
	router_routes(sim_router(sim, flow->source), sim_now(sim), compare_path, belief);
	return belief->holds;
}

/* It may be just moving to a better path, so it gets a while. */
static void
check_belief(struct sim *sim, struct sim_flow *flow)
{
	struct belief belief = { .sim = sim, .flow = flow };

	if (flow->next == NEVER || flow->target == SIM_NOBODY ||
	    sim_distance(sim, flow->source, flow->target, 1) > HOPS_MAX)
		return;

	usec distance_lag = (usec)flow->path_len * (ADVERT_PERIOD + flow->period);

	sim_check(sim,
	          sim_run_until(sim, CHECK_TIME, source_knows_path, &belief) ||
	              (belief.distance_only &&
	               sim_run_until(sim, distance_lag, source_knows_path, &belief)),
	          "flow %u > %u takes a path that its source does not know", flow->source,
	          flow->target);
}

void
expect_delivery(struct sim *sim)
{
	usec start = sim_now(sim);

	sim_note(sim, "from now on every packet must arrive");
	sim_run(sim, CHECK_TIME + TRANSIT_TIME);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		if (sim_flow_at(sim, i)->target != SIM_NOBODY)
			check_flow(sim, sim_flow_at(sim, i), start);
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		check_belief(sim, sim_flow_at(sim, i));
}

static void
check_idle(struct sim *sim, unsigned node)
{
	struct status_view status;

	router_status(sim_router(sim, node), sim_now(sim), &status);
	sim_check(sim, status.searches == 0, "node %u still searches", node);
	sim_check(sim, status.held_packets == 0 && status.held_bytes == 0,
	          "node %u still holds packets", node);
	if (sim_has_counter(sim, node, "busy_destinations"))
		sim_check(sim, sim_counter(sim, node, "busy_destinations") == 0,
		          "node %u is still busy with a destination", node);
}

static bool
has_spoken(struct sim *sim, void *since)
{
	return sim_stats(sim)->last_control > *(usec *)since;
}

void
expect_rest(struct sim *sim)
{
	usec due = sim_now(sim) + SILENCE_DUE;

	sim_note(sim, "the flows stop");
	sim_stop_flows(sim);
	sim_run(sim, SILENCE_DUE);
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL)
			check_idle(sim, n);
	if (!sim_engine(sim)->proactive && sim_run_until(sim, SILENCE_WATCHED, has_spoken, &due))
		sim_fail(sim, "a node speaks %.1f s after the last data",
		         (double)(sim_now(sim) - due + SILENCE_DUE) / 1e6);
}
