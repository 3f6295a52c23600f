/* What the core knows of each destination: its next hops, its use, and any search for it. */
#ifndef TRAILD_CORE_ROUTE_H
#define TRAILD_CORE_ROUTE_H

#include "core/link.h"

struct route {
	struct router *router;
	node_id node;
	struct prefix *prefix; /* NULL, unless it is an announced prefix's way to that node */

	struct engine_route wanted;     /* count is zero if the engine has none */
	struct kernel_route *installed; /* for the IPv4 address; NULL if the kernel has none */
	usec changed;
	bool stale;
	struct route *next_stale;

	/* traffic.c */
	usec used;
	usec used_here;     /* by this node's own packets */
	usec from_upstream; /* data came from a neighbor */
	usec last_sample, last_release;
	usec sample_gap;

	struct search {
		struct route *prev, *next;
		struct timer timer;
		bool running;
		bool repair;
		bool for_self; /* and not just for packets in transit */
		bool borrowed; /* only a prefix wants it, among others */
		unsigned attempt;
		usec began, stepped, next_step;
		usec give_up;
		usec failed;
	} search;

	struct held_packet *held;
	size_t held_count;
};

static inline struct route *
route_find(const struct router *r, node_id node)
{
	return node_map_get(&r->routes, node);
}

/* For one that is zeroed. */
void route_init(struct route *route, struct router *r, node_id node);
/* Finds or adds. NULL if there is no room, which is counted. */
struct route *route_get(struct router *r, node_id node);
/* Has routes_install() look at it again. */
void route_touch(struct route *route);
/* The link to a neighbor has come, gone or changed. */
void routes_through_changed(struct router *r, node_id neighbor);
/* Brings the host up to date. Returns the routes it looked at, linked by next_stale. */
struct route *routes_install(struct router *r);
void routes_restate(struct router *r);
/* The links that its packets may take. */
size_t route_links(const struct route *route, bool own, struct link *links[NEXT_HOPS_MAX]);
struct kernel_route kernel_route_of(const struct route *route);
bool same_forwarding(const struct kernel_route *a, const struct kernel_route *b);

/* True while some entry is still to be swept. */
bool routes_sweep(struct router *r);
void routes_free(struct router *r);

#endif
