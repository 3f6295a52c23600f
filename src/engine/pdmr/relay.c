/*
 * Source routing without a header: a set-up message goes along each path, and each relay pins its
 * part of it. Confirmations and breaks go back the same way. A pin that is not renewed lapses.
 */
#include <stdlib.h>
#include <utlist.h>

#include "engine/pdmr/pdmr.h"

#define RELAYED_FLOWS_MAX 512
#define RELAYED_FLOW_LIFETIME SEC(10)
#define REORDERING SEC(1) /* after this, a lower serial number means that the source restarted */

struct relayed_flow {
	struct relayed_flow *next;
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

	if (setup->id.source == p->self->node)
		place.next = path->node[0];
	for (size_t i = 0; i < path->len; i++) {
		if (path->node[i] != p->self->node)
			continue;
		place.previous = i > 0 ? path->node[i - 1] : setup->id.source;
		place.next = i + 1 < path->len ? path->node[i + 1] : NODE_NONE;
	}
	return place;
}

void
relay_pin(struct pdmr *p, const struct setup *setup, unsigned live, bool demote)
{
	const struct pin blank = { .source = setup->id.source,
		                   .destination = setup->id.destination,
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

static struct relayed_flow *
find(const struct pdmr *p, const struct path_id *id)
{
	struct relayed_flow *t;

	LL_FOREACH (p->relayed_flows, t)
		if (t->setup.id.source == id->source && t->setup.id.destination == id->destination)
			break;
	return t;
}

static void
discard(struct relayed_flow *t)
{
	timer_stop(&t->timer);
	LL_DELETE(t->p->relayed_flows, t);
	free(t);
}

static void
keep_paths(struct relayed_flow *t, unsigned live)
{
	t->live = live;
	relay_pin(t->p, &t->setup, live, false);
	if (live == 0)
		discard(t);
}

static void
expire(void *owner)
{
	keep_paths(owner, 0);
}

static struct relayed_flow *
add(struct pdmr *p)
{
	struct relayed_flow *t;
	size_t count;

	LL_COUNT(p->relayed_flows, t, count);
	t = count < RELAYED_FLOWS_MAX ? calloc(1, sizeof(*t)) : NULL;
	if (t == NULL) {
		core_refused(p->router);
		return NULL;
	}
	t->p = p;
	timer_init(&t->timer, core_timers(p->router), expire, t);
	LL_PREPEND(p->relayed_flows, t);
	return t;
}

/* Sends a confirm or a break toward the source. */
static void
send_report(struct pdmr *p, node_id neighbor, enum pdmr_kind kind, struct path_id id,
            uint32_t value)
{
	const struct record *at_break = kind == PDMR_BREAK ? topology_find(p, value) : NULL;

	/* The record goes first, so that the source's next search knows of the loss. */
	if (at_break != NULL)
		pdmr_send(p, neighbor, &(struct pdmr_message){ .kind = PDMR_NEWS }, at_break);
	pdmr_send(p, neighbor, &(struct pdmr_message){ kind, .setup.id = id, .value = value },
	          NULL);
}

static void
report_break(struct pdmr *p, node_id neighbor, struct path_id id)
{
	p->counter[PDMR_BREAKS_SENT]++;
	send_report(p, neighbor, PDMR_BREAK, id, p->self->node);
}

/* The paths that are live here, and that the new set-up leaves as they are. */
static unsigned
unchanged_paths(const struct relayed_flow *t, const struct setup *setup)
{
	unsigned mask = 0;

	for (size_t i = 0; i < LESSER(setup->paths.count, t->setup.paths.count); i++) {
		struct place old = place_on(t->p, &t->setup, i), new = place_on(t->p, setup, i);

		if (old.previous == new.previous && old.next == new.next)
			mask |= 1U << i;
	}
	return mask & t->live;
}

static bool
enter(struct pdmr *p, const struct setup *setup)
{
	struct relayed_flow *t = find(p, &setup->id);
	unsigned live;

	if (t != NULL && (int16_t)(setup->id.serial - t->setup.id.serial) < 0 &&
	    pdmr_now(p) - t->renewed < REORDERING)
		return false;
	if (t == NULL && (t = add(p)) == NULL)
		return false;
	live = unchanged_paths(t, setup) | 1U << setup->id.index;
	t->setup = *setup;
	t->renewed = pdmr_now(p);
	timer_set(&t->timer, t->renewed + RELAYED_FLOW_LIFETIME);
	keep_paths(t, live);
	return true;
}

void
relay_receive_setup(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	const struct setup *setup = &m->setup;
	struct place place = place_on(p, setup, setup->id.index);

	if (place.previous != from)
		return;
	topology_recompute(p);
	if (setup->id.destination == p->self->node)
		send_report(p, from, PDMR_CONFIRM, setup->id, swan_room(p, setup));
	else if (!is_neighbor(p->router, place.next))
		report_break(p, from, setup->id);
	else if (enter(p, setup))
		pdmr_send(p, place.next, m, NULL);
}

void
relay_receive_report(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	struct relayed_flow *t = find(p, &m->setup.id);
	unsigned bit = 1U << m->setup.id.index;
	struct place place;

	if (t == NULL || t->setup.id.serial != m->setup.id.serial || !(t->live & bit))
		return;
	place = place_on(p, &t->setup, m->setup.id.index);
	if (place.next != from)
		return;
	if (m->kind == PDMR_CONFIRM)
		m->value = LESSER(m->value, swan_room(p, &t->setup));
	else
		keep_paths(t, t->live & ~bit);
	send_report(p, place.previous, m->kind, m->setup.id, m->value);
}

void
relay_link_down(struct pdmr *p, node_id neighbor)
{
	struct relayed_flow *t, *next;

	LL_FOREACH_SAFE (p->relayed_flows, t, next) {
		struct path_id id = t->setup.id;
		unsigned live = t->live;

		for (id.index = 0; id.index < t->setup.paths.count; id.index++) {
			struct place place = place_on(p, &t->setup, id.index);

			if (place.next != neighbor || !(live & 1U << id.index))
				continue;
			live &= ~(1U << id.index);
			report_break(p, place.previous, id);
		}
		if (live != t->live)
			keep_paths(t, live);
	}
}

void
relay_free(struct pdmr *p)
{
	struct relayed_flow *t, *next;

	LL_FOREACH_SAFE (p->relayed_flows, t, next)
		discard(t);
}
