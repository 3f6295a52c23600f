/* The distance table: what each neighbor offers for each destination. */
#include <stdlib.h>
#include <utlist.h>

#include "engine/tracing/tracer.h"

#define OFFER_BYTES_MAX ((size_t)32 << 20)

struct destination *
destination_get(struct tracer *t, node_id node)
{
	struct destination *d = destination_find(t, node);

	if (d != NULL)
		return d;
	d = engine_entry_new(t->router, &t->destinations, node, sizeof(*d));
	if (d == NULL)
		return NULL;
	d->node = node;
	d->advertised_cost = COST_INFINITE;
	d->used = d->used_here = d->used_in_transit = d->offered = LONG_AGO;
	d->surveyed = d->advert_heard = d->sought = LONG_AGO;
	d->stale_before = d->shortcuts_sought = d->improve.last = LONG_AGO;
	return d;
}

void
destination_free(struct tracer *t, struct destination *d)
{
	d->dirty = true; /* so that it is not queued */
	while (d->offers != NULL)
		offer_drop(t, d, d->offers);
	node_map_remove(&t->destinations, d->node);
	free(d);
}

void
destination_mark_dirty(struct tracer *t, struct destination *d)
{
	if (d->dirty)
		return;
	d->dirty = true;
	d->next_dirty = t->dirty;
	t->dirty = d;
}

struct destination *
destination_next_dirty(struct tracer *t)
{
	struct destination *d = t->dirty;

	if (d != NULL) {
		t->dirty = d->next_dirty;
		d->dirty = false;
	}
	return d;
}

struct offer *
offer_find(const struct destination *d, node_id neighbor)
{
	struct offer *offer;

	LL_FOREACH (d->offers, offer)
		if (offer_neighbor(offer) == neighbor)
			return offer;
	return NULL;
}

size_t
offers_taken(const struct destination *d)
{
	const struct offer *offer;
	size_t count = 0;

	LL_FOREACH (d->offers, offer)
		count += offer->taken;
	return count;
}

static size_t
offer_size(size_t len)
{
	return sizeof(struct offer) + len * sizeof(struct hop);
}

void
offer_drop(struct tracer *t, struct destination *d, struct offer *offer)
{
	if (d->route == offer) {
		d->route = NULL;
		d->rerouted = true;
	}
	LL_DELETE(d->offers, offer);
	t->offer_bytes -= offer_size(offer->len);
	free(offer);
	destination_mark_dirty(t, d);
}

void
offers_drop_through(struct tracer *t, struct destination *d, node_id node, bool spare_taken)
{
	struct offer *offer, *next;

	LL_FOREACH_SAFE (d->offers, offer, next)
		if (!(spare_taken && offer->taken) && path_visits(offer_path(offer), node))
			offer_drop(t, d, offer);
}

/* Evicts the worst idle offer, unless the new one is worse. A second of age counts as a link. */
static bool
make_room(struct tracer *t, struct destination *d, uint32_t cost, usec heard)
{
	struct offer *worst = NULL;
	struct offer *offer;
	int64_t worst_rank = cost * SEC(1) / COST_UNIT - heard;
	size_t count = 0;

	LL_FOREACH (d->offers, offer) {
		int64_t rank = offer->cost * SEC(1) / COST_UNIT - offer->heard;

		count++;
		if (!offer->taken && rank > worst_rank) {
			worst = offer;
			worst_rank = rank;
		}
	}
	if (count < t->rules->offers_max)
		return true;
	if (worst != NULL)
		offer_drop(t, d, worst);
	return worst != NULL;
}

/* A neighbor's new path takes the place of its old one, as the route too. */
static struct offer *
offer_replace(struct tracer *t, struct destination *d, struct offer *old, size_t len)
{
	bool was_route = old != NULL && d->route == old;
	bool was_taken = old != NULL && old->taken;

	if (old != NULL)
		offer_drop(t, d, old);

	struct offer *offer = t->offer_bytes < OFFER_BYTES_MAX ? calloc(1, offer_size(len)) : NULL;

	if (offer == NULL) {
		core_refused(t->router);
		return NULL;
	}
	t->offer_bytes += offer_size(len);
	offer->len = len;
	offer->taken = was_taken;
	LL_PREPEND(d->offers, offer);
	if (was_route)
		d->route = offer;
	return offer;
}

/* A neighbor's path through this node shows whether it knows this node's present path. */
static void
note_view(const struct tracer *t, struct destination *d, node_id neighbor, struct tree_path view)
{
	if (d->route == NULL || view.len < 2 || view.hop[0].node != t->self)
		return;
	if (path_same_nodes((struct tree_path){ view.hop + 1, view.len - 1 },
	                    offer_path(d->route))) {
		recent_add(d->agreed, COUNT_OF(d->agreed), neighbor);
	} else if (!t->rules->table_driven) {
		/* Its confirmations no longer count: a shortcut can bring back an old path. */
		d->changed = t->seq + 1;
		for (size_t i = 0; i < COUNT_OF(d->agreed); i++)
			if (d->agreed[i] == neighbor)
				d->agreed[i] = NODE_NONE;
	}
}

void
offer_learn(struct tracer *t, node_id neighbor, struct tree_path beyond, usec heard,
            uint64_t message)
{
	node_id node = beyond.len > 0 ? beyond.hop[beyond.len - 1].node : neighbor;
	uint32_t link_cost = core_link_cost(t->router, neighbor);
	/* The source-tracing check, which is what stops counting to infinity. */
	bool valid = !path_visits(beyond, t->self) && beyond.len < core_hop_limit(t->router) &&
	             link_cost != COST_INFINITE;
	struct destination *d = valid ? destination_get(t, node) : destination_find(t, node);

	if (d == NULL)
		return;

	struct offer *offer = offer_find(d, neighbor);

	if (offer != NULL && offer->message > message)
		return;
	if (!valid) {
		note_view(t, d, neighbor, beyond);
		if (offer != NULL)
			offer_drop(t, d, offer);
		return;
	}

	uint32_t cost = link_cost + path_cost(beyond);

	if (offer == NULL && !make_room(t, d, cost, heard))
		return;
	if (offer == NULL ||
	    !path_same_nodes((struct tree_path){ offer->hop + 1, offer->len - 1 }, beyond))
		offer = offer_replace(t, d, offer, beyond.len + 1);
	if (offer == NULL)
		return;
	/* Where offers expire, hearing one again can make it eligible again. */
	if (offer->cost != cost || (!t->rules->table_driven && offer->heard != heard))
		destination_mark_dirty(t, d);
	offer->hop[0] = (struct hop){ neighbor, (uint8_t)link_cost };
	for (size_t i = 0; i < beyond.len; i++)
		offer->hop[i + 1] = beyond.hop[i];
	offer->cost = cost;
	offer->heard = heard;
	offer->message = message;
}

void
offer_learn_link(struct tracer *t, node_id neighbor, usec heard)
{
	offer_learn(t, neighbor, (struct tree_path){ 0 }, heard, NO_MESSAGE);
}

void
table_learn(struct tracer *t, node_id neighbor, struct reader tree, uint64_t message, bool whole)
{
	struct tree_walk walk;
	struct tree_path path;

	tree_walk_begin(&walk, neighbor, tree);
	while (tree_walk_next(&walk, &path))
		offer_learn(t, neighbor, path, tracer_now(t), message);
	for (size_t i = 0; whole && i < t->destinations.count; i++) {
		struct destination *d = t->destinations.slot[i].item;
		struct offer *offer = offer_find(d, neighbor);

		if (offer != NULL && offer->len > 1 && offer->message < message) {
			offer_drop(t, d, offer);
			d->missed = true;
		}
	}
}

void
table_link_changed(struct tracer *t, node_id neighbor)
{
	struct destination *d;

	NODE_MAP_FOREACH (&t->destinations, d) {
		struct offer *offer = offer_find(d, neighbor);

		if (offer != NULL && !is_neighbor(t->router, neighbor)) {
			offer_drop(t, d, offer);
		} else if (offer != NULL) {
			offer->hop[0].cost = (uint8_t)core_link_cost(t->router, neighbor);
			offer->cost = path_cost(offer_path(offer));
			destination_mark_dirty(t, d);
		}
	}
}

static bool
crosses(const struct offer *offer, struct link_ends link)
{
	for (size_t i = 1; i < offer->len; i++) {
		node_id a = offer->hop[i - 1].node;
		node_id b = offer->hop[i].node;

		if ((a == link.near && b == link.far) || (a == link.far && b == link.near))
			return true;
	}
	return false;
}

bool
table_forget_link(struct tracer *t, struct link_ends link)
{
	bool in_use = false;
	struct destination *d;
	struct offer *offer, *next;

	NODE_MAP_FOREACH (&t->destinations, d) {
		LL_FOREACH_SAFE (d->offers, offer, next) {
			if (!crosses(offer, link))
				continue;
			if (offer->taken)
				in_use = true;
			else
				offer_drop(t, d, offer);
		}
	}
	return in_use;
}
