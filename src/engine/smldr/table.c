/*
 * SMLDR: labels and successors.
 *
 * In the paper a newer sequence number purges all older successors. That would move a working flow
 * whenever anybody else's search resets its destination. But a successor with a newer number beats
 * the label as it is, so an entry that carries data keeps both kinds, and its label takes the
 * oldest number among them.
 */
#include <stdlib.h>

#include "engine/smldr/smldr.h"

uint32_t
smldr_limiting_via(const struct smldr_entry *e, const struct successor *successor)
{
	return successor->advert.limiting + core_link_cost(e->smldr->router, successor->node);
}

static uint32_t
reported_via(const struct smldr_entry *e, const struct successor *successor)
{
	return successor->advert.reported + core_link_cost(e->smldr->router, successor->node);
}

struct successor *
smldr_successor(struct smldr_entry *e, node_id neighbor)
{
	for (size_t i = 0; i < e->count; i++)
		if (e->successor[i].node == neighbor)
			return &e->successor[i];
	return NULL;
}

static void
drop(struct smldr_entry *e, struct successor *successor)
{
	size_t behind = (size_t)(&e->successor[--e->count] - successor);

	memmove(successor, successor + 1, behind * sizeof(*successor));
}

static usec
expiry(const struct smldr_entry *e, const struct successor *successor)
{
	usec idle_since = GREATER(successor->heard, e->used);

	return LESSER(successor->heard + ADVERT_LIFE,
	              idle_since + core_route_lifetime(e->smldr->router));
}

static void
drop_expired(struct smldr_entry *e)
{
	for (size_t i = e->count; i-- > 0;)
		if (smldr_now(e->smldr) >= expiry(e, &e->successor[i]) ||
		    !is_neighbor(e->smldr->router, e->successor[i].node))
			drop(e, &e->successor[i]);
}

/* The shortest multipath rule: by limiting distance. The one in use wins a near tie. */
static bool
ranks_before(const struct smldr_entry *e, const struct successor *a, const struct successor *b)
{
	uint32_t cost_a = smldr_limiting_via(e, a), cost_b = smldr_limiting_via(e, b);

	if (smldr_is_usable(e, a) != smldr_is_usable(e, b))
		return smldr_is_usable(e, a);
	if (a->node == e->next_hop)
		return !clearly_cheaper(cost_b, cost_a);
	if (b->node == e->next_hop)
		return clearly_cheaper(cost_a, cost_b);
	return cost_a != cost_b ? cost_a < cost_b : a->heard > b->heard;
}

static void
rank(struct smldr_entry *e)
{
	for (size_t i = 1; i < e->count; i++) {
		struct successor moved = e->successor[i];
		size_t at = i;

		for (; at > 0 && ranks_before(e, &moved, &e->successor[at - 1]); at--)
			e->successor[at] = e->successor[at - 1];
		e->successor[at] = moved;
	}
}

static void
trim(struct smldr_entry *e)
{
	if (e->smldr->tuning->value[SMLDR_VARIANT] == VARIANT_EQUAL_COST)
		for (size_t i = e->count; i-- > 1;)
			if (reported_via(e, &e->successor[i]) > reported_via(e, &e->successor[0]))
				drop(e, &e->successor[i]);
	e->count = LESSER(e->count, smldr_paths(e->smldr));
}

static void
relabel(struct smldr_entry *e)
{
	const struct successor *first = &e->successor[0];
	uint32_t sequence = first->advert.sequence, reported = reported_via(e, first);

	for (size_t i = 1; i < e->count; i++)
		sequence = LESSER(sequence, e->successor[i].advert.sequence);
	for (size_t i = 1; i < e->count; i++)
		if (e->successor[i].advert.sequence == sequence)
			reported = GREATER(reported, reported_via(e, &e->successor[i]));
	e->advert = (struct advert){
		.sequence = sequence,
		.reported = (uint16_t)reported,
		.limiting = (uint16_t)smldr_limiting_via(e, first),
		.hops = (uint8_t)(first->advert.hops + 1),
	};
	/* The label follows a falling distance too, or an upstream could look feasible (S5). */
	if (advert_is_feasible(e->advert, e->label))
		e->label = (struct label){ sequence, e->advert.reported };
}

void
smldr_recompute(struct smldr_entry *e)
{
	usec due;

	drop_expired(e);
	rank(e);
	trim(e);
	if (e->count > 0)
		relabel(e);
	else
		e->advert = (struct advert){ 0 };
	due = LESSER(smldr_route_sync(e), e->label_until);
	for (size_t i = 0; i < e->count; i++)
		due = LESSER(due, expiry(e, &e->successor[i]));
	timer_set(&e->timer, due);
}

void
smldr_entry_free(struct smldr_entry *e)
{
	timer_stop(&e->timer);
	node_map_remove(&e->smldr->entries, e->destination);
	free(e);
}

static void
on_timer(void *owner)
{
	struct smldr_entry *e = owner;

	smldr_recompute(e);
	/* Its successors have expired, and so has every advert that it gave. */
	if (smldr_now(e->smldr) >= e->label_until)
		smldr_entry_free(e);
}

static struct smldr_entry *
entry_new(struct smldr *s, node_id destination)
{
	struct smldr_entry *e = engine_entry_new(s->router, &s->entries, destination, sizeof(*e));

	if (e == NULL)
		return NULL;
	e->smldr = s;
	e->destination = destination;
	e->label = LABEL_NONE;
	e->used = smldr_last_request(s, destination); /* packets may be waiting */
	e->used_here = e->used_in_transit = LONG_AGO;
	e->offered = e->error_sent = e->updated = LONG_AGO;
	e->error_due = NEVER;
	timer_init(&e->timer, core_timers(s->router), on_timer, e);
	return e;
}

static void
drop_older(struct smldr_entry *e, uint32_t sequence)
{
	for (size_t i = e->count; i-- > 0;) {
		struct successor *successor = &e->successor[i];

		if (successor->advert.sequence >= sequence)
			continue;
		if (successor->node == e->destination && smldr_carries_data(e))
			successor->advert.sequence = sequence;
		else
			drop(e, successor);
	}
}

/* Drops an idle entry's old successors, so that none is preferred to a fresh one. */
static void
drop_stale(struct smldr_entry *e, uint32_t sequence)
{
	drop_older(e, sequence);
	for (size_t i = e->count; i-- > 0;)
		if (smldr_now(e->smldr) - e->successor[i].heard >= ADVERT_FRESH)
			drop(e, &e->successor[i]);
}

/* One more successor under the same number must not make the reported distance longer. */
static bool
lengthens(const struct smldr_entry *e, const struct successor *candidate)
{
	bool rivals = false;

	for (size_t i = 0; i < e->count; i++) {
		if (e->successor[i].advert.sequence != candidate->advert.sequence)
			continue;
		if (reported_via(e, &e->successor[i]) >= reported_via(e, candidate))
			return false;
		rivals = true;
	}
	return rivals && smldr_limiting_via(e, candidate) >= e->advert.limiting;
}

static void
admit(struct smldr_entry *e, struct successor candidate, bool however_long)
{
	struct successor *known;

	if (!smldr_carries_data(e))
		drop_stale(e, candidate.advert.sequence);
	known = smldr_successor(e, candidate.node);
	if (known != NULL)
		*known = candidate;
	else if (however_long || !lengthens(e, &candidate))
		e->successor[e->count++] = candidate;
}

/*
 * In the paper, a longer way is kept only if its reply comes first and so sets the label. But a
 * label binds only once it has been advertised, so until then the order need not matter.
 */
static bool
may_relax_for(const struct smldr_entry *e, const struct successor *candidate)
{
	return e->smldr->tuning->value[SMLDR_VARIANT] == VARIANT_SHORTEST && e->count > 0 &&
	       e->count < smldr_paths(e->smldr) && e->advertised != e->label.sequence &&
	       candidate->advert.sequence == e->label.sequence &&
	       smldr_limiting_via(e, candidate) <= alternate_limit(e->advert.limiting);
}

static bool
is_within_reach(const struct smldr *s, struct advert advert)
{
	return advert.hops < core_hop_limit(s->router) &&
	       advert.reported < DISTANCE_INFINITE - COST_LINK_MAX;
}

void
smldr_learn(struct smldr *s, node_id destination, node_id neighbor, struct advert advert)
{
	struct smldr_entry *e = smldr_find(s, destination);
	struct successor candidate = { neighbor, advert, smldr_now(s) };
	struct successor *known;
	bool relaxes;

	if (destination == core_self(s->router) || advert.sequence == SEQUENCE_NONE)
		return;
	if (!is_within_reach(s, advert)) {
		if (e != NULL)
			smldr_forget(e, neighbor);
		return;
	}
	if (e == NULL)
		e = entry_new(s, destination);
	if (e == NULL)
		return;
	/* The destination forwards nothing, so it is safe under any number. */
	if (neighbor == destination)
		candidate.advert.sequence = GREATER(advert.sequence, e->label.sequence);
	known = smldr_successor(e, neighbor);
	relaxes = known == NULL && may_relax_for(e, &candidate);
	if (relaxes)
		e->label.feasible = DISTANCE_INFINITE; /* relabel() sets it again */
	if (advert_is_feasible(candidate.advert, e->label))
		admit(e, candidate, relaxes);
	else if (known != NULL && known->advert.sequence == advert.sequence)
		*known = candidate; /* its way has grown longer, but its label is no worse */
	else
		return;
	e->label_until = smldr_now(s) + LABEL_LIFE;
	smldr_recompute(e);
}

void
smldr_learn_neighbor(struct smldr *s, node_id neighbor, usec within, uint32_t sequence)
{
	if (smldr_now(s) - core_link_heard(s->router, neighbor) < within)
		smldr_learn(s, neighbor, neighbor,
		            (struct advert){ .sequence = GREATER(sequence, SEQUENCE_FIRST) });
}

void
smldr_forget(struct smldr_entry *e, node_id neighbor)
{
	struct successor *successor = smldr_successor(e, neighbor);
	bool was_in_use = neighbor == e->next_hop && smldr_carries_data(e);

	if (successor == NULL)
		return;
	drop(e, successor);
	smldr_recompute(e);
	if (e->count == 0)
		smldr_route_lost(e);
	else if (was_in_use)
		e->smldr->count[SMLDR_FAILOVERS]++;
}

void
smldr_drop_older(struct smldr_entry *e, uint32_t sequence)
{
	for (size_t i = 0; i < e->count; i++) {
		if (e->successor[i].advert.sequence >= sequence) {
			drop_older(e, sequence);
			smldr_recompute(e);
			return;
		}
	}
}

struct advert
smldr_advertise(struct smldr *s, node_id destination)
{
	struct smldr_entry *e = smldr_find(s, destination);

	if (destination == core_self(s->router))
		return (struct advert){ .sequence = s->sequence };
	if (e == NULL || e->count == 0)
		return (struct advert){ 0 };
	e->label_until = smldr_now(s) + LABEL_LIFE;
	e->advertised = e->label.sequence;
	return e->advert;
}
