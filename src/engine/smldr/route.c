/*
 * SMLDR: the route that the core gets, and what upstream neighbors hear of it.
 *
 * Only the first successor carries data. It is in the kernel while data wants it and the neighbor
 * is heard, which takes a probe where nothing else is said. The others cost nothing until then.
 */
#include "engine/smldr/smldr.h"

#define DATA_RECENT SEC(2)
#define OFFER_READY SEC(2) /* the data that a reply invites finds the route in the kernel */
#define PROBE_SILENCE (NEIGHBOR_HOLD - LINK_VERDICT_MAX)
#define ERROR_GAP MSEC(100)
#define UPDATE_GAP MSEC(250)
#define UPDATE_PERIOD SEC(4)

static usec
usable_until(const struct smldr_entry *e, const struct successor *successor)
{
	return core_link_heard(e->smldr->router, successor->node) + NEIGHBOR_HOLD;
}

bool
smldr_is_usable(const struct smldr_entry *e, const struct successor *successor)
{
	return smldr_now(e->smldr) < usable_until(e, successor);
}

bool
smldr_carries_data(const struct smldr_entry *e)
{
	return e->next_hop != NODE_NONE && smldr_now(e->smldr) - e->used < DATA_RECENT;
}

bool
smldr_is_fresh(const struct smldr_entry *e)
{
	return e->count > 0 && (smldr_carries_data(e) ||
	                        smldr_now(e->smldr) - e->successor[0].heard < ADVERT_FRESH);
}

/*
 * Probes the first successor before it turns unusable, and any unusable one that would do better.
 * Returns when to look again; the verdict on a probe comes as an event.
 */
static usec
watch_successors(struct smldr_entry *e)
{
	struct router *r = e->smldr->router;
	const struct successor *first = &e->successor[0];
	usec due = core_link_heard(r, first->node) + PROBE_SILENCE;

	for (const struct successor *other = first + 1; other < first + e->count; other++)
		if (!smldr_is_usable(e, other) &&
		    (!smldr_is_usable(e, first) ||
		     clearly_cheaper(smldr_limiting_via(e, other), smldr_limiting_via(e, first))))
			core_link_check(r, other->node);
	if (core_now(r) < due)
		return due;
	core_link_check(r, first->node);
	return NEVER;
}

/* Returns until when the route may stay. */
static usec
install(struct smldr_entry *e, usec wanted_until)
{
	struct router *r = e->smldr->router;
	const struct successor *first = &e->successor[0];
	usec until = e->count > 0 ? LESSER(wanted_until, usable_until(e, first)) : LONG_AGO;

	/* A suspect link is left before it breaks, for a successor that stood by. */
	if (core_now(r) < until && first->node != e->next_hop && first->heard < core_now(r) &&
	    smldr_carries_data(e) && core_link_cost(r, e->next_hop) == COST_LINK_MAX)
		e->smldr->count[SMLDR_FAILOVERS]++;
	e->next_hop =
	    engine_route_via(r, e->destination, core_now(r) < until ? first->node : NODE_NONE,
	                     e->advert.limiting, e->advert.hops);
	return e->next_hop != NODE_NONE ? until : NEVER;
}

/* Upstreams keep their routes while this node asks its neighbors for another way. */
static void
schedule_error(struct smldr_entry *e)
{
	struct smldr *s = e->smldr;

	if (e->error_due == NEVER)
		e->error_due = GREATER(smldr_now(s) + s->tuning->value[SMLDR_ZERO_HOP_WAIT],
		                       e->error_sent + ERROR_GAP);
}

static void
withdraw(struct smldr_entry *e)
{
	struct smldr_message m = { .kind = SMLDR_ERROR, .key.destination = e->destination };

	smldr_send(e->smldr, NODE_NONE, &m);
	e->error_sent = smldr_now(e->smldr);
	e->error_due = NEVER;
	e->offered = e->updated = LONG_AGO;
}

usec
smldr_route_sync(struct smldr_entry *e)
{
	struct smldr *s = e->smldr;
	usec now = smldr_now(s);
	usec linger = LESSER(s->tuning->value[SMLDR_LINGER], core_route_lifetime(s->router));
	bool relayed = e->next_hop != NODE_NONE && now - e->used_in_transit < DATA_RECENT;
	usec due = install(e, GREATER(e->used + linger, e->offered + OFFER_READY));

	if (e->count > 0 && now < e->used + linger)
		due = LESSER(due, watch_successors(e));
	if (e->next_hop != NODE_NONE) {
		e->error_due = NEVER;
	} else if (relayed) {
		smldr_request_one_hop(s, e->destination, true);
		schedule_error(e);
	} else if (now >= e->error_due) {
		withdraw(e);
	}
	return LESSER(due, e->error_due);
}

void
smldr_route_lost(struct smldr_entry *e)
{
	if (e->error_due == NEVER && smldr_now(e->smldr) - e->offered < ADVERT_LIFE)
		withdraw(e);
}

/* Renews this node's advert with its upstreams, and shows the others in range a way. */
static void
update(struct smldr_entry *e)
{
	struct smldr *s = e->smldr;
	struct smldr_message m = { .kind = SMLDR_UPDATE, .key.destination = e->destination };
	bool changed = e->advert.sequence != e->update.sequence ||
	               clearly_cheaper(e->advert.limiting, e->update.limiting) ||
	               clearly_cheaper(e->update.limiting, e->advert.limiting);

	if (smldr_now(s) - e->updated < (changed ? UPDATE_GAP : UPDATE_PERIOD))
		return;
	e->update = m.advert = smldr_advertise(s, e->destination);
	e->updated = e->offered = smldr_now(s);
	smldr_send(s, NODE_NONE, &m);
}

static void
improve(struct smldr_entry *e, bool resumed)
{
	struct smldr *s = e->smldr;
	uint16_t cost = e->advert.limiting;
	struct route_review review = {
		.cost = cost,
		.hops = e->advert.hops,
		.next_hop = e->next_hop,
		/* Which link it is, an advert does not say. */
		.poor = cost >= (e->advert.hops - 1) * COST_UNIT + POOR_LINK_COST,
		.resumed = resumed,
		.renews = e->count > 1,
	};
	struct route_request request = {
		.flags = REQUEST_RESET | REQUEST_REFRESH,
		.hops_left = (uint8_t)core_hop_limit(s->router),
		.bound = cost,
	};

	if (improvement_due(s->router, &e->improve, s->tuning->value[SMLDR_IMPROVE_INTERVAL],
	                    review) &&
	    may_be_beaten(s->router, review))
		smldr_request(s, e->destination, request);
}

void
smldr_route_used(struct smldr_entry *e, node_id from)
{
	struct smldr *s = e->smldr;
	usec now = smldr_now(s);
	bool own = from == core_self(s->router);
	bool resumed = now - e->used_here >= s->tuning->value[SMLDR_LINGER];

	e->used = now;
	if (own) {
		e->used_here = now;
	} else {
		e->used_in_transit = now;
		if (e->next_hop == NODE_NONE)
			schedule_error(e);
	}
	smldr_recompute(e);
	if (e->next_hop == NODE_NONE)
		return;
	if (own)
		improve(e, resumed);
	else
		update(e);
}
