/* Takes all that the host needs of the kernel, before it changes any of the machine's settings. */
#include <errno.h>
#include <event2/event.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "linux/internal.h"

#ifndef SO_NETNS_COOKIE /* musl 1.2.3 */
#define SO_NETNS_COOKIE 71
#endif

#define RECEIVE_BUFFER (512 * 1024)

#define NEEDS_PRIVILEGES "run traild as root, or with CAP_NET_ADMIN and CAP_NET_RAW"
#define ALREADY_RUNNING "another traild is running in this network namespace; stop it first"

static void
enlarge_buffer(int fd)
{
	const int size = RECEIVE_BUFFER;

	/* A user namespace allows only SO_RCVBUF, up to the machine's limit. */
	if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size)) < 0)
		setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
}

static bool
open_injector(struct host *host, struct host_failure *failure)
{
	int error = injector_open(&host->injector);

	if (error == -EAFNOSUPPORT)
		return host_fail(failure, "the kernel has no IPv6, which traild's messages need; "
		                          "boot without ipv6.disable=1");
	return error == 0 || host_fail(failure, "cannot open a raw socket: %s; " NEEDS_PRIVILEGES,
	                               strerror(-error));
}

static bool
open_tun(struct host *host, struct host_failure *failure)
{
	host->tun_fd = tun_open();
	switch (LESSER(host->tun_fd, 0)) {
	case 0:
		return true;
	case -EBUSY:
		return host_fail(failure, ALREADY_RUNNING);
	case -EINVAL:
		return host_fail(failure,
		                 "a device named " TUN_NAME " is in the way; remove it with "
		                 "\"ip link delete " TUN_NAME "\"");
	case -EPERM:
	case -EACCES:
		return host_fail(failure,
		                 "cannot make a TUN device: %s; " NEEDS_PRIVILEGES
		                 ", and access to /dev/net/tun",
		                 strerror(-host->tun_fd));
	default:
		return host_fail(failure,
		                 "cannot make a TUN device with /dev/net/tun: %s; load the driver "
		                 "with \"modprobe tun\"",
		                 strerror(-host->tun_fd));
	}
}

static bool
open_rtnetlink(struct host *host, struct host_failure *failure)
{
	static const int groups[] = {
		RTNLGRP_LINK,       RTNLGRP_NEIGH,        RTNLGRP_TC,           RTNLGRP_IPV4_IFADDR,
		RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE,    RTNLGRP_IPV6_IFADDR,  RTNLGRP_IPV6_ROUTE,
		RTNLGRP_IPV6_RULE,  RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF,
	};
	int error = netlink_open(&host->requests, NETLINK_ROUTE);

	if (error == 0)
		error = netlink_open(&host->notifications, NETLINK_ROUTE);
	for (size_t i = 0; i < COUNT_OF(groups) && error == 0; i++)
		error = netlink_join(&host->notifications, groups[i]);
	if (error != 0)
		return host_fail(failure, "cannot open a netlink socket: %s; allow AF_NETLINK",
		                 strerror(-error));
	enlarge_buffer(host->notifications.fd);
	host->no_rules = rules_lacking(&host->requests);
	return true;
}

/* Only one process can own the table, so this also keeps a second daemon from starting. */
static bool
open_ruleset(struct host *host, struct host_failure *failure)
{
	int error = netlink_open(&host->ruleset.nl, NETLINK_NETFILTER);

	if (error == 0)
		error = reconcile_ruleset(host);
	if (error == -EPERM)
		return host_fail(failure, ALREADY_RUNNING);
	if (error == -EEXIST)
		return host_fail(failure, "an nftables table is in the way; remove it with "
		                          "\"nft delete table inet " NFT_TABLE "\"");
	return error == 0 ||
	       host_fail(failure,
	                 "cannot set up nftables: %s; it needs Linux 5.13 or later, and "
	                 "\"modprobe -a nf_tables nft_log nfnetlink_log\"",
	                 strerror(-error));
}

static bool
open_samples(struct netlink *nl, uint16_t group, struct host_failure *failure)
{
	int error = netlink_open(nl, NETLINK_NETFILTER);

	if (error == 0)
		error = samples_subscribe(nl, group);
	if (error == -EPERM || error == -EBUSY)
		return host_fail(failure, "another program reads netfilter log group %d; stop it",
		                 group);
	if (error != 0)
		return host_fail(failure,
		                 "cannot read netfilter's log: %s; load the driver with "
		                 "\"modprobe nfnetlink_log\"",
		                 strerror(-error));
	enlarge_buffer(nl->fd);
	return true;
}

static bool
open_udp(struct host *host, struct host_failure *failure)
{
	int error = udp_open(&host->udp, host->settings.port);

	if (error != 0)
		return host_fail(failure, "cannot use UDP port %u: %s; %s", host->settings.port,
		                 strerror(-error),
		                 error == -EADDRINUSE ? "stop the program that has it"
		                                      : "choose another port");
	enlarge_buffer(host->udp.fd);
	return true;
}

static bool
open_inputs(struct host *host, struct host_failure *failure)
{
	host->deadline_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
	if (host->deadline_fd >= 0 && reconcile_init(host) &&
	    input_watch(host, INPUT_DEADLINE, host->deadline_fd) &&
	    input_watch(host, INPUT_CONTROL, host->udp.fd) &&
	    input_watch(host, INPUT_ECHO, host->udp.echo) &&
	    input_watch(host, INPUT_SAMPLES, host->samples.fd) &&
	    input_watch(host, INPUT_ROUTINE_SAMPLES, host->routine_samples.fd) &&
	    input_watch(host, INPUT_TUN, host->tun_fd) &&
	    input_watch(host, INPUT_KERNEL, host->notifications.fd))
		return true;
	return host_fail(failure, "cannot set up the event loop: %s", strerror(errno));
}

static bool
open_undo(struct host *host, const char *path, struct host_failure *failure)
{
	uint64_t cookie = 0;
	socklen_t len = sizeof(cookie);

	getsockopt(host->udp.fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &len);
	return sysctls_open(&host->sysctls, path, cookie) == 0 ||
	       host_fail(failure, "out of memory");
}

bool
host_open(struct host *host, const char *undo_path, struct host_failure *failure)
{
	host->tun_fd = host->deadline_fd = host->udp.fd = host->udp.echo = host->udp.bypass =
	    host->udp.bulk = -1;
	host->deadline = NEVER;
	host->wifi.listener = radios_listener(host);
	return open_injector(host, failure) && open_rtnetlink(host, failure) &&
	       open_tun(host, failure) && open_ruleset(host, failure) &&
	       open_samples(&host->samples, LOG_GROUP, failure) &&
	       open_samples(&host->routine_samples, LOG_GROUP_ROUTINE, failure) &&
	       open_udp(host, failure) && open_inputs(host, failure) &&
	       open_undo(host, undo_path, failure);
}

void
host_close(struct host *host)
{
	for (enum host_input input = 0; input < HOST_INPUTS; input++)
		input_watch(host, input, -1);
	if (host->reconcile_timer != NULL)
		event_free(host->reconcile_timer);
	if (host->poll_timer != NULL)
		event_free(host->poll_timer);
	if (host->deadline_fd >= 0)
		close(host->deadline_fd);
	wifi_close(&host->wifi);
	udp_close(&host->udp);
	pinger_close(&host->uplink[0].pinger);
	pinger_close(&host->uplink[1].pinger);
	injector_close(&host->injector);
	netlink_close(&host->samples);
	netlink_close(&host->routine_samples);
	netlink_close(&host->ruleset.nl);
	netlink_close(&host->notifications);
	netlink_close(&host->requests);
	if (host->tun_fd >= 0)
		close(host->tun_fd);
}
