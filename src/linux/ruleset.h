/* traild's nftables table: it samples data, guards released packets, and deals packets to paths. */
#ifndef TRAILD_LINUX_RULESET_H
#define TRAILD_LINUX_RULESET_H

#include "linux/nlsock.h"
#include "traild/router.h"

/* Compared as bytes, so unused parts are zero. */
struct ruleset_plan {
	char iface[IFACES_MAX][IFACE_NAME_SIZE];
	struct ip_prefix mesh, mesh6; /* the latter of length zero for IPv4 only */
	bool deal_own, deal_transit;  /* mark each packet for a random lane */
	bool by_flow; /* sample what leaves for each source and DSCP; it never changes */
};

/* Statements that are kernel modules of their own, and that traild can do without. */
enum {
	RULESET_LIMIT = 1,
	RULESET_NOTRACK = 2,
	RULESET_NUMGEN = 4,
};

struct ruleset {
	struct netlink nl; /* owns the table */
	bool made;
	unsigned lacks;
	struct ruleset_plan plan;
};

/* Makes the table, or changes it in one step. -EPERM if another process owns one by its name. */
int ruleset_apply(struct ruleset *ruleset, const struct ruleset_plan *plan);

#endif
