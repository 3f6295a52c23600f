/* What PDMR's files share. pdmr.c has the overview. */
#ifndef TRAILD_ENGINE_PDMR_H
#define TRAILD_ENGINE_PDMR_H

#include "engine/lib/services.h"
#include "engine/pdmr/message.h"
#include "traild/rate.h"
#include "traild/retry.h"
#include "traild/steering.h"

enum pdmr_tunable {
	PDMR_HOPS_BEFORE_PAUSE,
	PDMR_PAUSE_TIME,
	PDMR_WAIT_TIME,
	PDMR_HELLO_INTERVAL,
	PDMR_BUSY_THRESHOLD,
	PDMR_PATHS,
	PDMR_PRIORITY_DSCP,
	PDMR_SWAN,
	PDMR_DELAY_THRESHOLD,
	PDMR_BEST_EFFORT_FLOOR,
	PDMR_PRIORITY_LIMIT,
	PDMR_TUNABLES
};

enum pdmr_counter {
	PDMR_LEGENDS_MADE,
	PDMR_LEGENDS_TAKEN,
	PDMR_LEGENDS_RELEASED,
	PDMR_LEGENDS_MERGED,
	PDMR_LEGEND_RETRIES,
	PDMR_PATHS_CHOSEN,
	PDMR_BREAKS_SENT,
	PDMR_BREAKS_RECEIVED,
	PDMR_FLOWS_ADMITTED,
	PDMR_FLOWS_REFUSED,
	PDMR_RATE_CUTS,
	PDMR_COUNTERS
};

/* From the worst to the best. */
enum path_class {
	CLASS_NONE,
	CLASS_ONE_HOP,
	CLASS_SINGLE,
	CLASS_SEMI_NODE,
	CLASS_NODE,
	CLASS_LOOSE_LINK,
	CLASS_STRICT_LINK,
};

/* Where a path search may use a node. The first four combine as bits. */
enum role {
	ROLE_FREE = 0,
	ROLE_FIRST = 1, /* only as the first relay */
	ROLE_LAST = 2,
	ROLE_FIRST_AND_LAST = 3,
	ROLE_FIRST_OR_LAST,
	ROLE_SHARED, /* only if there is no way around it */
	ROLE_BANNED,
};

struct record_link {
	node_id node;
	uint8_t cost;
	uint8_t weight;         /* the greater of the two ends' costs */
	struct record *far_end; /* NULL unless the other end agrees that there is a link */
};

/* An entry of the topology database: a node's row of the legend, and this node's notes on it. */
struct record {
	node_id node;
	uint16_t version, unvisited, load, priority_load;
	usec written; /* by its node, on this node's clock; LONG_AGO if only its id is known */
	struct record_link *links;
	size_t link_count;

	/* topology.c */
	bool reachable;
	usec needed;    /* when it was last reachable, or new */
	uint8_t direct; /* the weight of this node's link to it, or zero */

	/* route.c */
	usec lost_link; /* when its record last lost a link */
	bool untold;    /* the neighbors have not been sent that news */
	node_id next_hop;
	uint32_t route_cost;
	unsigned route_hops;
	usec used, rerouted;

	/* swan.c */
	usec least_delay;
	usec last_uncongested; /* when the rate limit was last above its floor, or the delay low */
	struct echo {
		usec sent, delay;
	} echo; /* the last that it answered */
	struct jitter {
		usec trip[2]; /* the last round trip, and the one before */
		unsigned trips;
		usec mean;
	} jitter;

	/* paths.c */
	struct vertex {
		enum role role;
		uint64_t distance;
		unsigned hops;
		struct record *parent, *first; /* toward the root, and next to it */
		struct record *next_open;
	} vertex;
};

struct leap {
	enum {
		LEGEND_AWAY,
		LEGEND_HELD,
		LEGEND_OFFERED
	} state;
	struct stamp stamp; /* the greatest that this node has heard of */
	uint64_t parts;     /* of that hop, that were addressed to this node */
	bool taken;
	uint16_t run;
	node_id target;
	struct retry retry;
	struct timer step_timer, loss_timer;
};

/* SWAN's rate controller for one interface. Rates are in kbit/s. */
struct controller {
	bool metered;
	struct usage usage;
	uint32_t load, priority_load; /* smoothed */
	uint32_t offered;             /* best effort, in the last period */
	uint32_t rate;                /* zero: no limit */
	uint32_t too_much;            /* the rate before the last cut */
	uint64_t unprobed;            /* best-effort bytes since the last echo */
	bool echoed, queued;          /* in this period: an echo came back; one was not prompt */
	usec cut;
	usec limiting; /* when the limit last held traffic back */
};

struct pdmr {
	struct router *router;
	const struct tuning *tuning;
	uint64_t counter[PDMR_COUNTERS];

	/* topology.c */
	struct node_map records;
	struct record *self;
	size_t reachable;
	uint32_t id_spread;
	unsigned hop_limit;           /* that the routes keep to */
	struct timer recompute_timer; /* runs while the routes lag behind the records */

	/* pdmr.c */
	struct timer hello_timer;
	usec last_hello;
	struct bucket database_syncs;

	struct leap leap;
	struct bucket news;                 /* route.c */
	struct node_map sessions;           /* source.c */
	struct relayed_flow *relayed_flows; /* relay.c */

	/* swan.c */
	struct controller controller[IFACES_MAX];
	struct timer swan_timer;
	usec metered, last_data;
	uint32_t advertised_load;
	int queue_dscp; /* as the host has it; negative while SWAN is off */
};

static inline int64_t
pdmr_setting(const struct pdmr *p, enum pdmr_tunable which)
{
	return p->tuning->value[which];
}

static inline usec
pdmr_now(const struct pdmr *p)
{
	return core_now(p->router);
}

static inline struct record *
topology_find(const struct pdmr *p, node_id node)
{
	return node_map_get(&p->records, node);
}

/* pdmr.c */
/* To one neighbor, or with NODE_NONE to all. The record may be NULL. */
void pdmr_send(struct pdmr *p, node_id to, struct pdmr_message *m, const struct record *record);
void pdmr_hello_soon(struct pdmr *p);

/* message.c */
size_t record_size(size_t id_width, const struct record *record);
void record_write(struct writer *out, size_t id_width, const struct record *record, usec now);
/* Into a record with room for LINKS_MAX links. False at the end, or with m->records failed. */
bool record_read(struct pdmr_message *m, struct record *record, usec now);

/* topology.c */
bool topology_init(struct pdmr *p);
void topology_free(struct pdmr *p);
/* Writes a new version of this node's own record. */
void topology_originate(struct pdmr *p);
/* Takes a message's records that are newer. With `visits`, also each one's hops since a visit. */
void topology_learn(struct pdmr *p, struct pdmr_message *m, bool visits);
/* Brings the routes up to date with the records, unless they are already. */
void topology_recompute(struct pdmr *p);
void topology_invalidate(struct pdmr *p);
void topology_expire(struct pdmr *p);
const struct record_link *record_link_to(const struct record *record, node_id node);
/* What a node and its neighbors send together, in kbit/s. */
uint32_t record_airtime(const struct record *record, bool priority);
/* Writes a message up to its records. */
void topology_write_head(const struct pdmr *p, struct writer *out, struct pdmr_message *m);
/* Sends the reachable records, in as many messages as it takes. Returns how many that is. */
unsigned topology_send(struct pdmr *p, node_id to, struct pdmr_message *m);

/* paths.c */
/* Leaves the shortest paths from this node in the records' vertices. */
void paths_tree(const struct pdmr *p);
/* The path that the ordinary routes give. Empty if there is none. */
void paths_shortest(const struct pdmr *p, node_id destination, struct path *path);
/* Finds up to `most` paths, of the best class in the thesis's table 4.1 that can be had. */
enum path_class paths_search(const struct pdmr *p, node_id destination, size_t most,
                             struct path_set *set);
/* COST_INFINITE if a link of the path is gone. */
uint32_t paths_cost(const struct pdmr *p, const struct path *path);
/* How disjoint two paths are. All of their links must be in the database. */
enum path_class paths_class(const struct pdmr *p, const struct path *a, const struct path *b);

/* route.c */
void routes_update(struct pdmr *p);
void routes_data(struct pdmr *p, node_id destination, node_id from);

/* leap.c */
void leap_init(struct pdmr *p);
void leap_hear_of(struct pdmr *p, struct stamp stamp);
void leap_receive_part(struct pdmr *p, node_id from, struct pdmr_message *m);
void leap_receive_taken(struct pdmr *p, node_id from, struct pdmr_message *m);
void leap_link_up(struct pdmr *p);
void leap_link_down(struct pdmr *p, node_id neighbor);

/* relay.c */
/* Pins this node's part in those paths that have a bit in `live`. */
void relay_pin(struct pdmr *p, const struct setup *setup, unsigned live, bool demote);
void relay_receive_setup(struct pdmr *p, node_id from, struct pdmr_message *m);
void relay_receive_report(struct pdmr *p, node_id from, struct pdmr_message *m);
void relay_link_down(struct pdmr *p, node_id neighbor);
void relay_free(struct pdmr *p);

/* source.c */
void source_flow(struct pdmr *p, node_id destination, unsigned dscp);
void source_receive_report(struct pdmr *p, node_id from, struct pdmr_message *m);
/* Has each session check its paths against a changed topology. */
void source_review(struct pdmr *p);
/* CLASS_NONE unless priority traffic has paths to the destination. */
enum path_class source_paths(const struct pdmr *p, node_id destination, struct path_set *set);
/* The path that best effort is pinned to. False if it takes the ordinary route. */
bool source_pinned_path(const struct pdmr *p, node_id destination, struct path *path);
void source_free(struct pdmr *p);

/* swan.c */
void swan_init(struct pdmr *p);
/* Follows the settings, which a reload may have changed. */
void swan_configure(struct pdmr *p);
void swan_data(struct pdmr *p);
void swan_receive_reply(struct pdmr *p, node_id from, struct pdmr_message *m);
/* The kbit/s of priority traffic on these paths that this node's share of the air has room for. */
uint32_t swan_room(const struct pdmr *p, const struct setup *setup);

#endif
