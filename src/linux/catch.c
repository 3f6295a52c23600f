/*
 * Catches unrouted packets as they leave a mesh interface, and sends them on later.
 *
 * They are routed to a next hop that does not exist, and a filter redirects its frames to the TUN
 * device. By then NAT, the firewall and the choice of a source address have treated them like any
 * other packet, so they go on as they are. Without the filter they are routed to the TUN device.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "linux/internal.h"
#include "wire/ip.h"

struct release_sample {
	struct release_sample *next;
	struct ip_header ip;
	size_t len;
	uint8_t packet[];
};

#define UNCAUGHT "NAT, bound sockets and nmap may lose first packets, and multicast may go one hop"

static const char *
cure_for(int error)
{
	if (error == -EBUSY)
		return "replace its ingress qdisc with a clsact, and leave egress priority 1 free";
	return "load sch_ingress, cls_bpf and act_mirred, and restart traild";
}

static void
report(struct host *host, const struct netdev *dev, int error)
{
	host_log(host, EVENT_WARNING,
	         error == -ENOENT || error == -EOPNOTSUPP ? "kernel_lacks" : "filter_failed",
	         "cannot catch unrouted packets on %s (%s), so " UNCAUGHT "; %s", dev->name,
	         strerror(-error), cure_for(error));
}

void
catch_troubles(const struct host *host, void (*visit)(void *, const struct trouble_view *),
               void *arg)
{
	for (size_t slot = 0; slot < IFACES_MAX; slot++) {
		const struct netdev *dev = &host->iface[slot].dev;
		int error = host->catching.on[slot].error;
		char text[192];

		if (error == 0)
			continue;
		snprintf(text, sizeof(text), "%s has no filter for unrouted packets, so " UNCAUGHT,
		         dev->name);
		visit(arg, &(struct trouble_view){ "no_filter", text, cure_for(error) });
	}
}

/* Returns false if it is worth trying again. */
static bool
keep(struct host *host, struct catcher *catcher, const struct netdev *dev)
{
	const struct redirect wanted = { dev->ifindex, host->tun.ifindex, dev->ethernet };
	bool had_it = catcher->target != 0, same = catcher->target == wanted.target;
	int error;

	if (had_it && same && !redirect_damaged(&host->requests, dev->ifindex))
		return true;
	error = redirect_install(&host->requests, &wanted);
	catcher->target = error == 0 ? wanted.target : 0;
	if (error == -ENOMEM || error == -EINTR || error == -ENODEV)
		return false;
	host_repaired(host, had_it && same && error == 0, "the filter on ", dev->name);
	catcher->lacking = error == -ENOENT || error == -EOPNOTSUPP;
	if (error != 0 && error != catcher->error)
		report(host, dev, error);
	catcher->error = error;
	return true;
}

static bool
is_mesh_device(void *host, uint32_t ifindex)
{
	return host_find_slot(host, ifindex) < IFACES_MAX;
}

bool
catch_reconcile(struct host *host)
{
	struct catching *catching = &host->catching;
	bool complete = true;

	for (size_t slot = 0; slot < IFACES_MAX; slot++) {
		const struct netdev *dev = &host->iface[slot].dev;
		struct catcher *catcher = &catching->on[slot];

		if (catcher->ifindex != dev->ifindex) {
			*catcher = (struct catcher){ .ifindex = dev->ifindex };
			catching->swept = false;
		}
		if (host->tun.ifindex == 0)
			catcher->target = 0;
		else if (netdev_can_mesh(dev) && !catcher->lacking)
			complete &= keep(host, catcher, dev);
	}
	/* An interface may have left the mesh, also since a run that was killed. */
	if (!catching->swept)
		catching->swept = redirect_sweep(&host->requests, is_mesh_device, host) == 0;
	return complete;
}

/* The ruleset never sees the packet, so the host samples it: the first of each flow in a turn. */
static void
keep_sample(struct host *host, const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	struct release_sample **last = &host->catching.samples;
	size_t count = 0;

	for (; *last != NULL; last = &(*last)->next) {
		const struct ip_header *other = &(*last)->ip;

		if (++count == SAMPLES_BURST ||
		    (ip_equal(&other->destination, &ip->destination) &&
		     ip_equal(&other->source, &ip->source) && other->dscp == ip->dscp))
			return;
	}
	len = LESSER(len, SAMPLE_BYTES_MAX);
	if ((*last = malloc(sizeof(**last) + len)) == NULL)
		return;
	**last = (struct release_sample){ .ip = *ip, .len = len };
	memcpy((*last)->packet, packet, len);
}

void
catch_report_samples(struct host *host)
{
	struct release_sample *sample;

	while ((sample = host->catching.samples) != NULL) {
		host->catching.samples = sample->next;
		host->counter[HOST_SAMPLES]++;
		router_data_out(host->router, sample->packet, sample->len, 0, host_now());
		free(sample);
	}
}

void
catch_release(void *ctx, const uint8_t *packet, size_t len, bool own)
{
	struct host *host = ctx;
	struct first_hop hop;
	struct ip_header ip;
	bool readable = ip_header_read(packet, len, &ip);
	int error;

	/* Only the kernel's routing can fragment a packet, or tell its sender to. */
	if (catch_first_slot(host) < IFACES_MAX && readable &&
	    fib_first_hop(host, &ip.destination, &hop) && len <= hop.mtu) {
		error = injector_send_to(&host->injector, packet, len, hop.ifindex, &hop.mac,
		                         marks_recall(host, packet, len));
		if (error == 0)
			keep_sample(host, &ip, packet, len);
	} else if (readable && !host_in_mesh(host, &ip.destination) &&
	           !fib_has_prefix_for(host, &ip.destination)) {
		error = injector_send(&host->injector, packet, len, MARK_RELEASED_EXIT);
	} else {
		error = injector_send(&host->injector, packet, len,
		                      own ? MARK_RELEASED_OWN : MARK_RELEASED_TRANSIT);
	}
	if (error != 0)
		host->counter[HOST_RELEASE_FAILURES]++;
}

void
catch_close(struct host *host, bool clean_up)
{
	struct release_sample *sample, *next;

	LL_FOREACH_SAFE (host->catching.samples, sample, next)
		free(sample);
	if (clean_up)
		redirect_sweep(&host->requests, NULL, NULL);
}
