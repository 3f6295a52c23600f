#include <errno.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <string.h>

#include <linux/if.h>
#include <linux/rtnetlink.h>

#include "linux/netlink/netlink.h"

struct walk {
	void (*visit)(void *, const struct netdev *);
	void *arg;
};

/* These serve a high priority or a sparse flow first. */
static bool
queue_is_fair(const struct nlattr *qdisc)
{
	static const char *const fair[] = {
		"noqueue", "pfifo_fast", "fq_codel", "fq", "cake", "mq"
	};

	for (size_t i = 0; i < COUNT_OF(fair); i++) {
		if (nla_strcmp(qdisc, fair[i]) == 0)
			return true;
	}
	return false;
}

/* Other masters, such as a VRF or batman-adv, leave it its IP packets. */
static bool
master_takes_all(const struct nlattr *info)
{
	static const char *const takers[] = { "bridge", "bond", "team", "openvswitch" };
	const struct nlattr *kind = nla_find(nla_data(info), nla_len(info), IFLA_INFO_SLAVE_KIND);

	for (size_t i = 0; kind != NULL && i < COUNT_OF(takers); i++) {
		if (nla_strcmp(kind, takers[i]) == 0)
			return true;
	}
	return false;
}

bool
netdev_parse(struct nlmsghdr *message, struct netdev *dev)
{
	const struct ifinfomsg *header = nlmsg_data(message);
	bool exists = message->nlmsg_type == RTM_NEWLINK;
	struct nlattr *attr[IFLA_MAX + 1], *info;
	struct rtnl_link_stats64 stats;

	if ((!exists && message->nlmsg_type != RTM_DELLINK) ||
	    nlmsg_parse(message, sizeof(*header), attr, IFLA_MAX, NULL) < 0 ||
	    header->ifi_family != AF_UNSPEC || attr[IFLA_IFNAME] == NULL)
		return false;
	info = attr[IFLA_LINKINFO];
	*dev = (struct netdev){
		.ifindex = (uint32_t)header->ifi_index,
		.mtu = attr_u32(attr[IFLA_MTU]),
		.up = exists && header->ifi_flags & IFF_UP,
		.carrier = exists && header->ifi_flags & IFF_LOWER_UP,
		.running = exists && header->ifi_flags & IFF_RUNNING,
		.enslaved = info != NULL && master_takes_all(info),
		.ethernet = header->ifi_type == ARPHRD_ETHER,
		.dormant = attr_u8(attr[IFLA_OPERSTATE]) == IF_OPER_DORMANT,
		.software = info != NULL && nla_find(nla_data(info), nla_len(info), IFLA_INFO_KIND),
		.fifo = attr[IFLA_QDISC] != NULL && !queue_is_fair(attr[IFLA_QDISC]),
	};
	nla_strlcpy(dev->name, attr[IFLA_IFNAME], sizeof(dev->name));
	attr_copy(attr[IFLA_ADDRESS], &dev->mac, sizeof(dev->mac));
	if (attr_copy(attr[IFLA_STATS64], &stats, offsetof(struct rtnl_link_stats64, rx_errors)))
		dev->bytes_sent = stats.tx_bytes;
	dev->has_permanent_mac =
	    dev->ethernet && !dev->software &&
	    attr_copy(attr[IFLA_PERM_ADDRESS], &dev->permanent_mac, sizeof(dev->permanent_mac));
	return true;
}

static void
take_one(void *arg, struct nlmsghdr *message)
{
	netdev_parse(message, arg);
}

int
netdev_get(struct netlink *nl, const char *name, struct netdev *dev)
{
	const struct ifinfomsg header = { 0 };
	struct nl_msg *msg = netlink_message(RTM_GETLINK, 0, &header, sizeof(header));
	int error;

	*dev = (struct netdev){ 0 };
	if (msg != NULL)
		nla_put_string(msg, IFLA_IFNAME, name);
	error = netlink_ask(nl, msg, take_one, dev);
	return error == -ENODEV ? 0 : error;
}

static void
take_each(void *arg, struct nlmsghdr *message)
{
	const struct walk *walk = arg;
	struct netdev dev;

	if (netdev_parse(message, &dev))
		walk->visit(walk->arg, &dev);
}

int
netdev_each(struct netlink *nl, void (*visit)(void *, const struct netdev *), void *arg)
{
	const struct ifinfomsg header = { 0 };
	struct walk walk = { visit, arg };

	return netlink_ask(nl, netlink_message(RTM_GETLINK, NLM_F_DUMP, &header, sizeof(header)),
	                   take_each, &walk);
}

int
netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu)
{
	const struct ifinfomsg header = {
		.ifi_index = (int)ifindex,
		.ifi_flags = IFF_UP,
		.ifi_change = IFF_UP,
	};
	struct nl_msg *msg = netlink_message(RTM_SETLINK, 0, &header, sizeof(header));

	if (msg != NULL)
		nla_put_u32(msg, IFLA_MTU, mtu);
	return netlink_ask(nl, msg, NULL, NULL);
}
