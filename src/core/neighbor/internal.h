/* What the files of this folder share. */
#ifndef TRAILD_CORE_NEIGHBOR_INTERNAL_H
#define TRAILD_CORE_NEIGHBOR_INTERNAL_H

#include "core/neighbor/metric.h"
#include "core/neighbor/neighbor.h"
#include "core/neighbor/replay.h"
#include "traild/retry.h"

/* The packet that caused a challenge is among so many before the response. */
#define RECENT_PACKETS 8
#define TX_STATUS_POLL MSEC(10) /* for a frame's retries to run out */
#define RADIO_TRIES 4           /* the fewest that a radio gives a frame */
#define PROBES_MIN 4
#define BUSY_WAIT MSEC(40)     /* for power save, or a frame to a lost neighbor that is ahead */
#define GRACE_PERIOD MSEC(150) /* for a probe that is not known to have failed */
#define RETEST_PERIOD SEC(8)   /* for a link's loss, and for the size of its packets */
#define HANDSHAKE_TIME SEC(2)  /* a nonce lasts so long */
#define BEACON_RATIO 4         /* packets of a slow flow to a beacon, and beacons to a multicast */

/* When each of the last packets stops being recent, by its counter. */
struct recent_packets {
	usec until[RECENT_PACKETS];
};

struct iface {
	struct router *router;
	unsigned slot;
	bool up;
	struct iface_config config;

	/* output.c */
	uint32_t multicast_counter, unicast_counter;
	struct recent_packets recent_multicasts, recent_unicasts;
	usec last_multicast;

	/* hello.c */
	struct timer hello_timer;
	unsigned hellos_sent;
	struct bucket hellos_to_rejected;

	/* handshake.c */
	struct timer challenge_timer;
	usec last_challenge;
	struct bucket challenges;

	/* beacon.c */
	struct timer beacon_timer;
	usec last_beacon, next_report;

	/* txstatus.c */
	enum feedback {
		FEEDBACK_NONE,
		FEEDBACK_UNPROVEN, /* counted for each neighbor */
		FEEDBACK_STATION,  /* and it has owned up to a retry or a failure */
		FEEDBACK_DEVICE,   /* one count for all neighbors */
		FEEDBACK_FAKED,
	} feedback;
	bool disqualified; /* by the host, so its feedback stays as it is */
	usec last_retry;   /* that it has counted */

	/* liveness.c */
	struct round_trip rtt; /* of the probes on all its links */
};

struct neighbors {
	struct iface *iface[IFACES_MAX]; /* NULL, or its place in iface_store */
	struct iface iface_store[IFACES_MAX];
	struct link *links;
	size_t link_count;
	struct node_map best; /* the best link to each node that has one up */
	usec last_break;

	const struct tlv_handler *handler[TLV_ENGINE]; /* of all services, by type */

	struct rejected *rejected;
	struct bucket rejection_warnings;

	struct outgoing *output, *bulk;
	uint32_t packets_sent; /* since the counters were renewed; none of them is higher */
	uint8_t fragment_serial;
};

static inline struct neighbors *
neighbors_of(const struct router *r)
{
	return r->service_state[NEIGHBOR_SERVICE];
}

struct handshake {
	struct timer timer;
	node_id target;
	uint8_t nonce[NONCE_SIZE];
	usec began; /* LONG_AGO while no nonce is out */
	usec sent;
	struct retry retry;
	bool queued; /* for the next multicast challenge */
	uint8_t their_nonce[NONCE_SIZE];
	usec responded; /* to their_nonce */
	struct bucket challenges, responses;
	unsigned unanswered;  /* challenges and probes since the link was last proved */
	uint32_t former_boot; /* that the link had before its present one */
	bool contested; /* that one has come back once, so two boxes share the link's address */
};

struct inbox {
	struct replay_window multicasts, unicasts;
	bool opened_by_age; /* the windows began with only the packets that were recent */
	struct early_packet *early;
	struct reassembly *reassembly;
};

/* This node as the upstream: does the link carry its data? */
struct liveness {
	enum liveness_state {
		LIVENESS_DOWN = 1, /* the link is not up */
		LIVENESS_WATCHING, /* waiting for a proof, if data or the engine wants one */
		LIVENESS_PROBING,
		LIVENESS_SUSPECT,   /* the probes go on, while the engine looks for another way */
		LIVENESS_STALLED,   /* the neighbor's kernel answers, but its daemon does not */
		LIVENESS_RETESTING, /* a stalled link is being probed */
		LIVENESS_STATES,
	} state;
	struct timer timer;
	usec proved;
	usec answered;     /* proved by the neighbor itself, and not by the driver */
	usec watch_period; /* that the engine has asked for, or zero */

	usec first_data, last_data; /* of its present use */
	usec broke;
	usec data_gap, gap_seen; /* between the samples of its fastest flow, and when that was */
	usec unproved_since;     /* the first data after the last proof, or NEVER */
	usec beacon_interval;    /* as last asked of the neighbor */
	usec others_confirmed;   /* by a beacon, from which the neighbor counts that interval */
	bool spare;              /* it is one of several next hops, and may get none of the data */
	unsigned idle_rounds;    /* in which a spare link sent no beacon; each doubles the wait */

	usec probing_since, last_probe;
	unsigned probes;
	bool tx_failed;   /* the driver has reported a failure since the last proof */
	usec false_alarm; /* the link was suspect, and then proved */
	struct bucket revivals;

	uint32_t echo_token;    /* of this round of probes, or zero */
	usec echoed, recovered; /* the last echo reply, and the end of the last stall */
};

/* This node as the downstream: what the neighbor has asked of it. */
struct beacon_request {
	usec interval;         /* zero: the neighbor wants no beacons */
	usec two_way_interval; /* zero: it is of the first release */
	usec last_data;
	usec confirmed;
	bool owed;
};

/* The driver's counters for the neighbor. */
struct station {
	struct timer timer;
	bool known;
	usec polled;
	struct station_report last, at_proof, at_probing;
	usec rate_due;         /* its rate is next taken then, */
	uint32_t sent_at_rate; /* if enough frames have been sent since this count */
};

struct frame_counts {
	uint32_t sent, failed, retries;
};

struct retesting {
	bool was_good; /* it has carried data, and lost nothing then */
	usec next;
	struct bucket answers;
};

struct mtu_check {
	struct timer timer;
	usec next;
	unsigned largest; /* packet since the last check */
	unsigned size;    /* of its large echoes */
	uint32_t token;   /* of those; the small ones have its complement */
	unsigned tries, small_replies;
	unsigned dropped; /* a size that the link does not carry, or zero */
};

struct link_parts {
	double reported_loss; /* in the link's last event */
	struct handshake handshake;
	struct inbox inbox;
	struct liveness liveness;
	struct beacon_request beacons;
	struct station station;
	struct metric metric;
	struct retesting retest;
	struct mtu_check mtu_check;
};

/* view.c */
struct link *link_find(const struct iface *iface, const struct ip_addr *link_local);
/* It is heard, but does not answer. */
bool link_is_one_way(const struct link *link);
/* In kbit/s, as far as this end knows, and as far as either does. Zero if unknown. */
uint32_t link_own_speed(const struct link *link);
uint32_t link_speed(const struct link *link);
/* What the link would cost if it lost nothing. */
unsigned link_base_cost(const struct link *link);
const char *feedback_name(const struct iface *iface);

/* link.c */
/* NULL if there is no room, which is counted. */
struct link *link_new(struct iface *iface, const struct ip_addr *link_local);
/* Gives the host a static neighbor, so that the link needs no ARP or ND. */
void link_install(struct link *link, const struct mac_addr *mac);
/* The link has been proved, and is now up, or else a duplicate. */
void link_raise(struct link *link);
void link_lower(struct link *link, const char *why);
/* Lowers the link if need be, and frees it. */
void link_delete(struct link *link, const char *why);
/* Deletes all links of the interface, or with NULL of the router. */
void links_delete(struct router *r, const struct iface *iface, const char *why);
/* Lists a duplicate among the rejected neighbors. */
void link_reject_duplicate(struct link *link);
/* To be called after any change to link->metric. */
void link_review_cost(struct link *link);
/* The same after a change that is no measure's noise, and so counts however small it is. */
void link_renew_cost(struct link *link);
bool links_sweep(struct router *r);
void links_free(struct router *r);

/* Silent for so long that only the handshake's result is kept. */
static inline bool
link_is_gone(const struct link *link)
{
	return link->state == LINK_DOWN && !link->installed;
}

/* iface.c: frees the interface's own state. It has no links left. */
void iface_remove(struct iface *iface);

/* hello.c */
void hellos_init(struct iface *iface);
void hellos_start(struct iface *iface);
/* To the link, or with NULL to the interface's group. */
void hello_send(struct iface *iface, struct link *link);
/* One hello, for a rejected neighbor that has asked all. */
void hello_answer_rejected(struct iface *iface);
void goodbye_send(struct router *r);

/* handshake.c */
void handshake_init(struct link *link);
void challenges_init(struct iface *iface);
/*
 * Takes a signed packet whose boot number the link has not proved. True if it has the response
 * that was asked for: the link is now up, and the caller goes on with the packet.
 */
bool handshake_receive(struct link *link, const struct packet_header *header, bool multicast,
                       struct reader tlvs);
void hello_receive(struct link *link, struct reader body);
void challenge_receive(struct link *link, struct reader body);
void response_receive(struct link *link, struct reader body);

/* output.c: to the link, or with NULL to the interface's group. */
void output_add(struct iface *iface, const struct link *link, unsigned type,
                const struct writer *body);
/* Sets PACKET_ASKS_ALL on the multicast that is waiting. */
void output_ask_all(struct iface *iface);

/* dispatch.c */
struct packet_contents {
	bool usable;
	bool goodbye;
	bool needs_link; /* some TLV is acted on only if the link is two-way */
	bool all_known;
};

struct packet_contents tlvs_check(struct router *r, node_id sender, struct reader tlvs);
/* Acts on the TLVs that have one of the scopes. Unless all are known, it checks each again. */
void tlvs_dispatch(struct link *link, struct reader tlvs, unsigned scopes, bool all_known);
void fragment_receive(struct link *link, struct reader body);

/* inbox.c: a packet that came before its link was up waits, so that a first query is not lost. */
struct early_packet {
	struct early_packet *next;
	struct packet_header header;
	bool multicast;
	bool fresh; /* it has passed the replay check */
	usec came;
	size_t len;
	uint8_t tlvs[];
};

void early_packet_keep(struct link *link, const struct packet_header *header, bool multicast,
                       struct reader tlvs, bool fresh);
/* Frees the early packets that are too old to act on, or all of them. */
void early_packets_drop(struct link *link, bool all);
/* True once the TLV is whole. Its body lasts until reassembly_drop(). */
bool reassembly_add(struct link *link, const struct fragment *fragment, struct tlv *whole);
void reassembly_drop(struct link *link);
bool inbox_sweep(struct link *link);

/* report.c */
void link_report(struct link *link, enum event_level level, const char *kind, const char *format,
                 ...) PRINTF_LIKE(4, 5);
/* Reports a new cost, or a loss that has moved since the link's last event. */
void link_report_quality(struct link *link, bool cost_changed);

/* rejected.c */
enum rejection {
	REJECTED_VERSION,
	REJECTED_KEY,
	REJECTED_ENGINE,
	REJECTED_PREFIX,
	REJECTED_ADDRESS,
	REJECTED_MAC,
};

/* The detail is a string constant. Each neighbor and cause is logged once. */
void rejected_heard(struct iface *iface, const struct ip_addr *from, node_id claimed,
                    enum rejection cause, const char *detail);
/* Forgets the one at the address, or with NULL all on the interface. */
void rejected_forget(struct iface *iface, const struct ip_addr *from);

/* liveness.c */
enum liveness_event {
	ON_LINK_UP,
	ON_LINK_DOWN,
	ON_DATA,         /* a sample of data has left by the link */
	ON_PROOF,        /* an answer or a beacon shows that the link works both ways */
	ON_ACKNOWLEDGED, /* the driver says so */
	ON_TIMER,        /* no proof has come in time, or the next probe is due */
	ON_CHECK,        /* the engine or a service doubts the link */
	ON_TX_FAILURE,   /* the driver could not deliver a frame */
	ON_SUSPICION,    /* the first probes under a fast flow have failed */
	ON_HEARD,        /* a packet has come, so a broken or stalled link may work again */
	ON_ECHO,         /* the neighbor's kernel has answered */
	ON_STALL,        /* and its daemon has answered none of the probes */
	LIVENESS_EVENTS,
};

void liveness_init(struct link *link);
void liveness_event(struct link *link, enum liveness_event event);
/* Sets the timer to when the next proof is overdue. Signs that it is in range put that off. */
void liveness_await_proof(struct link *link);
/* A node's routes move from one link to another. */
void liveness_hand_over(struct link *from, struct link *to);
void answer_receive(struct link *link, struct reader body);

/* beacon.c */
void beacon_init(struct iface *iface);
/* When the upstream would be due a beacon for data that has not been reported, or NEVER. */
usec beacon_samples_due(const struct link *link);
/* A node that only sends data still multicasts now and then, for its next hops to count loss. */
void beacon_for_metric(struct link *link, usec interval);
/* Adds a beacon that is nearly due, and now and then a list of the neighbors heard poorly. */
void beacon_piggyback(struct iface *iface);
void reception_receive(struct link *link, struct reader body);
void probe_receive(struct link *link, struct reader body);
void beacon_receive(struct link *link, struct reader body);

/* speed.c */
/* Adds this end's speed to a unicast, if there is anything to tell. */
void speed_send(struct link *link);
void speed_changed(struct link *link);
void speed_receive(struct link *link, struct reader body);

/* retest.c */
/* A link in use is measured anyway: it needs no retest at first, nor while it is seen to lose. */
void retest_put_off(struct link *link);
/* Data has crossed the link, either way. */
void retest_data_seen(struct link *link);
void retest_piggyback(struct iface *iface);
void retest_receive(struct link *link, struct reader body);

/* mtu.c */
void mtu_check_init(struct link *link);
void mtu_check_echo_reply(struct link *link, uint32_t token);

/* txstatus.c */
void tx_status_init(struct link *link);
/* Reads the station's counters and signal. Returns what has been counted since the last time. */
struct frame_counts tx_status_poll(struct link *link);
void tx_status_data_sent(struct link *link, bool first);
/* A multicast or data has come from the neighbor. */
void tx_status_heard(struct link *link);
/* The tries that have failed since probing began; zero until a whole frame has. */
uint32_t tx_status_failed_tries(const struct link *link);
/* The link works, so what has failed since its last proof counts as its loss. */
void tx_status_proved(struct link *link);
/* Probes have been lost, so an honest driver has counted failures. */
void tx_status_probes_lost(struct link *link);

static inline bool
is_radio(const struct iface *iface)
{
	return iface->feedback != FEEDBACK_NONE;
}

#endif
