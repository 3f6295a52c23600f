/*
 * A whole mesh in one process: unmodified routers on a virtual clock, each on a simulated host,
 * joined by a simulated medium. A run depends on nothing but its seed.
 *
 *	struct sim *sim = sim_new("dst", 1);
 *	struct sim_flow *flow;
 *
 *	sim_ring(sim, 8);
 *	sim_start_all(sim);
 *	flow = sim_flow(sim, 0, 3, 100);
 *	sim_run(sim, SEC(5));
 *	sim_cut(sim, 1, 2);
 *	sim_run(sim, SEC(5));
 *	assert_true(sim_longest_gap(flow, SEC(5), SEC(10)) < MSEC(250));
 *	sim_free(sim);
 *
 * Nodes count from zero. Node 7 is 10.77.1.7/16, and node 257 is 10.77.2.7/16. The clock starts
 * at zero. SIM_TRACE=1 in the environment prints all that happens. A router that breaks the
 * contract of router.h fails the run.
 */
#ifndef TRAILD_SIM_H
#define TRAILD_SIM_H

#include <stdio.h>

#include "traild/inspect.h"
#include "wire/message.h"

#define SIM_NOBODY (~0u)
#define SIM_TTL 64
#define SIM_FRAME_HEADERS 48 /* IPv6 and UDP, around a control packet */
#define SIM_ENGINE_TLV(kind) (TLV_ENGINE + (kind))
#define SIM_ADOPTION SEC(3) /* how long a killed daemon's routes outlive its restart */

struct sim;

/* The clock */

/* Makes an engine of the test's own known by its name. There can be one. */
void sim_add_engine(const struct engine_ops *engine);
struct sim *sim_new(const char *engine, uint32_t seed);
void sim_free(struct sim *sim);
const struct engine_info *sim_engine(const struct sim *sim);
usec sim_now(const struct sim *sim);
void sim_run(struct sim *sim, usec span);
/* Asks after every event. False if the time ran out first. */
bool sim_run_until(struct sim *sim, usec limit, bool (*done)(struct sim *, void *), void *arg);
void sim_after(struct sim *sim, usec delay, void (*action)(struct sim *, void *), void *arg);
/* Zeroed memory that lasts until sim_free(). */
void *sim_alloc(struct sim *sim, size_t size);

/* Chance for the scenario. Routers and the medium have their own, so all engines get one plan. */
double sim_uniform(struct sim *sim, double low, double high);
unsigned sim_below(struct sim *sim, unsigned bound);
bool sim_chance(struct sim *sim, double probability);
void sim_pick_pair(struct sim *sim, unsigned *a, unsigned *b);

/* Failures and seeds */

/* Ends the scenario, or fails the cmocka case. From a hook, it does so once the router returns. */
void sim_fail(struct sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
#define sim_check(sim, holds, ...) ((holds) ? (void)0 : sim_fail(sim, __VA_ARGS__))
#define sim_require(sim, holds) sim_check(sim, holds, "line %d: %s", __LINE__, #holds)
void sim_trace_to(struct sim *sim, FILE *out);
void sim_note(struct sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);

/*
 * Runs a scenario on a new mesh for each of the seeds 1 to count, and returns how many failed. A
 * failure prints its seed and the command that repeats it, and the first one the end of its trace.
 * In the environment, SIM_SEED and SIM_COUNT give other seeds, and SIM_CASE and SIM_ENGINE leave
 * out all calls with another name or engine.
 */
unsigned sim_seeds(const char *name, const char *engine, unsigned count,
                   void (*scenario)(struct sim *));
bool sim_selected(const char *name, const char *engine);

/* Nodes */

/* driver.c has what each of them reports. */
enum sim_driver {
	SIM_DRIVER_NONE,    /* a cable, or a veth */
	SIM_DRIVER_STATION, /* true status, as mt76x0u, mt76x2u and mac80211_hwsim give it */
	SIM_DRIVER_BRCMFMAC,
	SIM_DRIVER_FAKED, /* every frame counts as acknowledged, the host's test frame too */
	SIM_DRIVER_RTW88,
	SIM_DRIVER_ATH9K_HTC,
	SIM_DRIVER_RT2800USB,
	SIM_DRIVER_MT7915,
	SIM_DRIVERS,
};

const char *sim_driver_name(enum sim_driver driver);

struct sim_iface {
	struct iface_config config;
	enum sim_driver driver;
	bool no_ack_test;  /* the router has to find out about the driver by itself */
	bool late_reports; /* each report of a station is what the driver had at the call before */
	bool lies; /* from now on it counts every frame as acknowledged, whatever its kind */
};

enum sim_stop {
	SIM_CLEAN,     /* says goodbye, and clears its routes */
	SIM_KILL,      /* the kernel goes on forwarding by the old routes */
	SIM_POWER_OFF, /* silent, and the routes are gone */
};

/* Adds stopped nodes, each with interface 0, until there are this many. */
void sim_grow(struct sim *sim, unsigned size);
unsigned sim_size(const struct sim *sim);
/* Changes take effect at the next sim_start() or sim_reconfigure(). */
struct router_config *sim_config(struct sim *sim, unsigned node);
void sim_reconfigure(struct sim *sim, unsigned index);
/* Adds the interface if it is new. Changes take effect at sim_start() or sim_iface_up(). */
struct sim_iface *sim_iface(struct sim *sim, unsigned node, unsigned iface);
void sim_iface_up(struct sim *sim, unsigned index, unsigned iface);
void sim_iface_down(struct sim *sim, unsigned index, unsigned iface);

/* These apply to all nodes that there are. The last two must come before the start. */
void sim_use_key(struct sim *sim);
/* As "core.route_lifetime=0" or "dst.NAME=VALUE", with values as in the configuration file. */
void sim_tune(struct sim *sim, const char *setting);
void sim_use_ipv6(struct sim *sim); /* fd77::/64 */
void sim_use_driver(struct sim *sim, enum sim_driver driver);
/*
 * Any SIM_DRIVERS seeds in a row give each driver once, and the next as many with late reports.
 * A radio tries each unicast at least four times.
 */
enum sim_driver sim_use_each_driver(struct sim *sim);

/* False if router_new() ran out of memory. */
bool sim_start(struct sim *sim, unsigned node);
void sim_start_all(struct sim *sim);
void sim_stop(struct sim *sim, unsigned index, enum sim_stop how);
/* The daemon stops for a while, and its kernel forwards on. Control packets wait for it. */
void sim_stall(struct sim *sim, unsigned index, usec span);
/* Behind the daemon's back. */
void sim_flush_routes(struct sim *sim, unsigned index);
void sim_reboot(struct sim *sim, unsigned node, enum sim_stop how);
/* Has the router, if it runs, greet all in range, so that links which work come up. */
void sim_greet(struct sim *sim, unsigned index);

/* NULL while stopped. Between runs and in sim_after(), any router_*() call may be made on it. */
struct router *sim_router(const struct sim *sim, unsigned node);
/* Whose router's own code is running, as opposed to the simulator's; or SIM_NOBODY. */
unsigned sim_executing(const struct sim *sim);
node_id sim_address(const struct sim *sim, unsigned node);
struct ip_addr sim_ipv4(const struct sim *sim, unsigned node);
struct ip_addr sim_ipv6(const struct sim *sim, unsigned node);
unsigned sim_node_of(const struct sim *sim, node_id address);

/* Counters start again with their router. An unknown name fails the run. */
uint64_t sim_counter(struct sim *sim, unsigned node, const char *name);
uint64_t sim_counter_sum(struct sim *sim, const char *name);
bool sim_has_counter(const struct sim *sim, unsigned node, const char *name);

/* Kernel routes */

/* The longest match, which may have no next hop; or NULL. */
const struct kernel_route *sim_route(const struct sim *sim, unsigned node,
                                     const struct ip_addr *to);
size_t sim_route_count(const struct sim *sim, unsigned index);
unsigned sim_peer_node(const struct sim *sim, unsigned node, const struct link_peer *peer);
/* The first next hop, or SIM_NOBODY. */
unsigned sim_next_hop(const struct sim *sim, unsigned node, unsigned target);
/* Whether a packet that this node relays could go round in a circle, were all links up. */
bool sim_has_cycle(struct sim *sim, unsigned node, const struct ip_addr *to);
/* Fails the run at the instant that a route to a node closes a cycle. */
void sim_forbid_cycles(struct sim *sim);

/* Steering */

/* Routers that start from now on have a host with no pins, meters or shaper. */
void sim_forbid_steering(struct sim *sim);
size_t sim_pin_count(const struct sim *sim, unsigned node);
const struct shaping *sim_shaping(const struct sim *sim, unsigned node, unsigned iface);

/* The medium */

struct sim_medium {
	usec delay;         /* of every frame; 1 ms at first */
	usec jitter;        /* up to this much more, which reorders frames */
	double loss;        /* of each try, on top of the link's own */
	double duplication; /* of control packets */
	unsigned tries;     /* for a unicast frame; 1 at first */
};

/* One direction. All zeros make a clean link between the two interfaces 0. */
struct sim_link {
	unsigned from_iface, to_iface;
	double loss;
	usec delay;     /* on top of the medium's */
	int signal_dbm; /* as the receiver's driver reports it; zero: it does not */
	uint32_t rate;  /* in kbit/s, as the sender's driver reports it */
	size_t mtu;     /* larger packets vanish, whatever the interfaces say; zero: none does */
};

struct sim_medium *sim_medium(struct sim *sim);
void sim_link(struct sim *sim, unsigned a, unsigned b);
void sim_link_lossy(struct sim *sim, unsigned a, unsigned b, double loss);
void sim_link_ifaces(struct sim *sim, unsigned a, unsigned a_iface, unsigned b, unsigned b_iface);
void sim_link_one_way(struct sim *sim, unsigned from, unsigned to, struct sim_link link);
/* Silently, and on all interfaces. */
void sim_cut(struct sim *sim, unsigned a, unsigned b);
void sim_cut_one_way(struct sim *sim, unsigned from, unsigned to);
/* Nodes on different sides do not hear each other, whatever their links. All begin on side 0. */
void sim_set_side(struct sim *sim, unsigned index, unsigned side);
bool sim_hears(const struct sim *sim, unsigned from, unsigned to);
/* Over running nodes and two-way links that lose less than max_loss. SIM_NOBODY if apart. */
unsigned sim_distance(struct sim *sim, unsigned a, unsigned b, double max_loss);
bool sim_connected(struct sim *sim, unsigned a, unsigned b);

/* Topologies, which add the nodes that they need */

void sim_chain(struct sim *sim, unsigned size);
void sim_ring(struct sim *sim, unsigned size);
void sim_grid(struct sim *sim, unsigned columns, unsigned rows);
void sim_clique(struct sim *sim, unsigned size);
/* Two-way links, as "0-1 1-2 2-0". */
void sim_graph(struct sim *sim, const char *links);

/* In meters, and meters a second. */
struct sim_field {
	double width, height, range, speed;
};

/* Puts the nodes at random spots, and links those in range. */
void sim_scatter(struct sim *sim, unsigned size, struct sim_field field);
/* Each goes this long toward its random waypoint, at once. The links follow. */
void sim_move(struct sim *sim, usec span);

/* Data */

enum sim_fate {
	SIM_IN_FLIGHT,
	SIM_DELIVERED,
	SIM_HELD, /* a router took it, and has not sent it on */
	SIM_DEAD_LINK,
	SIM_LOSSY_LINK,
	SIM_TTL_EXPIRED,
	SIM_UNREACHABLE, /* a router answered it with an ICMP error */
	SIM_NO_ROUTE,    /* released without one, or unrouted with no daemon running */
	SIM_TOO_BIG,
	SIM_MISDELIVERED, /* to another node with the target's address */
	SIM_FATES
};

struct sim_packet {
	usec sent, arrived; /* NEVER until it has */
	enum sim_fate fate;
	unsigned node; /* where it met its fate */
	unsigned hops;
	bool looped; /* it came to a node twice without being held in between */
};

/* UDP. The first group may be changed whenever no router is running. */
struct sim_flow {
	unsigned source;
	unsigned target;     /* SIM_NOBODY: the address in `to` */
	bool ipv6;           /* which of the target's addresses */
	struct ip_addr to;   /* taken by whoever has it or announces it */
	struct ip_addr from; /* of a host behind the source; all zeros: the source's own */
	size_t size;         /* of the payload, at least 8; 64 at first */
	uint8_t dscp;
	usec period;
	usec next; /* when the next packet goes; it may only be put off */

	size_t sent, delivered, duplicates;
	size_t errors;    /* ICMP errors that came back to the source */
	usec first_error; /* or NEVER */
	struct sim_packet *packet;
	/* The last delivered packet's nodes, from its source or from where it was last held. */
	uint16_t path[SIM_TTL + 1];
	size_t path_len;
	uint8_t arrived_dscp; /* of that packet */
};

/* Rate is in packets a second; with zero, only sim_send() sends. The mesh owns the flow. */
struct sim_flow *sim_flow(struct sim *sim, unsigned source, unsigned target, double rate);
struct sim_flow *sim_flow_to(struct sim *sim, unsigned source, const char *address, double rate);
void sim_send(struct sim *sim, struct sim_flow *shown);
void sim_stop_flow(struct sim_flow *flow);
void sim_stop_flows(struct sim *sim);
size_t sim_flow_count(const struct sim *sim);
struct sim_flow *sim_flow_at(const struct sim *sim, size_t index);
/* Runs until one more packet of the flow arrives. */
bool sim_await(struct sim *sim, struct sim_flow *flow, usec limit);
/* Sends one packet, and runs until it arrives. */
bool sim_ping(struct sim *sim, unsigned source, unsigned target, usec limit);
/* Of the packets sent from start until before end, the share that has arrived; 0 if none went. */
double sim_delivery(const struct sim_flow *flow, usec start, usec end);
usec sim_longest_gap(const struct sim_flow *flow, usec start, usec end);
const char *sim_fate_name(enum sim_fate fate);

/* Multicast */

#define SIM_STREAM_SIZE_MAX 1024 /* the simulated kernel joins no fragments */

/* UDP to a group or a broadcast address. */
struct sim_stream {
	unsigned source;
	struct ip_addr group;
	size_t size; /* of the payload; 500 at first */
	usec period; /* NEVER stops it for good */
	size_t sent;
	size_t duplicates, across_restarts; /* within one run of the member's daemon, or not */
};

/* A program stays a member while its daemon restarts. */
void sim_join(struct sim *sim, unsigned index, const char *address);
void sim_leave(struct sim *sim, unsigned index, const char *address);
/* With a rate of zero, only sim_stream_send() sends. The mesh owns the stream. */
struct sim_stream *sim_stream(struct sim *sim, unsigned source, const char *address, double rate);
void sim_stream_send(struct sim *sim, struct sim_stream *shown);
/* Of the packets sent from start until before end, the share that the node's program has got. */
double sim_stream_delivery(const struct sim_stream *shown, unsigned node, usec start, usec end);
/* The node's queue has no room for bulk datagrams for a while. */
void sim_congest(struct sim *sim, unsigned node, usec span);

/* Watching and meddling */

struct sim_frame {
	unsigned from, to; /* `to` is SIM_NOBODY for a broadcast that is being sent */
	unsigned iface;    /* the receiver's; the sender's while it is being sent */
	bool broadcast;
	struct ip_addr source, destination;
	const uint8_t *bytes;
	size_t len;
};

enum sim_verdict {
	SIM_PASS,
	SIM_DROP,
	SIM_HOLD,
};

/* Any may be NULL. They may look at anything, but only after_event may start, stop or inject. */
struct sim_hooks {
	void *arg;
	/* Once for each control packet. */
	void (*sent)(void *arg, const struct sim_frame *frame);
	/* Once for each node that it reaches, as it arrives. */
	enum sim_verdict (*filter)(void *arg, const struct sim_frame *frame);
	/* Of the routers that start after it is set. */
	void (*router_event)(void *arg, unsigned node, const struct router_event *event);
	void (*after_event)(struct sim *sim, void *arg);
};

struct sim_stats {
	/* All but the flows' own packets, from the IP header on: control packets and ICMP. */
	uint64_t frames, bytes;
	uint64_t broadcasts;
	size_t largest;    /* control packet */
	usec last_control; /* LONG_AGO before the first */
	uint64_t route_changes;
	uint64_t events;
	uint64_t offered; /* multicast packets, to a node's programs */
};

struct sim_tlv {
	uint8_t type; /* without the bit that says it must be understood */
	const uint8_t *value;
	size_t len;
};

struct sim_text {
	char s[256];
};

struct sim_hooks *sim_hooks(struct sim *sim);
/* The caller may clear them. */
struct sim_stats *sim_stats(struct sim *sim);
struct sim_stats *sim_node_stats(struct sim *sim, unsigned node);
/* Start with a zeroed tlv. False past the last. */
bool sim_next_tlv(const struct sim_frame *frame, struct sim_tlv *tlv);
bool sim_has_tlv(const struct sim_frame *frame, uint8_t type);
struct sim_text sim_tlv_name(uint8_t type);
struct sim_text sim_describe(const struct sim_frame *frame);
/* Held frames, oldest first; NULL past the last. */
const struct sim_frame *sim_held(const struct sim *sim, size_t index);
/* Hands a held frame to its router now, or drops it. Later ones move up. */
void sim_deliver_held(struct sim *sim, size_t index);
void sim_drop_held(struct sim *sim, size_t index);
/* Hands any frame to the router of frame->to now, past the medium and the filter. */
void sim_inject(struct sim *sim, const struct sim_frame *frame);
/*
 * Makes a router send any TLVs as its own, signed and in parts if need be: to a neighbor whose link
 * is up, or with SIM_NOBODY to all.
 */
void sim_forge(struct sim *sim, unsigned from, unsigned to, const struct sim_tlv *tlvs,
               size_t count);

#endif
