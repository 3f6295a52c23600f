/* A node's kernel routing table, and the graph that the tables make together. */
#include "world.h"

/* Host routes differ in their last bytes, and the other prefixes are few. */
#define HASH_FUNCTION(key, len, hash) ((hash) = hash_prefix((const struct ip_prefix *)(key)))
#include <uthash.h>

struct route_entry {
	struct kernel_route route;
	bool inherited; /* from a killed daemon */
	UT_hash_handle hh;
};

static unsigned
hash_prefix(const struct ip_prefix *prefix)
{
	return prefix->addr.bytes[14] * 251u + prefix->addr.bytes[15];
}

static struct route_entry **
table_for(struct node *node, const struct ip_prefix *destination)
{
	bool is_host = destination->len == (ip_is_v4(&destination->addr) ? 32 : 128);

	return is_host ? &node->host_routes : &node->network_routes;
}

static struct route_entry *
find(struct route_entry *table, const struct ip_prefix *destination)
{
	struct route_entry *entry;

	HASH_FIND(hh, table, destination, sizeof(*destination), entry);
	return entry;
}

void
table_set(struct node *node, const struct kernel_route *route)
{
	struct route_entry **table = table_for(node, &route->destination);
	struct route_entry *entry = find(*table, &route->destination);

	if (entry == NULL) {
		entry = must_alloc(sizeof(*entry));
		entry->route.destination = route->destination;
		HASH_ADD(hh, *table, route.destination, sizeof(route->destination), entry);
	}
	entry->route = *route;
	entry->inherited = false;
}

void
table_clear(struct node *node, const struct ip_prefix *destination)
{
	struct route_entry **table = table_for(node, destination);
	struct route_entry *entry = find(*table, destination);

	if (entry != NULL) {
		HASH_DEL(*table, entry);
		free(entry);
	}
}

const struct kernel_route *
table_match(const struct node *node, const struct ip_addr *to)
{
	struct ip_prefix host = prefix_of_host(to);
	const struct route_entry *best = find(node->host_routes, &host);

	if (best != NULL)
		return &best->route;
	for (const struct route_entry *e = node->network_routes; e != NULL; e = e->hh.next)
		if ((best == NULL || e->route.destination.len > best->route.destination.len) &&
		    prefix_contains(&e->route.destination, to))
			best = e;
	/* The mesh prefix leads to the daemon, and hides any shorter route. */
	if (best == NULL || best->route.destination.len <= mesh_prefix_len(node, to))
		return NULL;
	return &best->route;
}

int
mesh_prefix_len(const struct node *node, const struct ip_addr *addr)
{
	const struct router_config *config = &node->config;
	const struct ip_prefix *mesh = ip_is_v4(addr) ? &config->address : &config->ipv6_prefix;

	return mesh->len > 0 && prefix_contains(mesh, addr) ? mesh->len : -1;
}

bool
route_is_inherited(const struct kernel_route *route)
{
	return ((const struct route_entry *)route)->inherited;
}

void
table_inherit(struct node *node)
{
	for (struct route_entry *e = node->host_routes; e != NULL; e = e->hh.next)
		e->inherited = true;
	for (struct route_entry *e = node->network_routes; e != NULL; e = e->hh.next)
		e->inherited = true;
}

static void
sweep(struct node *node, struct route_entry *entry)
{
	for (struct route_entry *next; entry != NULL; entry = next) {
		next = entry->hh.next;
		if (entry->inherited)
			table_clear(node, &entry->route.destination);
	}
}

void
table_sweep(struct node *node)
{
	sweep(node, node->host_routes);
	sweep(node, node->network_routes);
}

const struct kernel_route *
sim_route(const struct sim *sim, unsigned node, const struct ip_addr *to)
{
	return table_match(node_at(sim, node), to);
}

size_t
sim_route_count(const struct sim *sim, unsigned index)
{
	const struct node *node = node_at(sim, index);

	return HASH_COUNT(node->host_routes) + HASH_COUNT(node->network_routes);
}

unsigned
sim_peer_node(const struct sim *sim, unsigned node, const struct link_peer *peer)
{
	const struct edge *edge = edge_to_peer(node_at(sim, node), peer);

	return edge != NULL ? edge->to->index : node_of_default_mac(sim, &peer->mac);
}

unsigned
sim_next_hop(const struct sim *sim, unsigned node, unsigned target)
{
	struct ip_addr to = sim_ipv4(sim, target);
	const struct kernel_route *route = sim_route(sim, node, &to);

	if (route == NULL || route->count == 0)
		return SIM_NOBODY;
	return sim_peer_node(sim, node, &route->next_hop[0]);
}

static bool
leads_to_cycle(struct node *node, const struct ip_addr *to) /* NOLINT(misc-no-recursion) */
{
	struct sim *sim = node->sim;
	const struct kernel_route *route = table_match(node, to);

	if (node->visit == sim->visit)
		return node->on_stack;
	node->visit = sim->visit;
	node->on_stack = true;
	for (size_t i = 0; route != NULL && i < route->count; i++) {
		unsigned next = sim_peer_node(sim, node->index, &route->next_hop[i]);

		if (next != SIM_NOBODY && leads_to_cycle(node_at(sim, next), to)) {
			TRACE(sim, node, "leads into the cycle through %u", next);
			return true;
		}
		if (route->spread != SPREAD_ALL)
			break;
	}
	node->on_stack = false;
	return false;
}

bool
sim_has_cycle(struct sim *sim, unsigned node, const struct ip_addr *to)
{
	sim->visit++;
	return leads_to_cycle(node_at(sim, node), to);
}

void
sim_forbid_cycles(struct sim *sim)
{
	sim->cycles_forbidden = true;
}
