#include <stdio.h>
#include <stdlib.h>

#include "fake_host.h"

static usec clock_now = SEC(1000);

static uint32_t
next_random(void *ctx)
{
	struct host *host = ctx;

	return host->random = host->random * 1664525 + 1013904223;
}

static void
ignore_datagram(void *ctx, const struct datagram *datagram)
{
	(void)ctx, (void)datagram;
}

static void
ignore_route(void *ctx, const struct kernel_route *route)
{
	(void)ctx, (void)route;
}

static void
ignore_prefix(void *ctx, const struct ip_prefix *prefix)
{
	(void)ctx, (void)prefix;
}

static void
ignore_address(void *ctx, node_id address)
{
	(void)ctx, (void)address;
}

static void
pass_event(void *ctx, const struct router_event *event)
{
	struct host *host = ctx;

	host->observer.event(host->observer.ctx, event);
}

struct host *
host_start(struct event_base *loop, const struct host_settings *settings,
           const struct host_observer *observer, struct host_failure *failure)
{
	static const struct iface_config iface = {
		"wlan0", { { 0xfe, 0x80, [15] = 1 } }, { { 2 } }, 1500, COST_UNIT, false, 0,
	};
	struct host *host = malloc(sizeof(*host));
	/* With no neighbor and no packet, the router needs no other hook. */
	struct router_host hooks = {
		.ctx = host,
		.random = next_random,
		.send = ignore_datagram,
		.route_set = ignore_route,
		.route_clear = ignore_prefix,
		.address_set = ignore_address,
		.event = pass_event,
	};

	(void)loop, (void)failure;
	*host = (struct host){ .settings = *settings, .observer = *observer };
	if (!settings->address_from_iface) {
		host->router = router_new(&settings->router, &hooks, clock_now);
		router_iface_up(host->router, 0, &iface, clock_now);
	}
	return host;
}

void
host_stop(struct host *host, bool keep_routes)
{
	(void)keep_routes;
	if (host->router != NULL)
		router_free(host->router);
	free(host);
}

void
host_reconfigure(struct host *host, const struct host_settings *settings)
{
	host->settings = *settings;
	host->reconfigured++;
}

bool
host_renumbered(const struct host *host)
{
	(void)host;
	return false;
}

usec
host_now(void)
{
	return clock_now;
}

struct router *
host_router(struct host *host)
{
	return host->router;
}

void
host_router_called(struct host *host)
{
	(void)host;
}

void
host_ifaces(const struct host *host, void (*visit)(void *, const struct host_iface_view *),
            void *arg)
{
	for (size_t i = 0; i < host->settings.iface_count; i++)
		visit(arg, &(struct host_iface_view){ host->settings.iface[i].name, .mtu = 1500 });
}

void
host_uplinks(const struct host *host, void (*visit)(void *, const struct uplink_view *), void *arg)
{
	(void)host, (void)visit, (void)arg;
}

void
host_joined_groups(struct host *host, void (*visit)(void *, const struct ip_addr *), void *arg)
{
	(void)host;
	visit(arg, (struct ip_addr[]){ ip_from_v4(0xe0000001) });
}

void
host_counters(const struct host *host, void (*visit)(void *, const struct counter_view *),
              void *arg)
{
	char name[32];

	for (unsigned i = 0; i < host->counters; i++) {
		snprintf(name, sizeof(name), "filler_%u", i);
		visit(arg,
		      &(struct counter_view){ name, "One of many counters that fill a reply.", i });
	}
}

void
host_troubles(const struct host *host, void (*visit)(void *, const struct trouble_view *),
              void *arg)
{
	(void)host, (void)visit, (void)arg;
}

const char *
host_route_trouble(const struct host *host, const struct ip_prefix *destination)
{
	(void)host, (void)destination;
	return NULL;
}

void
fake_host_wait(struct host *host, usec span)
{
	usec end = clock_now + span;

	while (router_deadline(host->router) <= end) {
		clock_now = GREATER(clock_now, router_deadline(host->router));
		router_tick(host->router, clock_now);
	}
	clock_now = end;
}
