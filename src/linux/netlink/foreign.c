#include "linux/netlink/netlink.h"

/* The prefix lengths of 10.0.0.0/8 and fc00::/7, the largest private networks. */
#define PRIVATE_LEN_IPV4 8
#define PRIVATE_LEN_IPV6 7

static bool
acts_as_default(const struct ip_prefix *prefix)
{
	return prefix->len < (ip_is_v4(&prefix->addr) ? PRIVATE_LEN_IPV4 : PRIVATE_LEN_IPV6);
}

/* The network of a host that has found no DHCP server: RFC 3927. */
static bool
is_zeroconf(const struct ip_prefix *prefix)
{
	return ip_is_v4(&prefix->addr) && ip_link_scoped(&prefix->addr) && prefix->len == 16;
}

bool
foreign_affected_by(const struct notification *n)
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

static struct foreign_route
route_of(const struct notification *n)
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

/* When the list is full, the routes that traild acts on displace those through a gateway. */
static size_t
find_room(struct foreign_routes *foreign, const struct foreign_route *route)
{
	if (foreign->count < FOREIGN_ROUTES_MAX)
		return foreign->count++;
	for (size_t i = 0; (route->attached || route->retracted) && i < FOREIGN_ROUTES_MAX; i++) {
		if (!foreign->route[i].attached &&
		    (route->attached || !foreign->route[i].retracted))
			return i;
	}
	return FOREIGN_ROUTES_MAX;
}

static void
take_default(struct foreign_routes *foreign, const struct notification *n)
{
	const struct foreign_route route = route_of(n);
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
	struct foreign_routes *foreign = arg;
	struct foreign_route route, *way = &foreign->way_out[0];
	size_t i;

	if (!foreign_affected_by(n))
		return;
	route = route_of(n);
	if (route.prefix.len == 0) {
		take_default(foreign, n);
	} else if (is_zeroconf(&route.prefix)) {
		if (route.ifindex == way->ifindex && ip_unspecified(&way->source))
			way->source = route.source;
	} else if ((i = find_room(foreign, &route)) < FOREIGN_ROUTES_MAX) {
		foreign->route[i] = route;
	}
}

int
foreign_read(struct netlink *nl, struct foreign_routes *foreign)
{
	struct foreign_routes fresh = { 0 };
	int error = object_dump(nl, OBJECT_ROUTE, take_route, &fresh);

	if (error == 0)
		*foreign = fresh;
	return error;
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
	return acts_as_default(prefix) && has_default(foreign, prefix);
}

/* traild's high metric yields to a foreign route to the same prefix, but not to a broader one. */
const char *
foreign_conflict(const struct foreign_routes *foreign, const struct ip_prefix *prefix)
{
	if (foreign_default_rivals(foreign, prefix))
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
	return foreign->count == FOREIGN_ROUTES_MAX || has_default(foreign, prefix);
}
