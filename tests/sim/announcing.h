/* What the tests of announced prefixes share. */
#ifndef TRAILD_SIM_ANNOUNCING_H
#define TRAILD_SIM_ANNOUNCING_H

#include "sim.h"

#define DEFAULT_ROUTE "0.0.0.0/0"
#define SERVER "198.51.100.1"

/* Prefixes with spaces between. A node that runs is reloaded. */
void announce(struct sim *sim, unsigned node, const char *prefixes);
void announce_with(struct sim *sim, unsigned node, const char *prefixes, uint8_t priority);
/* One prefix, or none. NULL accepts all. */
void accept_only(struct sim *sim, unsigned node, const char *prefix);
/* Starts all nodes, and lets their first talk die down. */
void start_and_settle(struct sim *sim);

/* The prefix's originators as one node knows them, as bits. Bit 63 is any that is no node. */
uint64_t originators_at(struct sim *sim, unsigned node, const char *prefix);
/* Every running node must have just these originators, but an originator lists none. */
void expect_originators(struct sim *sim, const char *prefix, uint64_t originators);
/* Every packet sent since then, but for the last second's, must have left the mesh at that node. */
void expect_exit(struct sim *sim, const struct sim_flow *flow, usec since, unsigned node);

#define BIT(node) ((uint64_t)1 << (node))

#endif
