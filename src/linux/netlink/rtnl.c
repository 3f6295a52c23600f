/*
 * Kernel objects to and from libnl's. libnl 3.7 knows no IFA_PROTO, NDA_PROTOCOL or
 * FRA_SUPPRESS_PREFIXLEN, so those three are appended to its messages and read from the kernel's.
 */
#include <errno.h>
#include <string.h>

#include <netlink/route/addr.h>
#include <netlink/route/neighbour.h>
#include <netlink/route/route.h>
#include <netlink/route/rule.h>

#include "linux/netlink/netlink.h"

#define HOP_LIFELESS (RTNH_F_DEAD | RTNH_F_LINKDOWN)

struct visitor {
	notification_visit *visit;
	void *arg;
};

static const uint8_t protocol = PROTOCOL_TRAILD;

/* NULL if memory ran out. */
static struct nl_addr *
addr_new(const struct ip_addr *ip)
{
	return nl_addr_build(ip_family(ip), ip_wire(ip), family_size(ip_family(ip)));
}

/* Leaves *ip alone unless addr has the size of an IP address. That of a default route is empty. */
static bool
addr_read(const struct nl_addr *addr, struct ip_addr *ip)
{
	int family = addr != NULL && nl_addr_get_family(addr) == AF_INET ? AF_INET : AF_INET6;

	if (addr == NULL || nl_addr_get_len(addr) != family_size(family))
		return false;
	*ip = ip_from_wire(family, nl_addr_get_binary_addr(addr));
	return true;
}

static struct nl_msg *
address_request(const struct kernel_object *object, bool add)
{
	const struct ip_addr *ip = &object->key.prefix.addr;
	struct rtnl_addr *address = rtnl_addr_alloc();
	struct nl_addr *local = addr_new(ip);
	struct nl_msg *msg = NULL;

	if (address != NULL && local != NULL) {
		rtnl_addr_set_ifindex(address, (int)object->key.ifindex);
		rtnl_addr_set_local(address, local);
		rtnl_addr_set_prefixlen(address, object->address_len);
		if (!ip_is_v4(ip))
			rtnl_addr_set_flags(
			    address, IFA_F_NODAD | (ip_link_scoped(ip) ? 0 : IFA_F_NOPREFIXROUTE));
		if (object->deprecated) {
			rtnl_addr_set_valid_lifetime(address, UINT32_MAX);
			rtnl_addr_set_preferred_lifetime(address, 0);
		}
		/* Only a node's IPv6 address ever changes in place. */
		if (add)
			rtnl_addr_build_add_request(
			    address, !ip_is_v4(ip) && ip_routable(ip) ? NLM_F_REPLACE : NLM_F_EXCL,
			    &msg);
		else
			rtnl_addr_build_delete_request(address, 0, &msg);
	}
	nl_addr_put(local);
	rtnl_addr_put(address);
	if (object->broadcast != 0)
		netlink_put(msg, IFA_BROADCAST, &(uint32_t){ htonl(object->broadcast) },
		            sizeof(uint32_t));
	return netlink_put(msg, IFA_PROTO, &protocol, sizeof(protocol));
}

static bool
address_read(void *address, struct nlmsghdr *message, struct notification *n)
{
	struct ip_prefix local = { .len = (uint8_t)rtnl_addr_get_prefixlen(address) };

	if (!addr_read(rtnl_addr_get_local(address), &local.addr))
		return false;
	n->object = object_address((uint32_t)rtnl_addr_get_ifindex(address), &local);
	n->protocol = attr_u8(nlmsg_find_attr(message, sizeof(struct ifaddrmsg), IFA_PROTO));
	n->usable = !(rtnl_addr_get_flags(address) & IFA_F_TENTATIVE);
	n->object.deprecated = rtnl_addr_get_flags(address) & IFA_F_DEPRECATED;
	n->global = rtnl_addr_get_scope(address) == RT_SCOPE_UNIVERSE;
	n->duplicate = rtnl_addr_get_flags(address) & IFA_F_DADFAILED;
	return true;
}

static struct nl_msg *
neighbor_request(const struct kernel_object *object, bool add)
{
	struct rtnl_neigh *neighbor = rtnl_neigh_alloc();
	struct nl_addr *ip = addr_new(&object->key.prefix.addr);
	struct nl_addr *mac = nl_addr_build(AF_LLC, &object->mac, sizeof(object->mac));
	struct nl_msg *msg = NULL;

	if (neighbor != NULL && ip != NULL && mac != NULL) {
		rtnl_neigh_set_ifindex(neighbor, (int)object->key.ifindex);
		rtnl_neigh_set_dst(neighbor, ip);
		rtnl_neigh_set_lladdr(neighbor, mac);
		rtnl_neigh_set_state(neighbor, NUD_PERMANENT);
		if (add)
			rtnl_neigh_build_add_request(neighbor, NLM_F_CREATE | NLM_F_REPLACE, &msg);
		else
			rtnl_neigh_build_delete_request(neighbor, 0, &msg);
	}
	nl_addr_put(mac);
	nl_addr_put(ip);
	rtnl_neigh_put(neighbor);
	return netlink_put(msg, NDA_PROTOCOL, &protocol, sizeof(protocol));
}

static bool
neighbor_read(void *neighbor, struct nlmsghdr *message, struct notification *n)
{
	struct mac_addr mac = { { 0 } };
	struct ip_addr ip;

	if (!addr_read(rtnl_neigh_get_dst(neighbor), &ip))
		return false;
	/* A deleted entry lingers while in use, and keeps its protocol if it is learnt again. */
	if (rtnl_neigh_get_state(neighbor) & NUD_PERMANENT) {
		mac = mac_of(rtnl_neigh_get_lladdr(neighbor));
		n->protocol = attr_u8(nlmsg_find_attr(message, sizeof(struct ndmsg), NDA_PROTOCOL));
	}
	n->object = object_neighbor((uint32_t)rtnl_neigh_get_ifindex(neighbor), &ip, &mac);
	return true;
}

/* False if memory ran out. */
static bool
set_hop(struct rtnl_route *route, const struct route_hop *hop)
{
	struct rtnl_nexthop *next_hop = rtnl_route_nh_alloc();
	struct nl_addr *via;

	if (next_hop == NULL)
		return false;
	rtnl_route_nh_set_ifindex(next_hop, (int)hop->ifindex);
	rtnl_route_add_nexthop(route, next_hop);
	if (ip_unspecified(&hop->via))
		return true;
	if (ip_is_v4(&hop->via)) /* no route leads to such a gateway */
		rtnl_route_nh_set_flags(next_hop, RTNH_F_ONLINK);
	via = addr_new(&hop->via);
	if (rtnl_route_get_family(route) == ip_family(&hop->via))
		rtnl_route_nh_set_gateway(next_hop, via);
	else
		rtnl_route_nh_set_via(next_hop, via);
	nl_addr_put(via);
	return via != NULL;
}

/* False if memory ran out. */
static bool
set_route_attrs(struct rtnl_route *route, const struct route_attrs *attrs)
{
	struct nl_addr *source;

	rtnl_route_set_type(route, attrs->count > 0 ? RTN_UNICAST : RTN_THROW);
	rtnl_route_set_scope(route, RT_SCOPE_UNIVERSE);
	if (attrs->broadcast) {
		rtnl_route_set_type(route, RTN_BROADCAST);
		rtnl_route_set_scope(route, RT_SCOPE_LINK);
	}
	for (unsigned i = 0; i < attrs->count; i++) {
		if (!set_hop(route, &attrs->hop[i]))
			return false;
	}
	if (attrs->mtu != 0)
		rtnl_route_set_metric(route, RTAX_MTU, attrs->mtu);
	/* IPv6 forwarding heeds only a locked MTU. In IPv4 a lock would end path MTU discovery. */
	if (attrs->mtu != 0 && rtnl_route_get_family(route) == AF_INET6)
		rtnl_route_set_metric(route, RTAX_LOCK, 1U << RTAX_MTU);
	if (ip_unspecified(&attrs->source))
		return true;
	if ((source = addr_new(&attrs->source)) != NULL)
		rtnl_route_set_pref_src(route, source);
	nl_addr_put(source);
	return source != NULL;
}

static struct nl_msg *
route_request(const struct kernel_object *object, bool add)
{
	struct rtnl_route *route = rtnl_route_alloc();
	struct nl_addr *destination = addr_new(&object->key.prefix.addr);
	struct nl_msg *msg = NULL;

	if (route != NULL && destination != NULL) {
		nl_addr_set_prefixlen(destination, object->key.prefix.len);
		rtnl_route_set_dst(route, destination);
		rtnl_route_set_table(route, object->key.table);
		rtnl_route_set_priority(route, object->key.priority);
		rtnl_route_set_protocol(route, protocol);
		/* In a deletion, these two match a route of any type and scope. */
		rtnl_route_set_type(route, RTN_UNSPEC);
		rtnl_route_set_scope(route, RT_SCOPE_NOWHERE);
		if (!add)
			rtnl_route_build_del_request(route, 0, &msg);
		else if (set_route_attrs(route, &object->route))
			rtnl_route_build_add_request(route, NLM_F_REPLACE, &msg);
	}
	nl_addr_put(destination);
	rtnl_route_put(route);
	return msg;
}

static void
hop_read(struct rtnl_nexthop *next_hop, void *arg)
{
	struct notification *n = arg;
	struct ip_addr via = { { 0 } };

	addr_read(rtnl_route_nh_get_gateway(next_hop), &via);
	addr_read(rtnl_route_nh_get_via(next_hop), &via);
	n->ignored = (n->ignored || n->object.route.count == 0) &&
	             rtnl_route_nh_get_flags(next_hop) & RTNH_F_DEAD;
	route_add_hop(&n->object.route, (uint32_t)rtnl_route_nh_get_ifindex(next_hop), &via);
	n->usable |= !(rtnl_route_nh_get_flags(next_hop) & HOP_LIFELESS);
}

static bool
route_read(void *route, struct nlmsghdr *message, struct notification *n)
{
	struct ip_prefix to = family_default(rtnl_route_get_family(route));
	struct route_attrs *attrs = &n->object.route;

	(void)message;
	addr_read(rtnl_route_get_dst(route), &to.addr);
	to.len = (uint8_t)nl_addr_get_prefixlen(rtnl_route_get_dst(route));
	n->object = object_route(rtnl_route_get_table(route), &to, rtnl_route_get_priority(route));
	n->protocol = rtnl_route_get_protocol(route);
	if (rtnl_route_get_type(route) != RTN_THROW) {
		rtnl_route_foreach_nexthop(route, hop_read, n);
		/* A blackhole has no next hop either, but must not pass for a throw route. */
		if (attrs->count == 0) {
			route_add_hop(attrs, 0, NULL);
			n->usable = !(rtnl_route_get_flags(route) & HOP_LIFELESS);
		}
		n->usable &= rtnl_route_get_type(route) == RTN_UNICAST;
		attrs->broadcast = rtnl_route_get_type(route) == RTN_BROADCAST;
		addr_read(rtnl_route_get_pref_src(route), &attrs->source);
		rtnl_route_get_metric(route, RTAX_MTU, &attrs->mtu);
	}
	return !(rtnl_route_get_flags(route) & RTM_F_CLONED);
}

static struct nl_msg *
rule_request(const struct kernel_object *object, bool add)
{
	const struct rule_attrs *attrs = &object->rule;
	struct rtnl_rule *rule = rtnl_rule_alloc();
	struct nl_msg *msg = NULL;

	if (rule == NULL)
		return NULL;
	rtnl_rule_set_family(rule, ip_family(&object->key.prefix.addr));
	rtnl_rule_set_action(rule, FR_ACT_TO_TBL);
	rtnl_rule_set_prio(rule, object->key.priority);
	rtnl_rule_set_table(rule, object->key.table);
	rtnl_rule_set_protocol(rule, protocol);
	if (add) {
		if (attrs->iif[0] != '\0')
			rtnl_rule_set_iif(rule, attrs->iif);
		if (attrs->mask != 0) {
			rtnl_rule_set_mark(rule, attrs->mark);
			rtnl_rule_set_mask(rule, attrs->mask);
		}
		rtnl_rule_build_add_request(rule, 0, &msg);
		if (attrs->len_min > 0)
			netlink_put(msg, FRA_SUPPRESS_PREFIXLEN, &(uint32_t){ attrs->len_min - 1U },
			            sizeof(uint32_t));
	} else {
		rtnl_rule_build_delete_request(rule, 0, &msg);
	}
	rtnl_rule_put(rule);
	return msg;
}

static bool
rule_read(void *rule, struct nlmsghdr *message, struct notification *n)
{
	struct nlattr *suppress =
	    nlmsg_find_attr(message, sizeof(struct fib_rule_hdr), FRA_SUPPRESS_PREFIXLEN);
	struct rule_attrs attrs = {
		.mark = rtnl_rule_get_mark(rule),
		.mask = rtnl_rule_get_mask(rule),
		.len_min = suppress != NULL ? (uint8_t)(attr_u32(suppress) + 1) : 0, /* -1: none */
	};

	if (rtnl_rule_get_iif(rule) != NULL)
		snprintf(attrs.iif, sizeof(attrs.iif), "%s", rtnl_rule_get_iif(rule));
	n->object = object_rule(rtnl_rule_get_family(rule), rtnl_rule_get_prio(rule),
	                        rtnl_rule_get_table(rule), attrs);
	rtnl_rule_get_protocol(rule, &n->protocol);
	return true;
}

static const struct kind {
	uint16_t deleted, get; /* message types */
	size_t header_size;
	/* NULL if memory ran out. */
	struct nl_msg *(*request)(const struct kernel_object *object, bool add);
	/* False if the object is of no interest. */
	bool (*read)(void *parsed, struct nlmsghdr *message, struct notification *n);
} kinds[OBJECT_KINDS] = {
	[OBJECT_ADDRESS] = { RTM_DELADDR, RTM_GETADDR, sizeof(struct ifaddrmsg), address_request,
	                     address_read },
	[OBJECT_NEIGHBOR] = { RTM_DELNEIGH, RTM_GETNEIGH, sizeof(struct ndmsg), neighbor_request,
	                      neighbor_read },
	[OBJECT_ROUTE] = { RTM_DELROUTE, RTM_GETROUTE, sizeof(struct rtmsg), route_request,
	                   route_read },
	[OBJECT_RULE] = { RTM_DELRULE, RTM_GETRULE, sizeof(struct fib_rule_hdr), rule_request,
	                  rule_read },
};

static const struct kind *
kind_of(const struct nlmsghdr *message)
{
	for (size_t i = 0; i < OBJECT_KINDS; i++) {
		if (RTM_FAM(message->nlmsg_type) == RTM_FAM(kinds[i].get))
			return &kinds[i];
	}
	return NULL;
}

static void
take_object(void *arg, void *parsed, struct nlmsghdr *message)
{
	const struct visitor *visitor = arg;
	const struct kind *kind = kind_of(message);
	const struct rtgenmsg *header = nlmsg_data(message);
	struct notification n = { .gone = message->nlmsg_type == kind->deleted };

	if ((header->rtgen_family == AF_INET || header->rtgen_family == AF_INET6) &&
	    kind->read(parsed, message, &n))
		visitor->visit(visitor->arg, &n);
}

int
notification_parse(struct nlmsghdr *message, notification_visit *visit, void *arg)
{
	if (kind_of(message) == NULL)
		return -ENOMSG;
	return netlink_parse(message, take_object, &(struct visitor){ visit, arg });
}

int
object_dump(struct netlink *nl, enum object_kind kind, notification_visit *visit, void *arg)
{
	static const struct rtmsg any; /* no other kind's header is longer */
	struct nl_msg *msg =
	    netlink_message(kinds[kind].get, NLM_F_DUMP, &any, kinds[kind].header_size);

	return netlink_query(nl, msg, take_object, &(struct visitor){ visit, arg });
}

static void
take_protocol(void *found, struct nlmsghdr *message)
{
	*(uint8_t *)found = ((const struct rtmsg *)nlmsg_data(message))->rtm_protocol;
}

bool
route_is_own(struct netlink *nl, const struct ip_addr *to, uint32_t mark)
{
	const int family = ip_family(to);
	const struct rtmsg header = { .rtm_family = (uint8_t)family, .rtm_flags = RTM_F_FIB_MATCH };
	struct nl_msg *msg = netlink_message(RTM_GETROUTE, 0, &header, sizeof(header));
	uint8_t found = RTPROT_UNSPEC;

	netlink_put(msg, RTA_DST, ip_wire(to), family_size(family));
	netlink_put(msg, RTA_MARK, &mark, sizeof(mark));
	netlink_ask(nl, msg, take_protocol, &found);
	return found == protocol;
}

int
object_install(struct netlink *nl, const struct kernel_object *object)
{
	/* The kernel has no way to replace a rule. */
	if (object->key.kind == OBJECT_RULE)
		object_remove(nl, object);
	return netlink_ask(nl, kinds[object->key.kind].request(object, true), NULL, NULL);
}

int
object_remove(struct netlink *nl, const struct kernel_object *object)
{
	return netlink_ask(nl, kinds[object->key.kind].request(object, false), NULL, NULL);
}
