/* Network devices, as rtnetlink describes them. */
#ifndef TRAILD_LINUX_NETDEV_H
#define TRAILD_LINUX_NETDEV_H

#include "linux/nlsock.h"
#include "traild/router.h"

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
	bool has_burnt_in;
	struct mac_addr mac, burnt_in;
};

/* False for a message about anything else. A deleted device is neither up nor running. */
bool netdev_parse(struct nlmsghdr *message, struct netdev *dev);
/* That there is none is no failure. */
int netdev_get(struct netlink *nl, const char *name, struct netdev *dev);
int netdev_each(struct netlink *nl, void (*visit)(void *, const struct netdev *), void *arg);
int netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu);

#endif
