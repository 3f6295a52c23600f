/*
 * Duplicate address detection. A node uses its address at once, and the mesh checks it afterwards.
 * A round of DAD is a roll call whose caller settles every conflict (conflict.c), and floods the
 * result.
 *
 * Each node keeps the id of its last round as its DAD id; one that has just started has a random
 * id. So nodes with the same id have been checked against each other, and a round is due just when
 * two neighbors find that theirs differ: after a boot or a merge, and not when known nodes move
 * about. They compare ids in their HELLOs, or else the first time that one hears the other after a
 * round. So two meshes that merge while idle are not checked until one of them sends something.
 *
 * When several nodes start a round at once, the highest id takes over the others' nodes.
 */
#include "core/addrconf/internal.h"

#define CALL_DELAY MSEC(300) /* for first packets to go first, and more nodes to come up */
#define CALL_SPREAD MSEC(700)
#define QUIET SEC(1)                        /* without an answer, no more are coming */
#define ANSWER_TIME (ROLL_LIFETIME - QUIET) /* the result must find the others still waiting */
#define RETRIES_MAX 6
#define ASK_TIME MSEC(700)
#define ASK_PAUSE SEC(5)
#define ASKED_MAX 100 /* so that the assignments fit the packet too */
#define ASIDE_RETRY SEC(60)

/* Parts of a mesh that keep meeting, but never all at once, would start a round each time. */
static const struct rate round_rate = { SEC(20), 4 };
static const struct rate join_rate = { MSEC(100), 32 };

void
dad_plan(struct router *r)
{
	struct dad *dad = &addrconf_of(r)->dad;

	if (dad->running != 0 || timer_running(&dad->timer))
		return;

	usec earliest = GREATER(dad->not_before, bucket_ready(&dad->rounds, round_rate));

	timer_set(&dad->timer,
	          GREATER(r->now, earliest) + CALL_DELAY + core_random(r, (uint32_t)CALL_SPREAD));
}

void
dad_retry(struct router *r)
{
	if (addrconf_of(r)->dad.failures++ < RETRIES_MAX)
		dad_plan(r);
}

void
dad_review_conflicts(struct router *r)
{
	/* A running round may already have counted a node that has now gone. */
	addrconf_of(r)->dad.review_due = addrconf_of(r)->dad.running != 0;
	if (addrconf_of(r)->dad.conflicts || addrconf_of(r)->address.conflict)
		dad_plan(r);
}

/* A failed search is the only sign that a node that stands aside has traffic. */
void
dad_search_failed(struct router *r)
{
	if (r->aside && r->now - addrconf_of(r)->dad.ended >= ASIDE_RETRY)
		dad_plan(r);
}

static void
begin(struct router *r, uint32_t id, bool own)
{
	struct dad *dad = &addrconf_of(r)->dad;
	struct link *link;

	roll_leave_dad(r);
	claims_clear(r);
	dad->running = id;
	dad->own = own;
	dad->began = r->now;
	addrconf_of(r)->address.assigned = false; /* this round assigns anew */
	timer_stop(&dad->send_timer);
	timer_set(&dad->timer, r->now + (own ? QUIET : ROLL_LIFETIME));
	DL_FOREACH (links_of(r), link)
		addrconf_peer(link)->dad_id_known = false;
}

/* True if the caller has every answer that passed through this node. */
static bool
end(struct router *r)
{
	struct dad *dad = &addrconf_of(r)->dad;

	dad->last = dad->running;
	dad->running = 0;
	dad->ended = r->now;
	bucket_take(&dad->rounds, round_rate, r->now);
	timer_stop(&dad->timer);
	claims_clear(r);
	roll_check_parents(r); /* on a slow link, a round ends before their tries run out */
	return roll_leave_dad(r);
}

bool
dad_join(struct router *r, uint32_t id)
{
	struct dad *dad = &addrconf_of(r)->dad;

	if (id <= dad->running || id == dad->last || !bucket_take(&dad->joins, join_rate, r->now))
		return false;
	begin(r, id, false);
	return true;
}

bool
dad_answers(struct router *r, struct reader entries)
{
	struct dad *dad = &addrconf_of(r)->dad;

	timer_set(&dad->timer, LESSER(r->now + QUIET, dad->began + ANSWER_TIME));
	return claims_add(r, entries);
}

static void
send_soon(struct router *r)
{
	struct timer *timer = &addrconf_of(r)->dad.send_timer;

	if (!timer_running(timer))
		timer_set(timer, r->now + roll_jitter(r));
}

/* Has the neighbor asked for its DAD id, whenever the result is sent before then. */
static void
ask_until(struct link *link, usec then)
{
	addrconf_peer(link)->ask_until = then;
	addrconf_peer(link)->ask_again = then + ASK_PAUSE;
}

static void
tell_members(struct router *r)
{
	struct dad *dad = &addrconf_of(r)->dad;

	if (dad->members.round != dad->id)
		dad->members = (struct members){ .revision = REVISION_FIRST };
	r->mesh_revision = LESSER(dad->members.revision, REVISION_LATEST);
	SERVICES_CALL(r, members_known, &dad->members);
}

static void
conclude(struct router *r, const struct dad_result *result)
{
	struct dad *dad = &addrconf_of(r)->dad;
	bool counted = end(r);
	struct link *link;

	dad->id = result->id;
	dad->conflicts = result->conflicts;
	dad->assignments_len = result->assignments.left;
	memcpy(dad->assignments, result->assignments.at, result->assignments.left);
	dad->news = dad->owed = true;
	count(r, COUNTER_DAD_ROUNDS);
	core_trace(r, "census", NODE_NONE, "census %08x has ended with %zu rulings", result->id,
	           result->assignments.left / ASSIGNMENT_SIZE);
	DL_FOREACH (links_of(r), link)
		ask_until(link, link->heard >= dad->began ? r->now + ASK_TIME : LONG_AGO);
	send_soon(r);
	address_checked(r, result->assignments);
	tell_members(r);
	if (result->assignments.left > 0) {
		node_list_outdated(r);
		/* Nodes that change their address are away so long, and would miss a round. */
		dad->not_before = r->now + ASK_TIME + r->config.engine->info.boot_silence;
	}
	if (dad->review_due)
		dad_review_conflicts(r);
	if (counted)
		dad->failures = 0;
	else
		dad_retry(r);
}

static void
settle(struct router *r)
{
	struct dad *dad = &addrconf_of(r)->dad;
	struct writer assignments = STACK_WRITER(ASSIGNMENTS_MAX * ASSIGNMENT_SIZE);
	struct writer set = writer_of(dad->member_set, sizeof(dad->member_set));
	struct dad_result result = { .id = dad->running,
		                     .conflicts = claims_settle(r, &assignments) };

	result.assignments = reader_of(assignments.bytes, assignments.len);
	dad->members = claims_members(r, &set);
	dad->members.round = dad->running;
	conclude(r, &result);
	if (assignments.failed)
		dad_plan(r);
}

static void
on_timer(void *owner)
{
	struct router *r = owner;
	struct dad *dad = &addrconf_of(r)->dad;

	if (dad->running != 0 && dad->own) {
		settle(r);
		return;
	}
	if (dad->running == 0) {
		begin(r, roll_new_id(r), true);
		if (roll_start(r, dad->running, true))
			return;
	}
	end(r);
	dad_retry(r);
}

static bool
is_asked(const struct link *link)
{
	return link_is_two_way(link) && !addrconf_peer(link)->dad_id_known &&
	       link->router->now < addrconf_peer(link)->ask_until;
}

/* True if some neighbor on the interface is still to be heard from. */
static bool
send_result_on(struct router *r, struct iface *iface)
{
	const struct dad *dad = &addrconf_of(r)->dad;
	uint8_t ids[ASKED_MAX * sizeof(node_id)], bytes[TLV_BODY_MAX];
	struct writer asked = writer_of(ids, sizeof(ids));
	struct writer out = writer_of(bytes, sizeof(bytes));
	/* After ROLL_LIFETIME, nobody can be waiting for an assignment. */
	size_t assignments_len = r->now - dad->ended < ROLL_LIFETIME ? dad->assignments_len : 0;
	const struct link *link;

	DL_FOREACH (links_of(r), link)
		if (link->iface == iface && is_asked(link))
			write_u32(&asked, link->node);
	/* The first copy asks nobody: most neighbors have had no chance to send theirs. */
	dad_result_write(&out, &(struct dad_result){ dad->id, dad->conflicts,
	                                             reader_of(dad->assignments, assignments_len),
	                                             reader_of(ids, dad->news ? 0 : asked.len) });
	if (!dad->owed && asked.len == 0)
		return false;
	if (dad->members.round == dad->id && r->now - dad->ended < ROLL_LIFETIME) {
		struct writer members = STACK_WRITER(TLV_BODY_MAX);

		members_write(&members, &dad->members);
		output_multicast(iface, TLV_MEMBERS, &members);
	}
	output_multicast(iface, TLV_DAD_RESULT, &out);
	return asked.len > 0;
}

static void
send_result(void *owner)
{
	struct router *r = owner;
	struct dad *dad = &addrconf_of(r)->dad;
	bool waiting = false;

	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (iface_at(r, i) != NULL)
			waiting |= send_result_on(r, iface_at(r, i));
	/* A node that is to change its address first waits once, to answer those who ask. */
	if (waiting || (dad->news && addrconf_of(r)->address.assigned))
		timer_set(&dad->send_timer, r->now + roll_pause(r));
	else
		address_apply(r);
	dad->news = dad->owed = false;
}

void
dad_init(struct router *r)
{
	struct dad *dad = &addrconf_of(r)->dad;

	dad->id = roll_new_id(r);
	dad->ended = LONG_AGO;
	timer_init(&dad->timer, &r->timers, on_timer, r);
	timer_init(&dad->send_timer, &r->timers, send_result, r);
}

void
dad_hello_fill(const struct router *r, struct hello *hello)
{
	const struct dad *dad = &addrconf_of(r)->dad;

	hello->dad_id = dad->running == 0 ? dad->id : 0;
}

static void
id_heard(struct link *link, uint32_t id)
{
	const struct dad *dad = &addrconf_of(link->router)->dad;
	struct addrconf_peer *peer = addrconf_peer(link);
	bool unchanged = !peer->dad_id_known && id == peer->dad_id;

	if (dad->running != 0)
		return;
	peer->dad_id_known = id != 0 && link_is_two_way(link);
	if (!peer->dad_id_known)
		return;
	peer->dad_id = id;
	if (id == dad->id)
		return;
	dad_plan(link->router);
	/* The neighbor has missed a round, and would miss them all if it can't hear this node. */
	if (unchanged)
		link_check(link);
}

void
dad_hello_heard(struct link *link, const struct hello *hello)
{
	id_heard(link, hello->dad_id);
}

void
dad_link_heard(struct link *link)
{
	struct router *r = link->router;

	if (addrconf_peer(link)->dad_id_known || addrconf_of(r)->dad.running != 0 ||
	    r->now < addrconf_peer(link)->ask_again)
		return;
	ask_until(link, r->now + ASK_TIME);
	send_soon(r);
}

/* It comes just before its round's result, unless it was lost and a later copy makes up for it. */
void
members_receive(struct link *link, struct reader body)
{
	struct dad *dad = &addrconf_of(link->router)->dad;
	struct members members;

	members_read(body, &members);
	if (members.round == dad->members.round ||
	    members.round != (dad->running != 0 ? dad->running : dad->id))
		return;
	memcpy(dad->member_set, members.set.at, members.set.left);
	members.set.at = dad->member_set;
	dad->members = members;
	if (dad->running == 0)
		tell_members(link->router);
}

void
dad_result_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct dad *dad = &addrconf_of(r)->dad;
	struct dad_result result;

	dad_result_read(body, &result);
	if (result.id == dad->running)
		conclude(r, &result);
	id_heard(link, result.id);
	if (dad->running == 0 && names_node(result.asked, r->self)) {
		dad->owed = true;
		send_soon(r);
	}
}
