/* traild's nftables tables. */
#ifndef TRAILD_LINUX_NFT_H
#define TRAILD_LINUX_NFT_H

#include "linux/netlink/netlink.h"

/* traild's nftables table: it samples data, guards released packets, and deals packets to paths. */

/* Compared as bytes, so unused parts are zero. */
struct ruleset_plan {
	char iface[IFACES_MAX][IFACE_NAME_SIZE];
	struct ip_prefix mesh, mesh6;  /* the latter of length zero for IPv4 only */
	bool spray_own, spray_transit; /* mark each packet for a random hop */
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

/* The packets that the ruleset logs. */

struct sample {
	bool arriving;
	uint32_t ifindex;     /* if arriving */
	struct mac_addr from; /* likewise */
	const uint8_t *packet;
	size_t len;
};

/* Makes a NETLINK_NETFILTER socket the reader of the log group. */
int samples_subscribe(struct netlink *nl);
bool sample_parse(struct nlmsghdr *message, struct sample *sample);

#endif
