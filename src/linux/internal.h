/*
 * The host's state, and what its files ask of each other.
 *
 * host.c and open.c start and stop the host. inputs.c feeds the router, and hooks.c does as the
 * router says. reconcile.c brings the machine to the state that it should have, whenever it may
 * have left that state. The folders below never see struct host, and each uses only those before
 * it: sys/, netlink/, and then nft/ and wifi/.
 */
#ifndef TRAILD_LINUX_INTERNAL_H
#define TRAILD_LINUX_INTERNAL_H

#include <sys/time.h>

#include "linux/host.h"
#include "linux/nft/nft.h"
#include "linux/wifi/wifi.h"
#include "traild/rate.h"
#include "wire/ip.h"

/* Most sysctls change with no notification. The same timer reads the samples that have waited. */
#define POLL_PERIOD SAMPLE_WAIT_MAX
#define LOG_KINDS 24 /* further kinds of event share the last rate limit */

enum host_counter {
	HOST_SEND_FAILURES,
	HOST_DATAGRAMS_IGNORED,
	HOST_RELEASE_FAILURES,
	HOST_SAMPLES,
	HOST_SAMPLE_OVERFLOWS,
	HOST_STALLS,
	HOST_NETLINK_OVERFLOWS,
	HOST_KERNEL_REFUSALS,
	HOST_REPAIRS,
	HOST_ALLOCATION_FAILURES,
	HOST_LOGS_SUPPRESSED,
	HOST_COUNTERS,
};

enum host_input {
	INPUT_CONTROL,
	INPUT_ECHO,
	INPUT_SAMPLES,
	INPUT_ROUTINE_SAMPLES,
	INPUT_TUN,
	INPUT_KERNEL,
	INPUT_WIFI,
	INPUT_WIFI_WORKER,
	INPUT_UPLINK_CHECK,
	INPUT_UPLINK_CHECK6,
	INPUT_DEADLINE,
	HOST_INPUTS,
};

/* A route to an announced prefix. It is kept, since a change of foreign routes may admit it. */
struct announced_route {
	struct kernel_route route;
	bool deferred; /* until a pass has seen to the far ends of tunnels within it */
	struct announced_route *next;
};

/* What a WireGuard peer's AllowedIPs take in. */
enum {
	ALLOWS_CONTROL = 1,
	ALLOWS_MESH4 = 2,
	ALLOWS_MESH6 = 4,
	ALLOWS_ALL4 = 8,
	ALLOWS_ALL6 = 16,
};

/* A far end of a tunnel. An address that is not known is all zero. */
struct tunnel_peer {
	uint32_t ifindex;        /* of the tunnel; zero for a caller */
	uint32_t mark;           /* of the outer packets */
	struct ip_addr endpoint; /* outside the tunnel */
	struct ip_addr inner;    /* within it, for the overlay's packets */
	unsigned allows;
	struct kernel_object way; /* the machine's own route to the endpoint; no hops if none */
	bool stranded;            /* only the mesh leads to the endpoint */
};

struct peer_list {
	struct tunnel_peer *item;
	size_t count;
	bool untold; /* some tunnel does not tell its peers */
};

#define PEER_FOREACH(list, peer)                                                                   \
	for ((peer) = (list)->item; (peer) != NULL && (peer) < (list)->item + (list)->count;       \
	     (peer)++)

struct peers {
	struct peer_list list;
	bool watched;                    /* a mesh interface is a tunnel, or may be on one */
	struct netdev other[IFACES_MAX]; /* the tunnels that are no mesh interfaces */
	size_t other_count;
	usec read_at;
};

enum peer_source {
	PEERS_OF_DEVICE,
	PEERS_OF_WIREGUARD,
	PEERS_UNTOLD, /* a program has them that is not WireGuard */
	PEERS_DENIED, /* WireGuard's program may not be asked */
};

struct tunnel {
	enum peer_source source;
	struct ip_prefix own; /* this end's IPv4 address, other than the mesh's */
	bool direct;          /* the router uses the interface itself */
	bool carrier;         /* it carries the overlay */
	const char *caveat;
	usec direct_since; /* without a neighbor; or zero */
	/* The router knows neighbors by MAC address, so each end of an IP tunnel makes one up. */
	struct mac_addr own_mac, far_mac;
	bool has_neighbor; /* far_mac has been heard, and has not left */
};

struct overlay {
	struct netdev dev;
	unsigned cost;       /* the highest of its carriers'; zero if it has none */
	bool cost_is_set;    /* by hand, for any of them */
	bool unwanted;       /* it is to leave its slot, and then be deleted */
	const char *trouble; /* why it cannot be had, or NULL */
};

struct iface {
	struct host_iface wanted; /* no name: a free slot */
	struct netdev dev;
	struct tunnel tunnel;
	struct ip_addr link_local;
	bool gave_link_local;   /* it had none, so the host added one */
	usec unaddressed_since; /* since when it has had none; NEVER if it has */
	bool ready;             /* fit for use, and a member of the control group */
	const char *waiting;    /* why it is not ready, or NULL */
	bool in_router;
	struct iface_config told; /* what the router last heard of it */
	uint32_t cable_speed;
	bool cable_is_known; /* nothing has happened to the device since that was read */
};

/* The rules and settings that some routes need. Each stays from its first use to the end. */
struct policy {
	bool flows;                    /* the kernel hashes ports when it picks a next hop */
	bool own_table;                /* only this node's own flows are spread */
	bool spray_own, spray_transit; /* single packets are spread */
	bool transit;                  /* relayed packets have a default route of their own */
};

struct pins {
	struct host_pin *list;
	struct egress {
		struct pinned_hop hop;
		unsigned users; /* zero: this number is free */
	} egress[EGRESSES_MAX];
	unsigned serial; /* names the next chain */
	bool stale;      /* the pin table has missed a change */
};

struct shaper {
	struct shaping wanted;
	uint32_t ifindex; /* that has the queue, or zero */
	int error;        /* of the last try */
	bool lacking;     /* the kernel lacks a module, so there is no next try */
};

struct catching {
	struct catcher {
		uint32_t ifindex;
		uint32_t target; /* the TUN device that its filter leads to; zero if it has none */
		int error;       /* of the last try */
		bool lacking;    /* the kernel lacks a module, so there is no next try */
	} on[IFACES_MAX];
	bool swept;                     /* no other interface has a filter */
	struct release_sample *samples; /* that the router has yet to hear of */
};

struct groups {
	struct joined *joined; /* in order */
	size_t count, room;
	struct port_set *ports; /* that get broadcasts; NULL until somebody asks */
	usec joined_fresh_until, ports_fresh_until;
	bool shared[IFACES_MAX]; /* the interface has an address in another network too */
};

#define MARKED_FLOWS 128 /* the oldest gives way */

struct marked_flow {
	struct ip_addr source, destination;
	uint32_t ports; /* or an echo's identifier */
	uint32_t mark;
	usec until;
};

struct first_hop {
	uint32_t ifindex;
	struct mac_addr mac;
	unsigned mtu;
};

enum trouble_kind {
	TROUBLE_RELAY,
	TROUBLE_DIVERTED,
	TROUBLE_OVERLAP,
	TROUBLE_UNREAD,
	TROUBLE_UNDO,
	TROUBLE_ADDRESS,
	TROUBLE_NAT,
	TROUBLE_REDISTRIBUTION,
	TROUBLES,
};

struct trouble {
	char text[224];   /* as it was last logged; empty once it is over */
	const char *cure; /* NULL unless it holds now */
};

enum obstacle {
	OBSTACLE_NONE,
	OBSTACLE_ROUTING,
	OBSTACLE_FIREWALL,
};

#define TRAFFIC_KINDS 4 /* in each family, to nodes and to announced prefixes */

struct relay {
	struct traffic {
		unsigned losses; /* samples that have arrived since one left */
		usec first_loss, last_loss;
		struct route_question witness; /* the last of them, */
		size_t witness_len;            /* and its size */
		bool passed;                   /* one has left since the last review */
		bool suspect;                  /* none has since the last block */
		enum obstacle blocked;
		struct route_answer way; /* the witness's, */
		uint32_t generation;     /* and the firewall's, when the block began */
		usec blocked_at, backoff, trusted_until;
	} traffic[TRAFFIC_KINDS];
	uint64_t overflows; /* HOST_SAMPLE_OVERFLOWS at the last review */
	bool rules_checked; /* and no rule or route has changed since */
	bool diverted;      /* a policy rule takes what is relayed to nodes */
};

/* The machine's own way out in one family. It is sought only on a gateway, or for NAT. */
struct uplink {
	struct foreign_route route; /* an index of zero: there is none */
	uint32_t table;

	struct pinger pinger;
	enum check_state {
		CHECK_WAITING,
		CHECK_UP,
		CHECK_DOWN,
	} check;
	usec asked, silent_since; /* the last ping, and the first of those without an answer */
	unsigned unanswered;      /* pings in a row */
	unsigned answers;         /* since it was last found down */
	uint16_t seq;

	bool has_moved; /* destinations within `moved` have left the mesh since the last pass */
	struct ip_prefix moved;
};

struct host {
	struct event_base *loop;
	struct host_observer observer;
	struct host_settings settings;
	bool settings_changed; /* and the router has not been told */
	char *address_path;

	struct router *router;
	struct announce_list
	    wanted; /* by the settings, with the kernel's routes that they choose */
	struct announce_list announced; /* what the router was last told to announce */
	struct ip_prefix mesh;          /* length zero until it is known */
	node_id address;
	bool renumbered;

	struct iface iface[IFACES_MAX];
	char left_out[IFACE_NAME_SIZE]; /* an interface for which no slot is free */
	bool withdrawing; /* an interface has just gone, perhaps with the routes' source address */
	struct overlay overlay;
	struct peers peers;
	struct netdev tun;
	struct foreign_routes foreign;
	struct uplink uplink[2];
	struct announced_route *announced_routes;
	bool prefixes_mapped; /* the ruleset has those, and this node's own */
	struct policy policy;
	struct catching catching;
	struct groups groups;
	struct marked_flow marked[MARKED_FLOWS];
	unsigned flows_marked; /* so far */
	struct pins pins;
	struct shaper shaper[IFACES_MAX];
	bool queues_swept;
	bool no_rules;            /* the kernel has only the main table */
	uint32_t newest_at_start; /* the highest index of a device */
	struct relay relay;
	struct trouble trouble[TROUBLES];

	struct netlink requests, notifications, samples, routine_samples;
	struct desired_state desired;
	struct sysctls sysctls;
	struct ruleset ruleset;
	struct udp udp;
	struct injector injector;
	struct wifi wifi;
	int tun_fd, deadline_fd;

	struct event *input[HOST_INPUTS], *reconcile_timer, *poll_timer;
	usec polled_at;
	usec awake_at; /* when an input or the poll timer last ran */
	usec stall;    /* the length of one through which packets may have waited, or zero */
	struct {
		bool waiting; /* their socket is not watched */
		usec read_at; /* when it was last emptied */
		usec gap;     /* between two of them, smoothed */
	} routine;
	usec deadline;      /* that deadline_fd is set for */
	usec reconcile_at;  /* NEVER if none is due */
	usec holdoff_until; /* no reconciling before this */
	usec backoff;
	usec adopt_until;
	uint64_t restated_failures; /* HOST_ALLOCATION_FAILURES at the last router_restate() */
	bool losses_expected; /* after a change of link or address, lost routes are no repair */
	bool failing;         /* a failure has been reported, and has not yet ended */

	struct {
		unsigned count;
		char first[96];
	} repairs; /* not yet reported */
	struct log_limit {
		const char *kind;
		struct bucket bucket;
	} log_limit[LOG_KINDS];
	uint64_t counter[HOST_COUNTERS];
};

/* common.c */
struct timeval timeval_of(usec span);
/* Limits the rate of each kind of event, since other programs can cause them at will. */
void host_log(struct host *host, enum event_level level, const char *kind, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* Keeps only the first cause. Returns false, for the caller to return. */
bool host_fail(struct host_failure *failure, const char *format, ...) PRINTF_LIKE(2, 3);
/* Counts changes of other programs that were undone, for the next pass to log. */
void host_repaired(struct host *host, unsigned count, const char *what, const char *name);
/* The slot that has this device, or IFACES_MAX. */
unsigned host_find_slot(const struct host *host, uint32_t ifindex);
/* The length of the longest announced prefix that is to take the address's packets, or -1. */
int host_announced_len(const struct host *host, const struct ip_addr *to);
/* The configuration as the router is to have it at present. */
struct router_config host_router_config(const struct host *host);
bool announce_list_has(const struct announce_list *list, const struct ip_prefix *prefix);
bool announce_list_has_default(const struct announce_list *list, bool v6);
/* A unicast address that no maker has given out. */
struct mac_addr mac_random(void);
struct ip_addr host_node_address(const struct host *host, node_id node, bool v6);
/* Whether the interface is ready, and has its filters. */
bool catches_on(const struct host *host, unsigned slot);
/* The first slot that catches, or IFACES_MAX. */
unsigned catch_first_slot(const struct host *host);
void reconcile_in(struct host *host, usec delay);
/* Something has changed, and more may follow. */
void reconcile_soon(struct host *host);

/* troubles.c */
#define DISK_CURE "make room there, or make the directory writable"
/* Logs the trouble, unless it was last logged with this text. The cure is a string constant. */
void trouble_raise(struct host *host, enum trouble_kind kind, const char *cure, const char *format,
                   ...) PRINTF_LIKE(4, 5);
/* It may be over. It is no longer shown, and is not logged again if it returns. */
void trouble_suspend(struct host *host, enum trouble_kind kind);
void trouble_clear(struct host *host, enum trouble_kind kind);

/* others.c */
#define POLICY_RULE_CURE                                                                           \
	"exempt the mesh from that program's rule, as with \"ip rule add pref 100 to PREFIX "      \
	"lookup main\", or with routing_table in place of main"
/* Fills in host->foreign. */
int others_read(struct host *host);
bool others_outdated_by(const struct host *host, const struct notification *n);
/* The default route that leads out of the mesh, or NULL. */
const struct foreign_route *others_uplink(const struct host *host, bool v6);
/* Whether a foreign route only leads to another router of the mesh. */
bool others_lead_into_mesh(const struct host *host, const struct foreign_route *route);
/* Whether another routing daemon has routes over a mesh interface. */
bool others_route_on_mesh(const struct host *host, bool v6);
/* Whether the routing table is another program's. */
bool others_own_table(const struct host *host, uint32_t table);
void others_check_overlap(struct host *host);
/* Reports a rule that takes the mesh's packets elsewhere. True if it takes relayed ones. */
bool others_divert_mesh(struct host *host);

/* announce.c */
/* Fills in host->wanted. */
int announce_scan(struct host *host);
bool announce_affected_by(const struct host *host, const struct notification *n);
/* Fills in host->announced, and returns whether that has changed. */
bool announce_update(struct host *host);

/* uplink.c */
int uplinks_scan(struct host *host);
bool uplinks_affected_by(const struct host *host, const struct notification *n);
bool uplink_is_checked(const struct host *host, bool v6);
/* Whether the settings and the check let this node announce the family's default route. */
bool uplink_serves(const struct host *host, bool v6);

/* uplink_check.c */
/* Opens and closes the sockets. False if a later try may do better. */
bool uplink_checks_reconcile(struct host *host);
void uplink_checks_plan(struct host *host);
void uplink_checks_poll(struct host *host);
void uplink_checks_read(struct host *host, unsigned limit);

/* nat.c */
void nat_reconcile(struct host *host);
/* Packets for the prefix may now take the uplink, though their connections began in the mesh. */
void nat_prefix_left_mesh(struct host *host, const struct ip_prefix *prefix);

/* relay.c */
void relay_sample(struct host *host, const struct sample *sample, usec when);
void relay_unrouted(struct host *host, const struct ip_header *ip);
/* Calls the router. */
void relay_review(struct host *host);

/* dependants.c */
/* Whether a stop would switch forwarding off. */
bool dependants_sought(const struct host *host, bool v6);
/* Of a packet that was forwarded between other interfaces than the mesh's. */
void dependants_sample(struct host *host, const struct sample *sample);
void dependants_scan(struct host *host);
/* Has the sysctls that others need stay as they are at the stop. */
void dependants_spare(struct host *host);

/* host.c */
/* Also succeeds if it has to wait for an interface, and then leaves host->router NULL. */
bool host_start_router(struct host *host, struct host_failure *failure);
void host_check_address(struct host *host);

/* open.c */
bool host_open(struct host *host, const char *undo_path, struct host_failure *failure);
void host_close(struct host *host);

/* identity.c */
/*
 * From the board's serial number, or else from a MAC address: that of `mesh`, unless it is NULL.
 * Returns false if the result may change once a mesh interface is there.
 */
bool identity_derive(struct netlink *nl, const struct netdev *mesh, uint8_t id[IDENTITY_SIZE]);

/* NODE_NONE unless the box with this identity saved it. */
node_id address_load(const char *path, const uint8_t id[IDENTITY_SIZE]);
/* Saves the address that the router has picked, or else raises TROUBLE_ADDRESS. */
void address_keep(struct host *host);
int address_save(const char *path, const uint8_t id[IDENTITY_SIZE], node_id address);

/* inputs.c */
/* Reads the descriptor from now on, or stops if it is -1. False if memory ran out. */
bool input_watch(struct host *host, enum host_input input, int fd);
/* Begins a turn of the event loop: reads the samples that were left waiting. */
void inputs_begin_turn(struct host *host);
/* Ends a turn of the event loop: does whatever is due, and arranges the next turn. */
void inputs_end_turn(struct host *host);

/* radios.c */
struct wifi_listener radios_listener(struct host *host);
/* Takes the next step towards the other nodes' cell. It may call the router. */
void radios_poll(struct host *host);

/* hooks.c */
struct router_host host_hooks(struct host *host);

/* reconcile.c */
bool reconcile_init(struct host *host);
/* False, with the cause, if any part failed. It then tries again by itself. */
bool reconcile(struct host *host, struct host_failure *failure);
/* Like reconcile(), but logs a failure. */
void reconcile_now(struct host *host);
/* The part that makes no call to the router, and so is safe in a hook. */
void reconcile_kernel(struct host *host);
int reconcile_ruleset(struct host *host);
/* Polls the sysctls now if that is nearly due, which spares a wake-up. */
void reconcile_poll_early(struct host *host);

/* slots.c */
/* Gives each mesh interface a slot, which it keeps, and has the other slots emptied. */
int slots_assign(struct host *host, void (*vacate)(struct host *, struct iface *));
/* The device that the settings name first. */
const struct netdev *slots_first(const struct host *host);

/* peers.c */
int peers_read(struct host *host);
/* Has the host reconcile if a tunnel's peers have changed. */
void peers_poll(struct host *host);

/* tunnels.c */
/* Settles how an interface that is up is used. Returns why it is of no use, or NULL. */
const char *tunnel_judge(struct host *host, struct iface *iface);
void tunnels_plan_rules(const struct host *host, struct tunnel_plan *plan);

/* endpoints.c */
/* Finds the machine's own routes to the tunnels' far ends, and the far ends that have none. */
int endpoints_scan(struct host *host);
void endpoints_plan(struct host *host);

/* overlay.c */
int overlay_find(struct host *host);
/* Makes, changes or deletes the device. False if a later try may do better. */
bool overlay_reconcile(struct host *host);
void overlay_close(struct host *host, bool clean_up);

/* ifaces.c */
/* Finds out which interfaces are fit for use, and takes the others from the router. */
int ifaces_scan(struct host *host);
/* Gives the router the interfaces that are ready. */
void ifaces_offer(struct host *host);
/* Acts at once on a notification that an interface is down. */
void ifaces_device_changed(void *arg, const struct netdev *dev);
/* Like host_find_slot(), but only if the router has the interface. */
unsigned ifaces_slot(const struct host *host, uint32_t ifindex);
struct kernel_object iface_link_local(const struct iface *iface);
/* A usable IPv4 address of the interface's own; of length zero if there is none. */
struct ip_prefix iface_own_address(struct host *host, const struct netdev *dev);

/* forwarding.c */
void forwarding_enable(struct host *host);
void forwarding_enable_on(struct host *host, const struct netdev *dev);

/* fib.c. Here and below, a function that takes the host as `ctx` is a hook of the router's. */
void fib_set(void *ctx, const struct kernel_route *route);
void fib_clear(void *ctx, const struct ip_prefix *destination);
/* Adds the routes for unrouted packets and those to announced prefixes to a plan. */
void fib_plan(struct host *host);
/* Tells the ruleset of the announced prefixes, if they have changed. */
int fib_map_prefixes(struct host *host);
void fib_free(struct host *host);

/* fib_lookup.c */
bool fib_is_node(const struct host *host, const struct ip_prefix *destination);
uint32_t fib_last_resort_table(const struct host *host);
/* The route with no next hop yet. */
struct kernel_object fib_route_in(const struct host *host, uint32_t table,
                                  const struct ip_prefix *destination);
/* Where the router's route to an address leads first. False if it has none. */
bool fib_first_hop(const struct host *host, const struct ip_addr *to, struct first_hop *hop);
/* Whether a route to an announced prefix has the address. */
bool fib_has_prefix_for(const struct host *host, const struct ip_addr *to);

/* rules.c */
/* Follows fib_plan(), which may find that further rules are needed. */
void rules_plan(struct host *host);
/* Whether the kernel was built without policy routing. */
bool rules_lacking(struct netlink *nl);

/* gateways.c */
void gateway_set(void *ctx, const struct link_peer *peer);
void gateway_clear(void *ctx, const struct link_peer *peer);
void gateway_add_hop(const struct host *host, struct kernel_object *route,
                     const struct link_peer *peer);

/* catch.c */
/* Gives each mesh interface its filter. False if a later try may do better. */
bool catch_reconcile(struct host *host);
void catch_release(void *ctx, const uint8_t *packet, size_t len, bool own);
/* Gives the router the samples of what it has released, which a hook must not do. */
void catch_report_samples(struct host *host);
void catch_troubles(const struct host *host, void (*visit)(void *, const struct trouble_view *),
                    void *arg);
void catch_close(struct host *host, bool clean_up);

/* groups.c */
bool groups_has_joined(void *ctx, const struct ip_group *group);
void groups_deliver(void *ctx, const uint8_t *packet, size_t len);
void groups_send_plain(void *ctx, const struct link_peer *to, const uint8_t *packet, size_t len);
/* Finds out which mesh interfaces serve a LAN too. */
void groups_scan(struct host *host);
void groups_plan_rules(const struct host *host, struct group_plan *plan);
void groups_plan_routes(struct host *host);
void groups_free(struct host *host);

/* marks.c */
void marks_note(struct host *host, const struct sample *sample);
/* The mark that another program gave the packet, or zero. */
uint32_t marks_recall(struct host *host, const uint8_t *packet, size_t len);

/* pins.c */
void pins_set(void *ctx, const struct kernel_pin *wanted);
void pins_clear(void *ctx, const struct pin_key *key);
uint64_t pins_bytes(void *ctx, const struct pin_key *key);
int pins_reconcile(struct host *host);
void pins_forget(struct host *host);

/* shaper.c */
void shaper_set(void *ctx, unsigned slot, const struct shaping *shaping);
bool shaper_usage(void *ctx, unsigned slot, struct usage *usage);
void shapers_reconcile(struct host *host);
void shapers_withdraw(struct host *host);

/* Of length zero if the mesh has no such prefix, or none yet. */
static inline const struct ip_prefix *
host_mesh(const struct host *host, bool v6)
{
	return v6 ? &host->settings.router.ipv6_prefix : &host->mesh;
}

static inline bool
host_has_ipv6(const struct host *host)
{
	return host_mesh(host, true)->len != 0;
}

static inline bool
host_in_mesh(const struct host *host, const struct ip_addr *addr)
{
	const struct ip_prefix *mesh = host_mesh(host, !ip_is_v4(addr));

	return mesh->len != 0 && prefix_contains(mesh, addr);
}

/* The mesh's first node, or its second if this is the first. */
static inline node_id
host_other_node(const struct host *host)
{
	node_id first = ip_low32(&host->mesh.addr) + 1;

	return first + (first == host->address);
}

/* The table that has a route to every node in use. */
static inline uint32_t
host_table(const struct host *host)
{
	return host->settings.table != 0 ? host->settings.table : RT_TABLE_MAIN;
}

#endif
