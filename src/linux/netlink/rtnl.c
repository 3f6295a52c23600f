/* Reads objects from the kernel's dumps and notifications. */
#include <string.h>

#include <linux/fib_rules.h>

#include "linux/netlink/netlink.h"

#define HOP_LIFELESS (RTNH_F_DEAD | RTNH_F_LINKDOWN)

static bool
parse_address(struct nlmsghdr *message, struct notification *s)
{
	const struct ifaddrmsg *header = nlmsg_data(message);
	struct ip_prefix address = { .len = header->ifa_prefixlen };
	struct nlattr *attr[IFA_MAX + 1];

	if (nlmsg_parse(message, sizeof(*header), attr, IFA_MAX, NULL) < 0)
		return false;
	if (!attr_ip(attr[IFA_LOCAL], header->ifa_family, &address.addr) &&
	    !attr_ip(attr[IFA_ADDRESS], header->ifa_family, &address.addr))
		return false;
	s->object = object_address(header->ifa_index, &address);
	s->protocol = attr_u8(attr[IFA_PROTO]);
	s->usable = !(header->ifa_flags & IFA_F_TENTATIVE);
	s->duplicate = header->ifa_flags & IFA_F_DADFAILED;
	return true;
}

static bool
parse_neighbor(struct nlmsghdr *message, struct notification *s)
{
	const struct ndmsg *header = nlmsg_data(message);
	struct nlattr *attr[NDA_MAX + 1];
	struct mac_addr mac = { { 0 } };
	struct ip_addr addr;

	if (nlmsg_parse(message, sizeof(*header), attr, NDA_MAX, NULL) < 0 ||
	    !attr_ip(attr[NDA_DST], header->ndm_family, &addr))
		return false;
	/* A deleted entry lingers while in use, and may be learnt afresh under its old tag. */
	if (header->ndm_state & NUD_PERMANENT) {
		attr_copy(attr[NDA_LLADDR], &mac, sizeof(mac));
		s->protocol = attr_u8(attr[NDA_PROTOCOL]);
	}
	s->object = object_neighbor((uint32_t)header->ndm_ifindex, &addr, &mac);
	return true;
}

static void
add_hop(struct route_attrs *route, uint32_t ifindex, int family, struct nlattr *attrs, int len)
{
	struct nlattr *via = nla_find(attrs, len, RTA_VIA);
	struct route_hop hop = { .ifindex = ifindex };

	attr_ip(nla_find(attrs, len, RTA_GATEWAY), family, &hop.via);
	if (via != NULL && nla_len(via) == sizeof(struct rtvia) + sizeof(hop.via))
		hop.via = ip_from_wire(AF_INET6, ((struct rtvia *)nla_data(via))->rtvia_addr);
	if (route->count < NEXT_HOPS_MAX)
		route->hop[route->count++] = hop;
	else
		route->truncated = true;
}

/* Returns whether any of them is alive. */
static bool
add_hops(struct route_attrs *route, int family, struct nlattr *multipath)
{
	struct rtnexthop *hop = nla_data(multipath);
	int left = nla_len(multipath);
	bool alive = false;

	while (left >= (int)sizeof(*hop) && RTNH_OK(hop, left)) {
		add_hop(route, (uint32_t)hop->rtnh_ifindex, family, (struct nlattr *)RTNH_DATA(hop),
		        hop->rtnh_len - (int)sizeof(*hop));
		alive |= !(hop->rtnh_flags & HOP_LIFELESS);
		left -= RTNH_ALIGN(hop->rtnh_len);
		hop = RTNH_NEXT(hop);
	}
	return alive;
}

static bool
parse_route(struct nlmsghdr *message, struct notification *s)
{
	const struct rtmsg *header = nlmsg_data(message);
	struct ip_prefix destination = family_default(header->rtm_family);
	struct route_attrs *route = &s->object.route;
	struct nlattr *attr[RTA_MAX + 1], *metrics;

	if (nlmsg_parse(message, sizeof(*header), attr, RTA_MAX, NULL) < 0 ||
	    header->rtm_flags & RTM_F_CLONED)
		return false;
	attr_ip(attr[RTA_DST], header->rtm_family, &destination.addr);
	destination.len = header->rtm_dst_len;
	s->object =
	    object_route(attr_u32(attr[RTA_TABLE]), &destination, attr_u32(attr[RTA_PRIORITY]));
	s->protocol = header->rtm_protocol;
	s->usable = header->rtm_type == RTN_UNICAST && !(header->rtm_flags & HOP_LIFELESS);
	if (header->rtm_type == RTN_THROW)
		return true;
	if (attr[RTA_MULTIPATH] != NULL)
		s->usable = add_hops(route, header->rtm_family, attr[RTA_MULTIPATH]);
	else
		add_hop(route, attr_u32(attr[RTA_OIF]), header->rtm_family,
		        nlmsg_attrdata(message, sizeof(*header)),
		        nlmsg_attrlen(message, sizeof(*header)));
	attr_ip(attr[RTA_PREFSRC], header->rtm_family, &route->source);
	metrics = attr[RTA_METRICS];
	if (metrics != NULL)
		route->mtu = attr_u32(nla_find(nla_data(metrics), nla_len(metrics), RTAX_MTU));
	return true;
}

static bool
parse_rule(struct nlmsghdr *message, struct notification *s)
{
	const struct fib_rule_hdr *header = nlmsg_data(message);
	struct rule_attrs *rule = &s->object.rule;
	struct nlattr *attr[FRA_MAX + 1];

	if (nlmsg_parse(message, sizeof(*header), attr, FRA_MAX, NULL) < 0)
		return false;
	s->object =
	    object_rule(header->family, attr_u32(attr[FRA_PRIORITY]), attr_u32(attr[FRA_TABLE]));
	s->protocol = attr_u8(attr[FRA_PROTOCOL]);
	if (attr[FRA_IIFNAME] != NULL)
		nla_strlcpy(rule->iif, attr[FRA_IIFNAME], sizeof(rule->iif));
	rule->mark = attr_u32(attr[FRA_FWMARK]);
	rule->mask = attr_u32(attr[FRA_FWMASK]);
	rule->skip_default =
	    attr[FRA_SUPPRESS_PREFIXLEN] != NULL && attr_u32(attr[FRA_SUPPRESS_PREFIXLEN]) == 0;
	return true;
}

static const struct {
	uint16_t added, deleted, get;
	size_t header_size;
	bool (*parse)(struct nlmsghdr *, struct notification *);
} forms[OBJECT_KINDS] = {
	[OBJECT_ADDRESS] = { RTM_NEWADDR, RTM_DELADDR, RTM_GETADDR, sizeof(struct ifaddrmsg),
	                     parse_address },
	[OBJECT_NEIGHBOR] = { RTM_NEWNEIGH, RTM_DELNEIGH, RTM_GETNEIGH, sizeof(struct ndmsg),
	                      parse_neighbor },
	[OBJECT_ROUTE] = { RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE, sizeof(struct rtmsg),
	                   parse_route },
	[OBJECT_RULE] = { RTM_NEWRULE, RTM_DELRULE, RTM_GETRULE, sizeof(struct fib_rule_hdr),
	                  parse_rule },
};

bool
notification_parse(struct nlmsghdr *message, struct notification *notification)
{
	const struct rtgenmsg *header = nlmsg_data(message);

	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		if (message->nlmsg_type != forms[i].added &&
		    message->nlmsg_type != forms[i].deleted)
			continue;
		*notification =
		    (struct notification){ .gone = message->nlmsg_type == forms[i].deleted };
		return nlmsg_valid_hdr(message, (int)forms[i].header_size) &&
		       (header->rtgen_family == AF_INET || header->rtgen_family == AF_INET6) &&
		       forms[i].parse(message, notification);
	}
	return false;
}

struct dump {
	void (*visit)(void *, const struct notification *);
	void *arg;
};

static void
take_dumped(void *arg, struct nlmsghdr *message)
{
	const struct dump *dump = arg;
	struct notification notification;

	if (notification_parse(message, &notification))
		dump->visit(dump->arg, &notification);
}

int
object_dump(struct netlink *nl, enum object_kind kind,
            void (*visit)(void *, const struct notification *), void *arg)
{
	static const struct rtmsg any; /* no other header is longer */
	struct dump dump = { visit, arg };

	return netlink_ask(
	    nl, netlink_message(forms[kind].get, NLM_F_DUMP, &any, forms[kind].header_size),
	    take_dumped, &dump);
}
