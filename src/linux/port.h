/* The control port. Functions that return int give zero or a negated errno. */
#ifndef TRAILD_LINUX_PORT_H
#define TRAILD_LINUX_PORT_H

#include "linux/netdev.h"

struct udp {
	int fd;
	int express; /* a packet socket that goes past the queue */
	uint16_t port;
};

struct udp_arrival {
	uint32_t ifindex;
	struct ip_addr from, to;
	size_t len;
	bool truncated; /* the datagram was longer than the buffer */
	uint8_t bytes[CONTROL_PACKET_MAX];
};

/* udp_close() must follow, even after a failure. */
int udp_open(struct udp *udp, uint16_t port);
void udp_close(struct udp *udp);
int udp_join(struct udp *udp, uint32_t ifindex);
void udp_leave(struct udp *udp, uint32_t ifindex);

int udp_send(struct udp *udp, const struct netdev *dev, const struct ip_addr *from,
             const struct datagram *datagram);
/* False if nothing is waiting. */
bool udp_receive(struct udp *udp, struct udp_arrival *arrival);

#endif
