/*
 * Floods that carry data. Each copy names the neighbors that hear its sender well.
 *
 * A neighbor is served once it has been heard to pass the flood on, or a few copies have named it.
 * A node keeps quiet if all its neighbors are served before its turn, so a crowd needs few frames.
 * A radio sends a multicast only once, so those that are not served after its turn get it again.
 *
 * An idle link stays up though its neighbor has gone. So each node takes a turn now and then even
 * if it need not, and one that is not heard for a few such rounds is named no more.
 */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define FLOODS_MAX 256
#define COPIES_ENOUGH 3
#define UNICASTS_MAX 3 /* for more neighbors than that, a second multicast is cheaper */
#define SILENT_ROUNDS 3
#define BYTE_AIRTIME 8     /* microseconds, at the 1 Mb/s of a Wi-Fi multicast */
#define FRAME_OVERHEAD 128 /* bytes, or their time */
#define ECHO_PATIENCE MSEC(50)

/* An origin is stricter with itself than relays are, so that its floods don't die on the way. */
static const struct rate own_rate = { MSEC(50), 128 };
static const struct rate origin_rate = { MSEC(25), 256 };
static const struct rate overall_rate = { MSEC(5), 512 };

struct flood {
	struct flood *prev, *next;
	struct router *router;
	struct timer timer;
	struct cast cast;
	usec birth;
	bool sent;
	bool duty;       /* it is to be sent even if all are served */
	unsigned copies; /* that were heard, for the sake of nodes in range that are strangers */
	size_t unserved_count;
	struct unserved {
		node_id node;
		unsigned named;
	} unserved[];
};

static void
forget(struct flood *flood)
{
	struct multicast *m = multicast_of(flood->router);

	timer_stop(&flood->timer);
	DL_DELETE(m->floods, flood);
	m->flood_count--;
	free(flood);
}

static void
note_copy(struct flood *flood, node_id sender, struct reader named)
{
	flood->copies++;
	for (size_t i = flood->unserved_count; i-- > 0;) {
		struct unserved *neighbor = &flood->unserved[i];

		neighbor->named += node_set_has(named, neighbor->node);
		if (neighbor->node == sender || neighbor->named >= COPIES_ENOUGH)
			*neighbor = flood->unserved[--flood->unserved_count];
	}
	if (flood->unserved_count == 0 &&
	    (flood->sent || (flood->copies >= COPIES_ENOUGH && !flood->duty)))
		forget(flood);
}

/* Long enough for each neighbor to send the flood, were they all to. */
static usec
turn_window(const struct flood *flood)
{
	size_t crowd = CLAMP(core_neighbor_count(flood->router), 2, 32);

	return (usec)(crowd * (FRAME_OVERHEAD + flood->cast.body.left) * BYTE_AIRTIME);
}

static void
repeat(struct flood *flood)
{
	struct router *r = flood->router;
	bool few = flood->unserved_count <= UNICASTS_MAX;

	if (!few)
		cast_transmit(r, NULL, TLV_FLOOD, flood->cast, flood->birth);
	for (size_t i = 0; i < flood->unserved_count; i++) {
		struct link *link = link_to(r, flood->unserved[i].node);

		if (link != NULL && few)
			cast_transmit(r, link, TLV_FLOOD, flood->cast, flood->birth);
		if (link != NULL && r->now - link->heard >= FLOW_TIMEOUT)
			link_check(link);
	}
}

/* A round is one flood for each neighbor. */
static uint32_t
round_length(const struct router *r)
{
	return (uint32_t)core_neighbor_count(r) + 1;
}

static void
plan_duty(struct router *r)
{
	struct multicast *m = multicast_of(r);

	m->next_duty = m->floods_seen + round_length(r) + core_random(r, round_length(r));
}

static bool
hears_well(const struct link *link)
{
	const struct router *r = link->router;

	return link_is_clear(link) &&
	       multicast_of(r)->floods_seen - multicast_peer(link)->heard_at <=
	           SILENT_ROUNDS * round_length(r);
}

void
flood_link_heard(struct link *link)
{
	multicast_peer(link)->heard_at = multicast_of(link->router)->floods_seen;
}

static void
pass_on(struct flood *flood)
{
	struct router *r = flood->router;
	uint8_t bytes[CAST_SET_MAX];
	struct writer out = writer_of(bytes, cast_set_room(flood->cast.body.left));
	struct node_set_writer set = { .out = &out };
	struct cast cast = flood->cast;

	for (node_id node = NODE_NONE; (node = core_neighbor_after(r, node)) != NODE_NONE;)
		if (hears_well(link_to(r, node)) && !node_set_add(&set, node))
			break;
	node_set_end(&set);
	cast.set = reader_of(bytes, out.len);
	cast_transmit(r, NULL, TLV_FLOOD, cast, flood->birth);
	flood->sent = true;
	plan_duty(r);
	timer_set(&flood->timer, r->now + 2 * turn_window(flood) + ECHO_PATIENCE);
	note_copy(flood, r->self, cast.set);
}

static void
on_timer(void *owner)
{
	struct flood *flood = owner;
	bool stale = cast_is_stale(flood->router, flood->birth);

	if (!stale && !flood->sent) {
		pass_on(flood);
		return;
	}
	if (!stale)
		repeat(flood);
	forget(flood);
}

static struct flood *
flood_new(struct router *r, const struct cast *cast)
{
	struct multicast *m = multicast_of(r);
	size_t head = sizeof(struct flood) + core_neighbor_count(r) * sizeof(struct unserved);
	struct flood *flood = m->flood_count < FLOODS_MAX ? malloc(head + cast->body.left) : NULL;

	if (flood == NULL) {
		core_refused(r);
		return NULL;
	}
	*flood = (struct flood){ .router = r, .cast = *cast, .birth = cast_birth(r, cast) };
	flood->cast.set = (struct reader){ 0 };
	flood->cast.body.at = memcpy((uint8_t *)flood + head, cast->body.at, cast->body.left);
	for (node_id node = NODE_NONE; (node = core_neighbor_after(r, node)) != NODE_NONE;)
		if (multicast_peer(link_to(r, node))->takes_part)
			flood->unserved[flood->unserved_count++] = (struct unserved){ node, 0 };
	flood->duty = ++m->floods_seen == m->next_duty;
	if (m->floods_seen >= m->next_duty)
		plan_duty(r);
	timer_init(&flood->timer, &r->timers, on_timer, flood);
	DL_APPEND(m->floods, flood);
	m->flood_count++;
	return flood;
}

static bool
within_limit(struct router *r, struct bucket *origin, struct rate rate)
{
	if (bucket_ready(origin, rate) > r->now ||
	    !bucket_take(&multicast_of(r)->all_floods, overall_rate, r->now)) {
		count(r, COUNTER_MULTICAST_LIMITED);
		return false;
	}
	return bucket_take(origin, rate, r->now);
}

bool
floods_are_scarce(const struct router *r)
{
	const struct rate half = { own_rate.period, own_rate.burst / 2 };

	return bucket_ready(&multicast_of(r)->own_floods, half) > r->now;
}

bool
flood_start(struct router *r, const struct cast *cast)
{
	struct flood *flood;

	if (!seen_first(r, cast, SEEN_FLOODED) ||
	    !within_limit(r, &multicast_of(r)->own_floods, own_rate) ||
	    (flood = flood_new(r, cast)) == NULL)
		return false;
	pass_on(flood);
	return true;
}

static struct flood *
flood_find(const struct router *r, const struct cast *cast)
{
	struct flood *flood;

	DL_FOREACH (multicast_of(r)->floods, flood)
		if (flood->cast.seq == cast->seq && flood->cast.origin == cast->origin &&
		    flood->cast.boot == cast->boot)
			break;
	return flood;
}

void
flood_heard(struct link *link, const struct cast *cast)
{
	struct router *r = link->router;
	struct multicast *m = multicast_of(r);
	struct flood *flood = flood_find(r, cast);

	if (flood == NULL) {
		if (!seen_first(r, cast, SEEN_FLOODED) || cast->hops_left == 0 ||
		    !within_limit(r, seen_floods(r, cast), origin_rate) ||
		    (flood = flood_new(r, cast)) == NULL)
			return;
		/* Floods leave in the order that they came. */
		m->last_relay =
		    GREATER(m->last_relay, r->now + core_random(r, (uint32_t)turn_window(flood)));
		timer_set(&flood->timer, m->last_relay);
	}
	note_copy(flood, link->node, cast->set);
}

void
floods_clear(struct router *r)
{
	struct flood *flood, *next;

	DL_FOREACH_SAFE (multicast_of(r)->floods, flood, next)
		forget(flood);
}
