/*
 * What every part of the core shares: the router's context, and the frame around each event.
 *
 * The core is a stack of services, each a folder with one header for the others. A service calls
 * only those below it. It reaches those above it through their struct service, without knowing
 * which they are.
 */
#ifndef TRAILD_CORE_COMMON_H
#define TRAILD_CORE_COMMON_H

#include <stdarg.h>

#include "core/common/counters.h"
#include "core/common/settings.h"
#include "traild/engine.h"
#include "traild/node_map.h"
#include "traild/rate.h"

#define SERVICES_MAX 8
#define FLOOD_BACKOFF_MAX SEC(5)

struct members;

/* Any member may be zero. Hooks are called from the lowest service up, unless they say otherwise.
 */
struct service {
	size_t size;      /* of its state, which starts as zeroes */
	size_t link_size; /* of its state for each link, likewise */

	const struct link_listener *link_listener; /* core/neighbor/neighbor.h */
	const struct tlv_provider *tlv_provider;   /* core/neighbor/neighbor.h */
	const struct resolver *resolver;           /* core/route/route.h */

	void (*start)(struct router *r);
	/* From the top down. Frees what the state points to, and calls no hook of the host's. */
	void (*stop)(struct router *r);
	/* The settings have been reloaded. */
	void (*reconfigure)(struct router *r);
	/* Tells the host again all that it has been told to install. */
	void (*restate)(struct router *r);
	/* Frees what has expired. True while more will expire. See sweep_later(). */
	bool (*sweep)(struct router *r);

	/* The three steps that end an event. See event_end(). */
	void (*install)(struct router *r);
	void (*send)(struct router *r);
	void (*release)(struct router *r);

	/* From the top down. The node is about to stop or restart: sends its last messages. */
	void (*leave)(struct router *r);
	/* In router_restart(), while the old engine still runs, and then with the new one. */
	void (*disconnect)(struct router *r);
	void (*rejoin)(struct router *r);

	/* The node has a route, which may be a new one. Called in the release step. */
	void (*route_found)(struct router *r, node_id node);
	/* Packets were dropped because a search found nothing. */
	void (*search_failed)(struct router *r);
	/* Duplicate address detection has found no other node with this node's address. */
	void (*address_confirmed)(struct router *r);
	/* It has ended, and found these nodes. The set is empty if this node was not told. */
	void (*members_known)(struct router *r, const struct members *members);
	/* Searches for addresses that may not exist are queuing. */
	void (*members_wanted)(struct router *r);
	/* The node has answered a roll call of this node's, or sent word of itself from afar. */
	void (*node_answered)(struct router *r, node_id node);
	/* The node was absent, and is not any more. NODE_NONE: any node may have appeared. */
	void (*node_appeared)(struct router *r, node_id node);
};

struct router {
	struct router_config config;
	struct router_host host;
	void *engine;

	node_id self;
	uint32_t boot; /* random, and new for each run */
	bool aside; /* another node has the address and none is free, so this one does not route */
	bool blocked;   /* the host does not pass on the data that it gets to relay */
	uint64_t event; /* counts them */
	enum revision mesh_revision;
	usec now, started;
	usec silent_until; /* the end of the engine's boot silence */
	struct timer_queue timers;
	uint64_t counter[COUNTER_COUNT];

	/* Both by the number that each service's header gives it. */
	const struct service *service[SERVICES_MAX];
	void *service_state[SERVICES_MAX];

	/* The rest is for this folder alone. */
	struct timer sweep_timer;
	struct bucket log_lines;
	struct bucket floods;
	struct node_map flood_origins;
};

#define SERVICE_FOREACH(r, s)                                                                      \
	for (size_t at_##s = 0; at_##s < SERVICES_MAX && ((s) = (r)->service[at_##s]) != NULL;     \
	     at_##s++)

/* Calls one hook of every service that has it. */
#define SERVICES_CALL(r, hook, ...)                                                                \
	do {                                                                                       \
		const struct service *called;                                                      \
		SERVICE_FOREACH (r, called)                                                        \
			if (called->hook != NULL)                                                  \
				called->hook(r __VA_OPT__(, ) __VA_ARGS__);                        \
	} while (0)

/* The same for a hook in one of their tables: link_listener, tlv_provider or resolver. */
#define NOTIFY(r, table, hook, ...)                                                                \
	do {                                                                                       \
		const struct service *told;                                                        \
		SERVICE_FOREACH (r, told)                                                          \
			if (told->table != NULL && told->table->hook != NULL)                      \
				told->table->hook(__VA_ARGS__);                                    \
	} while (0)

/* Allocates every service's state for the router, or for a link. False if memory ran out. */
bool service_states_new(const struct router *r, void *state[SERVICES_MAX], bool for_link);
void service_states_free(void *state[SERVICES_MAX]);
void services_start(struct router *r);
void services_leave(struct router *r);
void services_stop(struct router *r);

/* Whatever the host calls, the core acts between these two. */
void event_begin(struct router *r, usec now);
void event_end(struct router *r);
/* Has the sweep hooks called in a few seconds. An idle router sets no timer. */
void sweep_later(struct router *r);
/* Leaves the mesh, and joins it as a new run would. False if memory ran out: nothing changed. */
bool router_restart(struct router *r, node_id address);
/* A flood of a lower class leaves some of the limit to those above it, and so can't starve them. */
enum flood_class {
	FLOOD_REPAIR,
	FLOOD_FIRST_TRY,
	FLOOD_RETRY,
	FLOOD_UNKNOWN, /* for a node that is not known to exist */
	FLOOD_UNKNOWN_RETRY,
};

/* When the limit will let this node start a flood of the class. */
usec flood_turn(const struct router *r, enum flood_class class);
/* When the node may next send: now, or at the end of its boot silence. */
usec silence_end(const struct router *r);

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

/* address.c: between IP addresses and the node ids that engines route to. */

/* How many nodes the mesh's prefix has room for. */
uint32_t address_count(const struct router *r);
/* Where a box starts to look for an address. A change to this renumbers meshes. */
node_id address_of_identity(const struct router *r, const uint8_t identity[IDENTITY_SIZE]);
/* After the prefix's last address comes its first. */
node_id address_after(const struct router *r, node_id address);
bool has_ipv6(const struct router *r);
struct ip_addr node_ipv6(const struct router *r, node_id node);
/* Whether the prefix lies within one of the mesh's own. */
bool prefix_in_mesh(const struct router *r, const struct ip_prefix *prefix);
/* The node that has the address, or NODE_NONE if no node could. */
node_id node_of_address(const struct router *r, const struct ip_addr *addr);

/* context.c: as core_event(), for an event with more members. It fills in the text. */
void event_report(struct router *r, struct router_event event, const char *format, va_list args)
    PRINTF_LIKE(3, 0);

#endif
