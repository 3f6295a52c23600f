/* This folder's hooks. */
#include "core/route/internal.h"

static void
link_changed(struct router *r, node_id neighbor)
{
	routes_of(r)->pins_stale = true;
	routes_link_changed(r, neighbor);
}

/* A pin names every link of its previous hop, and not only the best. */
static void
link_up(struct link *link, bool first)
{
	routes_of(link->router)->pins_stale = true;
	if (first)
		searches_hasten(link->router);
}

static void
link_down(struct link *link)
{
	routes_of(link->router)->pins_stale = true;
	mend_link_down(link);
	salvage_link_down(link);
}

static void
install(struct router *r)
{
	routes_install(r);
	pins_install(r);
}

static void
restate(struct router *r)
{
	routes_restate(r);
	pins_restate(r);
}

static bool
sweep(struct router *r)
{
	bool more = routes_sweep(r);

	more |= flows_expire(r, r->now - FLOW_TIMEOUT);
	return salvage_expire(r, r->now - COPY_LIFETIME) || more;
}

static void
forget_all(struct router *r)
{
	salvage_expire(r, NEVER);
	flows_expire(r, NEVER);
	pins_free(r);
	routes_free(r);
}

static const struct link_listener link_listener = {
	.changed = link_changed,
	.up = link_up,
	.down = link_down,
	.proved = salvage_link_proved,
};

const struct service route_service = {
	.size = sizeof(struct routes),
	.link_listener = &link_listener,
	.resolver = &node_resolver,
	.stop = forget_all,
	.restate = restate,
	.sweep = sweep,
	.install = install,
	.release = routes_release,
	.disconnect = pins_clear_all,
	.rejoin = forget_all,
	.node_appeared = searches_node_appeared,
};
