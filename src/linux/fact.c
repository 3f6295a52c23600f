#include <stdio.h>
#include <string.h>

#include <linux/fib_rules.h>

#include "linux/fact.h"
#include "linux/inet.h"
#include "linux/numbers.h"

_Static_assert(sizeof(struct fact_key) == 2 * sizeof(uint32_t) + sizeof(struct ip_prefix) + 3,
               "a key has no padding");

struct via6 {
	sa_family_t family;
	struct ip_addr addr;
};

struct fact
fact_address(uint32_t ifindex, const struct ip_prefix *address)
{
	return (struct fact){
		.key = { .kind = FACT_ADDRESS, .place = ifindex, .prefix.addr = address->addr },
		.address_len = address->len,
	};
}

struct fact
fact_neighbor(uint32_t ifindex, const struct ip_addr *addr, const struct mac_addr *mac)
{
	return (struct fact){
		.key = { .kind = FACT_NEIGHBOR, .place = ifindex, .prefix.addr = *addr },
		.mac = *mac,
	};
}

struct fact
fact_route(uint32_t table, const struct ip_prefix *destination, uint32_t metric)
{
	return (struct fact){
		.key = { .kind = FACT_ROUTE,
		         .place = table,
		         .rank = metric,
		         .prefix = *destination },
	};
}

struct fact
fact_rule(int family, uint32_t priority, uint32_t table)
{
	struct ip_prefix any = family_default(family);

	return (struct fact){
		.key = { .kind = FACT_RULE, .place = table, .rank = priority, .prefix = any },
	};
}

static bool
routes_agree(const struct route_fact *a, const struct route_fact *b)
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
fact_agrees(const struct fact *a, const struct fact *b)
{
	switch (a->key.kind) {
	case FACT_NEIGHBOR:
		return mac_equal(&a->mac, &b->mac);
	case FACT_ROUTE:
		return routes_agree(&a->route, &b->route);
	case FACT_RULE:
		return strcmp(a->rule.iif, b->rule.iif) == 0 && a->rule.mark == b->rule.mark &&
		       a->rule.mask == b->rule.mask && a->rule.skip_default == b->rule.skip_default;
	default:
		return true;
	}
}

struct fact_text
fact_text(const struct fact *fact)
{
	const struct fact_key *key = &fact->key;
	struct fact_text text;

	if (key->kind == FACT_ROUTE)
		snprintf(text.s, sizeof(text.s), "the route to %s", prefix_text(&key->prefix).s);
	else if (key->kind == FACT_RULE)
		snprintf(text.s, sizeof(text.s), "routing rule %u", key->rank);
	else
		snprintf(text.s, sizeof(text.s), "the %s %s",
		         key->kind == FACT_ADDRESS ? "address" : "neighbor entry for",
		         ip_text(&key->prefix.addr).s);
	return text;
}

static uint8_t
family_of(const struct fact *fact)
{
	return (uint8_t)ip_family(&fact->key.prefix.addr);
}

static struct nl_msg *
address_message(const struct fact *fact, bool add)
{
	const struct ip_addr *addr = &fact->key.prefix.addr;
	struct ifaddrmsg header = {
		.ifa_family = family_of(fact),
		.ifa_prefixlen = fact->address_len,
		.ifa_index = fact->key.place,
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
neighbor_message(const struct fact *fact, bool add)
{
	struct ndmsg header = {
		.ndm_family = family_of(fact),
		.ndm_ifindex = (int)fact->key.place,
		.ndm_state = NUD_PERMANENT,
	};
	struct nl_msg *msg =
	    netlink_message(add ? RTM_NEWNEIGH : RTM_DELNEIGH,
	                    add ? NLM_F_CREATE | NLM_F_REPLACE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	attr_put_ip(msg, NDA_DST, &fact->key.prefix.addr);
	nla_put(msg, NDA_LLADDR, sizeof(fact->mac), &fact->mac);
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
put_hops(struct nl_msg *msg, int family, const struct route_fact *route)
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
route_message(const struct fact *fact, bool add)
{
	uint8_t type = fact->route.count > 0 ? RTN_UNICAST : RTN_THROW;
	struct rtmsg header = {
		.rtm_family = family_of(fact),
		.rtm_dst_len = fact->key.prefix.len,
		.rtm_protocol = PROTOCOL_TRAILD,
		.rtm_scope = add ? RT_SCOPE_UNIVERSE : RT_SCOPE_NOWHERE,
		.rtm_type = add ? type : RTN_UNSPEC,
	};
	struct nl_msg *msg =
	    netlink_message(add ? RTM_NEWROUTE : RTM_DELROUTE,
	                    add ? NLM_F_CREATE | NLM_F_REPLACE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	attr_put_ip(msg, RTA_DST, &fact->key.prefix.addr);
	nla_put_u32(msg, RTA_TABLE, fact->key.place);
	nla_put_u32(msg, RTA_PRIORITY, fact->key.rank);
	if (!add || type == RTN_THROW)
		return msg;
	put_hops(msg, header.rtm_family, &fact->route);
	if (!ip_unspecified(&fact->route.source))
		attr_put_ip(msg, RTA_PREFSRC, &fact->route.source);
	if (fact->route.mtu != 0)
		put_mtu(msg, header.rtm_family, fact->route.mtu);
	return msg;
}

static struct nl_msg *
rule_message(const struct fact *fact, bool add)
{
	struct fib_rule_hdr header = { .family = family_of(fact), .action = FR_ACT_TO_TBL };
	struct nl_msg *msg = netlink_message(add ? RTM_NEWRULE : RTM_DELRULE,
	                                     add ? NLM_F_CREATE : 0, &header, sizeof(header));

	if (msg == NULL)
		return NULL;
	nla_put_u32(msg, FRA_PRIORITY, fact->key.rank);
	nla_put_u32(msg, FRA_TABLE, fact->key.place);
	nla_put_u8(msg, FRA_PROTOCOL, PROTOCOL_TRAILD);
	if (!add)
		return msg;
	if (fact->rule.iif[0] != '\0')
		nla_put_string(msg, FRA_IIFNAME, fact->rule.iif);
	if (fact->rule.mask != 0) {
		nla_put_u32(msg, FRA_FWMARK, fact->rule.mark);
		nla_put_u32(msg, FRA_FWMASK, fact->rule.mask);
	}
	if (fact->rule.skip_default)
		nla_put_u32(msg, FRA_SUPPRESS_PREFIXLEN, 0);
	return msg;
}

static struct nl_msg *(*const message_of[FACT_KINDS])(const struct fact *, bool add) = {
	[FACT_ADDRESS] = address_message,
	[FACT_NEIGHBOR] = neighbor_message,
	[FACT_ROUTE] = route_message,
	[FACT_RULE] = rule_message,
};

int
fact_install(struct netlink *nl, const struct fact *fact)
{
	/* The kernel has no way to replace a rule. */
	if (fact->key.kind == FACT_RULE)
		fact_remove(nl, fact);
	return netlink_ask(nl, message_of[fact->key.kind](fact, true), NULL, NULL);
}

int
fact_remove(struct netlink *nl, const struct fact *fact)
{
	return netlink_ask(nl, message_of[fact->key.kind](fact, false), NULL, NULL);
}
