/*
 * Explicit multicast, the idea of RFC 5058: a packet names its targets, and each node sends one
 * unicast to each next hop, which names the targets behind that. To the engine and to link sensing
 * this is data like any other, so routes are found and repaired as they are for a flow.
 */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define ROOM_POLL MSEC(2)

/* A packet that has come round in a circle does not go round again, but waits for a new route. */
static struct link *
next_link(const struct router *r, const struct cast *cast, node_id target)
{
	struct link *link = route_next_link(r, target);

	return link != NULL && !seen_has_left(cast, target, link) ? link : NULL;
}

/* Sends one frame, and moves the targets that it names from the parcel to a copy. */
static void
send_frame(struct router *r, struct parcel *parcel, struct link *link)
{
	struct parcel *copy =
	    setting(r, SETTING_SALVAGE)
	        ? parcel_new(r, &parcel->cast, parcel->birth, parcel->target_count)
	        : NULL;
	uint8_t bytes[CAST_SET_MAX];
	struct writer out = writer_of(bytes, cast_set_room(parcel->cast.body.left));
	struct node_set_writer set = { .out = &out };
	struct cast cast = parcel->cast;
	size_t left = 0;

	for (size_t i = 0; i < parcel->target_count; i++) {
		node_id target = parcel->target[i];

		if (next_link(r, &cast, target) != link || !node_set_add(&set, target)) {
			parcel->target[left++] = target;
			continue;
		}
		seen_leaving(&cast, target, link);
		if (copy != NULL)
			copy->target[copy->target_count++] = target;
	}
	parcel->target_count = left;
	node_set_end(&set);
	cast.set = reader_of(bytes, out.len);
	if (!multicast_peer(link)->takes_part) { /* there may be a way round it */
		free(copy);
		flood_start(r, &cast);
		return;
	}
	cast_transmit(r, link, TLV_XCAST, cast, parcel->birth);
	if (copy != NULL) {
		copy->link = link;
		copy->sent = r->now;
		parcel_shelve(r, copy, SHELF_UNPROVED);
	}
	link_carries(link, &multicast_peer(link)->sent);
}

static struct link *
any_next_link(const struct router *r, const struct parcel *parcel)
{
	struct link *link = NULL;

	for (size_t i = 0; i < parcel->target_count && link == NULL; i++)
		link = next_link(r, &parcel->cast, parcel->target[i]);
	return link;
}

/* Takes a parcel that is on no shelf. */
static void
forward(struct router *r, struct parcel *parcel)
{
	struct link *link;

	while ((link = any_next_link(r, parcel)) != NULL)
		send_frame(r, parcel, link);
	for (size_t i = 0; i < parcel->target_count; i++)
		route_want(r, parcel->target[i], parcel->cast.origin == r->self);
	if (parcel->target_count > 0)
		parcel_shelve(r, parcel, SHELF_WAITING);
	else
		free(parcel);
}

static bool
has_room(const struct router *r)
{
	return r->host.has_room == NULL || r->host.has_room(r->host.ctx);
}

static void
send_ready(void *owner)
{
	struct router *r = owner;
	struct multicast *m = multicast_of(r);
	struct parcel *parcel;

	while ((parcel = m->shelf[SHELF_READY]) != NULL) {
		if (cast_is_stale(r, parcel->birth)) {
			parcel_discard(r, parcel);
		} else if (has_room(r)) {
			parcel_unshelve(r, parcel);
			forward(r, parcel);
		} else {
			timer_set(&m->ready_timer, r->now + ROOM_POLL);
			return;
		}
	}
}

void
xcast_init(struct router *r)
{
	timer_init(&multicast_of(r)->ready_timer, &r->timers, send_ready, r);
}

void
xcast_send(struct router *r, struct parcel *parcel, node_id from)
{
	struct multicast *m = multicast_of(r);

	for (size_t i = 0; i < parcel->target_count; i++)
		route_carries(r, parcel->target[i], from);
	if (m->shelf[SHELF_READY] == NULL && has_room(r)) {
		forward(r, parcel);
		return;
	}
	parcel_shelve(r, parcel, SHELF_READY);
	timer_hasten(&m->ready_timer, r->now + ROOM_POLL);
}

static void
note_arrival(struct link *link, const struct cast *cast)
{
	struct router *r = link->router;
	struct multicast_peer *peer = multicast_peer(link);

	if (r->now < peer->next_arrival)
		return;
	peer->next_arrival = r->now + SAMPLE_PERIOD;
	link_data_arrived(link, r->now);
	if (node_set_has(cast->set, r->self))
		data_delivered(r, cast->origin, link->node);
}

void
xcast_heard(struct link *link, const struct cast *cast)
{
	struct router *r = link->router;
	struct node_set_reader set = { .in = cast->set };
	node_id target[MEMBERS_MAX];
	size_t targets = 0;
	struct parcel *parcel;

	note_arrival(link, cast);
	while (cast->hops_left > 0 && targets < MEMBERS_MAX && node_set_next(&set))
		if (set.node != r->self && core_is_node(r, set.node))
			target[targets++] = set.node;
	if (targets == 0 || (parcel = parcel_new(r, cast, cast_birth(r, cast), targets)) == NULL)
		return;
	memcpy(parcel->target, target, targets * sizeof(*target));
	parcel->target_count = targets;
	xcast_send(r, parcel, link->node);
}

static void
send_again(struct router *r, struct parcel *parcel)
{
	parcel_move(r, parcel, SHELF_READY);
	timer_set(&multicast_of(r)->ready_timer, r->now);
}

static bool
is_for(const struct parcel *parcel, node_id node)
{
	for (size_t i = 0; i < parcel->target_count; i++)
		if (parcel->target[i] == node)
			return true;
	return false;
}

void
xcast_route_found(struct router *r, node_id node)
{
	struct parcel *parcel, *next;

	DL_FOREACH_SAFE (multicast_of(r)->shelf[SHELF_WAITING], parcel, next)
		if (is_for(parcel, node))
			send_again(r, parcel);
}

void
xcast_link_proved(struct link *link)
{
	struct router *r = link->router;
	usec covered =
	    link_proof_covers(link) - link_timeout(link); /* the proof took time to come */
	struct parcel *parcel, *next;

	DL_FOREACH_SAFE (multicast_of(r)->shelf[SHELF_UNPROVED], parcel, next)
		if (parcel->link == link && parcel->sent <= covered)
			parcel_discard(r, parcel);
}

/* Some did get across before the break, but a target takes each only once. */
void
xcast_link_down(struct link *link)
{
	struct router *r = link->router;
	struct parcel *parcel, *next;

	DL_FOREACH_SAFE (multicast_of(r)->shelf[SHELF_UNPROVED], parcel, next)
		if (parcel->link == link)
			send_again(r, parcel);
}
