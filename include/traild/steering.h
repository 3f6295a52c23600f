/*
 * Services of the core for an engine that steers single flows: pinned paths, meters and a shaper.
 * A host may lack any of them, and an engine that calls none pays for none.
 */
#ifndef TRAILD_STEERING_H
#define TRAILD_STEERING_H

#include "traild/engine.h"

/*
 * Where one node's packets for another go from here, whatever the route says, if they came from
 * the previous hop. Packets for which it has no next hop that is up take the route.
 */
struct pin {
	node_id source, destination;
	node_id previous;            /* NODE_NONE at the source */
	node_id plain;               /* the next hop of best-effort packets, or NODE_NONE */
	uint8_t dscp;                /* of priority packets */
	bool demote;                 /* make those best effort */
	node_id priority[PIN_PATHS]; /* they take these in turn; the unused are NODE_NONE */
};

bool core_can_pin(const struct router *r);
/* Adds or replaces. False if the table is full or memory ran out, which is counted. */
bool core_pin_set(struct router *r, const struct pin *pin);
/* For every previous hop. A pin that is set again within the event never leaves the kernel. */
void core_pins_clear(struct router *r, node_id source, node_id destination);
/* The priority bytes, demoted or not, that this node's own pin has seen since it was added. */
uint64_t core_pin_bytes(struct router *r, node_id destination);

/* The interface over which data has lately gone to a neighbor, or else IFACES_MAX. */
unsigned core_link_data_iface(const struct router *r, node_id neighbor);
/* False if the interface is not up, or the host can't tell. */
bool core_usage(struct router *r, unsigned iface, struct usage *usage);
/* It holds, through any downs and ups of the interface, until it is changed. */
void core_shape(struct router *r, unsigned iface, const struct shaping *shaping);

#endif
