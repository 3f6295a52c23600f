/*
 * Finds the default route by which the mesh's packets leave this machine.
 *
 * That is the main table's, unless a policy rule sends them to another. The kernel tells which
 * table a packet would take, but not what a firewall's mark would change, nor where a packet would
 * go without traild's own routes. So a table behind such a rule counts if there is no other.
 */
#include "linux/internal.h"

#define TABLES_MAX 32

struct tables {
	struct host *host;
	bool v6;
	struct table {
		uint32_t number;
		bool may_be_hidden;
		struct foreign_route route;
	} item[TABLES_MAX];
	size_t count;
};

static bool
is_sought(const struct host *host, bool v6)
{
	bool checked_for_other =
	    host->settings.uplink_check_count > 0 && announce_list_has_default(&host->wanted, !v6);

	return announce_list_has_default(&host->wanted, v6) || checked_for_other ||
	       (host->settings.nat[v6] && (!v6 || host_has_ipv6(host)));
}

static struct table *
table_of(struct tables *tables, uint32_t number)
{
	for (size_t i = 0; i < tables->count; i++) {
		if (tables->item[i].number == number)
			return &tables->item[i];
	}
	return NULL;
}

static void
take_rule(void *arg, const struct notification *n)
{
	struct tables *tables = arg;
	const struct object_key *key = &n->object.key;
	struct table *table = table_of(tables, key->table);

	if (ip_is_v4(&key->prefix.addr) == tables->v6 ||
	    !others_own_table(tables->host, key->table))
		return;
	if (table == NULL && tables->count < TABLES_MAX) {
		table = &tables->item[tables->count++];
		table->number = key->table;
	}
	if (table != NULL)
		table->may_be_hidden |=
		    n->object.rule.mask != 0 || key->priority >= RULE_TRANSIT_CHOSEN;
}

static void
take_route(void *arg, const struct notification *n)
{
	struct tables *tables = arg;
	struct table *table = table_of(tables, n->object.key.table);
	const struct foreign_route route = foreign_route_of(n);

	if (table != NULL && n->usable && route.prefix.len == 0 &&
	    ip_is_v4(&route.prefix.addr) != tables->v6 &&
	    !others_lead_into_mesh(tables->host, &route) &&
	    (table->route.ifindex == 0 || route.metric < table->route.metric))
		table->route = route;
}

/* The table that has the way out for a relayed packet, or zero if that is traild's own or none. */
static uint32_t
table_in_use(struct host *host, bool v6)
{
	const struct iface *iface = host->iface;
	struct route_question question = { .from =
		                               host_node_address(host, host_other_node(host), v6) };
	struct route_answer answer;

	while (iface < host->iface + IFACES_MAX - 1 && !iface->ready)
		iface++;
	question.iif = iface->dev.ifindex;
	ip_parse(v6 ? "2001:db8:8724::1" : "203.0.113.87", &question.to); /* any will do */
	if (!iface->ready || host_mesh(host, v6)->len == 0 ||
	    route_lookup(&host->requests, &question, &answer) != 0)
		return 0;
	return answer.table == RT_TABLE_MAIN || others_own_table(host, answer.table) ? answer.table
	                                                                             : 0;
}

static int
find(struct host *host, bool v6, struct uplink *uplink)
{
	const struct foreign_route *in_main = others_uplink(host, v6);
	struct tables tables = { host, v6, .count = 0 };
	const struct table *table;
	uint32_t in_use;
	int error = object_dump(&host->requests, OBJECT_RULE, take_rule, &tables);

	if (error == 0 && tables.count > 0)
		error = object_dump(&host->requests, OBJECT_ROUTE, take_route, &tables);
	if (error != 0)
		return error;
	in_use = table_in_use(host, v6);
	table = table_of(&tables, in_use != 0 ? in_use : uplink->table);
	if (table != NULL && table->route.ifindex == 0)
		table = NULL;
	for (size_t i = 0; table == NULL && in_main == NULL && i < tables.count; i++) {
		if (tables.item[i].may_be_hidden && tables.item[i].route.ifindex != 0)
			table = &tables.item[i];
	}
	uplink->table = table != NULL ? table->number : RT_TABLE_MAIN;
	uplink->route = table != NULL     ? table->route
	                : in_main != NULL ? *in_main
	                                  : (struct foreign_route){ 0 };
	return 0;
}

int
uplinks_scan(struct host *host)
{
	int error = 0;

	for (int v6 = 0; v6 <= 1 && error == 0; v6++) {
		if (is_sought(host, v6))
			error = find(host, v6, &host->uplink[v6]);
		else
			host->uplink[v6].route.ifindex = 0;
	}
	return error;
}

bool
uplinks_affected_by(const struct host *host, const struct notification *n)
{
	const struct object_key *key = &n->object.key;

	return (key->kind == OBJECT_RULE || (key->kind == OBJECT_ROUTE && key->prefix.len == 0)) &&
	       n->protocol != PROTOCOL_TRAILD && is_sought(host, !ip_is_v4(&key->prefix.addr));
}

static bool
has_addresses(const struct host *host, bool v6)
{
	for (size_t i = 0; i < host->settings.uplink_check_count; i++) {
		if (ip_is_v4(&host->settings.uplink_check[i]) != v6)
			return true;
	}
	return false;
}

bool
uplink_is_checked(const struct host *host, bool v6)
{
	return has_addresses(host, v6) && host->uplink[v6].route.ifindex != 0 &&
	       (announce_list_has_default(&host->wanted, v6) ||
	        (announce_list_has_default(&host->wanted, !v6) && !has_addresses(host, !v6)));
}

/* A family without addresses of its own goes by the other's check. */
bool
uplink_serves(const struct host *host, bool v6)
{
	bool by = has_addresses(host, v6) ? v6 : !v6;

	if (host->uplink[v6].route.ifindex == 0)
		return !host->settings.gateway_needs_uplink &&
		       host->settings.uplink_check_count == 0;
	return host->settings.uplink_check_count == 0 ||
	       (uplink_is_checked(host, by) && host->uplink[by].check == CHECK_UP);
}

void
host_uplinks(const struct host *host, void (*visit)(void *, const struct uplink_view *), void *arg)
{
	static const char *const checks[] = {
		[CHECK_WAITING] = "waiting", [CHECK_UP] = "up", [CHECK_DOWN] = "down"
	};

	for (int v6 = 0; v6 <= 1; v6++) {
		const struct uplink *uplink = &host->uplink[v6];
		const struct netdev_name name = netdev_name(uplink->route.ifindex);
		struct uplink_view view = { .v6 = v6,
			                    .nat = host->ruleset.nat.exit[v6].ifindex != 0 };

		if (!announce_list_has_default(&host->wanted, v6))
			continue;
		if (uplink->route.ifindex != 0) {
			view.iface = name.s;
			view.table = uplink->table;
			view.check = uplink->pinger.open ? checks[uplink->check] : NULL;
			/* IPv6 has only the one switch. */
			view.forwards =
			    sysctl_get(sysctl_conf(v6 ? AF_INET6 : AF_INET, v6 ? "all" : name.s,
			                           "forwarding")) != 0;
		}
		visit(arg, &view);
	}
}
