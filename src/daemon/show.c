#include <config.h>

#include <stdio.h>
#include <string.h>

#include "daemon/control.h"
#include "daemon/show.h"

struct visit {
	struct reply *reply;
	const struct daemon *daemon;
};

static json_t *
identity_json(const uint8_t identity[IDENTITY_SIZE])
{
	char hex[2 * IDENTITY_SIZE + 1];

	for (size_t i = 0; i < IDENTITY_SIZE; i++)
		snprintf(hex + 2 * i, 3, "%02x", identity[i]);
	return json_string(hex);
}

static void
put_count(struct reply *reply, const char *key, uint64_t count)
{
	reply_put(reply, key, json_integer((json_int_t)count));
}

struct driver_search {
	const char *iface, *driver;
};

static void
match_driver(void *arg, const struct iface_view *iface)
{
	struct driver_search *search = arg;

	if (strcmp(iface->name, search->iface) == 0)
		search->driver = iface->driver;
}

static void
put_iface(void *arg, const struct host_iface_view *iface)
{
	struct visit *v = arg;
	const struct router *router = host_router(v->daemon->host);
	struct driver_search search = { iface->name, NULL };

	if (router != NULL)
		router_ifaces(router, match_driver, &search);
	reply_open(v->reply, NULL, '{');
	reply_put(v->reply, "name", text_json(iface->name));
	reply_put(v->reply, "state", text_json(iface->waiting == NULL ? "up" : "waiting"));
	reply_put(v->reply, "reason", text_json(iface->waiting));
	reply_put(v->reply, "mtu", iface->mtu != 0 ? json_integer(iface->mtu) : json_null());
	reply_put(v->reply, "driver", text_json(search.driver));
	reply_close(v->reply, '}');
}

void
show_status(struct reply *reply, const struct daemon *d)
{
	const struct router *router = host_router(d->host);
	struct status_view status = { .authenticated = !d->settings.no_auth };

	if (router != NULL)
		router_status(router, host_now(), &status);
	reply_put(reply, "version", text_json(PACKAGE_VERSION));
	reply_put(reply, "engine", text_json(engine_info(d->settings.host.router.engine)->name));
	reply_put(reply, "address", prefix_json(router != NULL ? &status.address : NULL));
	reply_put(reply, "ipv6_address",
	          prefix_json(status.has_ipv6 ? &status.ipv6_address : NULL));
	reply_put(reply, "address_clash", json_boolean(status.address_clash));
	reply_put(reply, "authenticated", json_boolean(status.authenticated));
	reply_put(reply, "uptime", seconds_json(status.uptime));
	put_count(reply, "neighbors", status.neighbors);
	put_count(reply, "routes", status.routes);
	put_count(reply, "searches", status.searches);
	put_count(reply, "held_packets", status.held_packets);
	put_count(reply, "held_bytes", status.held_bytes);
	reply_open(reply, "interfaces", '[');
	host_ifaces(d->host, put_iface, &(struct visit){ reply, d });
	reply_close(reply, ']');
}

static void
write_route(struct reply *reply, const char *key, const struct daemon *d,
            const struct route_view *route)
{
	reply_open(reply, key, '{');
	reply_put(reply, "destination", prefix_json(&route->destination));
	reply_put(reply, "node", node_json(route->node));
	reply_put(reply, "hops", route->hops != 0 ? json_integer(route->hops) : json_null());
	reply_put(reply, "cost", cost_json(route->cost));
	reply_open(reply, "next_hops", '[');
	for (const struct next_hop_view *hop = route->next_hop;
	     hop < route->next_hop + route->count; hop++) {
		reply_open(reply, NULL, '{');
		reply_put(reply, "node", node_json(hop->node));
		reply_put(reply, "interface", text_json(hop->iface));
		reply_open(reply, "path", '[');
		for (size_t i = 0; i < hop->path.len; i++)
			reply_put(reply, NULL, node_json(hop->path.node[i]));
		reply_close(reply, ']');
		reply_close(reply, '}');
	}
	reply_close(reply, ']');
	reply_put(reply, "age", seconds_json(route->age));
	reply_put(reply, "idle", seconds_json(route->idle));
	reply_put(reply, "kernel_trouble",
	          text_json(host_route_trouble(d->host, &route->destination)));
	reply_close(reply, '}');
}

static void
put_route(void *arg, const struct route_view *route)
{
	struct visit *v = arg;

	write_route(v->reply, NULL, v->daemon, route);
}

void
show_routes(struct reply *reply, const struct daemon *d)
{
	const struct router *router = host_router(d->host);

	reply_open(reply, "routes", '[');
	if (router != NULL)
		router_routes(router, host_now(), put_route, &(struct visit){ reply, d });
	reply_close(reply, ']');
}

struct route_search {
	struct visit visit;
	const struct ip_addr *addr;
	node_id owner;
	int longest;
};

static bool
route_matches(const struct route_search *search, const struct route_view *route)
{
	/* A default route covers a node's own address too, but does not lead there. */
	if (ip_low32(search->addr) == search->owner && route->node != search->owner)
		return false;
	return prefix_contains(&route->destination, search->addr);
}

static void
measure_route(void *arg, const struct route_view *route)
{
	struct route_search *search = arg;

	if (route_matches(search, route))
		search->longest = GREATER(search->longest, route->destination.len);
}

static void
put_longest_route(void *arg, const struct route_view *route)
{
	struct route_search *search = arg;

	if (route->destination.len == search->longest && route_matches(search, route))
		write_route(search->visit.reply, "route", search->visit.daemon, route);
}

bool
show_route_to(struct reply *reply, const struct daemon *d, const struct ip_addr *addr,
              node_id owner)
{
	struct route_search search = { { reply, d }, addr, owner, -1 };

	router_routes(host_router(d->host), host_now(), measure_route, &search);
	router_routes(host_router(d->host), host_now(), put_longest_route, &search);
	return search.longest >= 0;
}

static void
put_neighbor(void *arg, const struct neighbor_view *n)
{
	struct reply *reply = arg;

	reply_open(reply, NULL, '{');
	reply_put(reply, "node", node_json(n->node));
	reply_put(reply, "interface", text_json(n->iface));
	reply_put(reply, "link_local", text_json(ip_text(&n->peer.link_local).s));
	reply_put(reply, "mac", text_json(mac_text(&n->peer.mac).s));
	reply_put(reply, "identity", identity_json(n->identity));
	reply_put(reply, "state", text_json(n->state));
	reply_put(reply, "in_use", json_boolean(n->in_use));
	reply_put(reply, "sensing", text_json(n->sensing));
	reply_put(reply, "driver", text_json(n->driver));
	reply_put(reply, "cost", cost_json(n->cost));
	reply_put(reply, "loss", json_real((int)(n->loss * 1000 + 0.5) / 1000.0));
	reply_put(reply, "signal", n->has_signal ? json_integer(n->signal_dbm) : json_null());
	put_count(reply, "mtu", n->mtu);
	reply_put(reply, "rtt", seconds_json(n->rtt));
	reply_put(reply, "silent", seconds_json(n->silent));
	reply_close(reply, '}');
}

static void
put_stranger(void *arg, const struct stranger_view *stranger)
{
	struct reply *reply = arg;

	reply_open(reply, NULL, '{');
	reply_put(reply, "node", node_json(stranger->node));
	reply_put(reply, "interface", text_json(stranger->iface));
	reply_put(reply, "link_local", text_json(ip_text(&stranger->link_local).s));
	reply_put(reply, "cause", text_json(stranger->cause));
	reply_put(reply, "detail", text_json(stranger->detail));
	reply_put(reply, "silent", seconds_json(stranger->silent));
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
		router_strangers(router, host_now(), put_stranger, reply);
	reply_close(reply, ']');
}

static void
visit_counters(const struct daemon *d, void (*visit)(void *, const struct counter_view *),
               void *arg)
{
	const struct counter_view own[] = {
		{ "reloads", "Reloads that took effect.", d->reloads },
		{ "reloads_refused", "Reloads that changed nothing.", d->reloads_refused },
		{ "log_lines_dropped", "Log lines lost to the rate limit or a slow reader.",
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
	put_count(arg, counter->name, counter->value);
}

static void
put_counter_help(void *arg, const struct counter_view *counter)
{
	reply_put(arg, counter->name, text_json(counter->help));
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
