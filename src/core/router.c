/* A router's life, its interfaces, and the frame around each event. */
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

#include "core/beacon.h"
#include "core/catalog.h"
#include "core/census.h"
#include "core/claim.h"
#include "core/flood.h"
#include "core/gossip.h"
#include "core/handshake.h"
#include "core/held.h"
#include "core/judge.h"
#include "core/outbox.h"
#include "core/prefix.h"
#include "core/roll.h"
#include "core/roster.h"
#include "core/salvage.h"
#include "core/search.h"
#include "core/steering.h"
#include "core/stranger.h"

#define SWEEP_PERIOD SEC(5)
#define COUNTER_RENEWAL ((uint32_t)1 << 31)

static const struct rate event_rate = { SEC(1), 60 };

void
event_begin(struct router *r, usec now)
{
	r->now = GREATER(r->now, now);
}

/* Routes go in before the messages that advertise them, and those before the data they serve. */
void
event_end(struct router *r)
{
	struct route *visited = routes_install(r);
	struct prefix *prefixes = prefixes_install(r, visited);

	pins_install(r);
	outbox_flush(r);
	for (struct route *route = visited; route != NULL; route = route->next_stale) {
		if (route->installed != NULL) {
			search_found(route);
			held_release(route);
		} else if (route->held != NULL && !search_start(route, false)) {
			held_reject(route);
		}
	}
	prefixes_release(prefixes);
	/* Before a counter can come round to where old packets are fresh again. */
	if (r->packets_sent >= COUNTER_RENEWAL) {
		r->packets_sent = 0;
		r->boot = r->host.random(r->host.ctx);
	}
}

void
sweep_later(struct router *r)
{
	if (!timer_running(&r->sweep_timer))
		timer_set(&r->sweep_timer, r->now + SWEEP_PERIOD);
}

static void
sweep(void *owner)
{
	struct router *r = owner;
	bool more = links_sweep(r);

	more |= routes_sweep(r);
	more |= salvage_sweep(r);
	more |= floods_sweep(r);
	if (more)
		sweep_later(r);
}

struct router *
router_new(const struct router_config *config, const struct router_host *host, usec now)
{
	struct router *r = calloc(1, sizeof(*r));

	if (r == NULL)
		return NULL;
	r->config = *config;
	r->host = *host;
	r->boot = host->random(host->ctx);
	r->now = r->started = now;
	r->last_break = LONG_AGO;
	r->silent_until = now + config->engine->info.boot_silence;
	timer_init(&r->sweep_timer, &r->timers, sweep, r);
	roster_init(r);
	catalog_init(r);
	gossip_init(r);
	prefixes_init(r);
	census_init(r);
	claim_init(r);
	r->engine = config->engine->create(r, &r->config.engine_tuning);
	if (r->engine == NULL) {
		router_free(r);
		return NULL;
	}
	return r;
}

void
router_leave(struct router *r, usec now)
{
	event_begin(r, now);
	gossip_leave(r);
	say_goodbye(r);
}

bool
router_begin_again(struct router *r, node_id address)
{
	const struct engine_ops *ops = r->config.engine;
	node_id old = r->self;
	struct link *link;

	r->self = address;

	void *engine = ops->create(r, &r->config.engine_tuning);

	r->self = old;
	if (engine == NULL) {
		core_refused(r);
		return false;
	}
	event_end(r); /* nothing is read that shares a packet with a goodbye */
	gossip_leave(r);
	say_goodbye(r);
	r->silent_until = NEVER;
	DL_FOREACH (r->links, link)
		link_lower(link, "this node gives up its address");
	while (r->links != NULL)
		link_delete(r->links, "this node gives up its address");
	pins_clear_all(r);
	event_end(r);
	ops->destroy(r->engine);
	salvage_free(r);
	routes_free(r);

	r->engine = engine;
	r->self = address;
	r->catalog.self = NODE_NONE; /* it announces anew, also under the same address */
	r->boot = r->host.random(r->host.ctx);
	r->silent_until = r->now + ops->info.boot_silence;
	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (r->iface[i] != NULL)
			greetings_start(r->iface[i]);
	return true;
}

static void
iface_remove(struct iface *iface)
{
	greetings_stop(iface);
	timer_stop(&iface->beacon_timer);
	strangers_forget(iface, NULL);
	iface->router->iface[iface->slot] = NULL;
}

void
router_free(struct router *r)
{
	if (r == NULL)
		return;
	if (r->engine != NULL)
		r->config.engine->destroy(r->engine);
	salvage_free(r);
	pins_free(r);
	prefixes_free(r);
	catalog_free(r);
	routes_free(r);
	links_free(r);
	floods_free(r);
	rolls_free(r);
	roster_free(r);
	judge_forget(r);
	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (r->iface[i] != NULL)
			iface_remove(r->iface[i]);
	sodium_memzero(&r->config.keys, sizeof(r->config.keys));
	free(r);
}

void
router_reconfigure(struct router *r, const struct router_config *config, usec now)
{
	bool new_keys =
	    config->keys.count != r->config.keys.count ||
	    memcmp(config->keys.key, r->config.keys.key, config->keys.count * KEY_SIZE) != 0;

	event_begin(r, now);
	r->config.keys = config->keys;
	r->config.core_tuning = config->core_tuning;
	r->config.engine_tuning = config->engine_tuning;
	r->config.announce = config->announce;
	r->config.filter_prefixes = config->filter_prefixes;
	r->config.accept = config->accept;
	memcpy(r->config.host_name, config->host_name, sizeof(config->host_name));
	catalog_announce(r);
	prefixes_outdated(r);
	/* Strangers may be neighbors now. */
	for (unsigned i = 0; i < IFACES_MAX && new_keys; i++)
		if (r->iface[i] != NULL)
			greetings_start(r->iface[i]);
	event_end(r);
}

void
router_restate(struct router *r)
{
	struct link *link;

	DL_FOREACH (r->links, link)
		if (link->pinned)
			r->host.peer_set(r->host.ctx, &link->peer);
	routes_restate(r);
	prefixes_restate(r);
	pins_restate(r);
}

usec
router_deadline(const struct router *r)
{
	return timers_deadline(&r->timers);
}

void
router_tick(struct router *r, usec now)
{
	event_begin(r, now);
	do {
		timers_run(&r->timers, r->now);
		event_end(r);
	} while (router_deadline(r) <= r->now);
}

static void
iface_add(struct router *r, unsigned slot, const struct iface_config *config)
{
	struct iface *iface = &r->iface_store[slot];

	*iface = (struct iface){ .router = r, .slot = slot, .up = true, .config = *config };
	/* Past all that this run has used, since neighbors may remember the interface. */
	iface->multicast_counter = iface->unicast_counter = r->packets_sent;
	greetings_init(iface);
	beacon_init(iface);
	r->iface[slot] = iface;
	greetings_start(iface);
}

static void
iface_change(struct iface *iface, const struct iface_config *config)
{
	struct router *r = iface->router;
	bool new_mtu = config->mtu != iface->config.mtu;
	bool new_cost = config->cost != iface->config.cost;
	struct link *link;

	iface->config = *config;
	if (new_mtu)
		greetings_start(iface);
	DL_FOREACH (r->links, link) {
		if (link->iface != iface)
			continue;
		if (new_mtu)
			routes_through_changed(r, link->node);
		if (new_cost) {
			link->cost = 0; /* no hysteresis */
			link_review_cost(link);
		}
	}
}

void
router_iface_up(struct router *r, unsigned slot, const struct iface_config *config, usec now)
{
	struct iface *iface = iface_at(r, slot);

	if (iface != NULL && (!ip_equal(&iface->config.link_local, &config->link_local) ||
	                      !mac_equal(&iface->config.mac, &config->mac)))
		router_iface_down(r, slot, now);
	event_begin(r, now);
	if (iface_at(r, slot) != NULL)
		iface_change(r->iface[slot], config);
	else if (slot < IFACES_MAX)
		iface_add(r, slot, config);
	event_end(r);
}

void
router_iface_down(struct router *r, unsigned slot, usec now)
{
	struct iface *iface = iface_at(r, slot);
	struct link *link, *next;

	if (iface == NULL)
		return;
	event_begin(r, now);
	iface->up = false;
	/* All at once, so that no route moves to a link that is about to go too. */
	DL_FOREACH (r->links, link)
		if (link->iface == iface)
			link_lower(link, "the interface is down");
	DL_FOREACH_SAFE (r->links, link, next)
		if (link->iface == iface)
			link_delete(link, "the interface is down");
	iface_remove(iface);
}

node_id
core_self(const struct router *r)
{
	return r->self;
}

usec
core_now(const struct router *r)
{
	return r->now;
}

uint32_t
core_random(struct router *r, uint32_t bound)
{
	return (uint32_t)((uint64_t)r->host.random(r->host.ctx) * bound >> 32);
}

struct timer_queue *
core_timers(struct router *r)
{
	return &r->timers;
}

unsigned
core_hop_limit(const struct router *r)
{
	return (unsigned)setting(r, SETTING_HOP_LIMIT);
}

usec
core_route_lifetime(const struct router *r)
{
	usec lifetime = setting(r, SETTING_ROUTE_LIFETIME);

	return lifetime > 0 ? lifetime : NEVER;
}

void
core_refused(struct router *r)
{
	count(r, COUNTER_REFUSED);
}

bool
core_tracing(const struct router *r)
{
	return r->host.event != NULL;
}

void
core_event(struct router *r, enum event_level level, const char *kind, node_id node,
           const char *format, ...)
{
	char text[256];
	va_list args;

	/* Past the limit it still reaches those who listen to everything. */
	if (level > EVENT_DEBUG && !bucket_take(&r->events, event_rate, r->now)) {
		count(r, COUNTER_EVENTS_SUPPRESSED);
		level = EVENT_DEBUG;
	}
	if (!core_tracing(r))
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	r->host.event(r->host.ctx, &(struct router_event){ level, kind, node, text, NULL });
}
