/*
 * The seam between the core and a routing engine.
 *
 * An engine routes to node ids and knows neighbors by id alone. The core calls its hooks and
 * fires its timers; it answers through the core_* services, none of which calls a hook. When the
 * event is over, the core first installs the routes that the engine set, then sends its messages,
 * and then releases held packets.
 */
#ifndef TRAILD_ENGINE_H
#define TRAILD_ENGINE_H

#include "traild/bytes.h"
#include "traild/inspect.h"
#include "traild/timer.h"

#define ENGINE_KINDS 64          /* an engine numbers its own messages, from 0 */
#define ENGINE_MESSAGE_MAX 32768 /* the core splits and joins what does not fit a packet */

enum verdict {
	VERDICT_GOOD,
	VERDICT_UNKNOWN,   /* skipped and counted */
	VERDICT_MALFORMED, /* the whole packet is dropped */
};

struct search_step {
	unsigned attempt; /* from 0 */
	bool transit;     /* only for other nodes' packets */
	bool repair;      /* a route that was in use is gone */
};

struct counter_name {
	const char *name;
	const char *help;
};

/* Hooks that are marked "optional" may be NULL. */
struct engine_ops {
	struct engine_info info;
	uint8_t wire_id;

	/* NULL if memory ran out. *tuning outlives the engine, and a reload changes it in place. */
	void *(*create)(struct router *r, const struct tuning *tuning);
	/* Stops the engine's timers and frees it. It calls no other service. */
	void (*destroy)(void *engine);

	/* Runs on every message of a packet before any is received. It changes nothing. */
	enum verdict (*check)(void *engine, node_id from, unsigned kind, struct reader body);
	/* A message that passed the check, from a neighbor that is up. */
	void (*receive)(void *engine, node_id from, unsigned kind, struct reader body);

	/* A link is up once it has worked both ways. A neighbor's restart is a down and an up. */
	void (*link_up)(void *engine, node_id neighbor);
	void (*link_down)(void *engine, node_id neighbor);
	void (*link_cost)(void *engine, node_id neighbor);
	/* Optional. A link that was being probed has turned out to work. */
	void (*link_alive)(void *engine, node_id neighbor);

	/*
	 * Optional. Packets wait for a route: take one step to find it, and say how long to wait
	 * before the next. The core stops asking when a route is set, or when it gives up.
	 */
	usec (*seek)(void *engine, node_id destination, struct search_step step);
	/*
	 * Optional. Data for the destination, which may be this node, was seen, with or without a
	 * route. It came from a neighbor, from core_self(), or from NODE_NONE if that is unknown.
	 */
	void (*data)(void *engine, node_id destination, node_id from);
	/*
	 * Optional. The route that this node's data takes was cheaper once, and some link has just
	 * come up or become cheaper. The data hook follows.
	 */
	void (*improve)(void *engine, node_id destination);
	/* Optional. Data from a node's address has come for this node, or a network behind it. */
	void (*delivered)(void *engine, node_id source);
	/* Optional. A packet from one node's address to another's has left. */
	void (*flow)(void *engine, node_id source, node_id destination, unsigned dscp);

	/*
	 * Optional. Fills in the whole path of a route through one of its next hops, or the path
	 * that this node's own packets are pinned to instead.
	 */
	void (*path)(const void *engine, node_id destination, node_id next_hop, struct path *path);
	/* Optional. Says how this node's own priority traffic goes, or would go. */
	void (*priority_paths)(const void *engine, node_id destination, struct priority_view *view);
	const struct counter_name *counter_names;
	size_t counter_count;
	uint64_t (*counter)(const void *engine, size_t index);
};

struct engine_route {
	node_id next_hop[NEXT_HOPS_MAX]; /* the best first */
	size_t count;
	uint32_t cost;
	unsigned hops; /* zero if unknown */
	enum spread spread;
	bool per_packet;
};

node_id core_self(const struct router *r);
usec core_now(const struct router *r);
/* Below the bound, which is not zero. */
uint32_t core_random(struct router *r, uint32_t bound);
struct timer_queue *core_timers(struct router *r);
/* Whether a node of this mesh could have the id. */
bool core_is_node(const struct router *r, node_id node);
/* Settings of the core's that bind every engine. */
unsigned core_hop_limit(const struct router *r);
usec core_route_lifetime(const struct router *r); /* of an unused route; may be NEVER */

/* The lowest among all nodes, as far as is known. */
enum revision core_mesh_revision(const struct router *r);
/*
 * Whether any link of the mesh may have come up or become cheaper since then. If none is known to
 * have, the core looks for one, but the whole mesh does so only once in the interval.
 */
bool core_links_changed(struct router *r, usec since, usec interval);

/* Neither is reliable. Messages of one event share packets. The body is copied. */
void core_broadcast(struct router *r, unsigned kind, const struct writer *body);
void core_unicast(struct router *r, node_id neighbor, unsigned kind, const struct writer *body);
/* Asks leave to start or relay a flood. Repairs have a share that other floods can't use up. */
bool core_may_flood(struct router *r, node_id origin, bool repair);
/* How long to wait before passing a flood on, so that neighbors don't all send at once. */
usec core_flood_jitter(struct router *r);
/* How many more times to send a flood, for the sake of lossy links other than the one it came by.
 */
unsigned core_flood_repeats(const struct router *r, node_id from);
/* How long to wait for the answer to a flood that has failed so many times. */
usec core_backoff(struct router *r, unsigned failures);

/* The neighbors that are up, in order of id: start from NODE_NONE, which also ends the walk. */
node_id core_neighbor_after(const struct router *r, node_id previous);
size_t core_neighbor_count(const struct router *r);

struct link_info {
	uint32_t cost; /* 1 to COST_LINK_MAX; COST_INFINITE if the neighbor is not up */
	usec heard;    /* when its last control packet came */
	usec rtt;
	usec timeout;           /* for an answer from it */
	unsigned tries;         /* after so many unanswered packets it is all but surely gone */
	unsigned unicast_tries; /* fewer than that on a radio, which repeats each by itself */
};

struct link_info core_link(const struct router *r, node_id neighbor);
uint32_t core_link_cost(const struct router *r, node_id neighbor);
/* Among the links to all other neighbors. COST_LINK_MAX if there is none. */
uint32_t core_least_link_cost(const struct router *r, node_id except);
usec core_link_heard(const struct router *r, node_id neighbor);
/*
 * Probes the link now. Then link_alive or link_down follows. But unless the engine is loop_free, a
 * link stays up at COST_LINK_MAX while only the neighbor's kernel answers. Under a fast flow it
 * also has that cost from its first lost probe until the verdict.
 */
void core_link_check(struct router *r, node_id neighbor);
/*
 * Has the link proved both ways this often even without data, until the period is set to zero or
 * the link goes down. Its loss is then noticed within the period and LINK_VERDICT_MAX.
 */
void core_link_watch(struct router *r, node_id neighbor, usec period);
#define LINK_VERDICT_MAX SEC(1)

/* False if the table is full or memory ran out, which is counted. */
bool core_route_set(struct router *r, node_id destination, const struct engine_route *route);
void core_route_clear(struct router *r, node_id destination);

/* Counts something that was dropped because a table was full or memory ran out. */
void core_refused(struct router *r);
/* A line for verbose logs and traces. Its arguments are evaluated only if somebody listens. */
#define core_trace(r, kind, node, ...)                                                             \
	(core_tracing(r) ? core_event(r, EVENT_DEBUG, kind, node, __VA_ARGS__) : (void)0)
bool core_tracing(const struct router *r);
void core_event(struct router *r, enum event_level level, const char *kind, node_id node,
                const char *format, ...) PRINTF_LIKE(5, 6);

#endif
