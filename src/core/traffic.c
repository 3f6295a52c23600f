#include "core/traffic.h"

#include "core/address.h"
#include "core/beacon.h"
#include "core/held.h"
#include "core/salvage.h"
#include "core/search.h"
#include "core/sensing.h"
#include "core/steering.h"
#include "wire/ip.h"

#define UPSTREAM_MEMORY SEC(2)
#define FIRST_GAP MSEC(250)
#define RELEASE_ECHO MSEC(10) /* a sample so soon is of a packet that was kept when released */

static void
tell_engine(struct router *r, node_id destination, node_id from)
{
	if (r->config.engine->data != NULL && r->now >= r->silent_until)
		r->config.engine->data(r->engine, destination, from);
}

static void
tell_flow(struct router *r, const struct ip_header *ip)
{
	if (r->config.engine->flow == NULL)
		return;

	node_id source = node_of_address(r, &ip->source);
	node_id destination = node_of_address(r, &ip->destination);

	if (source != NODE_NONE && destination != NODE_NONE)
		r->config.engine->flow(r->engine, source, destination, ip->dscp);
}

void
traffic_note_own(struct route *route)
{
	struct router *r = route->router;

	route->used = route->used_here = r->now;
	tell_engine(r, route->node, r->self);
}

/* Packets from a network behind this node count as its own. */
static bool
is_own(const struct route *route, const struct ip_header *ip)
{
	node_id source = node_of_address(route->router, &ip->source);

	if (source != NODE_NONE)
		return source == route->router->self;
	return route->router->now - route->from_upstream >= UPSTREAM_MEMORY;
}

static struct route *
route_of_packet(struct router *r, const struct ip_header *ip)
{
	node_id node = node_of_address(r, &ip->destination);

	return node != NODE_NONE && node != r->self ? route_get(r, node) : NULL;
}

void
traffic_forward(struct route *route, const uint8_t *packet, size_t len, bool own)
{
	/* A packet can reach the daemon just after its route went in. */
	if (route->installed == NULL && !search_start(route, own)) {
		reject_packet(route->router, packet, len);
		return;
	}
	held_add(route, packet, len, own);
	route_touch(route);
}

void
router_unrouted(struct router *r, const uint8_t *packet, size_t len, usec now)
{
	struct ip_header ip;

	if (!ip_header_read(packet, len, &ip))
		return;
	event_begin(r, now);

	struct route *route = route_of_packet(r, &ip);

	if (route == NULL) {
		reject_packet(r, packet, len);
	} else {
		bool own = is_own(route, &ip);

		if (own && r->now - route->used_here >= SAMPLE_PERIOD)
			traffic_note_own(route);
		else if (!own && r->now - route->used >= SAMPLE_PERIOD)
			tell_engine(r, route->node, NODE_NONE);
		route->used = r->now;
		traffic_forward(route, packet, len, own);
	}
	event_end(r);
}

void
router_data_in(struct router *r, unsigned slot, const struct mac_addr *from, const uint8_t *packet,
               size_t len, usec now)
{
	struct iface *iface = iface_at(r, slot);
	struct ip_header ip;

	if (iface == NULL || !ip_header_read(packet, len, &ip))
		return;
	event_begin(r, now);

	struct link *link = link_by_mac(r, iface, from);
	node_id node = node_of_address(r, &ip.destination);
	struct route *route = route_of_packet(r, &ip);

	if (link != NULL)
		beacon_data(link);
	if (route != NULL)
		route->used = route->from_upstream = r->now;
	if (route != NULL || node == r->self)
		tell_engine(r, node, link != NULL ? link->node : NODE_NONE);
	event_end(r);
}

/* Quick to believe in a fast flow, whose first break may be near. */
static void
measure_gap(struct route *route)
{
	usec gap = route->router->now - route->last_sample;

	if (gap >= LEASE_TIME)
		route->sample_gap = FIRST_GAP;
	else
		route->sample_gap += (gap - route->sample_gap) / (gap <= FAST_GAP ? 3 : 8);
	route->last_sample = route->router->now;
}

static void
sample_leaves(struct route *route, const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	struct router *r = route->router;
	bool own = is_own(route, ip);
	struct link *links[NEXT_HOPS_MAX];
	size_t link_count = pins_links(r, ip, links);

	if (link_count == 0 && route->installed != NULL)
		link_count = route_links(route, own, links);
	measure_gap(route);
	for (size_t i = 0; i < link_count; i++)
		sensing_data(links[i], route->sample_gap, link_count == 1);
	/* Of a faster flow the samples are a small part, and a repair is quick. */
	if (route->sample_gap > FAST_GAP && r->now - route->last_release > RELEASE_ECHO)
		salvage_keep(route, packet, len, own);
	route->used = r->now;
	if (own)
		traffic_note_own(route);
	tell_flow(r, ip);
	/* It took a route of an earlier run's, which the host will soon sweep. */
	if (route->installed == NULL && route->wanted.count == 0)
		search_start(route, own);
}

void
router_data_out(struct router *r, const uint8_t *packet, size_t len, usec now)
{
	struct ip_header ip;

	if (!ip_header_read(packet, len, &ip))
		return;
	event_begin(r, now);

	struct route *route = route_of_packet(r, &ip);

	if (route != NULL)
		sample_leaves(route, &ip, packet, len);
	event_end(r);
}
