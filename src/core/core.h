/* The router's state, which all of src/core shares. Each part belongs to the file it names. */
#ifndef TRAILD_CORE_CORE_H
#define TRAILD_CORE_CORE_H

#include "core/counters.h"
#include "core/quality.h"
#include "core/settings.h"
#include "traild/engine.h"
#include "traild/node_map.h"
#include "traild/rate.h"
#include "wire/roll.h"
#include "wire/seal.h"

#define ROLLS_MAX 8 /* roll calls at once, besides a census */
#define CENSUS_SLOT ROLLS_MAX
#define ROLL_SLOTS (ROLLS_MAX + 1)

struct iface {
	struct router *router;
	unsigned slot;
	bool up;
	struct iface_config config;

	/* outbox.c */
	uint32_t multicast_counter, unicast_counter;
	usec last_multicast;

	/* handshake.c */
	struct timer greeting_timer, challenge_timer;
	unsigned greetings_sent;
	usec last_challenge;
	struct bucket stranger_greetings, challenges;

	/* beacon.c */
	struct timer beacon_timer;
	usec next_report;

	/* driver.c */
	enum feedback {
		FEEDBACK_NONE,
		FEEDBACK_UNPROVEN,
		FEEDBACK_STATION,
		FEEDBACK_DEVICE,
		FEEDBACK_FAKED,
	} feedback;
	bool acks_honest;

	/* sensing.c */
	struct round_trip rtt; /* of the probes on all its links */
};

struct router {
	struct router_config config;
	struct router_host host;
	void *engine;

	node_id self;
	uint32_t boot;
	usec now, started;
	usec silent_until; /* the end of the engine's boot silence */
	struct timer_queue timers;
	struct timer sweep_timer;
	struct iface *iface[IFACES_MAX]; /* NULL, or its place in iface_store */
	struct iface iface_store[IFACES_MAX];
	uint64_t counter[COUNTER_COUNT];
	struct bucket events;

	/* link.c */
	struct link *links;
	size_t link_count;
	struct node_map neighbors; /* the best link to each node that has one up */

	/* sensing.c */
	usec last_break;

	/* stranger.c */
	struct stranger *strangers;
	struct bucket stranger_warnings;

	/* outbox.c */
	struct outgoing *outbox;
	uint32_t packets_sent;
	uint8_t fragment_serial;

	/* route.c */
	struct node_map routes;
	struct route *stale_routes; /* not yet as the kernel should have them */

	/* steering.c */
	struct pin_entry *pins;
	bool pins_stale;

	/* search.c */
	struct route *searches;
	size_t search_count;

	/* held.c */
	size_t held_packets, held_bytes;
	struct bucket errors;

	/* salvage.c */
	struct copy *copies;
	size_t copy_bytes;

	/* catalog.c */
	struct catalog {
		struct record *records; /* in the order that they came */
		size_t record_count, prefix_count;
		uint32_t digest;
		/* Of this node's own announcement. */
		node_id self;
		uint8_t tag[IDENTITY_SIZE];
		uint8_t flags;
		struct timer timer;
		struct bucket corrections;
	} catalog;

	/* gossip.c */
	struct gossip {
		struct timer news_timer, mend_timer;
		struct bucket news;
		usec changed;
		usec next_ride[IFACES_MAX];
	} gossip;

	/* prefix.c */
	struct prefix_table {
		struct prefix **item; /* sorted */
		size_t count, room;
		struct prefix *stale;
		bool outdated;
		struct timer retry_timer;
		struct route *strays; /* stray.c's: it only holds packets */
	} prefixes;
	struct route *hunts; /* like searches, but for prefixes and strays */

	/* flood.c */
	struct node_map flood_origins;
	struct bucket floods;

	/* claim.c */
	struct claim {
		enum standing standing;
		bool clash; /* one that could not be settled */
		bool ruled; /* it is to take the next address, or without one to stand aside */
		node_id next;
	} claim;

	/* census.c */
	struct census_state {
		struct timer timer; /* to call one, or for the end of the one that is running */
		uint32_t running, last;
		bool own, review_due;
		usec began, ended, not_before;
		unsigned failures;
		struct bucket recent, joins;

		struct timer tell_timer;
		uint32_t seal;
		bool clashes;
		uint8_t rulings[RULINGS_MAX * RULING_SIZE];
		size_t rulings_len;
		bool news, owed;
	} census;

	/* judge.c */
	struct docket {
		struct claimant *claimant;
		size_t count;
	} docket;

	/* roll.c */
	struct roll *roll[ROLL_SLOTS];

	/* roster.c */
	struct roster {
		struct timer timer;
		bool calling;
		uint32_t id;
		usec began;
		struct node_map answers;
		size_t count, bytes;
	} roster;
};

static inline int64_t
setting(const struct router *r, enum setting which)
{
	return r->config.core_tuning.value[which];
}

static inline void
count(struct router *r, enum counter which)
{
	r->counter[which]++;
}

/* NULL unless the host has that slot up. */
static inline struct iface *
iface_at(const struct router *r, unsigned slot)
{
	return slot < IFACES_MAX ? r->iface[slot] : NULL;
}

/* Every router_* call that may act does so between these two. */
void event_begin(struct router *r, usec now);
void event_end(struct router *r);

/* Leaves the mesh, and joins it as a new run would. False if memory ran out: nothing changed. */
bool router_begin_again(struct router *r, node_id address);

/* Asks for the next sweep of leftovers. A router with none sets no timer. */
void sweep_later(struct router *r);

#endif
