/*
 * A few engines on a stand-in for the core, which this file's services replace at link time.
 *
 * It promises what engine.h does and no more. Unlike the simulator it lets a test set link costs,
 * drop a link at one end only, and look inside the engines. It draws everything from one seed.
 */
#ifndef TRAILD_TEST_RIG_H
#define TRAILD_TEST_RIG_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "traild/engine.h"

#define RIG_NODES 12 /* their ids are 1 to this; any id up to RIG_LAST_ID could be a node's */
#define RIG_LAST_ID 0xffff

/* The way from one node to another, and what the first believes about the second. */
struct rig_link {
	struct router *from, *to;
	bool carries;
	usec delay;
	uint32_t cost;
	bool up;
	unsigned boot; /* the latest of the other's that it has met */
	struct timer check;
};

struct router {
	struct rig *rig;
	node_id id;
	unsigned boot;
	void *engine; /* NULL while the node is off or silent */
	struct timer start;
	struct rig_link link[RIG_NODES + 1];
	node_id next_hop[RIG_NODES + 1];
	usec next_seek[RIG_NODES + 1];
	unsigned refused;
};

struct rig {
	const struct engine_ops *ops;
	struct tuning tuning;
	uint64_t seed, random;
	usec now;
	struct timer_queue timers;
	struct rig_packet *in_flight;
	node_id size;
	struct router node[RIG_NODES + 1];

	unsigned loss, duplication; /* percent */
	usec jitter;                /* which reorders */
	usec lifetime;
	unsigned hop_limit;
	bool refuse_floods;
	bool trace; /* set by RIG_TRACE in the environment */

	unsigned broadcasts, unicasts; /* messages sent */
	usec last_sent;

	/* Both are optional. The tap sees each message just before an engine does. */
	void (*after_event)(struct rig *rig);
	void (*tap)(struct rig *rig, node_id from, node_id to, unsigned kind, struct reader body);
	void *test;
};

#define rig_require(rig, condition)                                                                \
	do {                                                                                       \
		if (!(condition))                                                                  \
			fail_msg("seed %llu, at %.6f s: %s", (unsigned long long)(rig)->seed,      \
			         (double)(rig)->now / 1e6, #condition);                            \
	} while (0)

/* The nodes are running, with no links. */
struct rig *rig_new(const struct engine_ops *ops, node_id size, uint64_t seed);
void rig_free(struct rig *rig);
/* Runs a test for so many seeds, unless RIG_SEEDS and RIG_FIRST_SEED say otherwise. */
void rig_each_seed(uint64_t seeds, void (*test)(uint64_t seed));
uint32_t rig_random(struct rig *rig, uint32_t bound);
node_id rig_any_node(struct rig *rig);
void rig_run(struct rig *rig, usec span);

/* Only the medium changes: the nodes find out when they next use it. */
void rig_carry(struct rig *rig, node_id a, node_id b, bool carries);
/* Both ends know at once. */
void rig_join(struct rig *rig, node_id a, node_id b, uint32_t cost);
void rig_cut(struct rig *rig, node_id a, node_id b);
/* At the first node only. */
void rig_link_up(struct rig *rig, node_id at, node_id neighbor);
void rig_link_down(struct rig *rig, node_id at, node_id neighbor);
void rig_link_cost(struct rig *rig, node_id at, node_id neighbor, uint32_t cost);
void rig_reboot(struct rig *rig, node_id node, usec off);

/* Takes a packet along the routes. Where there is none it is lost, and a route is sought. */
bool rig_send(struct rig *rig, node_id source, node_id destination);
bool rig_connected(const struct rig *rig, node_id a, node_id b);
/* The sum over all nodes. */
uint64_t rig_counter(const struct rig *rig, const char *name);

#endif
