/*
 * A node uses its address at once, and the mesh checks it afterwards, with a census: a roll call
 * whose caller rules on every clash (judge.c) and floods the rulings.
 *
 * The census's id then becomes each node's seal, and a node that has just started has one of its
 * own. So nodes with the same seal have been checked against each other, and a census is due just
 * when two neighbors find that theirs differ: after a boot or a merge, and not when known nodes
 * move about. They compare in their HELLOs, or else the first time that one hears the other after
 * a census. Nothing is sent for its own sake, and meshes that merge in silence clash in silence.
 *
 * When several nodes call at once, the census with the highest id takes over the others' nodes.
 */
#include "core/census.h"

#include <utlist.h>

#include "core/claim.h"
#include "core/judge.h"
#include "core/outbox.h"
#include "core/roll.h"
#include "core/roster.h"
#include "core/sensing.h"

#define CALL_DELAY MSEC(300) /* for first packets to go first, and more nodes to come up */
#define CALL_SPREAD MSEC(700)
#define QUIET SEC(1)                    /* without an answer, no more are coming */
#define HEARING (ROLL_LIFETIME - QUIET) /* the rulings must find the others still waiting */
#define RETRIES_MAX 6
#define ASKING MSEC(700)
#define ASKING_PAUSE SEC(5)
#define ASKED_MAX 100 /* so that the rulings fit the packet too */
#define ASIDE_PATIENCE SEC(60)

/* Parts of a mesh that keep meeting, but never all at once, would call one each time. */
static const struct rate census_rate = { SEC(20), 4 };
static const struct rate join_rate = { MSEC(100), 32 };

static uint32_t
new_id(struct router *r)
{
	return 1 + core_random(r, UINT32_MAX);
}

void
census_plan(struct router *r)
{
	struct census_state *census = &r->census;

	if (census->running != 0 || timer_running(&census->timer))
		return;

	usec earliest = GREATER(census->not_before, bucket_ready(&census->recent, census_rate));

	timer_set(&census->timer,
	          GREATER(r->now, earliest) + CALL_DELAY + core_random(r, (uint32_t)CALL_SPREAD));
}

void
census_retry(struct router *r)
{
	if (r->census.failures++ < RETRIES_MAX)
		census_plan(r);
}

void
census_review_clashes(struct router *r)
{
	/* The one that is running may already have counted a node that has now gone. */
	r->census.review_due = r->census.running != 0;
	if (r->census.clashes || r->claim.clash)
		census_plan(r);
}

void
census_search_failed(struct router *r)
{
	if (stands_aside(r) && r->now - r->census.ended >= ASIDE_PATIENCE)
		census_plan(r);
}

static void
begin(struct router *r, uint32_t id, bool own)
{
	struct census_state *census = &r->census;
	struct link *link;

	roll_leave_census(r);
	judge_forget(r);
	census->running = id;
	census->own = own;
	census->began = r->now;
	r->claim.ruled = false; /* this one will rule again */
	timer_stop(&census->tell_timer);
	timer_set(&census->timer, r->now + (own ? QUIET : ROLL_LIFETIME));
	DL_FOREACH (r->links, link)
		link->seal_known = false;
}

/* True if the caller has every answer that passed through this node. */
static bool
end(struct router *r)
{
	struct census_state *census = &r->census;

	census->last = census->running;
	census->running = 0;
	census->ended = r->now;
	bucket_take(&census->recent, census_rate, r->now);
	timer_stop(&census->timer);
	judge_forget(r);
	roll_check_parents(r); /* on a slow link, a census ends before their tries run out */
	return roll_leave_census(r);
}

bool
census_join(struct router *r, uint32_t id)
{
	struct census_state *census = &r->census;

	if (id <= census->running || id == census->last ||
	    !bucket_take(&census->joins, join_rate, r->now))
		return false;
	begin(r, id, false);
	return true;
}

bool
census_answers(struct router *r, struct reader entries)
{
	struct census_state *census = &r->census;

	timer_set(&census->timer, LESSER(r->now + QUIET, census->began + HEARING));
	return judge_hear(r, entries);
}

static void
tell_soon(struct router *r)
{
	struct timer *timer = &r->census.tell_timer;

	if (!timer_running(timer))
		timer_set(timer, r->now + roll_jitter(r));
}

static void
conclude(struct router *r, const struct seal *seal)
{
	struct census_state *census = &r->census;
	bool counted = end(r);
	struct link *link;

	census->seal = seal->id;
	census->clashes = seal->clashes;
	census->rulings_len = seal->rulings.left;
	memcpy(census->rulings, seal->rulings.at, seal->rulings.left);
	census->news = census->owed = true;
	count(r, COUNTER_CENSUSES);
	core_trace(r, "census", NODE_NONE, "census %08x has ended with %zu rulings", seal->id,
	           seal->rulings.left / RULING_SIZE);
	DL_FOREACH (r->links, link)
		link->asked_until = link->heard >= census->began ? r->now + ASKING : LONG_AGO;
	tell_soon(r);
	claim_judged(r, seal->rulings);
	if (seal->rulings.left > 0) {
		roster_outdated(r);
		/* Nodes that move are away for so long, and would miss the next. */
		census->not_before = r->now + ASKING + r->config.engine->info.boot_silence;
	}
	if (census->review_due)
		census_review_clashes(r);
	if (counted)
		census->failures = 0;
	else
		census_retry(r);
}

static void
rule(struct router *r)
{
	uint8_t bytes[RULINGS_MAX * RULING_SIZE];
	struct writer rulings = writer_of(bytes, sizeof(bytes));
	struct seal seal = { .id = r->census.running, .clashes = judge_rule(r, &rulings) };

	seal.rulings = reader_of(bytes, rulings.len);
	conclude(r, &seal);
	if (rulings.failed)
		census_plan(r);
}

static void
on_timer(void *owner)
{
	struct router *r = owner;
	struct census_state *census = &r->census;

	if (census->running != 0 && census->own) {
		rule(r);
		return;
	}
	if (census->running == 0) {
		begin(r, new_id(r), true);
		if (roll_start_census(r, census->running))
			return;
	}
	end(r);
	census_retry(r);
}

static bool
is_asked(const struct link *link)
{
	return link_talks(link) && !link->seal_known && link->router->now < link->asked_until;
}

/* True if some neighbor on the interface is still to be heard from. */
static bool
tell_on(struct iface *iface)
{
	struct router *r = iface->router;
	const struct census_state *census = &r->census;
	uint8_t ids[ASKED_MAX * sizeof(node_id)], bytes[TLV_BODY_MAX];
	struct writer asked = writer_of(ids, sizeof(ids));
	struct writer out = writer_of(bytes, sizeof(bytes));
	/* Later on, nobody can be waiting for them. */
	size_t rulings_len = r->now - census->ended < ROLL_LIFETIME ? census->rulings_len : 0;
	const struct link *link;

	DL_FOREACH (r->links, link)
		if (link->iface == iface && is_asked(link))
			write_u32(&asked, link->node);
	/* With fresh news, most of them have had no chance yet. */
	seal_write(&out, &(struct seal){ census->seal, census->clashes,
	                                 reader_of(census->rulings, rulings_len),
	                                 reader_of(ids, census->news ? 0 : asked.len) });
	if (census->owed || asked.len > 0)
		outbox_multicast(iface, TLV_SEAL, &out);
	return asked.len > 0;
}

static void
tell(void *owner)
{
	struct router *r = owner;
	struct census_state *census = &r->census;
	bool waiting = false;

	for (unsigned i = 0; i < IFACES_MAX; i++)
		if (r->iface[i] != NULL)
			waiting |= tell_on(r->iface[i]);
	/* After one more pause, so that a node that moves has answered those who asked. */
	if (waiting || (census->news && r->claim.ruled))
		timer_set(&census->tell_timer, r->now + roll_pause(r));
	else
		claim_comply(r);
	census->news = census->owed = false;
}

void
census_init(struct router *r)
{
	struct census_state *census = &r->census;

	census->seal = new_id(r);
	census->ended = LONG_AGO;
	timer_init(&census->timer, &r->timers, on_timer, r);
	timer_init(&census->tell_timer, &r->timers, tell, r);
}

uint32_t
census_seal(const struct router *r)
{
	return r->census.running == 0 ? r->census.seal : 0;
}

void
census_seal_heard(struct link *link, uint32_t seal)
{
	struct router *r = link->router;

	if (r->census.running != 0)
		return;

	bool from_before = !link->seal_known && seal == link->seal;

	link->seal_known = seal != 0 && link_talks(link);
	if (!link->seal_known)
		return;
	link->seal = seal;
	if (seal == r->census.seal)
		return;
	census_plan(r);
	/* It has missed one census, and would miss them all if it can't hear this node. */
	if (from_before)
		sensing_suspect(link, false);
}

void
census_link_heard(struct link *link)
{
	struct router *r = link->router;

	if (link->seal_known || r->census.running != 0 || r->now < link->asked_until + ASKING_PAUSE)
		return;
	link->asked_until = r->now + ASKING;
	tell_soon(r);
}

bool
seal_sound(struct reader body)
{
	return seal_read(body, &(struct seal){ 0 });
}

void
seal_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct census_state *census = &r->census;
	struct seal seal;

	seal_read(body, &seal);
	if (seal.id == census->running)
		conclude(r, &seal);
	census_seal_heard(link, seal.id);
	if (census->running == 0 && names_node(seal.asked, r->self)) {
		census->owed = true;
		tell_soon(r);
	}
}
