/* A link's life, and the choice of the best link to each neighbor. */
#include <stdlib.h>

#include "core/neighbor/internal.h"

#define DOWN_LINK_MEMORY SEC(300) /* spares a node that comes back a second handshake */
#define GONE_AFTER SEC(20)        /* from then on only the handshake's result is kept */
#define EVICTABLE_SILENCE SEC(60)

static bool
evict_one(struct router *r)
{
	struct link *victim = NULL;
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		usec active = GREATER(link->heard, link->liveness->last_data);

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
link_new(struct iface *iface, const struct ip_addr *link_local)
{
	struct router *r = iface->router;
	struct neighbors *n = neighbors_of(r);
	struct link *link = NULL;

	if (n->link_count < LINKS_MAX || evict_one(r))
		link = calloc(1, sizeof(*link));
	if (link == NULL || !service_states_new(r, link->service_state, true)) {
		free(link);
		core_refused(r);
		return NULL;
	}

	struct link_parts *parts = link->service_state[NEIGHBOR_SERVICE];

	link->handshake = &parts->handshake;
	link->inbox = &parts->inbox;
	link->liveness = &parts->liveness;
	link->beacons = &parts->beacons;
	link->station = &parts->station;
	link->metric = &parts->metric;
	link->retest = &parts->retest;
	link->mtu_check = &parts->mtu_check;
	link->router = r;
	link->iface = iface;
	link->peer = (struct link_peer){ .iface = iface->slot, .link_local = *link_local };
	link->since = link->heard = r->now;
	link->cost = iface->config.cost;
	handshake_init(link);
	liveness_init(link);
	tx_status_init(link);
	mtu_check_init(link);
	DL_APPEND(n->links, link);
	n->link_count++;
	sweep_later(r);
	return link;
}

void
link_install(struct link *link, const struct mac_addr *mac)
{
	struct router *r = link->router;

	if (link->installed && mac_equal(&link->peer.mac, mac))
		return;
	link->peer.mac = *mac;
	link->installed = true;
	r->host.static_neighbor_set(r->host.ctx, &link->peer);
}

static void
uninstall(struct link *link)
{
	if (link->installed)
		link->router->host.static_neighbor_clear(link->router->host.ctx, &link->peer);
	link->installed = false;
}

/* Of equally cheap links, the one in use stays. */
static struct link *
cheapest_link(const struct router *r, node_id node)
{
	struct link *best = link_to(r, node);
	struct link *link;

	if (best != NULL && best->state != LINK_UP)
		best = NULL;
	DL_FOREACH (links_of(r), link)
		if (link->node == node && link->state == LINK_UP &&
		    (best == NULL || link->cost < best->cost))
			best = link;
	return best;
}

/* Chooses the best link to a node again, and tells the engine what it can see of the change. */
static void
elect(struct router *r, node_id node)
{
	const struct engine_ops *engine = r->config.engine;
	struct link *old = link_to(r, node);
	struct link *best = cheapest_link(r, node);

	if (best == NULL) {
		node_map_remove(&neighbors_of(r)->best, node);
	} else if (!node_map_put(&neighbors_of(r)->best, node, best)) {
		core_refused(r);
		best->state = LINK_DOWN;
		liveness_event(best, ON_LINK_DOWN);
		return;
	}
	if (best != old) {
		if (old != NULL && best != NULL)
			liveness_hand_over(old, best);
		NOTIFY(r, link_listener, changed, r, node);
	}
	if (old == NULL)
		engine->link_up(r->engine, node);
	else if (best == NULL)
		engine->link_down(r->engine, node);
	else
		engine->link_cost(r->engine, node);
}

/* Why the link's node can't be routed with under its address, or NULL if it can. */
static const char *
address_conflict(const struct link *link)
{
	const struct link *holder = link_to(link->router, link->node);

	if (link->router->aside)
		return "the prefix has no address left for this node";
	if (link->aside)
		return "the prefix has no address left for it";
	if (link->node == link->router->self)
		return "it has this node's address";
	if (holder != NULL && memcmp(holder->identity, link->identity, IDENTITY_SIZE) != 0)
		return "another neighbor has the same address";
	return NULL;
}

void
link_reject_duplicate(struct link *link)
{
	const char *detail = address_conflict(link);

	if (detail != NULL)
		rejected_heard(link->iface, &link->peer.link_local, link->node, REJECTED_ADDRESS,
		               detail);
}

/* An address that has come free goes to the first duplicate that answers a probe. */
static void
probe_duplicates(struct router *r, node_id node)
{
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		if (link->state != LINK_DUPLICATE || link->node != node ||
		    address_conflict(link) != NULL)
			continue;
		link->state = LINK_DOWN;
		rejected_forget(link->iface, &link->peer.link_local);
		liveness_event(link, ON_HEARD);
	}
}

void
link_raise(struct link *link)
{
	struct router *r = link->router;
	bool first = link_to(r, link->node) == NULL;

	link->state = address_conflict(link) != NULL ? LINK_DUPLICATE : LINK_UP;
	link->since = r->now;
	link->handshake->unanswered = 0;
	if (link->state == LINK_DUPLICATE) {
		link_reject_duplicate(link);
		return;
	}
	liveness_event(link, ON_LINK_UP);
	tx_status_poll(link);
	link->station->at_proof = link->station->last; /* an outage is no loss */
	link->cost = metric_cost(link->metric, link_base_cost(link), link->cost);
	link_report(link, EVENT_INFO, "link_up", "link to %s on %s is up", node_text(link->node).s,
	            link->iface->config.name);
	elect(r, link->node);
	if (link->state == LINK_UP)
		NOTIFY(r, link_listener, up, link, first);
}

void
link_lower(struct link *link, const char *why)
{
	struct router *r = link->router;

	if (link->state != LINK_UP)
		return;
	link->state = LINK_DOWN;
	link->since = r->now;
	link_report(link, EVENT_INFO, "link_down", "link to %s on %s is down: %s",
	            node_text(link->node).s, link->iface->config.name, why);
	elect(r, link->node);
	liveness_event(link, ON_LINK_DOWN);
	NOTIFY(r, link_listener, down, link);
	probe_duplicates(r, link->node);
	sweep_later(r);
}

static void
link_free(struct link *link)
{
	struct neighbors *n = neighbors_of(link->router);

	timer_stop(&link->handshake->timer);
	timer_stop(&link->liveness->timer);
	timer_stop(&link->station->timer);
	timer_stop(&link->mtu_check->timer);
	early_packets_drop(link, true);
	reassembly_drop(link);
	DL_DELETE(n->links, link);
	n->link_count--;
	service_states_free(link->service_state);
	free(link);
}

void
link_delete(struct link *link, const char *why)
{
	link_lower(link, why);
	if (link->state == LINK_DUPLICATE)
		rejected_forget(link->iface, &link->peer.link_local);
	/* Routes and packets that still name the neighbor go out before the host forgets it. */
	event_end(link->router);
	uninstall(link);
	link_free(link);
}

void
links_delete(struct router *r, const struct iface *iface, const char *why)
{
	struct link *link, *next;

	/* All go down first, so that no route moves to a link that is about to go too. */
	DL_FOREACH (links_of(r), link)
		if (iface == NULL || link->iface == iface)
			link_lower(link, why);
	DL_FOREACH_SAFE (links_of(r), link, next)
		if (iface == NULL || link->iface == iface)
			link_delete(link, why);
}

static void
set_cost(struct link *link, unsigned current)
{
	unsigned cost = link_is_stalled(link) || link->liveness->state == LIVENESS_SUSPECT
	                    ? COST_LINK_MAX
	                    : metric_cost(link->metric, link_base_cost(link), current);
	bool changed = cost != link->cost;

	link->cost = cost;
	if (link->state != LINK_UP)
		return;
	link_report_quality(link, changed);
	if (changed)
		elect(link->router, link->node);
}

void
link_review_cost(struct link *link)
{
	set_cost(link, link->cost);
}

void
link_renew_cost(struct link *link)
{
	set_cost(link, 0);
}

bool
links_sweep(struct router *r)
{
	bool more = false;
	struct link *link, *next;

	DL_FOREACH_SAFE (links_of(r), link, next) {
		usec memory = link->state == LINK_NEW && !link_is_one_way(link) ? GONE_AFTER
		                                                                : DOWN_LINK_MEMORY;
		usec silence = r->now - GREATER(link->heard, link->since);

		more |= inbox_sweep(link);
		if (link_is_two_way(link))
			continue;
		if (silence >= memory) {
			link_delete(link, "silent");
			continue;
		}
		if (silence >= GONE_AFTER)
			uninstall(link);
		more = true;
	}
	return more;
}

void
links_free(struct router *r)
{
	while (links_of(r) != NULL)
		link_free(links_of(r));
	node_map_clear(&neighbors_of(r)->best);
}
