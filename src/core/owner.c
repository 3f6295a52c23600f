/*
 * An idle prefix follows the nearest owner. A prefix in use keeps the owner that it has for as long
 * as that can be reached, since another NAT gateway would break every connection. heading.c sees
 * to it that nodes which so disagree form no loop.
 *
 * While there is no route, a hunt holds the packets and runs the searches. A broken route is
 * mostly mended, so the present owner has a head start. Of the others, the first to be found need
 * not be the nearest, so the hunt waits a moment for the rest.
 */
#include "core/owner.h"

#include <stdio.h>
#include <utlist.h>

#include "core/held.h"
#include "core/outbox.h"
#include "core/search.h"
#include "core/traffic.h"

#define PATIENCE MSEC(600)
#define LEAST_PATIENCE MSEC(100) /* for a route that keeps breaking */
#define HEAD_START MSEC(300)
#define MENDED SEC(1) /* a route that lasts so long has got over its trouble */
#define GATHERING MSEC(100)
#define HEADING_WAIT MSEC(20) /* data may overtake the heading that says where it is to go */
#define TAKING_ROOT MSEC(500)
#define LOST_MEMORY SEC(3)
#define HUNT_STEP MSEC(100)
#define SOUGHT_AT_FIRST 8
#define SOUGHT_MAX 32
#define WIDENING MSEC(500)
#define BEYOND_DOUBT MSEC(100) /* a link that was proved so lately */

static bool
is_proactive(const struct router *r)
{
	return r->config.engine->info.proactive;
}

static const struct route *
route_to(const struct router *r, node_id node)
{
	const struct route *route = route_find(r, node);

	return route != NULL && route->installed != NULL ? route : NULL;
}

struct field {
	const struct route *nearest;
	bool complete; /* a search could find none nearer */
};

/* Ties go to the lowest id, so that a source and its relays agree without a word. */
static struct field
survey_owners(const struct prefix *p)
{
	const struct router *r = p->way.router;
	struct field field = { .complete = true };
	uint64_t least = UINT64_MAX;

	for (size_t i = 0; i < p->owner_count; i++) {
		const struct route *route = route_to(r, p->owners[i]);

		if (route == NULL) {
			field.complete &= is_proactive(r) || p->owners[i] == owner_lost(p);
			continue;
		}

		uint64_t cost = route->wanted.cost + (route->node != p->former ? COST_UNIT / 2 : 0);
		uint64_t score = cost << 32 | route->node;

		if (score < least) {
			least = score;
			field.nearest = route;
		}
	}
	return field;
}

static void
tell_end(struct prefix *p, const char *kind, const char *outcome)
{
	struct router *r = p->way.router;
	char text[128];

	if (!core_tracing(r))
		return;
	snprintf(text, sizeof(text), "%s %s", outcome, prefix_text(&p->destination).s);
	r->host.event(r->host.ctx, &(struct router_event){ EVENT_DEBUG, kind, NODE_NONE, text,
	                                                   &p->destination });
}

static void
end_hunt(struct prefix *p)
{
	struct router *r = p->way.router;

	timer_stop(&p->way.search.timer);
	p->way.search.running = false;
	DL_DELETE2(r->hunts, &p->way, search.prev, search.next);
	for (size_t i = 0; i < p->owner_count; i++) {
		struct route *route = route_find(r, p->owners[i]);

		if (route != NULL && route->installed == NULL)
			search_call_off(route);
	}
}

/* Those that were sought in vain go to the back, for the next hunt to try others. */
static void
rotate_owners(struct prefix *p, size_t steps)
{
	for (; steps > 0; steps--) {
		node_id first = p->owners[0];

		memmove(p->owners, p->owners + 1, (p->owner_count - 1) * sizeof(first));
		p->owners[p->owner_count - 1] = first;
	}
}

static void
give_up(struct prefix *p)
{
	end_hunt(p);
	held_reject(&p->way);
	p->way.node = NODE_NONE;
	if (p->owner_count > SOUGHT_MAX)
		rotate_owners(p, SOUGHT_MAX);
	tell_end(p, "search_failed", "found no route to");
}

static void
seek(struct prefix *p, node_id owner)
{
	struct router *r = p->way.router;
	struct route *route = route_get(r, owner);
	bool for_self = p->way.search.for_self;

	if (route == NULL || route->installed != NULL)
		return;
	if (!route->search.running)
		tell_engine(r, owner, for_self ? r->self : NODE_NONE);
	search_borrow(route, for_self);
}

static void
hunt(void *owner)
{
	struct prefix *p = owner;
	struct router *r = p->way.router;
	struct search *search = &p->way.search;
	usec others_from = p->way.node != NODE_NONE ? p->patience - (PATIENCE - HEAD_START) : 0;
	size_t sought = SOUGHT_AT_FIRST * (1 + (size_t)((r->now - search->began) / WIDENING));

	prefix_touch(p);
	if (r->now >= search->give_up) {
		give_up(p);
		return;
	}
	if (p->way.node != NODE_NONE)
		seek(p, p->way.node);
	sought = r->now >= others_from ? LESSER(sought, SOUGHT_MAX) : 0;
	for (size_t i = 0; i < LESSER(sought, p->owner_count); i++)
		if (p->owners[i] != owner_lost(p))
			seek(p, p->owners[i]);
	timer_set(&search->timer, LESSER(r->now + HUNT_STEP, search->give_up));
}

static void
begin_waiting(struct prefix *p)
{
	struct router *r = p->way.router;
	usec now = search_soonest(r);

	if (now - p->mended >= MENDED)
		p->troubled = now;
	p->patience = GREATER(p->troubled + PATIENCE, now + LEAST_PATIENCE);
	if (p->way.node == owner_lost(p))
		p->patience = now;
	p->first_found = NEVER;
}

static void
start_hunt(struct prefix *p, bool for_self)
{
	struct router *r = p->way.router;
	struct search *search = &p->way.search;

	if (search->running && (search->for_self || !for_self))
		return;
	if (!search->running) {
		search->running = true;
		search->began = r->now;
		DL_APPEND2(r->hunts, &p->way, search.prev, search.next);
		begin_waiting(p);
	}
	search->for_self = for_self;
	search->give_up = search->began + search_time(r, for_self);
	timer_hasten(&search->timer,
	             r->now + (!for_self && p->way.node == NODE_NONE && p->owner_count > 1
	                           ? HEADING_WAIT
	                           : 0));
}

static void
note_need(struct prefix *p)
{
	struct router *r = p->way.router;

	p->needed = r->now;
	if (!timer_running(&p->idle_timer))
		timer_set(&p->idle_timer, r->now + setting(r, SETTING_GATEWAY_HOLD));
}

static bool
is_idle(const struct prefix *p)
{
	const struct router *r = p->way.router;

	return r->now - p->needed >= setting(r, SETTING_GATEWAY_HOLD) && !p->way.search.running;
}

static void
check_idle(void *owner)
{
	struct prefix *p = owner;
	struct router *r = p->way.router;
	usec due = p->needed + setting(r, SETTING_GATEWAY_HOLD);

	if (due > r->now)
		timer_set(&p->idle_timer, due);
	prefix_touch(p);
}

void
owner_want(struct prefix *p, bool for_self)
{
	note_need(p);
	prefix_touch(p);
	if (p->way.installed == NULL && !p->local)
		start_hunt(p, for_self);
}

void
owner_note_use(struct prefix *p)
{
	struct router *r = p->way.router;
	struct route *route = route_find(r, p->way.node);

	if (r->now - p->last_data >= BUSY_TIME)
		p->busy_since = r->now;
	p->last_data = r->now;
	note_need(p);
	if (route == NULL || route->installed == NULL)
		return;
	route->used = r->now;
	route->used_here = GREATER(route->used_here, p->way.used_here);
	if (p->former != NODE_NONE && p->former != route->node && owner_is_committed(p)) {
		count(r, COUNTER_GATEWAY_CHANGES);
		core_event(r, EVENT_INFO, "gateway_changed", route->node,
		           "traffic for %s goes to %s instead of %s",
		           prefix_text(&p->destination).s, node_text(route->node).s,
		           node_text(p->former).s);
	}
	if (owner_is_committed(p))
		p->former = route->node;
}

static const struct route *
choose_another(struct prefix *p)
{
	struct router *r = p->way.router;
	struct field field = survey_owners(p);

	if (field.nearest == NULL)
		return NULL;
	p->first_found = LESSER(p->first_found, r->now);

	bool unbeatable = field.complete || field.nearest->wanted.cost <= COST_UNIT;
	usec due = unbeatable ? r->now : p->first_found + GATHERING;

	if (p->way.node != NODE_NONE)
		due = GREATER(due, p->patience);
	if (due > r->now) {
		timer_hasten(&p->way.search.timer, due);
		return NULL;
	}
	if (p->way.node != NODE_NONE)
		owner_note_lost(p, p->way.node);
	p->way.node = field.nearest->node;
	return field.nearest;
}

/* The route has just gone. As for a node, the source does not wait for its next packet. */
static void
hunt_after_loss(struct prefix *p)
{
	const struct router *r = p->way.router;
	bool for_self = r->now - p->way.used_here < RECENT_USE;

	if (for_self || p->way.held != NULL || is_proactive(r))
		start_hunt(p, for_self);
}

/*
 * A dead owner's idle neighbors all still offer a way to it. Data would try them one by one, so
 * the first to lose its link has them all test theirs.
 */
static void
voice_doubt(struct prefix *p)
{
	struct router *r = p->way.router;
	uint8_t bytes[sizeof(node_id)];
	struct writer out = writer_of(bytes, sizeof(bytes));

	if (p->owner_count < 2 || p->way.installed == NULL || r->now - p->last_data >= BUSY_TIME ||
	    p->way.wanted.next_hop[0] != p->way.node || link_to(r, p->way.node) != NULL)
		return;
	write_u32(&out, p->way.node);
	outbox_broadcast(r, TLV_DOUBT, &out);
}

bool
doubt_sound(struct reader body)
{
	return body.left >= sizeof(node_id);
}

void
doubt_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	const struct link *doubted = link_to(r, read_u32(&body));

	if (doubted != NULL && r->now - doubted->sensing.proved >= BEYOND_DOUBT)
		core_link_check(r, doubted->node);
}

const struct route *
owner_choose(struct prefix *p)
{
	struct router *r = p->way.router;
	bool had_owner = p->way.node != NODE_NONE;

	voice_doubt(p);
	if (p->local || !prefix_has_owner(p, p->way.node))
		p->way.node = NODE_NONE;
	if (p->local) {
		if (p->way.search.running)
			end_hunt(p);
		return NULL;
	}
	if (p->owner_count == 1) {
		p->way.node = p->owners[0];
	} else if (is_idle(p)) {
		/* Otherwise the first packet is to come here, and have the others sought. */
		struct field field = survey_owners(p);

		p->way.node =
		    field.complete && field.nearest != NULL ? field.nearest->node : NODE_NONE;
	}

	const struct route *route = route_to(r, p->way.node);

	if (route == NULL && !is_idle(p) &&
	    (p->way.installed != NULL ||
	     (is_proactive(r) && !had_owner && survey_owners(p).nearest)))
		hunt_after_loss(p);
	if (!p->way.search.running)
		return route;
	p->mended = route != NULL ? r->now : p->mended;
	if (route == NULL && (route = choose_another(p)) != NULL)
		p->mended = LONG_AGO;
	if (route != NULL) {
		end_hunt(p);
		tell_end(p, "route_found", "found a route to");
	}
	return route;
}

bool
owner_is_committed(const struct prefix *p)
{
	const struct router *r = p->way.router;

	if (p->way.node == NODE_NONE)
		return false;
	return r->now - p->way.used_here < setting(r, SETTING_GATEWAY_HOLD) ||
	       (r->now - p->last_data < BUSY_TIME && p->last_data - p->busy_since >= TAKING_ROOT);
}

void
owner_follow(struct prefix *p, node_id owner)
{
	note_need(p);
	if (p->way.node == owner)
		return;
	p->way.node = owner;
	p->mended = LONG_AGO;
	prefix_touch(p);
	if (!p->way.search.running)
		return;
	begin_waiting(p);
	timer_hasten(&p->way.search.timer, p->way.router->now);
}

void
owner_note_lost(struct prefix *p, node_id owner)
{
	struct router *r = p->way.router;

	/* The news is passed on for as long as it is kept, so it must not be renewed at once. */
	if (owner != p->lost || r->now - p->lost_at >= 2 * LOST_MEMORY) {
		p->lost = owner;
		p->lost_at = r->now;
	}
	if (p->way.search.running && p->way.node == owner && p->patience > r->now) {
		p->patience = r->now;
		timer_hasten(&p->way.search.timer, r->now);
	}
}

node_id
owner_lost(const struct prefix *p)
{
	return p->way.router->now - p->lost_at < LOST_MEMORY ? p->lost : NODE_NONE;
}

void
owner_init(struct prefix *p)
{
	struct router *r = p->way.router;

	timer_init(&p->way.search.timer, &r->timers, hunt, p);
	timer_init(&p->idle_timer, &r->timers, check_idle, p);
	p->needed = p->last_data = p->mended = p->lost_at = LONG_AGO;
}

void
owner_stop(struct prefix *p)
{
	timer_stop(&p->idle_timer);
	if (p->way.search.running)
		end_hunt(p);
}
