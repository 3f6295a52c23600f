/* Where fib.c keeps a route, and where that leads. Nothing here changes the kernel. */
#include <utlist.h>

#include "linux/internal.h"

bool
fib_is_node(const struct host *host, const struct ip_prefix *destination)
{
	return destination->len == prefix_of_host(&destination->addr).len &&
	       host_in_mesh(host, &destination->addr);
}

uint32_t
fib_last_resort_table(const struct host *host)
{
	return host->no_rules ? RT_TABLE_MAIN : TABLE_LAST_RESORT;
}

struct kernel_object
fib_route_in(const struct host *host, uint32_t table, const struct ip_prefix *destination)
{
	return object_route(table, destination,
	                    fib_is_node(host, destination) ? METRIC_NODE : METRIC_ANNOUNCED);
}

/* The route of the longest announced prefix that has the address, in whichever table it is. */
static const struct kernel_object *
announced_route_to(const struct host *host, const struct ip_addr *to)
{
	const struct kernel_object *best = NULL, *found;
	const struct announced_route *kept;

	LL_FOREACH (host->announced_routes, kept) {
		const struct ip_prefix *prefix = &kept->route.destination;

		if (!prefix_contains(prefix, to) ||
		    (best != NULL && prefix->len < best->key.prefix.len))
			continue;
		found = desired_find(
		    &host->desired,
		    fib_route_in(host,
		                 prefix->len > 0 ? host_table(host) : fib_last_resort_table(host),
		                 prefix));
		if (found == NULL)
			found =
			    desired_find(&host->desired, fib_route_in(host, TABLE_TRANSIT, prefix));
		if (found != NULL)
			best = found;
	}
	return best;
}

bool
fib_has_prefix_for(const struct host *host, const struct ip_addr *to)
{
	return announced_route_to(host, to) != NULL;
}

bool
fib_first_hop(const struct host *host, const struct ip_addr *to, struct first_hop *hop)
{
	const struct ip_prefix node = prefix_of_host(to);
	const struct ip_addr unrouted = catch_gateway(ip_family(to));
	const struct kernel_object *route, *neighbor;
	const struct route_hop *first;
	unsigned slot;

	route = fib_is_node(host, &node)
	            ? desired_find(&host->desired, fib_route_in(host, host_table(host), &node))
	            : announced_route_to(host, to);
	if (route == NULL)
		return false;
	first = &route->route.hop[0];
	slot = host_find_slot(host, first->ifindex);
	neighbor =
	    desired_find(&host->desired, object_neighbor(first->ifindex, &first->via, &CATCH_MAC));
	if (slot == IFACES_MAX || ip_equal(&first->via, &unrouted) ||
	    (neighbor == NULL && !host->iface[slot].dev.raw_ip))
		return false;
	*hop = (struct first_hop){ .ifindex = first->ifindex, .mtu = route->route.mtu };
	if (neighbor != NULL)
		hop->mac = neighbor->mac;
	if (hop->mtu == 0)
		hop->mtu = host->iface[slot].dev.mtu;
	return true;
}
