/* The routing rules that lead to traild's tables. docs/linux.md lists them in their order. */
#include <errno.h>
#include <string.h>

#include "linux/internal.h"

static const struct rule_attrs any, specific = { .len_min = 1 };

static void
plan_rule(struct host *host, uint32_t priority, uint32_t table, struct rule_attrs rule)
{
	desired_plan_add(&host->desired, object_rule(AF_INET, priority, table, rule));
	if (host_has_ipv6(host))
		desired_plan_add(&host->desired, object_rule(AF_INET6, priority, table, rule));
}

/* Packets in transit take the main table's routes, except for those that act as a default route. */
static void
plan_transit(struct host *host, unsigned number, struct rule_attrs match)
{
	if (host->policy.transit)
		plan_rule(host, RULE_TRANSIT_DEFAULT + number, TABLE_TRANSIT, match);
	for (int v6 = 0; v6 <= host_has_ipv6(host); v6++) {
		const int family = v6 ? AF_INET6 : AF_INET;

		match.len_min = network_len_min(family);
		desired_plan_add(&host->desired, object_rule(family, RULE_TRANSIT_SPECIFIC + number,
		                                             RT_TABLE_MAIN, match));
	}
	match.len_min = specific.len_min;
	if (host_table(host) != RT_TABLE_MAIN)
		plan_rule(host, RULE_TRANSIT_CHOSEN + number, host_table(host), match);
}

/* No metric puts a route before one of metric zero, so a dead end is passed by with rules. */
static void
plan_last_resort(struct host *host)
{
	plan_rule(host, RULE_LAST_RESORT, TABLE_LAST_RESORT, any);
	if (!host->foreign.dead_end)
		return;
	desired_plan_add(&host->desired,
	                 object_rule(AF_INET, RULE_BYPASS_SPECIFIC, RT_TABLE_MAIN, specific));
	desired_plan_add(&host->desired,
	                 object_rule(AF_INET, RULE_BYPASS_DEFAULT, TABLE_LAST_RESORT, any));
}

void
rules_plan(struct host *host)
{
	const struct policy *needs = &host->policy;

	/* Only its mark tells a relayed packet that was held from one of this node's own. */
	if (needs->transit || needs->own_table)
		plan_transit(
		    host, IFACES_MAX,
		    (struct rule_attrs){ .mark = MARK_RELEASED_TRANSIT, .mask = UINT32_MAX });
	for (unsigned slot = 0; needs->transit && slot < IFACES_MAX; slot++) {
		struct rule_attrs match = { 0 };

		memcpy(match.iif, host->iface[slot].dev.name, sizeof(match.iif));
		if (match.iif[0] != '\0')
			plan_transit(host, slot, match);
	}
	for (unsigned hop = 1; needs->spray_own && hop < NEXT_HOPS_MAX; hop++)
		plan_rule(host, RULE_HOP - hop, TABLE_HOP + hop,
		          (struct rule_attrs){ .mark = MARK_HOP(hop),
		                               .mask = MARK_HOP(hop) | MARK_TAG_MASK });
	if (needs->own_table)
		plan_rule(host, RULE_OWN, TABLE_OWN, (struct rule_attrs){ .iif = "lo" });
	if (host_table(host) != RT_TABLE_MAIN)
		plan_rule(host, RULE_CHOSEN, host_table(host), specific);
	if (!host->no_rules)
		plan_last_resort(host);
}

bool
rules_lacking(struct netlink *nl)
{
	const struct rtmsg ipv4 = { .rtm_family = AF_INET }; /* as long as a rule's header */
	int error = netlink_ask(nl, netlink_message(RTM_GETRULE, NLM_F_DUMP, &ipv4, sizeof(ipv4)),
	                        NULL, NULL);

	return error == -EAFNOSUPPORT || error == -EOPNOTSUPP;
}
