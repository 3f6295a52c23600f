/*
 * SMLDR: searches.
 *
 * A node acts on a request once, after a wait that favors cheap links, and remembers the neighbors
 * whose copies had come less far than its own. Replies go back to all of those, which is what gives
 * nodes several successors. On its way a request gathers the best label, so that a reply that
 * beats it suits every node that it passes. Where that can't be promised, it asks for a reset.
 */
#include <stdlib.h>
#include <utlist.h>

#include "engine/smldr/smldr.h"

#define PREVIOUS_MAX (NEXT_HOPS_MAX + 2) /* with room for cheaper copies that come late */
#define REPLY_TRIES_MAX 8
#define CLEAN_LINK_TRIES 5

struct previous_hop {
	node_id node;
	uint16_t sent;      /* how far its copy had travelled */
	uint16_t travelled; /* with the link from it */
	struct advert told;
	unsigned tries; /* of a reply that it has yet to acknowledge */
};

/* One request, as it passes this node or ends here. */
struct relay {
	struct relay *prev, *next;
	struct smldr *smldr;
	struct search_key key;
	struct route_request request; /* the first previous hop's, with the link from it */
	struct previous_hop previous[PREVIOUS_MAX];
	size_t count;
	unsigned copies, times_sent;
	bool answering;
	struct timer turn; /* to answer or relay */
	struct timer retry;
	struct timer expiry;
};

static void take_turn(void *owner);
static void retry_replies(void *owner);

static struct relay *
relay_find(const struct smldr *s, struct search_key key)
{
	struct relay *relay;

	DL_FOREACH (s->relays, relay)
		if (search_key_equal(relay->key, key))
			return relay;
	return NULL;
}

static void
relay_free(void *owner)
{
	struct relay *relay = owner;

	timer_stop(&relay->turn);
	timer_stop(&relay->retry);
	timer_stop(&relay->expiry);
	DL_DELETE(relay->smldr->relays, relay);
	relay->smldr->relay_count--;
	free(relay);
}

void
smldr_relays_free(struct smldr *s)
{
	struct relay *relay, *next;

	DL_FOREACH_SAFE (s->relays, relay, next)
		relay_free(relay);
}

static struct relay *
relay_new(struct smldr *s, struct search_key key)
{
	struct relay *relay = s->relay_count < FLOODS_MAX ? calloc(1, sizeof(*relay)) : NULL;

	if (relay == NULL) {
		core_refused(s->router);
		return NULL;
	}
	relay->smldr = s;
	relay->key = key;
	timer_init(&relay->turn, core_timers(s->router), take_turn, relay);
	timer_init(&relay->retry, core_timers(s->router), retry_replies, relay);
	timer_init(&relay->expiry, core_timers(s->router), relay_free, relay);
	timer_set(&relay->expiry, smldr_now(s) + FLOOD_MEMORY);
	DL_PREPEND(s->relays, relay);
	s->relay_count++;
	return relay;
}

usec
smldr_last_asked(const struct smldr *s, node_id destination)
{
	const struct relay *relay;

	DL_FOREACH (s->relays, relay)
		if (relay->key.origin == core_self(s->router) &&
		    relay->key.destination == destination)
			return relay->expiry.due - FLOOD_MEMORY;
	return LONG_AGO;
}

static struct label
label_for(const struct smldr *s, node_id destination)
{
	const struct smldr_entry *e = smldr_find(s, destination);

	return e != NULL ? e->label : LABEL_NONE;
}

static void
send_request(struct relay *relay, struct route_request request)
{
	struct smldr *s = relay->smldr;
	struct smldr_message m = { .kind = SMLDR_REQUEST, .key = relay->key, .request = request };
	const struct smldr_entry *back = smldr_find(s, m.key.origin);
	unsigned repeats = (request.flags & REQUEST_REFRESH)
	                       ? flood_repeats(s->router, relay->previous[0].node)
	                       : 0;

	if (back == NULL || smldr_is_fresh(back))
		m.advert = smldr_advertise(s, m.key.origin);
	smldr_send(s, NODE_NONE, &m);
	relay->request = request;
	if (relay->times_sent++ < repeats)
		timer_set(&relay->turn, smldr_now(s) + flood_repeat_gap(s->router));
}

static struct search_key
key_new(struct smldr *s, node_id destination)
{
	return (struct search_key){ core_self(s->router), destination, s->request_id++ };
}

void
smldr_ask(struct smldr *s, node_id destination, struct route_request request)
{
	struct relay *relay;

	if (!flood_may_start(s->router, &s->zero_hop_requests, request.hops_left,
	                     request.flags & REQUEST_REPAIR))
		return;
	relay = relay_new(s, key_new(s, destination));
	if (relay == NULL)
		return;
	s->count[SMLDR_FLOODS] += request.hops_left > 1;
	request.label = label_for(s, destination);
	send_request(relay, request);
}

void
smldr_ask_neighbors(struct smldr *s, node_id destination, bool repair)
{
	if (smldr_now(s) - smldr_last_asked(s, destination) < s->tuning->value[SMLDR_ZERO_HOP_WAIT])
		return;
	smldr_ask(s, destination,
	          (struct route_request){ .flags = repair ? REQUEST_REPAIR : 0, .hops_left = 1 });
}

/* Having offered a route, this node keeps it ready, and tells of it if it goes. */
static struct advert
send_reply(struct smldr *s, node_id to, struct search_key key, bool wants_ack)
{
	struct smldr_message m = { .kind = SMLDR_REPLY, .key = key, .wants_ack = wants_ack };
	struct smldr_entry *e = smldr_find(s, key.destination);

	if (e != NULL) {
		e->offered = smldr_now(s);
		smldr_settle(e);
	}
	m.advert = smldr_advertise(s, key.destination);
	if (m.advert.sequence != SEQUENCE_NONE)
		smldr_send(s, to, &m);
	return m.advert;
}

static void
tell(struct relay *relay, struct previous_hop *p)
{
	struct router *r = relay->smldr->router;

	p->told = send_reply(relay->smldr, p->node, relay->key, p->tries > 0);
	if (p->told.sequence == SEQUENCE_NONE)
		p->tries = 0;
	if (p->tries > 0)
		timer_hasten(&relay->retry, core_now(r) + core_link(r, p->node).timeout);
}

static void
retry_replies(void *owner)
{
	struct relay *relay = owner;
	struct router *r = relay->smldr->router;

	for (struct previous_hop *p = relay->previous; p < relay->previous + relay->count; p++) {
		if (p->tries == 0)
			continue;
		if (p->tries++ < LESSER(core_link(r, p->node).unicast_tries, REPLY_TRIES_MAX)) {
			tell(relay, p);
		} else {
			p->tries = 0;
			core_link_check(r, p->node);
		}
	}
}

/* A search that has failed before may have done so on a link that works only one way. */
static bool
needs_ack(const struct relay *relay, node_id neighbor)
{
	return ((relay->request.flags & REQUEST_REFRESH) && relay->request.bound == 0) ||
	       core_link(relay->smldr->router, neighbor).tries > CLEAN_LINK_TRIES;
}

/* Tells each previous hop that has yet to hear anything as good (S7). */
static void
answer(struct relay *relay)
{
	struct smldr *s = relay->smldr;
	struct smldr_entry *e = smldr_find(s, relay->key.destination);
	struct advert advert = e != NULL ? e->advert : smldr_advertise(s, relay->key.destination);

	relay->answering = true;
	timer_stop(&relay->turn);
	if (advert.sequence == SEQUENCE_NONE)
		return;
	for (struct previous_hop *p = relay->previous; p < relay->previous + relay->count; p++) {
		if (e != NULL && smldr_successor(e, p->node) != NULL)
			continue;
		if (p->told.sequence < advert.sequence ||
		    clearly_cheaper(advert.limiting, p->told.limiting)) {
			p->tries = needs_ack(relay, p->node);
			tell(relay, p);
		}
	}
}

/* The paper's start distance condition. */
static bool
satisfies(struct advert advert, struct route_request request)
{
	if (request.flags & REQUEST_RESET)
		return advert.sequence > request.label.sequence;
	return advert_is_feasible(advert, request.label);
}

/* Whether this node can answer in the destination's stead, which it then gets ready to. */
static bool
can_answer(struct smldr *s, node_id destination, struct route_request request)
{
	struct smldr_entry *e;

	if (request.flags & REQUEST_REFRESH)
		return false;
	smldr_learn_neighbor(s, destination, NEIGHBOR_HOLD, request.label.sequence);
	e = smldr_find(s, destination);
	if (e == NULL)
		return false;
	smldr_settle(e);
	if (smldr_is_fresh(e) && !satisfies(e->advert, request))
		smldr_renew(e, e->successor[0].advert.sequence);
	return smldr_is_fresh(e) && satisfies(e->advert, request);
}

static bool
should_relay(const struct relay *relay)
{
	struct router *r = relay->smldr->router;
	bool adjacent = core_link_cost(r, relay->key.destination) != COST_INFINITE;
	unsigned flags = relay->request.flags;

	if (relay->request.hops_left == 0 ||
	    (!(flags & REQUEST_REFRESH) && !adjacent && flood_is_covered(r, relay->copies)))
		return false;
	return core_may_flood(r, relay->key.origin, flags & REQUEST_REPAIR);
}

/* The paper's feasible distance condition, but a reset that was asked for stays so (S6). */
static struct route_request
strengthened(struct route_request request, struct label own)
{
	if (label_is_better(own, request.label))
		request.label = own;
	else
		request.flags |= REQUEST_RESET;
	return request;
}

static void
take_turn(void *owner)
{
	struct relay *relay = owner;
	struct smldr *s = relay->smldr;
	node_id destination = relay->key.destination;

	if (relay->times_sent > 0)
		send_request(relay, relay->request);
	else if (can_answer(s, destination, relay->request))
		answer(relay);
	else if (should_relay(relay))
		send_request(relay, strengthened(relay->request, label_for(s, destination)));
}

static bool
is_cheapest(const struct relay *relay, struct previous_hop copy)
{
	for (size_t i = 0; i < relay->count; i++)
		if (!clearly_cheaper(copy.travelled, relay->previous[i].travelled))
			return false;
	return true;
}

/* False if it is not to hear of a reply. */
static bool
add_previous(struct relay *relay, struct previous_hop copy)
{
	struct smldr *s = relay->smldr;

	for (size_t i = 0; i < relay->count; i++)
		if (relay->previous[i].node == copy.node)
			return false;
	/* The paper's black mark, judged within this one flood (S1). The destination knows none. */
	if (copy.sent >= relay->request.travelled && relay->key.destination != core_self(s->router))
		return false;
	if (relay->count >= (is_cheapest(relay, copy) ? PREVIOUS_MAX : smldr_paths(s)))
		return false;
	relay->previous[relay->count++] = copy;
	return true;
}

/* Makes this copy the one to act on. */
static void
prefer(struct relay *relay, struct previous_hop copy, struct route_request request)
{
	struct router *r = relay->smldr->router;
	struct relay before = *relay;

	relay->request = request;
	relay->request.hops_left = (uint8_t)(LESSER(request.hops_left, core_hop_limit(r)) - 1);
	relay->request.travelled = copy.travelled;
	relay->previous[0] = copy;
	relay->count = 1;
	for (size_t i = 0; i < before.count; i++)
		add_previous(relay, before.previous[i]);
	timer_hasten(&relay->turn, core_now(r) + (usec)core_link_cost(r, copy.node) * COST_DELAY +
	                               flood_jitter(r));
}

static void
raise_sequence(struct smldr *s, struct route_request request, bool may_reset)
{
	/* After a restart, others know a higher number than this node does (S3). */
	s->sequence = GREATER(s->sequence, request.label.sequence);
	if (!may_reset || !(request.flags & REQUEST_RESET) || s->sequence > request.label.sequence)
		return;
	s->sequence = s->sequence < UINT32_MAX ? s->sequence + 1 : SEQUENCE_FIRST;
	s->count[SMLDR_RESETS]++;
}

static void
answer_for_self(struct relay *relay, struct previous_hop copy, struct route_request request)
{
	bool gains = is_cheapest(relay, copy) &&
	             (request.bound == 0 || clearly_cheaper(copy.travelled, request.bound));

	if (!add_previous(relay, copy))
		return;
	relay->request = request;
	raise_sequence(relay->smldr, request, gains);
	answer(relay);
}

static void
answer_neighbor(struct smldr *s, const struct smldr_message *m)
{
	bool for_self = m->key.destination == core_self(s->router);

	if (for_self)
		raise_sequence(s, m->request, true);
	if (for_self || can_answer(s, m->key.destination, m->request))
		send_reply(s, m->key.origin, m->key, false);
}

static bool
is_out_of_bounds(struct route_request request, uint32_t travelled, bool for_self)
{
	if (request.bound == 0)
		return travelled >= DISTANCE_INFINITE;
	return for_self
	           ? travelled >= DISTANCE_INFINITE || clearly_cheaper(request.bound, travelled)
	           : travelled >= request.bound;
}

void
smldr_request_receive(struct smldr *s, node_id from, const struct smldr_message *m)
{
	uint32_t travelled = m->request.travelled + core_link_cost(s->router, from);
	struct previous_hop copy = { from, m->request.travelled, .travelled = (uint16_t)travelled };
	bool for_self = m->key.destination == core_self(s->router);
	struct relay *relay;

	if (m->key.origin == core_self(s->router))
		return;
	smldr_learn(s, m->key.origin, from, m->advert);
	if (from == m->key.origin && m->request.hops_left == 1) {
		answer_neighbor(s, m);
		return;
	}
	if (is_out_of_bounds(m->request, travelled, for_self))
		return;
	relay = relay_find(s, m->key);
	if (relay == NULL)
		relay = relay_new(s, m->key);
	if (relay == NULL)
		return;
	relay->copies++;
	if (for_self)
		answer_for_self(relay, copy, m->request);
	else if (relay->count == 0 || (relay->times_sent == 0 && timer_running(&relay->turn) &&
	                               travelled < relay->request.travelled))
		prefer(relay, copy, m->request);
	else if (add_previous(relay, copy) && relay->answering)
		answer(relay);
}

void
smldr_reply_receive(struct smldr *s, node_id from, const struct smldr_message *m)
{
	struct relay *relay = relay_find(s, m->key);
	struct smldr_entry *e;

	if (m->wants_ack)
		smldr_send(s, from, &(struct smldr_message){ .kind = SMLDR_ACK, .key = m->key });
	smldr_learn(s, m->key.destination, from, m->advert);
	e = smldr_find(s, m->key.destination);
	if (relay == NULL || e == NULL)
		return;
	/* Those who asked may be able to use nothing older. */
	if (m->key.origin != core_self(s->router))
		smldr_renew(e, m->advert.sequence);
	answer(relay);
}

void
smldr_ack_receive(struct smldr *s, node_id from, struct search_key key)
{
	struct relay *relay = relay_find(s, key);

	for (size_t i = 0; relay != NULL && i < relay->count; i++)
		if (relay->previous[i].node == from)
			relay->previous[i].tries = 0;
}
