/* A router at work on this Linux machine. The daemon sees nothing else of src/linux. */
#ifndef TRAILD_LINUX_HOST_H
#define TRAILD_LINUX_HOST_H

#include <fnmatch.h>
#include <string.h>

#include "traild/inspect.h"

struct event_base;
struct host;

struct host_iface {
	char name[IFACE_NAME_SIZE]; /* or a pattern, as in the shell */
	unsigned cost;
	bool cost_is_set; /* by hand */
};

#define TABLE_MAIN 254U
#define TABLE_LOCAL 255U
/* The host takes the routing tables in this range, whatever the settings. */
#define TABLE_FIRST 87240U
#define TABLE_LAST 87555U

#define UPLINK_CHECKS_MAX 8

/* Which of the kernel's routes to announce. What is zero or empty matches any. */
struct redistribution {
	bool has_prefix;
	struct prefix_rule match;
	uint8_t protocol;
	char iface[IFACE_NAME_SIZE]; /* or a pattern */
	uint8_t priority;
};

struct host_settings {
	/* The host fills in identity, host_name and last_address. */
	struct router_config router;
	bool address_from_iface;   /* router.address is unset: take the first interface's */
	bool gateway_needs_uplink; /* announce a default route only while this node has its own */
	bool merge_cells;          /* move a radio to the IBSS cell that the other nodes are in */
	bool nat[2];               /* for IPv4 and for IPv6: masquerade on the uplink */
	struct ip_addr uplink_check[UPLINK_CHECKS_MAX];
	size_t uplink_check_count;
	struct redistribution redistribute[PREFIX_RULES_MAX];
	size_t redistribute_count;
	struct host_iface iface[IFACES_MAX];
	size_t iface_count;
	uint16_t port;
	uint32_t table;           /* for the routes; zero is TABLE_MAIN too */
	const char *undo_path;    /* keeps the machine's own settings, for after a crash */
	const char *address_path; /* keeps a picked address across reboots */
};

static inline bool
iface_is_pattern(const char *name)
{
	return strpbrk(name, "*?[") != NULL;
}

/* The entry that has an interface's name, or else the first pattern that it fits; or NULL. */
static inline const struct host_iface *
host_iface_for(const struct host_settings *settings, const char *name)
{
	const struct host_iface *first = NULL;

	for (size_t i = 0; i < settings->iface_count; i++) {
		const struct host_iface *entry = &settings->iface[i];

		if (strcmp(entry->name, name) == 0)
			return entry;
		if (first == NULL && fnmatch(entry->name, name, FNM_NOESCAPE) == 0)
			first = entry;
	}
	return first;
}

/* Hears the router's events and the host's own. It must not call into either. */
struct host_observer {
	void *ctx;
	void (*event)(void *ctx, const struct router_event *event);
};

/* One line that names the cause and the cure. */
struct host_failure {
	char text[256];
	bool wrong_settings; /* and not a fault of the machine */
};

/* Copies the settings. On failure it returns NULL, and the machine is as it was. */
struct host *host_start(struct event_base *loop, const struct host_settings *settings,
                        const struct host_observer *observer, struct host_failure *failure);
/* Puts the machine back as it was, or leaves the routes for a successor to adopt. */
void host_stop(struct host *host, bool keep_routes);
/* Takes all but the port, the table, the paths, and what router_reconfigure() does not take. */
void host_reconfigure(struct host *host, const struct host_settings *settings);

/* Whether the interface that gave the address has another by now. */
bool host_renumbered(const struct host *host);

usec host_now(void);
/* NULL while the host waits for the interface that is to give the address. */
struct router *host_router(struct host *host);
/* Must follow any call that is not a view, so that the router's next deadline is met. */
void host_router_called(struct host *host);

struct host_iface_view {
	const char *name;
	const char *waiting; /* why it is not in use, or NULL */
	unsigned mtu;
	const struct mac_addr *cell; /* the BSSID of a radio in an IBSS cell, or NULL */
	const char *overlay;         /* the interface that has the links to its peers, or NULL */
	const char *caveat;          /* what a tunnel cannot carry, and the cure; or NULL */
};

void host_ifaces(const struct host *host, void (*visit)(void *, const struct host_iface_view *),
                 void *arg);

/* The way out of a node that is set up as a gateway, in one family. */
struct uplink_view {
	bool v6;
	const char *iface; /* NULL if there is none */
	uint32_t table;
	const char *check; /* "waiting", "up" or "down"; NULL if it is not checked */
	bool forwards, nat;
};

void host_uplinks(const struct host *host, void (*visit)(void *, const struct uplink_view *),
                  void *arg);
/* The groups that programs have joined where the mesh delivers, in order. */
void host_joined_groups(struct host *host, void (*visit)(void *, const struct ip_addr *),
                        void *arg);
void host_counters(const struct host *host, void (*visit)(void *, const struct counter_view *),
                   void *arg);

/* Something about the machine that harms the mesh, and that traild cannot mend. */
struct trouble_view {
	const char *name, *text, *cure;
};

void host_troubles(const struct host *host, void (*visit)(void *, const struct trouble_view *),
                   void *arg);
/* Why the kernel does not have this route of the router's, or NULL if it does. */
const char *host_route_trouble(const struct host *host, const struct ip_prefix *destination);

#endif
