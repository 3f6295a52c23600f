/*
 * Floods of the core's own. Every node passes each notice on: neighbors that are idle may never
 * have met, so no node can tell that its copy is needless.
 */
#include <stdlib.h>

#include "core/presence/internal.h"

#define NOTICES_MAX 256
#define NOTICE_LIFETIME (FLOOD_BACKOFF_MAX + SEC(1)) /* until its origin has sent the next */
#define NOTICE_MEMORY (2 * NOTICE_LIFETIME)
#define REPEATED_MAX 4 /* to a new neighbor */

struct recent_notice {
	struct recent_notice *prev, *next;
	struct router *router;
	struct notice notice;
	usec issued;
	node_id from;
	unsigned times_sent;
	struct timer timer;
	uint8_t body[];
};

static void
forget(struct notices *notices, struct recent_notice *recent)
{
	timer_stop(&recent->timer);
	DL_DELETE(notices->list, recent);
	notices->count--;
	free(recent);
}

/* To the link, or with NULL to all. */
static void
transmit(struct recent_notice *recent, struct link *link)
{
	struct router *r = recent->router;
	struct writer out = STACK_WRITER(TLV_BODY_MAX);

	recent->notice.age = (uint8_t)((r->now - recent->issued) / NOTICE_AGE_UNIT);
	notice_write(&out, &recent->notice);
	if (link != NULL)
		output_unicast(link, TLV_NOTICE, &out);
	else
		output_broadcast(r, TLV_NOTICE, &out);
}

static void
broadcast(void *owner)
{
	struct recent_notice *recent = owner;
	struct router *r = recent->router;

	transmit(recent, NULL);
	if (recent->times_sent++ < core_flood_repeats(r, recent->from))
		timer_set(&recent->timer, r->now + core_flood_jitter(r));
}

static struct recent_notice *
remember(struct router *r, const struct notice *notice, node_id from)
{
	struct notices *notices = &presence_state(r)->notices;
	struct recent_notice *recent = malloc(sizeof(*recent) + notice->body.left);

	if (recent == NULL) {
		core_refused(r);
		return NULL;
	}
	*recent = (struct recent_notice){ .router = r,
		                          .notice = *notice,
		                          .issued = r->now - notice->age * NOTICE_AGE_UNIT,
		                          .from = from };
	if (notice->body.left > 0)
		memcpy(recent->body, notice->body.at, notice->body.left);
	recent->notice.body.at = recent->body;
	timer_init(&recent->timer, &r->timers, broadcast, recent);
	DL_APPEND(notices->list, recent);
	if (++notices->count > NOTICES_MAX && notices->list != recent)
		forget(notices, notices->list);
	sweep_later(r);
	return recent;
}

/* A notice stands in for many searches, so it has the share of the flood limit that repairs have.
 */
bool
notice_send(struct router *r, enum notice_kind kind, struct reader body)
{
	static const char *const names[] = { "WANTED", "HERE", "SCAN", "CHANGED" };
	struct notice notice = { .kind = kind,
		                 .origin = r->self,
		                 .id = (uint16_t)(r->boot + presence_state(r)->notices.next_id++),
		                 .hops_left = (uint8_t)core_hop_limit(r),
		                 .body = body };
	struct recent_notice *recent =
	    core_may_flood(r, r->self, true) ? remember(r, &notice, NODE_NONE) : NULL;

	if (recent == NULL)
		return false;
	broadcast(recent);
	count(r, COUNTER_NOTICES);
	core_trace(r, "notice", NODE_NONE, "flooded a %s notice", names[kind]);
	return true;
}

bool
notice_take(struct link *link, const struct notice *notice)
{
	struct router *r = link->router;
	struct recent_notice *recent;

	if (notice->origin == r->self || !core_is_node(r, notice->origin) ||
	    notice->hops_left == 0 || notice->age * NOTICE_AGE_UNIT >= NOTICE_LIFETIME)
		return false;
	DL_FOREACH (presence_state(r)->notices.list, recent)
		if (recent->notice.origin == notice->origin && recent->notice.id == notice->id)
			return false;
	if (!core_may_flood(r, notice->origin, true) ||
	    (recent = remember(r, notice, link->node)) == NULL)
		return false;
	recent->notice.hops_left = (uint8_t)(LESSER(notice->hops_left, core_hop_limit(r)) - 1);
	if (recent->notice.hops_left > 0)
		timer_set(&recent->timer, r->now + core_flood_jitter(r));
	return true;
}

/* An origin's notice of a kind replaces its earlier ones. */
static bool
is_latest(const struct recent_notice *recent)
{
	for (const struct recent_notice *later = recent->next; later != NULL; later = later->next)
		if (later->notice.origin == recent->notice.origin &&
		    later->notice.kind == recent->notice.kind)
			return false;
	return true;
}

void
notices_repeat(struct link *link, enum notice_kind kind)
{
	struct recent_notice *recent;
	unsigned sent = 0;

	DL_FOREACH (presence_state(link->router)->notices.list, recent)
		if (recent->notice.kind == kind && recent->notice.hops_left > 0 &&
		    link->router->now - recent->issued < NOTICE_LIFETIME && is_latest(recent) &&
		    sent++ < REPEATED_MAX)
			transmit(recent, link);
}

bool
notices_expire(struct router *r, bool all)
{
	struct notices *notices = &presence_state(r)->notices;
	struct recent_notice *recent, *next;

	DL_FOREACH_SAFE (notices->list, recent, next)
		if (all || r->now - recent->issued >= NOTICE_MEMORY)
			forget(notices, recent);
	return notices->count > 0;
}
