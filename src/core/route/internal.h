/* What the files of this folder share. */
#ifndef TRAILD_CORE_ROUTE_INTERNAL_H
#define TRAILD_CORE_ROUTE_INTERNAL_H

#include "core/route/route.h"

#define SEARCH_MEMORY SEC(15) /* for so long a new search goes on with a failed one's back-off */

/* A node as a destination. An entry outlives its route, to keep its use and back-off. */
struct route {
	struct destination d;
	bool stale; /* to be looked at when the event ends */
	struct route *next_stale;
	uint64_t event; /* the last in which route_get() returned it */

	struct mend {
		uint32_t least_cost; /* since data began to take the route */
		usec cheapest;       /* when it last had that cost */
		bool was_clean;      /* it had settled then, on links that lost nothing */
		usec sampled, failed;
		usec sought; /* the engine was last asked to improve it */
	} mend;

	struct search {
		struct route *prev, *next;
		struct timer timer;
		bool running;
		bool repair;   /* the route was lost while in use */
		bool for_self; /* and not just for packets in transit */
		bool borrowed; /* only search_borrow() wants it */
		bool absent;   /* the engine is not asked until the node appears */
		unsigned attempt;
		usec began, first_step, stepped, next_step;
		usec give_up;
		usec failed;
	} search;
};

struct routes {
	struct node_map table;
	struct route *stale;
	struct route *visited; /* those that were stale, until their queues have been released */

	struct route *searches; /* the oldest first */
	size_t search_count;
	struct bucket unknown_steps;

	struct queue *queues;
	size_t queued_packets, queued_bytes;
	struct bucket icmp_errors;

	struct node_map flows; /* that have lately left by this node, under flow_key() */
	usec samples_urgent_until;

	struct copy *copies;
	size_t copy_bytes;

	struct pin_entry *pins;
	bool pins_stale;
};

static inline struct routes *
routes_of(const struct router *r)
{
	return r->service_state[ROUTE_SERVICE];
}

static inline struct route *
route_find(const struct router *r, node_id node)
{
	return node_map_get(&routes_of(r)->table, node);
}

/* route.c */
extern const struct resolver node_resolver;
/* Finds or adds a route, which lasts through this event. NULL if there is no room, which is
 * counted. */
struct route *route_get(struct router *r, node_id node);
/* Has the route installed or removed, and its queue looked at, when the event ends. */
void route_touch(struct route *route);
void routes_link_changed(struct router *r, node_id neighbor);
void routes_install(struct router *r);
void routes_release(struct router *r);
void routes_restate(struct router *r);
bool routes_sweep(struct router *r);
void routes_free(struct router *r);

/* mend.c */
/* The engine has set or cleared the route. */
void mend_route_set(struct route *route);
void mend_link_down(struct link *link);
/* A sample has left for the node, or for a network behind it. */
void mend_data_sent(struct router *r, node_id node, bool own);

/* search.c */
void search_init(struct route *route);
/* Starts a search, or joins the one that is running. False if there are too many. */
bool search_start(struct route *route, bool for_self);
void search_route_found(struct route *route);
void search_route_lost(struct route *route);
/* A neighbor has appeared, behind which there may be what is sought. */
void searches_hasten(struct router *r);
void searches_node_appeared(struct router *r, node_id node);

/* queue.c */
void queue_add(struct router *r, struct queue *queue, const struct data_packet *packet);
bool packet_is_too_old(const struct router *r, const struct data_packet *packet);
/* Drops a packet that can have no route, and tells its sender. */
void packet_reject(struct router *r, const struct data_packet *packet);

/* usage.c */
/* This node itself has use for the destination. */
void usage_note_own(struct destination *d);
void usage_note_release(const struct destination *d, const struct data_packet *packet);
/* Sends a salvaged packet on, or queues it until there is a route. */
void data_resend(struct router *r, const struct data_packet *packet);
/* Forgets the flows that were last seen up to then. True if others are left. */
bool flows_expire(struct router *r, usec seen);

/* salvage.c: the packet has just left for the destination. */
void salvage_keep(const struct destination *d, const struct data_packet *packet);
void salvage_link_proved(struct link *link);
void salvage_link_down(struct link *link);
/* Frees the copies that were made up to then. True if others are left. */
bool salvage_expire(struct router *r, usec made);
#define COPY_LIFETIME SEC(3)

/* pins.c */
void pins_install(struct router *r);
void pins_restate(struct router *r);
void pins_clear_all(struct router *r);
void pins_free(struct router *r);
/* The links that a packet may take: those of its pin, or else of its destination's route. */
size_t packet_links(const struct destination *d, const struct data_packet *packet,
                    struct link *links[NEXT_HOPS_MAX]);

#endif
