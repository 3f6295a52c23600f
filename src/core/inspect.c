/* The views that take in more than one service. */
#include <stdlib.h>

#include "core/addrconf/addrconf.h"
#include "core/prefix/prefix.h"

void
router_status(const struct router *r, usec now, struct status_view *status)
{
	const struct link *link;

	*status = (struct status_view){
		.engine = r->config.engine->info.name,
		.address = { ip_from_v4(r->self), r->config.address.len },
		.has_ipv6 = has_ipv6(r),
		.authenticated = r->config.keys.count > 0,
		.address_conflict = address_in_conflict(r),
		.prefix_full = r->aside,
		.uptime = now - r->started,
	};
	if (has_ipv6(r))
		status->ipv6_address =
		    (struct ip_prefix){ node_ipv6(r, r->self), r->config.ipv6_prefix.len };
	DL_FOREACH (links_of(r), link)
		status->neighbors += link->state == LINK_UP && !link_is_stalled(link);
	routes_status(r, status);
	prefixes_status(r, status);
}

void
router_routes(const struct router *r, usec now, void (*visit)(void *, const struct route_view *),
              void *arg)
{
	routes_view(r, now, visit, arg);
	prefixes_view(r, now, visit, arg);
}

void
router_counters(const struct router *r, void (*visit)(void *, const struct counter_view *),
                void *arg)
{
	const struct engine_ops *engine = r->config.engine;

	for (size_t i = 0; i < COUNTER_COUNT; i++)
		visit(arg, &(struct counter_view){ counter_names[i].name, counter_names[i].help,
		                                   r->counter[i] });
	for (size_t i = 0; i < engine->counter_count; i++)
		visit(arg, &(struct counter_view){ engine->counter_names[i].name,
		                                   engine->counter_names[i].help,
		                                   engine->counter(r->engine, i) });
}

struct edge_set {
	const struct router *router;
	struct edge_view *edge; /* NULL while they are being counted */
	size_t count;
};

static void
add_edge(void *arg, const struct edge_view *edge)
{
	struct edge_set *set = arg;

	if (edge->from == edge->to || !core_is_node(set->router, edge->to))
		return;
	if (set->edge != NULL)
		set->edge[set->count] =
		    (struct edge_view){ LESSER(edge->from, edge->to), GREATER(edge->from, edge->to),
			                edge->cost };
	set->count++;
}

static void
add_paths(void *arg, const struct route_view *route)
{
	for (size_t i = 0; i < route->count; i++) {
		const struct path *path = &route->next_hop[i].path;

		for (size_t hop = 1; hop < path->len; hop++)
			add_edge(arg,
			         &(struct edge_view){ path->node[hop - 1], path->node[hop], 0 });
	}
}

static void
collect(struct edge_set *set)
{
	const struct router *r = set->router;
	const struct link *link;

	set->count = 0;
	if (node_list_edges(r, add_edge, set))
		return;
	DL_FOREACH (links_of(r), link)
		if (link->state == LINK_UP)
			add_edge(set, &(struct edge_view){ r->self, link->node, link->cost });
	router_routes(r, r->now, add_paths, set);
}

static int
compare(uint32_t a, uint32_t b)
{
	return (a > b) - (a < b);
}

/* By their ends, and then the cheapest first. Zero, for unknown, wraps round to come last. */
static int
compare_edges(const void *left, const void *right)
{
	const struct edge_view *a = left, *b = right;

	if (a->from != b->from)
		return compare(a->from, b->from);
	return a->to != b->to ? compare(a->to, b->to) : compare(a->cost - 1, b->cost - 1);
}

void
router_edges(const struct router *r, void (*visit)(void *, const struct edge_view *), void *arg)
{
	struct edge_set set = { .router = r };

	collect(&set);
	if (set.count > 0)
		set.edge = calloc(set.count, sizeof(*set.edge));
	if (set.edge == NULL)
		return;
	collect(&set);
	qsort(set.edge, set.count, sizeof(*set.edge), compare_edges);
	for (const struct edge_view *e = set.edge; e < set.edge + set.count; e++)
		if (e == set.edge || e->from != e[-1].from || e->to != e[-1].to)
			visit(arg, e);
	free(set.edge);
}
