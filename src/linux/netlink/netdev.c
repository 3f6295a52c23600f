#include <errno.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <string.h>

#include <linux/if.h>
#include <linux/if_tunnel.h>
#include <netlink/route/link.h>

#include "linux/netlink/netlink.h"

#ifndef ARPHRD_IP6GRE
#define ARPHRD_IP6GRE 823
#endif

struct visitor {
	netdev_visit *visit;
	void *arg;
};

/* These queues serve a high priority or a sparse flow first. */
static const char *const fair_queues[] = { "noqueue", "pfifo_fast", "fq_codel", "fq",
	                                   "cake",    "mq",         NULL };
/* These masters take a port's IP packets. Others, such as a VRF or batman-adv, do not. */
static const char *const bridges[] = { "bridge", "bond", "team", "openvswitch", NULL };
/* These software devices give the speed of the hardware below them. */
static const char *const on_cables[] = { "vlan", "macvlan", "bond", "team", "dsa", NULL };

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

static const struct {
	const char *name;
	enum tunnel_kind kind;
	int remote[2]; /* the attributes that may have the far end */
} tunnels[] = {
	{ "gre", TUNNEL_FIXED, { IFLA_GRE_REMOTE } },
	{ "gretap", TUNNEL_FIXED, { IFLA_GRE_REMOTE } },
	{ "ip6gre", TUNNEL_FIXED, { IFLA_GRE_REMOTE } },
	{ "ip6gretap", TUNNEL_FIXED, { IFLA_GRE_REMOTE } },
	{ "ipip", TUNNEL_FIXED, { IFLA_IPTUN_REMOTE } },
	{ "vti", TUNNEL_FIXED, { IFLA_VTI_REMOTE } },
	{ "sit", TUNNEL_FIXED, { IFLA_IPTUN_REMOTE } },
	{ "ip6tnl", TUNNEL_FIXED, { IFLA_IPTUN_REMOTE } },
	{ "vti6", TUNNEL_FIXED, { IFLA_VTI_REMOTE } },
	{ "geneve", TUNNEL_FIXED, { IFLA_GENEVE_REMOTE, IFLA_GENEVE_REMOTE6 } },
	{ "vxlan", TUNNEL_VXLAN, { 0 } },
	{ "wireguard", TUNNEL_WIREGUARD, { 0 } },
	{ "tun", TUNNEL_PROGRAM, { 0 } },
};

static void
read_far_end(struct netdev *dev, const char *kind, const struct nlattr *data)
{
	for (size_t i = 0; i < COUNT_OF(tunnels); i++) {
		const int *remote = tunnels[i].remote;

		if (strcmp(kind, tunnels[i].name) != 0)
			continue;
		dev->tunnel = tunnels[i].kind;
		for (size_t j = 0; j < COUNT_OF(tunnels[i].remote) && remote[j] != 0; j++)
			attr_ip(attr_in(data, remote[j]), &dev->remote);
	}
}

/* A GRE or IPIP device with no fixed far end is not point-to-point, and leads nowhere by itself. */
static void
read_payload(struct netdev *dev, void *link, const char *kind, const struct nlattr *data)
{
	static const char *const with_modes[] = { "sit", "ip6tnl", NULL };
	unsigned type = rtnl_link_get_arptype(link);
	uint8_t mode = kind_among(kind, with_modes) ? attr_u8(attr_in(data, IFLA_IPTUN_PROTO)) : 0;

	if (type == ARPHRD_NONE || type == ARPHRD_PPP)
		dev->raw_ip = true;
	else if (type == ARPHRD_IPGRE || type == ARPHRD_IP6GRE || type == ARPHRD_TUNNEL ||
	         type == ARPHRD_TUNNEL6 || type == ARPHRD_SIT)
		dev->raw_ip = (rtnl_link_get_flags(link) & IFF_POINTOPOINT) &&
		              (mode == 0 || mode == IPPROTO_IPIP);
	dev->ipv4_only = type == ARPHRD_TUNNEL || mode == IPPROTO_IPIP;
}

static void
read_tunnel(struct netdev *dev, void *link, struct nlmsghdr *message)
{
	const int header = sizeof(struct ifinfomsg);
	const char *kind = rtnl_link_get_type(link);
	const struct nlattr *data =
	    attr_in(nlmsg_find_attr(message, header, IFLA_LINKINFO), IFLA_INFO_DATA);

	read_payload(dev, link, kind, data);
	dev->stacked = kind != NULL && strcmp(kind, "veth") != 0;
	if (kind != NULL)
		read_far_end(dev, kind, data);
	/* The outer packets of such a tunnel are routed in another namespace. */
	if (nlmsg_find_attr(message, header, IFLA_LINK_NETNSID) != NULL)
		dev->tunnel = TUNNEL_NONE;
}

bool
netdev_suits_pattern(const struct netdev *dev)
{
	return netdev_can_mesh(dev) && dev->up && !dev->enslaved &&
	       strcmp(dev->name, TUN_NAME) != 0 && strcmp(dev->name, OVERLAY_NAME) != 0;
}

static void
take_link(void *arg, void *link, struct nlmsghdr *message)
{
	const struct visitor *visitor = arg;
	const char *qdisc = rtnl_link_get_qdisc(link);
	unsigned flags = message->nlmsg_type == RTM_NEWLINK ? rtnl_link_get_flags(link) : 0;
	/* libnl 3.7 does not read this attribute. */
	struct nlattr *permanent =
	    nlmsg_find_attr(message, sizeof(struct ifinfomsg), IFLA_PERM_ADDRESS);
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
		.bridge = kind_among(rtnl_link_get_type(link), (const char *[]){ "bridge", NULL }),
		.fifo = qdisc != NULL && !kind_among(qdisc, fair_queues),
		.bytes_sent = rtnl_link_get_stat(link, RTNL_LINK_TX_BYTES),
		.mac = mac_of(rtnl_link_get_addr(link)),
	};

	snprintf(dev.name, sizeof(dev.name), "%s", rtnl_link_get_name(link));
	read_tunnel(&dev, link, message);
	dev.invents_speed = dev.software && !kind_among(rtnl_link_get_type(link), on_cables);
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

struct netdev_name
netdev_name(uint32_t ifindex)
{
	struct netdev_name name;

	return if_indextoname(ifindex, name.s) != NULL ? name : (struct netdev_name){ "?" };
}

int
netdev_bring_up(struct netlink *nl, uint32_t ifindex, unsigned mtu, unsigned queue)
{
	struct rtnl_link *link = rtnl_link_alloc();
	struct nl_msg *msg = NULL;

	if (link != NULL) {
		rtnl_link_set_ifindex(link, (int)ifindex);
		rtnl_link_set_flags(link, IFF_UP);
		rtnl_link_set_mtu(link, mtu);
		if (queue != 0)
			rtnl_link_set_txqlen(link, queue);
		rtnl_link_build_change_request(link, link, 0, &msg);
	}
	rtnl_link_put(link);
	return netlink_ask(nl, msg, NULL, NULL);
}
