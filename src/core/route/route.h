/*
 * Routes: what the engine's routes become in the kernel, and what the core does with the data
 * that it sees. It searches for a missing route, queues the packets meanwhile, and notes which
 * routes and links are in use.
 */
#ifndef TRAILD_CORE_ROUTE_H
#define TRAILD_CORE_ROUTE_H

#include "core/presence/presence.h"
#include "wire/ip.h"

#define ROUTE_SERVICE 2
extern const struct service route_service;

#define RECENT_USE SEC(2) /* a route with data so lately is in use */

/* An IP packet, or a sample of its start. */
struct data_packet {
	const uint8_t *bytes;
	size_t len;
	struct ip_header ip;
	bool own; /* from this node, or a network behind it */
	usec age; /* for how long this node has had it */
};

static inline bool
data_packet_read(struct data_packet *packet, const uint8_t *bytes, size_t len)
{
	*packet = (struct data_packet){ .bytes = bytes, .len = len };
	return ip_header_read(bytes, len, &packet->ip);
}

/* Packets that wait for a route. All queues share one limit. All zeroes is an empty queue. */
struct queue {
	struct queue *prev, *next; /* among those that are not empty */
	struct queued_packet *packets;
	usec fresh_until; /* then all its packets are too old to send; may be NEVER */
	bool expendable;  /* its destination is not known to exist */
	size_t count;
};

/* What data can be sent to. It is the first member of a node's route, or of an announced prefix. */
struct destination {
	struct router *router;
	const struct resolver *resolver;
	node_id node; /* where its packets leave the mesh, perhaps here; or NODE_NONE */

	struct engine_route wanted;     /* count is zero if there is none */
	struct kernel_route *installed; /* NULL while packets come to the daemon */
	usec changed;                   /* its next hops */
	struct queue queue;

	usec used;
	usec used_here;     /* by this node's own packets */
	usec from_upstream; /* data came from a neighbor */
	usec last_sample;
};

/* How often a flow is sampled. All zeroes is one that has not been. */
struct flow_rate {
	usec last_sample;
	usec gap; /* smoothed */
};

enum locality {
	ADDRESS_UNKNOWN,
	ADDRESS_LOCAL, /* this node's, or in a network behind it */
	ADDRESS_REMOTE,
};

/* How a service gives addresses their destinations. The lowest that knows an address has it. */
struct resolver {
	/* For a remote address sets *found, to NULL if there is no room for its destination. */
	enum locality (*find)(struct router *r, const struct ip_addr *addr,
	                      struct destination **found);
	enum locality (*find_source)(const struct router *r, const struct ip_addr *addr);
	/* Optional. Where a packet for an unknown address may wait, or NULL. */
	struct queue *(*queue_unknown)(struct router *r, const struct ip_addr *addr);
	/* Optional. The route to a node may have changed. Called before the service's install. */
	void (*route_changed)(struct router *r, node_id node);

	/* A packet is about to be queued. False if it is no use to wait. */
	bool (*want)(struct destination *d, bool own);
	/* As router_discover(). */
	enum discovery (*discover)(struct destination *d);
	/* Optional. Any data for it has been seen. */
	void (*used)(struct destination *d);
	/* A sample has come from a neighbor, or from NODE_NONE if that is unknown. */
	void (*arrived)(struct destination *d, node_id upstream);
	/* A sample has left, perhaps by a route that an earlier run has left in the kernel. */
	void (*sent)(struct destination *d, bool own);
};

/* For one that is zeroed. */
void destination_init(struct destination *d, struct router *r, const struct resolver *resolver,
                      node_id node);
/* The links that its packets may take. */
size_t destination_links(const struct destination *d, bool own, struct link *links[NEXT_HOPS_MAX]);
/* The kernel route that its wanted route calls for, but for the prefix. */
struct kernel_route destination_forwarding(const struct destination *d);
bool same_forwarding(const struct kernel_route *a, const struct kernel_route *b);
/* Fills in all but the prefix and the originators. */
void destination_view(const struct destination *d, usec now, struct route_view *view);
enum discovery destination_discover(struct router *r, const struct ip_addr *addr);

/* The route to a node, or NULL unless it is installed. */
const struct destination *route_to(const struct router *r, node_id node);
/* Data for another destination has taken the installed route to its node. */
void route_note_use(const struct destination *user);
void routes_view(const struct router *r, usec now, void (*visit)(void *, const struct route_view *),
                 void *arg);
void routes_status(const struct router *r, struct status_view *status);

/* Has a route to the node searched for, on behalf of another destination. */
void search_borrow(struct router *r, node_id node, bool for_self);
/* Ends such a search, unless something else has come to want the route. */
void search_return(struct router *r, node_id node);
/* How long packets wait for a search. */
usec search_time(const struct router *r, bool for_self);

/* UDP that has waited for longer is dropped. */
usec udp_age_limit(const struct router *r);
/* Sends the destination's queued packets on. */
void queue_release(struct destination *d);
/* Drops the packets, and tells their senders. */
void queue_reject(struct router *r, struct queue *queue);
/* Moves each packet to the queue that is chosen for it, or for NULL rejects it. */
void queue_sort(struct router *r, struct queue *queue,
                struct queue *(*choose)(struct router *, const struct data_packet *));
void queue_clear(struct router *r, struct queue *queue);

void data_unrouted(struct router *r, struct data_packet *packet);
/* Samples. The link is NULL if the previous hop is no neighbor. */
void data_arrived(struct router *r, struct link *link, const struct data_packet *packet);
void data_sent(struct router *r, struct data_packet *packet);
/* The kernel has been given other next hops for it. */
void usage_route_changed(struct destination *d);
/* As router_samples_due(). */
usec usage_samples_due(const struct router *r);
/* Calls the engine's data hook, unless the destination is NODE_NONE. */
void data_tell_engine(struct router *r, node_id destination, node_id from);
/* Data from a node, or from NODE_NONE outside the mesh, has come for this one. */
void data_delivered(struct router *r, node_id source, node_id upstream);

/* For data that the daemon itself carries, and that the host so never samples. */

/* A packet for the node has come from a neighbor, or from this node. */
void route_carries(struct router *r, node_id node, node_id from);
/* The link to send it by, or NULL. */
struct link *route_next_link(const struct router *r, node_id node);
/* Empty unless there is such a link, and the engine knows the path beyond it. */
void route_path(const struct router *r, node_id node, struct path *path);
/* It waits for a route, or for another. The route_found hook tells of one. */
void route_want(struct router *r, node_id node, bool own);
/* It has left by the link. The caller keeps the rate for each link. */
void link_carries(struct link *link, struct flow_rate *rate);

#endif
