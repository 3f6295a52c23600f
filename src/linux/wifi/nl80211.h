/*
 * Requests to Wi-Fi drivers. The kernel runs each inside send(), where a driver that has to ask its
 * firmware may wait for seconds. So the daemon makes them only from its worker thread. Functions
 * that return int give zero or a negated errno.
 */
#ifndef TRAILD_LINUX_NL80211_H
#define TRAILD_LINUX_NL80211_H

#include <linux/nl80211.h>

#include "linux/netlink/netlink.h"

#define SSID_MAX 32
#define OTHER_CELLS_MAX 8

/* A locally administered address that no station has. */
#define NOBODY_MAC ((struct mac_addr){ { 0x02, 0x87, 0x24, 0xde, 0xad, 0x00 } })

struct nl80211 {
	struct netlink nl;
	int family; /* zero while closed */
};

/* nl80211.c: radios and their stations. */

/* False on a kernel without nl80211. */
bool nl80211_open(struct nl80211 *n);
void nl80211_close(struct nl80211 *n);
struct nl_msg *nl80211_message(const struct nl80211 *n, uint8_t cmd, int flags, uint32_t ifindex);
struct nlattr *nl80211_attribute(struct nlmsghdr *message, int type);

struct abilities {
	bool tx_status;  /* it tells the fate of single frames */
	bool wide_cells; /* it can join an IBSS with HT */
	bool radio_wide; /* it gives the whole radio's figures for any station */
};

/* Fails if the device is no radio. */
int nl80211_abilities(struct nl80211 *n, uint32_t ifindex, struct abilities *abilities);
int nl80211_station(struct nl80211 *n, uint32_t ifindex, const struct mac_addr *mac,
                    struct station_report *report);
/* Sends a frame that nobody can acknowledge. That fails until the radio has joined a network. */
int nl80211_send_test_frame(struct nl80211 *n, uint32_t ifindex, const struct mac_addr *from);
/* For an event of NL80211_CMD_FRAME_TX_STATUS. */
bool nl80211_is_test_frame(struct nlmsghdr *event);

/* ibss.c: IBSS cells. */

struct cell {
	uint32_t frequency; /* in MHz; zero: there is no cell */
	struct mac_addr bssid;
	char name[SSID_MAX + 1];
	bool encrypted;
};

struct cells {
	struct cell own;
	/* Those of the same name that the radio has just heard, on any channel. */
	struct cell other[OTHER_CELLS_MAX];
	size_t count;
};

/* What a radio must be told again when it changes cells. All zero: the kernel's defaults. */
struct ibss_options {
	uint32_t width, center;  /* an nl80211_chan_width, and MHz */
	uint32_t multicast_rate; /* in 100 kbit/s */
};

/* Listens on one channel for about a tenth of a second, and does not wait for that to end. */
int ibss_scan(struct nl80211 *n, uint32_t ifindex, uint32_t frequency);
/* Reads the kernel's table, and asks no driver. */
int ibss_read_cells(struct nl80211 *n, uint32_t ifindex, struct cells *cells);
/* Leaves the options as they are unless the radio is on a channel. */
void ibss_read_width(struct nl80211 *n, uint32_t ifindex, struct ibss_options *options);
/* Leaves the present cell, if any. Some drivers ignore the BSSID, and pick by the name alone. */
int ibss_rejoin(struct nl80211 *n, uint32_t ifindex, const struct cell *cell,
                const struct ibss_options *options);

#endif
