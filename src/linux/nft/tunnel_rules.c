/* The rules that guard the overlay's port, and those that note this node's callers. */
#include <net/if_arp.h>
#include <netinet/udp.h>
#include <string.h>

#include "linux/nft/batch.h"

#define CALLER_MEMORY SEC(3600)

static const char *const caller_sets[] = { "callers", "callers6" };
static const struct nft_family *const ipv4 = &nft_families[0];

struct caller_visitor {
	caller_visit *visit;
	void *arg;
};

static void
overlay_rule(struct nft *n, const char *chain)
{
	const uint16_t port = htons(OVERLAY_PORT);
	const uint8_t udp = IPPROTO_UDP;

	nft_rule(n, chain, ipv4);
	nft_meta_is(n, NFT_META_L4PROTO, &udp, sizeof(udp));
	nft_payload(n, NFT_PAYLOAD_TRANSPORT_HEADER, offsetof(struct udphdr, uh_dport),
	            sizeof(port), 0);
	nft_compare(n, NFT_CMP_EQ, &port, sizeof(port));
}

static void
accept_overlay(struct nft *n, const char *chain, enum nft_meta_keys way, const char *name)
{
	overlay_rule(n, chain);
	nft_meta_is(n, way, name, IFACE_NAME_SIZE);
	nft_verdict(n, NF_ACCEPT);
}

static void
write_carrier(struct nft *n, const char *name)
{
	accept_overlay(n, "overlay_in", NFT_META_IIFNAME, name);
	accept_overlay(n, "overlay_out", NFT_META_OIFNAME, name);
	/* These are no data to sample. */
	accept_overlay(n, "prerouting", NFT_META_IIFNAME, name);
	accept_overlay(n, "postrouting", NFT_META_OIFNAME, name);
}

/* The overlay is no safer than the way that its packets take, so they keep to its tunnels. */
static void
write_overlay(struct nft *n, const struct ruleset_plan *plan)
{
	nft_base_chain(n, "overlay_in", "filter", NF_INET_LOCAL_IN, PRIORITY_RAW);
	nft_base_chain(n, "overlay_out", "filter", NF_INET_LOCAL_OUT, PRIORITY_RAW);
	for (size_t i = 0; i < BARRED_MAX && plan->tunnels.barred[i] != 0; i++) {
		overlay_rule(n, "overlay_in");
		nft_source(n, ipv4, 0);
		nft_compare(n, NFT_CMP_EQ, &plan->tunnels.barred[i], sizeof(uint32_t));
		nft_verdict(n, NF_DROP);
	}
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->tunnels.carrier[i])
			write_carrier(n, plan->iface[i]);
	}
	overlay_rule(n, "overlay_in");
	nft_verdict(n, NF_DROP);
	overlay_rule(n, "overlay_out");
	nft_verdict(n, NF_DROP);
}

/* The chain comes last, so as to see only what the firewall lets in. */
static void
write_callers(struct nft *n, const struct ruleset_plan *plan)
{
	static const uint8_t protocols[] = { IPPROTO_UDP, IPPROTO_TCP };
	const uint16_t loopback = ARPHRD_LOOPBACK;

	nft_base_chain(n, "calls", "filter", NF_INET_LOCAL_IN, PRIORITY_LAST);
	nft_rule(n, "calls", NULL);
	nft_meta_is(n, NFT_META_IIFTYPE, &loopback, sizeof(loopback));
	nft_verdict(n, NF_ACCEPT);
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->iface[i][0] == '\0')
			continue;
		nft_rule(n, "calls", NULL);
		nft_meta_is(n, NFT_META_IIFNAME, plan->iface[i], IFACE_NAME_SIZE);
		nft_verdict(n, NF_ACCEPT);
	}
	for (size_t i = 0; i < COUNT_OF(caller_sets); i++) {
		const struct nft_family *f = &nft_families[i];

		nft_set(n, caller_sets[i], f->type, f->size, CALLER_MEMORY);
		for (size_t j = 0; j < COUNT_OF(protocols); j++) {
			nft_rule(n, "calls", f);
			nft_meta_is(n, NFT_META_L4PROTO, &protocols[j], sizeof(protocols[j]));
			nft_source(n, f, 0);
			nft_add_to(n, caller_sets[i]);
		}
	}
}

void
tunnel_rules_write(struct nft *n, const struct ruleset_plan *plan)
{
	if (plan->tunnels.has_overlay)
		write_overlay(n, plan);
	if (plan->tunnels.note_callers)
		write_callers(n, plan);
}

static void
take_callers(void *arg, struct nlmsghdr *message)
{
	const struct caller_visitor *visitor = arg;
	struct nlattr *list, *entry;
	struct ip_addr addr;
	int left;

	list = nlmsg_find_attr(message, sizeof(struct nfgenmsg), NFTA_SET_ELEM_LIST_ELEMENTS);
	if (list == NULL)
		return;
	nla_for_each_nested (entry, list, left) {
		if (attr_ip(attr_in(attr_in(entry, NFTA_SET_ELEM_KEY), NFTA_DATA_VALUE), &addr))
			visitor->visit(visitor->arg, &addr);
	}
}

void
callers_read(struct ruleset *ruleset, caller_visit *visit, void *arg)
{
	const struct nfgenmsg header = { .nfgen_family = NFPROTO_INET, .version = NFNETLINK_V0 };

	for (size_t i = 0; ruleset->plan.tunnels.note_callers && i < COUNT_OF(caller_sets); i++) {
		struct nl_msg *msg = netlink_message(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETSETELEM,
		                                     NLM_F_DUMP, &header, sizeof(header));

		netlink_put(msg, NFTA_SET_ELEM_LIST_TABLE, NFT_TABLE, sizeof(NFT_TABLE));
		netlink_put(msg, NFTA_SET_ELEM_LIST_SET, caller_sets[i],
		            strlen(caller_sets[i]) + 1);
		netlink_ask(&ruleset->nl, msg, take_callers,
		            &(struct caller_visitor){ visit, arg });
	}
}
