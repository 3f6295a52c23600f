/* What this node announces: the settings' prefixes, and the kernel's routes that they choose. */
#include <string.h>

#include "linux/internal.h"

#define CABLES_MAX 64 /* further ones keep their routes in force while they are unplugged */

/* Routes come in runs on one device, so the last name is kept. */
struct device_name {
	uint32_t ifindex;
	struct netdev_name name;
};

struct scan {
	struct host *host;
	struct announce_list list;
	size_t left_out;
	struct device_name last;
	struct {
		uint32_t ifindex;
		int family;
	} unplugged[CABLES_MAX];
	size_t unplugged_count;
};

static bool
can_announce(const struct host *host, const struct notification *n)
{
	const struct foreign_route route = foreign_route_of(n);
	const struct ip_prefix *mesh = host_mesh(host, !ip_is_v4(&route.prefix.addr));

	return n->object.key.table == RT_TABLE_MAIN && route_is_foreign(n) && route.ifindex != 0 &&
	       prefix_special_use(&route.prefix) == NULL && mesh->len != 0 &&
	       !prefix_within(&route.prefix, mesh) && !others_lead_into_mesh(host, &route);
}

/* Nobody is to become a gateway by surprise, so a default route has to be named. */
static bool
matches(const struct redistribution *rule, const struct notification *n, struct device_name *last)
{
	const struct ip_prefix *prefix = &n->object.key.prefix;
	uint32_t ifindex = n->object.route.hop[0].ifindex;

	if (!(rule->has_prefix ? prefix_rule_matches(&rule->match, prefix) : prefix->len > 0) ||
	    (rule->protocol != 0 && rule->protocol != n->protocol))
		return false;
	if (rule->iface[0] != '\0' && last->ifindex != ifindex)
		*last = (struct device_name){ ifindex, netdev_name(ifindex) };
	return rule->iface[0] == '\0' || fnmatch(rule->iface, last->name.s, FNM_NOESCAPE) == 0;
}

/* The first that chooses the route, or NULL. */
static const struct redistribution *
rule_for(const struct host *host, const struct notification *n, struct device_name *last)
{
	for (size_t i = 0; i < host->settings.redistribute_count && can_announce(host, n); i++) {
		if (matches(&host->settings.redistribute[i], n, last))
			return &host->settings.redistribute[i];
	}
	return NULL;
}

/* The kernel does not tell of a route that another replaces, so any to a known prefix counts. */
bool
announce_affected_by(const struct host *host, const struct notification *n)
{
	return host->settings.redistribute_count > 0 && route_is_foreign(n) &&
	       (rule_for(host, n, &(struct device_name){ 0 }) != NULL ||
	        announce_list_has(&host->wanted, &n->object.key.prefix));
}

static void
note_unplugged(struct scan *scan, const struct notification *n)
{
	uint32_t ifindex = n->object.route.hop[0].ifindex;
	int family = ip_family(&n->object.key.prefix.addr);

	for (size_t i = 0; i < scan->unplugged_count; i++) {
		if (scan->unplugged[i].ifindex == ifindex && scan->unplugged[i].family == family)
			return;
	}
	if (scan->unplugged_count < CABLES_MAX) {
		scan->unplugged[scan->unplugged_count].ifindex = ifindex;
		scan->unplugged[scan->unplugged_count++].family = family;
	}
}

static void
take_route(void *arg, const struct notification *n)
{
	struct scan *scan = arg;
	const struct redistribution *rule = rule_for(scan->host, n, &scan->last);
	const struct ip_prefix *prefix = &n->object.key.prefix;
	struct announce_list *list = &scan->list;

	if (rule == NULL || n->ignored || announce_list_has(list, prefix))
		return;
	if (!n->usable) {
		note_unplugged(scan, n);
		return;
	}
	if (list->count == PREFIXES_MAX) {
		scan->left_out++;
		if (prefix->len > 0)
			return;
		/* A default route takes the place of the last that is none. */
		if (list->item[--list->count].prefix.len == 0)
			list->item[list->count - 1] = list->item[list->count];
	}
	list->item[list->count++] = (struct announced_prefix){ *prefix, rule->priority };
}

/* The kernel goes on using a route without carrier, which would hide the network's new place. */
static void
ignore_unplugged(struct scan *scan)
{
	for (size_t i = 0; i < scan->unplugged_count; i++) {
		uint32_t ifindex = scan->unplugged[i].ifindex;
		struct sysctl_name name =
		    sysctl_conf(scan->unplugged[i].family, netdev_name(ifindex).s,
		                "ignore_routes_with_linkdown");

		if (sysctl_get(name) == 0)
			sysctls_change(&scan->host->sysctls, name, ifindex, 1);
	}
}

int
announce_scan(struct host *host)
{
	struct scan scan = { host, .list = host->settings.router.announce };
	int error = 0;

	if (host->settings.redistribute_count > 0)
		error = object_dump(&host->requests, OBJECT_ROUTE, take_route, &scan);
	if (error != 0)
		return error;
	host->wanted = scan.list;
	ignore_unplugged(&scan);
	if (scan.left_out > 0)
		trouble_raise(host, TROUBLE_REDISTRIBUTION,
		              "narrow redistribute, or announce a prefix that covers them",
		              "redistribute chooses more than the %d prefixes that a node can "
		              "announce, so some are left out",
		              PREFIXES_MAX);
	else
		trouble_clear(host, TROUBLE_REDISTRIBUTION);
	return 0;
}

static void
report_default(struct host *host, bool v6, bool announced)
{
	const struct ip_prefix all = family_default(v6 ? AF_INET6 : AF_INET);

	if (host->router != NULL && !host->settings_changed)
		host_log(host, EVENT_WARNING, announced ? "uplink_up" : "uplink_down",
		         announced ? "this node has an uplink: announcing %s"
		                   : "this node has no uplink: no longer announcing %s",
		         prefix_text(&all).s);
	if (announced)
		nat_prefix_left_mesh(host, &all);
}

bool
announce_update(struct host *host)
{
	const struct announce_list before = host->announced;
	struct announce_list *list = &host->announced;

	list->count = 0;
	for (size_t i = 0; i < host->wanted.count; i++) {
		const struct ip_prefix *prefix = &host->wanted.item[i].prefix;

		if (prefix->len > 0 || uplink_serves(host, !ip_is_v4(&prefix->addr)))
			list->item[list->count++] = host->wanted.item[i];
	}
	if (list->count == before.count &&
	    memcmp(list->item, before.item, list->count * sizeof(*list->item)) == 0)
		return false;
	for (int v6 = 0; v6 <= 1; v6++) {
		bool announced = announce_list_has_default(list, v6);

		if (announced != announce_list_has_default(&before, v6))
			report_default(host, v6, announced);
	}
	host->prefixes_mapped = false;
	return true;
}
