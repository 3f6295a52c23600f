#include "core/search.h"

#include <utlist.h>

#include "core/address.h"
#include "core/census.h"
#include "core/held.h"
#include "core/owner.h"
#include "core/traffic.h"

#define SEARCHES_MAX 128
#define TRANSIT_HOLD SEC(3) /* a relay's part is a local repair; the source does the rest */
#define FIRST_BACKOFF MSEC(250)
#define BACKOFF_MAX SEC(5)

usec
core_backoff(struct router *r, unsigned failures)
{
	usec wait = LESSER(FIRST_BACKOFF << LESSER(failures, 8), BACKOFF_MAX);

	return wait - core_random(r, (uint32_t)(wait / 8));
}

static void
stop(struct route *route)
{
	struct router *r = route->router;

	timer_stop(&route->search.timer);
	route->search.running = false;
	DL_DELETE2(r->searches, route, search.prev, search.next);
	r->search_count--;
}

static void
give_up(struct route *route)
{
	struct router *r = route->router;

	stop(route);
	route->search.failed = r->now;
	held_reject(route);
	census_search_failed(r);
	count(r, COUNTER_SEARCHES_FAILED);
	core_trace(r, "search_failed", route->node, "found no route to %s",
	           node_text(route->node).s);
	sweep_later(r);
}

static void
arm(struct search *search)
{
	timer_set(&search->timer, LESSER(search->next_step, search->give_up));
}

static void
step(void *owner)
{
	struct route *route = owner;
	struct router *r = route->router;
	struct search *search = &route->search;

	if (r->now >= search->give_up) {
		give_up(route);
		return;
	}
	if (route->wanted.count > 0)
		route_touch(route); /* it could not be installed */
	if (r->now < r->silent_until) {
		search->next_step = r->silent_until;
	} else if (r->config.engine->seek == NULL) {
		search->next_step = r->now + BACKOFF_MAX;
	} else {
		struct search_step next = { search->attempt++, !search->for_self, search->repair };
		usec wait = r->config.engine->seek(r->engine, route->node, next);

		search->stepped = r->now;
		search->next_step = r->now + GREATER(wait, MSEC(1));
	}
	arm(search);
}

void
search_init(struct route *route)
{
	timer_init(&route->search.timer, &route->router->timers, step, route);
	route->search.failed = route->search.stepped = LONG_AGO;
}

/* Under a scan the oldest search is the least likely to succeed. Repairs are never given up. */
static bool
make_room(struct router *r)
{
	for (struct route *route = r->searches; route != NULL; route = route->search.next) {
		if (!route->search.repair) {
			give_up(route);
			return true;
		}
	}
	return false;
}

usec
search_soonest(const struct router *r)
{
	/* The silence has no end for the instant in which the node changes its address. */
	return r->silent_until < NEVER ? GREATER(r->now, r->silent_until) : r->now;
}

usec
search_time(const struct router *r, bool for_self)
{
	usec hold = setting(r, SETTING_HOLD_TIME);

	return for_self ? hold : LESSER(hold, TRANSIT_HOLD);
}

bool
search_start(struct route *route, bool for_self)
{
	struct router *r = route->router;
	struct search *search = &route->search;

	search->borrowed = false;
	if (search->running && (search->for_self || !for_self))
		return true;
	if (!search->running) {
		if (r->search_count >= SEARCHES_MAX && !make_room(r) && !search->repair)
			return false;
		if (r->now - search->failed >= SEARCH_MEMORY) {
			search->attempt = 0;
			search->next_step = r->now;
			search->stepped = LONG_AGO;
		}
		search->repair &= r->now - route->changed < SEARCH_MEMORY;
		search->running = true;
		search->began = r->now;
		DL_APPEND2(r->searches, route, search.prev, search.next);
		r->search_count++;
		count(r, COUNTER_SEARCHES);
	}
	search->for_self = for_self;
	search->give_up = search->began + search_time(r, for_self);
	search->next_step = GREATER(search->next_step, r->now);
	arm(search);
	return true;
}

void
search_borrow(struct route *route, bool for_self)
{
	bool borrowed = route->search.borrowed || !route->search.running;

	search_start(route, for_self);
	route->search.borrowed = borrowed;
}

void
search_call_off(struct route *route)
{
	if (!route->search.running || !route->search.borrowed)
		return;
	stop(route);
	route->search.failed = route->router->now; /* the next goes on with its back-off */
	sweep_later(route->router);
}

void
search_found(struct route *route)
{
	route->search.failed = LONG_AGO;
	route->search.repair = false;
	if (!route->search.running)
		return;
	stop(route);
	core_trace(route->router, "route_found", route->node, "found a route to %s",
	           node_text(route->node).s);
}

void
search_route_lost(struct route *route)
{
	usec now = route->router->now;

	route->search.repair = now - route->used < RECENT_USE;
	/* The source does not wait for the next packet. A relay may never get another. */
	if (now - route->used_here < RECENT_USE)
		search_start(route, true);
}

void
searches_hasten(struct router *r)
{
	for (struct route *route = r->searches; route != NULL; route = route->search.next) {
		struct search *search = &route->search;
		/* The longer it has failed, the less a new neighbor promises. */
		usec pause = LESSER((r->now - search->began) / 2, SEC(2));

		if (r->neighbors.count == 1) { /* it has been talking to itself */
			search->attempt = LESSER(search->attempt, 1);
			pause = LESSER(pause, MSEC(20));
		} else if (search->failed > LONG_AGO) {
			pause = SEC(2);
		}
		search->next_step = CLAMP(search->stepped + pause, r->now, search->next_step);
		arm(search);
	}
}

static enum discovery
discover_prefix(struct router *r, struct prefix *p, usec now)
{
	if (p == NULL)
		return DISCOVERY_OUTSIDE;
	if (p->local)
		return DISCOVERY_FOUND;
	event_begin(r, now);
	owner_want(p, true);
	event_end(r);
	return p->way.installed != NULL ? DISCOVERY_FOUND : DISCOVERY_RUNNING;
}

enum discovery
router_discover(struct router *r, const struct ip_addr *addr, node_id *node, usec now)
{
	*node = node_of_address(r, addr);
	if (*node == NODE_NONE)
		return discover_prefix(r, prefix_match(r, addr), now);
	if (*node == r->self)
		return DISCOVERY_FOUND;

	enum discovery result = DISCOVERY_BUSY;

	event_begin(r, now);

	struct route *route = route_get(r, *node);

	if (route != NULL) {
		traffic_note_own(route);
		event_end(r);
		if (route->installed != NULL)
			result = DISCOVERY_FOUND;
		else if (search_start(route, true))
			result = DISCOVERY_RUNNING;
	}
	event_end(r);
	return result;
}
