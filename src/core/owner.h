/* Which of a prefix's owners gets its packets. */
#ifndef TRAILD_CORE_OWNER_H
#define TRAILD_CORE_OWNER_H

#include "core/prefix.h"

#define BUSY_TIME SEC(5) /* a longer pause in a prefix's data ends a busy spell */

void owner_init(struct prefix *p);
void owner_stop(struct prefix *p);

/* Sets way.node, and returns the route to it. NULL while packets are to wait. */
const struct route *owner_choose(struct prefix *p);
/* A packet needs a way. Starts a hunt, unless there is one. */
void owner_want(struct prefix *p, bool for_self);
/* Data has used the way, and so the route to its owner. */
void owner_note_use(struct prefix *p);

/* Whether connections may depend on the present owner. */
bool owner_is_committed(const struct prefix *p);
/* Takes an upstream's choice. */
void owner_follow(struct prefix *p, node_id owner);
/* An upstream has waited for this one in vain, so this node need not. */
void owner_note_lost(struct prefix *p, node_id owner);
/* The one that was just given up, here or upstream, or NODE_NONE. */
node_id owner_lost(const struct prefix *p);

bool doubt_sound(struct reader body);
void doubt_receive(struct link *link, struct reader body);

#endif
