/* What SMLDR's files share. smldr.c has the overview. */
#ifndef TRAILD_ENGINE_SMLDR_H
#define TRAILD_ENGINE_SMLDR_H

#include "engine/lib/improve.h"
#include "engine/lib/services.h"
#include "engine/smldr/message.h"

/* All nodes must agree on these, so they are not settings. The margins cover frames in flight. */
#define ADVERT_LIFE SEC(60)
#define LABEL_LIFE (ADVERT_LIFE + SEC(5))
#define NEIGHBOR_HOLD MSEC(2250)
#define BOOT_SILENCE (NEIGHBOR_HOLD + MSEC(250))

/* Only data reveals a dead link, so an idle route is offered to others for just so long. */
#define ADVERT_FRESH SEC(5)

enum smldr_tunable {
	SMLDR_VARIANT,
	SMLDR_PATHS,
	SMLDR_ZERO_HOP_WAIT,
	SMLDR_IMPROVE_INTERVAL,
	SMLDR_LINGER,
};

enum smldr_variant {
	VARIANT_SHORTEST,
	VARIANT_EQUAL_COST,
	VARIANT_LDR,
};

enum smldr_counter {
	SMLDR_SENT, /* one for each kind of message */
	SMLDR_FLOODS = SMLDR_SENT + SMLDR_KINDS,
	SMLDR_RESETS,
	SMLDR_FAILOVERS,
	SMLDR_DESTINATIONS,
	SMLDR_SUCCESSORS,
	SMLDR_COUNTERS,
};

struct successor {
	node_id node;
	struct advert advert; /* its own, without the link to it */
	usec heard;           /* that advert */
};

struct smldr_entry {
	struct smldr *smldr;
	node_id destination;

	/* table.c */
	struct label label;
	usec label_until;
	uint32_t advertised; /* the last sequence number that this node advertised */
	struct successor successor[NEXT_HOPS_MAX + 1]; /* the best first; one spare, for ranking */
	size_t count;
	struct advert advert; /* this node's */
	struct timer timer;

	/* route.c */
	node_id next_hop; /* as the core has it, or NODE_NONE */
	usec used, used_here, used_in_transit;
	usec offered; /* in a reply or an update; LONG_AGO once that is withdrawn */
	usec error_due, error_sent;
	usec updated;
	struct advert update; /* the last one sent */
	struct improvement improve;
};

struct smldr {
	struct router *router;
	const struct tuning *tuning;
	uint32_t sequence;
	struct node_map entries;
	uint64_t count[SMLDR_COUNTERS];
	struct request_table requests;
};

static inline usec
smldr_now(const struct smldr *s)
{
	return core_now(s->router);
}

static inline size_t
smldr_paths(const struct smldr *s)
{
	const int64_t *setting = s->tuning->value;

	return setting[SMLDR_VARIANT] == VARIANT_LDR ? 1 : (size_t)setting[SMLDR_PATHS];
}

static inline struct smldr_entry *
smldr_find(const struct smldr *s, node_id destination)
{
	return node_map_get(&s->entries, destination);
}

/* smldr.c */

/* To a neighbor, or with NODE_NONE to all. */
void smldr_send(struct smldr *s, node_id to, struct smldr_message *m);

/* table.c */

/* Takes the neighbor as a successor, if its advert is feasible and of use. */
void smldr_learn(struct smldr *s, node_id destination, node_id neighbor, struct advert advert);
/* Any packet from a neighbor is an advert for it, which fits any sequence number. */
void smldr_learn_neighbor(struct smldr *s, node_id neighbor, usec within, uint32_t sequence);
void smldr_forget(struct smldr_entry *e, node_id neighbor);
/* If some successor has this sequence number, drops those with an older one. */
void smldr_drop_older(struct smldr_entry *e, uint32_t sequence);
/* Brings the order of the successors, the label, the advert and the route up to date. */
void smldr_recompute(struct smldr_entry *e);
/* The advert to send, which may offer no route. The label is then kept for LABEL_LIFE. */
struct advert smldr_advertise(struct smldr *s, node_id destination);
void smldr_entry_free(struct smldr_entry *e);
/* NULL if the neighbor is not a successor. */
struct successor *smldr_successor(struct smldr_entry *e, node_id neighbor);
/* The distance of data that goes through a successor. */
uint32_t smldr_limiting_via(const struct smldr_entry *e, const struct successor *successor);

/* route.c */

/* Whether the successor was heard lately enough to get data (S2). */
bool smldr_is_usable(const struct smldr_entry *e, const struct successor *successor);
/* Whether data has used the route so lately that a break would have shown. */
bool smldr_carries_data(const struct smldr_entry *e);
/* Whether the route is fit to offer to others. */
bool smldr_is_fresh(const struct smldr_entry *e);
/* The last part of smldr_recompute(). Returns when it has to run again. */
usec smldr_route_sync(struct smldr_entry *e);
/* The last successor has failed, as opposed to expired. */
void smldr_route_lost(struct smldr_entry *e);
/* Data came from this node, a neighbor, or NODE_NONE. */
void smldr_route_used(struct smldr_entry *e, node_id from);

/* request.c */

extern const struct request_hooks smldr_request_hooks;

/* The caller sets the request's flags, hops and bound. */
void smldr_request(struct smldr *s, node_id destination, struct route_request request);
void smldr_request_one_hop(struct smldr *s, node_id destination, bool repair);
/* When this node last asked for the destination; LONG_AGO once the table has forgotten. */
usec smldr_last_request(const struct smldr *s, node_id destination);
void smldr_request_receive(struct smldr *s, node_id from, const struct smldr_message *m);
void smldr_reply_receive(struct smldr *s, node_id from, const struct smldr_message *m);

#endif
