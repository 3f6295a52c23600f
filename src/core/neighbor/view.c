/* What the rest of the core, the engines and the user may read of interfaces and links. */
#include "core/neighbor/internal.h"

/* Added to each link of a blocked node. It leaves room to tell good links from poor ones. */
#define BLOCKED_COST (20 * COST_UNIT)

#define TRIES_A_REPEAT 12 /* a flood is repeated once for so many tries that a link needs */
#define REPEATS_MAX 2
#define DRIVER_LAG MSEC(60) /* a frame is counted as sent before its fate is known */
#define CLEAR_LOSS_MAX 0.35 /* both ways together */

struct iface *
iface_at(const struct router *r, unsigned slot)
{
	return slot < IFACES_MAX ? neighbors_of(r)->iface[slot] : NULL;
}

struct link *
links_of(const struct router *r)
{
	return neighbors_of(r)->links;
}

struct link *
link_to(const struct router *r, node_id node)
{
	return node_map_get(&neighbors_of(r)->best, node);
}

struct link *
link_find(const struct iface *iface, const struct ip_addr *link_local)
{
	struct link *link;

	DL_FOREACH (links_of(iface->router), link)
		if (link->iface == iface && ip_equal(&link->peer.link_local, link_local))
			return link;
	return NULL;
}

struct link *
link_by_mac(const struct iface *iface, const struct mac_addr *mac)
{
	struct link *latest = NULL;
	struct link *link;

	DL_FOREACH (links_of(iface->router), link)
		if (link->iface == iface && link->state != LINK_NEW &&
		    mac_equal(&link->peer.mac, mac) &&
		    (latest == NULL || link->heard > latest->heard))
			latest = link;
	return latest;
}

const char *
link_iface_name(const struct link *link)
{
	return link->iface->config.name;
}

unsigned
link_mtu_limit(const struct link *link)
{
	unsigned mtu = link->mtu_check->dropped != 0 ? MTU_MIN : link->mtu;

	return mtu < link->iface->config.mtu ? mtu : 0;
}

/* A neighbor that is heard once in passing leaves fewer unanswered. */
bool
link_is_one_way(const struct link *link)
{
	return !link_is_two_way(link) && link->heard > link->since &&
	       link->handshake->unanswered >= 2 * PROBES_MIN;
}

bool
link_in_use(const struct link *link)
{
	return link->router->now - link->liveness->last_data < FLOW_TIMEOUT;
}

bool
link_is_stalled(const struct link *link)
{
	return link->liveness->state == LIVENESS_STALLED ||
	       link->liveness->state == LIVENESS_RETESTING;
}

/* A radio's links wait in one queue for one channel, so they share the longest time-out. */
usec
link_timeout(const struct link *link)
{
	usec own = round_trip_timeout(&link->metric->rtt);
	usec shared = GREATER(round_trip_timeout(&link->iface->rtt), BUSY_WAIT);

	return is_radio(link->iface) ? GREATER(own, shared) : own;
}

static uint32_t
least_known(uint32_t a, uint32_t b)
{
	return a != 0 && b != 0 ? LESSER(a, b) : GREATER(a, b);
}

uint32_t
link_own_speed(const struct link *link)
{
	return least_known(link->iface->config.speed, link->metric->rate);
}

uint32_t
link_speed(const struct link *link)
{
	return least_known(link_own_speed(link), link->metric->far_speed);
}

unsigned
link_base_cost(const struct link *link)
{
	const struct iface_config *config = &link->iface->config;

	return config->cost_is_set ? config->cost : cost_at_speed(config->cost, link_speed(link));
}

usec
link_proved_at(const struct link *link)
{
	return link->liveness->proved;
}

usec
link_proof_covers(const struct link *link)
{
	return link->liveness->proved - (tx_status_trusted(link) ? DRIVER_LAG : 0);
}

bool
link_is_clear(const struct link *link)
{
	return !link_is_stalled(link) && metric_loss(link->metric) <= CLEAR_LOSS_MAX;
}

bool
tx_status_trusted(const struct link *link)
{
	enum feedback feedback = link->iface->feedback;

	return (feedback == FEEDBACK_UNPROVEN || feedback == FEEDBACK_STATION) &&
	       link->station->known && setting(link->router, SETTING_DRIVER_FEEDBACK);
}

const char *
feedback_name(const struct iface *iface)
{
	static const char *const names[] = {
		[FEEDBACK_NONE] = "none",       [FEEDBACK_UNPROVEN] = "unproven",
		[FEEDBACK_STATION] = "station", [FEEDBACK_DEVICE] = "device",
		[FEEDBACK_FAKED] = "faked",
	};

	return names[iface->feedback];
}

node_id
core_neighbor_after(const struct router *r, node_id previous)
{
	return node_map_next(&neighbors_of(r)->best, &previous) != NULL ? previous : NODE_NONE;
}

size_t
core_neighbor_count(const struct router *r)
{
	return neighbors_of(r)->best.count;
}

usec
core_flood_jitter(struct router *r)
{
	return core_random(r, (uint32_t)MSEC(CLAMP(core_neighbor_count(r), 2, 32)));
}

/* A radio sends a broadcast once, and the only way on may be over a link that loses half. */
unsigned
core_flood_repeats(const struct router *r, node_id from)
{
	const struct link *link;
	unsigned repeats = 0;

	NODE_MAP_FOREACH (&neighbors_of(r)->best, link)
		if (link->node != from &&
		    metric_tries(link->metric, 1) > (repeats + 1) * TRIES_A_REPEAT)
			repeats++;
	return LESSER(repeats, REPEATS_MAX);
}

uint32_t
core_link_cost(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	if (link == NULL)
		return COST_INFINITE;
	return LESSER(link->cost + (r->blocked ? BLOCKED_COST : 0), COST_LINK_MAX);
}

uint32_t
core_least_link_cost(const struct router *r, node_id except)
{
	uint32_t least = COST_LINK_MAX;
	const struct link *link;

	NODE_MAP_FOREACH (&neighbors_of(r)->best, link)
		if (link->node != except)
			least = LESSER(least, link->cost);
	return least;
}

usec
core_link_heard(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	return link != NULL ? link->heard : LONG_AGO;
}

void
router_ifaces(const struct router *r, void (*visit)(void *, const struct iface_view *), void *arg)
{
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		const struct iface *iface = iface_at(r, slot);

		if (iface != NULL)
			visit(arg,
			      &(struct iface_view){ slot, iface->config.name, feedback_name(iface),
			                            iface->config.speed });
	}
}

static const char *
state_name(const struct link *link)
{
	const struct liveness *l = link->liveness;

	if (link->state != LINK_UP)
		return link->state == LINK_NEW ? "new" : "down";
	if (link_is_stalled(link) || l->state == LIVENESS_SUSPECT)
		return "suspect";
	/* The first probe is often only a request for beacons. */
	return l->state == LIVENESS_PROBING && l->probes > 1 ? "suspect" : "up";
}

void
router_neighbors(const struct router *r, usec now,
                 void (*visit)(void *, const struct neighbor_view *), void *arg)
{
	const struct link *link;

	DL_FOREACH (links_of(r), link) {
		/* A duplicate is listed among the rejected. */
		if (link->state == LINK_DUPLICATE || link_is_gone(link))
			continue;

		struct neighbor_view view = {
			.node = link->node,
			.iface = link->iface->config.name,
			.peer = link->peer,
			.state = state_name(link),
			.stalled = link_is_stalled(link),
			.sensing = tx_status_trusted(link) ? "driver" : "probes",
			.driver = feedback_name(link->iface),
			.in_use = now - link->liveness->last_data < FLOW_TIMEOUT,
			.cost = link->cost,
			.one_way = link_is_one_way(link),
			.loss = link_is_one_way(link) ? 1 : metric_loss(link->metric),
			.speed = link_speed(link),
			.has_signal = link->metric->has_signal,
			.signal_dbm = link->metric->signal_dbm,
			.mtu = link->mtu,
			.dropped_size = link->mtu_check->dropped,
			.rtt = link->metric->rtt.mean,
			.silent = now - link->heard,
			.unproved = now - link_proved_at(link),
		};

		memcpy(view.identity, link->identity, IDENTITY_SIZE);
		visit(arg, &view);
	}
}
