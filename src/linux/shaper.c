/* Gives an interface traild's queue while the router asks for it, and then its own again. */
#include <errno.h>
#include <string.h>

#include "linux/internal.h"

static void
withdraw(struct host *host, struct shaper *shaper)
{
	if (shaper->ifindex != 0)
		qdisc_restore(&host->requests, shaper->ifindex);
	shaper->ifindex = 0;
}

static void
install(struct host *host, struct shaper *shaper, const struct netdev *dev)
{
	int error = qdisc_install(&host->requests, dev->ifindex, &shaper->wanted);

	shaper->ifindex = error == 0 ? dev->ifindex : 0;
	shaper->lacking = error == -ENOENT && shaper->error == -ENOENT;
	if (error == shaper->error)
		return;
	shaper->error = error;
	if (error == -EBUSY)
		host_log(host, EVENT_WARNING, "queue_kept",
		         "%s has a shaper of its own, which stays: traffic gets no priority there; "
		         "\"tc qdisc del dev %s root\" removes it",
		         dev->name, dev->name);
	else if (error != 0 && error != -ENODEV)
		host_log(host, EVENT_WARNING, "queue_failed",
		         "cannot set up a priority queue on %s: %s; it needs sch_htb and cls_u32",
		         dev->name, strerror(-error));
}

static void
keep(struct host *host, unsigned slot)
{
	struct shaper *shaper = &host->shaper[slot];
	const struct netdev *dev = &host->iface[slot].dev;
	bool had_it;

	if (shaper->ifindex != dev->ifindex || !shaper->wanted.on)
		withdraw(host, shaper);
	if (!shaper->wanted.on || dev->ifindex == 0 || !dev->up || shaper->lacking)
		return;
	had_it = shaper->ifindex != 0;
	if (had_it && !qdisc_damaged(&host->requests, dev->ifindex, &shaper->wanted))
		return;
	install(host, shaper, dev);
	if (shaper->ifindex == 0)
		return;
	host_repaired(host, had_it, "the queue on ", dev->name);
	reconcile_soon(host); /* to see the device with its new queue */
}

void
shapers_reconcile(struct host *host)
{

	/* A killed run may have left its queue, also on an interface that this one does not use. */
	if (!host->queues_swept) {
		shapers_withdraw(host);
		host->queues_swept = qdisc_restore_all(&host->requests) == 0;
	}
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		keep(host, slot);
}

void
shaper_set(void *ctx, unsigned slot, const struct shaping *shaping)
{
	struct host *host = ctx;
	struct shaper *shaper = &host->shaper[slot];
	bool only_rate =
	    shaper->ifindex != 0 && shaping->on && shaping->dscp == shaper->wanted.dscp;

	shaper->wanted = *shaping;
	if (!only_rate) {
		withdraw(host, shaper);
		keep(host, slot);
	} else if (qdisc_limit(&host->requests, shaper->ifindex, shaping->rate) != 0) {
		reconcile_soon(host);
	}
}

bool
shaper_usage(void *ctx, unsigned slot, struct usage *usage)
{
	struct host *host = ctx;
	uint32_t shaped = host->shaper[slot].ifindex;
	struct netdev dev;

	if (netdev_get(&host->requests, host->iface[slot].dev.name, &dev) != 0)
		return false;
	usage->total = dev.bytes_sent;
	return shaped == 0 || qdisc_usage(&host->requests, shaped, usage) == 0;
}

void
shapers_withdraw(struct host *host)
{
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		withdraw(host, &host->shaper[slot]);
}
