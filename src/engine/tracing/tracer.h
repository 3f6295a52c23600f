/* What the four source-tracing engines share. tracer.c has the overview. */
#ifndef TRAILD_ENGINE_TRACING_TRACER_H
#define TRAILD_ENGINE_TRACING_TRACER_H

#include "engine/lib/improve.h"
#include "engine/lib/services.h"
#include "engine/tracing/message.h"
#include "traild/rate.h"

#define IN_USE SEC(10)
#define NO_MESSAGE 0 /* for an offer that this node has inferred */

struct offer {
	struct offer *next;
	usec heard;
	uint32_t cost;
	bool taken;       /* as the route, or as an alternate */
	uint64_t message; /* the neighbor's latest that listed it, or NO_MESSAGE */
	size_t len;
	struct hop hop[]; /* from the neighbor to the destination */
};

struct destination {
	node_id node;
	struct offer *offers; /* at most one from each neighbor */
	struct offer *route;  /* one of them, or NULL */
	bool dirty;
	struct destination *next_dirty;

	bool rerouted;    /* the path has changed since the route was last installed */
	bool installed;   /* the core has a route */
	bool withdrawn;   /* it had one, and has none now */
	bool missed;      /* a neighbor has just lost its route */
	uint64_t changed; /* this node's first message that can list the present path */
	usec changed_at;
	node_id agreed[4];        /* upstreams whose own trees show the present path */
	uint32_t advertised_cost; /* COST_INFINITE if neighbors have heard of no route */
	size_t advertised_hops;

	usec used, used_here, used_in_transit; /* by any data, this node's own, and others' */
	usec offered;                          /* when a reply last told others of the route */

	/* On-demand engines only. */
	usec stale_before; /* idle offers from before then are not believed */
	usec shortcuts_sought;
	usec surveyed,
	    advert_heard;    /* when a reply to a survey named it, and its own advert came */
	usec sought;         /* by another node's flood */
	node_id upstream[8]; /* the last that data came from */
	node_id promised;    /* the next hop in a relayed query's path, until there is a route */
	struct improvement improve;
	/* The next step in the search for a way round a link that is failing. */
	enum {
		RESCUE_NONE,
		RESCUE_ASK,
		RESCUE_FLOOD,
		RESCUE_OVER
	} rescue;

	/* BEST only. */
	struct offer *selected; /* while the tree is being built */
	uint32_t computed_cost; /* of the route, when the tree was last built */
};

struct tracer;

struct tracing_rules {
	/* Calls tracer_install() for each dirty destination, and any other that it moves. */
	void (*select_routes)(struct tracer *t);
	/* Whole tables, in which every destination counts as in use. */
	bool table_driven;
	size_t offers_max; /* for one destination */
	/* Optional. How long to keep quiet about a lost route, in case it is repaired nearby. */
	usec (*repair_grace)(const struct tracer *t);
	/* Optional. Whether an update with the route is due soon, asked for or not. */
	bool (*is_refreshed)(const struct tracer *t, const struct destination *d);
};

enum tracing_counter {
	TRACING_UPDATES_SENT,
	TRACING_LOOPS_CAUGHT,
	TRACING_VIEWS_CORRECTED,
	TRACING_SHARED_COUNTERS,
	TRACING_QUERIES_SENT = TRACING_SHARED_COUNTERS,
	TRACING_REPLIES_SENT,
	TRACING_COUNTERS,
};

struct tracer {
	struct router *router;
	const struct tuning *tuning;
	const struct tracing_rules *rules;
	node_id self;
	uint64_t counter[TRACING_COUNTERS];
	usec link_lost_at;
	usec update_sent;

	/* table.c */
	struct node_map destinations;
	struct destination *dirty;
	size_t offer_bytes;

	/* update.c */
	struct node_map neighbors;
	uint64_t seq; /* of the last message */
	struct timer update_timer;
	struct bucket updates;
	struct broken_link {
		struct link_ends link;
		usec learned;
		bool affects_routes; /* a route of this node's used the link, so it tells others */
	} breaks[2 * BREAKS_MAX];
	usec unstable_until; /* links nearby have been breaking often */
};

/* Every engine's tunables begin with this one. */
#define TUNE_UPDATE_INTERVAL 0

static inline struct tree_path
offer_path(const struct offer *offer)
{
	return (struct tree_path){ offer->hop, offer->len };
}

static inline node_id
offer_neighbor(const struct offer *offer)
{
	return offer->hop[0].node;
}

/* A few nodes, the latest first. NODE_NONE fills the rest. */
bool recent_has(const node_id *recent, size_t size, node_id node);
void recent_add(node_id *recent, size_t size, node_id node);

static inline usec
tracer_now(const struct tracer *t)
{
	return core_now(t->router);
}

/* Whether the route's own first link is failing, and a neighbor may know a way round it. */
static inline bool
may_repair_nearby(const struct tracer *t, const struct destination *d)
{
	return d->route->hop[0].cost == COST_LINK_MAX && core_neighbor_count(t->router) > 2;
}

static inline struct destination *
destination_find(const struct tracer *t, node_id node)
{
	return node_map_get(&t->destinations, node);
}

/* tracer.c */

void tracer_init(struct tracer *t, struct router *r, const struct tuning *tuning,
                 const struct tracing_rules *rules);
void tracer_release(struct tracer *t);

/* Chooses again wherever offers have changed. */
void tracer_recompute(void *tracer);
/*
 * Makes offers[0] the route and the rest its alternates; with none, there is no route. Tells the
 * core, and the neighbors if they need to know.
 */
void tracer_install(struct tracer *t, struct destination *d, struct offer *const offers[],
                    size_t count, enum spread spread, bool per_packet);
/* Notes that data was seen, and checks the neighbor it came from. NULL if there is no entry. */
struct destination *tracer_data(struct tracer *t, node_id destination, node_id from);

/* These fit struct engine_ops, for an engine whose state begins with its tracer. */
enum verdict tracer_check(void *engine, node_id from, unsigned kind, struct reader body);
void tracer_link_down(void *engine, node_id neighbor);
void tracer_link_cost(void *engine, node_id neighbor);
void tracer_path(const void *engine, node_id destination, node_id next_hop, struct path *path);
uint64_t tracer_counter(const void *engine, size_t index);
extern const struct counter_name tracing_counter_names[TRACING_COUNTERS];

/* table.c */

/* Finds or adds. NULL if there is no room, which is counted. */
struct destination *destination_get(struct tracer *t, node_id node);
/* Only for a destination that is not dirty, and has no route. */
void destination_free(struct tracer *t, struct destination *d);
void destination_mark_dirty(struct tracer *t, struct destination *d);
/* The next dirty one, which is then clean, or NULL. */
struct destination *destination_next_dirty(struct tracer *t);

struct offer *offer_find(const struct destination *d, node_id neighbor);
/* A neighbor's path beyond itself, which is empty for the way to the neighbor. */
void offer_learn(struct tracer *t, node_id neighbor, struct tree_path beyond, usec heard,
                 uint64_t message);
/* The way to a neighbor itself. */
void offer_learn_link(struct tracer *t, node_id neighbor, usec heard);
size_t offers_taken(const struct destination *d);
void offer_drop(struct tracer *t, struct destination *d, struct offer *offer);
/* Drops those that pass through a node. With spare_taken, not the ones in use. */
void offers_drop_through(struct tracer *t, struct destination *d, node_id node, bool spare_taken);

/* Learns a tree's offers. A whole tree also withdraws the neighbor's older ones. */
void table_learn(struct tracer *t, node_id neighbor, struct reader tree, uint64_t message,
                 bool whole);
/* Follows the cost of a link, which may be down. */
void table_link_changed(struct tracer *t, node_id neighbor);
/* Drops the offers that cross a link, but for those in use. True if one is in use. */
bool table_forget_link(struct tracer *t, struct link_ends link);

/* update.c */

/* Takes in a message's tree, broken links and confirmations. False for a duplicate. */
bool tracer_learn(struct tracer *t, node_id from, const struct tracing_message *m);
void update_send(void *owner);
/* An update goes after the delay, or as soon afterwards as the rate allows. */
void update_due(struct tracer *t, usec delay);
/* Has the next update confirmed by the neighbor, who thereby sends its own. */
void update_ask(struct tracer *t, node_id neighbor, usec delay);
bool update_confirmed_by(const struct tracer *t, node_id neighbor, uint64_t seq);
/* Asks with no pause. False if the neighbor has left too many asks unanswered. */
bool update_insist(struct tracer *t, node_id neighbor);
void tracer_forget_neighbor(struct tracer *t, node_id neighbor);

/* Remembers a broken link, and drops the offers that cross it. */
void break_note(struct tracer *t, struct link_ends link, bool own);
/* Adds a number, the broken links and the paths, and sends to one, or with NODE_NONE to all. */
void tracer_send(struct tracer *t, struct tracing_message *m, struct tree_path *paths, size_t count,
                 node_id only_to);

#endif
