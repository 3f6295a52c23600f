/* When to ask the engine for a route, and when to give up. How to look is the engine's affair. */
#include "core/route/internal.h"

#define SEARCHES_MAX 128
#define TRANSIT_HOLD SEC(3) /* a relay only tries a local repair; the source does the rest */

static void
stop(struct route *route)
{
	struct router *r = route->d.router;

	timer_stop(&route->search.timer);
	route->search.running = false;
	DL_DELETE2(routes_of(r)->searches, route, search.prev, search.next);
	routes_of(r)->search_count--;
}

static void
give_up(struct route *route)
{
	struct router *r = route->d.router;

	stop(route);
	route->search.failed = r->now;
	queue_reject(r, &route->d.queue);
	SERVICES_CALL(r, search_failed);
	count(r, COUNTER_SEARCHES_FAILED);
	core_trace(r, "search_failed", route->d.node, "found no route to %s",
	           node_text(route->d.node).s);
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
	struct router *r = route->d.router;
	struct search *search = &route->search;

	if (r->now >= search->give_up) {
		give_up(route);
		return;
	}
	if (route->d.wanted.count > 0)
		route_touch(route); /* it could not be installed */
	if (r->now < r->silent_until) {
		search->next_step = r->silent_until;
	} else if (r->config.engine->seek == NULL) {
		search->next_step = r->now + FLOOD_BACKOFF_MAX;
	} else {
		struct search_step next = { search->attempt++, !search->for_self, search->repair };
		usec wait = r->config.engine->seek(r->engine, route->d.node, next);

		search->stepped = r->now;
		search->next_step = r->now + GREATER(wait, MSEC(1));
	}
	arm(search);
}

void
search_init(struct route *route)
{
	timer_init(&route->search.timer, &route->d.router->timers, step, route);
	route->search.failed = route->search.stepped = LONG_AGO;
}

/* Under a scan the oldest search is the least likely to succeed. A repair never gives way. */
static bool
make_room(struct router *r)
{
	for (struct route *route = routes_of(r)->searches; route != NULL;
	     route = route->search.next) {
		if (!route->search.repair) {
			give_up(route);
			return true;
		}
	}
	return false;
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
	struct router *r = route->d.router;
	struct search *search = &route->search;

	search->borrowed = false;
	if (search->running && (search->for_self || !for_self))
		return true;
	if (!search->running) {
		if (routes_of(r)->search_count >= SEARCHES_MAX && !make_room(r) && !search->repair)
			return false;
		if (r->now - search->failed >= SEARCH_MEMORY) {
			search->attempt = 0;
			search->next_step = r->now;
			search->stepped = LONG_AGO;
		}
		search->repair &= r->now - route->d.changed < SEARCH_MEMORY;
		search->running = true;
		search->began = r->now;
		DL_APPEND2(routes_of(r)->searches, route, search.prev, search.next);
		routes_of(r)->search_count++;
		count(r, COUNTER_SEARCHES);
	}
	search->for_self = for_self;
	search->give_up = search->began + search_time(r, for_self);
	search->next_step = GREATER(search->next_step, r->now);
	arm(search);
	return true;
}

void
search_borrow(struct router *r, node_id node, bool for_self)
{
	struct route *route = route_get(r, node);

	if (route == NULL || route->d.installed != NULL)
		return;
	if (!route->search.running)
		data_tell_engine(r, node, for_self ? r->self : NODE_NONE);

	bool borrowed = route->search.borrowed || !route->search.running;

	search_start(route, for_self);
	route->search.borrowed = borrowed;
}

void
search_return(struct router *r, node_id node)
{
	struct route *route = route_find(r, node);

	if (route == NULL || route->d.installed != NULL || !route->search.running ||
	    !route->search.borrowed)
		return;
	stop(route);
	route->search.failed = r->now; /* the next search goes on with this one's back-off */
	sweep_later(r);
}

void
search_route_found(struct route *route)
{
	route->search.failed = LONG_AGO;
	route->search.repair = false;
	if (!route->search.running)
		return;
	stop(route);
	core_trace(route->d.router, "route_found", route->d.node, "found a route to %s",
	           node_text(route->d.node).s);
}

void
search_route_lost(struct route *route)
{
	usec now = route->d.router->now;

	route->search.repair = now - route->d.used < RECENT_USE;
	/* A source searches at once. A relay waits for a packet, since it may get no more. */
	if (now - route->d.used_here < RECENT_USE)
		search_start(route, true);
}

void
searches_hasten(struct router *r)
{
	for (struct route *route = routes_of(r)->searches; route != NULL;
	     route = route->search.next) {
		struct search *search = &route->search;
		/* The longer a search has run, the less likely it is that a new neighbor helps. */
		usec pause = LESSER((r->now - search->began) / 2, SEC(2));

		if (core_neighbor_count(r) == 1) { /* nobody heard the earlier tries */
			search->attempt = LESSER(search->attempt, 1);
			pause = LESSER(pause, MSEC(20));
		} else if (search->failed > LONG_AGO) {
			pause = SEC(2);
		}
		search->next_step = CLAMP(search->stepped + pause, r->now, search->next_step);
		arm(search);
	}
}
