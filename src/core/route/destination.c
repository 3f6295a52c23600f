/* From a destination's next hops to links, for the kernel and for the user. */
#include "core/route/route.h"

void
destination_init(struct destination *d, struct router *r, const struct resolver *resolver,
                 node_id node)
{
	d->router = r;
	d->resolver = resolver;
	d->node = node;
	d->changed = r->now;
	d->used = d->used_here = d->from_upstream = d->last_sample = LONG_AGO;
}

size_t
destination_links(const struct destination *d, bool own, struct link *links[NEXT_HOPS_MAX])
{
	bool spreads = d->wanted.spread == SPREAD_ALL || (d->wanted.spread == SPREAD_OWN && own);
	size_t found = 0;

	for (size_t i = 0; i < d->wanted.count && (spreads || found == 0); i++) {
		links[found] = link_to(d->router, d->wanted.next_hop[i]);
		if (links[found] != NULL)
			found++;
	}
	return found;
}

struct kernel_route
destination_forwarding(const struct destination *d)
{
	struct link *links[NEXT_HOPS_MAX];
	struct kernel_route out = { .count = destination_links(d, true, links) };

	for (size_t i = 0; i < out.count; i++) {
		unsigned mtu = link_mtu_limit(links[i]);

		out.next_hop[i] = links[i]->peer;
		if (mtu != 0 && (out.mtu == 0 || mtu < out.mtu))
			out.mtu = mtu;
	}
	if (out.count > 1) {
		out.spread = d->wanted.spread;
		out.per_packet = d->wanted.per_packet;
	}
	return out;
}

bool
same_forwarding(const struct kernel_route *a, const struct kernel_route *b)
{
	if (a->count != b->count || a->spread != b->spread || a->per_packet != b->per_packet ||
	    a->mtu != b->mtu)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (a->next_hop[i].iface != b->next_hop[i].iface ||
		    !ip_equal(&a->next_hop[i].link_local, &b->next_hop[i].link_local))
			return false;
	return true;
}

void
destination_view(const struct destination *d, usec now, struct route_view *view)
{
	const struct router *r = d->router;
	struct link *links[NEXT_HOPS_MAX];
	size_t count = destination_links(d, true, links);

	*view = (struct route_view){
		.node = d->node,
		.hops = d->wanted.hops,
		.cost = d->wanted.cost,
		.count = count,
		.age = now - d->changed,
		.idle = d->used > LONG_AGO ? now - d->used : NEVER,
	};
	for (size_t i = 0; i < count; i++) {
		struct next_hop_view *hop = &view->next_hop[i];

		hop->node = links[i]->node;
		hop->iface = link_iface_name(links[i]);
		if (r->config.engine->path != NULL)
			r->config.engine->path(r->engine, d->node, hop->node, &hop->path);
	}
}
