/* The packets that the ruleset logs. */
#ifndef TRAILD_LINUX_SAMPLES_H
#define TRAILD_LINUX_SAMPLES_H

#include "linux/nlsock.h"

struct sample {
	bool arriving;
	uint32_t ifindex;     /* if arriving */
	struct mac_addr from; /* likewise */
	const uint8_t *packet;
	size_t len;
};

/* Makes a NETLINK_NETFILTER socket the reader of the log group. */
int samples_subscribe(struct netlink *nl);
bool sample_parse(struct nlmsghdr *message, struct sample *sample);

#endif
