#include <stdio.h>
#include <string.h>

#include <linux/fib_rules.h>

#include "linux/netlink/netlink.h"

_Static_assert(sizeof(struct object_key) == 2 * sizeof(uint32_t) + sizeof(struct ip_prefix) + 3,
               "a key has no padding");

struct via6 {
	sa_family_t family;
	struct ip_addr addr;
};

struct kernel_object
object_address(uint32_t ifindex, const struct ip_prefix *address)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_ADDRESS, .place = ifindex, .prefix.addr = address->addr },
		.address_len = address->len,
	};
}

struct kernel_object
object_neighbor(uint32_t ifindex, const struct ip_addr *addr, const struct mac_addr *mac)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_NEIGHBOR, .place = ifindex, .prefix.addr = *addr },
		.mac = *mac,
	};
}

struct kernel_object
object_route(uint32_t table, const struct ip_prefix *destination, uint32_t metric)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_ROUTE,
		         .place = table,
		         .rank = metric,
		         .prefix = *destination },
	};
}

struct kernel_object
object_rule(int family, uint32_t priority, uint32_t table)
{
	struct ip_prefix any = family_default(family);

	return (struct kernel_object){
		.key = { .kind = OBJECT_RULE, .place = table, .rank = priority, .prefix = any },
	};
}

static bool
routes_match(const struct route_attrs *a, const struct route_attrs *b)
{
	if (a->count != b->count || a->truncated != b->truncated || a->mtu != b->mtu ||
	    !ip_equal(&a->source, &b->source))
		return false;
	for (unsigned i = 0; i < a->count; i++) {
		if (a->hop[i].ifindex != b->hop[i].ifindex ||
		    !ip_equal(&a->hop[i].via, &b->hop[i].via))
			return false;
	}
	return true;
}

bool
object_matches(const struct kernel_object *a, const struct kernel_object *b)
{
	switch (a->key.kind) {
	case OBJECT_NEIGHBOR:
		return mac_equal(&a->mac, &b->mac);
	case OBJECT_ROUTE:
		return routes_match(&a->route, &b->route);
	case OBJECT_RULE:
		return strcmp(a->rule.iif, b->rule.iif) == 0 && a->rule.mark == b->rule.mark &&
		       a->rule.mask == b->rule.mask && a->rule.skip_default == b->rule.skip_default;
	default:
		return true;
	}
}

struct object_text
object_text(const struct kernel_object *object)
{
	const struct object_key *key = &object->key;
	struct object_text text;

	if (key->kind == OBJECT_ROUTE)
		snprintf(text.s, sizeof(text.s), "the route to %s", prefix_text(&key->prefix).s);
	else if (key->kind == OBJECT_RULE)
		snprintf(text.s, sizeof(text.s), "routing rule %u", key->rank);
	else
		snprintf(text.s, sizeof(text.s), "the %s %s",
		         key->kind == OBJECT_ADDRESS ? "address" : "neighbor entry for",
		         ip_text(&key->prefix.addr).s);
	return text;
}

static uint8_t
family_of(const struct kernel_object *object)
{
	return (uint8_t)ip_family(&object->key.prefix.addr);
}

static struct nl_msg *
address_message(const struct kernel_object *object, bool add)
{
	const struct ip_addr *addr = &object->key.prefix.addr;
	struct ifaddrmsg header = {
		.ifa_family = family_of(object),
		.ifa_prefixlen = object->address_len,
		.ifa_index = object->key.place,
	};
	struct nl_msg *msg =
	    netlink_message(add ? RTM_NEWADDR : RTM_DELADDR, add ? NLM_F_CREATE | NLM_F_EXCL : 0,
	                    &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	attr_put_ip(msg, IFA_LOCAL, addr);
	attr_put_ip(msg, IFA_ADDRESS, addr);
	nla_put_u8(msg, IFA_PROTO, PROTOCOL_TRAILD);
	if (!ip_is_v4(addr))
		nla_put_u32(msg, IFA_FLAGS,
		            IFA_F_NODAD | (ip_link_scoped(addr) ? 0 : IFA_F_NOPREFIXROUTE));
	return msg;
}

static struct nl_msg *
neighbor_message(const struct kernel_object *object, bool add)
{
	struct ndmsg header = {
		.ndm_family = family_of(object),
		.ndm_ifindex = (int)object->key.place,
		.ndm_state = NUD_PERMANENT,
	};
	struct nl_msg *msg =
	    netlink_message(add ? RTM_NEWNEIGH : RTM_DELNEIGH,
	                    add ? NLM_F_CREATE | NLM_F_REPLACE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	attr_put_ip(msg, NDA_DST, &object->key.prefix.addr);
	nla_put(msg, NDA_LLADDR, sizeof(object->mac), &object->mac);
	nla_put_u8(msg, NDA_PROTOCOL, PROTOCOL_TRAILD);
	return msg;
}

static void
put_via(struct nl_msg *msg, int family, const struct ip_addr *addr)
{
	struct via6 via = { AF_INET6, *addr };

	if (ip_unspecified(addr))
		return;
	if (family == AF_INET6)
		attr_put_ip(msg, RTA_GATEWAY, addr);
	else
		nla_put(msg, RTA_VIA, sizeof(via), &via);
}

static void
put_hops(struct nl_msg *msg, int family, const struct route_attrs *route)
{
	struct nlattr *nest;

	if (route->count == 1) {
		nla_put_u32(msg, RTA_OIF, route->hop[0].ifindex);
		put_via(msg, family, &route->hop[0].via);
		return;
	}
	nest = nla_nest_start(msg, RTA_MULTIPATH);
	for (unsigned i = 0; i < route->count; i++) {
		struct rtnexthop *hop = nlmsg_reserve(msg, sizeof(*hop), NLMSG_ALIGNTO);

		*hop = (struct rtnexthop){ .rtnh_ifindex = (int)route->hop[i].ifindex };
		put_via(msg, family, &route->hop[i].via);
		hop->rtnh_len = (uint16_t)((char *)nlmsg_tail(nlmsg_hdr(msg)) - (char *)hop);
	}
	nla_nest_end(msg, nest);
}

static void
put_mtu(struct nl_msg *msg, int family, unsigned mtu)
{
	struct nlattr *nest = nla_nest_start(msg, RTA_METRICS);

	nla_put_u32(msg, RTAX_MTU, mtu);
	/* IPv6 forwarding heeds only a locked MTU. In IPv4 a lock would end path MTU discovery. */
	if (family == AF_INET6)
		nla_put_u32(msg, RTAX_LOCK, 1U << RTAX_MTU);
	nla_nest_end(msg, nest);
}

static struct nl_msg *
route_message(const struct kernel_object *object, bool add)
{
	uint8_t type = object->route.count > 0 ? RTN_UNICAST : RTN_THROW;
	struct rtmsg header = {
		.rtm_family = family_of(object),
		.rtm_dst_len = object->key.prefix.len,
		.rtm_protocol = PROTOCOL_TRAILD,
		.rtm_scope = add ? RT_SCOPE_UNIVERSE : RT_SCOPE_NOWHERE,
		.rtm_type = add ? type : RTN_UNSPEC,
	};
	struct nl_msg *msg =
	    netlink_message(add ? RTM_NEWROUTE : RTM_DELROUTE,
	                    add ? NLM_F_CREATE | NLM_F_REPLACE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	attr_put_ip(msg, RTA_DST, &object->key.prefix.addr);
	nla_put_u32(msg, RTA_TABLE, object->key.place);
	nla_put_u32(msg, RTA_PRIORITY, object->key.rank);
	if (!add || type == RTN_THROW)
		return msg;
	put_hops(msg, header.rtm_family, &object->route);
	if (!ip_unspecified(&object->route.source))
		attr_put_ip(msg, RTA_PREFSRC, &object->route.source);
	if (object->route.mtu != 0)
		put_mtu(msg, header.rtm_family, object->route.mtu);
	return msg;
}

static struct nl_msg *
rule_message(const struct kernel_object *object, bool add)
{
	struct fib_rule_hdr header = { .family = family_of(object), .action = FR_ACT_TO_TBL };
	struct nl_msg *msg = netlink_message(add ? RTM_NEWRULE : RTM_DELRULE,
	                                     add ? NLM_F_CREATE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	nla_put_u32(msg, FRA_PRIORITY, object->key.rank);
	nla_put_u32(msg, FRA_TABLE, object->key.place);
	nla_put_u8(msg, FRA_PROTOCOL, PROTOCOL_TRAILD);
	if (!add)
		return msg;
	if (object->rule.iif[0] != '\0')
		nla_put_string(msg, FRA_IIFNAME, object->rule.iif);
	if (object->rule.mask != 0) {
		nla_put_u32(msg, FRA_FWMARK, object->rule.mark);
		nla_put_u32(msg, FRA_FWMASK, object->rule.mask);
	}
	if (object->rule.skip_default)
		nla_put_u32(msg, FRA_SUPPRESS_PREFIXLEN, 0);
	return msg;
}

static struct nl_msg *(*const message_of[OBJECT_KINDS])(const struct kernel_object *, bool add) = {
	[OBJECT_ADDRESS] = address_message,
	[OBJECT_NEIGHBOR] = neighbor_message,
	[OBJECT_ROUTE] = route_message,
	[OBJECT_RULE] = rule_message,
};

int
object_install(struct netlink *nl, const struct kernel_object *object)
{
	/* The kernel has no way to replace a rule. */
	if (object->key.kind == OBJECT_RULE)
		object_remove(nl, object);
	return netlink_ask(nl, message_of[object->key.kind](object, true), NULL, NULL);
}

int
object_remove(struct netlink *nl, const struct kernel_object *object)
{
	return netlink_ask(nl, message_of[object->key.kind](object, false), NULL, NULL);
}
