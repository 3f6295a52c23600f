/*
 * When to ask the engine for a route, and when to give up. How to look is the engine's affair.
 *
 * A search takes a step only when the flood limit would let it flood, so searches queue behind the
 * limit instead of using up their tries. After a few tries the node counts as absent, and the
 * search waits for it to appear.
 */
#include "core/route/internal.h"

#define SEARCHES_MAX 1024
#define SWEEP_SEARCHES 24 /* more at once have to queue */
#define ABSENT_TRIES 3
#define ABSENT_TIME MSEC(700) /* since the first of those */
#define TRANSIT_HOLD SEC(3)   /* a relay only tries a local repair; the source does the rest */

/* A step that floods nothing still takes room in the engine, which a sweep must not fill. */
static const struct rate unknown_rate = { MSEC(50), 128 };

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

/* False if the engine is to go on searching. */
static bool
await_absent(struct route *route, enum presence presence)
{
	struct router *r = route->d.router;
	struct search *search = &route->search;
	/* A node without neighbors has learned nothing from its tries. */
	bool tried = search->attempt >= ABSENT_TRIES &&
	             r->now - search->first_step >= ABSENT_TIME && core_neighbor_count(r) > 0;
	/* A flow's next datagram may come just after its last has grown too old. */
	usec until = route->d.queue.count > 0 ? route->d.queue.fresh_until + SEC(1) : NEVER;

	search->absent = (presence == PRESENCE_ABSENT || tried) &&
	                 presence_await(r, route->d.node, LESSER(until, search->give_up));
	return search->absent;
}

/* Returns when the next step is due. */
static usec
ask_engine(struct route *route, enum presence presence)
{
	struct router *r = route->d.router;
	struct search *search = &route->search;
	struct bucket *steps = &routes_of(r)->unknown_steps;
	bool retry = search->attempt >= 2; /* an engine's first step may be only to its neighbors */
	enum flood_class class =
	    (presence == PRESENCE_KNOWN ? FLOOD_FIRST_TRY : FLOOD_UNKNOWN) + retry;
	usec turn = flood_turn(r, search->repair && !retry ? FLOOD_REPAIR : class);

	if (presence != PRESENCE_KNOWN && routes_of(r)->search_count > SWEEP_SEARCHES)
		SERVICES_CALL(r, members_wanted);
	if (turn > r->now)
		return turn;
	if (presence != PRESENCE_KNOWN && !bucket_take(steps, unknown_rate, r->now))
		return bucket_ready(steps, unknown_rate);
	if (search->attempt == 0)
		search->first_step = r->now;
	search->stepped = r->now;

	struct search_step next = { search->attempt++, !search->for_self, search->repair };

	return r->now + GREATER(r->config.engine->seek(r->engine, route->d.node, next), MSEC(1));
}

static void
step(void *owner)
{
	struct route *route = owner;
	struct router *r = route->d.router;
	struct search *search = &route->search;
	enum presence presence = presence_of(r, route->d.node);

	if (r->now >= search->give_up) {
		give_up(route);
		return;
	}
	if (route->d.wanted.count > 0)
		route_touch(route); /* it could not be installed */
	if (r->now < r->silent_until)
		search->next_step = r->silent_until;
	else if (r->config.engine->seek == NULL)
		search->next_step = r->now + FLOOD_BACKOFF_MAX;
	else
		search->next_step =
		    await_absent(route, presence) ? NEVER : ask_engine(route, presence);
	route->d.queue.expendable = presence != PRESENCE_KNOWN || search->absent;
	arm(search);
}

void
search_init(struct route *route)
{
	timer_init(&route->search.timer, &route->d.router->timers, step, route);
	route->search.failed = route->search.stepped = LONG_AGO;
}

/*
 * The oldest search is the least likely to succeed. One for a node that is not known to exist gives
 * way first, and never takes the place of one for a node that is. A repair never gives way.
 */
static bool
make_room(struct router *r, bool for_known)
{
	struct route *victim = NULL;

	for (struct route *route = routes_of(r)->searches; route != NULL;
	     route = route->search.next) {
		if (route->d.queue.expendable) {
			victim = route;
			break;
		}
		if (victim == NULL && for_known && !route->search.repair)
			victim = route;
	}
	if (victim != NULL)
		give_up(victim);
	return victim != NULL;
}

static void
start_over(struct search *search, usec now)
{
	search->absent = false;
	search->attempt = 0;
	search->next_step = now;
	search->stepped = LONG_AGO;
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
	if (search->running && (search->for_self || !for_self)) {
		if (search->absent) /* the wait for it is to be renewed */
			timer_set(&search->timer, r->now);
		return true;
	}
	if (!search->running) {
		bool known = presence_of(r, route->d.node) == PRESENCE_KNOWN;

		if (routes_of(r)->search_count >= SEARCHES_MAX && !make_room(r, known) &&
		    !search->repair)
			return false;
		if (r->now - search->failed >= SEARCH_MEMORY)
			start_over(search, r->now);
		route->d.queue.expendable = !known;
		search->repair &= r->now - route->d.changed < SEARCH_MEMORY;
		search->running = true;
		search->began = r->now;
		DL_APPEND2(routes_of(r)->searches, route, search.prev, search.next);
		routes_of(r)->search_count++;
		count(r, COUNTER_SEARCHES);
	}
	search->for_self = for_self;
	search->give_up = search->began + search_time(r, for_self);
	search->next_step = search->absent ? r->now : GREATER(search->next_step, r->now);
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
	route->search.repair = route->d.queue.expendable = false;
	if (!route->search.running)
		return;
	stop(route);
	presence_note(route->d.router, route->d.node);
	core_trace(route->d.router, "route_found", route->d.node, "found a route to %s",
	           node_text(route->d.node).s);
}

void
search_route_lost(struct route *route)
{
	usec now = route->d.router->now;

	route->search.repair = now - route->d.used < RECENT_USE;
	if (route->search.repair)
		presence_note(route->d.router, route->d.node);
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

		if (search->absent)
			continue;
		if (core_neighbor_count(r) == 1) { /* nobody heard the earlier tries */
			search->first_step = r->now;
			search->attempt = LESSER(search->attempt, 1);
			pause = LESSER(pause, MSEC(20));
		} else if (search->failed > LONG_AGO) {
			pause = SEC(2);
		}
		search->next_step = CLAMP(search->stepped + pause, r->now, search->next_step);
		arm(search);
	}
}

static void
resume(struct route *route)
{
	struct router *r = route->d.router;

	if (!route->search.absent || presence_of(r, route->d.node) == PRESENCE_ABSENT)
		return;
	start_over(&route->search, r->now);
	if (route->search.running)
		arm(&route->search);
}

void
searches_node_appeared(struct router *r, node_id node)
{
	struct route *route = route_find(r, node);

	if (route != NULL)
		resume(route);
	if (node == NODE_NONE)
		NODE_MAP_FOREACH (&routes_of(r)->table, route)
			resume(route);
}
