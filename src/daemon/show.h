/* The daemon's state as the JSON that trailctl(8) describes. Released names never change. */
#ifndef TRAILD_DAEMON_SHOW_H
#define TRAILD_DAEMON_SHOW_H

#include "daemon/daemon.h"
#include "daemon/reply.h"

/* Writes the members of an object that the caller has opened. */
typedef void show_function(struct reply *reply, const struct daemon *d);

show_function show_status, show_routes, show_neighbors, show_groups, show_counters, show_metrics;
show_function show_config; /* never a key */
/* These need a router. */
show_function show_nodes, show_topology;
/* Writes the member "route", if a route leads to the address. */
bool show_route_to(struct reply *reply, const struct daemon *d, const struct ip_addr *addr);

#endif
