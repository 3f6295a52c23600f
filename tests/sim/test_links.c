/* Link sensing, under every engine. */
#include <inttypes.h>
#include <string.h>

#include "each_engine.h"
#include "internals.h"
#include "links.h"
#include "traild/engine.h"
#include "wire/roll.h"

/* How much later a break may be found: only a first one shows that rtw88's word is worthless. */
static usec
first_break_delay(enum sim_driver driver)
{
	return driver == SIM_DRIVER_RTW88 ? MSEC(900) : 0;
}

static usec
outage_after_cut(struct sim *sim, struct sim_flow *flow)
{
	size_t hop = sim_below(sim, (unsigned)flow->path_len - 1);
	usec cut = sim_now(sim);

	sim_cut(sim, flow->path[hop], flow->path[hop + 1]);
	sim_run(sim, SEC(3));
	return sim_longest_gap(flow, cut, sim_now(sim));
}

static void
a_break_is_repaired(struct sim *sim)
{
	sim_ring(sim, 8);

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 3, 100);
	usec limit = strcmp(sim_engine(sim)->name, "dst") != 0 ? MSEC(500)
	             : is_honest(driver)                       ? MSEC(100)
	             : driver == SIM_DRIVER_NONE               ? MSEC(140)
	                                                       : MSEC(200);

	if (is_honest(driver))
		sim_check(sim, sim_counter_sum(sim, "beacons_sent") == 0,
		          "beacons beside the driver");

	usec outage = outage_after_cut(sim, flow);

	sim_check(sim, outage <= limit + first_break_delay(driver), "an outage of %" PRId64 " us",
	          outage);
	sim_check(sim, is_honest(driver) || sim_counter_sum(sim, "link_breaks_by_driver") == 0,
	          "a useless driver was believed");
}

/* The far end of the link has no replies to send, and so no sign of the break. */
static void
replies_resume_with_their_requests(struct sim *sim)
{
	sim_ring(sim, 5);
	sim_use_driver(sim, SIM_DRIVER_STATION);
	boot(sim);

	struct sim_flow *requests = running_flow(sim, 0, 2, 100);
	struct sim_flow *replies = running_flow(sim, 2, 0, 100);
	unsigned near = sim_below(sim, 2);

	sim_stop_flow(replies);
	sim_cut(sim, near, near + 1);
	sim_run(sim, MSEC(5));
	sim_require(sim, sim_await(sim, requests, MSEC(100)));
	sim_send(sim, replies);
	sim_check(sim, sim_await(sim, replies, MSEC(10)), "the reply took the broken link");
}

static bool
link_0_1_is_down(struct sim *sim, void *arg)
{
	(void)arg;
	return strcmp(neighbor(sim, 0, 1).state, "down") == 0;
}

static void
a_dead_link_is_found_whatever_the_driver_says(struct sim *sim)
{
	bool fast = sim_chance(sim, 0.5);

	sim_graph(sim, "0-1 0-2");
	sim_medium(sim)->tries = 4;
	sim_medium(sim)->loss = fast ? 0.02 : 0; /* retries have earned the driver some trust */

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 1, fast ? 100 : 4);

	sim_iface(sim, 0, 0)->lies = true;
	sim_cut(sim, 0, 1);
	sim_check(sim, sim_run_until(sim, flow->period + MSEC(1350), link_0_1_is_down, NULL),
	          "the link is still up");
	sim_check(sim, strcmp(neighbor(sim, 0, 2).sensing, "probes") == 0, "%s is still believed",
	          sim_driver_name(driver));
}

/* Frames collide, and wait for the channel. */
static void
a_busy_channel_breaks_no_link(struct sim *sim)
{
	sim_ring(sim, 6);
	*sim_medium(sim) = (struct sim_medium){ MSEC(1), MSEC(30), .loss = 0.05, .tries = 4 };
	boot_each_driver(sim);
	running_flow(sim, 0, 2, 50);
	sim_run(sim, SEC(20));
	sim_check(sim, sim_counter_sum(sim, "link_breaks") == 0, "a link was called broken");
	sim_check(sim, sim_counter_sum(sim, "links_suspected") <= 2, "too many false alarms");
}

static void
a_radio_unicasts_most_beacons_to_one_upstream(struct sim *sim)
{
	sim_chain(sim, 2);
	sim_use_driver(sim, SIM_DRIVER_BRCMFMAC);
	boot(sim);
	running_flow(sim, 0, 1, 100);
	*sim_node_stats(sim, 1) = (struct sim_stats){ 0 };
	sim_run(sim, SEC(5));
	sim_require(sim, sim_node_stats(sim, 1)->frames >= 90);
	sim_require(sim, sim_node_stats(sim, 1)->broadcasts >= 20);
	sim_require(sim, sim_node_stats(sim, 1)->broadcasts <= 30);
}

static void
the_kind_of_driver_is_found_out(struct sim *sim)
{
	sim_graph(sim, "0-1 0-2 0-3");
	sim_iface(sim, 0, 0)->no_ack_test = sim_chance(sim, 0.5);

	enum sim_driver driver = boot_each_driver(sim);
	const char *truth = is_honest(driver)               ? "station"
	                    : driver == SIM_DRIVER_NONE     ? "none"
	                    : driver == SIM_DRIVER_BRCMFMAC ? "device"
	                                                    : "faked";

	running_flow(sim, 0, 1, 50);
	sim_check(sim, is_honest(driver) || strcmp(neighbor(sim, 0, 1).driver, "station") != 0,
	          "the test frame has vouched for it");
	sim_cut(sim, 0, 1);
	sim_run(sim, SEC(2));

	const char *verdict = neighbor(sim, 0, 2).driver;

	sim_check(sim, strcmp(verdict, truth) == 0, "%s was taken for %s", truth, verdict);
}

static void
a_late_neighbor_is_kept(struct sim *sim)
{
	sim_ring(sim, 6);

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 2, sim_chance(sim, 0.5) ? 100 : 4);
	/* A radio without feedback gives its two probes 80 ms. */
	usec delay =
	    driver == SIM_DRIVER_BRCMFMAC || driver == SIM_DRIVER_FAKED ? MSEC(70) : MSEC(100);

	sim_link_one_way(sim, 1, 0, (struct sim_link){ .delay = delay });
	sim_link_one_way(sim, 1, 2, (struct sim_link){ .delay = delay });
	sim_run(sim, SEC(30));
	sim_check(sim, sim_counter_sum(sim, "link_breaks") == 0, "a slow link was called broken");
	sim_check(sim, sim_delivery(flow, 0, sim_now(sim) - SEC(1)) == 1, "packets were lost");
}

static void
a_busy_daemon_is_not_suspected(struct sim *sim)
{
	sim_ring(sim, 6);
	boot_each_driver(sim);
	running_flow(sim, 0, 2, 100);
	for (int i = 0; i < 10; i++) {
		sim_stall(sim, 1, MSEC(70));
		sim_run(sim, MSEC(333));
	}
	sim_require(sim, sim_counter_sum(sim, "links_suspected") == 0);
}

static void
a_route_leaves_a_lossy_link(struct sim *sim)
{
	bool from_the_start = sim_chance(sim, 0.5);

	sim_graph(sim, "0-1 0-2 2-1");
	if (from_the_start)
		sim_link_lossy(sim, 0, 1, 0.5);
	boot_each_driver(sim);

	struct sim_flow *flow = running_flow(sim, 0, 1, 20);

	sim_link_lossy(sim, 0, 1, 0.5);
	sim_run(sim, SEC(30));

	usec start = sim_now(sim);

	sim_run(sim, SEC(31));
	sim_check(sim, sim_delivery(flow, start, start + SEC(30)) >= 0.98, "delivers %.2f",
	          sim_delivery(flow, start, start + SEC(30)));
}

static void
a_lossy_link_that_is_alone_is_kept(struct sim *sim)
{
	sim_grow(sim, 2);
	sim_link_lossy(sim, 0, 1, 0.4);
	boot_each_driver(sim);

	struct sim_flow *flow = sim_flow(sim, 0, 1, 50);

	sim_run(sim, SEC(10));

	usec start = sim_now(sim);
	uint64_t breaks = sim_counter(sim, 0, "link_breaks");

	sim_run(sim, SEC(31));
	sim_check(sim,
	          sim_delivery(flow, start, start + SEC(30)) >
	              (sim_medium(sim)->tries > 1 ? 0.9 : 0.54),
	          "it gets less than the link gives");
	sim_check(sim, sim_counter(sim, 0, "link_breaks") - breaks <= 1, "the link keeps breaking");
	sim_check(sim, neighbor(sim, 0, 1).cost > 2 * COST_UNIT, "its cost does not show the loss");
}

static void
a_route_shuns_a_one_way_link(struct sim *sim)
{
	bool from_the_start = sim_chance(sim, 0.5);

	sim_graph(sim, "0-1 0-2 2-3 3-1");
	if (from_the_start)
		sim_cut_one_way(sim, 1, 0);
	boot_each_driver(sim);

	struct sim_flow *there = running_flow(sim, 0, 1, 20);
	struct sim_flow *back = running_flow(sim, 1, 0, 20);

	sim_cut_one_way(sim, 1, 0);
	sim_run(sim, SEC(5));

	usec start = sim_now(sim);

	for (int i = 0; i < 300; i++) {
		sim_run(sim, MSEC(100));
		sim_check(sim, there->path_len == 4 && back->path_len == 4, "the link is in use");
	}
	sim_check(sim, sim_delivery(back, start, sim_now(sim) - SEC(1)) == 1, "packets were lost");
}

static void
a_slow_flow_is_salvaged(struct sim *sim)
{
	bool salvage = sim_chance(sim, 0.7);

	sim_ring(sim, 7);
	sim_tune(sim, salvage ? "core.salvage=true" : "core.salvage=false");

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 3, 1);

	outage_after_cut(sim, flow);
	sim_stop_flows(sim);
	sim_run(sim, SEC(5));
	if (salvage)
		sim_check(sim, flow->sent - flow->delivered <= (first_break_delay(driver) > 0),
		          "lost %zu", flow->sent - flow->delivered);
	else
		sim_check(sim, flow->duplicates == 0 && sim_counter_sum(sim, "data_salvaged") == 0,
		          "it salvaged");
}

/* Node 0 relays to node 1 for the others, each of which sends at a time of its own. */
static void
start_slow_flows(struct sim *sim, unsigned sources)
{
	sim_grow(sim, 2 + sources);
	sim_link(sim, 0, 1);
	for (unsigned n = 2; n < sim_size(sim); n++)
		sim_link(sim, 0, n);
	boot(sim);
	for (unsigned n = 2; n < sim_size(sim); n++)
		sim_flow(sim, n, 1, 1)->next += sim_below(sim, SEC(1));
	sim_run(sim, SEC(10));
}

struct beacon_count {
	unsigned node, frames;
};

static void
count_beacon(void *arg, const struct sim_frame *frame)
{
	struct beacon_count *count = arg;
	struct sim_tlv first = { 0 };

	count->frames +=
	    frame->from == count->node && sim_next_tlv(frame, &first) && first.type == TLV_BEACON;
}

/* Those that ride on another multicast do not count. */
static unsigned
beacons_within(struct sim *sim, unsigned node, usec span)
{
	struct beacon_count count = { .node = node };

	*sim_hooks(sim) = (struct sim_hooks){ .arg = &count, .sent = count_beacon };
	sim_run(sim, span);
	*sim_hooks(sim) = (struct sim_hooks){ 0 };
	return count.frames;
}

/* Node 0 has many upstreams, and node 1 has many flows on one link. */
static void
many_slow_flows_cost_no_more_than_one(struct sim *sim)
{
	start_slow_flows(sim, 24);
	for (unsigned n = 0; n < 2; n++) {
		unsigned beacons = beacons_within(sim, n, SEC(10));

		sim_check(sim, beacons <= 20, "node %u sent %u beacons", n, beacons);
	}
}

static void
slow_flows_to_one_node_are_all_salvaged(struct sim *sim)
{
	start_slow_flows(sim, 24);
	sim_link(sim, 1, 2);
	sim_greet(sim, 1);
	sim_tune(sim, "core.max_udp_age=9");
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_reconfigure(sim, n);
	sim_run(sim, SEC(1));

	usec cut = sim_now(sim);

	sim_cut(sim, 0, 1);
	sim_run(sim, SEC(8));
	for (size_t i = 0; i < sim_flow_count(sim); i++)
		sim_check(sim, sim_delivery(sim_flow_at(sim, i), cut, cut + SEC(1)) == 1,
		          "flow %zu lost a packet", i);
}

/* The next hop has other upstreams, whose beacons put off those of node 0. */
static void
breaks_are_found_sooner_after_one(struct sim *sim)
{
	sim_graph(sim, "0-1 0-2 1-3 1-4 1-5");
	boot(sim);
	running_flow(sim, 0, 2, 20);
	for (unsigned n = 3; n < 6; n++)
		sim_flow(sim, n, 1, 1)->next += sim_below(sim, SEC(1));
	sim_cut(sim, 0, 2);

	struct sim_flow *flow = running_flow(sim, 0, 1, 2);

	sim_cut(sim, 0, 1);
	sim_run(sim, flow->next - sim_now(sim) + MSEC(400));
	sim_check(sim, strcmp(neighbor(sim, 0, 1).state, "down") == 0, "the link is still up");
}

static void
a_beacon_rides_on_another_multicast(struct sim *sim)
{
	unsigned beacons = 0;

	sim_chain(sim, 2);
	boot(sim);
	running_flow(sim, 0, 1, 8);

	uint64_t probes = sim_counter(sim, 0, "probes_sent");

	for (int i = 0; i < 50; i++) {
		sim_forge(sim, 1, SIM_NOBODY,
		          &(struct sim_tlv){ TLV_RECEPTION, (const uint8_t *)"", 0 }, 1);
		beacons += beacons_within(sim, 1, MSEC(100));
	}
	sim_check(sim, beacons == 0, "%u beacons took frames of their own", beacons);
	sim_check(sim, sim_counter(sim, 0, "probes_sent") == probes, "beacons were missed");
}

static void
data_that_comes_back_spares_beacons(struct sim *sim)
{
	sim_chain(sim, 2);
	boot(sim);
	running_flow(sim, 0, 1, 100);
	running_flow(sim, 1, 0, 200);

	uint64_t probes = sim_counter(sim, 0, "probes_sent");

	sim_check(sim, beacons_within(sim, 1, SEC(5)) <= 35, "too many beacons for two-way data");
	sim_check(sim, sim_counter(sim, 0, "probes_sent") - probes <= 5, "probes took their place");
	sim_cut_one_way(sim, 0, 1);
	sim_run(sim, MSEC(1300));
	sim_check(sim, strcmp(neighbor(sim, 0, 1).state, "down") == 0, "a one-way link is up");
}

struct old_upstream {
	struct sim *sim;
	usec named;
};

static void
note_beacon(void *arg, const struct sim_frame *frame)
{
	struct old_upstream *old = arg;

	for (struct sim_tlv tlv = { 0 }; frame->from == 1 && sim_next_tlv(frame, &tlv);) {
		struct reader body = reader_of(tlv.value, tlv.len);
		struct beacon_entry entry;

		while (tlv.type == TLV_BEACON && beacon_next(&body, &entry))
			if (entry.upstream == sim_address(old->sim, 0))
				old->named = sim_now(old->sim);
	}
}

/* Its probe has no two-way interval, and neither others' beacons nor data put off its own. */
static void
the_first_release_gets_its_beacons_in_time(struct sim *sim)
{
	static const uint8_t probe[] = { 0, 0, 0, 200, 0 };
	struct old_upstream old = { sim, LONG_AGO };

	sim_chain(sim, 3);
	boot(sim);
	running_flow(sim, 2, 1, 10);
	running_flow(sim, 1, 0, 100);

	struct sim_flow *flow = running_flow(sim, 0, 1, 1);

	sim_stop_flow(flow);
	sim_hooks(sim)->arg = &old;
	sim_hooks(sim)->sent = note_beacon;
	for (int i = 0; i < 10; i++) {
		sim_forge(sim, 0, 1, &(struct sim_tlv){ TLV_PROBE, probe, sizeof(probe) }, 1);
		sim_run(sim, MSEC(210) + sim_below(sim, MSEC(30)));
		sim_send(sim, flow);
		sim_run(sim, MSEC(5));
		sim_check(sim, sim_now(sim) - old.named <= MSEC(5), "the beacon is late");
	}
}

/* One source's first packet is released just before another's goes the same way, and is lost. */
static void
a_release_does_not_hide_another_flow_from_salvage(struct sim *sim)
{
	if (sim_engine(sim)->proactive)
		return;
	sim_ring(sim, 6);
	boot(sim);

	struct sim_flow *first = sim_flow(sim, 0, 1, 0), *second = sim_flow(sim, 0, 1, 0);

	sim_require(sim, ip_parse("192.0.2.1", &second->from));
	sim_send(sim, first);
	sim_require(sim, sim_await(sim, first, SEC(1)));
	sim_run(sim, MSEC(3));
	sim_cut(sim, 0, 1);
	sim_send(sim, second);
	sim_tune(sim, "core.max_udp_age=9");
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_reconfigure(sim, n);
	sim_check(sim, sim_await(sim, second, SEC(8)), "the packet was lost");
}

static void
a_stalled_daemon_keeps_its_traffic(struct sim *sim)
{
	unsigned node = 1 + sim_below(sim, 3);

	sim_chain(sim, 4);
	boot_each_driver(sim);

	struct sim_flow *flow = running_flow(sim, 0, 3, sim_chance(sim, 0.5) ? 100 : 4);
	usec start = sim_now(sim);

	sim_stall(sim, node, SEC(5));
	sim_run(sim, SEC(2));
	/* An honest driver goes on proving the link, until somebody doubts it. */
	core_link_check(sim_router(sim, node - 1), sim_address(sim, node));
	sim_run(sim, SEC(2));

	struct neighbor_view view = neighbor(sim, node - 1, node);

	if (sim_engine(sim)->loop_free) {
		sim_check(sim, strcmp(view.state, "down") == 0, "the link is %s", view.state);
		return;
	}
	sim_check(sim, view.stalled && view.cost == COST_LINK_MAX, "the link is not stalled");
	sim_run(sim, MSEC(1100));
	view = neighbor(sim, node - 1, node);
	sim_check(sim, !view.stalled && view.cost == COST_UNIT, "the link has not recovered");
	sim_check(sim, view.rtt < MSEC(10), "the stall counts as the link's delay");
	sim_run(sim, SEC(5));
	sim_check(sim, sim_longest_gap(flow, start, sim_now(sim)) <= flow->period + MSEC(50),
	          "an outage of %" PRId64 " us", sim_longest_gap(flow, start, sim_now(sim)));
}

static void
a_crashed_relay_forwards_until_its_link_breaks(struct sim *sim)
{
	if (sim_engine(sim)->loop_free)
		return;
	sim_chain(sim, 5);
	boot(sim);

	struct sim_flow *flow = running_flow(sim, 0, 4, 50);
	usec start = sim_now(sim);

	sim_stop(sim, 2, SIM_KILL);
	sim_run(sim, SEC(10));
	*sim_node_stats(sim, 2) = (struct sim_stats){ 0 };
	sim_run(sim, SEC(110));
	sim_check(sim, sim_longest_gap(flow, start, sim_now(sim)) <= MSEC(100),
	          "an outage of %" PRId64 " us", sim_longest_gap(flow, start, sim_now(sim)));
	/* Each of its two neighbors may test it four times a second. */
	sim_check(sim, sim_node_stats(sim, 2)->frames <= 2 * 4 * 110 + 2, "it is tested too often");
	sim_cut(sim, 1, 2);
	sim_run(sim, MSEC(400));
	sim_check(sim, strcmp(neighbor(sim, 1, 2).state, "down") == 0, "the link is still up");
}

static void
a_route_leaves_a_kernel_that_only_answers(struct sim *sim)
{
	sim_ring(sim, 7);

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 3, 50);
	unsigned relay = flow->path[1 + sim_below(sim, 2)];
	usec start = sim_now(sim);

	sim_stop(sim, relay, SIM_KILL);
	sim_flush_routes(sim, relay);
	sim_run(sim, SEC(40));
	/* The driver sees its frames delivered, so only the check of its word finds the fault. */
	sim_check(sim,
	          sim_longest_gap(flow, start, sim_now(sim)) <=
	              (is_honest(driver) || driver == SIM_DRIVER_RTW88 ? MSEC(1500) : SEC(1)),
	          "an outage of %" PRId64 " us", sim_longest_gap(flow, start, sim_now(sim)));
}

static void
an_echo_with_another_token_keeps_no_link(struct sim *sim)
{
	sim_chain(sim, 2);
	boot(sim);
	running_flow(sim, 0, 1, 100);
	sim_cut(sim, 0, 1);
	for (uint32_t token = 0; token < 50; token++) {
		router_echo_reply(sim_router(sim, 0), 0, &sim_iface(sim, 1, 0)->config.link_local,
		                  token, sim_now(sim));
		sim_run(sim, MSEC(5));
	}
	sim_check(sim, strcmp(neighbor(sim, 0, 1).state, "down") == 0, "the link is still up");
}

/* Commands are salvaged at the relay and held at the source, while the robot is out of range. */
static void
no_old_datagram_arrives(struct sim *sim)
{
	sim_chain(sim, 3);
	sim_use_ipv6(sim);
	boot_each_driver(sim);

	struct sim_flow *flow = running_flow(sim, 0, 2, sim_chance(sim, 0.5) ? 20 : 4);
	size_t first = flow->sent;

	flow->ipv6 = sim_chance(sim, 0.5);
	sim_cut(sim, 1, 2);
	sim_run(sim, SEC(1) + sim_below(sim, SEC(5)));
	sim_link(sim, 1, 2);
	sim_greet(sim, 2);
	sim_check(sim, sim_await(sim, flow, SEC(30)), "the flow did not resume");
	sim_run(sim, SEC(10));
	for (const struct sim_packet *p = flow->packet + first; p < flow->packet + flow->sent; p++)
		sim_check(sim, p->fate != SIM_DELIVERED || p->arrived - p->sent <= SEC(1),
		          "a packet arrived after %" PRId64 " us", p->arrived - p->sent);
}

static void
a_route_moves_to_the_other_interface(struct sim *sim)
{
	sim_chain(sim, 2);
	for (unsigned n = 0; n < 2; n++) {
		sim_iface(sim, n, 0)->config.cost = 3 * COST_UNIT;
		sim_iface(sim, n, 1)->config.cost = COST_UNIT;
	}
	sim_link_ifaces(sim, 0, 1, 1, 1);

	enum sim_driver driver = boot_each_driver(sim);
	struct sim_flow *flow = running_flow(sim, 0, 1, 100);
	struct ip_addr to = sim_ipv4(sim, 1);
	usec start = sim_now(sim);

	sim_check(sim, sim_route(sim, 0, &to)->next_hop[0].iface == 1, "the dearer link is in use");
	sim_iface_down(sim, 1, 1);
	sim_run(sim, SEC(2));
	sim_check(
	    sim, sim_longest_gap(flow, start, sim_now(sim)) < MSEC(250) + first_break_delay(driver),
	    "a long outage");
	sim_iface_up(sim, 1, 1);
	sim_run(sim, SEC(3));
	sim_check(sim, sim_route(sim, 0, &to)->next_hop[0].iface == 1, "it did not move back");
}

static void
the_kernel_is_told_of_a_smaller_mtu(struct sim *sim)
{
	struct ip_addr to;

	sim_chain(sim, 2);
	sim_iface(sim, 1, 0)->config.mtu = 1400;
	boot(sim);
	running_flow(sim, 0, 1, 10);
	to = sim_ipv4(sim, 1);
	sim_check(sim, sim_route(sim, 0, &to)->mtu == 1400, "the route has no MTU");
	sim_iface(sim, 1, 0)->config.mtu = 1500;
	sim_iface_up(sim, 1, 0);
	sim_run(sim, SEC(1));
	sim_check(sim, sim_route(sim, 0, &to)->mtu == 0, "the route keeps its MTU");
}

/* A node takes a new boot number after 2^31 packets. */
static void
a_link_survives_a_flap_after_the_counters_are_renewed(struct sim *sim)
{
	sim_chain(sim, 2);
	boot(sim);

	struct sim_flow *flow = running_flow(sim, 0, 1, 10);

	for (unsigned step = 0; step < 3; step++) {
		sim_skip_packets(sim, 0, 750000000);
		sim_greet(sim, 0);
		sim_run(sim, SEC(5));
		sim_check(sim, sim_await(sim, flow, SEC(1)), "the flow stopped in step %u", step);
	}
	sim_iface_down(sim, 0, 0);
	sim_iface_up(sim, 0, 0);
	sim_run(sim, SEC(10));
	sim_check(sim, sim_await(sim, flow, SEC(1)), "the link has not come back");
	sim_check(sim, sim_counter(sim, 1, "replayed") == 0, "fresh packets passed for replays");
}

static enum sim_verdict
hold_multicasts_of_0(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	return frame->from == 0 && frame->broadcast ? SIM_HOLD : SIM_PASS;
}

static bool
node_1_has_its_neighbor(struct sim *sim, void *arg)
{
	(void)arg;
	return strcmp(neighbor(sim, 1, 0).state, "up") == 0;
}

/* An idle node's last multicast may be of any age, although its counter is the latest. */
static void
a_multicast_from_before_the_handshake_is_refused(struct sim *sim)
{
	sim_chain(sim, 2);
	boot(sim);
	sim_hooks(sim)->filter = hold_multicasts_of_0;
	sim_greet(sim, 0);
	sim_run(sim, MSEC(10));
	sim_hooks(sim)->filter = NULL;
	sim_run(sim, SEC(600));
	sim_reboot(sim, 1, SIM_POWER_OFF);
	sim_require(sim, sim_run_until(sim, SEC(5), node_1_has_its_neighbor, NULL));
	sim_require(sim, sim_counter(sim, 1, "replayed") == 0);
	sim_deliver_held(sim, 0);
	sim_check(sim, sim_counter(sim, 1, "replayed") == 1, "the old multicast was taken");
}

static void
forbid_roll_calls(void *sim, const struct sim_frame *frame)
{
	struct sim_tlv tlv = { 0 };
	struct roll_call call;

	while (sim_next_tlv(frame, &tlv))
		if (tlv.type == TLV_ROLL_CALL &&
		    roll_call_read(reader_of(tlv.value, tlv.len), &call))
			sim_check(sim, call.dad, "node %u passed the old call on", frame->from);
}

static void
an_old_packet_that_comes_during_the_handshake_is_refused(struct sim *sim)
{
	sim_chain(sim, 2);
	boot(sim);
	sim_hooks(sim)->filter = hold_multicasts_of_0;
	router_call_roll(sim_router(sim, 0), sim_now(sim));
	sim_run(sim, MSEC(10));
	sim_require(sim, sim_has_tlv(sim_held(sim, 0), TLV_ROLL_CALL));
	sim_hooks(sim)->filter = NULL;
	sim_run(sim, SEC(600));
	sim_reboot(sim, 1, SIM_POWER_OFF);
	sim_deliver_held(sim, 0);
	sim_hooks(sim)->sent = forbid_roll_calls;
	sim_hooks(sim)->arg = sim;
	sim_run(sim, SEC(2));
	sim_require(sim, node_1_has_its_neighbor(sim, NULL));
}

static enum sim_verdict
hold_all_of_0(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	return frame->from == 0 ? SIM_HOLD : SIM_PASS;
}

/* Hands over an unsigned frame with its RESPONSE cut to so many bytes. */
static void
inject_response(struct sim *sim, struct sim_frame frame, uint8_t len)
{
	uint8_t *bytes = memcpy(sim_alloc(sim, frame.len), frame.bytes, frame.len);
	struct sim_tlv tlv = { 0 };

	while (tlv.type != TLV_RESPONSE)
		sim_require(sim, sim_next_tlv(&frame, &tlv));

	size_t at = (size_t)(tlv.value - frame.bytes), kept = LESSER(len, tlv.len);

	bytes[at - 1] = (uint8_t)kept;
	memcpy(bytes + at + kept, tlv.value + tlv.len, frame.len - at - tlv.len);
	frame.len -= tlv.len - kept;
	frame.bytes = bytes;
	sim_inject(sim, &frame);
}

/* Node 0's response overtakes its multicast, which comes twice. Returns how often it is refused. */
static uint64_t
overtake_a_multicast(struct sim *sim, uint8_t response_len)
{
	sim_chain(sim, 2);
	boot(sim);
	sim_hooks(sim)->filter = hold_all_of_0;
	sim_reboot(sim, 1, SIM_POWER_OFF);
	sim_greet(sim, 0);
	sim_greet(sim, 0);
	sim_run(sim, MSEC(2));
	while (sim_held(sim, 2) != NULL)
		sim_drop_held(sim, 2);
	sim_deliver_held(sim, 0); /* the first greeting starts the handshake */
	sim_run(sim, MSEC(20));
	sim_require(sim, sim_held(sim, 1) != NULL && sim_held(sim, 0)->broadcast);
	inject_response(sim, *sim_held(sim, 1), response_len);
	sim_require(sim, node_1_has_its_neighbor(sim, NULL));
	sim_inject(sim, sim_held(sim, 0));
	sim_inject(sim, sim_held(sim, 0));
	return sim_counter(sim, 1, "replayed");
}

static void
a_multicast_that_the_response_overtakes_is_taken_once(struct sim *sim)
{
	sim_require(sim, overtake_a_multicast(sim, UINT8_MAX) == 1);
}

static void
an_overtaken_multicast_of_the_first_release_is_refused(struct sim *sim)
{
	sim_require(sim, overtake_a_multicast(sim, NONCE_SIZE + sizeof(uint32_t)) == 2);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(a_break_is_repaired, 24),
		SIM_CASE_FOR("dst", replies_resume_with_their_requests, 4),
		SIM_CASE(a_dead_link_is_found_whatever_the_driver_says, 16),
		SIM_CASE(the_kind_of_driver_is_found_out, 16),
		SIM_CASE(a_busy_channel_breaks_no_link, 8),
		SIM_CASE_FOR("dst", a_radio_unicasts_most_beacons_to_one_upstream, 1),
		SIM_CASE_FOR("dst", a_busy_daemon_is_not_suspected, 8),
		SIM_CASE(a_late_neighbor_is_kept, 8),
		SIM_CASE(a_route_leaves_a_lossy_link, 8),
		SIM_CASE(a_lossy_link_that_is_alone_is_kept, 8),
		SIM_CASE(a_route_shuns_a_one_way_link, 8),
		SIM_CASE(a_slow_flow_is_salvaged, 16),
		SIM_CASE(many_slow_flows_cost_no_more_than_one, 2),
		SIM_CASE(slow_flows_to_one_node_are_all_salvaged, 2),
		SIM_CASE(breaks_are_found_sooner_after_one, 6),
		SIM_CASE(a_beacon_rides_on_another_multicast, 2),
		SIM_CASE(data_that_comes_back_spares_beacons, 3),
		SIM_CASE(the_first_release_gets_its_beacons_in_time, 2),
		SIM_CASE(a_release_does_not_hide_another_flow_from_salvage, 2),
		SIM_CASE(a_stalled_daemon_keeps_its_traffic, 16),
		SIM_CASE(a_crashed_relay_forwards_until_its_link_breaks, 2),
		SIM_CASE(a_route_leaves_a_kernel_that_only_answers, 8),
		SIM_CASE(an_echo_with_another_token_keeps_no_link, 1),
		SIM_CASE(no_old_datagram_arrives, 8),
		SIM_CASE(a_route_moves_to_the_other_interface, 8),
		SIM_CASE(the_kernel_is_told_of_a_smaller_mtu, 1),
		SIM_CASE(a_link_survives_a_flap_after_the_counters_are_renewed, 2),
		SIM_CASE_FOR("dst", a_multicast_from_before_the_handshake_is_refused, 3),
		SIM_CASE_FOR("dst", an_old_packet_that_comes_during_the_handshake_is_refused, 3),
		SIM_CASE_FOR("dst", a_multicast_that_the_response_overtakes_is_taken_once, 3),
		SIM_CASE_FOR("dst", an_overtaken_multicast_of_the_first_release_is_refused, 3),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}
