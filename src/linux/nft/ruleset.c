/* A packet is sampled if its key is not in a set, where the key then stays for SAMPLE_PERIOD. */
#include <errno.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netpacket/packet.h>
#include <string.h>

#include "linux/nft/batch.h"

#define PRIORITY_RAW (-300)
#define PRIORITY_LAST 300 /* after any filter and NAT: only what does leave is sampled */

#define SAMPLES_PER_SECOND 2500
#define SAMPLES_BURST 250
#define HEADER_BYTES_MAX 60
#define HEARD_KEY_WORDS (1 + MAC_WORDS) /* an interface and a sender, before the destination */

typedef void key_loader(struct nft *, const struct nft_family *);

static const struct nft_family *const ipv4 = &nft_families[0], *const ipv6 = &nft_families[1];
static const uint8_t zeros[16];

/* Leaves out multicast, broadcast and link-local IPv6, and with them all control packets. */
static void
data_rule(struct nft *n, const char *chain, const struct nft_family *f)
{
	static const uint8_t multicast4[4] = { 224 }, link_local6[16] = { 0xfe, 0x80 };

	nft_rule(n, chain, f);
	nft_destination(n, f, 0);
	nft_compare(n, NFT_CMP_LT, f == ipv4 ? multicast4 : link_local6, f->size);
}

static void
load_heard_key(struct nft *n, const struct nft_family *f)
{
	nft_meta(n, NFT_META_IIF, 0);
	nft_source_mac(n, 1);
	nft_destination(n, f, HEARD_KEY_WORDS);
}

static void
load_sent_key(struct nft *n, const struct nft_family *f)
{
	nft_destination(n, f, 0);
}

static void
load_flow_key(struct nft *n, const struct nft_family *f)
{
	nft_dscp(n, f);
	nft_source(n, f, 1);
	nft_destination(n, f, 1 + f->size / 4);
}

/* Most packets have a key that was sampled lately, so this rule is the only one they cost. */
static void
divert_unseen(struct nft *n, const char *hook, const struct nft_family *f, key_loader *load_key,
              const char *set, const char *chain)
{
	nft_rule(n, hook, f);
	load_key(n, f);
	nft_not_in(n, set);
	nft_jump(n, chain);
}

static void
take_sample(struct nft *n, const struct nft_family *f, key_loader *load_key, const char *set,
            unsigned bytes, unsigned lacks)
{
	if (!(lacks & RULESET_LIMIT))
		nft_limit(n, SAMPLES_PER_SECOND, SAMPLES_BURST);
	load_key(n, f);
	nft_add_to(n, set);
	nft_log(n, LOG_GROUP, bytes);
}

static void
write_sets(struct nft *n, const struct nft_family *f, bool by_flow)
{
	nft_set(n, f->heard, NFT_TYPE_PAIR(NFT_TYPE_PAIR(NFT_TYPE_IFINDEX, NFT_TYPE_MAC), f->type),
	        HEARD_KEY_WORDS * sizeof(uint32_t) + f->size, SAMPLE_PERIOD);
	if (by_flow)
		nft_set(n, f->sent, NFT_TYPE_PAIR(NFT_TYPE_PAIR(NFT_TYPE_DSCP, f->type), f->type),
		        sizeof(uint32_t) + 2 * f->size, SAMPLE_PERIOD);
	else
		nft_set(n, f->sent, f->type, f->size, SAMPLE_PERIOD);
}

static void
write_sampling(struct nft *n, const struct nft_family *f, bool by_flow, unsigned lacks)
{
	const uint16_t ethernet = ARPHRD_ETHER;
	const uint8_t to_us = PACKET_HOST;
	key_loader *load_leaving_key = by_flow ? load_flow_key : load_sent_key;

	divert_unseen(n, "prerouting", f, load_heard_key, f->heard, "unheard");
	data_rule(n, "arriving", f);
	nft_meta_is(n, NFT_META_PKTTYPE, &to_us, sizeof(to_us));
	nft_meta_is(n, NFT_META_IIFTYPE, &ethernet, sizeof(ethernet));
	take_sample(n, f, load_heard_key, f->heard, HEADER_BYTES_MAX, lacks);

	divert_unseen(n, "postrouting", f, load_leaving_key, f->sent, "unsent");
	data_rule(n, "leaving", f);
	take_sample(n, f, load_leaving_key, f->sent, SAMPLE_BYTES_MAX, lacks);
}

/* A relay sends a packet out where it came in, and IPv6 has no switch for its redirects. */
static void
write_redirect_ban(struct nft *n, const char name[IFACE_NAME_SIZE])
{
	const uint8_t icmp = IPPROTO_ICMPV6, redirect = ND_REDIRECT;

	nft_rule(n, "output", ipv6);
	nft_meta_is(n, NFT_META_L4PROTO, &icmp, sizeof(icmp));
	nft_payload(n, NFT_PAYLOAD_TRANSPORT_HEADER, 0, sizeof(redirect), 0);
	nft_compare(n, NFT_CMP_EQ, &redirect, sizeof(redirect));
	nft_meta_is(n, NFT_META_OIFNAME, name, IFACE_NAME_SIZE);
	nft_drop(n);
}

/* A packet that the daemon held and now sends on must not come back to the TUN device. */
static void
write_release_guards(struct nft *n, unsigned lacks)
{
	const uint32_t mask = MARK_RELEASED_MASK, released = MARK_RELEASED_OWN;
	const char tun[IFACE_NAME_SIZE] = TUN_NAME;

	nft_chain(n, "released");
	nft_rule(n, "output", NULL);
	nft_meta(n, NFT_META_MARK, 0);
	nft_bitwise(n, &mask, zeros, sizeof(mask));
	nft_compare(n, NFT_CMP_EQ, &released, sizeof(released));
	nft_jump(n, "released");

	nft_rule(n, "released", NULL);
	nft_meta_is(n, NFT_META_OIFNAME, tun, sizeof(tun));
	nft_drop(n);
	if (lacks & RULESET_NOTRACK)
		return;
	/* The packet was tracked on its way to the TUN device, so NAT would see a port clash. */
	nft_rule(n, "released", NULL);
	nft_statement(n, "notrack");
}

/*
 * The table for next hop k holds only the routes that have one, and the highest marked k is tried
 * first. So marking for k one time in k + 1 is fair whatever the number of next hops.
 */
static void
write_hop_marks(struct nft *n)
{
	nft_chain(n, "deal");
	for (unsigned hop = 1; hop < NEXT_HOPS_MAX; hop++) {
		const uint32_t mark = MARK_HOP(hop), others = ~mark;

		nft_rule(n, "deal", NULL);
		nft_draw_is(n, NFT_NG_RANDOM, hop + 1, 0);
		nft_meta(n, NFT_META_MARK, 0);
		nft_bitwise(n, &others, &mark, sizeof(mark));
		nft_store_mark(n);
	}
}

static void
spray_mesh_packets(struct nft *n, const char *chain, const struct ip_prefix *mesh)
{
	const struct nft_family *f = ip_is_v4(&mesh->addr) ? ipv4 : ipv6;
	struct ip_prefix mask = { .len = mesh->len };

	if (mesh->len == 0)
		return;
	memset(mask.addr.bytes, 0xff, sizeof(mask.addr.bytes));
	mask = prefix_network(&mask);
	nft_rule(n, chain, f);
	nft_destination(n, f, 0);
	nft_bitwise(n, mask.addr.bytes, zeros, f->size);
	nft_compare(n, NFT_CMP_EQ, ip_wire(&mesh->addr), f->size);
	nft_meta_is(n, NFT_META_MARK, zeros, sizeof(uint32_t)); /* another program's mark stays */
	nft_jump(n, "deal");
}

static void
write_spraying(struct nft *n, const struct ruleset_plan *plan)
{
	write_hop_marks(n);
	nft_base_chain(n, "reroute", "route", NF_INET_LOCAL_OUT, PRIORITY_MANGLE);
	spray_mesh_packets(n, "reroute", &plan->mesh);
	spray_mesh_packets(n, "reroute", &plan->mesh6);
	if (plan->spray_transit) {
		spray_mesh_packets(n, "prerouting", &plan->mesh);
		spray_mesh_packets(n, "prerouting", &plan->mesh6);
	}
}

static void
write_iface(struct nft *n, const char name[IFACE_NAME_SIZE], bool has_ipv6)
{
	nft_rule(n, "unheard", NULL);
	nft_meta_is(n, NFT_META_IIFNAME, name, IFACE_NAME_SIZE);
	nft_jump(n, "arriving");
	nft_rule(n, "unsent", NULL);
	nft_meta_is(n, NFT_META_OIFNAME, name, IFACE_NAME_SIZE);
	nft_jump(n, "leaving");
	if (has_ipv6)
		write_redirect_ban(n, name);
}

static int
write_table(struct ruleset *ruleset, const struct ruleset_plan *plan, unsigned lacks)
{
	bool has_ipv6 = plan->mesh6.len != 0;
	struct nft n = nft_begin(NFT_TABLE);

	if (ruleset->made) {
		nft_flush(&n, NULL);
	} else {
		nft_table(&n, true);
		write_sets(&n, ipv4, plan->by_flow);
		if (has_ipv6)
			write_sets(&n, ipv6, plan->by_flow);
	}
	nft_base_chain(&n, "prerouting", "filter", NF_INET_PRE_ROUTING, PRIORITY_RAW);
	nft_base_chain(&n, "postrouting", "filter", NF_INET_POST_ROUTING, PRIORITY_LAST);
	nft_base_chain(&n, "output", "filter", NF_INET_LOCAL_OUT, PRIORITY_RAW);
	nft_chain(&n, "unheard");
	nft_chain(&n, "unsent");
	nft_chain(&n, "arriving");
	nft_chain(&n, "leaving");
	write_sampling(&n, ipv4, plan->by_flow, lacks);
	if (has_ipv6)
		write_sampling(&n, ipv6, plan->by_flow, lacks);
	write_release_guards(&n, lacks);
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->iface[i][0] != '\0')
			write_iface(&n, plan->iface[i], has_ipv6);
	}
	if (plan->spray_own && !(lacks & RULESET_NUMGEN))
		write_spraying(&n, plan);
	return nft_commit(&n, &ruleset->nl);
}

int
ruleset_apply(struct ruleset *ruleset, const struct ruleset_plan *plan)
{
	const unsigned optional = RULESET_LIMIT | RULESET_NOTRACK | RULESET_NUMGEN;
	unsigned last = plan->spray_own ? optional : optional & ~RULESET_NUMGEN;
	int error = -ENOENT;

	if (ruleset->made && memcmp(plan, &ruleset->plan, sizeof(*plan)) == 0)
		return 0;
	/* The kernel does not say which statement it lacks, so leave them out in turn. */
	for (unsigned lacks = 0; lacks <= last && error == -ENOENT; lacks++) {
		if ((lacks & ruleset->lacks) != ruleset->lacks)
			continue;
		error = write_table(ruleset, plan, lacks);
		if (error == 0) {
			ruleset->made = true;
			ruleset->lacks = lacks;
			ruleset->plan = *plan;
		}
	}
	return error;
}
