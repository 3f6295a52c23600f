/* Packets without a route leave the kernel by a TUN device, and return by a raw socket. */
#ifndef TRAILD_LINUX_TUN_H
#define TRAILD_LINUX_TUN_H

#include "traild/base.h"

#define TUN_MTU_MAX 9216

/* Makes the device, which lasts as long as the descriptor returned. Or a negated errno. */
int tun_open(void);

struct injector {
	int fd[2]; /* IPv4 and IPv6 */
	uint32_t mark[2];
};

/* injector_close() must follow, even after a failure. */
int injector_open(struct injector *injector);
void injector_close(struct injector *injector);
/* Routes a whole IP packet as if this machine had made it. Zero or a negated errno. */
int injector_send(struct injector *injector, const uint8_t *packet, size_t len, uint32_t mark);

#endif
