/*
 * traild's queueing discipline: an HTB that sends control packets first, then priority traffic, and
 * then best effort, at a limited rate. Functions that return int give zero or a negated errno.
 */
#ifndef TRAILD_LINUX_QDISC_H
#define TRAILD_LINUX_QDISC_H

#include "linux/nlsock.h"
#include "traild/router.h"

/* -EBUSY, with nothing changed, if somebody has set up classes, or a queue that cannot be moved. */
int qdisc_install(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* If traild's is there, from this run or another, puts the interface's own back. */
int qdisc_restore(struct netlink *nl, uint32_t ifindex);
/* The same on every interface. */
int qdisc_restore_all(struct netlink *nl);
/* Whether it has been removed or changed. False if that cannot be told. */
bool qdisc_damaged(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping);
/* In kbit/s; zero is no limit. */
int qdisc_limit(struct netlink *nl, uint32_t ifindex, uint32_t rate);
/* Fills in the priority and best-effort bytes. */
int qdisc_usage(struct netlink *nl, uint32_t ifindex, struct usage *usage);

#endif
