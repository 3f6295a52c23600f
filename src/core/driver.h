/* A Wi-Fi driver's count of failed frames, and whether it can be believed. */
#ifndef TRAILD_CORE_DRIVER_H
#define TRAILD_CORE_DRIVER_H

#include "core/link.h"

#define DRIVER_PATIENCE MSEC(500) /* for its counters to show data that has left */

void driver_init(struct link *link);
/* Reads the station's counters and signal, and learns what it can of the link and the driver. */
void driver_poll(struct link *link);
/* A sample of data left by the link. */
void driver_data(struct link *link);
/* The link is about to be probed. */
void driver_suspicion(struct link *link);
/* A multicast from the neighbor was lost: perhaps its signal has faded. */
void driver_gap(struct link *link);
/* Whether the driver's word is proof enough for this link. */
bool driver_vouches(const struct link *link);
/* Polls. The tries that failed since the link came under suspicion; 0 until a whole frame has. */
uint32_t driver_tries_lost(struct link *link);
/* Probes found the link dead, so an honest driver has counted failures. */
void driver_learn_from_break(struct link *link);
const char *feedback_name(const struct iface *iface);

static inline bool
is_radio(const struct iface *iface)
{
	return iface->feedback != FEEDBACK_NONE || iface->acks_honest;
}

#endif
