/* A link is a neighbor as one interface reaches it. Engines see the best link to each node. */
#ifndef TRAILD_CORE_LINK_H
#define TRAILD_CORE_LINK_H

#include "core/core.h"
#include "core/quality.h"
#include "core/replay.h"

enum link_state {
	LINK_NEW, /* heard, but its packets may be replays */
	LINK_UP,
	LINK_DOWN, /* broken, until it is proved again */
	LINK_TWIN, /* proved, but its address is taken: it is not for engines */
};

struct link {
	struct link *prev, *next;
	struct router *router;
	struct iface *iface;
	struct link_peer peer;
	bool pinned; /* peer.mac is known, and the host has it */
	enum link_state state;
	usec since; /* in that state */
	usec heard;

	/* Proved by the handshake, unless the link is new. */
	node_id node;
	uint32_t boot;
	uint8_t identity[IDENTITY_SIZE];
	bool aside;
	unsigned mtu;
	struct replay_window multicasts, unicasts;

	struct quality quality;
	unsigned reports_owed; /* of its reception, which is or lately was poor */
	unsigned cost;

	struct handshake {
		struct timer timer;
		node_id target;
		uint8_t nonce[NONCE_SIZE];
		usec began; /* LONG_AGO while no nonce is out */
		usec sent;
		unsigned tries;
		bool queued; /* for the next multicast challenge */
		uint8_t their_nonce[NONCE_SIZE];
		usec responded; /* to that */
		struct bucket challenges, responses;
	} handshake;

	/* This node as the upstream: does the link carry its data? */
	struct sensing {
		struct timer timer;
		usec last_data;
		usec data_gap; /* between the samples of its fastest flow */
		usec gap_seen;
		usec unproven_since; /* the first data after the last proof, or NEVER */
		usec proved;
		usec beacon_interval; /* as last asked of the neighbor */
		unsigned
		    idle_rounds; /* one of several next hops, it seems to get none of the data */
		bool spare;
		usec watch_period;
		usec suspected; /* NEVER if it is not */
		usec last_probe;
		unsigned probes; /* since then */
		bool accused;    /* by the driver */
		struct bucket revivals;
	} sensing;

	/* This node as the downstream, which confirms the neighbor's data. */
	struct lease {
		usec interval; /* zero: the neighbor has not asked */
		usec last_data;
		usec confirmed;
		bool owed;
	} lease;

	struct station {
		struct timer timer;
		bool known;
		struct station_report last, at_suspicion;
		usec polled;
		uint32_t failed_at_proof, sent_at_proof;
	} station;

	struct roll_peer {
		uint32_t id;
		uint16_t cost;   /* in its call */
		uint16_t serial; /* of its last batch */
		uint8_t failures;
		bool called, delivered;
	} roll[ROLL_SLOTS];

	/* census.c */
	uint32_t seal; /* the last that it stated */
	bool seal_known;
	usec asked_until;

	struct gossip_peer {
		uint32_t boot, digest;
		bool current; /* the digest came after this node's last change */
		bool planned;
		unsigned tries;
		usec due, tried;
		struct bucket packets;
	} gossip;

	struct early_packet *early;
	struct reassembly *reassembly;
};

struct link *link_find(const struct router *r, const struct iface *iface,
                       const struct ip_addr *link_local);
struct link *link_by_mac(const struct router *r, const struct iface *iface,
                         const struct mac_addr *mac);
/* NULL if there is no room, which is counted. */
struct link *link_new(struct router *r, struct iface *iface, const struct ip_addr *link_local);
void link_pin(struct link *link, const struct mac_addr *mac);
/* It has been proved, and is now up, or else a twin. */
void link_raise(struct link *link);
/* Lists a twin among the strangers. */
void link_note_twin(struct link *link);
void link_lower(struct link *link, const char *why);
/* Lowers it if need be, and forgets it. */
void link_delete(struct link *link, const char *why);
/* After anything has changed in link->quality. */
void link_review_cost(struct link *link);

static inline bool
link_is_gone(const struct link *link)
{
	return link->state == LINK_DOWN && !link->pinned;
}

/* The link that routes through a node take, or NULL. */
static inline struct link *
link_to(const struct router *r, node_id node)
{
	return node_map_get(&r->neighbors, node);
}

/* Whether it carries what the core has to say to the whole mesh. */
static inline bool
link_talks(const struct link *link)
{
	return link->state == LINK_UP || link->state == LINK_TWIN;
}

/* True while some link is still to be swept. */
bool links_sweep(struct router *r);
void links_free(struct router *r);

#endif
