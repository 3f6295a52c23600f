/* The doctor first inspects the machine, and then checks what it saw without any I/O. */
#ifndef TRAILD_CTL_DOCTOR_INTERNAL_H
#define TRAILD_CTL_DOCTOR_INTERNAL_H

#include "ctl/value.h"
#include "linux/wifi/nl80211.h"

/* system.c and radio.c: the inspection. */

#define SOME_GROUP ip_from_v4(0xefff0001) /* 239.255.0.1, on which DDS finds its peers */
#define NOT_A_RADIO NL80211_IFTYPE_UNSPECIFIED

struct iface_info {
	const char *name;
	struct netdev dev;

	enum nl80211_iftype mode;
	bool soft_blocked, hard_blocked;
	bool mesh_forwards, mesh_learns;
	bool power_save;
	bool network_manager, network_manager_connected;
	bool wpa_supplicant;
	struct cells cells;
};

/* A feature that could not be tried is not called missing. */
struct kernel_info {
	unsigned major, minor;
	bool privileged;
	bool no_ipv6, no_tun, no_nftables, no_nflog, no_rules;
};

struct firewall_info {
	json_t *ruleset; /* as `nft --json list ruleset` prints it, or NULL; the caller frees it */
	bool legacy;     /* iptables-legacy has tables */
	bool by_tun;     /* unrouted packets go to the TUN device, since no filter catches them */
	struct foreign_routes routes;
	const json_t *ifaces, *uplinks; /* of the daemon's status, or NULL */
	struct ip_addr first_address;   /* of the first mesh interface, in IPv4; or zeroes */
	uint32_t group_ifindex; /* where IPv4 multicast goes if a program names no interface */
};

/* Puts the interfaces that fit a pattern in its place. Patterns stay only if none is left. */
void ifaces_expand(struct host_settings *settings);
struct iface_info iface_inspect(const char *name);
struct kernel_info kernel_inspect(void);
struct firewall_info firewall_inspect(const struct host_settings *host);

/* The tables that may filter IP, without traild's own. NULL if one cannot be read. */
json_t *ruleset_inspect(void);
/* Fills in the mode and all that follows it. */
void radio_inspect(struct iface_info *info);
/* Reads the start of a file, and gives its length. The text always ends in a NUL. */
size_t read_start(const char *path, char *text, size_t size);

/* firewall.c: follows an imagined packet through an nftables ruleset. */

enum direction {
	DIRECTION_IN,
	DIRECTION_OUT,
	DIRECTION_FORWARD,
};

/* The first packet of a connection. */
struct test_packet {
	enum direction direction;
	const char *in, *out; /* interfaces; empty where there is none */
	struct ip_addr source, destination;
	const char *protocol;
	unsigned port;
	enum oddity {
		ODDITY_NONE,
		ODDITY_WAY_BACK, /* the route to its source takes another interface */
		ODDITY_ONE_WAY,  /* it is a later packet, and this node sees none of the replies */
		ODDITY_REPLY,    /* it answers a connection that this node has seen begin */
	} oddity;
	unsigned source_port; /* zero if it is the same */
};

struct verdict {
	bool dropped;
	bool doubtful;       /* a rule that was not understood might let it pass */
	const json_t *chain; /* the base chain that drops it */
	bool masqueraded;
	bool may_translate; /* a rule changes its source, or one that was not understood might */
};

struct verdict firewall_try(const json_t *ruleset, const struct test_packet *packet);
/* Whether the table of one chain has another by the name. */
bool firewall_has_chain(const json_t *ruleset, const json_t *beside, const char *name);

/* check_*.c: the checks. Released names of findings never change. */

enum severity {
	SEVERITY_OK,
	SEVERITY_UNKNOWN, /* it could not be checked */
	SEVERITY_WARNING,
	SEVERITY_FAULT,
};

/* Appends to the array of findings. The cure is NULL for SEVERITY_OK alone. */
void finding(json_t *findings, enum severity severity, const char *name, const char *cure,
             const char *format, ...) PRINTF_LIKE(5, 6);
bool findings_have_fault(const json_t *findings);

void check_kernel(json_t *findings, const struct kernel_info *info);
void check_iface(json_t *findings, const struct iface_info *info);
void check_firewall(json_t *findings, const struct firewall_info *info,
                    const struct host_settings *given);
void check_group_route(json_t *findings, const struct firewall_info *info,
                       const struct host_settings *host);

/* These take the daemon's replies. */
void check_daemon(json_t *findings, const json_t *status, const json_t *routes);
/* A neighbor has answered if it was heard in the last `since` seconds, in which it was greeted. */
void check_neighbors(json_t *findings, const json_t *status, const json_t *neighbors, double since);

#endif
