/* The announced prefixes that this node accepts, and the kernel's routes to them. */
#include <stdlib.h>

#include "core/prefix/internal.h"

/* In this order a prefix comes just before those that it contains. */
static int
compare(const struct ip_prefix *a, const struct ip_prefix *b)
{
	int order = ip_is_v4(&a->addr) - ip_is_v4(&b->addr);

	if (order == 0)
		order = memcmp(a->addr.bytes, b->addr.bytes, sizeof(a->addr.bytes));
	return order != 0 ? order : a->len - b->len;
}

/* How many prefixes sort before the key, or equal it. */
static size_t
rank(const struct prefix_table *t, const struct ip_prefix *key)
{
	size_t low = 0, high = t->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (compare(&t->item[middle]->network, key) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The longest match, given the last prefix that sorts before the address. */
static struct prefix *
containing(struct prefix *p, const struct ip_addr *addr)
{
	while (p != NULL && !prefix_contains(&p->network, addr))
		p = p->cover;
	return p;
}

struct prefix *
prefix_match(const struct router *r, const struct ip_addr *addr)
{
	struct ip_prefix host = prefix_of_host(addr);
	size_t at = rank(&prefixes_of(r)->table, &host);

	if (at == 0 || prefix_in_mesh(r, &host))
		return NULL;
	return containing(prefixes_of(r)->table.item[at - 1], addr);
}

struct prefix *
prefix_find(const struct router *r, const struct ip_prefix *network)
{
	size_t at = rank(&prefixes_of(r)->table, network);
	struct prefix *p = at > 0 ? prefixes_of(r)->table.item[at - 1] : NULL;

	return p != NULL && prefix_equal(&p->network, network) ? p : NULL;
}

bool
prefix_has_originator(const struct prefix *p, node_id node)
{
	for (size_t i = 0; i < p->originator_count; i++)
		if (p->originators[i].node == node)
			return true;
	return false;
}

static bool
grow_table(struct prefix_table *t)
{
	size_t room = GREATER(2 * t->room, 4);
	struct prefix **item = realloc(t->item, room * sizeof(struct prefix *));

	if (item == NULL)
		return false;
	t->item = item;
	t->room = room;
	return true;
}

static struct prefix *
prefix_get(struct router *r, const struct ip_prefix *network)
{
	struct prefix_table *t = &prefixes_of(r)->table;
	struct prefix *p = prefix_find(r, network);
	size_t at = rank(t, network);

	if (p != NULL || (t->count == t->room && !grow_table(t)))
		return p;
	p = calloc(1, sizeof(*p));
	if (p == NULL)
		return NULL;
	p->network = *network;
	destination_init(&p->d, r, &prefix_resolver, NODE_NONE);
	gateway_init(p);
	hint_init(p);
	memmove(&t->item[at + 1], &t->item[at], (t->count++ - at) * sizeof(struct prefix *));
	t->item[at] = p;
	return p;
}

static void
prefix_free(struct prefix *p)
{
	gateway_stop(p);
	queue_clear(p->d.router, &p->d.queue);
	free(p->originators);
	free(p);
}

/* Behind those of its priority. One that was there before the rebuild keeps its time. */
static bool
add_originator(struct prefix *p, node_id node, uint8_t priority)
{
	struct originator added = { node, priority, p->d.router->now };
	size_t at = 0;

	while (at < p->former_count && p->originators[at].node != node)
		at++;
	if (at < p->originator_count)
		return true;
	if (at == p->originator_room) {
		size_t room = GREATER(2 * p->originator_room, 2);
		struct originator *originators =
		    realloc(p->originators, room * sizeof(*originators));

		if (originators == NULL)
			return false;
		p->originators = originators;
		p->originator_room = room;
	}
	if (at < p->former_count)
		added.since = p->originators[at].since;
	else
		p->former_count++;
	for (; at > p->originator_count || (at > 0 && p->originators[at - 1].priority < priority);
	     at--)
		p->originators[at] = p->originators[at - 1];
	p->originators[at] = added;
	p->originator_count++;
	return true;
}

static bool
is_accepted(const struct router *r, const struct ip_prefix *prefix)
{
	const struct accept_list *accept = &r->config.accept;

	if ((!ip_is_v4(&prefix->addr) && !has_ipv6(r)) || prefix_in_mesh(r, prefix))
		return false;
	for (size_t i = 0; i < accept->count; i++)
		if (prefix_rule_matches(&accept->item[i], prefix))
			return true;
	return !r->config.filter_prefixes;
}

static uint8_t
priority_in(const struct entry *priorities, const struct announced_prefix *item)
{
	struct reader in =
	    priorities != NULL ? priorities->announcement.prefixes : (struct reader){ 0 };
	struct announced_prefix listed;

	while (announced_prefix_next(&in, PART_PRIORITIES, &listed))
		if (prefix_equal(&listed.prefix, &item->prefix))
			return listed.priority;
	return item->priority;
}

/* These three are false if memory ran out. */
static bool
take_entry(struct router *r, const struct entry *entry)
{
	const struct announcement *a = &entry->announcement;
	struct reader in = a->prefixes;
	struct announced_prefix item;
	bool done = true;

	if (a->originator == r->self || a->part == PART_PRIORITIES || a->count == 0)
		return true;

	const struct entry *base = database_find(r, a->originator, a->tag, PART_BASE);
	const struct entry *priorities =
	    entry == base ? database_find(r, a->originator, a->tag, PART_PRIORITIES) : NULL;

	/* The first release withdraws only a base, and that must end the whole announcement. */
	if (base == NULL || base->announcement.count == 0)
		return true;
	while (announced_prefix_next(&in, a->part, &item)) {
		if (!is_accepted(r, &item.prefix))
			continue;

		struct prefix *p = prefix_get(r, &item.prefix);

		done &=
		    p != NULL && add_originator(p, a->originator, priority_in(priorities, &item));
	}
	return done;
}

/* In order of hops, so that each prefix lists its nearest originators first. */
static bool
take_database(struct router *r)
{
	bool done = true;

	for (unsigned hops = 0, next; hops <= UINT8_MAX; hops = next) {
		next = UINT8_MAX + 1;
		for (struct entry *entry = prefixes_of(r)->database.entries; entry;
		     entry = entry->next) {
			if (entry->announcement.hops == hops)
				done &= take_entry(r, entry);
			else if (entry->announcement.hops > hops)
				next = LESSER(next, entry->announcement.hops);
		}
	}
	return done;
}

/*
 * A backup gateway relays to the preferred ones while it can. Any other prefix of this node's has a
 * route in the kernel, which packets take whatever others announce.
 */
static bool
take_own(struct router *r)
{
	const struct announce_list *own = &r->config.announce;

	for (const struct announced_prefix *item = own->item; item < own->item + own->count;
	     item++) {
		struct prefix *p = prefix_get(r, &item->prefix);

		if (p == NULL)
			return false;
		while (p->originator_count > 0 &&
		       (p->network.len > 0 ||
		        p->originators[p->originator_count - 1].priority <= item->priority))
			p->originator_count--;
		if (!add_originator(p, r->self, item->priority))
			return false;
		p->local = p->originator_count == 1;
	}
	return true;
}

static void
uninstall(struct prefix *p)
{
	struct router *r = p->d.router;

	if (!p->in_kernel)
		return;
	p->in_kernel = false;
	p->d.installed = NULL;
	r->host.route_clear(r->host.ctx, &p->network);
	count(r, COUNTER_ROUTE_CHANGES);
	core_event(r, EVENT_INFO, "prefix_removed", NODE_NONE, "no longer routing %s over the mesh",
	           prefix_text(&p->network).s);
}

/* Takes out the prefixes that nobody announces, and returns them, linked by next_stale. */
static struct prefix *
prune(struct prefix_table *t)
{
	struct prefix *gone = NULL;
	size_t kept = 0;

	for (size_t i = 0; i < t->count; i++) {
		struct prefix *p = t->item[i];

		if (p->originator_count == 0) {
			p->cover = NULL; /* it may be freed first */
			p->next_stale = gone;
			gone = p;
			continue;
		}
		p->cover = containing(kept > 0 ? t->item[kept - 1] : NULL, &p->network.addr);
		t->item[kept++] = p;
	}
	t->count = kept;
	return gone;
}

static struct queue *
queue_for(struct router *r, const struct data_packet *packet)
{
	struct prefix *p = prefix_match(r, &packet->ip.destination);

	if (p == NULL)
		return solicit(r, &packet->ip.destination);
	gateway_want(p, packet->own);
	return &p->d.queue;
}

/* Returns the prefixes that have gone. They keep their kernel routes until the rest have theirs. */
static struct prefix *
rebuild(struct router *r)
{
	struct prefix_table *t = &prefixes_of(r)->table;

	t->outdated = false;
	t->stale = NULL;
	for (size_t i = 0; i < t->count; i++) {
		t->item[i]->former_count = t->item[i]->originator_count;
		t->item[i]->originator_count = 0;
		t->item[i]->local = t->item[i]->stale = false;
	}

	bool done = take_database(r);

	if (!take_own(r) || !done) {
		core_refused(r);
		timer_set(&t->retry_timer, r->now + MEMORY_RETRY);
	}

	struct prefix *gone = prune(t);

	for (size_t i = 0; i < t->count; i++) {
		prefix_touch(t->item[i]);
		queue_sort(r, &t->item[i]->d.queue, queue_for);
	}
	for (struct prefix *p = gone; p != NULL; p = p->next_stale)
		queue_sort(r, &p->d.queue, queue_for);
	queue_sort(r, &prefixes_of(r)->solicitation.queue, queue_for);
	return gone;
}

/*
 * The host spreads a prefix only by flow, and only if relays do too. With several originators the
 * other paths could end at other gateways.
 */
static void
copy_route(struct prefix *p, const struct destination *route)
{
	struct engine_route *wanted = &p->d.wanted;

	*wanted = route != NULL ? route->wanted : (struct engine_route){ .cost = COST_INFINITE };
	wanted->per_packet = false;
	if (wanted->spread != SPREAD_ALL || p->originator_count > 1 || is_outranked(p))
		wanted->spread = SPREAD_NONE;
}

static void
install(struct prefix *p)
{
	struct router *r = p->d.router;

	link_check_send(p);
	copy_route(p, gateway_review(p));
	if (leaves_mesh_here(p)) {
		uninstall(p);
		return;
	}

	struct kernel_route next = destination_forwarding(&p->d);
	bool same = p->in_kernel && same_forwarding(&p->kernel, &next);

	next.destination = p->network;
	if (!p->in_kernel)
		core_event(r, EVENT_INFO, "prefix_added", p->originators[0].node,
		           "%s is announced by %s", prefix_text(&p->network).s,
		           node_text(p->originators[0].node).s);
	p->kernel = next;
	p->in_kernel = true;
	p->d.installed = next.count > 0 ? &p->kernel : NULL;
	if (!same) {
		r->host.route_set(r->host.ctx, &next);
		usage_route_changed(&p->d);
	}
	hint_send(p);
}

void
prefix_touch(struct prefix *p)
{
	struct prefix_table *t = &prefixes_of(p->d.router)->table;

	if (p->stale)
		return;
	p->stale = true;
	p->next_stale = t->stale;
	t->stale = p;
}

void
prefixes_route_changed(struct router *r, node_id node)
{
	const struct entry *entry = prefixes_of(r)->database.entries;

	while (entry != NULL &&
	       (entry->announcement.originator != node || entry->announcement.count == 0))
		entry = entry->next;
	for (size_t i = 0; entry != NULL && i < prefixes_of(r)->table.count; i++) {
		struct prefix *p = prefixes_of(r)->table.item[i];

		if (p->d.node == node || prefix_has_originator(p, node))
			prefix_touch(p);
	}
}

void
prefixes_install(struct router *r)
{
	struct prefix_table *t = &prefixes_of(r)->table;
	struct prefix *gone = t->outdated ? rebuild(r) : NULL;
	struct prefix *p, *next;

	t->visited = t->stale;
	LL_FOREACH2 (t->visited, p, next_stale) {
		install(p);
		p->stale = false;
	}
	t->stale = NULL;
	LL_FOREACH_SAFE2 (gone, p, next, next_stale) {
		uninstall(p);
		prefix_free(p);
	}
}

void
prefixes_release(struct router *r)
{
	for (struct prefix *p = prefixes_of(r)->table.visited; p != NULL; p = p->next_stale)
		if (p->d.installed != NULL || leaves_mesh_here(p))
			queue_release(&p->d);
}

void
prefixes_restate(struct router *r)
{
	for (size_t i = 0; i < prefixes_of(r)->table.count; i++)
		if (prefixes_of(r)->table.item[i]->in_kernel)
			r->host.route_set(r->host.ctx, &prefixes_of(r)->table.item[i]->kernel);
}

static void
retry(void *owner)
{
	prefixes_of(owner)->table.outdated = true;
}

void
prefixes_init(struct router *r)
{
	timer_init(&prefixes_of(r)->table.retry_timer, &r->timers, retry, r);
}

void
prefixes_free(struct router *r)
{
	/* From the end, since each still looks at the prefixes that cover it. */
	for (size_t i = prefixes_of(r)->table.count; i-- > 0;)
		prefix_free(prefixes_of(r)->table.item[i]);
	free(prefixes_of(r)->table.item);
}
