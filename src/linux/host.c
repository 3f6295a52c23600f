#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "linux/internal.h"

static bool
has_own_mac(const struct host *host, const struct netdev *dev)
{
	return dev->ethernet && dev->ifindex != host->overlay.dev.ifindex;
}

static const struct netdev *
first_device(const struct host *host)
{
	const struct netdev *first = slots_first(host);
	const struct netdev *tunnel = NULL;

	for (size_t i = 0; i < IFACES_MAX && !has_own_mac(host, first); i++) {
		first = &host->iface[i].dev;
		if (first->raw_ip)
			tunnel = first;
	}
	return has_own_mac(host, first) ? first : tunnel;
}

static bool
address_from_iface(struct host *host, struct host_failure *failure)
{
	const struct netdev *dev = slots_first(host);

	if (dev->ifindex == 0)
		return true;
	host->settings.router.address = iface_own_address(host, dev);
	if (host->settings.router.address.len != 0)
		return true;
	failure->wrong_settings = true;
	return host_fail(failure,
	                 "%s has no IPv4 address that shows the mesh's prefix; give one, as in "
	                 "-a 10.77.0.5/16, or let traild pick one with -a 10.77.0.0/16",
	                 dev->name);
}

/* Warns if the interface that gave the node its address has another. A deleted one is put back. */
void
host_check_address(struct host *host)
{
	const struct netdev *dev = slots_first(host);
	struct ip_prefix present;
	bool renumbered;

	/* Which interface a pattern names first is a matter of chance. */
	if (!host->settings.address_from_iface || dev->ifindex == 0 ||
	    iface_is_pattern(host->settings.iface[0].name))
		return;
	present = iface_own_address(host, dev);
	renumbered = present.len != 0 && !prefix_equal(&present, &host->settings.router.address);
	if (renumbered && !host->renumbered)
		host_log(host, EVENT_WARNING, "renumbered",
		         "%s now has %s, but this node stays %s until traild is restarted",
		         dev->name, prefix_text(&present).s,
		         prefix_text(&host->settings.router.address).s);
	host->renumbered = renumbered;
}

bool
host_renumbered(const struct host *host)
{
	return host->renumbered;
}

bool
host_start_router(struct host *host, struct host_failure *failure)
{
	struct router_config *given = &host->settings.router, config;
	const struct router_host hooks = host_hooks(host);
	bool automatic;

	if (host->settings.address_from_iface) {
		given->address.len = 0;
		if (!address_from_iface(host, failure))
			return false;
		if (given->address.len == 0)
			return true;
	}
	host->mesh = prefix_network(&given->address);
	automatic = prefix_equal(&host->mesh, &given->address);
	/* Wait with picking an address until the identity is one that the next boot has too. */
	if (!identity_derive(&host->requests, first_device(host), given->identity) && automatic)
		return true;
	if (!automatic)
		host->address = ip_low32(&given->address.addr);
	else if (host->address_path != NULL)
		given->last_address = address_load(host->address_path, given->identity);
	/* Which routes to announce depends on the mesh's prefix. The next pass makes up for a
	 * failure. */
	if (announce_scan(host) != 0 || uplinks_scan(host) != 0)
		reconcile_soon(host);
	announce_update(host);
	config = host_router_config(host);
	host->router = router_new(&config, &hooks, host_now());
	return host->router != NULL || host_fail(failure, "out of memory");
}

static void
read_host_name(char name[HOST_NAME_SIZE])
{
	char whole[HOST_NAME_SIZE + 1] = "";

	gethostname(whole, sizeof(whole));
	memcpy(name, whole, HOST_NAME_SIZE - 1);
	name[HOST_NAME_SIZE - 1] = '\0';
}

static void
host_free(struct host *host, bool restore)
{
	if (host->router != NULL)
		router_free(host->router);
	if (restore)
		dependants_spare(host);
	desired_close(&host->desired, restore);
	catch_close(host, restore);
	sysctls_close(&host->sysctls, restore);
	overlay_close(host, restore);
	free(host->peers.list.item);
	foreign_free(&host->foreign);
	fib_free(host);
	groups_free(host);
	pins_forget(host);
	shapers_withdraw(host);
	host_close(host);
	free(host->address_path);
	sodium_memzero(host, sizeof(*host));
	free(host);
}

struct host *
host_start(struct event_base *loop, const struct host_settings *settings,
           const struct host_observer *observer, struct host_failure *failure)
{
	struct host *host = sodium_init() < 0 ? NULL : calloc(1, sizeof(*host));

	*failure = (struct host_failure){ 0 };
	if (host != NULL && settings->address_path != NULL &&
	    (host->address_path = strdup(settings->address_path)) == NULL) {
		free(host);
		host = NULL;
	}
	if (host == NULL) {
		host_fail(failure, "out of memory");
		return NULL;
	}
	host->loop = loop;
	host->observer = *observer;
	host->settings = *settings;
	host->settings.undo_path = host->settings.address_path = NULL;
	host->settings.router.last_address = NODE_NONE;
	read_host_name(host->settings.router.host_name);
	/* If opening fails, clean nothing up: the routes may be those of a running daemon. */
	if (!host_open(host, settings->undo_path, failure)) {
		host_free(host, false);
		return NULL;
	}
	if (!reconcile(host, failure)) {
		host_free(host, true);
		return NULL;
	}
	return host;
}

void
host_stop(struct host *host, bool keep_routes)
{
	if (host->router != NULL && !keep_routes)
		router_leave(host->router, host_now());
	host_free(host, !keep_routes);
}

void
host_reconfigure(struct host *host, const struct host_settings *settings)
{
	struct router_config *router = &host->settings.router;

	memcpy(host->settings.iface, settings->iface, sizeof(settings->iface));
	host->settings.iface_count = settings->iface_count;
	host->settings.gateway_needs_uplink = settings->gateway_needs_uplink;
	memcpy(host->settings.nat, settings->nat, sizeof(settings->nat));
	memcpy(host->settings.uplink_check, settings->uplink_check, sizeof(settings->uplink_check));
	host->settings.uplink_check_count = settings->uplink_check_count;
	memcpy(host->settings.redistribute, settings->redistribute, sizeof(settings->redistribute));
	host->settings.redistribute_count = settings->redistribute_count;
	host->settings.merge_cells = settings->merge_cells;
	router->announce = settings->router.announce;
	router->filter_prefixes = settings->router.filter_prefixes;
	router->accept = settings->router.accept;
	router->multicast = settings->router.multicast;
	router->keys = settings->router.keys;
	router->core_tuning = settings->router.core_tuning;
	router->engine_tuning = settings->router.engine_tuning;
	read_host_name(router->host_name);
	host->settings_changed = true;
	reconcile_now(host);
}

struct router *
host_router(struct host *host)
{
	return host->router;
}

void
host_counters(const struct host *host, void (*visit)(void *, const struct counter_view *),
              void *arg)
{
	static const struct counter_view counters[HOST_COUNTERS] = {
		[HOST_SEND_FAILURES] = { "send_failures",
		                         "Control packets that the kernel would not send", 0 },
		[HOST_DATAGRAMS_IGNORED] = { "datagrams_ignored",
		                             "Datagrams that were too long, or not from a mesh "
		                             "link",
		                             0 },
		[HOST_RELEASE_FAILURES] = { "release_failures",
		                            "Held packets and ICMP errors that the kernel would "
		                            "not send",
		                            0 },
		[HOST_SAMPLES] = { "traffic_samples", "Data packets that the kernel reported", 0 },
		[HOST_SAMPLE_OVERFLOWS] = { "sample_overflows", "Times that such reports were lost",
		                            0 },
		[HOST_STALLS] = { "stalls", "Times that the daemon could not run for a second", 0 },
		[HOST_NETLINK_OVERFLOWS] = { "netlink_overflows",
		                             "Times that the kernel's notifications were lost", 0 },
		[HOST_KERNEL_REFUSALS] = { "kernel_refusals",
		                           "Changes to its tables that the kernel refused", 0 },
		[HOST_REPAIRS] = { "kernel_repairs",
		                   "Routes and settings put back after another program", 0 },
		[HOST_LOGS_SUPPRESSED] = { "host_events_suppressed",
		                           "Log lines about this machine held back by the rate "
		                           "limit",
		                           0 },
		[HOST_ALLOCATION_FAILURES] = { "kernel_entries_dropped",
		                               "Changes to the kernel's tables that found no "
		                               "memory",
		                               0 },
	};

	for (size_t i = 0; i < HOST_COUNTERS; i++) {
		struct counter_view view = counters[i];

		view.value = host->counter[i];
		visit(arg, &view);
	}
}
