/*
 * Along the way of a prefix's data, each node tells the next which gateway it is for.
 *
 * A packet does not say so, and each relay routes it by its own choice. A relay that has no
 * connections through another gateway takes its upstream's, which keeps a flow at its gateway when
 * its path moves. One that has such connections keeps its own, and puts a loop mark in its hints.
 *
 * The engine keeps the routes to any one gateway free of loops. So every other loop has a node
 * whose upstream's gateway has a lower id than its own. That node sees its mark come round, and
 * takes the upstream's gateway. As gateways' ids only fall by this, it ends. Ranks play no part in
 * that, since the first release knows none. Instead a relay follows an upstream that has moved to
 * a higher rank, unless it has seen that gateway fail.
 */
#include "core/prefix/internal.h"

#define HINT_LIFETIME BUSY_TIME
#define HINT_PERIOD SEC(2)
#define HINT_COPIES 3
#define JUST_PROVED MSEC(100)

static const struct rate hint_rate = { SAMPLE_PERIOD, 8 };

static bool
is_current(const struct prefix *p, const struct upstream *upstream)
{
	return p->d.router->now - upstream->heard < HINT_LIFETIME;
}

static struct loop_marks
loop_marks(const struct prefix *p)
{
	struct loop_marks marks = { 0 };

	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++) {
		if (!is_current(p, u))
			continue;
		marks.unnamed |= u->marks.unnamed;
		for (size_t i = 0; i < NAMED_MARKS_MAX; i++)
			loop_marks_add(&marks, u->marks.named[i]);
		if (u->gateway != p->d.node)
			loop_marks_add(&marks, p->d.router->self);
	}
	return marks;
}

/* Whether the next hop could be in any doubt. */
static bool
needs_hint(const struct prefix *p, node_id next_hop)
{
	struct loop_marks marks = loop_marks(p);

	if (is_outranked(p))
		return true;
	return next_hop != p->d.node &&
	       (p->originator_count > 1 || marks.named[0] != NODE_NONE || marks.unnamed != 0);
}

void
hint_send(struct prefix *p)
{
	struct router *r = p->d.router;
	struct hint_sent *last = &p->hint_sent;
	struct link *links[NEXT_HOPS_MAX];

	if (p->d.installed == NULL ||
	    (p->d.queue.count == 0 && r->now - p->d.last_sample >= RECENT_USE) ||
	    destination_links(&p->d, true, links) == 0 || !needs_hint(p, links[0]->node))
		return;

	struct gateway_hint hint = { p->d.node, gateway_lost(p), loop_marks(p), p->network };
	bool same = last->to == links[0]->node && last->hint.gateway == hint.gateway &&
	            memcmp(&last->hint.marks, &hint.marks, sizeof(hint.marks)) == 0 &&
	            (last->hint.lost == hint.lost || hint.lost == NODE_NONE) &&
	            r->now - last->when < HINT_LIFETIME;
	usec gap = last->times < HINT_COPIES ? SAMPLE_PERIOD / 2 : HINT_PERIOD;
	struct writer out = STACK_WRITER(GATEWAY_HINT_SIZE_MAX);

	if ((same && r->now - last->when < gap) || !bucket_take(&last->bucket, hint_rate, r->now))
		return;
	last->to = links[0]->node;
	last->hint = hint;
	last->when = r->now;
	last->times = same ? LESSER(last->times + 1, HINT_COPIES) : 1;
	gateway_hint_write(&out, &hint);
	output_unicast(links[0], TLV_GATEWAY_HINT, &out);
}

node_id
hint_from(const struct prefix *p, node_id neighbor)
{
	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++)
		if (u->node == neighbor && is_current(p, u))
			return u->gateway;
	return p->originator_count == 1 ? p->originators[0].node : NODE_NONE;
}

static void
remember(struct prefix *p, node_id neighbor, const struct gateway_hint *hint)
{
	struct upstream *slot = p->upstream;

	for (struct upstream *u = slot; u < p->upstream + UPSTREAMS_MAX; u++)
		if (slot->node != neighbor && (u->node == neighbor || u->heard < slot->heard))
			slot = u;
	*slot = (struct upstream){ neighbor, hint->gateway, hint->marks, p->d.router->now };
}

static bool
upstream_wants_gateway(const struct prefix *p)
{
	for (const struct upstream *u = p->upstream; u < p->upstream + UPSTREAMS_MAX; u++)
		if (is_current(p, u) && u->gateway == p->d.node)
			return true;
	return false;
}

static bool
is_upgrade(const struct prefix *p, node_id gateway)
{
	for (struct candidate c = { .of = p };
	     candidate_next(&c) && c.rank > rank_of(p, p->d.node);) {
		if (c.node == gateway) {
			enum reach reach = watch_reach(p->d.router, gateway, c.since);

			return p->d.node != NODE_NONE && gateway != gateway_lost(p) &&
			       (reach == REACH_UNKNOWN || reach >= REACH_LIKELY);
		}
	}
	return false;
}

void
hint_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct gateway_hint hint;

	gateway_hint_read(body, &hint);

	struct prefix *p = prefix_find(r, &hint.prefix);

	if (p == NULL || p->local)
		return;
	/* A backup gateway is a way out for all that is meant for no better one. */
	if (rank_of(p, r->self) > rank_of(p, hint.gateway))
		hint.gateway = r->self;
	if (rank_of(p, hint.gateway) == 0)
		return;
	remember(p, link->node, &hint);
	prefix_touch(p);
	if (hint.lost != r->self && rank_of(p, hint.lost) != 0)
		gateway_note_lost(p, hint.lost);

	bool loops = loop_marks_have(&hint.marks, r->self) && hint.gateway < p->d.node;
	bool stranded = p->d.node == hint.lost && p->d.installed == NULL;

	if (loops)
		core_trace(r, "loop", link->node, "data for %s comes back through %s",
		           prefix_text(&p->network).s, node_text(link->node).s);
	if (loops && rank_of(p, hint.gateway) < rank_of(p, p->d.node))
		watch_distrust(r, p->d.node);
	if (loops || stranded || hint.gateway == p->d.node || is_upgrade(p, hint.gateway) ||
	    (!gateway_is_committed(p) && !upstream_wants_gateway(p)))
		gateway_follow(p, hint.gateway);
}

void
hint_init(struct prefix *p)
{
	for (size_t i = 0; i < UPSTREAMS_MAX; i++)
		p->upstream[i].heard = LONG_AGO;
}

/*
 * A dead gateway's idle neighbors all still offer a route to it. Data would try them one by one,
 * so the first to lose its link has them all check theirs.
 */
void
link_check_send(struct prefix *p)
{
	struct router *r = p->d.router;
	struct writer out = STACK_WRITER(sizeof(node_id));

	if (p->originator_count < 2 || p->d.installed == NULL ||
	    r->now - p->gateway.last_data >= BUSY_TIME || p->d.wanted.next_hop[0] != p->d.node ||
	    link_to(r, p->d.node) != NULL)
		return;
	write_u32(&out, p->d.node);
	output_broadcast(r, TLV_LINK_CHECK, &out);
}

void
link_check_receive(struct link *link, struct reader body)
{
	struct link *named = link_to(link->router, read_u32(&body));

	if (named != NULL && link->router->now - link_proved_at(named) >= JUST_PROVED)
		link_check(named);
}
