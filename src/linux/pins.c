/*
 * Pins, in an nftables table of their own that is made when the first is set.
 *
 * A map leads from a packet's previous hop, source and destination to its pin's chain. That marks
 * it for an egress: a rule, and a table whose one route leads to one neighbor.
 */
#include <errno.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "linux/internal.h"
#include "linux/nft/batch.h"
#include "traild/bytes.h"

#define PRIORITY_MANGLE (-150)
#define MAC_SOURCE_AT 6
#define MAC_WORDS 2
#define HOPS_PER_PIN (1 + PIN_PATHS)

struct egress {
	struct egress *next; /* in order of number */
	unsigned number;
	struct pinned_hop hop;
	unsigned users;
};

struct host_pin {
	struct host_pin *next;
	struct kernel_pin pin;
	struct egress *egress[HOPS_PER_PIN]; /* the plain one first; NULL where there is none */
	char chain[16];
	uint64_t bytes; /* that the chain's earlier rules counted */
};

static const struct family {
	int family;
	uint8_t nfproto;
	unsigned source_at;
	enum nft_type type;
	const char *own, *relayed;
} families[] = {
	{ AF_INET, NFPROTO_IPV4, 12, NFT_TYPE_IPV4, "own", "relayed" },
	{ AF_INET6, NFPROTO_IPV6, 8, NFT_TYPE_IPV6, "own6", "relayed6" },
};

static const struct family *
families_end(const struct host *host)
{
	return families + (host_has_ipv6(host) ? 2 : 1);
}

static void
place_egress(struct host *host, const struct egress *egress,
             void (*act)(struct desired_state *, struct kernel_object))
{
	const struct rule_attrs match = { .mark = MARK_EGRESS(egress->number), .mask = UINT32_MAX };
	const struct link_peer *peer = &egress->hop.peer;
	const uint32_t table = TABLE_EGRESS + egress->number;

	for (int v6 = 0; v6 <= host_has_ipv6(host); v6++) {
		struct kernel_object route = object_route(
		    table, v6 ? &host->settings.router.ipv6_prefix : &host->mesh, METRIC_NODE);

		route_add_hop(&route.route, host->iface[peer->iface].dev.ifindex,
		              &peer->link_local);
		route.route.mtu = egress->hop.mtu;
		act(&host->desired, route);
		act(&host->desired,
		    object_rule(v6 ? AF_INET6 : AF_INET, RULE_EGRESS, table, match));
	}
}

static struct egress *
take_egress(struct host *host, const struct pinned_hop *hop)
{
	struct egress *egress, **at = &host->pins.egresses;
	unsigned number = 0;

	LL_FOREACH (host->pins.egresses, egress) {
		if (egress->hop.peer.iface == hop->peer.iface && egress->hop.mtu == hop->mtu &&
		    ip_equal(&egress->hop.peer.link_local, &hop->peer.link_local)) {
			egress->users++;
			return egress;
		}
	}
	for (; *at != NULL && (*at)->number == number; at = &(*at)->next)
		number++;
	egress = number < EGRESSES_MAX ? malloc(sizeof(*egress)) : NULL;
	if (egress == NULL) {
		host->counter[HOST_ALLOCATION_FAILURES]++;
		return NULL;
	}
	*egress = (struct egress){ *at, number, *hop, 1 };
	*at = egress;
	place_egress(host, egress, desired_add);
	return egress;
}

static void
release_egresses(struct host *host, const struct host_pin *pin)
{
	for (size_t i = 0; i < HOPS_PER_PIN; i++) {
		struct egress *egress = pin->egress[i];

		if (egress == NULL || --egress->users > 0)
			continue;
		place_egress(host, egress, desired_remove);
		LL_DELETE(host->pins.egresses, egress);
		free(egress);
	}
}

static void
family_rule(struct nft *n, const char *chain, const struct family *f)
{
	nft_rule(n, chain);
	nft_meta_is(n, NFT_META_NFPROTO, &f->nfproto, sizeof(f->nfproto));
}

static void
write_lookup(struct nft *n, const struct family *f, bool own)
{
	const uint32_t unmarked = 0; /* others' marks stay */
	const uint16_t ethernet = ARPHRD_ETHER;
	unsigned size = (unsigned)family_size(f->family), word = own ? 0 : MAC_WORDS;
	uint32_t type = own ? f->type : NFT_TYPE_PAIR(NFT_TYPE_MAC, f->type);

	nft_verdict_map(n, own ? f->own : f->relayed, NFT_TYPE_PAIR(type, f->type),
	                4 * word + 2 * size);
	family_rule(n, own ? "output" : "prerouting", f);
	nft_meta_is(n, NFT_META_MARK, &unmarked, sizeof(unmarked));
	if (!own) {
		nft_meta_is(n, NFT_META_IIFTYPE, &ethernet, sizeof(ethernet));
		nft_payload(n, NFT_PAYLOAD_LL_HEADER, MAC_SOURCE_AT, sizeof(struct mac_addr), 0);
	}
	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, f->source_at, size, word);
	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, f->source_at + size, size, word + size / 4);
	nft_follow(n, own ? f->own : f->relayed);
}

static void
write_node(const struct host *host, struct writer *key, const struct family *f, node_id node)
{
	if (f->family == AF_INET6)
		write_bytes(key, host->settings.router.ipv6_prefix.addr.bytes, 12);
	write_u32(key, node);
}

/* With no chain, it removes them. */
static void
write_keys(const struct host *host, struct nft *n, const struct kernel_pin *pin, const char *chain)
{
	bool own = pin->key.previous == NODE_NONE;

	for (const struct family *f = families; f < families_end(host); f++) {
		for (size_t i = 0; i < (own ? 1 : pin->from_count); i++) {
			uint8_t bytes[4 * MAC_WORDS + 2 * sizeof(struct ip_addr)];
			struct writer key = writer_of(bytes, sizeof(bytes));

			if (!own) {
				write_bytes(&key, &pin->from[i], sizeof(pin->from[i]));
				write_u16(&key, 0);
			}
			write_node(host, &key, f, pin->key.source);
			write_node(host, &key, f, pin->key.destination);
			nft_map_entry(n, own ? f->own : f->relayed, bytes, key.len, chain);
		}
	}
}

static void
mark_for(struct nft *n, const struct egress *egress)
{
	if (egress != NULL)
		nft_set_mark(n, MARK_EGRESS(egress->number));
}

static void
priority_rule(struct nft *n, const struct host_pin *pin, const struct family *f)
{
	family_rule(n, pin->chain, f);
	nft_dscp_is(n, f->nfproto, pin->pin.dscp);
}

static void
write_chain(const struct host *host, struct nft *n, const struct host_pin *pin)
{
	const uint32_t second = 1;

	if (pin->egress[0] != NULL) {
		nft_rule(n, pin->chain);
		mark_for(n, pin->egress[0]);
	}
	for (const struct family *f = families; f < families_end(host); f++) {
		priority_rule(n, pin, f);
		nft_counter(n);
		if (pin->pin.demote)
			nft_clear_dscp(n, f->nfproto);
		mark_for(n, pin->egress[1]);
		if (pin->egress[2] == NULL || host->pins.lacks_numgen)
			continue;
		priority_rule(n, pin, f);
		nft_turn(n, PIN_PATHS);
		nft_compare(n, NFT_CMP_EQ, &second, sizeof(second));
		mark_for(n, pin->egress[2]);
	}
}

static void
begin(struct nft *n)
{
	nft_begin(n);
	n->table = NFT_PIN_TABLE;
}

/* In one transaction. Either may be NULL. */
static int
replace(struct host *host, const struct host_pin *old, const struct host_pin *new)
{
	struct nft n;

	begin(&n);
	if (old != NULL) {
		write_keys(host, &n, &old->pin, NULL);
		nft_flush_chain(&n, old->chain);
	}
	if (new == NULL) {
		nft_delete_chain(&n, old->chain);
	} else {
		if (old == NULL)
			nft_chain(&n, new->chain);
		write_chain(host, &n, new);
		write_keys(host, &n, &new->pin, new->chain);
	}
	return nft_commit(&n, &host->ruleset.nl);
}

static int
make_table(struct host *host)
{
	struct nft n;
	int error;

	begin(&n);
	if (host->pins.made)
		nft_delete_table(&n);
	nft_new_table(&n);
	nft_base_chain(&n, "prerouting", "filter", NF_INET_PRE_ROUTING, PRIORITY_MANGLE);
	nft_base_chain(&n, "output", "route", NF_INET_LOCAL_OUT, PRIORITY_MANGLE);
	for (const struct family *f = families; f < families_end(host); f++) {
		write_lookup(&n, f, true);
		write_lookup(&n, f, false);
	}
	error = nft_commit(&n, &host->ruleset.nl);
	host->pins.made |= error == 0;
	return error;
}

static int
add_to_table(struct host *host, const struct host_pin *pin)
{
	int error = replace(host, NULL, pin);

	if (error != -ENOENT || pin->egress[2] == NULL || host->pins.lacks_numgen)
		return error;
	host->pins.lacks_numgen = true;
	host_log(host, EVENT_WARNING, "kernel_lacks",
	         "the kernel has no nft_numgen: priority traffic takes one path");
	return replace(host, NULL, pin);
}

int
pins_reconcile(struct host *host)
{
	const struct host_pin *pin;
	int error;

	if (!host->pins.behind)
		return 0;
	error = make_table(host);
	for (pin = host->pins.list; pin != NULL && error == 0; pin = pin->next)
		error = add_to_table(host, pin);
	host->pins.behind = error != 0;
	return error;
}

/* After any failure the table is made anew, and until then left alone. */
static void
apply(struct host *host, const struct host_pin *old, const struct host_pin *new)
{
	if (host->pins.behind)
		return;
	if ((host->pins.made || make_table(host) == 0) && replace(host, old, new) == 0)
		return;
	host->counter[HOST_KERNEL_REFUSALS]++;
	host->pins.behind = true;
	reconcile_soon(host);
}

static struct host_pin *
find(const struct host *host, const struct pin_key *key)
{
	struct host_pin *pin;

	LL_FOREACH (host->pins.list, pin) {
		if (memcmp(&pin->pin.key, key, sizeof(*key)) == 0)
			break;
	}
	return pin;
}

uint64_t
pins_bytes(struct host *host, const struct pin_key *key)
{
	const struct host_pin *pin = find(host, key);

	if (pin == NULL)
		return 0;
	return pin->bytes + nft_chain_bytes(&host->ruleset.nl, NFT_PIN_TABLE, pin->chain);
}

void
pins_set(struct host *host, const struct kernel_pin *wanted)
{
	struct host_pin *pin = find(host, &wanted->key), old = { 0 };
	bool existed = pin != NULL;

	if (existed) {
		old = *pin;
		if (wanted->key.previous == NODE_NONE)
			pin->bytes = pins_bytes(host, &wanted->key);
	} else if ((pin = calloc(1, sizeof(*pin))) != NULL) {
		snprintf(pin->chain, sizeof(pin->chain), "pin%u", host->pins.serial++);
		LL_PREPEND(host->pins.list, pin);
	} else {
		host->counter[HOST_ALLOCATION_FAILURES]++;
		return;
	}
	pin->pin = *wanted;
	pin->egress[0] = wanted->has_plain ? take_egress(host, &wanted->plain) : NULL;
	for (size_t i = 0; i < PIN_PATHS; i++)
		pin->egress[1 + i] =
		    i < wanted->priority_count ? take_egress(host, &wanted->priority[i]) : NULL;
	apply(host, existed ? &old : NULL, pin);
	release_egresses(host, &old);
}

void
pins_clear(struct host *host, const struct pin_key *key)
{
	struct host_pin *pin = find(host, key);

	if (pin == NULL)
		return;
	LL_DELETE(host->pins.list, pin);
	apply(host, pin, NULL);
	release_egresses(host, pin);
	free(pin);
}

void
pins_forget(struct host *host)
{
	struct host_pin *pin, *next_pin;
	struct egress *egress, *next_egress;

	LL_FOREACH_SAFE (host->pins.list, pin, next_pin)
		free(pin);
	LL_FOREACH_SAFE (host->pins.egresses, egress, next_egress)
		free(egress);
	host->pins = (struct pins){ 0 };
}
