#include "core/traffic.h"

#include "core/address.h"
#include "core/beacon.h"
#include "core/heading.h"
#include "core/held.h"
#include "core/owner.h"
#include "core/salvage.h"
#include "core/search.h"
#include "core/sensing.h"
#include "core/steering.h"
#include "core/stray.h"
#include "wire/ip.h"

#define UPSTREAM_MEMORY SEC(2)
#define FIRST_GAP MSEC(250)
#define RELEASE_ECHO MSEC(10) /* a sample so soon is of a packet that was kept when released */

void
tell_engine(struct router *r, node_id destination, node_id from)
{
	if (destination != NODE_NONE && r->config.engine->data != NULL && r->now >= r->silent_until)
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

	const struct prefix *behind = prefix_match(route->router, &ip->source);

	if (behind != NULL && behind->destination.len > 0)
		return behind->local;
	return route->router->now - route->from_upstream >= UPSTREAM_MEMORY;
}

/* NULL if it ends here, or no node has its address. */
static struct route *
route_of_packet(struct router *r, const struct ip_header *ip)
{
	node_id node = node_of_address(r, &ip->destination);

	if (node != NODE_NONE)
		return node != r->self ? route_get(r, node) : NULL;

	struct prefix *p = prefix_match(r, &ip->destination);

	return p != NULL && !p->local ? &p->way : NULL;
}

static void
note_use(struct route *route)
{
	route->used = route->router->now;
	if (route->prefix != NULL)
		owner_note_use(route->prefix);
}

static void
forward(struct route *route, const uint8_t *packet, size_t len, bool own)
{
	if (route->prefix != NULL) {
		owner_want(route->prefix, own);
		held_add(route, packet, len, own);
		return;
	}
	/* A packet can reach the daemon just after its route went in. */
	if (route->installed == NULL && !search_start(route, own)) {
		reject_packet(route->router, packet, len);
		return;
	}
	held_add(route, packet, len, own);
	route_touch(route);
}

static void
forward_stray(struct router *r, const struct ip_header *ip, const uint8_t *packet, size_t len)
{
	struct route *strays =
	    prefix_match(r, &ip->destination) == NULL ? stray_queue(r, &ip->destination) : NULL;

	if (strays != NULL)
		held_add(strays, packet, len, is_own(strays, ip));
	else
		reject_packet(r, packet, len);
}

void
traffic_resend(struct router *r, const uint8_t *packet, size_t len, bool own)
{
	struct ip_header ip;

	ip_header_read(packet, len, &ip);

	struct route *route = route_of_packet(r, &ip);

	if (route != NULL)
		forward(route, packet, len, own);
	else
		forward_stray(r, &ip, packet, len);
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
		forward_stray(r, &ip, packet, len);
	} else {
		bool own = is_own(route, &ip);

		if (own && r->now - route->used_here >= SAMPLE_PERIOD)
			traffic_note_own(route);
		else if (!own && r->now - route->used >= SAMPLE_PERIOD)
			tell_engine(r, route->node, NODE_NONE);
		note_use(route);
		forward(route, packet, len, own);
	}
	event_end(r);
}

/* The engine checks the neighbor's view of a route, so it must hear which route that was. */
static void
prefix_data_in(struct prefix *p, node_id from)
{
	struct router *r = p->way.router;
	node_id meant = heading_of(p, from);

	tell_engine(r, meant, from);
	if (meant != p->way.node)
		tell_engine(r, p->way.node, NODE_NONE);
}

static bool
ends_here(const struct router *r, const struct ip_addr *destination)
{
	const struct prefix *p = prefix_match(r, destination);

	return p != NULL ? p->local : node_of_address(r, destination) == r->self;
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
	node_id upstream = link != NULL ? link->node : NODE_NONE;
	struct route *route = route_of_packet(r, &ip);

	if (link != NULL)
		beacon_data(link);
	if (route != NULL) {
		route->from_upstream = r->now;
		note_use(route);
	}
	if (route != NULL && route->prefix != NULL)
		prefix_data_in(route->prefix, upstream);
	else if (route != NULL)
		tell_engine(r, route->node, upstream);
	else if (ends_here(r, &ip.destination))
		tell_engine(r, r->self, upstream);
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
	if (own)
		traffic_note_own(route);
	tell_flow(r, ip);
	note_use(route);
	if (route->prefix != NULL)
		heading_tell(route->prefix);
	/* It took a route of an earlier run's, which the host will soon sweep. */
	if (route->installed == NULL && route->prefix != NULL)
		owner_want(route->prefix, own);
	else if (route->installed == NULL && route->wanted.count == 0)
		search_start(route, own);
	else if (route->installed == NULL)
		route_touch(route); /* or a pin, while there was no memory for the route */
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
