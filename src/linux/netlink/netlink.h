/*
 * The kernel's devices, routing tables and queues. Functions that return int give zero or a negated
 * errno.
 */
#ifndef TRAILD_LINUX_NETLINK_H
#define TRAILD_LINUX_NETLINK_H

#include <linux/rtnetlink.h>
#include <netlink/attr.h>
#include <netlink/msg.h>

#include "linux/sys/sys.h"

/* socket.c: requests and their answers, for any netlink protocol. */

/* All zero when closed. */
struct netlink {
	struct nl_sock *sock;
	int fd;
	uint32_t port, seq;
	char reason[96]; /* of the last failure: the kernel's own text, or else strerror()'s */
};

/* A visitor must not make a request on the socket that calls it. */
typedef void netlink_visit(void *arg, struct nlmsghdr *message);

int netlink_open(struct netlink *nl, int protocol);
void netlink_close(struct netlink *nl);
int netlink_join(struct netlink *nl, int group);

/* Where memory ran out, msg is NULL: netlink_put() passes that on, and netlink_ask() reports it. */
struct nl_msg *netlink_message(int type, int flags, const void *header, size_t len);
/* Appends an attribute, and returns msg. A message has room for a page. */
struct nl_msg *netlink_put(struct nl_msg *msg, int type, const void *data, size_t len);
/* Sends and frees msg, and shows each answer to visit, unless that is NULL. */
int netlink_ask(struct netlink *nl, struct nl_msg *msg, netlink_visit *visit, void *arg);
/* Sends messages that are answered only if they fail, and returns the first failure. */
int netlink_tell(struct netlink *nl, const void *messages, size_t len);
/* Reads up to limit datagrams that are waiting. -ENOBUFS if the kernel has dropped some. */
int netlink_read(struct netlink *nl, unsigned limit, netlink_visit *visit, void *arg);

/* An attribute that is absent or too short reads as zero, or leaves its target alone. */
uint32_t attr_u32(const struct nlattr *attr);
uint8_t attr_u8(const struct nlattr *attr);
bool attr_copy(const struct nlattr *attr, void *to, size_t len);
/* An address of either family, which its length tells. */
bool attr_ip(const struct nlattr *attr, struct ip_addr *ip);
/* The attribute of that type within a nest, which may be NULL. */
struct nlattr *attr_in(const struct nlattr *nest, int type);

/* parse.c: rtnetlink messages as libnl's objects. */

/* `parsed` is the message's rtnl_route, rtnl_link or the like, and lasts only for the call. */
typedef void parsed_visit(void *arg, void *parsed, struct nlmsghdr *message);

int netlink_parse(struct nlmsghdr *message, parsed_visit *visit, void *arg);
/* Like netlink_ask(), but parses each answer, and in a dump skips those that libnl rejects. */
int netlink_query(struct netlink *nl, struct nl_msg *msg, parsed_visit *visit, void *arg);
/* All zero if addr is NULL or too short. */
struct mac_addr mac_of(const struct nl_addr *addr);
/* Whether the kind of a device or a queue, which may be NULL, is in a list that ends in NULL. */
bool kind_among(const char *kind, const char *const *kinds);

/* netdev.c: network devices. */

/* Who knows the far ends of a tunnel. */
enum tunnel_kind {
	TUNNEL_NONE,  /* also if its outer packets are in another namespace */
	TUNNEL_FIXED, /* the device itself, as with GRE */
	TUNNEL_VXLAN,
	TUNNEL_WIREGUARD,
	TUNNEL_PROGRAM, /* the program behind a TUN or TAP device */
};

struct netdev {
	uint32_t ifindex; /* zero: there is no such device */
	char name[IFACE_NAME_SIZE];
	unsigned mtu;
	bool up, carrier, running;
	bool dormant;  /* it waits for a supplicant, and so is not running */
	bool enslaved; /* what arrives on it goes to a bridge or a bond */
	bool ethernet; /* Wi-Fi is too */
	bool raw_ip;   /* it carries IP with no link-layer header */
	bool ipv4_only;
	bool stacked;  /* its packets may go on through another device */
	bool software; /* veth, a bridge, a VLAN: no radio */
	bool bridge;
	bool fifo; /* its queue may make a control packet wait behind data */
	uint64_t bytes_sent;
	bool invents_speed; /* as veth and TAP devices do */
	bool has_permanent_mac;
	struct mac_addr mac, permanent_mac;
	enum tunnel_kind tunnel;
	struct ip_addr remote; /* of TUNNEL_FIXED */
};

static inline bool
netdev_can_mesh(const struct netdev *dev)
{
	return dev->ethernet || dev->raw_ip;
}

/* Whether a pattern that the name fits is to take the device. Others are passed over in silence. */
bool netdev_suits_pattern(const struct netdev *dev);

struct netdev_name {
	char s[IFACE_NAME_SIZE];
};

typedef void netdev_visit(void *arg, const struct netdev *dev);

/* Whether it is a link message that does not give the state of its device. */
bool netdev_message_is_partial(struct nlmsghdr *message);
/* Ignores a message that gives no device's state. A deleted device is neither up nor running. */
int netdev_parse(struct nlmsghdr *message, netdev_visit *visit, void *arg);
/* Succeeds with an ifindex of zero if no device has the name. */
int netdev_get(struct netlink *nl, const char *name, struct netdev *dev);
int netdev_each(struct netlink *nl, netdev_visit *visit, void *arg);
/* For a message; "?" if there is no such device. */
struct netdev_name netdev_name(uint32_t ifindex);
/* With zero, the length of its queue stays. */
int netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu, unsigned queue);

/* object.c and rtnl.c: a kernel object is an address, a static neighbor, a route or a rule. */

/* In the order of installing: each kind may depend on those before it. */
enum object_kind {
	OBJECT_ADDRESS,
	OBJECT_NEIGHBOR,
	OBJECT_ROUTE,
	OBJECT_RULE,
	OBJECT_KINDS,
};

/* What tells one object from another. It is hashed as bytes, so it has no hidden padding. */
struct object_key {
	union {
		uint32_t ifindex; /* of an address or a neighbor */
		uint32_t table;   /* of a route or a rule */
	};
	uint32_t priority;       /* of a rule, or a route's metric */
	struct ip_prefix prefix; /* of a rule, only the family; of an address, no length */
	uint8_t kind;
	uint8_t zero[2];
};

struct route_hop {
	uint32_t ifindex;
	struct ip_addr via; /* all zero for none */
};

struct route_attrs {
	struct route_hop hop[NEXT_HOPS_MAX];
	unsigned count, mtu;   /* no hops: a throw route, which passes on to the next rule */
	struct ip_addr source; /* all zero for none */
	bool keeps_source;     /* desired_set_source() does not apply to it */
	bool broadcast;
	bool truncated; /* the route has more next hops than fit here */
};

struct rule_attrs {
	char iif[IFACE_NAME_SIZE];
	uint32_t mark, mask;
	uint8_t len_min; /* ignore the table's routes to shorter prefixes */
};

struct kernel_object {
	struct object_key key;
	union {
		struct route_attrs route;
		struct rule_attrs rule;
		struct mac_addr mac; /* all zero for a neighbor that is not static */
		struct {
			uint8_t address_len;
			bool deprecated; /* IPv6: a source only for the routes that name it */
		};
	};
	uint32_t broadcast; /* of an IPv4 address, for programs to find; or zero */
};

/* An object as the kernel reports it, after a change or in a dump. */
struct notification {
	struct kernel_object object;
	uint8_t protocol;
	bool gone;
	bool usable;    /* a unicast route with a live link, or an address that is not tentative */
	bool ignored;   /* a route that the kernel passes over, since its links are dead */
	bool duplicate; /* an address that another machine on the link has */
	bool global;    /* an address of that scope */
};

struct object_text {
	char s[80];
};

typedef void notification_visit(void *arg, const struct notification *n);

struct kernel_object object_address(uint32_t ifindex, const struct ip_prefix *address);
struct kernel_object object_neighbor(uint32_t ifindex, const struct ip_addr *addr,
                                     const struct mac_addr *mac);
struct kernel_object object_route(uint32_t table, const struct ip_prefix *to, uint32_t metric);
struct kernel_object object_rule(int family, uint32_t priority, uint32_t table,
                                 struct rule_attrs rule);
/* `via` may be NULL. A hop that does not fit marks the route as truncated. */
void route_add_hop(struct route_attrs *route, uint32_t ifindex, const struct ip_addr *via);
/* For two objects with the same key: whether they are alike in all else that matters. */
bool object_matches(const struct kernel_object *a, const struct kernel_object *b);
struct object_text object_text(const struct kernel_object *object);

/* Adds the object, or replaces the one that has its key. */
int object_install(struct netlink *nl, const struct kernel_object *object);
int object_remove(struct netlink *nl, const struct kernel_object *object);
int object_dump(struct netlink *nl, enum object_kind kind, notification_visit *visit, void *arg);
/* Whether a packet that starts here with this mark would take a route of traild's. */
bool route_is_own(struct netlink *nl, const struct ip_addr *to, uint32_t mark);
/* Ignores objects that are neither IPv4 nor IPv6. -ENOMSG for any other type of message. */
int notification_parse(struct nlmsghdr *message, notification_visit *visit, void *arg);

/*
 * desired.c: the objects that the kernel should have. An audit reads the kernel's tables and
 * corrects the difference. That one operation sets up, adopts a killed run's routes, repairs after
 * other programs, retries and cleans up.
 */

struct desired_state {
	struct netlink *nl;
	/* Called on each failure. `news` is false if the object last failed in the same way. */
	void (*refused)(void *ctx, const struct kernel_object *object, int error, bool news);
	void *ctx;
	bool adopting; /* leave the neighbors, routes and rules of an earlier run in place */

	struct desired_entry *entries;
	struct ip_addr source[2]; /* of IPv4 routes, and of IPv6 routes */
	bool planning;
};

struct audit {
	bool unfinished;   /* something failed, and a later audit may do better */
	unsigned restored; /* objects that another program had removed or changed */
	struct object_text first_restored;
};

/* These two change the kernel at once, except between desired_plan_begin() and the audit. */
void desired_add(struct desired_state *desired, struct kernel_object object);
void desired_remove(struct desired_state *desired, struct kernel_object object);
/* An object that a plan adds stays only for as long as each later plan adds it again. */
void desired_plan_begin(struct desired_state *desired);
void desired_plan_add(struct desired_state *desired, struct kernel_object object);
/* Sets the source address of all routes of its family. */
void desired_set_source(struct desired_state *desired, const struct ip_addr *source);
struct audit desired_audit(struct desired_state *desired);
/* Whether the notification is a reason to audit. */
bool desired_affected_by(const struct desired_state *desired, const struct notification *n);
/* The object that was added under the same key, or NULL. */
const struct kernel_object *desired_find(const struct desired_state *desired,
                                         struct kernel_object object);
/* For an object that was added: zero if the kernel has it, or else why not. */
int desired_error(const struct desired_state *desired, const struct kernel_object *object);
/* Frees the state. With `clean_up` it first removes all of traild's objects from the kernel. */
void desired_close(struct desired_state *desired, bool clean_up);

/* foreign.c: the main table's routes that are not traild's, which the mesh must not override. */

#define FOREIGN_ROUTES_MAX 4096

/* A route that is broader than the largest private network, 10.0.0.0/8 or fc00::/7, is no
 * network's: it acts as a default route. */
static inline uint8_t
network_len_min(int family)
{
	return family == AF_INET ? 8 : 7;
}

struct foreign_route {
	struct ip_prefix prefix;
	bool attached;  /* a network that is reached without a gateway */
	bool learned;   /* by a routing daemon */
	bool retracted; /* it is unreachable, and behind any route of traild's to the same prefix */
	uint32_t ifindex, metric;
	struct ip_addr via;    /* of its first next hop, like the index; all zero for none */
	struct ip_addr source; /* for a way out that names none, its link's 169.254 address */
};

struct foreign_routes {
	/* For IPv4 and for IPv6. */
	bool has_default[2];
	bool has_broad[2]; /* a route that acts as one, such as the two halves of a VPN */
	/* The first default route whose link is alive, or zeroes. */
	struct foreign_route way_out[2];
	bool dead_end; /* that of IPv4 leads nowhere; for the caller to set */
	struct foreign_route *route;
	size_t count;
	bool truncated; /* there were more than FOREIGN_ROUTES_MAX to keep */
};

/* A table can be huge, so only attached networks are kept, and the routes that this picks. */
struct foreign_filter {
	bool (*picks)(const void *arg, const struct foreign_route *route); /* may be NULL */
	const void *arg;
};

/* `foreign` is all zero, or was read before. On failure it stays as it was. */
int foreign_read(struct netlink *nl, struct foreign_routes *foreign, struct foreign_filter filter);
void foreign_free(struct foreign_routes *foreign);
/* Whether a new reading might differ. */
bool foreign_outdated_by(const struct foreign_routes *foreign, struct foreign_filter filter,
                         const struct notification *n);
bool route_is_foreign(const struct notification *n);
struct foreign_route foreign_route_of(const struct notification *n);
/* Whether the prefix is so broad that it acts as a default route, and so is a foreign route. */
bool foreign_default_rivals(const struct foreign_routes *foreign, const struct ip_prefix *prefix);
/* Why a route to an announced prefix must stay out of the main table, or NULL. */
const char *foreign_conflict(const struct foreign_routes *foreign, const struct ip_prefix *prefix);
/* Whether a foreign route leads to exactly this prefix, and so comes before traild's. */
bool foreign_has_route(const struct foreign_routes *foreign, const struct ip_prefix *prefix);
/* Whether a foreign route may lead to all of this prefix. */
bool foreign_covers(const struct foreign_routes *foreign, const struct ip_prefix *prefix);

/* lookup.c: the way that a packet would take, by all rules and tables. */

struct route_question {
	struct ip_addr to, from;
	uint32_t iif; /* zero if it starts here */
};

struct route_answer {
	uint32_t table, ifindex;
	uint8_t type; /* such as RTN_UNICAST */
};

/* Fails, with an answer of zeroes, if the kernel would refuse the packet. */
int route_lookup(struct netlink *nl, const struct route_question *question,
                 struct route_answer *answer);

/* qdisc.c: an HTB that sends control packets, then priority traffic, then limited best effort. */

/* -EBUSY, with nothing changed, if the interface has classes or a queue that cannot be moved. */
int qdisc_install(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* If the interface has traild's queue, from this run or another, puts its own back. */
int qdisc_restore(struct netlink *nl, uint32_t ifindex);
int qdisc_restore_all(struct netlink *nl);
/* Whether traild's queue has been removed or changed. False if that cannot be told. */
bool qdisc_damaged(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* Limits best effort, in kbit/s. Zero is no limit. */
int qdisc_limit(struct netlink *nl, uint32_t ifindex, uint32_t rate);
/* Fills in the priority and best-effort bytes. */
int qdisc_usage(struct netlink *nl, uint32_t ifindex, struct usage *usage);
bool qdisc_is_at(const struct tcmsg *qdisc, uint32_t ifindex, uint32_t parent);

/* speed.c: speeds, in kbit/s. Zero is unknown, or no limit. */

/* It asks the driver, so it is not for every pass. */
uint32_t cable_speed(const struct netlink *nl, const struct netdev *dev);
/* Lowers *speed to the limit on packets that no filter sorts. traild's own queue does not count. */
int shaper_limit(struct netlink *nl, uint32_t ifindex, uint32_t *speed);

/*
 * redirect.c: egress filters. What has MARK_CAUGHT, or is for CATCH_MAC, goes to the target. What
 * has MARK_DELIVERED comes in by the interface.
 */

struct redirect {
	uint32_t ifindex, target;
	bool ethernet;
};

/* Replaces any earlier one. -EBUSY if it cannot be the interface's first egress filter. */
int redirect_install(struct netlink *nl, const struct redirect *redirect);
/* Whether it has been removed, or is no longer the first. False if that cannot be told. */
bool redirect_damaged(struct netlink *nl, uint32_t ifindex);
/* Removes those of any run from all interfaces but the ones to keep. `keep` may be NULL. */
int redirect_sweep(struct netlink *nl, bool (*keep)(void *arg, uint32_t ifindex), void *arg);

#endif
