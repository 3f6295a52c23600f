/* Asks the kernel which way a packet would take, as "ip route get" does. */
#include "linux/netlink/netlink.h"

static void
take_answer(void *arg, struct nlmsghdr *message)
{
	const struct rtmsg *header = nlmsg_data(message);

	*(struct route_answer *)arg = (struct route_answer){
		.table = attr_u32(nlmsg_find_attr(message, sizeof(*header), RTA_TABLE)),
		.ifindex = attr_u32(nlmsg_find_attr(message, sizeof(*header), RTA_OIF)),
		.type = header->rtm_type,
	};
}

int
route_lookup(struct netlink *nl, const struct route_question *question, struct route_answer *answer)
{
	int family = ip_family(&question->to);
	size_t size = family_size(family);
	const struct rtmsg header = {
		.rtm_family = (uint8_t)family,
		.rtm_dst_len = (uint8_t)(8 * size),
		.rtm_src_len = (uint8_t)(8 * size),
		.rtm_flags = family == AF_INET ? RTM_F_LOOKUP_TABLE : 0,
	};
	struct nl_msg *msg = netlink_message(RTM_GETROUTE, 0, &header, sizeof(header));

	*answer = (struct route_answer){ 0 };
	netlink_put(msg, RTA_DST, ip_wire(&question->to), size);
	netlink_put(msg, RTA_SRC, ip_wire(&question->from), size);
	if (question->iif != 0)
		netlink_put(msg, RTA_IIF, &question->iif, sizeof(question->iif));
	return netlink_ask(nl, msg, take_answer, answer);
}
