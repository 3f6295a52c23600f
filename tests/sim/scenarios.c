/* The benchmark's scenarios, with the same timing, and for a seed the same movement and flows. */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "measure.h"

#define HOP_DELAY 150 /* about what a daemon takes to wake across a veth pair */
#define MOVE_STEP MSEC(500)
#define FLOW_PHASES 20
#define USABLE_LOSS 0.6

static void
start(struct sim *sim, const struct measure_options *options)
{
	sim_medium(sim)->delay = HOP_DELAY;
	sim_use_driver(sim, options->driver);
	if (!options->unsigned_packets)
		sim_use_key(sim);
	for (size_t i = 0; i < options->setting_count; i++)
		sim_tune(sim, options->settings[i]);
	for (unsigned n = 0; n < sim_size(sim); n++) {
		sim_start(sim, n);
		sim_run(sim, MSEC(2));
	}
}

static void
settle(struct sim *sim, usec proactive_time)
{
	sim_run(sim, sim_engine(sim)->proactive ? proactive_time : SEC(3));
}

static struct sim_flow *
phased_flow(struct sim *sim, unsigned source, unsigned target, double rate)
{
	struct sim_flow *flow = sim_flow(sim, source, target, rate);

	flow->next += flow->period * (usec)(sim_flow_count(sim) % FLOW_PHASES) / FLOW_PHASES;
	return flow;
}

static void
random_flows(struct sim *sim, unsigned count, double rate)
{
	for (unsigned i = 0, source, target; i < count; i++) {
		sim_pick_pair(sim, &source, &target);
		phased_flow(sim, source, target, rate)->size = 512;
	}
}

static void
finish(struct sim *sim, usec drain, size_t first_flow)
{
	tally_end(sim);
	sim_stop_flows(sim);
	sim_run(sim, drain);
	tally_flows(sim, first_flow);
}

static void
measure_for(struct sim *sim, usec span, usec drain, size_t first_flow)
{
	tally_begin(sim);
	sim_run(sim, span);
	finish(sim, drain, first_flow);
}

static void
cold(struct sim *sim, const struct measure_options *options)
{
	sim_chain(sim, 10);
	start(sim, options);
	tally_begin(sim);
	if (sim_await(sim, phased_flow(sim, 0, 9, 50), SEC(50)))
		tally("first_packet_s", (double)sim_now(sim) / 1e6);
	finish(sim, SEC(1), 0);
}

static void
first(struct sim *sim, const struct measure_options *options)
{
	const struct sim_flow *flow;

	sim_chain(sim, 10);
	start(sim, options);
	settle(sim, SEC(20));
	flow = phased_flow(sim, 0, 9, 10);
	measure_for(sim, SEC(3), MSEC(500), 0);
	if (flow->packet[0].fate == SIM_DELIVERED)
		tally("first_packet_ms",
		      (double)(flow->packet[0].arrived - flow->packet[0].sent) / 1e3);
}

static void
repair(struct sim *sim, const struct measure_options *options)
{
	struct sim_flow *flow;
	size_t hop, goal;
	usec cut;

	sim_ring(sim, 8);
	start(sim, options);
	flow = phased_flow(sim, 0, 3, 100);
	settle(sim, SEC(20));
	sim_check(sim, flow->delivered > 0 || sim_await(sim, flow, SEC(20)), "no packet arrives");
	sim_run(sim, (usec)sim_uniform(sim, 0, 2e6) + MSEC(300));

	hop = sim_below(sim, (unsigned)flow->path_len - 1);
	sim_cut(sim, flow->path[hop], flow->path[hop + 1]);
	cut = sim_now(sim);
	tally_begin(sim);
	for (goal = flow->delivered + 200; flow->delivered <= goal && sim_now(sim) < cut + SEC(90);)
		sim_run(sim, MSEC(50));
	tally("outage_s", (double)sim_longest_gap(flow, cut, sim_now(sim)) / 1e6);
	finish(sim, SEC(1), 0);
}

/* Answers each packet of the first flow with one of the second, as ping's target does. */
static void
run_pings(struct sim *sim, usec span)
{
	for (usec end = sim_now(sim) + span; sim_now(sim) < end;) {
		sim_run(sim, MSEC(1) / 2);
		while (sim_flow_at(sim, 1)->sent < sim_flow_at(sim, 0)->delivered)
			sim_send(sim, sim_flow_at(sim, 1));
	}
}

/* The far end of the cut link has nothing to send, and so no sign of the break. */
static void
repair_pings(struct sim *sim, const struct measure_options *options)
{
	struct sim_flow *requests, *replies;
	size_t hop;
	usec cut;

	sim_ring(sim, 5);
	sim_medium(sim)->tries = 4;
	start(sim, options);
	settle(sim, SEC(20));
	requests = phased_flow(sim, 0, 2, 100);
	replies = sim_flow(sim, 2, 0, 0);
	run_pings(sim, (usec)sim_uniform(sim, 5e6, 60e6));

	hop = sim_below(sim, (unsigned)requests->path_len - 1);
	sim_cut(sim, requests->path[hop], requests->path[hop + 1]);
	cut = sim_now(sim);
	tally_begin(sim);
	run_pings(sim, SEC(5));
	tally("outage_s", (double)sim_longest_gap(replies, cut - MSEC(10), sim_now(sim)) / 1e6);
	finish(sim, SEC(1), 0);
}

static void
crash(struct sim *sim, const struct measure_options *options)
{
	const struct sim_flow *flow;
	usec killed;

	sim_chain(sim, 5);
	start(sim, options);
	flow = phased_flow(sim, 0, 4, 50);
	settle(sim, SEC(20));
	killed = sim_now(sim);
	sim_stop(sim, 2, SIM_KILL);
	sim_run(sim, MSEC(20));
	sim_start(sim, 2);
	measure_for(sim, SEC(10), SEC(1), 0);
	tally("restart_outage_s", (double)sim_longest_gap(flow, killed, killed + SEC(10)) / 1e6);
}

static void
overhead(struct sim *sim, const struct measure_options *options, unsigned flows, double rate)
{
	sim_grid(sim, 5, 5);
	start(sim, options);
	sim_run(sim, SEC(20));
	random_flows(sim, flows, rate);
	measure_for(sim, SEC(30), MSEC(500), 0);
}

static void
idle(struct sim *sim, const struct measure_options *options)
{
	overhead(sim, options, 0, 0);
}

static void
steady(struct sim *sim, const struct measure_options *options)
{
	overhead(sim, options, 10, 4);
}

static void
steady_fast(struct sim *sim, const struct measure_options *options)
{
	overhead(sim, options, 4, 50);
}

/* No link ever breaks, but frames collide, and wait for a busy channel. */
static void
busy(struct sim *sim, const struct measure_options *options)
{
	sim_medium(sim)->jitter = MSEC(30);
	sim_medium(sim)->loss = options->driver != SIM_DRIVER_NONE ? 0.1 : 0.01;
	sim_medium(sim)->tries = options->driver != SIM_DRIVER_NONE ? 4 : 1;
	steady_fast(sim, options);
}

static void
roam_field(struct sim *sim, const struct measure_options *options, usec span, unsigned flows,
           double rate)
{
	double possible = 0, asked = 0, delivered = 0, sent = 0;

	sim_scatter(sim, 30, (struct sim_field){ 1000, 500, 250, 20 });
	start(sim, options);
	settle(sim, SEC(20));
	random_flows(sim, flows, rate);
	tally_begin(sim);
	for (usec elapsed = 0; elapsed < span; elapsed += MOVE_STEP) {
		sim_move(sim, MOVE_STEP);
		for (size_t i = 0; i < sim_flow_count(sim); i++)
			possible += sim_connected(sim, sim_flow_at(sim, i)->source,
			                          sim_flow_at(sim, i)->target);
		asked += (double)sim_flow_count(sim);
		sim_run(sim, MOVE_STEP);
	}
	finish(sim, SEC(1), 0);
	for (size_t i = 0; i < sim_flow_count(sim); i++) {
		delivered += (double)sim_flow_at(sim, i)->delivered;
		sent += (double)sim_flow_at(sim, i)->sent;
	}
	tally("ceiling", possible / asked);
	tally("share_of_ceiling", delivered / sent / (possible / asked));
}

static void
mobile(struct sim *sim, const struct measure_options *options)
{
	roam_field(sim, options, SEC(30), 20, 4);
}

static void
mobile_fast(struct sim *sim, const struct measure_options *options)
{
	roam_field(sim, options, SEC(30), 4, 50);
}

static void
mobile_long(struct sim *sim, const struct measure_options *options)
{
	roam_field(sim, options, SEC(180), 20, 4);
}

static void
detour(struct sim *sim, const struct measure_options *options)
{
	start(sim, options);
	phased_flow(sim, 0, 1, 20);
	phased_flow(sim, 1, 0, 20);
	sim_run(sim, SEC(30));
	sim_stop_flows(sim);
	phased_flow(sim, 0, 1, 20);
	phased_flow(sim, 1, 0, 20);
	measure_for(sim, SEC(10), MSEC(500), 2);
}

static void
lossy(struct sim *sim, const struct measure_options *options)
{
	sim_graph(sim, "0-2 2-1");
	sim_link_lossy(sim, 0, 1, 0.5);
	detour(sim, options);
}

static void
oneway(struct sim *sim, const struct measure_options *options)
{
	sim_graph(sim, "0-2 2-3 3-1");
	sim_link_one_way(sim, 0, 1, (struct sim_link){ 0 });
	detour(sim, options);
}

static void
scale(struct sim *sim, const struct measure_options *options)
{
	sim_grid(sim, options->side, options->side);
	start(sim, options);
	settle(sim, SEC(20));
	random_flows(sim, 50, 4);
	measure_for(sim, SEC(20), SEC(1), 0);
	tally_memory(sim);
}

/* The namespaces' medium knows losses in steps of 5%. */
static void
link_in_steps(struct sim *sim, unsigned from, unsigned to, double loss)
{
	unsigned steps = (unsigned)(loss * 20 + 0.499);

	sim_link_one_way(sim, from, to, (struct sim_link){ .loss = LESSER(steps, 19) / 20.0 });
}

static void
read_links(struct sim *sim, const char *path,
           void (*link)(struct sim *, unsigned, unsigned, double))
{
	FILE *file = fopen(path, "r");
	char line[128];

	if (file == NULL)
		err(2, "%s", path);
	for (unsigned number = 1; fgets(line, sizeof(line), file) != NULL; number++) {
		double field[4];
		char *at = line, *end;

		for (size_t i = 0; i < COUNT_OF(field); i++, at = end) {
			field[i] = strtod(at, &end);
			if (end == at || !(field[i] >= 0 && field[i] <= (i < 2 ? NODES_MAX : 1)))
				errx(2, "%s:%u: expected A B LOSS_AB LOSS_BA", path, number);
		}
		sim_grow(sim, (unsigned)GREATER(field[0], field[1]) + 1);
		link(sim, (unsigned)field[0], (unsigned)field[1], field[2]);
		link(sim, (unsigned)field[1], (unsigned)field[0], field[3]);
	}
	fclose(file);
}

static void
link_exactly(struct sim *sim, unsigned from, unsigned to, double loss)
{
	sim_link_one_way(sim, from, to, (struct sim_link){ .loss = loss });
}

/* Half of the links are clean. The others lose up to 90%, and not the same both ways. */
static void
invent_links(struct sim *sim)
{
	sim_scatter(sim, 90, (struct sim_field){ 1000, 1000, 150, 0 });
	for (unsigned a = 0; a < sim_size(sim); a++) {
		for (unsigned b = 0; b < a; b++) {
			double worst;

			if (!sim_hears(sim, a, b) || sim_chance(sim, 0.5))
				continue;
			worst = sim_uniform(sim, 0, 0.9);
			link_exactly(sim, a, b, worst * sim_uniform(sim, 0.3, 1));
			link_exactly(sim, b, a, worst * sim_uniform(sim, 0.3, 1));
		}
	}
}

static void
community(struct sim *sim, const struct measure_options *options)
{
	unsigned source[20], target[20], pairs = 0;

	if (options->links_file != NULL)
		read_links(sim, options->links_file, link_exactly);
	else
		invent_links(sim);
	sim_medium(sim)->tries = 4;
	start(sim, options);
	for (unsigned tries = 0; tries < 200 && pairs < COUNT_OF(source); tries++) {
		sim_pick_pair(sim, &source[pairs], &target[pairs]);
		pairs += sim_distance(sim, source[pairs], target[pairs], USABLE_LOSS) != SIM_NOBODY;
	}
	if (options->links_file != NULL)
		read_links(sim, options->links_file, link_in_steps);
	settle(sim, SEC(60));
	for (unsigned i = 0; i < pairs; i++)
		phased_flow(sim, source[i], target[i], 4)->size = 512;
	measure_for(sim, SEC(40), SEC(1), 0);
}

static struct sim_flow *
flow_to_index(struct sim *sim, unsigned source, unsigned index, double rate)
{
	struct sim_flow *flow =
	    sim_flow(sim, source, index < sim_size(sim) ? index : SIM_NOBODY, rate);

	flow->to = ip_from_v4(sim_address(sim, 0) + index);
	return flow;
}

/* Every node sends once a second to the first `targets`, and to `absent` that are switched off. */
static void
many_flows(struct sim *sim, const struct measure_options *options, unsigned targets,
           unsigned absent, bool moving)
{
	unsigned size = sim_size(sim);
	double possible = 0, asked = 0, delivered = 0, sent = 0;

	start(sim, options);
	settle(sim, SEC(45));
	sim_run(sim, SEC(7));
	for (unsigned a = 0; a < size; a++)
		for (unsigned b = 0; b < size + absent; b++)
			if (a != b && (b < targets || b >= size))
				flow_to_index(sim, a, b, 1)->next += sim_below(sim, SEC(1));
	for (usec elapsed = 0; elapsed < SEC(40); elapsed += MOVE_STEP) {
		if (elapsed == SEC(10))
			tally_begin(sim);
		if (moving)
			sim_move(sim, MOVE_STEP);
		for (unsigned a = 0; a < size; a++)
			for (unsigned b = 0; b < targets; b++)
				possible += a != b && (!moving || sim_connected(sim, a, b));
		asked += targets * (size - 1);
		sim_run(sim, MOVE_STEP);
	}
	tally_end(sim);
	sim_stop_flows(sim);
	sim_run(sim, SEC(1));
	for (size_t i = 0; i < sim_flow_count(sim); i++) {
		if (sim_flow_at(sim, i)->target == SIM_NOBODY)
			continue;
		delivered += (double)sim_flow_at(sim, i)->delivered;
		sent += (double)sim_flow_at(sim, i)->sent;
	}
	tally("ceiling", possible / asked);
	tally("share_of_ceiling", delivered / sent / (possible / asked));
}

static void
fleet(struct sim *sim, const struct measure_options *options)
{
	sim_grid(sim, 6, 6);
	many_flows(sim, options, sim_size(sim), 0, false);
}

static void
fleet_moving(struct sim *sim, const struct measure_options *options)
{
	sim_scatter(sim, 25, (struct sim_field){ 1000, 500, 250, 10 });
	many_flows(sim, options, 25, 25, true);
}

static void
base_station(struct sim *sim, const struct measure_options *options)
{
	sim_scatter(sim, 40, (struct sim_field){ 1200, 600, 250, 10 });
	many_flows(sim, options, 1, 0, true);
}

/* Node 0 sends to each address once, 10 ms apart, and whoever has it answers. */
static void
ask_all(struct sim *sim, const struct measure_options *options, unsigned side, unsigned addresses)
{
	struct sim_flow **asks = sim_alloc(sim, addresses * sizeof(struct sim_flow *));
	struct sim_flow **answers = sim_alloc(sim, addresses * sizeof(struct sim_flow *));
	unsigned in_time = 0;

	sim_grid(sim, side, side);
	start(sim, options);
	settle(sim, SEC(45));
	sim_run(sim, SEC(7));
	for (unsigned i = 1; i < addresses; i++) {
		unsigned other = 1 + sim_below(sim, i);

		asks[i] = asks[other];
		asks[other] = flow_to_index(sim, 0, i, 0);
	}
	tally_begin(sim);
	for (unsigned tick = 1; tick <= 1200; tick++) {
		if (tick < addresses)
			sim_send(sim, asks[tick]);
		sim_run(sim, MSEC(10));
		for (unsigned i = 1; i < addresses; i++)
			if (asks[i]->delivered > 0 && answers[i] == NULL)
				sim_send(sim, answers[i] = sim_flow(sim, asks[i]->target, 0, 0));
	}
	tally_end(sim);
	for (unsigned i = 1; i < addresses; i++)
		in_time += answers[i] != NULL &&
		           answers[i]->packet[0].arrived - asks[i]->packet[0].sent <= SEC(1);
	tally("answered_in_1_s", in_time / (sim_size(sim) - 1.0));
	tally("bytes_per_node", (double)sim_stats(sim)->bytes / sim_size(sim));
}

static void
poll_all(struct sim *sim, const struct measure_options *options)
{
	ask_all(sim, options, 10, 100);
}

static void
sweep(struct sim *sim, const struct measure_options *options)
{
	ask_all(sim, options, 5, 250);
}

const struct scenario scenarios[] = {
	{ "cold", cold },
	{ "first", first },
	{ "repair", repair },
	{ "repair-pings", repair_pings },
	{ "crash", crash },
	{ "idle", idle },
	{ "steady", steady },
	{ "steady-fast", steady_fast },
	{ "busy", busy },
	{ "mobile", mobile },
	{ "mobile-fast", mobile_fast },
	{ "mobile-long", mobile_long },
	{ "lossy", lossy },
	{ "oneway", oneway },
	{ "scale", scale },
	{ "community", community },
	{ "fleet", fleet },
	{ "fleet-moving", fleet_moving },
	{ "base-station", base_station },
	{ "poll", poll_all },
	{ "sweep", sweep },
	{ NULL, NULL },
};
