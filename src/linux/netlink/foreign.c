#include <errno.h>
#include <stdlib.h>

#include "linux/netlink/netlink.h"

struct reading {
	struct foreign_routes found;
	struct foreign_filter filter;
	size_t room;
	size_t victim; /* the routes before it are all attached */
	bool starved;
};

static bool
acts_as_default(const struct ip_prefix *prefix)
{
	return prefix->len < network_len_min(ip_family(&prefix->addr));
}

/* The network of a host that has found no DHCP server: RFC 3927. */
static bool
is_zeroconf(const struct ip_prefix *prefix)
{
	return ip_is_v4(&prefix->addr) && ip_link_scoped(&prefix->addr) && prefix->len == 16;
}

bool
route_is_foreign(const struct notification *n)
{
	const struct object_key *key = &n->object.key;

	if (key->kind != OBJECT_ROUTE || n->protocol == PROTOCOL_TRAILD)
		return false;
	if (key->table == RT_TABLE_DEFAULT)
		return key->prefix.len == 0;
	return key->table == RT_TABLE_MAIN &&
	       (ip_routable(&key->prefix.addr) || is_zeroconf(&key->prefix));
}

static bool
is_routing_daemon(uint8_t protocol)
{
	return protocol == RTPROT_BABEL || protocol == RTPROT_BIRD || protocol == RTPROT_ZEBRA ||
	       (protocol >= RTPROT_BGP && protocol <= RTPROT_EIGRP);
}

struct foreign_route
foreign_route_of(const struct notification *n)
{
	const struct object_key *key = &n->object.key;
	const struct route_hop *hop = &n->object.route.hop[0];

	return (struct foreign_route){
		.prefix = key->prefix,
		.attached =
		    !acts_as_default(&key->prefix) &&
		    (n->protocol == RTPROT_KERNEL || (n->usable && ip_unspecified(&hop->via))),
		.learned = is_routing_daemon(n->protocol),
		.retracted = !n->usable && key->priority > METRIC_ANNOUNCED,
		.ifindex = hop->ifindex,
		.metric = key->priority,
		.via = hop->via,
		.source = n->object.route.source,
	};
}

static bool
is_wanted(struct foreign_filter filter, const struct foreign_route *route)
{
	return route->attached || (filter.picks != NULL && filter.picks(filter.arg, route));
}

/* When the list is full, attached networks displace the other routes. */
static void
displace(struct reading *r, const struct foreign_route *route)
{
	struct foreign_routes *foreign = &r->found;

	foreign->truncated = true;
	while (r->victim < foreign->count && foreign->route[r->victim].attached)
		r->victim++;
	if (route->attached && r->victim < foreign->count)
		foreign->route[r->victim] = *route;
}

static void
keep(struct reading *r, const struct foreign_route *route)
{
	struct foreign_routes *foreign = &r->found;

	if (foreign->count == FOREIGN_ROUTES_MAX) {
		displace(r, route);
		return;
	}
	if (foreign->count == r->room) {
		size_t room = GREATER(2 * r->room, 16);
		struct foreign_route *grown = reallocarray(foreign->route, room, sizeof(*grown));

		if (grown == NULL) {
			r->starved = true;
			return;
		}
		foreign->route = grown;
		r->room = room;
	}
	foreign->route[foreign->count++] = *route;
}

static void
take_default(struct foreign_routes *foreign, const struct notification *n)
{
	const struct foreign_route route = foreign_route_of(n);
	bool v6 = !ip_is_v4(&route.prefix.addr);
	struct foreign_route *way = &foreign->way_out[v6];

	foreign->has_default[v6] |= !route.retracted;
	if (n->usable && n->object.key.table == RT_TABLE_MAIN &&
	    (way->ifindex == 0 || route.metric < way->metric))
		*way = route;
}

/* The kernel lists an IPv4 table by rising address, so default routes come first. */
static void
take_route(void *arg, const struct notification *n)
{
	struct reading *r = arg;
	struct foreign_route route, *way = &r->found.way_out[0];

	if (!route_is_foreign(n) || n->ignored)
		return;
	route = foreign_route_of(n);
	if (route.prefix.len == 0) {
		take_default(&r->found, n);
	} else if (is_zeroconf(&route.prefix)) {
		if (route.ifindex == way->ifindex && ip_unspecified(&way->source))
			way->source = route.source;
	} else {
		r->found.has_broad[!ip_is_v4(&route.prefix.addr)] |=
		    acts_as_default(&route.prefix) && !route.retracted;
		if (is_wanted(r->filter, &route))
			keep(r, &route);
	}
}

int
foreign_read(struct netlink *nl, struct foreign_routes *foreign, struct foreign_filter filter)
{
	struct reading r = { .filter = filter };
	int error = object_dump(nl, OBJECT_ROUTE, take_route, &r);

	if (error != 0 || r.starved) {
		foreign_free(&r.found);
		return error != 0 ? error : -ENOMEM;
	}
	foreign_free(foreign);
	*foreign = r.found;
	return 0;
}

void
foreign_free(struct foreign_routes *foreign)
{
	free(foreign->route);
	*foreign = (struct foreign_routes){ 0 };
}

/* The kernel does not tell of a route that another replaces, so any to a known prefix counts. */
bool
foreign_outdated_by(const struct foreign_routes *foreign, struct foreign_filter filter,
                    const struct notification *n)
{
	struct foreign_route route;

	if (!route_is_foreign(n))
		return false;
	route = foreign_route_of(n);
	if (acts_as_default(&route.prefix) || is_zeroconf(&route.prefix) ||
	    is_wanted(filter, &route))
		return true;
	for (size_t i = 0; i < foreign->count; i++) {
		if (prefix_equal(&route.prefix, &foreign->route[i].prefix))
			return true;
	}
	return false;
}

static bool
has_default(const struct foreign_routes *foreign, const struct ip_prefix *of_family)
{
	bool v6 = !ip_is_v4(&of_family->addr);

	return foreign->has_default[v6] && (v6 || !foreign->dead_end);
}

bool
foreign_default_rivals(const struct foreign_routes *foreign, const struct ip_prefix *prefix)
{
	return acts_as_default(prefix) &&
	       (has_default(foreign, prefix) || foreign->has_broad[!ip_is_v4(&prefix->addr)]);
}

/* traild's high metric yields to a foreign route to the same prefix, but not to a broader one. */
const char *
foreign_conflict(const struct foreign_routes *foreign, const struct ip_prefix *prefix)
{
	if (acts_as_default(prefix) && has_default(foreign, prefix))
		return prefix->len > 0 ? "it would override this node's own default route"
		                       : "a route of this node's own comes first";
	for (size_t i = 0; i < foreign->count; i++) {
		if (foreign->route[i].attached && prefix_within(prefix, &foreign->route[i].prefix))
			return "it lies within a network of this node's own";
	}
	return NULL;
}

bool
foreign_has_route(const struct foreign_routes *foreign, const struct ip_prefix *prefix)
{
	for (size_t i = 0; i < foreign->count; i++) {
		if (!foreign->route[i].retracted && prefix_equal(prefix, &foreign->route[i].prefix))
			return true;
	}
	return false;
}

bool
foreign_covers(const struct foreign_routes *foreign, const struct ip_prefix *prefix)
{
	for (size_t i = 0; i < foreign->count; i++) {
		if (prefix_within(prefix, &foreign->route[i].prefix))
			return true;
	}
	return foreign->truncated || has_default(foreign, prefix);
}
