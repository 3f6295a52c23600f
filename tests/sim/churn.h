/* The steps of a property test: a random mesh, a time of faults, calm, and what must hold then. */
#ifndef TRAILD_SIM_CHURN_H
#define TRAILD_SIM_CHURN_H

#include "sim.h"

#define CHURN_TIME SEC(20)

struct churn;

/* Lays out stopped nodes, which the caller may configure and then starts. The mesh owns it. */
struct churn *churn_new(struct sim *sim, unsigned size);
/* Between random nodes, from random times in the next span on. */
void churn_add_flows(struct sim *sim, unsigned count, usec span);
/*
 * Runs CHURN_TIME under a bad medium, with this many faults. Then all nodes run and no frame is
 * lost any more, but cuts, one-way links and sometimes a partition remain.
 */
void churn_run(struct churn *churn, unsigned faults);
/* How long the engine may take to get over the last fault. */
usec churn_settling_time(const struct sim *sim);

/*
 * Runs 10 s, in which each running flow between connected nodes must deliver every packet, by the
 * path that its source shows, or else by one with the next hop, hops and cost that it shows. No
 * flow's packets may loop, and a flow that has no way must have been told so.
 */
void expect_delivery(struct sim *sim);
/* Stops the flows. Within a minute nothing may be left to do, and an on-demand engine is mute. */
void expect_rest(struct sim *sim);

#endif
