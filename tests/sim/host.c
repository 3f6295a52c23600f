/* The hooks that a router calls, each of which checks the router's side of the contract. */
#include "inet.h"
#include "world.h"

static struct node *
hook_enter(void *ctx)
{
	struct node *node = ctx;

	node->sim->in_hook = true;
	return node;
}

static void
hook_return(struct node *node)
{
	node->sim->in_hook = false;
}

static bool
require(struct node *node, bool holds, const char *breach)
{
	sim_check(node->sim, holds, "node %u broke the host's contract: %s", node->index, breach);
	return holds;
}

/* As in the kernel, an interface has one entry for each link-local address. */
static struct static_neighbor *
find_static_neighbor(const struct node *node, const struct link_peer *peer)
{
	for (size_t i = 0; i < node->neighbors.count; i++) {
		struct static_neighbor *entry = &node->neighbors.item[i];

		if (entry->peer.iface == peer->iface &&
		    memcmp(&entry->peer.link_local, &peer->link_local, sizeof(peer->link_local)) ==
		        0)
			return entry;
	}
	return NULL;
}

const struct link_peer *
static_neighbor_for(const struct node *node, const struct link_peer *peer)
{
	const struct static_neighbor *entry = find_static_neighbor(node, peer);

	return entry != NULL ? &entry->peer : NULL;
}

static bool
is_static_neighbor(const struct node *node, const struct link_peer *peer)
{
	const struct static_neighbor *entry = find_static_neighbor(node, peer);

	return entry != NULL && mac_equal(&entry->peer.mac, &peer->mac);
}

void
host_inherit(struct node *node)
{
	table_inherit(node);
	node->steering.count = 0; /* pins go with their daemon */
	for (size_t i = 0; i < node->neighbors.count; i++)
		node->neighbors.item[i].inherited = true;
}

void
host_sweep(struct node *node)
{
	table_sweep(node);
	for (size_t i = node->neighbors.count; i-- > 0;)
		if (node->neighbors.item[i].inherited)
			node->neighbors.item[i] = node->neighbors.item[--node->neighbors.count];
}

static uint32_t
host_random(void *ctx)
{
	struct node *node = ctx;

	return rng_next(&node->sim->noise);
}

static void
host_send(void *ctx, const struct datagram *datagram)
{
	struct node *node = hook_enter(ctx);
	const struct link_peer *to = datagram->to;

	if (require(node, datagram->len > 0 && datagram->len <= CONTROL_PACKET_MAX,
	            "a control packet is empty or too long") &&
	    require(node, port_is_up(node, datagram->iface),
	            "it sent on an interface that is down") &&
	    require(node,
	            to == NULL || (to->iface == datagram->iface && is_static_neighbor(node, to)),
	            "it sent to a peer that is no static neighbor"))
		medium_send(node, datagram);
	hook_return(node);
}

static void
host_echo(void *ctx, const struct link_peer *peer, uint32_t token, size_t size)
{
	struct node *node = hook_enter(ctx);

	if (require(node, port_is_up(node, peer->iface) && is_static_neighbor(node, peer),
	            "it sent an echo to a peer that is no static neighbor"))
		medium_echo(node, peer, token, size);
	hook_return(node);
}

static void
trace_route(struct node *node, const struct kernel_route *route)
{
	static const char *const spreads[] = { "", " (own traffic spreads)", " (spreads)" };
	char hops[NEXT_HOPS_MAX * 24] = " nobody";
	int used = 0;

	for (size_t i = 0; i < route->count; i++)
		used += snprintf(hops + used, sizeof(hops) - (size_t)used,
		                 route->next_hop[i].iface == 0 ? " %d" : " %d%%wlan%u",
		                 (int)sim_peer_node(node->sim, node->index, &route->next_hop[i]),
		                 route->next_hop[i].iface);
	trace_line(node->sim, node, "route %s via%s%s", prefix_text(&route->destination).s, hops,
	           route->count > 1 ? spreads[route->spread] : "");
}

static bool
route_is_valid(struct node *node, const struct kernel_route *route)
{
	const struct ip_prefix *to = &route->destination;
	struct ip_prefix network = prefix_network(to);

	if (!require(node, to->len <= prefix_of_host(&to->addr).len && prefix_equal(&network, to),
	             "a route's destination is no network") ||
	    !require(node, route->count <= NEXT_HOPS_MAX, "a route has too many next hops"))
		return false;
	for (size_t i = 0; i < route->count; i++)
		if (!require(node, is_static_neighbor(node, &route->next_hop[i]),
		             "a route leads to a peer that is no static neighbor"))
			return false;
	return true;
}

static void
host_route_set(void *ctx, const struct kernel_route *route)
{
	struct node *node = hook_enter(ctx);
	struct sim *sim = node->sim;
	const struct ip_prefix *to = &route->destination;

	if (route_is_valid(node, route)) {
		table_set(node, route);
		digest_add(node, &to->len, sizeof(to->len));
		for (size_t i = 0; i < route->count; i++)
			digest_add(node, &route->next_hop[i].mac, sizeof(route->next_hop[i].mac));
		sim->stats.route_changes++;
		node->stats.route_changes++;
		if (sim->trace != NULL)
			trace_route(node, route);
		if (sim->cycles_forbidden && to->len == prefix_of_host(&to->addr).len)
			sim_check(sim, !sim_has_cycle(sim, node->index, &to->addr),
			          "node %u closed a cycle of routes to %s", node->index,
			          ip_text(&to->addr).s);
	}
	hook_return(node);
}

static void
host_route_clear(void *ctx, const struct ip_prefix *destination)
{
	struct node *node = hook_enter(ctx);

	TRACE(node->sim, node, "route %s cleared", prefix_text(destination).s);
	table_clear(node, destination);
	digest_add(node, &destination->len, sizeof(destination->len));
	node->sim->stats.route_changes++;
	node->stats.route_changes++;
	hook_return(node);
}

static void
host_peer_set(void *ctx, const struct link_peer *peer)
{
	struct node *node = hook_enter(ctx);
	struct static_neighbor *entry = find_static_neighbor(node, peer);

	require(node, port_is_up(node, peer->iface),
	        "it set a static neighbor on an interface that is down");
	if (entry == NULL)
		entry = APPEND(node->neighbors);
	*entry = (struct static_neighbor){ .peer = *peer };
	hook_return(node);
}

static void
host_peer_clear(void *ctx, const struct link_peer *peer)
{
	struct node *node = ctx;
	struct static_neighbor *entry = find_static_neighbor(node, peer);

	if (entry != NULL)
		*entry = node->neighbors.item[--node->neighbors.count];
}

static void
host_release(void *ctx, const uint8_t *packet, size_t len, bool own)
{
	struct node *node = hook_enter(ctx);

	digest_add(node, packet, len);
	if (require(node, inet_is_whole(packet, len), "it released a damaged packet"))
		forward_released(node, packet, len, own);
	hook_return(node);
}

static void
host_send_error(void *ctx, const uint8_t *packet, size_t len)
{
	struct node *node = hook_enter(ctx);

	digest_add(node, packet, len);
	if (require(node, inet_is_whole(packet, len) && inet_is_icmp(packet, len),
	            "its ICMP error is malformed"))
		forward_error(node, packet, len);
	hook_return(node);
}

static void
host_address_set(void *ctx, node_id address)
{
	struct node *node = hook_enter(ctx);
	struct ip_addr addr = ip_from_v4(address);

	TRACE(node->sim, node, "takes the address %s", node_text(address).s);
	require(node, prefix_contains(&node->config.address, &addr),
	        "it picked an address outside the mesh");
	node->address = address;
	node->config.last_address = address;
	hook_return(node);
}

static bool
host_station(void *ctx, const struct link_peer *peer, struct station_report *report)
{
	return driver_report(ctx, peer, report);
}

static bool
is_ascii_line(const char *text)
{
	while (*text >= ' ' && *text <= '~')
		text++;
	return *text == '\0';
}

static void
host_event(void *ctx, const struct router_event *event)
{
	static const char *const levels[] = { "debug", "info", "warning" };
	struct node *node = hook_enter(ctx);
	struct sim *sim = node->sim;

	TRACE(sim, node, "%s %s: %s", levels[event->level], event->kind, event->text);
	require(node, is_ascii_line(event->text), "an event is not one line of ASCII");
	if (sim->hooks.router_event != NULL)
		sim->hooks.router_event(sim->hooks.arg, node->index, event);
	hook_return(node);
}

struct router_host
host_of(struct node *node)
{
	/* A router without the hook saves the time to format its events. */
	bool wants_events = node->sim->trace != NULL || node->sim->hooks.router_event != NULL;
	struct router_host host = {
		.ctx = node,
		.random = host_random,
		.send = host_send,
		.route_set = host_route_set,
		.route_clear = host_route_clear,
		.static_neighbor_set = host_peer_set,
		.static_neighbor_clear = host_peer_clear,
		.release = host_release,
		.send_error = host_send_error,
		.address_set = host_address_set,
		.echo = host_echo,
		.station = host_station,
		.has_joined = groups_has_joined,
		.deliver = groups_deliver,
		.send_plain = groups_send_plain,
		.has_room = groups_has_room,
		.event = wants_events ? host_event : NULL,
	};

	steering_offer(node, &host);
	return host;
}
