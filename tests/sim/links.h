/* What the tests of link sensing and of link costs share. */
#ifndef TRAILD_SIM_LINKS_H
#define TRAILD_SIM_LINKS_H

#include "sim.h"

/* Past any boot silence and the greetings; a proactive engine has its routes by then. */
void boot(struct sim *sim);
/* The same, with the driver that sim_use_each_driver() gives. */
enum sim_driver boot_each_driver(struct sim *sim);
/* Whether it tells the truth about each neighbor's frames. */
bool is_honest(enum sim_driver driver);
struct sim_flow *running_flow(struct sim *sim, unsigned source, unsigned target, double rate);
/* Its texts are empty if the node has no such link. */
struct neighbor_view neighbor(struct sim *sim, unsigned node, unsigned other);

#endif
