/*
 * The host's state, and what its files ask of each other.
 *
 * host.c and open.c start and stop it. inputs.c feeds the router, and hooks.c does as the router
 * says. reconcile.c brings the machine to the state that it should have, with ifaces.c,
 * forwarding.c and fib.c, whenever it may have left that state. The other files know nothing of
 * the host.
 */
#ifndef TRAILD_LINUX_INTERNAL_H
#define TRAILD_LINUX_INTERNAL_H

#include <sys/time.h>

#include "linux/host.h"
#include "linux/nft/nft.h"
#include "traild/rate.h"

#define LOG_KINDS 16 /* any further ones share the last limit */

enum host_counter {
	HOST_SEND_FAILURES,
	HOST_DATAGRAMS_IGNORED,
	HOST_RELEASE_FAILURES,
	HOST_SAMPLES,
	HOST_SAMPLE_OVERFLOWS,
	HOST_NETLINK_OVERFLOWS,
	HOST_KERNEL_REFUSALS,
	HOST_REPAIRS,
	HOST_ALLOCATION_FAILURES,
	HOST_LOGS_SUPPRESSED,
	HOST_COUNTERS,
};

enum host_input {
	INPUT_CONTROL,
	INPUT_SAMPLES,
	INPUT_TUN,
	INPUT_KERNEL,
	INPUT_WIFI,
	INPUT_DEADLINE,
	HOST_INPUTS,
};

struct iface {
	struct host_iface wanted; /* no name: a free slot */
	struct netdev dev;
	struct ip_addr link_local;
	bool gave_link_local;   /* it had none, so the host added one */
	usec unaddressed_since; /* since when it has had none; NEVER if it has */
	bool ready;             /* fit for use, and a member of the control group */
	const char *waiting;
	bool in_router;
	struct iface_config told; /* to the router */
};

/* What some routes need of the machine. Once one has needed a thing, it stays. */
struct policy {
	bool flows, own_table, spray_own, spray_transit, transit;
};

struct pins {
	struct host_pin *list;
	struct egress *egresses;
	unsigned serial;
	bool made;   /* their table */
	bool behind; /* it lacks some change */
	bool lacks_numgen;
};

struct shaper {
	struct shaping wanted;
	uint32_t ifindex; /* that has the queue, or zero */
	int error;        /* of the last try */
	bool lacking;     /* the kernel has not what it takes, so there is no next try */
};

struct announced_route;

struct host {
	struct event_base *loop;
	struct host_observer observer;
	struct host_settings settings;
	bool settings_changed; /* and the router has not been told */
	char *address_path;

	struct router *router;
	struct prefix_list announced; /* what the router was last told to announce */
	struct ip_prefix mesh;        /* length zero until it is known */
	node_id address;
	bool renumbered;

	struct iface iface[IFACES_MAX];
	struct netdev tun;
	struct foreign_routes foreign;
	struct announced_route *announced_routes;
	struct policy policy;
	struct pins pins;
	struct shaper shaper[IFACES_MAX];
	bool queues_swept;

	struct netlink requests, notifications, samples;
	struct desired_state desired;
	struct sysctls sysctls;
	struct ruleset ruleset;
	struct udp udp;
	struct injector injector;
	struct wifi wifi;
	int tun_fd, deadline_fd;

	struct event *input[HOST_INPUTS], *reconcile_timer, *poll_timer;
	usec polled_at;
	usec deadline;      /* that deadline_fd is set for */
	usec reconcile_at;  /* NEVER if none is due */
	usec holdoff_until; /* no reconciling before this */
	usec backoff;
	usec adopt_until;
	uint64_t restated_failures; /* so many of HOST_ALLOCATION_FAILURES */
	bool losses_expected; /* the kernel may have dropped routes for a reason that is no news */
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

/* host.c */
/* Succeeds too if it has to wait for an interface, and leaves host->router NULL. */
bool host_start_router(struct host *host, struct host_failure *failure);
void host_check_address(struct host *host);
/* Other programs can cause these at will, so they are rate-limited. */
void host_log(struct host *host, enum event_level level, const char *kind, const char *format, ...)
    PRINTF_LIKE(4, 5);

struct timeval timeval_of(usec span);

/* open.c */
bool host_open(struct host *host, const char *undo_path, struct host_failure *failure);
void host_close(struct host *host);
/* Returns false, for the caller to return. */
bool host_fail(struct host_failure *failure, const char *format, ...) PRINTF_LIKE(2, 3);

/* identity.c */
/*
 * From the board's serial number, or else from a MAC address: that of `mesh`, unless it is NULL.
 * Returns false if the result may change once a mesh interface is there.
 */
bool identity_derive(struct netlink *nl, const struct netdev *mesh, uint8_t id[IDENTITY_SIZE]);

/* NODE_NONE unless the box with this identity saved it. */
node_id address_load(const char *path, const uint8_t id[IDENTITY_SIZE]);
int address_save(const char *path, const uint8_t id[IDENTITY_SIZE], node_id address);

/* inputs.c */
/* Reads the descriptor from now on, or stops if it is -1. False if memory ran out. */
bool input_watch(struct host *host, enum host_input input, int fd);
struct wifi_listener input_wifi_listener(struct host *host);

/* hooks.c */
struct router_host host_hooks(struct host *host);

/* reconcile.c */
bool reconcile_init(struct host *host);
/* False, with the cause, if any part failed. It then tries again by itself. */
bool reconcile(struct host *host, struct host_failure *failure);
/* The same, but a failure is logged. */
void reconcile_now(struct host *host);
/* The part that makes no call to the router, and so is safe in a hook. */
void reconcile_kernel(struct host *host);
int reconcile_ruleset(struct host *host);
void reconcile_in(struct host *host, usec delay);
/* Something has changed, and more may follow. */
void reconcile_soon(struct host *host);
/* Looks at the sysctls now if that is nearly due, which spares a wake-up. */
void reconcile_poll_early(struct host *host);
/* The configuration as the router is to have it at present. */
struct router_config host_router_config(struct host *host);

/* ifaces.c */
/* Gives each of the settings' interfaces a slot, which it keeps. */
void ifaces_configure(struct host *host);
/* Finds out which are fit for use, and takes the others from the router. */
int ifaces_scan(struct host *host);
/* Gives the router those that are ready. */
void ifaces_offer(struct host *host);
/* Acts at once on a notification that an interface is down. */
void ifaces_device_changed(void *arg, const struct netdev *dev);
/* IFACES_MAX unless the router has this interface. */
unsigned ifaces_slot(const struct host *host, uint32_t ifindex);
/* The device that the settings name first. */
const struct netdev *ifaces_first(const struct host *host);
/* A usable IPv4 address of the interface's own; of length zero if there is none. */
struct ip_prefix iface_own_address(struct host *host, const struct netdev *dev);

/* forwarding.c */
void forwarding_enable(struct host *host);
void forwarding_enable_on(struct host *host, const struct netdev *dev);

/* fib.c */
void fib_set(struct host *host, const struct kernel_route *route);
void fib_clear(struct host *host, const struct ip_prefix *destination);
/* Adds the routes to the TUN device, those to announced prefixes, and the rules to a plan. */
void fib_plan(struct host *host);
void fib_free(struct host *host);

/* pins.c */
void pins_set(struct host *host, const struct kernel_pin *wanted);
void pins_clear(struct host *host, const struct pin_key *key);
uint64_t pins_bytes(struct host *host, const struct pin_key *key);
int pins_reconcile(struct host *host);
/* Frees them, and leaves the kernel as it is. */
void pins_forget(struct host *host);

/* shaper.c */
void shaper_set(struct host *host, unsigned slot, const struct shaping *shaping);
bool shaper_usage(struct host *host, unsigned slot, struct usage *usage);
/* Returns how many queues it has repaired, and if any, names the first one's interface. */
unsigned shapers_reconcile(struct host *host, const char **first);
void shapers_withdraw(struct host *host);

static inline bool
host_has_ipv6(const struct host *host)
{
	return host->settings.router.ipv6_prefix.len != 0;
}

#endif
