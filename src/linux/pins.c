/*
 * Pinned flows. The pin table marks each packet for an egress: a routing rule, and a routing table
 * whose only route leads to one neighbor. Pins with the same next hop share its egress.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "linux/internal.h"

struct host_pin {
	struct host_pin *next;
	struct pin_chain chain;
	uint64_t bytes; /* that the chain's earlier rules counted */
};

static void
place_egress(struct host *host, unsigned number,
             void (*act)(struct desired_state *, struct kernel_object))
{
	const struct rule_attrs match = { .mark = MARK_EGRESS(number), .mask = UINT32_MAX };
	const struct pinned_hop *hop = &host->pins.egress[number].hop;
	const uint32_t table = TABLE_EGRESS + number;

	for (int v6 = 0; v6 <= host_has_ipv6(host); v6++) {
		struct kernel_object route = object_route(table, host_mesh(host, v6), METRIC_NODE);

		gateway_add_hop(host, &route, &hop->peer);
		route.route.mtu = hop->mtu;
		act(&host->desired, route);
		act(&host->desired,
		    object_rule(v6 ? AF_INET6 : AF_INET, RULE_EGRESS, table, match));
	}
}

/* Returns the mark that leads to the hop, or zero if all egresses are in use. */
static uint32_t
take_egress(struct host *host, const struct pinned_hop *hop)
{
	unsigned unused = EGRESSES_MAX;

	for (unsigned i = 0; i < EGRESSES_MAX; i++) {
		struct egress *egress = &host->pins.egress[i];

		if (egress->users == 0) {
			unused = LESSER(unused, i);
		} else if (egress->hop.peer.iface == hop->peer.iface &&
		           egress->hop.mtu == hop->mtu &&
		           ip_equal(&egress->hop.peer.link_local, &hop->peer.link_local)) {
			egress->users++;
			return MARK_EGRESS(i);
		}
	}
	if (unused == EGRESSES_MAX) {
		host->counter[HOST_ALLOCATION_FAILURES]++;
		return 0;
	}
	host->pins.egress[unused] = (struct egress){ *hop, 1 };
	place_egress(host, unused, desired_add);
	return MARK_EGRESS(unused);
}

static void
release_egresses(struct host *host, const struct pin_chain *chain)
{
	for (size_t i = 0; i < PIN_MARKS; i++) {
		unsigned number = chain->mark[i] - MARK_EGRESS(0);

		if (chain->mark[i] != 0 && --host->pins.egress[number].users == 0)
			place_egress(host, number, desired_remove);
	}
}

static int
add_to_table(struct host *host, const struct pin_chain *chain)
{
	int error = pin_table_replace(&host->ruleset, NULL, chain);

	if (error != -ENOENT || chain->mark[2] == 0 || host->ruleset.pins_lack_numgen)
		return error;
	host->ruleset.pins_lack_numgen = true;
	host_log(host, EVENT_WARNING, "kernel_lacks",
	         "the kernel has no nft_numgen: priority traffic takes one path");
	return pin_table_replace(&host->ruleset, NULL, chain);
}

int
pins_reconcile(struct host *host)
{
	int error;

	if (!host->pins.stale)
		return 0;
	error = pin_table_reset(&host->ruleset);
	for (struct host_pin *pin = host->pins.list; pin != NULL && error == 0; pin = pin->next)
		error = add_to_table(host, &pin->chain);
	host->pins.stale = error != 0;
	return error;
}

/* After a failure the table is left alone, until pins_reconcile() makes it anew. */
static void
apply(struct host *host, const struct pin_chain *old, const struct pin_chain *new)
{
	if (host->pins.stale)
		return;
	if ((host->ruleset.pin_table_made || pin_table_reset(&host->ruleset) == 0) &&
	    pin_table_replace(&host->ruleset, old, new) == 0)
		return;
	host->counter[HOST_KERNEL_REFUSALS]++;
	host->pins.stale = true;
	reconcile_soon(host);
}

static struct host_pin *
find(const struct host *host, const struct pin_key *key)
{
	struct host_pin *pin = host->pins.list;

	while (pin != NULL && memcmp(&pin->chain.pin.key, key, sizeof(*key)) != 0)
		pin = pin->next;
	return pin;
}

uint64_t
pins_bytes(void *ctx, const struct pin_key *key)
{
	struct host *host = ctx;
	const struct host_pin *pin = find(host, key);

	return pin != NULL ? pin->bytes + pin_table_bytes(&host->ruleset, &pin->chain) : 0;
}

static uint32_t
tunnel_to(const struct host *host, const struct mac_addr *mac)
{
	for (const struct iface *iface = host->iface; iface < host->iface + IFACES_MAX; iface++) {
		if (iface->dev.raw_ip && mac_equal(&iface->tunnel.far_mac, mac))
			return iface->dev.ifindex;
	}
	return 0;
}

void
pins_set(void *ctx, const struct kernel_pin *wanted)
{
	struct host *host = ctx;
	struct host_pin *pin = find(host, &wanted->key);
	struct pin_chain old = { 0 };
	bool existed = pin != NULL;

	if (existed) {
		old = pin->chain;
		if (wanted->key.previous == NODE_NONE)
			pin->bytes = pins_bytes(host, &wanted->key);
	} else if ((pin = calloc(1, sizeof(*pin))) != NULL) {
		snprintf(pin->chain.name, sizeof(pin->chain.name), "pin%u", host->pins.serial++);
		LL_PREPEND(host->pins.list, pin);
	} else {
		host->counter[HOST_ALLOCATION_FAILURES]++;
		return;
	}
	pin->chain.pin = *wanted;
	for (size_t i = 0; i < wanted->from_count; i++)
		pin->chain.from_tunnel[i] = tunnel_to(host, &wanted->from[i]);
	pin->chain.mark[0] = wanted->has_plain ? take_egress(host, &wanted->plain) : 0;
	for (size_t i = 0; i < PIN_PATHS; i++)
		pin->chain.mark[1 + i] =
		    i < wanted->priority_count ? take_egress(host, &wanted->priority[i]) : 0;
	apply(host, existed ? &old : NULL, &pin->chain);
	release_egresses(host, &old);
}

void
pins_clear(void *ctx, const struct pin_key *key)
{
	struct host *host = ctx;
	struct host_pin *pin = find(host, key);

	if (pin == NULL)
		return;
	LL_DELETE(host->pins.list, pin);
	apply(host, &pin->chain, NULL);
	release_egresses(host, &pin->chain);
	free(pin);
}

void
pins_forget(struct host *host)
{
	struct host_pin *pin, *next;

	LL_FOREACH_SAFE (host->pins.list, pin, next)
		free(pin);
}
