/*
 * Neighbors: who is in range, whether the link to each works and what it costs, and control
 * packets to and from them.
 *
 * A link is a neighbor as one interface reaches it. Engines see only the best link to each node.
 */
#ifndef TRAILD_CORE_NEIGHBOR_H
#define TRAILD_CORE_NEIGHBOR_H

#include <utlist.h>

#include "core/common/common.h"
#include "wire/message.h"

#define NEIGHBOR_SERVICE 0
extern const struct service neighbor_service;

#define FLOW_TIMEOUT SEC(5)              /* without data for so long, a link is not in use */
#define FAST_GAP (SAMPLE_PERIOD * 3 / 2) /* a flow's samples come about as often as they can */

enum link_state {
	LINK_NEW, /* heard, but its packets may be replays */
	LINK_UP,
	LINK_DOWN,      /* broken, until it is proved again */
	LINK_DUPLICATE, /* it works, but another node has its address, so engines don't see it */
};

/* Other folders only read a link, except for their own service_state. */
struct link {
	struct link *prev, *next;
	struct router *router;
	struct iface *iface;
	struct link_peer peer;
	bool installed; /* peer.mac is known, and the host has a static neighbor for it */
	enum link_state state;
	usec since;  /* in that state */
	usec heard;  /* when its last control packet came */
	usec waited; /* for the link to come up: the packet that is being acted on */
	unsigned cost;

	/* Proved by the handshake, unless the link is new. */
	node_id node;
	uint32_t boot;
	uint8_t identity[IDENTITY_SIZE];
	bool aside;
	unsigned mtu;

	void *service_state[SERVICES_MAX];

	/* The parts of this folder's own service_state. */
	struct handshake *handshake;
	struct inbox *inbox;
	struct liveness *liveness;
	struct beacon_request *beacons;
	struct station *station;
	struct metric *metric;
	struct retesting *retest;
	struct mtu_check *mtu_check;
};

/* How a service learns of links. Any member may be NULL. */
struct link_listener {
	/* The best link to the node has come, gone or changed. The engine has not been told yet. */
	void (*changed)(struct router *r, node_id neighbor);
	/* These two follow the engine's hooks. The first link to a node makes it a neighbor. */
	void (*up)(struct link *link, bool first);
	void (*down)(struct link *link);
	/* The link has just worked both ways. */
	void (*proved)(struct link *link);
	/* A packet from a two-way link has been acted on. */
	void (*heard)(struct link *link);
	/* A neighbor has said goodbye, and its links are gone. */
	void (*left)(struct router *r);
	/* Whether the link had better go down than be kept for the neighbor's kernel alone. */
	bool (*needs_daemon)(const struct link *link);
};

/* On which links a TLV is acted on. The first two can bring a link up for the others. */
enum tlv_scope {
	SCOPE_HANDSHAKE = 1, /* any whose boot number is proved */
	SCOPE_LIVENESS = 2,  /* the same */
	SCOPE_TWO_WAY = 4,   /* those that are up, and duplicates */
	SCOPE_ROUTING = 8,   /* those that are up */
};

struct tlv_handler {
	enum tlv_type type;
	enum tlv_scope scope;
	/* False if the body is malformed. All of a packet is checked before any is received. */
	bool (*check)(struct reader body);
	void (*receive)(struct link *link, struct reader body);
};

/* Defines NAME_check() for a body that is well formed if NAME_read() takes it. */
#define DEFINE_TLV_CHECK(name)                                                                     \
	static bool name##_check(struct reader body)                                               \
	{                                                                                          \
		return name##_read(body, &(struct name){ 0 });                                     \
	}

/* A service's part in control packets. Any hook may be NULL. */
struct tlv_provider {
	const struct tlv_handler *handlers;
	size_t handler_count;
	/* A multicast is about to leave by the interface. The service may add TLVs to it. */
	void (*piggyback)(struct router *r, unsigned slot);
	/* The service's own fields of HELLO. */
	void (*hello_fill)(const struct router *r, struct hello *hello);
	void (*hello_heard)(struct link *link, const struct hello *hello);
};

/* NULL unless the host has that slot up. */
struct iface *iface_at(const struct router *r, unsigned slot);
/* Adds the interface, or changes it. */
void iface_configure(struct router *r, unsigned slot, const struct iface_config *config);
void iface_delete(struct iface *iface);

/* The head of the list of all links, for DL_FOREACH. */
struct link *links_of(const struct router *r);
/* The link that routes through a node take, or NULL. */
struct link *link_to(const struct router *r, node_id node);
struct link *link_by_mac(const struct iface *iface, const struct mac_addr *mac);
const char *link_iface_name(const struct link *link);
/* The link's MTU if it is below the interface's, or else zero. */
unsigned link_mtu_limit(const struct link *link);

static inline bool
link_is_two_way(const struct link *link)
{
	return link->state == LINK_UP || link->state == LINK_DUPLICATE;
}

/* A sample of data left by the link, or may have. Its flow's samples are so far apart. */
void link_data_sent(struct link *link, usec when, usec flow_gap, bool certain);
/* A packet of this size has left by the link, which may not carry it. */
void link_check_size(struct link *link, size_t size);
/* Data takes the link, or would if it were better. */
void link_wanted(struct link *link);
void link_data_arrived(struct link *link, usec when);
/* The first moment at which link sensing could act on a sample that it has not yet had. */
usec link_samples_due(const struct link *link);
/* Whether this node has lately sent data over it. */
bool link_in_use(const struct link *link);
/* Probes the link, if it is up. It is then proved, or found stalled, or goes down. */
void link_check(struct link *link);
/* Sends a link that is down one probe. It comes up if that is answered. */
void link_probe_broken(struct link *link);
/* The neighbor's kernel answers, but its daemon does not. The link is up, at the highest cost. */
bool link_is_stalled(const struct link *link);
usec link_proved_at(const struct link *link);
/* The last proof speaks for the data that had left by then. */
usec link_proof_covers(const struct link *link);
/* Whether the neighbor is likely to get a multicast. */
bool link_is_clear(const struct link *link);
/* How long the answer to a unicast may take. */
usec link_timeout(const struct link *link);

/* Whether the driver's word that frames were acknowledged is proof enough for this link. */
bool tx_status_trusted(const struct link *link);
void tx_status_tested(struct iface *iface, enum ack_test result);
void tx_status_station_gone(struct link *link);

/* TLVs wait until the event is over, so that they share packets. The body is copied. */
void output_unicast(struct link *link, unsigned type, const struct writer *body);
void output_multicast(struct iface *iface, unsigned type, const struct writer *body);
/* Multicasts on every interface. */
void output_broadcast(struct router *r, unsigned type, const struct writer *body);
/* A TLV of data, which shares no packet with the rest. To the link, or with NULL to all. */
void output_bulk(struct router *r, const struct link *link, unsigned type,
                 const struct writer *body);
/* Sends what is waiting, now. */
void output_flush(struct router *r);

void packet_receive(struct iface *iface, struct packet_ends ends, const uint8_t *bytes, size_t len);
void liveness_echo_reply(struct iface *iface, const struct ip_addr *from, uint32_t token);
/* Says hello on every interface as after a start. */
void hellos_restart(struct router *r);
/* Has all in range answer, also those that this node can't route with. */
void hellos_ask_all(struct router *r);

#endif
