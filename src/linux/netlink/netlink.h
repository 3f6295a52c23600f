/* The kernel's routing tables, devices, queues and radios. */
#ifndef TRAILD_LINUX_NETLINK_H
#define TRAILD_LINUX_NETLINK_H

#include <linux/rtnetlink.h>
#include <netlink/attr.h>
#include <netlink/msg.h>

#include "linux/sys/sys.h"

/* Netlink requests that keep the kernel's own error, which libnl's would translate and lose. */

/* All zero when closed. Functions that return int give zero or a negated errno. */
struct netlink {
	struct nl_sock *sock;
	int fd;
	uint32_t port, seq;
	char reason[96]; /* the last failure in words */
};

/* It must not make a request on the socket that it serves. */
typedef void netlink_visit(void *arg, struct nlmsghdr *message);

int netlink_open(struct netlink *nl, int protocol);
void netlink_close(struct netlink *nl);
int netlink_join(struct netlink *nl, int group);

/* NULL if memory ran out. It has room for a page, so adding a few attributes cannot fail. */
struct nl_msg *netlink_message(int type, int flags, const void *header, size_t len);
/* Sends and frees msg, which may be NULL, and shows the answers to visit, which may be too. */
int netlink_ask(struct netlink *nl, struct nl_msg *msg, netlink_visit *visit, void *arg);
/* Sends messages that are answered only if they fail, and returns the first failure. */
int netlink_tell(struct netlink *nl, const void *messages, size_t len);
/* Reads up to limit datagrams that are waiting. -ENOBUFS if the kernel has dropped some. */
int netlink_read(struct netlink *nl, unsigned limit, netlink_visit *visit, void *arg);

/* An attribute that is absent or too short reads as zero, or leaves its target alone. */
uint32_t attr_u32(const struct nlattr *attr);
uint8_t attr_u8(const struct nlattr *attr);
bool attr_copy(const struct nlattr *attr, void *to, size_t len);
bool attr_ip(const struct nlattr *attr, int family, struct ip_addr *addr);
void attr_put_ip(struct nl_msg *msg, int type, const struct ip_addr *addr);

/* Network devices, as rtnetlink describes them. */

struct netdev {
	uint32_t ifindex; /* zero: there is no such device */
	char name[IFACE_NAME_SIZE];
	unsigned mtu;
	bool up, carrier;
	bool dormant; /* it waits for a supplicant's word, and so is not running */
	bool running;
	bool enslaved; /* what arrives on it goes to a bridge or a bond */
	bool ethernet; /* Wi-Fi is too */
	bool software; /* veth, a bridge, a VLAN: no radio */
	bool fifo;     /* its queue may make a control packet wait behind data */
	uint64_t bytes_sent;
	bool has_permanent_mac;
	struct mac_addr mac, permanent_mac;
};

/* False for a message about anything else. A deleted device is neither up nor running. */
bool netdev_parse(struct nlmsghdr *message, struct netdev *dev);
/* That there is none is no failure. */
int netdev_get(struct netlink *nl, const char *name, struct netdev *dev);
int netdev_each(struct netlink *nl, void (*visit)(void *, const struct netdev *), void *arg);
int netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu);

/* One address, neighbor entry, route or rule, and its rtnetlink form. */

/* Each kind may depend on those before it. */
enum object_kind {
	OBJECT_ADDRESS,
	OBJECT_NEIGHBOR,
	OBJECT_ROUTE,
	OBJECT_RULE,
	OBJECT_KINDS,
};

/* What the kernel tells two of a kind apart by. It is hashed, so it has no hidden padding. */
struct object_key {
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

struct route_attrs {
	struct route_hop hop[NEXT_HOPS_MAX];
	unsigned count, mtu;   /* with no hops, the lookup goes on to the next rule */
	struct ip_addr source; /* all zero for none */
	bool truncated;        /* the kernel's route has more next hops than fit here */
};

struct rule_attrs {
	char iif[IFACE_NAME_SIZE];
	uint32_t mark, mask;
	bool skip_default;
};

struct kernel_object {
	struct object_key key;
	union {
		struct route_attrs route;
		struct rule_attrs rule;
		struct mac_addr mac; /* all zero for a neighbor entry that is not permanent */
		uint8_t address_len;
	};
};

/* An object as the kernel reports it. */
struct notification {
	struct kernel_object object;
	uint8_t protocol;
	bool gone;
	bool usable;    /* a unicast route with a live link, or an address that is not tentative */
	bool duplicate; /* an address that another machine on the link has */
};

struct object_text {
	char s[80];
};

struct kernel_object object_address(uint32_t ifindex, const struct ip_prefix *address);
struct kernel_object object_neighbor(uint32_t ifindex, const struct ip_addr *addr,
                                     const struct mac_addr *mac);
struct kernel_object object_route(uint32_t table, const struct ip_prefix *destination,
                                  uint32_t metric);
struct kernel_object object_rule(int family, uint32_t priority, uint32_t table);

/* For two objects with one key: whether the kernel's having one does for the other. */
bool object_matches(const struct kernel_object *a, const struct kernel_object *b);
struct object_text object_text(const struct kernel_object *object);

/* Adds it, or replaces what has its key. */
int object_install(struct netlink *nl, const struct kernel_object *object);
int object_remove(struct netlink *nl, const struct kernel_object *object);
int object_dump(struct netlink *nl, enum object_kind kind,
                void (*visit)(void *, const struct notification *), void *arg);
/* False for any other message. */
bool notification_parse(struct nlmsghdr *message, struct notification *notification);

/*
 * Every object that the kernel should have, and every one of traild's that it does have.
 *
 * An audit reads the kernel's tables and mends the difference. Setting up, adopting a dead run's
 * routes, repairing after another program, retrying and cleaning up are all that one operation.
 */

struct desired_entry;

struct desired_state {
	struct netlink *nl;
	/* Hears of each failure; `news` is false if the same object last failed in the same way. */
	void (*refused)(void *ctx, const struct kernel_object *object, int error, bool news);
	void *ctx;
	bool adopting; /* leave the neighbors, routes and rules of an earlier run in place */

	struct desired_entry *entries;
	struct ip_addr source[2]; /* of IPv4 routes, and of IPv6 routes */
	bool planning;
};

struct audit {
	bool unfinished;   /* something failed, and a later audit may do better */
	unsigned restored; /* objects that somebody else had removed or changed */
	struct object_text first_restored;
};

/* Both act at once, except between desired_plan_begin() and desired_audit(). */
void desired_add(struct desired_state *desired, const struct kernel_object *object);
void desired_remove(struct desired_state *desired, const struct kernel_object *object);

/* Starts a plan. A planned is wanted only for as long as each plan names it again. */
void desired_plan_begin(struct desired_state *desired);
void desired_plan_add(struct desired_state *desired, const struct kernel_object *object);
/* Gives all routes of that family their source address. */
void desired_set_source(struct desired_state *desired, const struct ip_addr *source);
struct audit desired_audit(struct desired_state *desired);

/* Whether this notification is a reason to audit. */
bool desired_affected_by(const struct desired_state *desired,
                         const struct notification *notification);
/* For an object that was put: zero if the kernel has it, or else why not, as a negated errno. */
int desired_error(const struct desired_state *desired, const struct kernel_object *object);

/* Removes all that is traild's from the kernel. */
void desired_clear(struct desired_state *desired);
void desired_free(struct desired_state *desired);

/* The routes that the machine has of its own, which the mesh must not override. */

#define FOREIGN_ROUTES_MAX 64

struct foreign_routes {
	/* For IPv4 and for IPv6. The kernel follows a default route even if its link is dead. */
	bool has_default[2], has_uplink[2];
	struct {
		struct ip_prefix prefix;
		bool attached; /* the network of one of its addresses */
	} own[FOREIGN_ROUTES_MAX];
	size_t count;
};

/* On failure the foreign stays as it was. */
int foreign_read(struct netlink *nl, struct foreign_routes *foreign);
/* Whether this notification may change it. */
bool foreign_affected_by(const struct notification *notification);

bool foreign_has_default(const struct foreign_routes *foreign, const struct ip_prefix *of_family);
/* Whether one of those default routes is alive. */
bool foreign_has_uplink(const struct foreign_routes *foreign, const struct ip_prefix *of_family);
/* A default route, or one so broad that it is a default route in all but name. */
bool prefix_is_default_like(const struct ip_prefix *prefix);
/* Why a route to an announced prefix must stay out of the main table, or NULL. */
const char *foreign_conflict(const struct foreign_routes *foreign, const struct ip_prefix *prefix);
/* Whether the machine has a route to just this prefix, which then comes first. */
bool foreign_has_route(const struct foreign_routes *foreign, const struct ip_prefix *prefix);
/* Whether one of its routes may lead to all of this prefix. */
bool foreign_covers(const struct foreign_routes *foreign, const struct ip_prefix *prefix);

/*
 * traild's queueing discipline: an HTB that sends control packets first, then priority traffic, and
 * then best effort, at a limited rate. Functions that return int give zero or a negated errno.
 */

/* -EBUSY, with nothing changed, if somebody has set up classes, or a queue that cannot be moved. */
int qdisc_install(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* If traild's is there, from this run or another, puts the interface's own back. */
int qdisc_restore(struct netlink *nl, uint32_t ifindex);
/* The same on every interface. */
int qdisc_restore_all(struct netlink *nl);
/* Whether it has been removed or changed. False if that cannot be told. */
bool qdisc_damaged(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* In kbit/s; zero is no limit. */
int qdisc_limit(struct netlink *nl, uint32_t ifindex, uint32_t rate);
/* Fills in the priority and best-effort bytes. */
int qdisc_usage(struct netlink *nl, uint32_t ifindex, struct usage *usage);

/* What Wi-Fi drivers tell of their stations, over nl80211. Interfaces go by the host's slots. */

struct wifi_listener {
	void *ctx;
	void (*ack_test)(void *ctx, unsigned slot, enum ack_test result);
	void (*station_gone)(void *ctx, unsigned slot, const struct mac_addr *mac);
};

struct radio {
	uint32_t ifindex; /* zero: this slot is no radio */
	struct mac_addr mac;
	unsigned tests_left; /* zero once there is a verdict */
	bool test_due, test_sent;
	uint64_t cookie; /* of the test frame */
};

struct wifi {
	struct wifi_listener listener;
	struct netlink requests, events;
	int family; /* zero until connected */
	struct radio radio[IFACES_MAX];
};

/* False on a kernel without nl80211. */
bool wifi_connect(struct wifi *wifi);
void wifi_close(struct wifi *wifi);

/* Finds out whether it is a radio, and if so tests its acknowledgements. */
void wifi_iface_up(struct wifi *wifi, unsigned slot, const struct netdev *dev);
void wifi_iface_down(struct wifi *wifi, unsigned slot);
/* False if the driver knows no such station. Unless the slot is a radio, it costs nothing. */
bool wifi_station(struct wifi *wifi, unsigned slot, const struct mac_addr *mac,
                  struct station_report *report);
/* To be called when events.fd can be read. */
void wifi_read_events(struct wifi *wifi, unsigned limit);

#endif
