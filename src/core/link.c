#include "core/link.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/claim.h"
#include "core/driver.h"
#include "core/fragment.h"
#include "core/gossip.h"
#include "core/handshake.h"
#include "core/receive.h"
#include "core/route.h"
#include "core/salvage.h"
#include "core/search.h"
#include "core/sensing.h"
#include "core/stranger.h"

#define NEW_LINK_MEMORY SEC(20)
#define DOWN_LINK_MEMORY SEC(300) /* spares a node that comes back a second handshake */
#define GONE_AFTER SEC(20)        /* from then on only the handshake's result is kept */
#define EVICTABLE_SILENCE SEC(60)
#define HANDSHAKE_TIME SEC(2)

struct link *
link_find(const struct router *r, const struct iface *iface, const struct ip_addr *link_local)
{
	struct link *link;

	DL_FOREACH (r->links, link)
		if (link->iface == iface && ip_equal(&link->peer.link_local, link_local))
			return link;
	return NULL;
}

struct link *
link_by_mac(const struct router *r, const struct iface *iface, const struct mac_addr *mac)
{
	struct link *latest = NULL;
	struct link *link;

	DL_FOREACH (r->links, link)
		if (link->iface == iface && link->state != LINK_NEW &&
		    mac_equal(&link->peer.mac, mac) &&
		    (latest == NULL || link->heard > latest->heard))
			latest = link;
	return latest;
}

static bool
evict_one(struct router *r)
{
	struct link *victim = NULL;
	struct link *link;

	DL_FOREACH (r->links, link) {
		usec active = GREATER(link->heard, link->sensing.last_data);

		if (r->now - active < (link->state == LINK_UP ? EVICTABLE_SILENCE : HANDSHAKE_TIME))
			continue;
		if (victim == NULL || link->heard < victim->heard)
			victim = link;
	}
	if (victim != NULL)
		link_delete(victim, "silent, and the table is full");
	return victim != NULL;
}

struct link *
link_new(struct router *r, struct iface *iface, const struct ip_addr *link_local)
{
	struct link *link = NULL;

	if (r->link_count < LINKS_MAX || evict_one(r))
		link = calloc(1, sizeof(*link));
	if (link == NULL) {
		core_refused(r);
		return NULL;
	}
	link->router = r;
	link->iface = iface;
	link->peer = (struct link_peer){ .iface = iface->slot, .link_local = *link_local };
	link->since = link->heard = r->now;
	link->cost = iface->config.cost;
	link->asked_until = LONG_AGO;
	handshake_init(link);
	sensing_init(link);
	driver_init(link);
	DL_APPEND(r->links, link);
	r->link_count++;
	sweep_later(r);
	return link;
}

void
link_pin(struct link *link, const struct mac_addr *mac)
{
	struct router *r = link->router;

	if (link->pinned && mac_equal(&link->peer.mac, mac))
		return;
	link->peer.mac = *mac;
	link->pinned = true;
	r->host.peer_set(r->host.ctx, &link->peer);
}

static void
unpin(struct link *link)
{
	if (link->pinned)
		link->router->host.peer_clear(link->router->host.ctx, &link->peer);
	link->pinned = false;
}

static struct link *
cheapest_link(const struct router *r, node_id node)
{
	struct link *best = link_to(r, node);
	struct link *link;

	if (best != NULL && best->state != LINK_UP)
		best = NULL;
	DL_FOREACH (r->links, link)
		if (link->node == node && link->state == LINK_UP &&
		    (best == NULL || link->cost < best->cost))
			best = link;
	return best;
}

/* Chooses the link to a node again, and tells the engine what it can see of the change. */
static void
elect(struct router *r, node_id node)
{
	const struct engine_ops *engine = r->config.engine;
	struct link *old = link_to(r, node);
	struct link *best = cheapest_link(r, node);

	r->pins_stale = true;
	if (best == NULL && old == NULL)
		return;
	if (best == NULL) {
		node_map_remove(&r->neighbors, node);
		routes_through_changed(r, node);
		engine->link_down(r->engine, node);
	} else if (!node_map_put(&r->neighbors, node, best)) {
		core_refused(r);
		best->state = LINK_DOWN;
	} else if (old == NULL) {
		routes_through_changed(r, node);
		engine->link_up(r->engine, node);
		searches_hasten(r);
	} else {
		if (best != old) {
			sensing_hand_over(old, best);
			routes_through_changed(r, node);
		}
		engine->link_cost(r->engine, node);
	}
}

static const char *
twin_detail(const struct link *link)
{
	if (stands_aside(link->router))
		return "the prefix has no address left for this node";
	if (link->aside)
		return "the prefix has no address left for it";
	return link->node == link->router->self ? "it has this node's address"
	                                        : "another neighbor has the same address";
}

void
link_note_twin(struct link *link)
{
	stranger_heard(link->iface, &link->peer.link_local, link->node, STRANGER_ADDRESS,
	               twin_detail(link));
}

static bool
is_twin(const struct link *link)
{
	const struct link *holder = link_to(link->router, link->node);

	return link->node == link->router->self || link->aside || stands_aside(link->router) ||
	       (holder != NULL && memcmp(holder->identity, link->identity, IDENTITY_SIZE) != 0);
}

/* An address that has come free goes to the first twin that answers a probe. */
static void
free_twins(struct router *r, node_id node)
{
	struct link *link;

	DL_FOREACH (r->links, link) {
		if (link->state == LINK_TWIN && link->node == node && !is_twin(link)) {
			link->state = LINK_DOWN;
			strangers_forget(link->iface, &link->peer.link_local);
			sensing_heard_while_down(link);
		}
	}
}

void
link_raise(struct link *link)
{
	struct router *r = link->router;

	link->state = is_twin(link) ? LINK_TWIN : LINK_UP;
	link->since = r->now;
	if (link->state == LINK_TWIN) {
		link_note_twin(link);
		return;
	}
	driver_poll(link);
	link->cost = quality_cost(&link->quality, link->iface->config.cost, link->cost);
	core_event(r, EVENT_INFO, "link_up", link->node, "link to %s on %s is up",
	           node_text(link->node).s, link->iface->config.name);
	elect(r, link->node);
	gossip_link_up(link);
}

void
link_lower(struct link *link, const char *why)
{
	struct router *r = link->router;

	if (link->state != LINK_UP)
		return;
	link->state = LINK_DOWN;
	link->since = r->now;
	core_event(r, EVENT_INFO, "link_down", link->node, "link to %s on %s is down: %s",
	           node_text(link->node).s, link->iface->config.name, why);
	elect(r, link->node);
	sensing_stop(link);
	salvage_link_broke(link);
	free_twins(r, link->node);
	sweep_later(r);
}

static void
link_free(struct link *link)
{
	struct router *r = link->router;

	timer_stop(&link->handshake.timer);
	timer_stop(&link->sensing.timer);
	timer_stop(&link->station.timer);
	early_packets_drop(link);
	reassembly_drop(link);
	DL_DELETE(r->links, link);
	r->link_count--;
	free(link);
}

void
link_delete(struct link *link, const char *why)
{
	struct router *r = link->router;

	link_lower(link, why);
	if (link->state == LINK_TWIN)
		strangers_forget(link->iface, &link->peer.link_local);
	/* Routes and packets that still name the neighbor go out before the host forgets it. */
	event_end(r);
	unpin(link);
	link_free(link);
}

void
link_review_cost(struct link *link)
{
	unsigned cost = quality_cost(&link->quality, link->iface->config.cost, link->cost);

	if (cost == link->cost)
		return;
	link->cost = cost;
	if (link->state != LINK_UP)
		return;
	core_trace(link->router, "link_cost", link->node, "link to %s on %s costs %.1f",
	           node_text(link->node).s, link->iface->config.name, (double)cost / COST_UNIT);
	elect(link->router, link->node);
}

bool
links_sweep(struct router *r)
{
	bool more = false;
	struct link *link, *next;

	DL_FOREACH_SAFE (r->links, link, next) {
		usec memory = link->state == LINK_NEW ? NEW_LINK_MEMORY : DOWN_LINK_MEMORY;

		more |= early_packets_sweep(link);
		more |= reassembly_sweep(link);
		if (link_talks(link))
			continue;
		usec silence = r->now - GREATER(link->heard, link->since);

		if (silence >= memory) {
			link_delete(link, "silent");
			continue;
		}
		if (silence >= GONE_AFTER)
			unpin(link);
		more = true;
	}
	return more;
}

void
links_free(struct router *r)
{
	struct link *link, *next;

	DL_FOREACH_SAFE (r->links, link, next)
		link_free(link);
	node_map_clear(&r->neighbors);
}

node_id
core_neighbor_after(const struct router *r, node_id previous)
{
	return node_map_next(&r->neighbors, &previous) != NULL ? previous : NODE_NONE;
}

size_t
core_neighbor_count(const struct router *r)
{
	return r->neighbors.count;
}

uint32_t
core_link_cost(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	return link != NULL ? link->cost : COST_INFINITE;
}

usec
core_link_heard(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	return link != NULL ? link->heard : LONG_AGO;
}

struct link_facts
core_link(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	if (link == NULL)
		return (struct link_facts){ .cost = COST_INFINITE, .heard = LONG_AGO };
	return (struct link_facts){
		.cost = link->cost,
		.heard = link->heard,
		.rtt = link->quality.rtt.mean,
		.timeout = sensing_timeout(link),
		.tries = quality_tries(&link->quality, PROBES_MIN),
		.unicast_tries = sensing_tries(link),
	};
}
