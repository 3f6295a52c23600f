/* Along the way of a prefix's data, each node tells the next which owner it is for. */
#ifndef TRAILD_CORE_HEADING_H
#define TRAILD_CORE_HEADING_H

#include "core/prefix.h"

void heading_init(struct prefix *p);
/* Data is leaving, or the way has changed: tells the next hop, if that is due. */
void heading_tell(struct prefix *p);
/* The owner that a neighbor's data is meant for, or NODE_NONE if that is not known. */
node_id heading_of(const struct prefix *p, node_id neighbor);

bool heading_sound(struct reader body);
void heading_receive(struct link *link, struct reader body);

#endif
