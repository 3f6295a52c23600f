/*
 * What tests need from inside a router, beyond router.h and inspect.h. Of the simulator and its
 * tests, only internals.c includes the core's headers.
 */
#ifndef TRAILD_SIM_INTERNALS_H
#define TRAILD_SIM_INTERNALS_H

#include "sim.h"

/* The limits of the announcement database. */
extern const unsigned sim_originators_max, sim_prefixes_max;

/* What the engine's create() returned; NULL while the node is stopped. */
void *sim_engine_state(const struct sim *sim, unsigned node);
/* A test calls an engine's functions between these two. The first returns the engine's state. */
void *sim_event_begin(struct sim *sim, unsigned node);
void sim_event_end(struct sim *sim, unsigned node);

/* Whether the node has started, and the engine's boot silence is over. */
bool sim_may_speak(const struct sim *sim, unsigned node);
/* Whether the node's link is up, and was proved with the neighbor's present run. */
bool sim_link_is_current(const struct sim *sim, unsigned node, unsigned neighbor);
/* The node alone takes its link for broken, until it next hears the neighbor. */
void sim_drop_link(struct sim *sim, unsigned node, unsigned neighbor);
/* As if the mesh had a node of the first release, so that engines search for every address. */
void sim_lower_revision(struct sim *sim);
/* As if the node had sent so many more control packets, half of them multicasts. */
void sim_skip_packets(struct sim *sim, unsigned node, uint32_t packets);
/* Whether any router has a timer running, other than the one that sweeps the core's leftovers. */
bool sim_has_timers(struct sim *sim);

#endif
