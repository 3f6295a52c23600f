/*
 * Multicast between this machine's programs and the router.
 *
 * The ruleset marks what is to be carried, and the filter that catches unrouted packets takes it
 * too. What the router delivers comes in by a mesh interface, so that sockets and firewalls see it
 * as they would on a LAN.
 */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "linux/internal.h"
#include "wire/ip.h"

#define JOINED_MAX 4096
#define FRESH_FOR MSEC(100) /* what was read of the kernel's tables */

struct joined {
	struct ip_addr group;
	unsigned slot; /* IFACES_MAX: the TUN device */
};

static int
compare_groups(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct ip_addr));
}

static int
compare_joined(const void *a, const void *b)
{
	const struct joined *left = a, *right = b;
	int order = compare_groups(a, b);

	return order != 0 ? order : (int)left->slot - (int)right->slot;
}

static void
take_membership(void *arg, uint32_t ifindex, const struct ip_addr *group)
{
	struct host *host = arg;
	struct groups *g = &host->groups;
	unsigned slot = host_find_slot(host, ifindex);
	struct joined *more;

	if ((slot < IFACES_MAX ? !catches_on(host, slot) : ifindex != host->tun.ifindex) ||
	    !filter_passes_address(&host->settings.router.multicast, group))
		return;
	if (g->count == g->room && g->room < JOINED_MAX &&
	    (more = realloc(g->joined, (2 * g->room + 8) * sizeof(*more))) != NULL) {
		g->joined = more;
		g->room = 2 * g->room + 8;
	}
	if (g->count < g->room)
		g->joined[g->count++] = (struct joined){ *group, slot };
}

/* Leaves each group once, with the first interface that has it. */
static void
read_joined(struct host *host)
{
	struct groups *g = &host->groups;
	size_t kept = 0;

	if (host_now() < g->joined_fresh_until)
		return;
	g->joined_fresh_until = host_now() + FRESH_FOR;
	g->count = 0;
	memberships_read(AF_INET, take_membership, host);
	if (host_has_ipv6(host))
		memberships_read(AF_INET6, take_membership, host);
	if (g->count > 0)
		qsort(g->joined, g->count, sizeof(*g->joined), compare_joined);
	for (size_t i = 0; i < g->count; i++)
		if (kept == 0 || compare_groups(&g->joined[kept - 1], &g->joined[i]) != 0)
			g->joined[kept++] = g->joined[i];
	g->count = kept;
}

static const struct joined *
find_joined(struct host *host, const struct ip_addr *group)
{
	struct groups *g = &host->groups;

	read_joined(host);
	return g->count > 0
	           ? bsearch(group, g->joined, g->count, sizeof(*g->joined), compare_groups)
	           : NULL;
}

bool
groups_has_joined(void *ctx, const struct ip_group *group)
{
	struct host *host = ctx;
	struct groups *g = &host->groups;

	if (ip_is_multicast(&group->addr))
		return find_joined(host, &group->addr) != NULL;
	if (g->ports == NULL && (g->ports = malloc(sizeof(*g->ports))) == NULL)
		return true;
	if (host_now() >= g->ports_fresh_until) {
		g->ports_fresh_until = host_now() + FRESH_FOR;
		broadcast_ports_read(&host->mesh, g->ports);
	}
	return port_set_has(g->ports, group->port);
}

/* A program may have joined since the tables were read, so the kernel has the last word. */
void
groups_deliver(void *ctx, const uint8_t *packet, size_t len)
{
	struct host *host = ctx;
	const struct joined *joined = NULL;
	struct ip_header ip;
	unsigned slot;
	bool sent;

	if (ip_header_read(packet, len, &ip) && ip_is_multicast(&ip.destination))
		joined = find_joined(host, &ip.destination);
	slot = joined != NULL ? joined->slot : catch_first_slot(host);
	if (slot < IFACES_MAX)
		sent = injector_deliver(&host->injector, packet, len,
		                        host->iface[slot].dev.ifindex) == 0;
	else
		sent = write(host->tun_fd, packet, len) >= 0;
	host->counter[HOST_RELEASE_FAILURES] += !sent;
}

void
groups_send_plain(void *ctx, const struct link_peer *to, const uint8_t *packet, size_t len)
{
	struct host *host = ctx;

	if (injector_send_to(&host->injector, packet, len, host->iface[to->iface].dev.ifindex,
	                     &to->mac, 0) != 0)
		host->counter[HOST_RELEASE_FAILURES]++;
}

static void
take_address(void *arg, const struct notification *n)
{
	struct host *host = arg;
	const struct ip_addr *addr = &n->object.key.prefix.addr;
	unsigned slot = host_find_slot(host, n->object.key.ifindex);

	if (slot < IFACES_MAX && ip_routable(addr) && !host_in_mesh(host, addr))
		host->groups.shared[slot] = true;
}

void
groups_scan(struct host *host)
{
	struct groups before = host->groups;

	memset(host->groups.shared, 0, sizeof(host->groups.shared));
	if (object_dump(&host->requests, OBJECT_ADDRESS, take_address, host) != 0)
		host->groups = before;
}

void
groups_plan_rules(const struct host *host, struct group_plan *plan)
{
	const struct multicast_filter *filter = &host->settings.router.multicast;

	if (filter->off || host->mesh.len == 0)
		return;
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		if (catches_on(host, slot))
			plan->take[slot] = host->groups.shared[slot] ? TAKE_MESH_SOURCES : TAKE_ALL;
	plan->filter = *filter;
}

/* The node's address is a /32, from which the kernel derives no broadcast address. */
void
groups_plan_routes(struct host *host)
{
	const struct ip_addr address = prefix_broadcast(&host->mesh);
	const struct ip_prefix to = prefix_of_host(&address);

	for (unsigned slot = 0; slot < IFACES_MAX && !host->settings.router.multicast.off; slot++) {
		struct kernel_object route =
		    object_route(RT_TABLE_LOCAL, &to, METRIC_CATCH_ALL + slot);

		if (!host->iface[slot].ready)
			continue;
		route.route.broadcast = true;
		route_add_hop(&route.route, host->iface[slot].dev.ifindex, NULL);
		desired_plan_add(&host->desired, route);
	}
}

void
groups_free(struct host *host)
{
	free(host->groups.joined);
	free(host->groups.ports);
}

void
host_joined_groups(struct host *host, void (*visit)(void *, const struct ip_addr *), void *arg)
{
	read_joined(host);
	for (size_t i = 0; i < host->groups.count; i++)
		visit(arg, &host->groups.joined[i].group);
}
