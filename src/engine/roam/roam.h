/* What ROAM's files share. roam.c has the overview. */
#ifndef TRAILD_ROAM_H
#define TRAILD_ROAM_H

#include "engine/lib/channel.h"
#include "engine/lib/services.h"
#include "engine/roam/engine.h"
#include "engine/roam/message.h"

enum roam_tunable {
	ROAM_LINGER,
};

enum roam_counter {
	ROAM_SEARCHES,
	ROAM_ROUNDS,
	ROAM_ROUNDS_HELD,
	ROAM_ROUNDS_STUCK,
	ROAM_UPDATES,
	ROAM_UNKNOWN_MESSAGES,
	ROAM_RETRANSMISSIONS,
	ROAM_RESETS,
	ROAM_DESTINATIONS,
	ROAM_BUSY_DESTINATIONS,
	ROAM_COUNTERS,
};

/* A neighbor keeps one slot while it is up, in roam.neighbor and in every entry's reports. */
#define SLOT_NONE (-1)

struct roam_neighbor {
	node_id node; /* NODE_NONE in a free slot */
	uint32_t cost;
};

/* What one neighbor has reported for one destination, and the replies that are outstanding. */
struct roam_report {
	distance distance;
	bool awaited;   /* its reply to our query */
	bool owed;      /* our reply to its query */
	bool searching; /* that query was a search */
};

struct roam_entry {
	struct roam *roam;
	node_id destination;
	struct roam_report *report; /* by slot */
	distance feasible;
	distance reported; /* to the neighbors */
	int successor;     /* a slot */

	bool active;
	struct roam_search search; /* that this round spreads */
	struct roam_search heard;  /* the last one from a neighbor */
	usec started, pinged;      /* this round */
	usec hold;                 /* this round does not end sooner */
	usec guard;                /* until then, a lost neighbor may still forward to us */

	usec used;    /* when data last came */
	usec kept;    /* when data or a search last came */
	usec drop;    /* when an unreachable entry goes; NEVER otherwise */
	usec explore; /* when a poor link may next prompt a search */
	unsigned explorations;
	bool hopeful;        /* a cheaper route may have come back */
	uint32_t least_cost; /* of any route that data has taken; zero before the first */

	node_id next_hop;  /* as the core has it; NODE_NONE if it has no route */
	distance distance; /* through it */
	struct timer timer;
};

struct roam {
	struct router *router;
	const struct tuning *tuning;
	struct channel *channel;
	struct node_map entries;
	struct roam_neighbor *neighbor;
	int slots;
	uint64_t count[ROAM_COUNTERS];
};

/* roam_route.c */

/* The distance through a slot, which may be SLOT_NONE. */
distance roam_via(const struct roam_entry *e, int slot);
/* The feasible neighbor with the shortest path, or SLOT_NONE. */
int roam_best(const struct roam_entry *e);
/* The paper's passive feasibility condition: the entry needs no round. */
bool roam_may_be_passive(const struct roam_entry *e);
/* Brings the core's route into line with the entry. */
void roam_route_sync(struct roam_entry *e);
/* Until when data keeps the route in the kernel. */
usec roam_route_end(const struct roam_entry *e);

/* roam_round.c */

/* NULL if the table is full or memory ran out. */
struct roam_entry *roam_entry_new(struct roam *roam, node_id destination);
void roam_entry_free(struct roam_entry *e);
/* Turns active. The search may have no reach. */
void roam_round_start(struct roam_entry *e, distance reported, struct roam_search search);
/* A search of this node's own, with no reach if floods are over their limit. */
struct roam_search roam_search_new(struct roam *roam, bool repair);
/* Tells a new neighbor where the entry stands. */
void roam_inform_neighbor(struct roam_entry *e, int slot);
void roam_reply(struct roam *roam, node_id neighbor, node_id destination, distance d);
/* The last step of every event that touches an entry (R1). It may free the entry. */
void roam_recompute(struct roam_entry *e);

#endif
