/*
 * Which of a prefix's originators is its gateway. The table near the end has the states.
 *
 * An idle prefix follows the best originator: of the highest rank, and then the nearest. A prefix
 * in use keeps its gateway for as long as that can be reached, since a change of NAT gateways would
 * break every connection. It moves only to a higher rank, once watch.c has found that steady. Nodes
 * may disagree, and hint.c sees to it that they form no loop.
 *
 * While there is no route, gateway discovery searches for the originators. Most broken routes are
 * repaired, so the present gateway has a head start. Of the others, the first to be found need not
 * be the best, so the discovery waits a moment for the rest. The originators of covering prefixes
 * are tried only when the prefix's own have long been sought in vain.
 */
#include <stdio.h>

#include "core/prefix/internal.h"

#define REPAIR_WAIT MSEC(600)
#define REPAIR_WAIT_MIN MSEC(100) /* for a route that keeps breaking */
#define HEAD_START MSEC(300)
#define STABLE_TIME SEC(1)       /* a route that lasts so long gets the whole REPAIR_WAIT again */
#define OTHERS_WAIT MSEC(100)    /* after the first originator has been found */
#define PREFERRED_WAIT MSEC(800) /* for a higher rank; held UDP is still fresh after it */
#define PROVISIONAL_TIME SEC(3)  /* then one that is found late takes over at once */
#define COVER_WAIT SEC(2)
#define WATCHED_MAX 8
#define WATCH_TIME SEC(30)    /* after the last data */
#define HINT_WAIT MSEC(20)    /* data may overtake the hint that says where it is to go */
#define COMMIT_TIME MSEC(500) /* of relayed data; then connections may depend on the gateway */
#define LOST_MEMORY SEC(3)
#define DISCOVERY_STEP MSEC(100)
#define SOUGHT_STEP 8 /* originators at first, and so many more after each WIDENING */
#define SOUGHT_MAX 32
#define WIDENING MSEC(500)

enum gateway_event {
	ON_NEED,      /* data or a hint has come for the prefix */
	ON_HOLD_OVER, /* neither has for gateway_hold */
	ON_REVIEW,    /* the originators, or the routes to them, may have changed */
	ON_NO_ROUTE,  /* packets wait, or soon will */
	ON_STEP,      /* the discovery's timer */
	ON_FOUND,
	ON_TIMEOUT,
	ON_CANCEL, /* the prefix has become this node's own, or nobody's */
	GATEWAY_EVENTS,
};

static void gateway_event(struct prefix *p, enum gateway_event event);

static bool
is_proactive(const struct prefix *p)
{
	return p->d.router->config.engine->info.proactive;
}

static usec
hold_end(const struct prefix *p)
{
	return p->gateway.needed + setting(p->d.router, SETTING_GATEWAY_HOLD);
}

struct choice {
	node_id best; /* of the candidates that can be reached, or NODE_NONE */
	uint32_t cost;
	bool nearer_sought, higher_sought; /* a search could find such a one */
};

/* From then on, a discovery takes the originators of covering prefixes too. */
static usec
covers_from(const struct prefix *p)
{
	const struct gateway *g = &p->gateway;

	if (g->state != GATEWAY_DISCOVERING)
		return NEVER;
	if (p->d.node != NODE_NONE && !prefix_has_originator(p, p->d.node))
		return LONG_AGO;
	return GREATER(g->began, p->d.router->silent_until) +
	       LESSER(COVER_WAIT, search_time(p->d.router, g->for_self) * 2 / 3);
}

static bool
next_in_scope(const struct prefix *p, struct candidate *c)
{
	return candidate_next(c) && (c->of == p || p->d.router->now >= covers_from(p));
}

/* Ties go to the lowest id, so that a source and its relays agree without a message. */
static struct choice
choice_of(const struct prefix *p)
{
	const struct router *r = p->d.router;
	struct choice choice = { 0 };
	unsigned best_rank = 0, sought_rank = 0;
	uint64_t least = UINT64_MAX;

	for (struct candidate c = { .of = p }; next_in_scope(p, &c) && c.rank >= best_rank;) {
		const struct destination *route = route_to(r, c.node);

		if (route == NULL && c.node != r->self) {
			if (!is_proactive(p) && c.node != gateway_lost(p))
				sought_rank = GREATER(sought_rank, c.rank);
			continue;
		}

		uint32_t cost = route != NULL ? route->wanted.cost : 0;
		uint64_t score =
		    (uint64_t)(cost + (c.node != p->gateway.former ? COST_UNIT / 2 : 0)) << 32 |
		    c.node;

		if (score < least) {
			least = score;
			best_rank = c.rank;
			choice.best = c.node;
			choice.cost = cost;
		}
	}
	choice.higher_sought = sought_rank > best_rank;
	choice.nearer_sought = sought_rank >= best_rank;
	return choice;
}

/* While a better originator may exist, no gateway is chosen: the first packet starts a search. */
static void
follow_best(struct prefix *p)
{
	struct choice choice = choice_of(p);

	if (p->originator_count == 1)
		p->d.node = p->originators[0].node;
	else
		p->d.node = choice.nearer_sought ? NODE_NONE : choice.best;
}

static bool
gateway_is_reached(const struct prefix *p)
{
	return leaves_mesh_here(p) || route_to(p->d.router, p->d.node) != NULL;
}

/* Watches those that outrank the gateway. A longer prefix is a must, and so need not be steady. */
static void
upgrade(struct prefix *p)
{
	struct router *r = p->d.router;
	struct gateway *g = &p->gateway;
	unsigned present = rank_of(p, p->d.node), watched = 0;
	struct candidate gateway = { .of = p };

	if (!is_outranked(p) || r->now - g->needed >= WATCH_TIME)
		return;
	while (candidate_next(&gateway) && gateway.node != p->d.node)
		continue;
	if (!timer_running(&g->upgrade_timer))
		timer_set(&g->upgrade_timer, r->now + WATCH_PERIOD);
	for (struct candidate c = { .of = p };
	     candidate_next(&c) && c.rank > present && watched++ < WATCHED_MAX;) {
		bool at_once =
		    c.of != gateway.of || (r->now < g->provisional_until && c.since <= g->began);

		if (c.node != r->self) {
			watch_renew(r, c.node);
			if (watch_reach(r, c.node, c.since) <
			        (at_once ? REACH_ANSWERS : REACH_STEADY) ||
			    route_to(r, c.node) == NULL)
				continue;
		}
		p->d.node = c.node;
		g->repaired = LONG_AGO;
		return;
	}
}

static void
renew_hold(struct prefix *p)
{
	p->gateway.needed = p->d.router->now;
	if (!timer_running(&p->gateway.hold_timer))
		timer_set(&p->gateway.hold_timer, hold_end(p));
}

static void
wait_for_repair(struct prefix *p)
{
	struct gateway *g = &p->gateway;
	usec now = silence_end(p->d.router);

	if (now - g->repaired >= STABLE_TIME)
		g->broke = now;
	g->repair_due = GREATER(g->broke + REPAIR_WAIT, now + REPAIR_WAIT_MIN);
	if (p->d.node == gateway_lost(p))
		g->repair_due = now;
	g->first_found = NEVER;
	g->preferred_due = now + PREFERRED_WAIT;
}

static void
start_discovery(struct prefix *p)
{
	struct gateway *g = &p->gateway;
	bool awaits_hint = !g->for_self && p->d.node == NODE_NONE && p->originator_count > 1;

	g->began = p->d.router->now;
	wait_for_repair(p);
	timer_set(&g->discovery_timer, g->began + (awaits_hint ? HINT_WAIT : 0));
}

static void
need_route(struct prefix *p, bool for_self)
{
	struct gateway *g = &p->gateway;

	if (g->state != GATEWAY_DISCOVERING) {
		g->for_self = for_self;
	} else if (for_self && !g->for_self) {
		g->for_self = true;
		timer_hasten(&g->discovery_timer, p->d.router->now);
	}
	gateway_event(p, ON_NO_ROUTE);
}

/* A relay waits for a packet before it searches, unless the engine has all routes anyway. */
static void
check_route(struct prefix *p)
{
	const struct router *r = p->d.router;
	bool for_self = r->now - p->d.used_here < RECENT_USE;
	bool lost = p->d.installed != NULL;
	bool on_offer = is_proactive(p) && p->d.node == NODE_NONE && choice_of(p).best != NODE_NONE;

	upgrade(p);
	if (!gateway_is_reached(p) && (lost || on_offer) &&
	    (for_self || p->d.queue.count > 0 || is_proactive(p))) {
		need_route(p, for_self);
		gateway_event(p, ON_REVIEW);
	}
}

static void
search_originators(struct prefix *p)
{
	struct router *r = p->d.router;
	struct gateway *g = &p->gateway;
	usec others_from = p->d.node != NODE_NONE ? g->repair_due - (REPAIR_WAIT - HEAD_START) : 0;
	size_t sought = SOUGHT_STEP * (1 + (size_t)((r->now - g->began) / WIDENING));

	if (p->d.node != NODE_NONE && p->d.node != r->self)
		search_borrow(r, p->d.node, g->for_self);
	sought = r->now >= others_from ? LESSER(sought, SOUGHT_MAX) : 0;
	for (struct candidate c = { .of = p }; sought-- > 0 && next_in_scope(p, &c);)
		if (c.node != gateway_lost(p) && c.node != r->self)
			search_borrow(r, c.node, g->for_self);
	timer_set(&g->discovery_timer,
	          LESSER(r->now + DISCOVERY_STEP, g->began + search_time(r, g->for_self)));
}

/* Ends the discovery if the gateway's route is back, or it is time to take another's. */
static void
choose(struct prefix *p)
{
	struct gateway *g = &p->gateway;
	usec now = p->d.router->now, due = now;
	struct choice choice = choice_of(p);

	if (gateway_is_reached(p)) {
		g->repaired = now;
		gateway_event(p, ON_FOUND);
		return;
	}
	if (choice.best == NODE_NONE)
		return;
	g->first_found = LESSER(g->first_found, now);
	if (choice.nearer_sought && choice.cost > COST_UNIT)
		due = g->first_found + OTHERS_WAIT;
	if (choice.higher_sought)
		due = GREATER(due, prefix_has_originator(p, choice.best)
		                       ? g->preferred_due
		                       : g->first_found + OTHERS_WAIT);
	if (p->d.node != NODE_NONE)
		due = GREATER(due, g->repair_due);
	if (due > now) {
		timer_hasten(&g->discovery_timer, due);
		return;
	}
	if (p->d.node != NODE_NONE)
		gateway_note_lost(p, p->d.node);
	else if (choice.higher_sought)
		g->provisional_until = now + PROVISIONAL_TIME;
	p->d.node = choice.best;
	g->repaired = LONG_AGO;
	gateway_event(p, ON_FOUND);
}

static void
stop_discovery(struct prefix *p)
{
	timer_stop(&p->gateway.discovery_timer);
	for (struct candidate c = { .of = p }; candidate_next(&c);)
		search_return(p->d.router, c.node);
}

static void
report(struct prefix *p, const char *kind, const char *outcome)
{
	struct router *r = p->d.router;
	char text[128];

	if (!core_tracing(r))
		return;
	snprintf(text, sizeof(text), "%s %s", outcome, prefix_text(&p->network).s);
	r->host.event(r->host.ctx, &(struct router_event){ EVENT_DEBUG, kind, NODE_NONE, text,
	                                                   .prefix = &p->network });
}

static void
succeed(struct prefix *p)
{
	stop_discovery(p);
	report(p, "route_found", "found a route to");
}

static void
give_up(struct prefix *p)
{
	struct originator sought[SOUGHT_MAX];
	size_t peers = 1;

	stop_discovery(p);
	queue_reject(p->d.router, &p->d.queue);
	p->d.node = NODE_NONE;
	/* Those that were sought in vain go to the back, so the next discovery tries others. */
	while (peers < p->originator_count &&
	       p->originators[peers].priority == p->originators[0].priority)
		peers++;
	if (peers > SOUGHT_MAX) {
		size_t rest = peers - SOUGHT_MAX;

		memcpy(sought, p->originators, sizeof(sought));
		memmove(p->originators, p->originators + SOUGHT_MAX, rest * sizeof(*sought));
		memcpy(p->originators + rest, sought, sizeof(sought));
	}
	report(p, "search_failed", "found no route to");
}

/* The state changes first, and then the action runs. An event without a row is ignored. */
static const struct transition {
	enum gateway_state next;
	void (*action)(struct prefix *p);
} transitions[GATEWAY_STATES][GATEWAY_EVENTS] = {
	[GATEWAY_IDLE][ON_REVIEW] = { GATEWAY_IDLE, follow_best },
	[GATEWAY_IDLE][ON_NEED] = { GATEWAY_IN_USE, renew_hold },

	[GATEWAY_IN_USE][ON_REVIEW] = { GATEWAY_IN_USE, check_route },
	[GATEWAY_IN_USE][ON_NEED] = { GATEWAY_IN_USE, renew_hold },
	[GATEWAY_IN_USE][ON_HOLD_OVER] = { GATEWAY_IDLE, follow_best },
	[GATEWAY_IN_USE][ON_NO_ROUTE] = { GATEWAY_DISCOVERING, start_discovery },

	[GATEWAY_DISCOVERING][ON_REVIEW] = { GATEWAY_DISCOVERING, choose },
	[GATEWAY_DISCOVERING][ON_NEED] = { GATEWAY_DISCOVERING, renew_hold },
	[GATEWAY_DISCOVERING][ON_STEP] = { GATEWAY_DISCOVERING, search_originators },
	[GATEWAY_DISCOVERING][ON_FOUND] = { GATEWAY_IN_USE, succeed },
	[GATEWAY_DISCOVERING][ON_TIMEOUT] = { GATEWAY_IN_USE, give_up },
	[GATEWAY_DISCOVERING][ON_CANCEL] = { GATEWAY_IN_USE, stop_discovery },
};

static void
gateway_event(struct prefix *p, enum gateway_event event)
{
	const struct transition *t = &transitions[p->gateway.state][event];

	if (t->action == NULL)
		return;
	p->gateway.state = t->next;
	t->action(p);
}

static void
on_discovery_timer(void *owner)
{
	struct prefix *p = owner;
	const struct router *r = p->d.router;
	bool over = r->now >= p->gateway.began + search_time(r, p->gateway.for_self);

	prefix_touch(p);
	gateway_event(p, over ? ON_TIMEOUT : ON_STEP);
}

static void
on_hold_timer(void *owner)
{
	struct prefix *p = owner;

	if (hold_end(p) > p->d.router->now)
		timer_set(&p->gateway.hold_timer, hold_end(p));
	prefix_touch(p);
}

static void
on_upgrade_timer(void *owner)
{
	prefix_touch(owner);
}

const struct destination *
gateway_review(struct prefix *p)
{
	if (p->local) {
		p->d.node = p->d.router->self;
		gateway_event(p, ON_CANCEL);
	} else if (rank_of(p, p->d.node) == 0) {
		p->d.node = p->originator_count == 1 ? p->originators[0].node : NODE_NONE;
	}
	if (p->d.router->now >= hold_end(p))
		gateway_event(p, ON_HOLD_OVER);
	gateway_event(p, ON_REVIEW);
	return route_to(p->d.router, p->d.node);
}

void
gateway_want(struct prefix *p, bool for_self)
{
	gateway_event(p, ON_NEED);
	prefix_touch(p);
	if (p->d.installed == NULL && !leaves_mesh_here(p))
		need_route(p, for_self);
}

void
gateway_note_use(struct prefix *p)
{
	struct router *r = p->d.router;
	struct gateway *g = &p->gateway;

	if (r->now - g->last_data >= BUSY_TIME)
		g->busy_since = r->now;
	g->last_data = r->now;
	gateway_event(p, ON_NEED);
	if (is_outranked(p) && !timer_running(&g->upgrade_timer))
		prefix_touch(p);
	if (!gateway_is_reached(p))
		return;
	if (!leaves_mesh_here(p))
		route_note_use(&p->d);
	if (!gateway_is_committed(p))
		return;
	if (g->former != NODE_NONE && g->former != p->d.node) {
		count(r, COUNTER_GATEWAY_CHANGES);
		core_event(r, EVENT_INFO, "gateway_changed", p->d.node,
		           "traffic for %s goes to %s instead of %s", prefix_text(&p->network).s,
		           node_text(p->d.node).s, node_text(g->former).s);
	}
	g->former = p->d.node;
}

bool
gateway_is_committed(const struct prefix *p)
{
	const struct router *r = p->d.router;
	const struct gateway *g = &p->gateway;

	if (p->d.node == NODE_NONE)
		return false;
	return r->now - p->d.used_here < setting(r, SETTING_GATEWAY_HOLD) ||
	       (r->now - g->last_data < BUSY_TIME && g->last_data - g->busy_since >= COMMIT_TIME);
}

void
gateway_follow(struct prefix *p, node_id gateway)
{
	gateway_event(p, ON_NEED);
	if (p->d.node == gateway)
		return;
	p->d.node = gateway;
	p->gateway.repaired = LONG_AGO;
	prefix_touch(p);
	if (p->gateway.state == GATEWAY_DISCOVERING) {
		wait_for_repair(p);
		timer_hasten(&p->gateway.discovery_timer, p->d.router->now);
	}
}

void
gateway_note_lost(struct prefix *p, node_id gateway)
{
	struct gateway *g = &p->gateway;
	usec now = p->d.router->now;

	/* Hints pass the loss on while it is remembered, and their echo must not renew it. */
	if (gateway != g->lost || now - g->lost_at >= 2 * LOST_MEMORY) {
		g->lost = gateway;
		g->lost_at = now;
		watch_lost(p->d.router, gateway);
	}
	if (g->state == GATEWAY_DISCOVERING && p->d.node == gateway && g->repair_due > now) {
		g->repair_due = now;
		timer_hasten(&g->discovery_timer, now);
	}
}

node_id
gateway_lost(const struct prefix *p)
{
	return p->d.router->now - p->gateway.lost_at < LOST_MEMORY ? p->gateway.lost : NODE_NONE;
}

void
gateway_init(struct prefix *p)
{
	struct gateway *g = &p->gateway;

	timer_init(&g->discovery_timer, &p->d.router->timers, on_discovery_timer, p);
	timer_init(&g->hold_timer, &p->d.router->timers, on_hold_timer, p);
	timer_init(&g->upgrade_timer, &p->d.router->timers, on_upgrade_timer, p);
	g->provisional_until = g->needed = g->last_data = g->repaired = g->lost_at = LONG_AGO;
}

void
gateway_stop(struct prefix *p)
{
	timer_stop(&p->gateway.hold_timer);
	timer_stop(&p->gateway.upgrade_timer);
	gateway_event(p, ON_CANCEL);
}
