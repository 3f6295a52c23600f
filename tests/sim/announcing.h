/* What the tests of announced prefixes share. */
#ifndef TRAILD_SIM_ANNOUNCING_H
#define TRAILD_SIM_ANNOUNCING_H

#include "sim.h"

#define DEFAULT_ROUTE "0.0.0.0/0"
#define SERVER "198.51.100.1"

/* Prefixes with spaces between. A node that runs is reloaded. */
void announce(struct sim *sim, unsigned node, const char *prefixes);
/* The same; NULL accepts all. */
void accept_only(struct sim *sim, unsigned node, const char *prefixes);
/* Starts all nodes, and lets their first talk die down. */
void start_and_settle(struct sim *sim);

/* The nodes that one takes for a prefix's owners, as bits; bit 63 stands for any that is no node.
 */
uint64_t owners_at(struct sim *sim, unsigned node, const char *prefix);
/* Every running node must have just these owners, but for itself. An owner lists none. */
void expect_owners(struct sim *sim, const char *prefix, uint64_t owners);
/* Every packet sent since then, but for the last second's, must have left the mesh at that node. */
void expect_exit(struct sim *sim, const struct sim_flow *flow, usec since, unsigned node);

#define BIT(node) ((uint64_t)1 << (node))

#endif
