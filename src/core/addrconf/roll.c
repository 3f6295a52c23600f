/*
 * Each node's part in a roll call: pass the call on, and carry the answers back to the caller. It
 * needs no routes, so it also reaches nodes that share an address.
 *
 * The call is flooded. Each node repeats it, naming the neighbors that it has not heard pass it
 * on, which makes the flood reliable and shows which idle links still exist. The answers go back
 * in batches, each confirmed by a parent. That is any neighbor whose call had a lower cost than
 * this node's own, so answers can't loop, and a node can turn to another when one fails.
 */
#include <config.h>

#include <stdio.h>
#include <stdlib.h>

#include "core/addrconf/internal.h"

#define CALL_TRIES 12
#define DAD_TRIES 6          /* a neighbor that misses it finds out when the two next talk */
#define ANSWER_DUE MSEC(700) /* even if some neighbors have not passed the call on */
#define BATCH_DELAY MSEC(10)
#define BATCH_TIMEOUT MSEC(30)
#define FAILURES_PER_STEP 6 /* after so many, another parent is worth a try */
#define FAILURES_MAX 48
#define QUEUE_MAX 16384
#define EVICTABLE_QUIET MSEC(250)

struct roll {
	struct router *router;
	unsigned slot;
	struct roll_call call; /* as this node passes it on */
	bool own;
	usec joined, active;
	struct timer end_timer;

	struct timer call_timer;
	unsigned calls; /* sent so far; the first fixes the cost */
	bool reminded, answered;

	struct timer batch_timer;
	uint8_t *queue;
	size_t queued, in_flight;
	uint16_t serial;
};

static void
roll_free(void *owner)
{
	struct roll *roll = owner;

	timer_stop(&roll->end_timer);
	timer_stop(&roll->call_timer);
	timer_stop(&roll->batch_timer);
	addrconf_of(roll->router)->roll[roll->slot] = NULL;
	free(roll->queue);
	free(roll);
}

void
rolls_free(struct router *r)
{
	for (unsigned slot = 0; slot < ROLL_SLOTS; slot++)
		if (addrconf_of(r)->roll[slot] != NULL)
			roll_free(addrconf_of(r)->roll[slot]);
}

static struct roll *
roll_find(const struct router *r, uint32_t id)
{
	for (unsigned slot = 0; slot < ROLL_SLOTS; slot++)
		if (addrconf_of(r)->roll[slot] != NULL && addrconf_of(r)->roll[slot]->call.id == id)
			return addrconf_of(r)->roll[slot];
	return NULL;
}

/* What the neighbor has had to do with this roll call. */
static struct roll_peer *
peer_of(const struct roll *roll, struct link *link)
{
	struct roll_peer *peer = &addrconf_peer(link)->roll[roll->slot];

	if (peer->id != roll->call.id)
		*peer = (struct roll_peer){ .id = roll->call.id };
	return peer;
}

static struct link *
best_parent(const struct roll *roll)
{
	struct link *best = NULL;
	unsigned least = 0;
	struct link *link;

	DL_FOREACH (links_of(roll->router), link) {
		const struct roll_peer *peer = peer_of(roll, link);
		unsigned price = peer->cost + link->cost +
		                 peer->failures / FAILURES_PER_STEP * 2U * COST_LINK_MAX;

		if (link_is_two_way(link) && peer->called && peer->cost < roll->call.cost &&
		    peer->failures < FAILURES_MAX && (best == NULL || price < least)) {
			best = link;
			least = price;
		}
	}
	return best;
}

/* How many bytes of whole entries, from the head of the queue, fit a packet. */
static size_t
batch_size(const struct roll *roll)
{
	struct reader rest = reader_of(roll->queue, roll->queued);
	struct roll_entry entry;
	size_t size = 0;

	while (roll_entry_next(&rest, &entry) && roll->queued - rest.left <= ROLL_BATCH_MAX)
		size = roll->queued - rest.left;
	return size;
}

static void
send_batch(void *owner)
{
	struct roll *roll = owner;
	struct link *parent = best_parent(roll);
	struct writer out = STACK_WRITER(TLV_BODY_MAX);
	usec wait = 8 * BATCH_TIMEOUT;

	if (roll->in_flight == 0) {
		roll->in_flight = batch_size(roll);
		roll->serial++;
	}
	if (parent != NULL) {
		unsigned failures = peer_of(roll, parent)->failures++;

		roll_batch_write(&out,
		                 &(struct roll_batch){ roll->call.id, roll->serial,
		                                       reader_of(roll->queue, roll->in_flight) });
		output_unicast(parent, TLV_ROLL_BATCH, &out);
		/* A link that has turned one-way would spoil every roll call that follows. */
		if (failures == 2 * FAILURES_PER_STEP)
			link_check(parent);
		wait = GREATER(BATCH_TIMEOUT, link_timeout(parent)) *
		       (1 + failures / FAILURES_PER_STEP);
	}
	timer_set(&roll->batch_timer, roll->router->now + wait);
}

static void
plan_batch(struct roll *roll)
{
	usec now = roll->router->now;

	if (roll->queued >= ROLL_BATCH_MAX)
		timer_hasten(&roll->batch_timer, now);
	else if (roll->queued > 0)
		timer_hasten(&roll->batch_timer, now + BATCH_DELAY);
}

static bool
carry(struct roll *roll, struct reader entries)
{
	struct router *r = roll->router;

	roll->active = r->now;
	if (roll->own && roll->call.dad)
		return dad_answers(r, entries);
	if (roll->own) {
		node_list_add(r, roll->call.id, entries);
		return true;
	}
	if (entries.left == 0)
		return true;

	uint8_t *queue = realloc(roll->queue, roll->queued + entries.left);

	if (queue == NULL) {
		core_refused(r);
		return false;
	}
	memcpy(queue + roll->queued, entries.at, entries.left);
	roll->queue = queue;
	roll->queued += entries.left;
	if (roll->in_flight == 0)
		plan_batch(roll);
	return true;
}

/* What a user wants to know of this node, and DAD does not. */
static void
describe(const struct roll *roll, struct roll_entry *entry, struct writer *neighbors)
{
	const struct router *r = roll->router;
	struct link *link;

	DL_FOREACH (links_of(r), link)
		if (link_is_two_way(link) && peer_of(roll, link)->called)
			roll_neighbor_write(
			    neighbors, &(struct roll_neighbor){ link->node, (uint8_t)link->cost });
	entry->neighbors = reader_of(neighbors->bytes, neighbors->len);
	snprintf(entry->host_name, sizeof(entry->host_name), "%s", r->config.host_name);
	snprintf(entry->version, sizeof(entry->version), "%s", PACKAGE_VERSION);
}

static void
answer(struct roll *roll)
{
	struct router *r = roll->router;
	uint8_t list[ROLL_NEIGHBORS_MAX * ROLL_NEIGHBOR_SIZE], bytes[ROLL_BATCH_MAX];
	struct writer neighbors = writer_of(list, sizeof(list));
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct roll_entry entry = { .node = r->self,
		                    .boot = r->boot,
		                    .priority = (uint8_t)addrconf_of(r)->address.priority,
		                    .conflict = addrconf_of(r)->address.conflict,
		                    .hops = roll->call.hops,
		                    .revision = REVISION_LATEST };

	memcpy(entry.identity, r->config.identity, IDENTITY_SIZE);
	if (!roll->call.dad)
		describe(roll, &entry, &neighbors);
	roll_entry_write(&out, &entry);
	roll->answered = carry(roll, reader_of(bytes, out.len));
}

usec
roll_jitter(struct router *r)
{
	return core_random(r, (uint32_t)MSEC(5 + core_neighbor_count(r)));
}

usec
roll_pause(struct router *r)
{
	return MSEC(50 + 2 * core_neighbor_count(r)) + roll_jitter(r);
}

static unsigned
call_tries(const struct roll *roll)
{
	return roll->call.dad ? DAD_TRIES : CALL_TRIES;
}

/* Returns how many neighbors on the interface are still missing. */
static size_t
call_on(struct roll *roll, struct iface *iface)
{
	uint8_t ids[LINKS_MAX * sizeof(node_id)], bytes[TLV_BODY_MAX];
	struct writer missing = writer_of(ids, sizeof(ids));
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct roll_call call = roll->call;
	struct link *link;

	DL_FOREACH (links_of(roll->router), link)
		if (link->iface == iface && link_is_two_way(link) && !peer_of(roll, link)->called)
			write_u32(&missing, link->node);

	/* The first time, most of them have had no chance yet. */
	bool reminds = missing.len > 0 && roll->calls > 0 && roll->calls < call_tries(roll);

	if (reminds)
		call.reminded = reader_of(ids, missing.len);
	roll_call_write(&out, &call);
	if (reminds || roll->calls == 0 || roll->reminded)
		output_multicast(iface, TLV_ROLL_CALL, &out);
	return missing.len / sizeof(node_id);
}

/* Nothing else tests an idle link, which would be shown as up long after its neighbor has left. */
static void
check_missing(const struct roll *roll)
{
	struct link *link;

	DL_FOREACH (links_of(roll->router), link)
		if (!peer_of(roll, link)->called)
			link_check(link);
}

static void
pass_call_on(void *owner)
{
	struct roll *roll = owner;
	struct router *r = roll->router;
	size_t missing = 0;

	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (iface_at(r, i) != NULL)
			missing += call_on(roll, iface_at(r, i));
	roll->reminded = false;

	bool goes_on = ++roll->calls < call_tries(roll) && missing > 0;

	if (goes_on)
		timer_set(&roll->call_timer, r->now + roll_pause(r));
	if (roll->answered || (goes_on && r->now - roll->joined < ANSWER_DUE))
		return;
	answer(roll);
	if (!roll->call.dad)
		check_missing(roll);
}

static bool
find_slot(struct router *r, unsigned *slot)
{
	struct roll *idlest = NULL;

	for (*slot = 0; *slot < ROLLS_MAX; ++*slot) {
		struct roll *roll = addrconf_of(r)->roll[*slot];

		if (roll == NULL)
			return true;
		if (idlest == NULL || roll->active < idlest->active)
			idlest = roll;
	}
	if (r->now - idlest->active < EVICTABLE_QUIET)
		return false;
	*slot = idlest->slot;
	roll_free(idlest);
	return true;
}

static struct roll *
join(struct router *r, uint32_t id, node_id caller, bool dad)
{
	unsigned slot = DAD_SLOT;
	struct roll *roll = dad || find_slot(r, &slot) ? malloc(sizeof(*roll)) : NULL;

	if (roll == NULL) {
		core_refused(r);
		return NULL;
	}
	*roll = (struct roll){
		.router = r,
		.slot = slot,
		.call = { .id = id,
		          .caller = caller,
		          .hops = UINT8_MAX,
		          .cost = UINT16_MAX,
		          .dad = dad },
		.joined = r->now,
		.active = r->now,
		.serial = (uint16_t)core_random(r, UINT16_MAX),
	};
	timer_init(&roll->end_timer, &r->timers, roll_free, roll);
	timer_init(&roll->call_timer, &r->timers, pass_call_on, roll);
	timer_init(&roll->batch_timer, &r->timers, send_batch, roll);
	timer_set(&roll->end_timer, r->now + ROLL_LIFETIME);
	timer_set(&roll->call_timer, r->now + roll_jitter(r));
	addrconf_of(r)->roll[slot] = roll;
	return roll;
}

bool
roll_start(struct router *r, uint32_t id, bool dad)
{
	struct roll *roll = join(r, id, r->self, dad);

	if (roll == NULL)
		return false;
	roll->own = true;
	roll->call.hops = 0;
	roll->call.cost = 0;
	return true;
}

/* A new neighbor may have missed the call. DAD needs no such help: it compares ids on each link. */
void
roll_link_up(struct link *link, bool first)
{
	struct router *r = link->router;

	(void)first;
	for (unsigned slot = 0; slot < ROLLS_MAX; slot++) {
		struct roll *roll = addrconf_of(r)->roll[slot];

		if (roll != NULL && !timer_running(&roll->call_timer))
			timer_set(&roll->call_timer, r->now + roll_jitter(r));
	}
}

void
roll_check_parents(struct router *r)
{
	const struct roll *roll = addrconf_of(r)->roll[DAD_SLOT];
	struct link *link;

	if (roll == NULL)
		return;
	DL_FOREACH (links_of(r), link)
		if (peer_of(roll, link)->failures > 0)
			link_check(link);
}

bool
roll_leave_dad(struct router *r)
{
	struct roll *roll = addrconf_of(r)->roll[DAD_SLOT];
	bool done = roll != NULL && roll->answered && roll->queued == 0;

	if (roll != NULL)
		roll_free(roll);
	return done;
}

void
roll_call_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct roll_call call;

	roll_call_read(body, &call);

	struct roll *roll = roll_find(r, call.id);

	if (roll == NULL && call.hops < UINT8_MAX && core_is_node(r, call.caller) &&
	    (call.dad ? dad_join(r, call.id) : core_may_flood(r, call.caller, false)))
		roll = join(r, call.id, call.caller, call.dad);
	if (roll == NULL)
		return;

	struct roll_peer *peer = peer_of(roll, link);

	peer->called = true;
	peer->cost = call.cost;
	roll->call.hops = (uint8_t)LESSER(roll->call.hops, call.hops + 1);
	if (roll->calls == 0)
		roll->call.cost = (uint16_t)LESSER(roll->call.cost, call.cost + link->cost);
	if (!roll->reminded && names_node(call.reminded, r->self)) {
		roll->reminded = true;
		if (!timer_running(&roll->call_timer))
			timer_set(&roll->call_timer, r->now + MSEC(10) + roll_jitter(r));
	}
}

void
roll_batch_receive(struct link *link, struct reader body)
{
	struct roll_batch batch;
	struct writer out = STACK_WRITER(8);

	roll_batch_read(body, &batch);

	struct roll *roll = roll_find(link->router, batch.id);

	if (roll == NULL)
		return;

	struct roll_peer *peer = peer_of(roll, link);
	bool taken = (peer->delivered && peer->serial == batch.serial) ||
	             (roll->queued < QUEUE_MAX && carry(roll, batch.entries));

	if (taken) {
		peer->delivered = true;
		peer->serial = batch.serial;
	}
	roll_receipt_write(&out, &(struct roll_receipt){ batch.id, batch.serial, taken });
	output_unicast(link, TLV_ROLL_RECEIPT, &out);
}

void
roll_receipt_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct roll_receipt receipt;

	roll_receipt_read(body, &receipt);

	struct roll *roll = roll_find(r, receipt.id);

	if (roll == NULL || roll->in_flight == 0 || receipt.serial != roll->serial)
		return;
	peer_of(roll, link)->failures = 0;
	roll->active = r->now;
	if (!receipt.taken)
		return;
	roll->queued -= roll->in_flight;
	memmove(roll->queue, roll->queue + roll->in_flight, roll->queued);
	roll->in_flight = 0;
	timer_stop(&roll->batch_timer);
	plan_batch(roll);
}
