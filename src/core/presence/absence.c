/*
 * Which nodes are absent, and the one slow search that the mesh shares for all of them.
 *
 * A node is absent if it did not answer the last round of DAD, or if some node's search for it has
 * failed since. Engines do not search for it. Instead, a node whose data waits floods a WANTED
 * notice that names all that it waits for, at growing intervals. Hearing a node named counts as
 * having named it, so senders who wait for the same nodes leave the flooding to one of them. A node
 * that hears itself named floods HERE, and then the engines search again.
 *
 * A node that comes back into range does not know it, and is silent. So the neighbor that heard it
 * last keeps probing it, and any link that comes up is sent the recent WANTED notices.
 */
#include <stdlib.h>

#include "core/presence/internal.h"
#include "traild/retry.h"

#define NEWS_MEMORY SEC(30)
#define GATHERING MSEC(10)   /* a program that wants one absent address may well want more */
#define LAST_NEIGHBOR SEC(5) /* it heard the node so shortly before that was first wanted */
#define PROBE_PERIOD MSEC(500)
#define HERE_SPREAD MSEC(10) /* for each member that is named */
#define HERE_SPREAD_MAX MSEC(400)
#define GAP_MAX 16
#define ROUNDS_A_RETRY 24 /* two minutes or so */

static const struct rate wanted_rate = { SEC(1), 1 };
static const struct rate here_rate = { MSEC(500), 2 };
static const struct rate single_returns = { MSEC(250), 3 };
static const struct retry_policy wanted_policy = { .timeout = SEC(1),
	                                           .backoff = BACKOFF_DOUBLING,
	                                           .timeout_max = FLOOD_BACKOFF_MAX };

/* What has been learned of a node since the last round of DAD. */
struct news {
	bool absent;
	usec learned;
	usec awaited_until; /* by this node's own data */
	usec due;           /* to be named in a WANTED notice */
	struct retry retry;
};

static struct absence *
absence_of(const struct router *r)
{
	return &presence_state(r)->absence;
}

static bool
is_member(const struct absence *a, node_id node)
{
	return node_set_has(reader_of(a->members, a->members_len), node);
}

enum presence
presence_of(const struct router *r, node_id node)
{
	const struct absence *a = absence_of(r);
	const struct news *news = node_map_get(&a->news, node);

	if (news != NULL ? !news->absent : is_member(a, node))
		return PRESENCE_KNOWN;
	return core_mesh_revision(r) >= REVISION_NOTICES && (news != NULL || a->complete)
	           ? PRESENCE_ABSENT
	           : PRESENCE_UNKNOWN;
}

static void
forget(struct absence *a, node_id node)
{
	free(node_map_get(&a->news, node));
	node_map_remove(&a->news, node);
}

/* A sweep can fill the table. Then what the members' list says anyway makes room. */
static struct news *
news_get(struct router *r, node_id node)
{
	struct absence *a = absence_of(r);
	struct news *news = node_map_get(&a->news, node);

	if (news == NULL && a->news.count == NODES_MAX) {
		node_id other = NODE_NONE;

		while ((news = node_map_next(&a->news, &other)) != NULL)
			if (news->absent && !is_member(a, other))
				forget(a, other);
	}
	if (news == NULL && (news = node_map_create(&a->news, node, sizeof(*news))) == NULL) {
		core_refused(r);
		return NULL;
	}
	news->learned = r->now;
	sweep_later(r);
	return news;
}

void
presence_note(struct router *r, node_id node)
{
	struct news *news = is_member(absence_of(r), node) ? NULL : news_get(r, node);

	if (news != NULL)
		*news = (struct news){ .learned = r->now };
	else
		forget(absence_of(r), node);
}

/* The back-off of WANTED notices goes on until there is a route, which an answer may not bring. */
void
absence_appeared(struct router *r, node_id node)
{
	bool was_absent = presence_of(r, node) == PRESENCE_ABSENT;
	struct news *news = node_map_get(&absence_of(r)->news, node);

	if (news != NULL && news->awaited_until > r->now) {
		news->absent = false;
		news->learned = r->now;
	} else {
		presence_note(r, node);
	}
	if (was_absent)
		SERVICES_CALL(r, node_appeared, node);
}

/* When many answer at once, two parts of the mesh have met, and the other members need not. */
void
absence_here_heard(struct router *r)
{
	struct absence *a = absence_of(r);
	struct news *news;

	if (bucket_take(&a->heres_heard, single_returns, r->now))
		return;
	if (is_member(a, r->self))
		timer_stop(&a->here_timer);
	for (node_id node = NODE_NONE; (news = node_map_next(&a->news, &node)) != NULL;)
		news->absent &= !is_member(a, node);
	SERVICES_CALL(r, node_appeared, NODE_NONE);
}

static void
send_here(void *owner)
{
	struct router *r = owner;

	if (bucket_take(&absence_of(r)->here, here_rate, r->now))
		notice_send(r, NOTICE_HERE, (struct reader){ 0 });
}

bool
presence_await(struct router *r, node_id node, usec until)
{
	struct news *news = core_mesh_revision(r) >= REVISION_NOTICES ? news_get(r, node) : NULL;

	if (news == NULL)
		return false;
	/* This node may have missed a HERE while it did not care, so it asks at once. */
	if (r->now - news->awaited_until > FLOOD_BACKOFF_MAX)
		news->due = r->now + GATHERING;
	news->absent = true;
	news->awaited_until = GREATER(news->awaited_until, until);
	timer_hasten(&absence_of(r)->wanted_timer, GREATER(news->due, r->now));
	return true;
}

static void
probe_if_last_neighbor(struct router *r, struct reader set)
{
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		struct presence_peer *peer = presence_peer(link);

		if (link->state != LINK_DOWN || !node_set_has(set, link->node) ||
		    (r->now - link->heard >= LAST_NEIGHBOR && peer->probe_until <= r->now))
			continue;
		peer->probe_until = r->now + 2 * FLOOD_BACKOFF_MAX;
		if (!timer_running(&absence_of(r)->probe_timer))
			timer_set(&absence_of(r)->probe_timer, r->now);
	}
}

/* The links take turns, since a frame to a node that is gone holds a radio up. */
static void
probe_next(void *owner)
{
	struct router *r = owner;
	struct absence *a = absence_of(r);
	struct link *next = NULL, *link;

	DL_FOREACH (links_of(r), link)
		if (link->state == LINK_DOWN && presence_peer(link)->probe_until > r->now &&
		    presence_of(r, link->node) == PRESENCE_ABSENT &&
		    (next == NULL || presence_peer(link)->probed < presence_peer(next)->probed))
			next = link;
	if (next == NULL)
		return;
	presence_peer(next)->probed = r->now;
	link_probe_broken(next);
	timer_set(&a->probe_timer, r->now + PROBE_PERIOD);
}

/* The nodes have been named. Whoever did so is due again a little before those who heard it. */
static void
note_named(struct router *r, struct reader set, usec lag)
{
	struct node_set_reader named = { .in = set };

	while (node_set_next(&named)) {
		if (!core_is_node(r, named.node) || named.node == r->self ||
		    (node_map_get(&absence_of(r)->news, named.node) == NULL &&
		     presence_of(r, named.node) == PRESENCE_ABSENT))
			continue;

		struct news *news = news_get(r, named.node);

		if (news == NULL)
			break;
		news->absent = true;
		news->due = r->now + retry_sent(&news->retry, wanted_policy) + lag;
	}
	probe_if_last_neighbor(r, set);
}

void
absence_wanted(struct router *r, struct reader set)
{
	struct absence *a = absence_of(r);

	if (node_set_has(set, r->self) && !timer_running(&a->here_timer)) {
		struct node_set_reader named = { .in = set };
		usec spread = 1;

		while (spread < HERE_SPREAD_MAX && node_set_next(&named))
			spread +=
			    named.node != r->self && is_member(a, named.node) ? HERE_SPREAD : 0;
		timer_set(&a->here_timer, r->now + core_random(r, (uint32_t)spread));
	}
	note_named(r, set, MSEC(200) + core_random(r, MSEC(400)));
}

/* When the first of the awaited nodes is due to be named, or NEVER. */
static usec
next_due(const struct router *r)
{
	const struct news *news;
	usec due = NEVER;

	NODE_MAP_FOREACH (&absence_of(r)->news, news)
		if (news->absent && news->awaited_until > GREATER(news->due, r->now))
			due = LESSER(due, news->due);
	return due;
}

/* A node of the first release that comes back unnoticed answers only the engine's own search. */
static void
retry_one(struct router *r)
{
	struct absence *a = absence_of(r);
	const struct news *news;
	node_id next = NODE_NONE;

	/* The first after the last one that was retried, or else the very first. */
	for (node_id node = NODE_NONE; (news = node_map_next(&a->news, &node)) != NULL;)
		if (news->absent && news->awaited_until > r->now &&
		    (next == NODE_NONE || (next <= a->retried && node > a->retried)))
			next = node;
	a->retried = next;
	if (next != NODE_NONE)
		absence_appeared(r, next);
}

/* Other absent nodes may as well be named, which joins the runs of a sweep in random order. */
static bool
name(struct router *r, struct node_set_writer *set, node_id node)
{
	while (set->count > 0 && node - set->last <= GAP_MAX && set->last + 1 < node &&
	       presence_of(r, set->last + 1) == PRESENCE_ABSENT)
		if (!node_set_add(set, set->last + 1))
			return false;
	return node_set_add(set, node);
}

/* Names all awaited nodes. If they don't fit, the next notice goes on where this one ends. */
static void
send_wanted(struct router *r)
{
	struct absence *a = absence_of(r);
	struct writer out = STACK_WRITER(NODE_SET_SIZE_MAX);
	struct node_set_writer set = { .out = &out };
	node_id node = a->named;
	const struct news *news;

	while ((news = node_map_next(&a->news, &node)) != NULL)
		if (news->absent && news->awaited_until > r->now && !name(r, &set, node))
			break;
	node_set_end(&set);
	a->named = news != NULL ? set.last : NODE_NONE;
	if (out.len == 0 || !notice_send(r, NOTICE_WANTED, reader_of(out.bytes, out.len)))
		return;
	note_named(r, reader_of(out.bytes, out.len), 0);
	if (++a->rounds % ROUNDS_A_RETRY == 0)
		retry_one(r);
}

static void
on_wanted_timer(void *owner)
{
	struct router *r = owner;
	struct absence *a = absence_of(r);

	if (next_due(r) <= r->now && bucket_take(&a->wanted, wanted_rate, r->now))
		send_wanted(r);
	timer_hasten(&a->wanted_timer, GREATER(next_due(r), bucket_ready(&a->wanted, wanted_rate)));
}

void
absence_members_known(struct router *r, const struct members *members)
{
	struct absence *a = absence_of(r);

	free(a->members);
	a->members = members->set.left > 0 ? malloc(members->set.left) : NULL;
	a->members_len = a->members != NULL ? members->set.left : 0;
	a->complete = a->members != NULL && members->complete;
	if (a->members != NULL)
		memcpy(a->members, members->set.at, a->members_len);
	else if (members->set.left > 0)
		core_refused(r);
	for (node_id node = NODE_NONE; node_map_next(&a->news, &node) != NULL;)
		if (is_member(a, node) || members->revision < REVISION_NOTICES)
			forget(a, node);
	SERVICES_CALL(r, node_appeared, NODE_NONE);
}

bool
absence_expire(struct router *r, bool all)
{
	struct absence *a = absence_of(r);
	const struct news *news;

	for (node_id node = NODE_NONE; (news = node_map_next(&a->news, &node)) != NULL;)
		if (all || r->now - news->learned >= NEWS_MEMORY)
			forget(a, node);
	if (a->news.count == 0)
		node_map_clear(&a->news);
	return a->news.count > 0;
}

void
absence_init(struct router *r)
{
	timer_init(&absence_of(r)->wanted_timer, &r->timers, on_wanted_timer, r);
	timer_init(&absence_of(r)->here_timer, &r->timers, send_here, r);
	timer_init(&absence_of(r)->probe_timer, &r->timers, probe_next, r);
}
