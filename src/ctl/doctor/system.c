#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <linux/fib_rules.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_log.h>

#include "ctl/doctor/internal.h"

size_t
read_start(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	ssize_t len = fd >= 0 ? read(fd, text, size - 1) : 0;

	if (fd >= 0)
		close(fd);
	len = GREATER(len, 0);
	text[len] = '\0';
	return (size_t)len;
}

struct expansion {
	const struct host_settings *given;
	const struct host_iface *entry;
	struct host_settings *result;
};

static void
append_iface(struct host_settings *settings, const char *name)
{
	if (settings->iface_count < IFACES_MAX)
		memcpy(settings->iface[settings->iface_count++].name, name, IFACE_NAME_SIZE);
}

static void
take_if_fitting(void *arg, const struct netdev *dev)
{
	struct expansion *e = arg;

	if (netdev_suits_pattern(dev) && host_iface_for(e->given, dev->name) == e->entry)
		append_iface(e->result, dev->name);
}

void
ifaces_expand(struct host_settings *settings)
{
	const struct host_settings given = *settings;
	struct netlink nl;

	if (netlink_open(&nl, NETLINK_ROUTE) != 0)
		return;
	settings->iface_count = 0;
	for (size_t i = 0; i < given.iface_count; i++) {
		struct expansion e = { &given, &given.iface[i], settings };

		if (iface_is_pattern(e.entry->name))
			netdev_each(&nl, take_if_fitting, &e);
		else
			append_iface(settings, e.entry->name);
	}
	if (settings->iface_count == 0)
		*settings = given;
	netlink_close(&nl);
}

struct iface_info
iface_inspect(const char *name)
{
	struct iface_info info = { .name = name };
	struct netlink nl;

	if (netlink_open(&nl, NETLINK_ROUTE) == 0)
		netdev_get(&nl, name, &info.dev);
	netlink_close(&nl);
	if (info.dev.ifindex != 0)
		radio_inspect(&info);
	return info;
}

/* Sends a request that has only its header, and gives the errno of the answer. */
static int
try_netlink(int protocol, int type, int flags, const void *header, size_t len)
{
	struct netlink nl;
	int error = netlink_open(&nl, protocol);

	if (error == 0)
		error = netlink_ask(&nl, netlink_message(type, flags, header, len), NULL, NULL);
	netlink_close(&nl);
	return -error;
}

static int
try_netfilter(int subsystem, int type)
{
	struct nfgenmsg header = { 0 };

	return try_netlink(NETLINK_NETFILTER, subsystem << 8 | type, 0, &header, sizeof(header));
}

/* Whether the call that gave the descriptor failed for one of two reasons. */
static bool
failed_with(int fd, int one, int other)
{
	if (fd >= 0)
		close(fd);
	return fd < 0 && (errno == one || errno == other);
}

struct kernel_info
kernel_inspect(void)
{
	int nftables = try_netfilter(NFNL_SUBSYS_NFTABLES, NFT_MSG_GETGEN);
	/* With no command in it, this does nothing; a kernel without the log calls it invalid. */
	int nflog = try_netfilter(NFNL_SUBSYS_ULOG, NFULNL_MSG_CONFIG);
	struct fib_rule_hdr rule = { .family = AF_INET };
	int rules = try_netlink(NETLINK_ROUTE, RTM_GETRULE, NLM_F_DUMP, &rule, sizeof(rule));
	struct kernel_info info = {
		.privileged = nftables != EPERM,
		.no_nftables = nftables == EINVAL || nftables == EPROTONOSUPPORT,
		.no_nflog = nflog == EINVAL,
		.no_rules = rules == EAFNOSUPPORT || rules == EOPNOTSUPP,
	};
	struct utsname system;
	char *dot;

	info.no_ipv6 = failed_with(socket(AF_INET6, SOCK_DGRAM, 0), EAFNOSUPPORT, EPROTONOSUPPORT);
	info.no_tun = failed_with(open("/dev/net/tun", O_RDWR), ENOENT, ENODEV);
	uname(&system);
	info.major = (unsigned)strtoul(system.release, &dot, 10);
	info.minor = *dot == '.' ? (unsigned)strtoul(dot + 1, NULL, 10) : 0;
	return info;
}

struct address_search {
	const char *iface;
	struct ip_addr *first;
};

static void
take_address(void *arg, const struct notification *n)
{
	const struct address_search *search = arg;
	const struct object_key *key = &n->object.key;

	if (n->global && ip_is_v4(&key->prefix.addr) && !ip_is_v4(search->first) &&
	    strcmp(netdev_name(key->ifindex).s, search->iface) == 0)
		*search->first = key->prefix.addr;
}

static void
inspect_routes(struct firewall_info *info, const struct host_settings *host)
{
	const struct ip_prefix *mesh = &host->router.address;
	/* No node has the prefix's first address, so that never has a route of its own. */
	const struct route_question question = { prefix_network(mesh).addr, ip_from_v4(0), 0 };
	const struct route_question group = { SOME_GROUP, ip_from_v4(0), 0 };
	struct route_answer answer;
	struct netlink nl;

	if (netlink_open(&nl, NETLINK_ROUTE) != 0)
		return;
	foreign_read(&nl, &info->routes, (struct foreign_filter){ 0 });
	object_dump(&nl, OBJECT_ADDRESS, take_address,
	            &(struct address_search){ host->iface[0].name, &info->first_address });
	info->by_tun = route_lookup(&nl, &question, &answer) == 0 &&
	               strcmp(netdev_name(answer.ifindex).s, TUN_NAME) == 0;
	route_lookup(&nl, &group, &answer);
	info->group_ifindex = answer.ifindex;
	netlink_close(&nl);
}

struct firewall_info
firewall_inspect(const struct host_settings *host)
{
	char text[4];
	struct firewall_info info = {
		.ruleset = ruleset_inspect(),
		.legacy = read_start("/proc/net/ip_tables_names", text, sizeof(text)) > 0 ||
		          read_start("/proc/net/ip6_tables_names", text, sizeof(text)) > 0,
	};

	inspect_routes(&info, host);
	return info;
}
