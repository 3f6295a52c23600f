/* Nodes in range that this one can't route with, kept so that a user can be told why. */
#ifndef TRAILD_CORE_STRANGER_H
#define TRAILD_CORE_STRANGER_H

#include "core/core.h"

enum stranger_cause {
	STRANGER_VERSION,
	STRANGER_KEY,
	STRANGER_ENGINE,
	STRANGER_PREFIX,
	STRANGER_ADDRESS,
};

/* The detail is a string that lasts for good. Each stranger and cause is logged once. */
void stranger_heard(struct iface *iface, const struct ip_addr *from, node_id claimed,
                    enum stranger_cause cause, const char *detail);
/* Forgets the one at the address, or with NULL all on the interface. */
void strangers_forget(struct iface *iface, const struct ip_addr *from);

#endif
