/*
 * Marks the multicast and broadcast that the mesh carries, as it leaves a mesh interface. Here a
 * datagram is still whole, and the table goes with the daemon, so a crash leaves the link as it
 * was.
 */
#include <netinet/udp.h>
#include <stddef.h>

#include "linux/nft/batch.h"

#define NEXT_HEADER6_AT 6

static const struct nft_family *const ipv4 = &nft_families[0], *const ipv6 = &nft_families[1];

static void
destination_rule(struct nft *n, const char *chain, const struct ip_prefix *prefix)
{
	const struct nft_family *f = ip_is_v4(&prefix->addr) ? ipv4 : ipv6;

	nft_rule(n, chain, f);
	nft_destination(n, f, 0);
	nft_is_within(n, f, prefix, true);
}

static void
port_rule(struct nft *n, const char *chain, struct port_range range)
{
	const uint16_t first = htons(range.first), last = htons(range.last);

	nft_rule(n, chain, NULL);
	nft_payload(n, NFT_PAYLOAD_TRANSPORT_HEADER, offsetof(struct udphdr, uh_dport),
	            sizeof(first), 0);
	nft_compare(n, first == last ? NFT_CMP_EQ : NFT_CMP_GTE, &first, sizeof(first));
	if (first == last)
		return;
	nft_payload(n, NFT_PAYLOAD_TRANSPORT_HEADER, offsetof(struct udphdr, uh_dport),
	            sizeof(last), 0);
	nft_compare(n, NFT_CMP_LTE, &last, sizeof(last));
}

static void
mark_and_end(struct nft *n)
{
	nft_set_mark(n, MARK_CAUGHT);
	nft_verdict(n, NF_ACCEPT);
}

static void
write_ports(struct nft *n, const struct multicast_filter *filter)
{
	for (size_t i = 0; i < link_only_port_count; i++) {
		port_rule(n, "group_ports", link_only_ports[i]);
		nft_verdict(n, NF_ACCEPT);
	}
	for (size_t i = 0; i < filter->port_count; i++) {
		port_rule(n, "group_ports", filter->ports[i]);
		mark_and_end(n);
	}
	if (filter->port_count == 0) {
		nft_rule(n, "group_ports", NULL);
		mark_and_end(n);
	}
}

static void
write_addresses(struct nft *n, const struct multicast_filter *filter)
{
	for (size_t i = 0; i < filter->address_count; i++) {
		destination_rule(n, "group_addresses", &filter->addresses[i]);
		nft_jump(n, "group_ports");
	}
	if (filter->address_count == 0) {
		nft_rule(n, "group_addresses", NULL);
		nft_jump(n, "group_ports");
	}
}

/* Where the interface is a LAN's too, what has that LAN's source address stays on it. */
static void
write_iface(struct nft *n, const struct ruleset_plan *plan, size_t slot, const struct nft_family *f)
{
	const struct ip_prefix *mesh = f == ipv4 ? &plan->mesh : &plan->mesh6;

	if (plan->groups.take[slot] == TAKE_NONE || mesh->len == 0)
		return;
	nft_rule(n, "to_group", f);
	nft_meta_is(n, NFT_META_OIFNAME, plan->iface[slot], IFACE_NAME_SIZE);
	if (plan->groups.take[slot] == TAKE_MESH_SOURCES) {
		nft_source(n, f, 0);
		nft_is_within(n, f, mesh, true);
	}
	nft_jump(n, "group_addresses");
}

static void
divert_udp(struct nft *n, const struct ip_prefix *to)
{
	const uint8_t udp = IPPROTO_UDP;

	destination_rule(n, "postrouting", to);
	nft_meta_is(n, NFT_META_L4PROTO, &udp, sizeof(udp));
	nft_jump(n, "to_group");
}

/* The scope is the low half of an IPv6 group's second byte. */
static void
divert_udp6(struct nft *n)
{
	static const uint8_t keep[16] = { 0xff, 0x0f }, zeros[16], wider[16] = { 0xff, 0x03 };
	const struct ip_prefix mdns = prefix_of_host(&MDNS_GROUP6);
	const uint8_t udp = IPPROTO_UDP;

	divert_udp(n, &mdns);
	nft_rule(n, "postrouting", ipv6);
	nft_destination(n, ipv6, 0);
	nft_bitwise(n, keep, zeros, sizeof(keep));
	nft_compare(n, NFT_CMP_GTE, wider, sizeof(wider));
	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, NEXT_HEADER6_AT, sizeof(udp), 0);
	nft_compare(n, NFT_CMP_EQ, &udp, sizeof(udp));
	nft_jump(n, "to_group");
}

void
group_rules_write(struct nft *n, const struct ruleset_plan *plan)
{
	const struct ip_addr everybody = ip_from_v4(UINT32_MAX),
	                     mesh = prefix_broadcast(&plan->mesh);
	const struct ip_prefix groups[] = { { ip_from_v4(INADDR_UNSPEC_GROUP), 4 },
		                            prefix_of_host(&everybody),
		                            prefix_of_host(&mesh) };
	bool any = false;

	for (size_t slot = 0; slot < IFACES_MAX; slot++)
		any |= plan->groups.take[slot] != TAKE_NONE;
	if (!any)
		return;
	nft_chain(n, "group_ports");
	nft_chain(n, "group_addresses");
	nft_chain(n, "to_group");
	write_ports(n, &plan->groups.filter);
	write_addresses(n, &plan->groups.filter);
	for (size_t slot = 0; slot < IFACES_MAX; slot++) {
		write_iface(n, plan, slot, ipv4);
		write_iface(n, plan, slot, ipv6);
	}
	for (size_t i = 0; i < COUNT_OF(groups); i++)
		divert_udp(n, &groups[i]);
	if (plan->mesh6.len != 0)
		divert_udp6(n);
}
