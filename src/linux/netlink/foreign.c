#include "linux/netlink/netlink.h"

/* The prefix lengths of 10.0.0.0/8 and fc00::/7, the largest private networks. */
#define PRIVATE_LEN_IPV4 8
#define PRIVATE_LEN_IPV6 7

static bool
acts_as_default(const struct ip_prefix *prefix)
{
	return prefix->len < (ip_is_v4(&prefix->addr) ? PRIVATE_LEN_IPV4 : PRIVATE_LEN_IPV6);
}

bool
foreign_affected_by(const struct notification *n)
{
	const struct object_key *key = &n->object.key;

	return key->kind == OBJECT_ROUTE && key->table == RT_TABLE_MAIN &&
	       n->protocol != PROTOCOL_TRAILD && ip_routable(&key->prefix.addr);
}

/* When the list is full, an attached network displaces a route through a gateway. */
static size_t
find_room(struct foreign_routes *foreign, bool attached)
{
	if (foreign->count < FOREIGN_ROUTES_MAX)
		return foreign->count++;
	for (size_t i = 0; attached && i < FOREIGN_ROUTES_MAX; i++) {
		if (!foreign->route[i].attached)
			return i;
	}
	return FOREIGN_ROUTES_MAX;
}

static void
take_route(void *arg, const struct notification *n)
{
	const struct ip_prefix *prefix = &n->object.key.prefix;
	const struct route_attrs *route = &n->object.route;
	bool attached =
	    n->protocol == RTPROT_KERNEL || (n->usable && ip_unspecified(&route->hop[0].via));
	struct foreign_routes *foreign = arg;
	size_t i;

	if (!foreign_affected_by(n))
		return;
	if (prefix->len == 0) {
		foreign->has_default[!ip_is_v4(&prefix->addr)] = true;
		foreign->has_uplink[!ip_is_v4(&prefix->addr)] |= n->usable;
	} else if ((i = find_room(foreign, attached)) < FOREIGN_ROUTES_MAX) {
		foreign->route[i].prefix = *prefix;
		foreign->route[i].attached = attached && !acts_as_default(prefix);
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
	return foreign->has_default[!ip_is_v4(&of_family->addr)];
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
	if (prefix->len > 0 && foreign_default_rivals(foreign, prefix))
		return "it would override this node's own default route";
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
		if (prefix_equal(prefix, &foreign->route[i].prefix))
			return true;
	}
	return prefix->len == 0 && has_default(foreign, prefix);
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
