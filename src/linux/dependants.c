/*
 * Who else has come to need the forwarding that traild switched on.
 *
 * A program that finds it on changes nothing, so there is only indirect evidence: a new bridge with
 * an address, as Docker, Podman and libvirt make, or packets forwarded past the mesh. Either names
 * a device, and the need lasts as long as that does.
 */
#include "linux/internal.h"

static int
family_of(bool v6)
{
	return v6 ? AF_INET6 : AF_INET;
}

static struct sysctl_name
main_switch(bool v6)
{
	return sysctl_conf(family_of(v6), "all", "forwarding");
}

bool
dependants_sought(const struct host *host, bool v6)
{
	return sysctls_was_off(&host->sysctls, main_switch(v6)) &&
	       sysctls_dependant(&host->sysctls, main_switch(v6)) == 0;
}

static void
add(struct host *host, bool v6, uint32_t ifindex)
{
	if (!dependants_sought(host, v6))
		return;
	sysctls_set_dependant(&host->sysctls, main_switch(v6), ifindex);
	reconcile_soon(host);
}

void
dependants_sample(struct host *host, const struct sample *sample)
{
	/* Of a container's device and an uplink, the former is the newer. */
	if (sample->len > 0 && sample->ifindex != sample->out_ifindex)
		add(host, sample->packet[0] >> 4 == 6,
		    GREATER(sample->ifindex, sample->out_ifindex));
}

static void
note_newest(void *arg, const struct netdev *dev)
{
	struct host *host = arg;

	host->newest_at_start = GREATER(host->newest_at_start, dev->ifindex);
}

static void
take_bridge(void *arg, const struct netdev *dev)
{
	struct host *host = arg;
	const struct foreign_routes *foreign = &host->foreign;

	if (!dev->bridge || dev->ifindex <= host->newest_at_start ||
	    host_find_slot(host, dev->ifindex) < IFACES_MAX)
		return;
	for (size_t i = 0; i < foreign->count; i++) {
		bool v6 = !ip_is_v4(&foreign->route[i].prefix.addr);

		if (foreign->route[i].ifindex == dev->ifindex &&
		    foreign->way_out[v6].ifindex != dev->ifindex)
			add(host, v6, dev->ifindex);
	}
}

void
dependants_scan(struct host *host)
{
	if (host->newest_at_start == 0)
		netdev_each(&host->requests, note_newest, host);
	else if (dependants_sought(host, false) || dependants_sought(host, true))
		netdev_each(&host->requests, take_bridge, host);
}

void
dependants_spare(struct host *host)
{
	struct sysctls *s = &host->sysctls;

	others_read(host);
	dependants_scan(host);
	for (int v6 = 0; v6 <= 1; v6++) {
		uint32_t device = sysctls_dependant(s, main_switch(v6));
		bool router = others_route_on_mesh(host, v6);

		if (!sysctls_was_off(s, main_switch(v6)) || (device == 0 && !router))
			continue;
		host_log(host, EVENT_INFO, "forwarding_kept",
		         "leaving IPv%d forwarding on, since %s has come to need it", v6 ? 6 : 4,
		         router ? "another routing daemon" : netdev_name(device).s);
		sysctls_keep(s, family_of(v6), "forwarding");
		sysctls_keep(s, family_of(v6), v6 ? "accept_ra" : "accept_redirects");
		if (router) {
			sysctls_keep(s, family_of(v6), "rp_filter");
			sysctls_keep(s, family_of(v6), "send_redirects");
		}
	}
}
