/* The messages are made by hand, since libnl 3.7 knows no NDA_IFINDEX. */
#include <errno.h>

#include <linux/if_link.h>

#include "linux/netlink/tunnel.h"

#define LEARNT_MAX 1024

struct visitor {
	uint32_t ifindex;
	vxlan_visit *visit;
	void *arg;
};

static const struct mac_addr flood_mac;

static struct nl_msg *
flood_request(int type, int flags, uint32_t ifindex)
{
	const struct ndmsg header = {
		.ndm_family = AF_BRIDGE,
		.ndm_ifindex = (int)ifindex,
		.ndm_state = NUD_PERMANENT,
		.ndm_flags = NTF_SELF,
	};

	return netlink_put(netlink_message(type, flags, &header, sizeof(header)), NDA_LLADDR,
	                   &flood_mac, sizeof(flood_mac));
}

static void
take_entry(void *arg, struct nlmsghdr *message)
{
	const struct visitor *visitor = arg;
	const struct ndmsg *header = nlmsg_data(message);
	struct nlattr *attr[NDA_MAX + 1];
	struct vxlan_remote remote;
	struct mac_addr mac;

	if (nlmsg_parse(message, sizeof(*header), attr, NDA_MAX, NULL) < 0 ||
	    header->ndm_ifindex != (int)visitor->ifindex || !attr_ip(attr[NDA_DST], &remote.addr))
		return;
	remote.via = attr_u32(attr[NDA_IFINDEX]);
	remote.floods =
	    attr_copy(attr[NDA_LLADDR], &mac, sizeof(mac)) && mac_equal(&mac, &flood_mac);
	visitor->visit(visitor->arg, &remote);
}

int
vxlan_remotes(struct netlink *nl, uint32_t ifindex, vxlan_visit *visit, void *arg)
{
	/* With this header the kernel lists only the one device. */
	const struct ifinfomsg header = { .ifi_family = AF_BRIDGE, .ifi_index = (int)ifindex };

	return netlink_ask(nl, netlink_message(RTM_GETNEIGH, NLM_F_DUMP, &header, sizeof(header)),
	                   take_entry, &(struct visitor){ ifindex, visit, arg });
}

int
vxlan_flood(struct netlink *nl, uint32_t ifindex, const struct vxlan_remote *remote)
{
	struct nl_msg *msg = flood_request(RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_APPEND, ifindex);

	netlink_put(msg, NDA_DST, ip_wire(&remote->addr), family_size(AF_INET));
	netlink_put(msg, NDA_IFINDEX, &remote->via, sizeof(remote->via));
	return netlink_ask(nl, msg, NULL, NULL);
}

int
vxlan_flood_none(struct netlink *nl, uint32_t ifindex)
{
	return netlink_ask(nl, flood_request(RTM_DELNEIGH, 0, ifindex), NULL, NULL);
}

int
vxlan_add_overlay(struct netlink *nl, const struct mac_addr *mac)
{
	const uint32_t id = OVERLAY_ID, limit = LEARNT_MAX;
	const uint16_t port = htons(OVERLAY_PORT);
	const uint8_t inherit = 1;
	struct nl_msg *msg = netlink_message(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL,
	                                     &(struct ifinfomsg){ 0 }, sizeof(struct ifinfomsg));
	struct nlattr *info, *data;

	if (netlink_put(msg, IFLA_IFNAME, OVERLAY_NAME, sizeof(OVERLAY_NAME)) == NULL)
		return -ENOMEM;
	netlink_put(msg, IFLA_ADDRESS, mac, sizeof(*mac));
	info = nla_nest_start(msg, IFLA_LINKINFO);
	netlink_put(msg, IFLA_INFO_KIND, "vxlan", sizeof("vxlan"));
	data = nla_nest_start(msg, IFLA_INFO_DATA);
	netlink_put(msg, IFLA_VXLAN_ID, &id, sizeof(id));
	netlink_put(msg, IFLA_VXLAN_PORT, &port, sizeof(port));
	netlink_put(msg, IFLA_VXLAN_LIMIT, &limit, sizeof(limit));
	netlink_put(msg, IFLA_VXLAN_TOS, &inherit, sizeof(inherit));
	nla_nest_end(msg, data);
	nla_nest_end(msg, info);
	return netlink_ask(nl, msg, NULL, NULL);
}

int
vxlan_delete(struct netlink *nl, uint32_t ifindex)
{
	const struct ifinfomsg header = { .ifi_index = (int)ifindex };

	return netlink_ask(nl, netlink_message(RTM_DELLINK, 0, &header, sizeof(header)), NULL,
	                   NULL);
}
