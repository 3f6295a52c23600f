#include <config.h>

#include <sodium.h>
#include <string.h>

#include "daemon/control.h"
#include "daemon/show.h"

#define FINGERPRINT_SIZE 8

/* The argument of a visitor that needs more than the reply. */
struct visit {
	struct reply *reply;
	const struct daemon *daemon;
	const struct ip_prefix *only; /* if not NULL, other routes are left out */
	bool found;
};

static void
put_identity(struct reply *reply, const uint8_t identity[IDENTITY_SIZE])
{
	char hex[2 * IDENTITY_SIZE + 1];

	reply_text(reply, "identity", sodium_bin2hex(hex, sizeof(hex), identity, IDENTITY_SIZE));
}

static void
match_iface(void *arg, const struct iface_view *iface)
{
	struct iface_view *wanted = arg;

	if (strcmp(iface->name, wanted->name) == 0)
		*wanted = *iface;
}

static void
put_iface(void *arg, const struct host_iface_view *iface)
{
	struct visit *v = arg;
	const struct router *router = host_router(v->daemon->host);
	struct iface_view in_router = { .name = iface->name };

	if (router != NULL)
		router_ifaces(router, match_iface, &in_router);
	reply_open(v->reply, NULL, '{');
	reply_text(v->reply, "name", iface->name);
	reply_text(v->reply, "state", iface->waiting == NULL ? "up" : "waiting");
	reply_text(v->reply, "reason", iface->waiting);
	reply_integer_if(v->reply, "mtu", iface->mtu != 0, iface->mtu);
	reply_integer_if(v->reply, "speed", in_router.speed != 0, in_router.speed);
	reply_text(v->reply, "driver_feedback", in_router.driver);
	reply_text(v->reply, "cell", iface->cell != NULL ? mac_text(iface->cell).s : NULL);
	reply_text(v->reply, "overlay", iface->overlay);
	reply_text(v->reply, "caveat", iface->caveat);
	reply_close(v->reply, '}');
}

static void
put_trouble(void *arg, const struct trouble_view *trouble)
{
	reply_open(arg, NULL, '{');
	reply_text(arg, "name", trouble->name);
	reply_text(arg, "text", trouble->text);
	reply_text(arg, "cure", trouble->cure);
	reply_close(arg, '}');
}

/* A one-way function of the key, in another domain than any signature. */
static void
put_fingerprint(struct reply *reply, const uint8_t key[KEY_SIZE])
{
	uint8_t derived[crypto_kdf_BYTES_MIN];
	char hex[2 * FINGERPRINT_SIZE + 1];

	crypto_kdf_derive_from_key(derived, sizeof(derived), 0, "traildfp", key);
	reply_text(reply, "fingerprint",
	           sodium_bin2hex(hex, sizeof(hex), derived, FINGERPRINT_SIZE));
}

/* A key that the file repeats is listed once. */
static void
put_keys(struct reply *reply, const struct keyring *keys)
{
	reply_open(reply, "keys", '[');
	for (size_t i = 0; i < keys->count; i++) {
		size_t first = 0;

		while (sodium_memcmp(keys->key[first], keys->key[i], KEY_SIZE) != 0)
			first++;
		if (first < i)
			continue;
		reply_open(reply, NULL, '{');
		put_fingerprint(reply, keys->key[i]);
		reply_bool(reply, "signs", i == 0);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
}

static void
put_uplink(void *reply, const struct uplink_view *uplink)
{
	reply_open(reply, NULL, '{');
	reply_text(reply, "family", uplink->v6 ? "ipv6" : "ipv4");
	reply_text(reply, "interface", uplink->iface);
	reply_integer_if(reply, "table", uplink->iface != NULL, uplink->table);
	reply_text(reply, "check", uplink->check);
	reply_bool(reply, "forwarding", uplink->forwards);
	reply_bool(reply, "nat", uplink->nat);
	reply_close(reply, '}');
}

static void
put_gateways(struct reply *reply, const struct daemon *d, const struct status_view *status)
{
	reply_bool(reply, "is_gateway", status->is_gateway[0]);
	reply_bool(reply, "is_ipv6_gateway", status->is_gateway[1]);
	reply_node(reply, "gateway", status->gateway[0]);
	reply_node(reply, "ipv6_gateway", status->gateway[1]);
	reply_integer(reply, "announced", status->announced);
	reply_node(reply, "refused_by", status->refused_by);
	reply_open(reply, "uplinks", '[');
	host_uplinks(d->host, put_uplink, reply);
	reply_close(reply, ']');
}

void
show_status(struct reply *reply, const struct daemon *d)
{
	const struct router *router = host_router(d->host);
	struct status_view status = { .authenticated = !d->settings.no_auth };

	if (router != NULL)
		router_status(router, host_now(), &status);
	reply_text(reply, "version", PACKAGE_VERSION);
	reply_text(reply, "engine", engine_info(d->settings.host.router.engine)->name);
	reply_prefix(reply, "address", router != NULL ? &status.address : NULL);
	reply_prefix(reply, "ipv6_address", status.has_ipv6 ? &status.ipv6_address : NULL);
	reply_bool(reply, "address_clash", status.address_conflict);
	reply_bool(reply, "prefix_full", status.prefix_full);
	reply_bool(reply, "authenticated", status.authenticated);
	put_keys(reply, &d->settings.host.router.keys);
	reply_seconds(reply, "uptime", status.uptime);
	reply_integer(reply, "neighbors", status.neighbors);
	reply_integer(reply, "routes", status.routes);
	reply_integer(reply, "searches", status.searches);
	reply_integer(reply, "held_packets", status.held_packets);
	reply_integer(reply, "held_bytes", status.held_bytes);
	put_gateways(reply, d, &status);
	reply_open(reply, "interfaces", '[');
	host_ifaces(d->host, put_iface, &(struct visit){ reply, .daemon = d });
	reply_close(reply, ']');
	reply_open(reply, "troubles", '[');
	host_troubles(d->host, put_trouble, reply);
	reply_close(reply, ']');
}

static void
put_path(struct reply *reply, const char *key, const struct path *path)
{
	reply_open(reply, key, '[');
	for (size_t i = 0; i < path->len; i++)
		reply_node(reply, NULL, path->node[i]);
	reply_close(reply, ']');
}

static void
put_priority(struct reply *reply, const struct priority_view *priority)
{
	reply_text(reply, "priority_class", priority->kind);
	reply_open(reply, "priority_paths", '[');
	for (size_t i = 0; i < priority->count; i++)
		put_path(reply, NULL, &priority->path[i]);
	reply_close(reply, ']');
}

static void
put_route(void *arg, const struct route_view *route)
{
	struct visit *v = arg;
	struct reply *reply = v->reply;

	if (v->only != NULL && (route->count == 0 || !prefix_equal(&route->destination, v->only)))
		return;
	v->found = true;
	reply_open(reply, v->only != NULL ? "route" : NULL, '{');
	reply_prefix(reply, "destination", &route->destination);
	reply_node(reply, "node", route->node);
	if (route->originators != NULL) {
		reply_open(reply, "owners", '[');
		for (size_t i = 0; i < route->originator_count; i++)
			reply_node(reply, NULL, route->originators[i].node);
		reply_close(reply, ']');
		reply_open(reply, "owner_priorities", '[');
		for (size_t i = 0; i < route->originator_count; i++)
			reply_integer(reply, NULL, route->originators[i].priority);
		reply_close(reply, ']');
	}
	reply_integer_if(reply, "hops", route->hops != 0, route->hops);
	reply_cost(reply, "cost", route->cost);
	reply_open(reply, "next_hops", '[');
	for (const struct next_hop_view *hop = route->next_hop;
	     hop < route->next_hop + route->count; hop++) {
		reply_open(reply, NULL, '{');
		reply_node(reply, "node", hop->node);
		reply_text(reply, "interface", hop->iface);
		put_path(reply, "path", &hop->path);
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
	if (route->priority.kind != NULL)
		put_priority(reply, &route->priority);
	reply_seconds(reply, "age", route->age);
	reply_seconds(reply, "idle", route->idle);
	reply_text(reply, "kernel_trouble",
	           host_route_trouble(v->daemon->host, &route->destination));
	reply_close(reply, '}');
}

void
show_routes(struct reply *reply, const struct daemon *d)
{
	const struct router *router = host_router(d->host);

	reply_open(reply, "routes", '[');
	if (router != NULL)
		router_routes(router, host_now(), put_route, &(struct visit){ reply, .daemon = d });
	reply_close(reply, ']');
}

bool
show_route_to(struct reply *reply, const struct daemon *d, const struct ip_addr *addr)
{
	const struct router *router = host_router(d->host);
	struct ip_prefix destination = router_prefix_of(router, addr);
	struct visit visit = { reply, d, &destination, false };

	router_routes(router, host_now(), put_route, &visit);
	return visit.found;
}

static void
put_neighbor(void *arg, const struct neighbor_view *n)
{
	struct reply *reply = arg;

	reply_open(reply, NULL, '{');
	reply_node(reply, "node", n->node);
	reply_text(reply, "interface", n->iface);
	reply_text(reply, "link_local", ip_text(&n->peer.link_local).s);
	reply_text(reply, "mac", mac_text(&n->peer.mac).s);
	put_identity(reply, n->identity);
	reply_text(reply, "state", n->state);
	reply_bool(reply, "stalled", n->stalled);
	reply_bool(reply, "one_way", n->one_way);
	reply_bool(reply, "in_use", n->in_use);
	reply_text(reply, "sensing", n->sensing);
	reply_text(reply, "driver_feedback", n->driver);
	reply_cost(reply, "cost", n->cost);
	reply_share(reply, "loss", n->loss);
	reply_integer_if(reply, "signal", n->has_signal, n->signal_dbm);
	reply_integer_if(reply, "speed", n->speed != 0, (int64_t)n->speed * 1000);
	reply_integer(reply, "mtu", n->mtu);
	reply_integer_if(reply, "dropped_size", n->dropped_size != 0, n->dropped_size);
	reply_seconds(reply, "rtt", n->rtt);
	reply_seconds(reply, "last_heard", n->silent);
	reply_seconds(reply, "last_proved", n->unproved);
	reply_close(reply, '}');
}

static void
put_rejected(void *arg, const struct rejected_view *rejected)
{
	struct reply *reply = arg;

	reply_open(reply, NULL, '{');
	reply_node(reply, "node", rejected->node);
	reply_text(reply, "interface", rejected->iface);
	reply_text(reply, "link_local", ip_text(&rejected->link_local).s);
	reply_text(reply, "cause", rejected->cause);
	reply_text(reply, "detail", rejected->detail);
	reply_seconds(reply, "last_heard", rejected->silent);
	reply_close(reply, '}');
}

void
show_neighbors(struct reply *reply, const struct daemon *d)
{
	const struct router *router = host_router(d->host);

	reply_open(reply, "neighbors", '[');
	if (router != NULL)
		router_neighbors(router, host_now(), put_neighbor, reply);
	reply_close(reply, ']');
	reply_open(reply, "strangers", '[');
	if (router != NULL)
		router_rejected(router, host_now(), put_rejected, reply);
	reply_close(reply, ']');
}

static void
put_group(void *arg, const struct group_view *view)
{
	struct reply *reply = arg;

	reply_open(reply, NULL, '{');
	reply_text(reply, "group", ip_text(&view->group.addr).s);
	reply_integer_if(reply, "port", view->group.port != 0, view->group.port);
	reply_node(reply, "sender", view->sender);
	reply_text(reply, "delivery", view->steady ? "stream" : "flood");
	reply_open(reply, "members", '[');
	for (size_t i = 0; i < view->member_count; i++)
		reply_node(reply, NULL, view->members[i]);
	reply_close(reply, ']');
	reply_bool(reply, "joined", view->joined);
	reply_seconds(reply, "last_heard", view->silent);
	reply_close(reply, '}');
}

static void
put_joined(void *reply, const struct ip_addr *group)
{
	reply_text(reply, NULL, ip_text(group).s);
}

void
show_groups(struct reply *reply, const struct daemon *d)
{
	reply_open(reply, "groups", '[');
	if (host_router(d->host) != NULL)
		router_groups(host_router(d->host), host_now(), put_group, reply);
	reply_close(reply, ']');
	reply_open(reply, "joined", '[');
	host_joined_groups(d->host, put_joined, reply);
	reply_close(reply, ']');
}

static void
visit_counters(const struct daemon *d, void (*visit)(void *, const struct counter_view *),
               void *arg)
{
	const struct counter_view own[] = {
		{ "reloads", "Reloads that took effect", d->reloads },
		{ "reloads_refused", "Reloads that changed nothing", d->reloads_refused },
		{ "log_lines_dropped", "Log lines lost to the rate limit or a slow reader",
		  d->log.dropped },
	};

	if (host_router(d->host) != NULL)
		router_counters(host_router(d->host), visit, arg);
	host_counters(d->host, visit, arg);
	control_counters(d->control, visit, arg);
	for (size_t i = 0; i < COUNT_OF(own); i++)
		visit(arg, &own[i]);
}

static void
put_counter(void *arg, const struct counter_view *counter)
{
	reply_integer(arg, counter->name, counter->value);
}

static void
put_counter_help(void *arg, const struct counter_view *counter)
{
	reply_text(arg, counter->name, counter->help);
}

void
show_counters(struct reply *reply, const struct daemon *d)
{
	reply_open(reply, "counters", '{');
	visit_counters(d, put_counter, reply);
	reply_close(reply, '}');
	reply_open(reply, "help", '{');
	visit_counters(d, put_counter_help, reply);
	reply_close(reply, '}');
}

void
show_metrics(struct reply *reply, const struct daemon *d)
{
	reply_open(reply, "status", '{');
	show_status(reply, d);
	reply_close(reply, '}');
	show_neighbors(reply, d);
	show_counters(reply, d);
}

static void
put_node(void *arg, const struct node_view *node)
{
	const struct visit *v = arg;
	struct reply *reply = v->reply;

	reply_open(reply, NULL, '{');
	reply_node(reply, "node", node->node);
	reply_text(reply, "host_name", node->host_name);
	put_identity(reply, node->identity);
	reply_text(reply, "version", node->version);
	reply_integer(reply, "hops", node->hops);
	reply_bool(reply, "address_clash", node->conflict);
	reply_bool(reply, "gateway", router_is_gateway(host_router(v->daemon->host), node->node));
	reply_close(reply, '}');
}

void
show_nodes(struct reply *reply, const struct daemon *d)
{
	reply_open(reply, "nodes", '[');
	router_nodes(host_router(d->host), put_node, &(struct visit){ reply, .daemon = d });
	reply_close(reply, ']');
}

static void
put_edge(void *arg, const struct edge_view *edge)
{
	reply_open(arg, NULL, '{');
	reply_node(arg, "from", edge->from);
	reply_node(arg, "to", edge->to);
	reply_cost(arg, "cost", edge->cost != 0 ? edge->cost : COST_INFINITE);
	reply_close(arg, '}');
}

void
show_topology(struct reply *reply, const struct daemon *d)
{
	struct status_view status;

	router_status(host_router(d->host), host_now(), &status);
	reply_node(reply, "node", ip_low32(&status.address.addr));
	reply_text(reply, "version", PACKAGE_VERSION);
	show_nodes(reply, d);
	reply_open(reply, "edges", '[');
	router_edges(host_router(d->host), put_edge, reply);
	reply_close(reply, ']');
}
