/*
 * SMLDR: searches.
 *
 * A node acts on a request once, after a wait that favors cheap links, and remembers the neighbors
 * whose copies had come less far than its own. Replies go back to all of those, which is what gives
 * nodes several successors. On its way a request gathers the best label, so that a reply that
 * beats it suits every node that it passes. Where that can't be promised, it asks for a reset.
 */
#include <utlist.h>

#include "engine/smldr/smldr.h"

#define CLEAN_LINK_TRIES 5

struct previous_hop {
	node_id node;
	uint16_t sent;      /* how far its copy had travelled */
	uint16_t travelled; /* with the link from it */
	struct advert replied;
};

/* An entry of the request table. */
struct request_state {
	struct request common;
	struct smldr *smldr;
	struct request_key key;
	struct route_request request; /* the first previous hop's, with the link from it */
	struct previous_hop previous[PREVIOUS_HOPS_MAX];
	size_t count;
	bool answering;
};

usec
smldr_last_request(const struct smldr *s, node_id destination)
{
	const struct request *request;

	DL_FOREACH (s->requests.list, request)
		if (request->origin == core_self(s->router) &&
		    ((const struct request_state *)request)->key.destination == destination)
			return request->began;
	return LONG_AGO;
}

static struct label
label_for(const struct smldr *s, node_id destination)
{
	const struct smldr_entry *e = smldr_find(s, destination);

	return e != NULL ? e->label : LABEL_NONE;
}

static void
send_request(struct request_state *state, struct route_request request)
{
	struct smldr *s = state->smldr;
	struct smldr_message m = { .kind = SMLDR_REQUEST, .key = state->key, .request = request };
	const struct smldr_entry *back = smldr_find(s, m.key.origin);

	if (back == NULL || smldr_is_fresh(back))
		m.advert = smldr_advertise(s, m.key.origin);
	smldr_send(s, NODE_NONE, &m);
	state->request = request;
	request_sent(&state->common, state->previous[0].node, request.flags & REQUEST_REFRESH);
}

void
smldr_request(struct smldr *s, node_id destination, struct route_request request)
{
	struct request_state *state =
	    request_originate(&s->requests, request.hops_left, request.flags & REQUEST_REPAIR);

	if (state == NULL)
		return;
	state->smldr = s;
	state->key = (struct request_key){ core_self(s->router), destination, state->common.id };
	s->count[SMLDR_FLOODS] += request.hops_left > 1;
	request.label = label_for(s, destination);
	send_request(state, request);
}

void
smldr_request_one_hop(struct smldr *s, node_id destination, bool repair)
{
	if (smldr_now(s) - smldr_last_request(s, destination) <
	    s->tuning->value[SMLDR_ZERO_HOP_WAIT])
		return;
	smldr_request(
	    s, destination,
	    (struct route_request){ .flags = repair ? REQUEST_REPAIR : 0, .hops_left = 1 });
}

/* Having offered a route, this node keeps it ready, and tells of it if it goes. */
static struct advert
send_reply(struct smldr *s, node_id to, struct request_key key, bool wants_ack)
{
	struct smldr_message m = { .kind = SMLDR_REPLY, .key = key, .wants_ack = wants_ack };
	struct smldr_entry *e = smldr_find(s, key.destination);

	if (e != NULL) {
		e->offered = smldr_now(s);
		smldr_recompute(e);
	}
	m.advert = smldr_advertise(s, key.destination);
	if (m.advert.sequence != SEQUENCE_NONE)
		smldr_send(s, to, &m);
	return m.advert;
}

static bool
resend_reply(void *entry, node_id neighbor)
{
	struct request_state *state = entry;
	struct advert advert = send_reply(state->smldr, neighbor, state->key, true);

	for (size_t i = 0; i < state->count; i++)
		if (state->previous[i].node == neighbor)
			state->previous[i].replied = advert;
	return advert.sequence != SEQUENCE_NONE;
}

/* Replies are acknowledged on lossy links, and after a failed search: a link may be one-way. */
static bool
needs_ack(const struct request_state *state, node_id neighbor)
{
	return ((state->request.flags & REQUEST_REFRESH) && state->request.bound == 0) ||
	       core_link(state->smldr->router, neighbor).tries > CLEAN_LINK_TRIES;
}

/* Replies to each previous hop that has not had as good a reply yet (S7). */
static void
answer(struct request_state *state)
{
	struct smldr *s = state->smldr;
	struct smldr_entry *e = smldr_find(s, state->key.destination);
	struct advert advert = e != NULL ? e->advert : smldr_advertise(s, state->key.destination);

	state->answering = true;
	timer_stop(&state->common.act_timer);
	if (advert.sequence == SEQUENCE_NONE)
		return;
	for (struct previous_hop *p = state->previous; p < state->previous + state->count; p++) {
		if (e != NULL && smldr_successor(e, p->node) != NULL)
			continue;
		if (p->replied.sequence < advert.sequence ||
		    clearly_cheaper(advert.limiting, p->replied.limiting)) {
			bool wants_ack = needs_ack(state, p->node);

			p->replied = send_reply(s, p->node, state->key, wants_ack);
			request_acked(&state->common, p->node); /* this one replaces any earlier */
			if (wants_ack && p->replied.sequence != SEQUENCE_NONE)
				request_await_ack(&state->common, p->node);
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
	smldr_recompute(e);
	if (smldr_is_fresh(e) && !satisfies(e->advert, request))
		smldr_drop_older(e, e->successor[0].advert.sequence);
	return smldr_is_fresh(e) && satisfies(e->advert, request);
}

static bool
should_relay(const struct request_state *state)
{
	unsigned flags = state->request.flags;
	bool optional = !(flags & REQUEST_REFRESH) &&
	                !is_neighbor(state->smldr->router, state->key.destination);

	return state->request.hops_left > 0 &&
	       request_may_relay(&state->common, optional, flags & REQUEST_REPAIR);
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
act(void *entry)
{
	struct request_state *state = entry;
	struct smldr *s = state->smldr;
	node_id destination = state->key.destination;

	if (state->common.times_sent > 0)
		send_request(state, state->request);
	else if (can_answer(s, destination, state->request))
		answer(state);
	else if (should_relay(state))
		send_request(state, strengthened(state->request, label_for(s, destination)));
}

const struct request_hooks smldr_request_hooks = { .size = sizeof(struct request_state),
	                                           .act = act,
	                                           .resend_reply = resend_reply };

static bool
is_cheapest(const struct request_state *state, struct previous_hop copy)
{
	for (size_t i = 0; i < state->count; i++)
		if (!clearly_cheaper(copy.travelled, state->previous[i].travelled))
			return false;
	return true;
}

/* Remembers the sender of a copy as one to reply to. False if it is to get no reply. */
static bool
add_previous(struct request_state *state, struct previous_hop copy)
{
	struct smldr *s = state->smldr;

	for (size_t i = 0; i < state->count; i++)
		if (state->previous[i].node == copy.node)
			return false;
	/* The paper's black mark (S1): a relay replies only to neighbors nearer the origin. */
	if (copy.sent >= state->request.travelled && state->key.destination != core_self(s->router))
		return false;
	if (state->count >= (is_cheapest(state, copy) ? PREVIOUS_HOPS_MAX : smldr_paths(s)))
		return false;
	state->previous[state->count++] = copy;
	return true;
}

/* Makes this copy the one to act on. */
static void
prefer(struct request_state *state, struct previous_hop copy, struct route_request request)
{
	struct router *r = state->smldr->router;
	struct request_state before = *state;

	state->request = request;
	state->request.hops_left = (uint8_t)(LESSER(request.hops_left, core_hop_limit(r)) - 1);
	state->request.travelled = copy.travelled;
	state->previous[0] = copy;
	state->count = 1;
	for (size_t i = 0; i < before.count; i++)
		add_previous(state, before.previous[i]);
	request_defer(&state->common, core_link_cost(r, copy.node));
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
answer_for_self(struct request_state *state, struct previous_hop copy, struct route_request request)
{
	bool gains = is_cheapest(state, copy) &&
	             (request.bound == 0 || clearly_cheaper(copy.travelled, request.bound));

	if (!add_previous(state, copy))
		return;
	state->request = request;
	raise_sequence(state->smldr, request, gains);
	answer(state);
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
	struct request_state *state;

	if (m->key.origin == core_self(s->router))
		return;
	smldr_learn(s, m->key.origin, from, m->advert);
	if (from == m->key.origin && m->request.hops_left == 1) {
		answer_neighbor(s, m);
		return;
	}
	if (is_out_of_bounds(m->request, travelled, for_self))
		return;
	state = request_find(&s->requests, m->key.origin, m->key.id);
	if (state == NULL &&
	    (state = request_add(&s->requests, m->key.origin, m->key.id)) != NULL) {
		state->smldr = s;
		state->key = m->key;
	}
	if (state == NULL || state->key.destination != m->key.destination)
		return;
	state->common.copies++;
	if (for_self)
		answer_for_self(state, copy, m->request);
	else if (state->count == 0 ||
	         (state->common.times_sent == 0 && timer_running(&state->common.act_timer) &&
	          travelled < state->request.travelled))
		prefer(state, copy, m->request);
	else if (add_previous(state, copy) && state->answering)
		answer(state);
}

void
smldr_reply_receive(struct smldr *s, node_id from, const struct smldr_message *m)
{
	struct request_state *state = request_find(&s->requests, m->key.origin, m->key.id);
	struct smldr_entry *e;

	if (m->wants_ack)
		smldr_send(s, from, &(struct smldr_message){ .kind = SMLDR_ACK, .key = m->key });
	smldr_learn(s, m->key.destination, from, m->advert);
	e = smldr_find(s, m->key.destination);
	if (state == NULL || e == NULL || state->key.destination != e->destination)
		return;
	/* The previous hops may be unable to use an older sequence number. */
	if (m->key.origin != core_self(s->router))
		smldr_drop_older(e, m->advert.sequence);
	answer(state);
}
