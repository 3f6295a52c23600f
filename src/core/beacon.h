/* The downstream's half of link sensing: it answers probes, and confirms data with beacons. */
#ifndef TRAILD_CORE_BEACON_H
#define TRAILD_CORE_BEACON_H

#include "core/link.h"

#define LEASE_TIME SEC(5) /* without data, a request for beacons lapses */

void beacon_init(struct iface *iface);
/* A sample of data came over the link. */
void beacon_data(struct link *link);
/* A node that only sends data still multicasts now and then, for its next hops to count. */
void beacon_sound_link(struct link *link, usec interval);
/* Now and then adds to a multicast that is going anyway which neighbors are heard poorly. */
void reception_report(struct iface *iface);
void reception_receive(struct link *link, struct reader body);
void probe_receive(struct link *link, struct reader body);
void beacon_receive(struct link *link, struct reader body);

#endif
