/*
 * Links whose cost a test sets, at each end. A cost belongs to an interface, so each such link has
 * its own: a node reaches node N through interface N.
 */
#ifndef TRAILD_SIM_WIRES_H
#define TRAILD_SIM_WIRES_H

#include "sim.h"

/* Both ends greet at once if they run. The delay is on top of the medium's. */
void wire_plug(struct sim *sim, unsigned a, unsigned b, unsigned cost, usec delay);
/* Both ends know at once. */
void wire_unplug(struct sim *sim, unsigned a, unsigned b);
/* Undoes sim_cut_one_way(), and tells neither end. */
void wire_carry(struct sim *sim, unsigned from, unsigned to, usec delay);
/* At the first node only. Loss adds to it. */
void wire_set_cost(struct sim *sim, unsigned node, unsigned neighbor, unsigned cost);

#endif
