/* Connects the radios to the router. */
#include <string.h>

#include "linux/internal.h"

static void
on_ack_test(void *ctx, unsigned slot, enum ack_test result)
{
	const struct host *host = ctx;

	router_ack_test(host->router, slot, result, host_now());
}

static void
on_station_gone(void *ctx, unsigned slot, const struct mac_addr *mac)
{
	const struct host *host = ctx;

	router_station_gone(host->router, slot, mac, host_now());
}

static void
on_cell_changed(void *ctx, unsigned slot, const struct cell *cell)
{
	struct host *host = ctx;

	host_log(host, EVENT_INFO, "cell_joined", "%s is in the cell %s, named \"%s\", on %u MHz",
	         host->iface[slot].dev.name, mac_text(&cell->bssid).s, cell->name, cell->frequency);
	/* A radio that changes cells by itself keeps its carrier, so no HELLOs would follow. */
	router_greet(host->router, host_now());
}

static void
on_join_failed(void *ctx, unsigned slot, const struct cell *cell, int error)
{
	struct host *host = ctx;

	host_log(host, EVENT_WARNING, "cell_refused", "%s cannot join the cell %s: %s",
	         host->iface[slot].dev.name, mac_text(&cell->bssid).s, strerror(-error));
}

struct wifi_listener
radios_listener(struct host *host)
{
	return (struct wifi_listener){ host, on_ack_test, on_station_gone, on_cell_changed,
		                       on_join_failed };
}

struct company_search {
	unsigned slot;
	usec now;
	struct company found;
};

static void
add_to_company(void *arg, const struct neighbor_view *neighbor)
{
	struct company_search *search = arg;

	if (neighbor->peer.iface != search->slot ||
	    (strcmp(neighbor->state, "up") != 0 && strcmp(neighbor->state, "suspect") != 0))
		return;
	search->found.heard = GREATER(search->found.heard, search->now - neighbor->silent);
	search->found.in_use |= neighbor->in_use;
}

void
radios_poll(struct host *host)
{
	bool greet = false;

	for (unsigned slot = 0; host->settings.merge_cells && slot < IFACES_MAX; slot++) {
		struct company_search search = { slot, host_now(), { .heard = LONG_AGO } };

		if (!wifi_may_merge(&host->wifi, slot))
			continue;
		router_neighbors(host->router, search.now, add_to_company, &search);
		greet |= wifi_merge(&host->wifi, slot, search.found, search.now);
	}
	if (greet)
		router_greet(host->router, host_now());
}
