/* What the simulator's own files share. */
#ifndef TRAILD_SIM_WORLD_H
#define TRAILD_SIM_WORLD_H

#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

#include "rng.h"
#include "sim.h"

#define PACKET_MAX 1500

#define ARRAY_OF(type)                                                                             \
	struct {                                                                                   \
		type *item; /* NOLINT(bugprone-macro-parentheses) */                               \
		size_t count, room;                                                                \
	}
/* The new last item, which is not initialized. */
/* NOLINTBEGIN(bugprone-sizeof-expression) */
#define APPEND(array)                                                                              \
	((array).item =                                                                            \
	     make_room((array).item, (array).count, &(array).room, sizeof(*(array).item)),         \
	 &(array).item[(array).count++])
/* NOLINTEND(bugprone-sizeof-expression) */

#define TRACE(sim, node, ...) ((sim)->trace != NULL ? trace_line(sim, node, __VA_ARGS__) : (void)0)

struct node;
struct route_entry;

typedef void event_handler(struct sim *sim, struct node *node, void *payload);

struct event {
	usec at;
	uint64_t order;
	event_handler *handler;
	struct node *node;
	void *payload;
};

struct edge {
	struct node *to;
	struct sim_link link;
};

struct port {
	struct sim_iface iface;
	bool exists, down;
	struct station_report radio; /* of all stations together */
	struct shaping shaping;
	struct usage usage;
};

struct known_station {
	unsigned iface;
	struct mac_addr mac;
	struct station_report report;
	bool asked;
	struct station_report fetched; /* when it was last asked for */
};

struct static_neighbor {
	struct link_peer peer;
	bool inherited; /* from a killed daemon */
};

struct steering_pin {
	struct kernel_pin pin;
	uint64_t bytes;
	size_t turn;
};

struct spot {
	double x, y;
};

struct node {
	struct sim *sim;
	unsigned index;
	struct router_config config;
	struct router *router;
	struct router *stalled; /* the router, while it does not run */
	usec resumes;
	node_id address;
	bool powered; /* its kernel forwards */
	usec started;
	uint32_t starts;
	usec wake; /* of the tick that is queued */
	usec last_tick;
	unsigned ticks_at_once;

	struct port port[IFACES_MAX];
	struct route_entry *host_routes, *network_routes;
	ARRAY_OF(struct static_neighbor) neighbors;
	ARRAY_OF(struct known_station) stations;
	ARRAY_OF(struct steering_pin) steering;
	struct sample *samples;         /* the latest for each key */
	struct waiting_sample *waiting; /* routine ones that the router has not had */
	ARRAY_OF(struct ip_group) joined;
	usec congested_until;
	struct sim_stats stats;

	ARRAY_OF(struct edge) edges;
	unsigned side;
	struct spot spot, waypoint;

	/* For searches of the graph: the rest is valid if visit is the mesh's. */
	uint64_t visit;
	unsigned depth;
	bool on_stack;
	struct node *queued_next;
};

struct flow {
	struct sim_flow shown;
	uint32_t index;
	size_t room;
};

struct stream_packet {
	usec sent;
	uint32_t *got; /* by node: in which of its starts, from 1 */
	unsigned nodes;
};

struct stream {
	struct sim_stream shown;
	size_t index;
	ARRAY_OF(struct stream_packet) packets;
};

/* A control packet that owns its bytes. */
struct stored_frame {
	struct sim_frame frame;
	struct mac_addr sender;
	int signal_dbm;
	uint8_t bytes[];
};

struct sim {
	const struct engine_ops *engine;
	uint32_t seed;
	struct rng plan, noise;
	usec now;
	ARRAY_OF(struct event) queue;
	uint64_t scheduled;
	void *payload; /* of the event that is running */

	ARRAY_OF(struct node *) nodes;
	ARRAY_OF(struct flow *) flows;
	ARRAY_OF(struct stream *) streams;
	ARRAY_OF(struct stored_frame *) held;
	ARRAY_OF(void *) allocations;
	struct sim_medium medium;
	struct sim_field field;
	struct sim_hooks hooks;
	struct sim_stats stats;
	bool cycles_forbidden;
	bool no_steering;
	uint64_t visit;

	struct node *called; /* whose router the simulator is in */
	bool in_hook;
	FILE *trace;
	uint64_t digest; /* of all that the routers have sent and routed */
	char failure[512];
	jmp_buf *escape; /* NULL: a failure goes to cmocka */
};

/* clock.c */
void *must_alloc(size_t size);
void *make_room(void *items, size_t count, size_t *room, size_t item_size);
/* Returns the event's payload, of this size, which is freed after the handler. */
void *schedule(struct sim *sim, usec at, event_handler *handler, struct node *node, size_t size);
/* These two go around every call of a router. */
struct router *router_enter(struct node *node);
void arm_timer(struct node *node);
void router_return(struct node *node);

/* failure.c */
void trace_line(struct sim *sim, const struct node *node, const char *format, ...)
    PRINTF_LIKE(3, 4);
void escape_if_failed(struct sim *sim);

/* digest.c */
void digest_add(struct node *node, const void *bytes, size_t len);
void digest_report(const struct sim *sim);

/* node.c */
struct node *node_at(const struct sim *sim, unsigned index);
void node_free(struct node *node);
bool port_is_up(const struct node *node, unsigned iface);
unsigned node_of_default_mac(const struct sim *sim, const struct mac_addr *mac);

/* host.c */
struct router_host host_of(struct node *node);
/* With the MAC address that the kernel would use, or NULL. */
const struct link_peer *static_neighbor_for(const struct node *node, const struct link_peer *peer);
void host_inherit(struct node *node);
void host_sweep(struct node *node);

/* steering.c */
void steering_offer(const struct node *node, struct router_host *host);
/* `previous` is NULL for the node's own packet. NULL if the packet takes the route. */
const struct pinned_hop *steering_apply(struct node *node, const struct mac_addr *previous,
                                        uint8_t *packet, size_t len);
void steering_count(struct port *port, const uint8_t *packet, size_t len);

/* table.c */
void table_set(struct node *node, const struct kernel_route *route);
void table_clear(struct node *node, const struct ip_prefix *destination);
const struct kernel_route *table_match(const struct node *node, const struct ip_addr *to);
/* -1 for an address outside the mesh. */
int mesh_prefix_len(const struct node *node, const struct ip_addr *addr);
/* Of a route that table_match() gave. */
bool route_is_inherited(const struct kernel_route *route);
void table_inherit(struct node *node);
void table_sweep(struct node *node);

/* medium.c */
const struct edge *edge_to_peer(const struct node *node, const struct link_peer *peer);
/* SIM_IN_FLIGHT if the frame gets through, and then *over says where to. */
enum sim_fate medium_unicast(struct node *node, const struct link_peer *peer, size_t len,
                             const struct edge **over);
usec medium_arrival(struct sim *sim, const struct edge *edge);
void medium_count(struct node *node, size_t len);
void medium_echo(struct node *node, const struct link_peer *peer, uint32_t token, size_t size);
void medium_send(struct node *node, const struct datagram *datagram);

/* driver.c */
void driver_start(struct node *node, unsigned iface);
void driver_heard(struct node *node, unsigned iface, const struct mac_addr *from, int signal_dbm);
unsigned driver_tries(const struct node *node, unsigned iface);
void driver_sent(struct node *node, const struct link_peer *to, unsigned tries, bool acknowledged);
bool driver_report(struct node *node, const struct link_peer *peer, struct station_report *report);

/* forward.c */
/* samples.c. `from` is the previous hop of a packet that arrives, and NULL for one that leaves. */
void sample_offer(struct node *node, unsigned iface, const struct mac_addr *from, bool relayed,
                  const uint8_t *packet, size_t len);
/* When the waiting samples must be reported, or NEVER if there are none. */
usec samples_due(const struct node *node);
/* The first is for router_enter(), and the second for any other time. */
void samples_report(struct node *node);
void samples_flush(struct node *node);
void samples_forget(struct node *node);

void forward_new(struct node *node, const uint8_t *packet, size_t len, bool own);
void forward_released(struct node *node, const uint8_t *packet, size_t len, bool own);
void forward_error(struct node *node, const uint8_t *packet, size_t len);

/* groups.c: the first four are hooks. */
bool groups_has_joined(void *node, const struct ip_group *group);
void groups_deliver(void *ctx, const uint8_t *packet, size_t len);
void groups_send_plain(void *ctx, const struct link_peer *to, const uint8_t *packet, size_t len);
bool groups_has_room(void *ctx);
void streams_free(struct sim *sim);

/* flow.c */
void flow_free(struct flow *flow);
/* NULL unless the packet is a flow's, or is an ICMP error that quotes one and `quoted` is set. */
struct sim_packet *flow_packet(struct sim *sim, const uint8_t *packet, size_t len, bool quoted,
                               struct sim_flow **flow);

#endif
