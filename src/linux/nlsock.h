/* Netlink requests that keep the kernel's own error, which libnl's would translate and lose. */
#ifndef TRAILD_LINUX_NLSOCK_H
#define TRAILD_LINUX_NLSOCK_H

#include <netlink/attr.h>
#include <netlink/msg.h>

#include "traild/addr.h"

/* All zero when closed. Functions that return int give zero or a negated errno. */
struct netlink {
	struct nl_sock *sock;
	int fd;
	uint32_t port, seq;
	char reason[96]; /* the last failure in words */
};

/* It must not make a request on the socket that it serves. */
typedef void netlink_visit(void *arg, struct nlmsghdr *message);

int netlink_open(struct netlink *nl, int protocol);
void netlink_close(struct netlink *nl);
int netlink_join(struct netlink *nl, int group);

/* NULL if memory ran out. It has room for a page, so adding a few attributes cannot fail. */
struct nl_msg *netlink_message(int type, int flags, const void *header, size_t len);
/* Sends and frees msg, which may be NULL, and shows the answers to visit, which may be too. */
int netlink_ask(struct netlink *nl, struct nl_msg *msg, netlink_visit *visit, void *arg);
/* Sends messages that are answered only if they fail, and returns the first failure. */
int netlink_tell(struct netlink *nl, const void *messages, size_t len);
/* Reads up to limit datagrams that are waiting. -ENOBUFS if the kernel has dropped some. */
int netlink_read(struct netlink *nl, unsigned limit, netlink_visit *visit, void *arg);

/* An attribute that is absent or too short reads as zero, or leaves its target alone. */
uint32_t attr_u32(const struct nlattr *attr);
uint8_t attr_u8(const struct nlattr *attr);
bool attr_copy(const struct nlattr *attr, void *to, size_t len);
bool attr_ip(const struct nlattr *attr, int family, struct ip_addr *addr);
void attr_put_ip(struct nl_msg *msg, int type, const struct ip_addr *addr);

#endif
