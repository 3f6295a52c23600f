/* One address, neighbor entry, route or rule, and its rtnetlink form. */
#ifndef TRAILD_LINUX_FACT_H
#define TRAILD_LINUX_FACT_H

#include <linux/rtnetlink.h>

#include "linux/nlsock.h"
#include "traild/router.h"

/* Each kind may depend on those before it. */
enum fact_kind {
	FACT_ADDRESS,
	FACT_NEIGHBOR,
	FACT_ROUTE,
	FACT_RULE,
	FACT_KINDS,
};

/* What the kernel tells two of a kind apart by. It is hashed, so it has no hidden padding. */
struct fact_key {
	uint32_t place;          /* the interface index, or the table */
	uint32_t rank;           /* a route's metric, or a rule's priority */
	struct ip_prefix prefix; /* of a rule, only the family; of an address, no length */
	uint8_t kind;
	uint8_t zero[2];
};

struct route_hop {
	uint32_t ifindex;
	struct ip_addr via; /* a link-local address, or all zero */
};

struct route_fact {
	struct route_hop hop[NEXT_HOPS_MAX];
	unsigned count, mtu;   /* with no hops, the lookup goes on to the next rule */
	struct ip_addr source; /* all zero for none */
	bool truncated;        /* the kernel's route has more next hops than fit here */
};

struct rule_fact {
	char iif[IFACE_NAME_SIZE];
	uint32_t mark, mask;
	bool skip_default;
};

struct fact {
	struct fact_key key;
	union {
		struct route_fact route;
		struct rule_fact rule;
		struct mac_addr mac; /* all zero for a neighbor entry that is not permanent */
		uint8_t address_len;
	};
};

/* A fact as the kernel reports it. */
struct sighting {
	struct fact fact;
	uint8_t protocol;
	bool gone;
	bool usable;    /* a unicast route with a live link, or an address that is not tentative */
	bool duplicate; /* an address that another machine on the link has */
};

struct fact_text {
	char s[80];
};

struct fact fact_address(uint32_t ifindex, const struct ip_prefix *address);
struct fact fact_neighbor(uint32_t ifindex, const struct ip_addr *addr, const struct mac_addr *mac);
struct fact fact_route(uint32_t table, const struct ip_prefix *destination, uint32_t metric);
struct fact fact_rule(int family, uint32_t priority, uint32_t table);

/* For two facts with one key: whether the kernel's having one does for the other. */
bool fact_agrees(const struct fact *a, const struct fact *b);
struct fact_text fact_text(const struct fact *fact);

/* Adds it, or replaces what has its key. */
int fact_install(struct netlink *nl, const struct fact *fact);
int fact_remove(struct netlink *nl, const struct fact *fact);
int fact_dump(struct netlink *nl, enum fact_kind kind,
              void (*visit)(void *, const struct sighting *), void *arg);
/* False for any other message. */
bool fact_parse(struct nlmsghdr *message, struct sighting *sighting);

#endif
