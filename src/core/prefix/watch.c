/*
 * Whether a preferred originator is back, while data goes to another.
 *
 * A route proves nothing, since only data shows that a link is dead. So probes follow the route,
 * count as data on the way, and are answered along the path that they came. All prefixes share one
 * watch for each originator, and a relay takes the answers that it passes on as its own.
 */
#include <stdlib.h>

#include "core/prefix/internal.h"

#define PROBE_RETRY MSEC(200)
#define SILENCE_MAX SEC(3)
#define STEADY_TIME SEC(20)
#define STEADY_TIME_MAX (32 * STEADY_TIME)
#define WATCHES_MAX 64

struct watch {
	struct router *router;
	node_id node;
	struct timer timer;
	usec began, until;
	usec answered, answering_since;
	usec steady_time;
};

static struct watch *
watch_of(const struct router *r, node_id node)
{
	return node_map_get(&prefixes_of(r)->watches, node);
}

static void
watch_free(struct watch *watch)
{
	timer_stop(&watch->timer);
	node_map_remove(&prefixes_of(watch->router)->watches, watch->node);
	free(watch);
}

static void
note_answer(struct router *r, node_id node)
{
	struct watch *watch = watch_of(r, node);

	if (watch == NULL)
		return;
	if (r->now - watch->answered >= SILENCE_MAX) {
		watch->answering_since = r->now;
		prefixes_route_changed(r, node);
	}
	watch->answered = r->now;
	timer_set(&watch->timer, r->now + WATCH_PERIOD);
}

static void
send_probe(struct link *link, const struct gateway_probe *probe)
{
	struct writer out = STACK_WRITER(GATEWAY_PROBE_SIZE_MAX);

	gateway_probe_write(&out, probe);
	output_unicast(link, TLV_GATEWAY_PROBE, &out);
}

/* The probe's path ends in the node before this one, or is empty at its origin. */
static void
answer(struct router *r, struct gateway_probe *probe)
{
	struct link *back = probe->len > 0 ? link_to(r, probe->path[probe->len - 1]) : NULL;

	note_answer(r, probe->target);
	probe->answer = true;
	if (back != NULL)
		send_probe(back, probe);
}

/* False if there is no route. */
static bool
forward(struct router *r, struct gateway_probe *probe, node_id from)
{
	route_carries(r, probe->target, from);

	struct link *next = route_next_link(r, probe->target);

	if (next == NULL) {
		route_want(r, probe->target, from == r->self);
		return false;
	}
	link_data_sent(next, r->now, WATCH_PERIOD, true);
	/* The first release would drop the probe, so the last node before it vouches for the rest.
	 */
	if (!sync_peer_knows_parts(next)) {
		if (r->now - link_proved_at(next) < SILENCE_MAX && !link_is_stalled(next))
			answer(r, probe);
	} else if (probe->len < HOPS_MAX) {
		probe->path[probe->len++] = r->self;
		send_probe(next, probe);
	}
	return true;
}

void
gateway_probe_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct gateway_probe probe;

	gateway_probe_read(body, &probe);
	if (!core_is_node(r, probe.target) || !core_is_node(r, probe.path[0]) ||
	    probe.path[probe.len - 1] != (probe.answer ? r->self : link->node))
		return;
	if (probe.answer) {
		probe.len--;
		answer(r, &probe);
		return;
	}
	link_data_arrived(link, r->now);
	if (probe.target == r->self) {
		data_delivered(r, NODE_NONE, link->node);
		answer(r, &probe);
	} else if (!forward(r, &probe, link->node)) {
		prefixes_of(r)->held_probe.probe = probe;
		prefixes_of(r)->held_probe.until = r->now + WATCH_PERIOD;
	}
}

static void
release_probe(void *owner)
{
	struct router *r = owner;
	struct held_probe *held = &prefixes_of(r)->held_probe;

	held->until = LONG_AGO;
	forward(r, &held->probe, held->probe.path[held->probe.len - 1]);
}

void
watches_route_found(struct router *r, node_id node)
{
	struct held_probe *held = &prefixes_of(r)->held_probe;

	if (held->probe.target == node && r->now < held->until)
		timer_set(&held->timer, r->now);
}

void
watches_init(struct router *r)
{
	timer_init(&prefixes_of(r)->held_probe.timer, &r->timers, release_probe, r);
}

static void
on_timer(void *owner)
{
	struct watch *watch = owner;
	struct router *r = watch->router;
	bool answers = r->now - GREATER(watch->answered, watch->began) < SILENCE_MAX;

	if (r->now >= watch->until || watch->node == r->self) {
		watch_free(watch);
		return;
	}
	timer_set(&watch->timer, r->now + (answers ? PROBE_RETRY : WATCH_PERIOD));
	forward(r, &(struct gateway_probe){ .target = watch->node }, r->self);
}

void
watch_renew(struct router *r, node_id node)
{
	struct node_map *watches = &prefixes_of(r)->watches;
	struct watch *watch = watch_of(r, node);

	if (watch == NULL && watches->count < WATCHES_MAX &&
	    (watch = node_map_create(watches, node, sizeof(*watch))) != NULL) {
		*watch = (struct watch){ r, node, .began = r->now, .answered = LONG_AGO,
			                 .steady_time = STEADY_TIME };
		timer_init(&watch->timer, &r->timers, on_timer, watch);
		timer_set(&watch->timer, silence_end(r));
	}
	if (watch != NULL)
		watch->until = r->now + 2 * WATCH_PERIOD;
	else
		core_refused(r);
}

enum reach
watch_reach(const struct router *r, node_id node, usec since)
{
	const struct watch *watch = watch_of(r, node);

	if (watch == NULL)
		return REACH_UNKNOWN;
	if (r->now - watch->answered >= SILENCE_MAX)
		return r->now - watch->began < SILENCE_MAX ? REACH_UNKNOWN : REACH_LOST;

	usec span = watch->answered - GREATER(watch->answering_since, since);

	if (span >= watch->steady_time)
		return REACH_STEADY;
	return span >= watch->steady_time / 2 ? REACH_LIKELY : REACH_ANSWERS;
}

void
watch_lost(struct router *r, node_id node)
{
	struct watch *watch = watch_of(r, node);

	if (watch != NULL)
		watch->answered = LONG_AGO;
}

void
watch_distrust(struct router *r, node_id node)
{
	struct watch *watch = watch_of(r, node);

	if (watch != NULL)
		watch->steady_time = LESSER(2 * watch->steady_time, STEADY_TIME_MAX);
	watch_lost(r, node);
}

void
watches_free(struct router *r)
{
	struct watch *watch;

	NODE_MAP_FOREACH (&prefixes_of(r)->watches, watch)
		watch_free(watch);
	node_map_clear(&prefixes_of(r)->watches);
}
