/*
 * Explicit multicast, the idea of RFC 5058: a packet names its targets, and each node sends one
 * unicast to each next hop, which names the targets behind that. To the engine and to link sensing
 * this is data like any other, so routes are found and repaired as they are for a flow.
 */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define ROOM_POLL MSEC(2)
#define BATCH_TIME MSEC(10)

/* A sender's packets beyond this leave in batches. Waking up is most of what a relay pays. */
static const struct rate single_rate = { MSEC(1) * 5 / 2, 16 };

/* How a packet goes on to one of its targets. */
struct leg {
	struct link *link; /* NULL if it can't now, or has gone */
	size_t hops;       /* zero if the engine does not know the path */
	bool guided;       /* by the route to another target, on whose path it lies */
	bool sent;
};

static int
compare_nodes(const void *a, const void *b)
{
	return (*(const node_id *)a > *(const node_id *)b) -
	       (*(const node_id *)a < *(const node_id *)b);
}

static void
guide_along(const struct router *r, const struct parcel *parcel, struct leg *legs, size_t guide)
{
	struct path path;

	route_path(r, parcel->target[guide], &path);
	for (size_t hop = 0; hop + 1 < path.len; hop++) {
		const node_id *target =
		    bsearch(&path.node[hop], parcel->target, parcel->target_count, sizeof(*target),
		            compare_nodes);
		struct leg *leg = target != NULL ? &legs[target - parcel->target] : NULL;

		if (leg != NULL && !leg->guided && leg->hops < legs[guide].hops)
			*leg = (struct leg){ .link = legs[guide].link, .guided = true };
	}
}

/* Routes that were found one by one part early, even if one's end lies on the other. */
static void
share_paths(const struct router *r, const struct parcel *parcel, struct leg *legs)
{
	size_t longest = 0;
	struct path path;

	for (size_t i = 0; i < parcel->target_count; i++) {
		route_path(r, parcel->target[i], &path);
		legs[i].hops = path.len;
		longest = GREATER(longest, path.len);
	}
	for (size_t hops = longest; hops > 1; hops--)
		for (size_t i = 0; i < parcel->target_count; i++)
			if (legs[i].hops == hops)
				guide_along(r, parcel, legs, i);
}

static void
plan_legs(struct router *r, struct parcel *parcel, struct leg *legs)
{
	for (size_t i = 0; i < parcel->target_count; i++)
		legs[i] = (struct leg){ .link = route_next_link(r, parcel->target[i]) };
	if (parcel->target_count > 1)
		share_paths(r, parcel, legs);
	for (size_t i = 0; i < parcel->target_count; i++) {
		node_id target = parcel->target[i];

		/* The sender keeps a route to each member, to tell when one has gone. */
		if (parcel->from == r->self || (parcel->from != NODE_NONE && !legs[i].guided))
			route_carries(r, target, parcel->from);
		if (!legs[i].guided)
			legs[i].link = route_next_link(r, target);
		/* What has come round in a circle does not go round again, but waits. */
		if (legs[i].link != NULL && seen_has_left(&parcel->cast, target, legs[i].link))
			legs[i].link = NULL;
	}
	parcel->from = NODE_NONE;
}

/* For as many of the link's targets as fit. A copy for them stays until the link is proved. */
static void
send_frame(struct link *link, const struct parcel *parcel, struct leg *legs)
{
	struct router *r = link->router;
	bool relays = multicast_peer(link)->takes_part;
	struct parcel *copy =
	    relays && setting(r, SETTING_SALVAGE)
	        ? parcel_new(r, &parcel->cast, parcel->birth, parcel->target_count)
	        : NULL;
	uint8_t bytes[CAST_SET_MAX];
	struct writer out = writer_of(bytes, cast_set_room(parcel->cast.body.left));
	struct node_set_writer set = { .out = &out };
	struct cast cast = parcel->cast;
	bool beyond = false; /* some target is not the neighbor itself */

	for (size_t i = 0; i < parcel->target_count; i++) {
		if (legs[i].link != link || !node_set_add(&set, parcel->target[i]))
			continue;
		legs[i] = (struct leg){ .sent = true };
		beyond |= parcel->target[i] != link->node;
		seen_leaving(&cast, parcel->target[i], link);
		if (copy != NULL)
			copy->target[copy->target_count++] = parcel->target[i];
	}
	node_set_end(&set);
	cast.set = reader_of(bytes, out.len);
	if (!relays) { /* there may be a way round it */
		if (beyond && floods_are_scarce(r))
			count(r, COUNTER_MULTICAST_LIMITED);
		else if (beyond)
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

/* Takes a parcel that is on no shelf. */
static void
forward(struct router *r, struct parcel *parcel)
{
	struct leg legs[MEMBERS_MAX];
	size_t left = 0;

	plan_legs(r, parcel, legs);
	for (size_t i = 0; i < parcel->target_count; i++)
		if (legs[i].link != NULL && legs[i].link->state == LINK_UP)
			send_frame(legs[i].link, parcel, legs);
	for (size_t i = 0; i < parcel->target_count; i++) {
		if (legs[i].sent)
			continue;
		route_want(r, parcel->target[i], parcel->cast.origin == r->self);
		parcel->target[left++] = parcel->target[i];
	}
	parcel->target_count = left;
	if (left > 0)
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

	parcel->from = from;
	if (m->shelf[SHELF_READY] != NULL) {
		parcel_shelve(r, parcel, SHELF_READY);
	} else if (from == r->self && !bucket_take(&m->singles, single_rate, r->now)) {
		parcel_shelve(r, parcel, SHELF_READY);
		timer_set(&m->ready_timer, r->now + BATCH_TIME);
		m->singles.full_at += BATCH_TIME;
	} else if (!has_room(r)) {
		parcel_shelve(r, parcel, SHELF_READY);
		timer_set(&m->ready_timer, r->now + ROOM_POLL);
	} else {
		forward(r, parcel);
	}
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
