/* Source tracing on demand: what DST, MDST and LMDST share. */
#ifndef TRAILD_ENGINE_TRACING_DST_H
#define TRAILD_ENGINE_TRACING_DST_H

#include "engine/tracing/tracer.h"

/* Only data reveals a dead link, so a path that carries none is believed for just this long. */
#define OFFER_LIFETIME SEC(5)
#define DATA_RECENT SEC(2)
#define ADVERT_LIFETIME SEC(30)
#define REPAIR_RADIUS 3
#define ANSWERS_MAX NEXT_HOPS_MAX

enum dst_tunable {
	TUNE_ZERO_HOP_WAIT = TUNE_UPDATE_INTERVAL + 1,
	TUNE_IMPROVE_INTERVAL,
	DST_TUNABLES,
	TUNE_PATHS = DST_TUNABLES,
	TUNE_PER_PACKET,
	MULTIPATH_TUNABLES,
};

struct dst {
	struct tracer tracer;
	enum spread spread; /* who uses alternate paths: nobody, sources, or relays too */
	struct timer sweep_timer;
	struct request_table queries;

	/* dst.c: how many destinations had data at the last sweep, from any node and from this. */
	size_t active, active_here;
	struct timer refresh_timer;
	usec refresh_until;
	struct timer rescue_timer;

	/* survey.c */
	struct bucket floods, surveys;
	usec surveyed, survey_ends; /* of this node's last */
	usec survey_heard;          /* any node's */
	node_id sources[5];         /* that have sent data here; so many make this node popular */
	usec sources_since, advertised;
};

/* An entry of the request table. */
struct query_state {
	struct request request;
	struct dst *engine;
	struct request_key key;
	node_id parent;
	struct query query;    /* as this node would send it */
	bool answered_nearby;  /* a neighbor's reply was overheard */
	bool probed;           /* the next hop of the path that it would answer with */
	size_t answers;        /* that this node has given */
	uint32_t replied_cost; /* of the whole path in the best of those */

	/* Surveys only. */
	usec relayed;     /* by this node and its children; zero until this node has */
	node_id child[8]; /* that have not replied; any others come as late replies */
	size_t children;
};

static inline size_t
paths_wanted(const struct dst *e)
{
	return e->spread == SPREAD_NONE ? 1 : (size_t)e->tracer.tuning->value[TUNE_PATHS];
}

static inline usec
zero_hop_wait(const struct tracer *t)
{
	return t->tuning->value[TUNE_ZERO_HOP_WAIT];
}

/* Whether to send surveys and adverts, which every node must understand. */
static inline bool
is_hybrid(const struct dst *e)
{
	return e->spread == SPREAD_NONE && core_mesh_revision(e->tracer.router) >= REVISION_NOTICES;
}

static inline bool
is_popular(const struct dst *e, const struct destination *d)
{
	return tracer_now(&e->tracer) - d->advert_heard < ADVERT_LIFETIME;
}

/* dst.c */

void dst_sweep_later(struct dst *e);
/* Whether the route is kept up as in BEST: by updates, and not by searches. */
bool is_kept_up(const struct dst *e, const struct destination *d);
/* The mesh is changing near a route that is kept up, so neighbors need fresh offers for a while. */
void refresh_offers(struct dst *e);
/* The route has been selected again. If a link of it is failing, starts to look for another way. */
void rescue_if_failing(struct dst *e, struct destination *d);

/* selection.c */

void dst_select_routes(struct tracer *t);
/* OFFER_LIFETIME, or less where nodes move: trying a dead link costs more than a search. */
usec offer_lifetime(const struct dst *e);
/* The route, or what would become the route if data came. NULL if there is none. */
struct offer *best_offer(struct dst *e, struct destination *d);
/* Whether data or a reply has used the destination within the lifetime of a route. */
bool is_wanted(const struct dst *e, const struct destination *d);
/* Whether data has used the route so lately that a break would have shown. */
bool carries_data(const struct dst *e, const struct destination *d);
/* Drops old idle offers, so that none is preferred to the paths that a search has just brought. */
void expire_old_offers(struct dst *e, node_id destination, bool failed_before);
/* If a later node of the route's path is now a neighbor, adds an offer that goes straight to it. */
void find_shortcut(struct dst *e, struct destination *d);

/* query.c */

extern const struct request_hooks query_hooks;

/* Sends a query of this node's own, unless a rate limit or a full table holds it back. */
bool query_start(struct dst *e, node_id destination, struct query query);
/* Sets the path to offer. This node then keeps that route, and tells of it if it goes. */
bool advertise_route(struct dst *e, node_id node, struct tree_path *path);
void query_receive(struct dst *e, node_id from, const struct tracing_message *m);
void reply_receive(struct dst *e, node_id from, const struct tracing_message *m);

/* survey.c */

/* False if it is too soon after the last, or some node would not understand it. */
bool survey_start(struct dst *e, node_id destination);
/*
 * How long a search should wait for a survey to answer it, or zero. If it is about to flood, and
 * many have, this starts one.
 */
usec survey_wait(struct dst *e, node_id destination, bool floods);
void survey_sent(struct query_state *q);
void survey_copy_heard(struct query_state *q, node_id from, const struct tracing_message *m);
void survey_answer(void *entry);
void survey_reply(struct query_state *q);
void survey_reply_receive(struct query_state *q, node_id from, const struct tracing_message *m);
/* The source has sent data to this node, or has searched for it. */
void advert_note_source(void *engine, node_id source);
void advert_heard(struct dst *e, node_id origin);

#endif
