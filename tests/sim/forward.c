/* A node's kernel, as data sees it: local delivery, forwarding and the TUN device. */
#include "inet.h"
#include "world.h"

/* What the simulator knows of a packet, beside its bytes. */
struct journey {
	bool own;
	unsigned iface;
	struct mac_addr previous;
	size_t path_len;
	uint16_t path[SIM_TTL + 1];
};

struct parcel {
	struct journey journey;
	size_t len;
	uint8_t bytes[];
};

static void
post(struct node *node, usec at, event_handler *handler, const struct journey *journey,
     const uint8_t *packet, size_t len)
{
	struct parcel *parcel = schedule(node->sim, at, handler, node, sizeof(*parcel) + len);

	parcel->journey = *journey;
	parcel->len = len;
	memcpy(parcel->bytes, packet, len);
}

static void
set_fate(struct node *node, const uint8_t *packet, size_t len, enum sim_fate fate)
{
	struct sim_flow *flow;
	struct sim_packet *record =
	    flow_packet(node->sim, packet, len, fate == SIM_UNREACHABLE, &flow);

	if (record == NULL)
		return;
	if (fate != SIM_IN_FLIGHT)
		TRACE(node->sim, node, "data %u > %s #%td: %s", flow->source, ip_text(&flow->to).s,
		      record - flow->packet, sim_fate_name(fate));
	if (record->fate != SIM_DELIVERED) {
		record->fate = fate;
		record->node = node->index;
	}
}

/* A network behind the node competes with its routes by length. A backup gateway loses a tie. */
static bool
ends_here(const struct node *node, const struct ip_addr *to, const struct kernel_route *route)
{
	const struct announce_list *behind = &node->config.announce;
	int shortest = route != NULL ? GREATER(route->destination.len, 1) : 0;

	if (ip_low32(to) == node->address && mesh_prefix_len(node, to) >= 0)
		return true;
	for (size_t i = 0; i < behind->count; i++)
		if (behind->item[i].prefix.len >= shortest &&
		    prefix_contains(&behind->item[i].prefix, to) &&
		    behind->item[i].prefix.len > mesh_prefix_len(node, to))
			return true;
	return false;
}

static void
deliver(struct node *node, const struct journey *journey, const uint8_t *packet, size_t len)
{
	struct sim *sim = node->sim;
	bool is_error = !inet_is_udp(packet);
	struct sim_flow *flow;
	struct sim_packet *record = flow_packet(sim, packet, len, is_error, &flow);

	if (record == NULL)
		return;
	if (is_error) {
		flow->errors++;
		flow->first_error = LESSER(flow->first_error, sim->now);
	} else if (record->fate == SIM_DELIVERED) {
		flow->duplicates++;
	} else if (flow->target != SIM_NOBODY && flow->target != node->index) {
		set_fate(node, packet, len, SIM_MISDELIVERED);
	} else {
		record->fate = SIM_DELIVERED;
		record->node = node->index;
		record->arrived = sim->now;
		flow->delivered++;
		flow->arrived_dscp = (uint8_t)inet_dscp(packet);
		flow->path_len = journey->path_len;
		memcpy(flow->path, journey->path, sizeof(flow->path));
	}
}

static const struct link_peer *
choose_next_hop(struct node *node, const struct kernel_route *route, const uint8_t *packet,
                size_t len, bool own)
{
	uint32_t hash = node->index;
	struct ip_addr from, to;
	size_t ports = inet_header_len(packet);

	if (route->count == 1 || route->spread == SPREAD_NONE ||
	    (route->spread == SPREAD_OWN && !own))
		return &route->next_hop[0];
	if (route->per_packet)
		return &route->next_hop[rng_below(&node->sim->noise, (uint32_t)route->count)];
	from = inet_source(packet);
	to = inet_destination(packet);
	hash = (hash ^ ip_low32(&from)) * 0x9e3779b1;
	hash = (hash ^ hash >> 15 ^ ip_low32(&to)) * 0x9e3779b1;
	for (size_t i = ports; inet_is_udp(packet) && i < LESSER(ports + 4, len); i++)
		hash = (hash ^ hash >> 15 ^ packet[i]) * 0x9e3779b1;
	return &route->next_hop[(uint64_t)hash * route->count >> 32];
}

static event_handler arrive;

static void
transmit(struct node *node, const struct kernel_route *route, struct journey *journey,
         const uint8_t *packet, size_t len)
{
	const struct link_peer *peer = choose_next_hop(node, route, packet, len, journey->own);
	const struct iface_config *iface = &node->port[peer->iface].iface.config;
	struct ip_addr to = inet_destination(packet);
	struct sim *sim = node->sim;
	const struct edge *edge;
	enum sim_fate fate;

	if (static_neighbor_for(node, peer) != NULL) {
		peer = static_neighbor_for(node, peer);
	} else if (!route_is_inherited(route)) {
		sim_fail(
		    sim,
		    "node %u broke the host's contract: its next hop to %s is no static neighbor",
		    node->index, ip_text(&to).s);
		return;
	}
	if (len > (route->mtu != 0 ? route->mtu : iface->mtu)) {
		set_fate(node, packet, len, SIM_TOO_BIG);
		return;
	}
	sample_offer(node, peer->iface, NULL, journey->path_len > 1, packet, len);
	if (!inet_is_udp(packet))
		medium_count(node, len);
	steering_count(&node->port[peer->iface], packet, len);
	fate = medium_unicast(node, peer, len, &edge);
	if (fate != SIM_IN_FLIGHT) {
		set_fate(node, packet, len, fate);
		return;
	}
	journey->own = false;
	journey->iface = edge->link.to_iface;
	journey->previous = iface->mac;
	post(edge->to, medium_arrival(sim, edge), arrive, journey, packet, len);
}

static void
hand_to_daemon(struct node *node, const uint8_t *packet, size_t len)
{
	set_fate(node, packet, len, node->router != NULL ? SIM_HELD : SIM_NO_ROUTE);
	if (node->router == NULL)
		return;
	router_unrouted(router_enter(node), packet, len, 0, node->sim->now);
	router_return(node);
}

static bool
follow_pin(struct node *node, struct parcel *parcel)
{
	struct journey *journey = &parcel->journey;
	const struct pinned_hop *hop = steering_apply(
	    node, journey->own ? NULL : &journey->previous, parcel->bytes, parcel->len);

	if (hop != NULL)
		transmit(node,
		         &(struct kernel_route){
		             .next_hop = { hop->peer }, .count = 1, .mtu = hop->mtu },
		         journey, parcel->bytes, parcel->len);
	return hop != NULL;
}

static void
route_parcel(struct sim *sim, struct node *node, void *payload)
{
	struct parcel *parcel = payload;
	struct ip_addr to = inet_destination(parcel->bytes);
	const struct kernel_route *route = table_match(node, &to);

	(void)sim;
	if (!node->powered)
		set_fate(node, parcel->bytes, parcel->len, SIM_NO_ROUTE);
	else if (ends_here(node, &to, route))
		deliver(node, &parcel->journey, parcel->bytes, parcel->len);
	else if (!parcel->journey.own && !inet_decrease_ttl(parcel->bytes))
		set_fate(node, parcel->bytes, parcel->len, SIM_TTL_EXPIRED);
	else if (follow_pin(node, parcel))
		return;
	else if (route == NULL || route->count == 0)
		hand_to_daemon(node, parcel->bytes, parcel->len);
	else
		transmit(node, route, &parcel->journey, parcel->bytes, parcel->len);
}

static void
log_hop(struct node *node, struct parcel *parcel)
{
	struct journey *journey = &parcel->journey;
	struct sim_flow *flow;
	struct sim_packet *record =
	    flow_packet(node->sim, parcel->bytes, parcel->len, false, &flow);

	if (record == NULL)
		return;
	record->hops++;
	for (size_t i = 0; i < journey->path_len && !record->looped; i++) {
		if (journey->path[i] == node->index) {
			TRACE(node->sim, node, "data from %u #%td is back, from %u", flow->source,
			      record - flow->packet, journey->path[journey->path_len - 1]);
			record->looped = true;
		}
	}
	if (journey->path_len < COUNT_OF(journey->path))
		journey->path[journey->path_len++] = (uint16_t)node->index;
}

static void
arrive(struct sim *sim, struct node *node, void *payload)
{
	struct parcel *parcel = payload;
	const struct journey *journey = &parcel->journey;

	if (!port_is_up(node, journey->iface)) {
		set_fate(node, parcel->bytes, parcel->len, SIM_DEAD_LINK);
		return;
	}
	log_hop(node, parcel);
	sample_offer(node, journey->iface, &journey->previous, true, parcel->bytes, parcel->len);
	route_parcel(sim, node, parcel);
}

static struct journey
journey_from(const struct node *node, bool own)
{
	return (struct journey){ .own = own, .path = { (uint16_t)node->index }, .path_len = 1 };
}

void
forward_new(struct node *node, const uint8_t *packet, size_t len, bool own)
{
	struct journey journey = journey_from(node, own);

	post(node, node->sim->now, route_parcel, &journey, packet, len);
}

void
forward_released(struct node *node, const uint8_t *packet, size_t len, bool own)
{
	struct journey journey = journey_from(node, own);
	struct ip_addr to = inet_destination(packet);
	const struct kernel_route *route = table_match(node, &to);

	set_fate(node, packet, len, SIM_IN_FLIGHT);
	if (ends_here(node, &to, route))
		deliver(node, &journey, packet, len);
	else if (route == NULL || route->count == 0)
		set_fate(node, packet, len, SIM_NO_ROUTE);
	else
		transmit(node, route, &journey, packet, len);
}

void
forward_error(struct node *node, const uint8_t *packet, size_t len)
{
	set_fate(node, packet, len, SIM_UNREACHABLE);
	forward_new(node, packet, len, true);
}
