#include <string.h>

#include "linux/netlink/netlink.h"

_Static_assert(sizeof(struct object_key) == 2 * sizeof(uint32_t) + sizeof(struct ip_prefix) + 3,
               "a key has no padding");

struct kernel_object
object_address(uint32_t ifindex, const struct ip_prefix *address)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_ADDRESS, .ifindex = ifindex, .prefix.addr = address->addr },
		.address_len = address->len,
	};
}

struct kernel_object
object_neighbor(uint32_t ifindex, const struct ip_addr *addr, const struct mac_addr *mac)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_NEIGHBOR, .ifindex = ifindex, .prefix.addr = *addr },
		.mac = *mac,
	};
}

struct kernel_object
object_route(uint32_t table, const struct ip_prefix *to, uint32_t metric)
{
	return (struct kernel_object){
		.key = { .kind = OBJECT_ROUTE, .table = table, .priority = metric, .prefix = *to },
	};
}

struct kernel_object
object_rule(int family, uint32_t priority, uint32_t table, struct rule_attrs rule)
{
	struct ip_prefix any = family_default(family);

	return (struct kernel_object){
		.key = { .kind = OBJECT_RULE, .table = table, .priority = priority, .prefix = any },
		.rule = rule,
	};
}

void
route_add_hop(struct route_attrs *route, uint32_t ifindex, const struct ip_addr *via)
{
	if (route->count < NEXT_HOPS_MAX)
		route->hop[route->count++] =
		    (struct route_hop){ ifindex, via != NULL ? *via : (struct ip_addr){ { 0 } } };
	else
		route->truncated = true;
}

static bool
routes_match(const struct route_attrs *a, const struct route_attrs *b)
{
	return a->count == b->count && a->truncated == b->truncated && a->mtu == b->mtu &&
	       a->broadcast == b->broadcast && ip_equal(&a->source, &b->source) &&
	       memcmp(a->hop, b->hop, a->count * sizeof(*a->hop)) == 0;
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
		       a->rule.mask == b->rule.mask && a->rule.len_min == b->rule.len_min;
	default:
		return a->deprecated == b->deprecated;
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
		snprintf(text.s, sizeof(text.s), "routing rule %u", key->priority);
	else
		snprintf(text.s, sizeof(text.s), "the %s %s",
		         key->kind == OBJECT_ADDRESS ? "address" : "neighbor entry for",
		         ip_text(&key->prefix.addr).s);
	return text;
}
