/* traild's nftables tables, and the packets that they log. Failures are negated errnos. */
#ifndef TRAILD_LINUX_NFT_H
#define TRAILD_LINUX_NFT_H

#include "linux/netlink/netlink.h"

/* ruleset.c: the table that samples data, guards released packets and sprays packets over paths. */

#define SAMPLES_BURST 250

#define BARRED_MAX 16

/* Its interfaces are by slot, like the names in the ruleset's plan. */
struct tunnel_plan {
	bool raw_ip[IFACES_MAX];     /* it has no MAC addresses */
	bool carrier[IFACES_MAX];    /* it carries the overlay */
	uint32_t barred[BARRED_MAX]; /* peers that the overlay ignores, in network order */
	bool has_overlay, note_callers;
};

/* How much of an interface's multicast the mesh carries. */
enum take {
	TAKE_NONE,
	TAKE_MESH_SOURCES,
	TAKE_ALL,
};

struct group_plan {
	enum take take[IFACES_MAX];
	struct multicast_filter filter;
};

/* Compared as bytes, so unused parts are zero. */
struct ruleset_plan {
	char iface[IFACES_MAX][IFACE_NAME_SIZE];
	struct tunnel_plan tunnels;
	struct group_plan groups;
	struct ip_prefix mesh, mesh6;  /* the latter of length zero for IPv4 only */
	bool spray_own, spray_transit; /* mark each packet for a random next hop */
	bool watch_others[2];          /* sample IPv4, and IPv6, that is forwarded past the mesh */
};

/* Statements that are kernel modules of their own, and that traild can do without. */
enum {
	RULESET_LIMIT = 1,
	RULESET_NOTRACK = 2,
	RULESET_NUMGEN = 4,
};

/* Compared as bytes. By family. */
struct nat_plan {
	struct nat_exit {
		uint32_t ifindex; /* zero: no NAT */
		struct ip_addr
		    via; /* if not all zero, only what has this next hop leaves the mesh */
	} exit[2];
};

struct ruleset {
	struct netlink nl; /* owns all tables */
	bool made, pin_table_made;
	unsigned lacks;
	bool pins_lack_numgen;
	struct ruleset_plan plan;
	struct nat_plan nat;
};

/* Makes the table, or changes it in one step. -EPERM if another process owns one by its name. */
int ruleset_apply(struct ruleset *ruleset, const struct ruleset_plan *plan);
/* A number that changes with any nftables table of the machine. Zero if it cannot be read. */
uint32_t ruleset_generation(struct ruleset *ruleset);

/* tunnel_rules.c: callers are the hosts that have lately sent UDP or TCP from outside the mesh. */

typedef void caller_visit(void *arg, const struct ip_addr *addr);

void callers_read(struct ruleset *ruleset, caller_visit *visit, void *arg);

/* prefix_map.c: the prefixes by which that table samples addresses outside the mesh. */

/* Replaces them all. It sorts the list, in which no prefix may have host bits. */
int prefix_map_write(struct ruleset *ruleset, struct ip_prefix *prefixes, size_t count);

/* pin_table.c: the table that marks pinned flows. It can be used once the other is made. */

#define PIN_MARKS (1 + PIN_PATHS)

struct pin_chain {
	char name[16];
	struct kernel_pin pin;
	/* The IP tunnel that stands for pin.from[i], or zero. */
	uint32_t from_tunnel[NEXT_HOPS_MAX];
	uint32_t mark[PIN_MARKS]; /* of best effort, and then of each priority path; or zero */
};

/* Makes the table, or makes it anew, with no pins. */
int pin_table_reset(struct ruleset *ruleset);
/* In one transaction. Either may be NULL. */
int pin_table_replace(struct ruleset *ruleset, const struct pin_chain *old,
                      const struct pin_chain *new);
/* The priority bytes since the chain was last replaced. Zero if they cannot be read. */
uint64_t pin_table_bytes(struct ruleset *ruleset, const struct pin_chain *chain);

/* nat_table.c: the table that masquerades. It exists only while a family has an exit. */

int nat_table_apply(struct ruleset *ruleset, const struct nat_plan *plan);

/* conntrack.c: the kernel decides on NAT at a connection's first packet. */

typedef bool connection_test(void *arg, const struct ip_addr *source,
                             const struct ip_addr *destination);

/* Has it decide again for those without NAT that pass the test. */
int connections_forget(int family, connection_test *test, void *arg);

/* samples.c: the packets that the ruleset logs. */

struct sample {
	bool arriving;
	bool unrouted; /* it is on its way to the daemon, and is only reported for its mark */
	uint32_t mark;
	uint32_t ifindex;     /* by which it came, unless it starts here */
	uint32_t out_ifindex; /* zero, unless it is forwarded past the mesh */
	struct mac_addr from; /* if arriving, by a link with MAC addresses */
	usec wall_time;       /* by CLOCK_REALTIME; zero if it leaves, or the kernel does not say */
	const uint8_t *packet;
	size_t len;
};

/* Makes a NETLINK_NETFILTER socket the reader of a log group. */
int samples_subscribe(struct netlink *nl, uint16_t group);
/* Takes about `limit` at most of those that are waiting. False if the kernel has lost some. */
bool samples_read(struct netlink *nl, unsigned limit, void (*take)(void *, const struct sample *),
                  void *arg);

#endif
