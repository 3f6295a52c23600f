/* The sysctls that make a machine a mesh router. */
#include "linux/internal.h"

#define ACCEPT_RA_AS_HOST 1
#define ACCEPT_RA_ALWAYS 2
#define HASH_PORTS_TOO 1

struct switchover {
	struct host *host;
	int family;
};

static void
prepare_scope(const struct switchover *over, const char *scope, uint32_t ifindex)
{
	struct sysctl_name forwarding = sysctl_conf(over->family, scope, "forwarding");
	struct sysctl_name accept_ra = sysctl_conf(AF_INET6, scope, "accept_ra");
	struct sysctls *s = &over->host->sysctls;

	if (sysctl_get(forwarding) > 0)
		sysctls_save(s, forwarding, ifindex);
	else if (over->family == AF_INET6 && sysctl_get(accept_ra) == ACCEPT_RA_AS_HOST)
		sysctls_change(s, accept_ra, ifindex, ACCEPT_RA_ALWAYS);
}

static void
prepare_device(void *arg, const struct netdev *dev)
{
	prepare_scope(arg, dev->name, dev->ifindex);
}

/*
 * Setting all/forwarding, on or off, overwrites every interface's value, so those are saved first.
 * In IPv6 it also makes an uplink ignore router advertisements, unless accept_ra is 2.
 */
static void
switch_on(struct host *host, int family)
{
	struct sysctl_name all = sysctl_conf(family, "all", "forwarding");
	struct switchover over = { host, family };

	if (!sysctls_saved(&host->sysctls, all) && sysctl_get(all) == 0) {
		netdev_each(&host->requests, prepare_device, &over);
		prepare_scope(&over, "default", 0);
		if (family == AF_INET)
			sysctls_save(&host->sysctls, sysctl_conf(family, "all", "accept_redirects"),
			             0);
	}
	sysctls_hold(&host->sysctls, all, 0, 1);
}

/* A relay sends a packet out where it came in, and may have no route back to its source. */
static void
allow_relaying(struct sysctls *s, const char *scope, uint32_t ifindex)
{
	sysctls_hold(s, sysctl_conf(AF_INET, scope, "send_redirects"), ifindex, 0);
	sysctls_hold(s, sysctl_conf(AF_INET, scope, "rp_filter"), ifindex, 0);
}

void
forwarding_enable(struct host *host)
{
	struct sysctls *s = &host->sysctls;

	switch_on(host, AF_INET);
	allow_relaying(s, "all", 0);
	if (host->policy.flows)
		sysctls_hold(s, sysctl_global("ipv4/fib_multipath_hash_policy"), 0, HASH_PORTS_TOO);
	if (!host_has_ipv6(host))
		return;
	switch_on(host, AF_INET6);
	if (host->policy.flows)
		sysctls_hold(s, sysctl_global("ipv6/fib_multipath_hash_policy"), 0, HASH_PORTS_TOO);
	if (host->tun.ifindex != 0)
		sysctls_hold(s, sysctl_conf(AF_INET6, host->tun.name, "disable_ipv6"),
		             host->tun.ifindex, 0);
}

void
forwarding_enable_on(struct host *host, const struct netdev *dev)
{
	struct sysctls *s = &host->sysctls;

	/* Saved after the main switch, the interface's values are restored before it. */
	switch_on(host, AF_INET);
	sysctls_hold(s, sysctl_conf(AF_INET, dev->name, "forwarding"), dev->ifindex, 1);
	allow_relaying(s, dev->name, dev->ifindex);
	/* After a break, a packet's new way may lead back through its source. */
	sysctls_hold(s, sysctl_conf(AF_INET, dev->name, "accept_local"), dev->ifindex, 1);
	sysctls_hold(s, sysctl_conf(AF_INET6, dev->name, "disable_ipv6"), dev->ifindex, 0);
}
