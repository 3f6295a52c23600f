/* What the files of this folder share. */
#ifndef TRAILD_CORE_PREFIX_INTERNAL_H
#define TRAILD_CORE_PREFIX_INTERNAL_H

#include "core/prefix/prefix.h"
#include "traild/retry.h"
#include "wire/prefix.h"

#define UPSTREAMS_MAX 8     /* whose hints are kept for a prefix; the oldest gives way */
#define MEMORY_RETRY SEC(1) /* after memory ran out */

/* The shares of the database. One that is full takes nothing from the others. */
enum room {
	ROOM_NETWORKS, /* bases without a default route */
	ROOM_GATEWAYS, /* and with one */
	ROOM_PRIORITIES,
	ROOM_FURTHER,
	ROOMS,
};

/* One part of an announcement in the database. */
struct entry {
	struct entry *prev, *next;
	struct announcement announcement;
	uint32_t hash;
	enum room room;
	usec issued;
	usec refusal_heard;
	bool news; /* not yet multicast */
	uint8_t bytes[];
};

struct prefix {
	struct destination d; /* d.node is the gateway */
	struct ip_prefix network;
	struct prefix *cover; /* the next shorter prefix that contains it */
	bool local;           /* this node announces it, and is always its gateway */
	/* This node among them. By falling priority, and then the nearest first, as far as is
	 * known. */
	struct originator *originators;
	size_t originator_count, originator_room;
	size_t
	    former_count; /* during a rebuild, those from originator_count to here may have gone */

	/* Without a gateway the kernel still has a route, which leads to the daemon. */
	struct kernel_route kernel;
	bool in_kernel;
	bool stale; /* to be looked at when the event ends */
	struct prefix *next_stale;

	struct gateway {
		enum gateway_state {
			GATEWAY_IDLE,        /* it follows the nearest originator */
			GATEWAY_IN_USE,      /* it keeps the one that it has */
			GATEWAY_DISCOVERING, /* packets wait, while originators are searched for */
			GATEWAY_STATES,
		} state;
		struct timer hold_timer, discovery_timer, upgrade_timer;
		usec needed; /* by data, or a hint */
		usec last_data, busy_since;
		node_id former; /* the last that carried data */
		node_id lost;   /* the last that was given up, here or upstream */
		usec lost_at;
		usec provisional_until; /* it was taken before a preferred one could be found */
		usec broke, repaired; /* when the route began to fail, and when it last came back */

		/* Of the discovery. */
		bool for_self;
		usec began;
		usec repair_due;    /* until then, only the present gateway will do */
		usec first_found;   /* of the other originators, or NEVER */
		usec preferred_due; /* until then, those of a higher rank are waited for */
	} gateway;

	struct upstream {
		node_id node, gateway;
		struct loop_marks marks;
		usec heard;
	} upstream[UPSTREAMS_MAX];
	struct hint_sent {
		node_id to;
		struct gateway_hint hint;
		usec when;
		unsigned times;
		struct bucket bucket;
	} hint_sent;
};

struct prefixes {
	struct database {
		struct entry *entries; /* in the order that they came */
		struct room_use {
			size_t entries, prefixes;
		} use[ROOMS];
		uint32_t digest, parts_digest;
	} database;

	struct own_announcement {
		node_id self;
		uint8_t tag[IDENTITY_SIZE];
		uint8_t flags;
		struct timer timer;
		struct bucket corrections;
	} own;

	struct refusals {
		node_id by; /* of this node's own announcement, or NODE_NONE */
		struct timer timer;
		struct bucket sent;
	} refusals;

	struct node_map watches;
	/* The last probe that had no route here. Otherwise each probe would get only one hop
	 * further. */
	struct held_probe {
		struct gateway_probe probe;
		usec until;
		struct timer timer;
	} held_probe;

	struct sync {
		struct timer news_timer, resync_timer;
		struct bucket news;
		usec changed;
		usec next_piggyback[IFACES_MAX];
	} sync;

	struct prefix_table {
		struct prefix **item; /* sorted */
		size_t count, room;
		bool outdated; /* by a change of the database or the settings */
		struct prefix *stale;
		struct prefix *visited; /* those that were stale, until their queues are released */
		struct timer retry_timer;
	} table;

	struct solicitation {
		struct queue queue;
		struct timer timer;
		struct retry retry;
		usec sent, next, give_up;
	} solicitation;
};

/* The state for each link: what is known of the neighbor's database. */
struct sync_peer {
	uint32_t boot, digest, parts_digest;
	bool knows_parts; /* and so is not of the first release */
	bool current;     /* the digest came after this node's last change */
	bool planned;     /* a resync, for when it is due */
	struct retry retry;
	usec due, tried;
	struct bucket packets;
};

static inline struct prefixes *
prefixes_of(const struct router *r)
{
	return r->service_state[PREFIX_SERVICE];
}

/* database.c */
void database_free(struct router *r);
struct entry *database_find(const struct router *r, node_id originator,
                            const uint8_t tag[IDENTITY_SIZE], uint8_t part);
void database_discard(struct router *r, struct entry *entry);
/* These two are false if memory ran out. They do not wait for room. */
bool database_store(struct router *r, const struct announcement *a, enum room room);
bool database_withdraw(struct router *r, const struct entry *entry, uint8_t flags);
void prefixes_receive(struct link *link, struct reader body);
void prefix_parts_receive(struct link *link, struct reader body);

/* own.c */
void own_init(struct router *r);
/* Makes this node's own announcement what its settings and its address now call for. */
void own_announce(struct router *r);
/* False if memory ran out. */
bool own_withdraw(struct router *r);
/* This node is alone with its address, so any other announcement under it is a dead node's. */
void own_withdraw_duplicates(struct router *r);
/* Has a neighbor's copy corrected, if it speaks of this node. */
void own_check(struct router *r, const struct announcement *a);
bool is_own(const struct router *r, const struct announcement *a);

/* room.c */
void refusals_init(struct router *r);
enum room room_for(const struct announcement *a);
/* Returns the room for a neighbor's copy, or ROOMS after it has told the neighbor of none. */
enum room room_make(struct link *link, const struct announcement *a, const struct entry *old);
void refusals_database_changed(struct router *r);
void refusal_receive(struct link *link, struct reader body);

/* sync.c */
void sync_init(struct router *r);
void sync_database_changed(struct router *r);
void sync_link_up(struct link *link, bool first);
void sync_piggyback(struct router *r, unsigned slot);
/* Sends the digest to the link, or with NULL to all. Whoever has another will say so. */
void sync_send_digest(struct router *r, struct link *link, uint8_t flags);
/* Withdraws this node's prefixes, and sends that at once. */
void sync_leave(struct router *r);
bool sync_peer_knows_parts(const struct link *link);
void digest_receive(struct link *link, struct reader body);

/* table.c */
void prefixes_init(struct router *r);
void prefixes_free(struct router *r);
/* Has the prefix's gateway reviewed, and its route installed, when the event ends. */
void prefix_touch(struct prefix *p);
void prefixes_route_changed(struct router *r, node_id node);
void prefixes_install(struct router *r);
void prefixes_release(struct router *r);
void prefixes_restate(struct router *r);
/* The longest that contains the address, or NULL. None does within the mesh's own prefixes. */
struct prefix *prefix_match(const struct router *r, const struct ip_addr *addr);
struct prefix *prefix_find(const struct router *r, const struct ip_prefix *network);
bool prefix_has_originator(const struct prefix *p, node_id node);

/* rank.c */

/* A node that could be a prefix's gateway. */
struct candidate {
	const struct prefix *of; /* what it announces: that prefix, or one that covers it */
	size_t next;
	node_id node;
	unsigned rank; /* the higher the better, and never zero */
	usec since;
};

/* Start with { p }. They come by falling rank, and a node may come again. False past the last. */
bool candidate_next(struct candidate *c);
/* Zero unless the node is a candidate. */
unsigned rank_of(const struct prefix *p, node_id node);
/* Whether any candidate has a higher rank than the gateway. */
bool is_outranked(const struct prefix *p);

static inline bool
leaves_mesh_here(const struct prefix *p)
{
	return p->d.node == p->d.router->self;
}

/* watch.c */
#define WATCH_PERIOD SEC(1)
enum reach {
	REACH_UNKNOWN,
	REACH_LOST,
	REACH_ANSWERS, /* though it has only lately come back */
	REACH_LIKELY,  /* it is half way to being steady */
	REACH_STEADY,
};
/* Has the node probed for a little longer than WATCH_PERIOD. */
void watch_renew(struct router *r, node_id node);
/* Answers count from `since` at the earliest. */
enum reach watch_reach(const struct router *r, node_id node, usec since);
/* Data has found no way to the node, so its earlier answers count no more. */
void watch_lost(struct router *r, node_id node);
/* Data for the node went round in a loop, so it must be steady for longer. */
void watch_distrust(struct router *r, node_id node);
void watches_init(struct router *r);
void watches_route_found(struct router *r, node_id node);
void watches_free(struct router *r);
void gateway_probe_receive(struct link *link, struct reader body);

/* resolver.c */
extern const struct resolver prefix_resolver;

/* gateway.c */
#define BUSY_TIME SEC(5) /* a longer pause in a prefix's data ends a busy spell */
void gateway_init(struct prefix *p);
void gateway_stop(struct prefix *p);
/* Sets d.node, and returns the route to it. NULL while packets are to wait. */
const struct destination *gateway_review(struct prefix *p);
/* A packet needs a route. */
void gateway_want(struct prefix *p, bool for_self);
void gateway_note_use(struct prefix *p);
/* Whether connections may depend on the present gateway. */
bool gateway_is_committed(const struct prefix *p);
/* Takes an upstream's choice. */
void gateway_follow(struct prefix *p, node_id gateway);
/* An upstream has waited for this gateway in vain, so this node need not. */
void gateway_note_lost(struct prefix *p, node_id gateway);
/* The one that was just given up, here or upstream, or NODE_NONE. */
node_id gateway_lost(const struct prefix *p);

/* hint.c */
void hint_init(struct prefix *p);
/* Data is leaving, or the route has changed: sends the next hop a hint, if one is due. */
void hint_send(struct prefix *p);
/* The gateway that a neighbor's data is meant for, or NODE_NONE if that is not known. */
node_id hint_from(const struct prefix *p, node_id neighbor);
void hint_receive(struct link *link, struct reader body);
/* If the link to a busy prefix's gateway has just broken, has the neighbors check theirs. */
void link_check_send(struct prefix *p);
void link_check_receive(struct link *link, struct reader body);

/* solicit.c */
void solicitation_init(struct router *r);
/* Asks the neighbors for a prefix. Returns where the packet may wait, or NULL if that is no use. */
struct queue *solicit(struct router *r, const struct ip_addr *addr);

#endif
