/* Prefixes as destinations of data, and as the user sees them. */
#include "core/prefix/internal.h"

static enum locality
find(struct router *r, const struct ip_addr *addr, struct destination **found)
{
	struct prefix *p = prefix_match(r, addr);

	if (p == NULL)
		return ADDRESS_UNKNOWN;
	if (p->local) {
		gateway_note_use(
		    p); /* so that its connections stay when a better gateway appears */
		return ADDRESS_LOCAL;
	}
	*found = &p->d;
	return ADDRESS_REMOTE;
}

/* A default route says nothing of where a source is. */
static enum locality
find_source(const struct router *r, const struct ip_addr *addr)
{
	const struct prefix *p = prefix_match(r, addr);

	if (p == NULL || p->network.len == 0)
		return ADDRESS_UNKNOWN;
	return leaves_mesh_here(p) ? ADDRESS_LOCAL : ADDRESS_REMOTE;
}

static bool
want(struct destination *d, bool own)
{
	gateway_want((struct prefix *)d, own);
	return true;
}

static enum discovery
discover(struct destination *d)
{
	want(d, true);
	event_end(d->router);
	return d->installed != NULL || d->node == d->router->self ? DISCOVERY_FOUND
	                                                          : DISCOVERY_RUNNING;
}

static void
used(struct destination *d)
{
	gateway_note_use((struct prefix *)d);
}

/* The engine checks the upstream's route against its own, so it must hear which route that was. */
static void
arrived(struct destination *d, node_id upstream)
{
	node_id meant = hint_from((struct prefix *)d, upstream);

	if (d->node == d->router->self)
		return;
	data_tell_engine(d->router, meant, upstream);
	if (meant != d->node)
		data_tell_engine(d->router, d->node, NODE_NONE);
}

static void
sent(struct destination *d, bool own)
{
	hint_send((struct prefix *)d);
	if (d->installed == NULL)
		want(d, own);
}

const struct resolver prefix_resolver = {
	.find = find,
	.find_source = find_source,
	.queue_unknown = solicit,
	.route_changed = prefixes_route_changed,
	.want = want,
	.discover = discover,
	.used = used,
	.arrived = arrived,
	.sent = sent,
};

struct ip_prefix
router_prefix_of(const struct router *r, const struct ip_addr *addr)
{
	const struct prefix *p = prefix_match(r, addr);

	return p != NULL ? p->network : prefix_of_host(addr);
}

void
prefixes_status(const struct router *r, struct status_view *status)
{
	const struct prefix_table *t = &prefixes_of(r)->table;

	for (size_t i = 0; i < t->count; i++)
		status->routes += t->item[i]->d.installed != NULL;
	for (int v6 = 0; v6 <= 1; v6++) {
		const struct ip_prefix all = { .addr =
			                           v6 ? (struct ip_addr){ { 0 } } : ip_from_v4(0) };
		const struct prefix *p = prefix_find(r, &all);

		status->is_gateway[v6] =
		    p != NULL && !r->aside && prefix_has_originator(p, r->self);
		status->gateway[v6] = p != NULL ? p->d.node : NODE_NONE;
	}
	status->announced = r->config.announce.count;
	status->refused_by = prefixes_of(r)->refusals.by;
}

void
prefixes_view(const struct router *r, usec now, void (*visit)(void *, const struct route_view *),
              void *arg)
{
	const struct prefix_table *t = &prefixes_of(r)->table;
	struct route_view view;

	for (size_t i = 0; i < t->count; i++) {
		const struct prefix *p = t->item[i];

		if (p->local)
			continue;
		destination_view(&p->d, now, &view);
		view.destination = p->network;
		view.originators = p->originators;
		view.originator_count = p->originator_count;
		/* The engine's path may be a pinned one, which a prefix's packets don't take. */
		for (struct next_hop_view *hop = view.next_hop; hop < view.next_hop + view.count;
		     hop++)
			if (hop->path.node[0] != hop->node)
				hop->path.len = 0;
		visit(arg, &view);
	}
}

bool
router_is_gateway(const struct router *r, node_id node)
{
	const struct entry *entry;

	DL_FOREACH (prefixes_of(r)->database.entries, entry)
		if (entry->announcement.originator == node &&
		    room_for(&entry->announcement) == ROOM_GATEWAYS)
			return true;
	return false;
}
