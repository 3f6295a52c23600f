#include <errno.h>
#include <net/if_arp.h>
#include <string.h>

#include <linux/if.h>
#include <netlink/route/link.h>

#include "linux/netlink/netlink.h"

struct visitor {
	netdev_visit *visit;
	void *arg;
};

/* These queues serve a high priority or a sparse flow first. */
static const char *const fair_queues[] = { "noqueue", "pfifo_fast", "fq_codel", "fq",
	                                   "cake",    "mq",         NULL };
/* These masters take a port's IP packets. Others, such as a VRF or batman-adv, do not. */
static const char *const bridges[] = { "bridge", "bond", "team", "openvswitch", NULL };

/*
 * Wi-Fi drivers, bridges and IPv6 report events of their own as link messages, with only a few of
 * the device's attributes. The kernel's full report has no family, and always has these.
 */
bool
netdev_message_is_partial(struct nlmsghdr *message)
{
	const struct ifinfomsg *header = nlmsg_data(message);

	if (message->nlmsg_type != RTM_NEWLINK && message->nlmsg_type != RTM_DELLINK)
		return false;
	return !nlmsg_valid_hdr(message, sizeof(*header)) || header->ifi_family != AF_UNSPEC ||
	       nlmsg_find_attr(message, sizeof(*header), IFLA_IFNAME) == NULL ||
	       nlmsg_find_attr(message, sizeof(*header), IFLA_MTU) == NULL ||
	       nlmsg_find_attr(message, sizeof(*header), IFLA_OPERSTATE) == NULL;
}

static void
take_link(void *arg, void *link, struct nlmsghdr *message)
{
	const struct visitor *visitor = arg;
	const struct ifinfomsg *header = nlmsg_data(message);
	const char *qdisc = rtnl_link_get_qdisc(link);
	unsigned flags = message->nlmsg_type == RTM_NEWLINK ? rtnl_link_get_flags(link) : 0;
	/* libnl 3.7 does not read this attribute. */
	struct nlattr *permanent = nlmsg_find_attr(message, sizeof(*header), IFLA_PERM_ADDRESS);
	struct netdev dev = {
		.ifindex = (uint32_t)rtnl_link_get_ifindex(link),
		.mtu = rtnl_link_get_mtu(link),
		.up = flags & IFF_UP,
		.carrier = flags & IFF_LOWER_UP,
		.running = flags & IFF_RUNNING,
		.dormant = rtnl_link_get_operstate(link) == IF_OPER_DORMANT,
		.enslaved = kind_among(rtnl_link_get_slave_type(link), bridges),
		.ethernet = rtnl_link_get_arptype(link) == ARPHRD_ETHER,
		.software = rtnl_link_get_type(link) != NULL,
		.fifo = qdisc != NULL && !kind_among(qdisc, fair_queues),
		.bytes_sent = rtnl_link_get_stat(link, RTNL_LINK_TX_BYTES),
		.mac = mac_of(rtnl_link_get_addr(link)),
	};

	snprintf(dev.name, sizeof(dev.name), "%s", rtnl_link_get_name(link));
	dev.has_permanent_mac = dev.ethernet && !dev.software &&
	                        attr_copy(permanent, &dev.permanent_mac, sizeof(dev.permanent_mac));
	if (!netdev_message_is_partial(message))
		visitor->visit(visitor->arg, &dev);
}

int
netdev_parse(struct nlmsghdr *message, netdev_visit *visit, void *arg)
{
	if (message->nlmsg_type != RTM_NEWLINK && message->nlmsg_type != RTM_DELLINK)
		return 0;
	return netlink_parse(message, take_link, &(struct visitor){ visit, arg });
}

/* libnl's own request asks for virtual functions too, whose list can outgrow any buffer. */
static struct nl_msg *
get_request(int flags)
{
	return netlink_message(RTM_GETLINK, flags, &(struct ifinfomsg){ 0 },
	                       sizeof(struct ifinfomsg));
}

static void
copy_device(void *to, const struct netdev *dev)
{
	*(struct netdev *)to = *dev;
}

int
netdev_get(struct netlink *nl, const char *name, struct netdev *dev)
{
	struct nl_msg *msg = netlink_put(get_request(0), IFLA_IFNAME, name, strlen(name) + 1);
	int error;

	*dev = (struct netdev){ 0 };
	error = netlink_query(nl, msg, take_link, &(struct visitor){ copy_device, dev });
	return error == -ENODEV ? 0 : error;
}

int
netdev_each(struct netlink *nl, netdev_visit *visit, void *arg)
{
	return netlink_query(nl, get_request(NLM_F_DUMP), take_link,
	                     &(struct visitor){ visit, arg });
}

int
netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu)
{
	struct rtnl_link *link = rtnl_link_alloc();
	struct nl_msg *msg = NULL;

	if (link != NULL) {
		rtnl_link_set_ifindex(link, (int)ifindex);
		rtnl_link_set_flags(link, IFF_UP);
		rtnl_link_set_mtu(link, mtu);
		rtnl_link_build_change_request(link, link, 0, &msg);
	}
	rtnl_link_put(link);
	return netlink_ask(nl, msg, NULL, NULL);
}
