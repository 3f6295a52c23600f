/*
 * Source routing without a header: a set-up message goes along each path, and each relay pins its
 * part of it. Confirmations and breaks go back the same way. A pin that is not renewed lapses.
 */
#include <stdlib.h>
#include <utlist.h>

#include "engine/pdmr/pdmr.h"

#define TRANSITS_MAX 512
#define TRANSIT_LIFETIME SEC(10)
#define REORDERING SEC(1) /* after this, a lower serial number means that the source restarted */

struct transit {
	struct transit *next;
	struct pdmr *p;
	struct setup setup;
	unsigned live; /* a bit for each path */
	usec renewed;
	struct timer timer;
};

/* This node's neighbors on a path. Both are NODE_NONE if it is not on it. */
struct place {
	node_id previous, next;
};

static struct place
place_on(const struct pdmr *p, const struct setup *setup, size_t index)
{
	const struct path *path = &setup->paths.path[index];
	struct place place = { NODE_NONE, NODE_NONE };

	if (setup->lane.source == p->self->node)
		place.next = path->node[0];
	for (size_t i = 0; i < path->len; i++) {
		if (path->node[i] != p->self->node)
			continue;
		place.previous = i > 0 ? path->node[i - 1] : setup->lane.source;
		place.next = i + 1 < path->len ? path->node[i + 1] : NODE_NONE;
	}
	return place;
}

void
relay_pin(struct pdmr *p, const struct setup *setup, unsigned live, bool demote)
{
	const struct pin blank = { .source = setup->lane.source,
		                   .destination = setup->lane.destination,
		                   .dscp = setup->dscp,
		                   .demote = demote };
	struct pin pin = blank;

	core_pins_clear(p->router, pin.source, pin.destination);
	/* The source meters and demotes even while it has no path. */
	if (pin.source == p->self->node)
		core_pin_set(p->router, &pin);
	for (size_t i = 0; i < setup->paths.count; i++) {
		struct place place = place_on(p, setup, i);

		if (!(live & 1U << i))
			continue;
		if (place.previous != pin.previous)
			pin = blank;
		pin.previous = place.previous;
		if (i == 0)
			pin.plain = place.next;
		if (i == 0 || pin.priority[0] != place.next)
			pin.priority[i] = place.next;
		core_pin_set(p->router, &pin);
	}
}

static struct transit *
find(const struct pdmr *p, const struct lane *lane)
{
	struct transit *t;

	LL_FOREACH (p->transits, t)
		if (t->setup.lane.source == lane->source &&
		    t->setup.lane.destination == lane->destination)
			break;
	return t;
}

static void
discard(struct transit *t)
{
	timer_stop(&t->timer);
	LL_DELETE(t->p->transits, t);
	free(t);
}

static void
keep_lanes(struct transit *t, unsigned live)
{
	t->live = live;
	relay_pin(t->p, &t->setup, live, false);
	if (live == 0)
		discard(t);
}

static void
lapse(void *owner)
{
	keep_lanes(owner, 0);
}

static struct transit *
add(struct pdmr *p)
{
	struct transit *t;
	size_t count;

	LL_COUNT(p->transits, t, count);
	t = count < TRANSITS_MAX ? calloc(1, sizeof(*t)) : NULL;
	if (t == NULL) {
		core_refused(p->router);
		return NULL;
	}
	t->p = p;
	timer_init(&t->timer, core_timers(p->router), lapse, t);
	LL_PREPEND(p->transits, t);
	return t;
}

/* Sends a confirm or a break toward the source. */
static void
send_report(struct pdmr *p, node_id neighbor, enum pdmr_kind kind, struct lane lane, uint32_t value)
{
	const struct record *at_break = kind == PDMR_BREAK ? atlas_find(p, value) : NULL;

	/* The record goes first, so that the source's next search knows of the loss. */
	if (at_break != NULL)
		pdmr_send(p, neighbor, &(struct pdmr_message){ .kind = PDMR_NEWS }, at_break);
	pdmr_send(p, neighbor, &(struct pdmr_message){ kind, .setup.lane = lane, .value = value },
	          NULL);
}

static void
report_break(struct pdmr *p, node_id neighbor, struct lane lane)
{
	p->counter[PDMR_BREAKS_SENT]++;
	send_report(p, neighbor, PDMR_BREAK, lane, p->self->node);
}

/* The lanes that are live here, and that the new set-up leaves as they are. */
static unsigned
unchanged_lanes(const struct transit *t, const struct setup *setup)
{
	unsigned lanes = 0;

	for (size_t i = 0; i < LESSER(setup->paths.count, t->setup.paths.count); i++) {
		struct place old = place_on(t->p, &t->setup, i), new = place_on(t->p, setup, i);

		if (old.previous == new.previous && old.next == new.next)
			lanes |= 1U << i;
	}
	return lanes & t->live;
}

static bool
enter(struct pdmr *p, const struct setup *setup)
{
	struct transit *t = find(p, &setup->lane);
	unsigned live;

	if (t != NULL && (int16_t)(setup->lane.serial - t->setup.lane.serial) < 0 &&
	    pdmr_now(p) - t->renewed < REORDERING)
		return false;
	if (t == NULL && (t = add(p)) == NULL)
		return false;
	live = unchanged_lanes(t, setup) | 1U << setup->lane.index;
	t->setup = *setup;
	t->renewed = pdmr_now(p);
	timer_set(&t->timer, t->renewed + TRANSIT_LIFETIME);
	keep_lanes(t, live);
	return true;
}

void
relay_receive_setup(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	const struct setup *setup = &m->setup;
	struct place place = place_on(p, setup, setup->lane.index);

	if (place.previous != from)
		return;
	atlas_settle(p);
	if (setup->lane.destination == p->self->node)
		send_report(p, from, PDMR_CONFIRM, setup->lane, swan_room(p, setup));
	else if (!is_neighbor(p->router, place.next))
		report_break(p, from, setup->lane);
	else if (enter(p, setup))
		pdmr_send(p, place.next, m, NULL);
}

void
relay_receive_report(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	struct transit *t = find(p, &m->setup.lane);
	unsigned bit = 1U << m->setup.lane.index;
	struct place place;

	if (t == NULL || t->setup.lane.serial != m->setup.lane.serial || !(t->live & bit))
		return;
	place = place_on(p, &t->setup, m->setup.lane.index);
	if (place.next != from)
		return;
	if (m->kind == PDMR_CONFIRM)
		m->value = LESSER(m->value, swan_room(p, &t->setup));
	else
		keep_lanes(t, t->live & ~bit);
	send_report(p, place.previous, m->kind, m->setup.lane, m->value);
}

void
relay_link_down(struct pdmr *p, node_id neighbor)
{
	struct transit *t, *next;

	LL_FOREACH_SAFE (p->transits, t, next) {
		struct lane lane = t->setup.lane;
		unsigned live = t->live;

		for (lane.index = 0; lane.index < t->setup.paths.count; lane.index++) {
			struct place place = place_on(p, &t->setup, lane.index);

			if (place.next != neighbor || !(live & 1U << lane.index))
				continue;
			live &= ~(1U << lane.index);
			report_break(p, place.previous, lane);
		}
		if (live != t->live)
			keep_lanes(t, live);
	}
}

void
relay_free(struct pdmr *p)
{
	struct transit *t, *next;

	LL_FOREACH_SAFE (p->transits, t, next)
		discard(t);
}
