#include "linux/nft/nft.h"

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

struct sweep {
	struct netlink deleter; /* the other socket is busy with the dump */
	struct nfgenmsg header;
	connection_test *test;
	void *arg;
};

static struct nl_msg *
request(const struct sweep *sweep, int type, int flags)
{
	return netlink_message(NFNL_SUBSYS_CTNETLINK << 8 | type, flags, &sweep->header,
	                       sizeof(sweep->header));
}

static void
take_connection(void *arg, struct nlmsghdr *message)
{
	struct sweep *sweep = arg;
	const int head = sizeof(sweep->header);
	const struct nlattr *tuple = nlmsg_find_attr(message, head, CTA_TUPLE_ORIG);
	const struct nlattr *zone = nlmsg_find_attr(message, head, CTA_ZONE);
	const struct nlattr *ends = attr_in(tuple, CTA_TUPLE_IP);
	bool v4 = sweep->header.nfgen_family == AF_INET;
	struct ip_addr source, destination;
	struct nl_msg *msg;

	if (ntohl(attr_u32(nlmsg_find_attr(message, head, CTA_STATUS))) & IPS_NAT_MASK ||
	    !attr_ip(attr_in(ends, v4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC), &source) ||
	    !attr_ip(attr_in(ends, v4 ? CTA_IP_V4_DST : CTA_IP_V6_DST), &destination) ||
	    !sweep->test(sweep->arg, &source, &destination))
		return;
	msg = request(sweep, IPCTNL_MSG_CT_DELETE, 0);
	netlink_put(msg, CTA_TUPLE_ORIG | NLA_F_NESTED, nla_data(tuple), (size_t)nla_len(tuple));
	if (zone != NULL)
		netlink_put(msg, CTA_ZONE, nla_data(zone), (size_t)nla_len(zone));
	netlink_ask(&sweep->deleter, msg, NULL, NULL); /* it may have ended meanwhile */
}

int
connections_forget(int family, connection_test *test, void *arg)
{
	struct sweep sweep = { .header = { (uint8_t)family, NFNETLINK_V0, 0 },
		               .test = test,
		               .arg = arg };
	struct netlink lister = { 0 };
	int error;

	/* A request would load the modules on a machine that tracks nothing. */
	if (sysctl_get(sysctl_global("netfilter/nf_conntrack_count")) <= 0)
		return 0;
	error = netlink_open(&lister, NETLINK_NETFILTER);
	if (error == 0)
		error = netlink_open(&sweep.deleter, NETLINK_NETFILTER);
	if (error == 0)
		error = netlink_ask(&lister, request(&sweep, IPCTNL_MSG_CT_GET, NLM_F_DUMP),
		                    take_connection, &sweep);
	netlink_close(&sweep.deleter);
	netlink_close(&lister);
	return error;
}
