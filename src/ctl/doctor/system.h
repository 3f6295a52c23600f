/* What the doctor sees of this machine. Looking changes nothing. */
#ifndef TRAILD_CTL_DOCTOR_SYSTEM_H
#define TRAILD_CTL_DOCTOR_SYSTEM_H

#include <jansson.h>

#include "traild/router.h"

enum radio_mode {
	RADIO_NONE, /* not Wi-Fi */
	RADIO_IBSS,
	RADIO_MESH,
	RADIO_STATION,
	RADIO_OTHER,
};

struct iface_info {
	const char *name;
	unsigned index; /* zero if it is absent */
	bool up, carrier;
	unsigned mtu;
	bool dormant, enslaved, not_ethernet;

	enum radio_mode mode;
	bool soft_blocked, hard_blocked;
	bool mesh_forwards, mesh_learns;
	bool power_save;
	bool network_manager, network_manager_connected;
	bool wpa_supplicant;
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
};

struct iface_info iface_inspect(const char *name);
struct kernel_info kernel_inspect(void);
struct firewall_info firewall_inspect(void);

/* The parts of iface_inspect() and of the others. */
void radio_inspect(struct iface_info *info);
/* Reads the start of a file, and gives its length. The text always ends in a NUL. */
size_t read_start(const char *path, char *text, size_t size);

#endif
