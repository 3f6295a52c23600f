/*
 * What the core makes of data. It sees a packet whole if the kernel has no route for it, and
 * otherwise samples, which tell the engine and link sensing what is in use.
 */
#include <stdlib.h>

#include "core/route/internal.h"

#define UPSTREAM_MEMORY SEC(2)
#define FIRST_GAP MSEC(250)

/* The data from one node to another. All sources outside the mesh count as one. */
struct flow {
	node_id key;
	struct flow_rate rate;
	usec last_release;
};

/* *found is NULL unless the address is remote, and there is room for its destination. */
static enum locality
resolve(struct router *r, const struct ip_addr *addr, struct destination **found)
{
	enum locality locality = ADDRESS_UNKNOWN;
	const struct service *service;

	*found = NULL;
	SERVICE_FOREACH (r, service)
		if (service->resolver != NULL && locality == ADDRESS_UNKNOWN)
			locality = service->resolver->find(r, addr, found);
	return locality;
}

/* A packet from an unknown source counts as this node's own, unless neighbors send such too. */
static bool
is_own(const struct router *r, const struct destination *d, const struct ip_addr *source)
{
	enum locality locality = ADDRESS_UNKNOWN;
	const struct service *service;

	SERVICE_FOREACH (r, service)
		if (service->resolver != NULL && locality == ADDRESS_UNKNOWN)
			locality = service->resolver->find_source(r, source);
	if (locality != ADDRESS_UNKNOWN)
		return locality == ADDRESS_LOCAL;
	return d == NULL || r->now - d->from_upstream >= UPSTREAM_MEMORY;
}

void
data_tell_engine(struct router *r, node_id destination, node_id from)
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
usage_note_own(struct destination *d)
{
	d->used = d->used_here = d->router->now;
	if (d->node != d->router->self)
		data_tell_engine(d->router, d->node, d->router->self);
}

static void
note_use(struct destination *d)
{
	d->used = d->router->now;
	if (d->resolver->used != NULL)
		d->resolver->used(d);
}

/* Queues the packet, to be released at the end of this event if there is a route by then. */
static void
hold(struct router *r, enum locality locality, struct destination *d,
     const struct data_packet *packet)
{
	struct queue *queue = d != NULL && d->resolver->want(d, packet->own) ? &d->queue : NULL;
	const struct service *service;

	SERVICE_FOREACH (r, service)
		if (locality == ADDRESS_UNKNOWN && queue == NULL && service->resolver != NULL &&
		    service->resolver->queue_unknown != NULL)
			queue = service->resolver->queue_unknown(r, &packet->ip.destination);
	if (queue != NULL)
		queue_add(r, queue, packet);
	else
		packet_reject(r, packet);
}

void
data_resend(struct router *r, const struct data_packet *packet)
{
	struct destination *d;
	enum locality locality = resolve(r, &packet->ip.destination, &d);

	hold(r, locality, d, packet);
}

void
data_unrouted(struct router *r, struct data_packet *packet)
{
	struct destination *d;
	enum locality locality = resolve(r, &packet->ip.destination, &d);

	packet->own = is_own(r, d, &packet->ip.source);
	if (d != NULL) {
		/* The engine hears of these no more often than of samples. */
		if (packet->own && r->now - d->used_here >= SAMPLE_PERIOD)
			usage_note_own(d);
		else if (!packet->own && r->now - d->used >= SAMPLE_PERIOD)
			data_tell_engine(r, d->node, NODE_NONE);
		note_use(d);
	}
	hold(r, locality, d, packet);
}

void
data_delivered(struct router *r, node_id source, node_id upstream)
{
	data_tell_engine(r, r->self, upstream);
	if (r->config.engine->delivered != NULL && source != NODE_NONE && source != r->self)
		r->config.engine->delivered(r->engine, source);
}

void
data_arrived(struct router *r, struct link *link, const struct data_packet *packet)
{
	node_id upstream = link != NULL ? link->node : NODE_NONE;
	struct destination *d;
	enum locality locality = resolve(r, &packet->ip.destination, &d);

	if (link != NULL)
		link_data_arrived(link, r->now - packet->age);
	if (d != NULL) {
		d->from_upstream = r->now;
		note_use(d);
		d->resolver->arrived(d, upstream);
	}
	if (locality == ADDRESS_LOCAL || (d != NULL && d->node == r->self))
		data_delivered(r, node_of_address(r, &packet->ip.source), upstream);
}

/* Unique in a mesh of up to a /16. Two flows with one key only pass for a faster one. */
static node_id
flow_key(node_id source, node_id destination)
{
	node_id key = (source << 16 | source >> 16) ^ destination;

	return key != NODE_NONE ? key : ~key;
}

/* Finds or adds the packet's flow. NULL if there is no room, which is counted. */
static struct flow *
flow_get(const struct destination *d, const struct data_packet *packet)
{
	struct router *r = d->router;
	node_id key = flow_key(node_of_address(r, &packet->ip.source), d->node);
	struct flow *flow = node_map_get(&routes_of(r)->flows, key);

	if (flow != NULL)
		return flow;
	flow = node_map_create(&routes_of(r)->flows, key, sizeof(*flow));
	if (flow == NULL) {
		core_refused(r);
		return NULL;
	}
	*flow = (struct flow){ .key = key, .last_release = LONG_AGO };
	sweep_later(r);
	return flow;
}

void
usage_note_release(const struct destination *d, const struct data_packet *packet)
{
	struct flow *flow = flow_get(d, packet);

	if (flow != NULL)
		flow->last_release = d->router->now;
}

/* The estimate falls faster than it rises, so that a fast flow's link is soon watched closely. */
static usec
measure_gap(struct flow_rate *flow, usec sampled)
{
	usec gap = GREATER(sampled - flow->last_sample, 0);

	if (gap >= FLOW_TIMEOUT || flow->gap == 0)
		flow->gap = FIRST_GAP;
	else
		flow->gap += (gap - flow->gap) / (gap <= FAST_GAP ? 3 : 8);
	flow->last_sample = sampled;
	return flow->gap;
}

bool
flows_expire(struct router *r, usec seen)
{
	struct node_map *flows = &routes_of(r)->flows;
	struct flow *flow;

	NODE_MAP_FOREACH (flows, flow) {
		if (GREATER(flow->rate.last_sample, flow->last_release) <= seen) {
			node_map_remove(flows, flow->key);
			free(flow);
		}
	}
	if (flows->count == 0)
		node_map_clear(flows);
	return flows->count > 0;
}

void
data_sent(struct router *r, struct data_packet *packet)
{
	struct link *links[NEXT_HOPS_MAX];
	struct destination *d;

	resolve(r, &packet->ip.destination, &d);
	if (d == NULL)
		return;
	packet->own = is_own(r, d, &packet->ip.source);
	mend_data_sent(r, d->node, packet->own);
	d->last_sample = r->now - packet->age;

	struct flow *flow = flow_get(d, packet);
	usec gap = flow != NULL ? measure_gap(&flow->rate, d->last_sample) : FIRST_GAP;
	/* A released packet has been copied already, with its true age. */
	bool copied = flow != NULL && d->last_sample - flow->last_release < SAMPLE_PERIOD;

	for (size_t i = 0, count = packet_links(d, packet, links); i < count; i++) {
		link_data_sent(links[i], d->last_sample, gap, count == 1);
		link_check_size(links[i], packet->ip.total_len);
	}
	if (link_to(r, d->node) != NULL)
		link_wanted(link_to(r, d->node));
	/* A fast flow is not salvaged: samples are a small part of it, and its repair is quick. */
	if (gap > FAST_GAP && !copied)
		salvage_keep(d, packet);
	if (packet->own)
		usage_note_own(d);
	tell_flow(r, &packet->ip);
	note_use(d);
	d->resolver->sent(d, packet->own);
}

void
route_carries(struct router *r, node_id node, node_id from)
{
	struct route *route = route_get(r, node);
	struct destination *d = route != NULL ? &route->d : NULL;

	if (d == NULL ||
	    r->now - (from == r->self ? d->used_here : d->from_upstream) < SAMPLE_PERIOD)
		return;
	if (from == r->self) {
		usage_note_own(d);
	} else {
		d->used = d->from_upstream = r->now;
		data_tell_engine(r, node, from);
	}
}

struct link *
route_next_link(const struct router *r, node_id node)
{
	const struct route *route = route_find(r, node);
	struct link *links[NEXT_HOPS_MAX];

	return route != NULL && destination_links(&route->d, false, links) > 0 ? links[0] : NULL;
}

void
route_path(const struct router *r, node_id node, struct path *path)
{
	const struct link *link = route_next_link(r, node);

	path->len = 0;
	if (link != NULL && r->config.engine->path != NULL)
		r->config.engine->path(r->engine, node, link->node, path);
}

void
route_want(struct router *r, node_id node, bool own)
{
	struct route *route = route_get(r, node);

	if (route != NULL && route_next_link(r, node) == NULL)
		search_start(route, own);
}

void
link_carries(struct link *link, struct flow_rate *rate)
{
	usec now = link->router->now;

	if (rate->gap == 0 || now - rate->last_sample >= SAMPLE_PERIOD)
		link_data_sent(link, now, measure_gap(rate, now), true);
}

/* The next packet may take a link that is not in use, though its sample is routine to the host. */
void
usage_route_changed(struct destination *d)
{
	struct router *r = d->router;

	d->changed = r->now;
	count(r, COUNTER_ROUTE_CHANGES);
	if (r->now - d->used < SAMPLE_MEMORY)
		routes_of(r)->samples_urgent_until = r->now + SAMPLE_MEMORY;
}

usec
usage_samples_due(const struct router *r)
{
	usec due = r->now < routes_of(r)->samples_urgent_until ? r->now : NEVER;
	const struct link *link;

	DL_FOREACH (links_of(r), link)
		due = LESSER(due, link_samples_due(link));
	return due;
}

enum discovery
destination_discover(struct router *r, const struct ip_addr *addr)
{
	struct destination *d;
	enum locality locality = resolve(r, addr, &d);

	if (locality != ADDRESS_REMOTE)
		return locality == ADDRESS_LOCAL ? DISCOVERY_FOUND : DISCOVERY_OUTSIDE;
	return d != NULL ? d->resolver->discover(d) : DISCOVERY_BUSY;
}
