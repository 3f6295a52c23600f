/* What Wi-Fi drivers tell of their stations, over nl80211. Interfaces go by the host's slots. */
#ifndef TRAILD_LINUX_WIFI_H
#define TRAILD_LINUX_WIFI_H

#include "linux/netdev.h"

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
