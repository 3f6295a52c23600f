#include "core/prefix.h"

#include <stdlib.h>

#include "core/address.h"
#include "core/catalog.h"
#include "core/heading.h"
#include "core/held.h"
#include "core/owner.h"
#include "core/stray.h"

#define MEMORY_RETRY SEC(1)

/* A prefix comes just before those that it contains. */
static int
compare(const struct ip_prefix *a, const struct ip_prefix *b)
{
	int order = ip_is_v4(&a->addr) - ip_is_v4(&b->addr);

	if (order == 0)
		order = memcmp(a->addr.bytes, b->addr.bytes, sizeof(a->addr.bytes));
	return order != 0 ? order : a->len - b->len;
}

/* How many come before the key, or equal it. */
static size_t
rank(const struct prefix_table *t, const struct ip_prefix *key)
{
	size_t low = 0, high = t->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (compare(&t->item[middle]->destination, key) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Given the last that comes before the address. */
static struct prefix *
containing(struct prefix *p, const struct ip_addr *addr)
{
	while (p != NULL && !prefix_contains(&p->destination, addr))
		p = p->cover;
	return p;
}

struct prefix *
prefix_match(const struct router *r, const struct ip_addr *addr)
{
	struct ip_prefix host = prefix_of_host(addr);
	size_t at = rank(&r->prefixes, &host);

	if (at == 0 || prefix_in_mesh(r, &host))
		return NULL;
	return containing(r->prefixes.item[at - 1], addr);
}

struct prefix *
prefix_find(const struct router *r, const struct ip_prefix *destination)
{
	size_t at = rank(&r->prefixes, destination);
	struct prefix *p = at > 0 ? r->prefixes.item[at - 1] : NULL;

	return p != NULL && prefix_equal(&p->destination, destination) ? p : NULL;
}

bool
prefix_has_owner(const struct prefix *p, node_id node)
{
	for (size_t i = 0; i < p->owner_count; i++)
		if (p->owners[i] == node)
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
prefix_get(struct router *r, const struct ip_prefix *destination)
{
	struct prefix_table *t = &r->prefixes;
	struct prefix *p = prefix_find(r, destination);
	size_t at = rank(t, destination);

	if (p != NULL || (t->count == t->room && !grow_table(t)))
		return p;
	p = calloc(1, sizeof(*p));
	if (p == NULL)
		return NULL;
	p->destination = *destination;
	route_init(&p->way, r, NODE_NONE);
	p->way.prefix = p;
	owner_init(p);
	heading_init(p);
	memmove(&t->item[at + 1], &t->item[at], (t->count++ - at) * sizeof(struct prefix *));
	t->item[at] = p;
	return p;
}

static void
prefix_free(struct prefix *p)
{
	owner_stop(p);
	held_free(&p->way);
	free(p->owners);
	free(p);
}

static bool
add_owner(struct prefix *p, node_id node)
{
	if (prefix_has_owner(p, node))
		return true;
	if (p->owner_count == p->owner_room) {
		size_t room = GREATER(2 * p->owner_room, 2);
		node_id *owners = realloc(p->owners, room * sizeof(*owners));

		if (owners == NULL)
			return false;
		p->owners = owners;
		p->owner_room = room;
	}
	p->owners[p->owner_count++] = node;
	return true;
}

static bool
is_accepted(const struct router *r, const struct ip_prefix *prefix)
{
	const struct prefix_list *accept = &r->config.accept;

	if ((!ip_is_v4(&prefix->addr) && !has_ipv6(r)) || prefix_in_mesh(r, prefix))
		return false;
	for (size_t i = 0; i < accept->count; i++)
		if (prefix_within(prefix, &accept->item[i]))
			return true;
	return !r->config.filter_prefixes;
}

/* These three are false if memory ran out. */
static bool
take_record(struct router *r, const struct record *record)
{
	struct reader in = record->said.prefixes;
	struct ip_prefix destination;
	bool done = true;

	while (record->said.owner != r->self && prefix_next(&in, &destination)) {
		if (!is_accepted(r, &destination))
			continue;

		struct prefix *p = prefix_get(r, &destination);

		done &= p != NULL && add_owner(p, record->said.owner);
	}
	return done;
}

static bool
take_catalog(struct router *r)
{
	bool done = true;

	for (unsigned hops = 0, next; hops <= UINT8_MAX; hops = next) {
		next = UINT8_MAX + 1;
		for (struct record *record = r->catalog.records; record; record = record->next) {
			if (record->said.hops == hops)
				done &= take_record(r, record);
			else if (record->said.hops > hops)
				next = LESSER(next, record->said.hops);
		}
	}
	return done;
}

static bool
take_own(struct router *r)
{
	const struct prefix_list *own = &r->config.announce;
	bool done = true;

	for (size_t i = 0; i < own->count; i++) {
		struct prefix *p = prefix_get(r, &own->item[i]);

		if (p != NULL)
			p->local = true;
		done &= p != NULL;
	}
	return done;
}

static void
uninstall(struct prefix *p)
{
	struct router *r = p->way.router;

	if (!p->in_kernel)
		return;
	p->in_kernel = false;
	p->way.installed = NULL;
	r->host.route_clear(r->host.ctx, &p->destination);
	count(r, COUNTER_ROUTE_CHANGES);
	core_event(r, EVENT_INFO, "prefix_removed", NODE_NONE, "no longer routing %s over the mesh",
	           prefix_text(&p->destination).s);
}

/* Takes out those that nobody announces, and returns them, linked by next_stale. */
static struct prefix *
prune(struct prefix_table *t)
{
	struct prefix *gone = NULL;
	size_t kept = 0;

	for (size_t i = 0; i < t->count; i++) {
		struct prefix *p = t->item[i];

		if (p->owner_count == 0 && !p->local) {
			p->next_stale = gone;
			gone = p;
			continue;
		}
		p->cover = containing(kept > 0 ? t->item[kept - 1] : NULL, &p->destination.addr);
		t->item[kept++] = p;
	}
	t->count = kept;
	return gone;
}

static struct route *
queue_for(struct router *r, const struct ip_addr *destination, bool own)
{
	struct prefix *p = prefix_match(r, destination);

	if (p == NULL)
		return stray_queue(r, destination);
	owner_want(p, own);
	return &p->way;
}

/* Returns those that have gone. They keep their kernel routes until the rest have theirs. */
static struct prefix *
rebuild(struct router *r)
{
	struct prefix_table *t = &r->prefixes;

	t->outdated = false;
	t->stale = NULL;
	for (size_t i = 0; i < t->count; i++) {
		t->item[i]->owner_count = 0;
		t->item[i]->local = t->item[i]->stale = false;
	}
	if (!take_own(r) || !take_catalog(r)) {
		core_refused(r);
		timer_set(&t->retry_timer, r->now + MEMORY_RETRY);
	}

	struct prefix *gone = prune(t);

	for (size_t i = 0; i < t->count; i++) {
		prefix_touch(t->item[i]);
		held_requeue(&t->item[i]->way, queue_for);
	}
	for (struct prefix *p = gone; p != NULL; p = p->next_stale)
		held_requeue(&p->way, queue_for);
	if (t->strays != NULL)
		held_requeue(t->strays, queue_for);
	return gone;
}

/*
 * The host spreads a prefix only by flow, and only if relays do too. With several owners the other
 * paths could end at other gateways.
 */
static void
copy_route(struct prefix *p, const struct route *route)
{
	struct engine_route *wanted = &p->way.wanted;

	*wanted = route != NULL ? route->wanted : (struct engine_route){ .cost = COST_INFINITE };
	wanted->per_packet = false;
	if (wanted->spread != SPREAD_ALL || p->owner_count > 1)
		wanted->spread = SPREAD_NONE;
}

static void
install(struct prefix *p)
{
	struct router *r = p->way.router;

	copy_route(p, owner_choose(p));
	if (p->local) {
		uninstall(p);
		return;
	}

	struct kernel_route next = kernel_route_of(&p->way);
	bool same = p->in_kernel && same_forwarding(&p->kernel, &next);

	next.destination = p->destination;
	if (!p->in_kernel)
		core_event(r, EVENT_INFO, "prefix_added", p->owners[0], "%s is announced by %s",
		           prefix_text(&p->destination).s, node_text(p->owners[0]).s);
	p->kernel = next;
	p->in_kernel = true;
	p->way.installed = next.count > 0 ? &p->kernel : NULL;
	if (!same) {
		r->host.route_set(r->host.ctx, &next);
		p->way.changed = r->now;
		count(r, COUNTER_ROUTE_CHANGES);
	}
	heading_tell(p);
}

void
prefix_touch(struct prefix *p)
{
	struct prefix_table *t = &p->way.router->prefixes;

	if (p->stale)
		return;
	p->stale = true;
	p->next_stale = t->stale;
	t->stale = p;
}

static void
touch_owned_by(struct router *r, node_id node)
{
	const struct record *record = r->catalog.records;

	while (record != NULL && (record->said.owner != node || record->said.count == 0))
		record = record->next;
	for (size_t i = 0; record != NULL && i < r->prefixes.count; i++)
		if (prefix_has_owner(r->prefixes.item[i], node))
			prefix_touch(r->prefixes.item[i]);
}

struct prefix *
prefixes_install(struct router *r, const struct route *visited)
{
	struct prefix_table *t = &r->prefixes;

	if (r->catalog.self != r->self)
		catalog_announce(r);

	struct prefix *gone = t->outdated ? rebuild(r) : NULL;

	for (; visited != NULL; visited = visited->next_stale)
		touch_owned_by(r, visited->node);

	struct prefix *stale = t->stale;

	for (struct prefix *p = stale; p != NULL; p = p->next_stale) {
		install(p);
		p->stale = false;
	}
	t->stale = NULL;
	for (struct prefix *next; gone != NULL; gone = next) {
		next = gone->next_stale;
		uninstall(gone);
		prefix_free(gone);
	}
	return stale;
}

void
prefixes_release(struct prefix *visited)
{
	for (struct prefix *p = visited; p != NULL; p = p->next_stale)
		if (p->way.installed != NULL || p->local)
			held_release(&p->way);
}

void
prefixes_restate(struct router *r)
{
	for (size_t i = 0; i < r->prefixes.count; i++)
		if (r->prefixes.item[i]->in_kernel)
			r->host.route_set(r->host.ctx, &r->prefixes.item[i]->kernel);
}

void
prefixes_outdated(struct router *r)
{
	r->prefixes.outdated = true;
}

static void
retry(void *owner)
{
	prefixes_outdated(owner);
}

void
prefixes_init(struct router *r)
{
	timer_init(&r->prefixes.retry_timer, &r->timers, retry, r);
}

void
prefixes_free(struct router *r)
{
	for (size_t i = 0; i < r->prefixes.count; i++)
		prefix_free(r->prefixes.item[i]);
	free(r->prefixes.item);
	strays_free(r);
}
