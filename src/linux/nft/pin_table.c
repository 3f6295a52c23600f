/* A map leads from a packet's previous hop, source and destination to a chain that marks it. */
#include <stdio.h>

#include <libnftnl/expr.h>
#include <libnftnl/rule.h>

#include "linux/nft/batch.h"
#include "traild/bytes.h"

static const struct nft_family *
families_end(const struct ruleset *ruleset)
{
	return nft_families + (ruleset->plan.mesh6.len != 0 ? 2 : 1);
}

static void
write_lookup(struct nft *n, const struct nft_family *f, bool own, bool ethernet)
{
	const uint32_t unmarked = 0; /* another program's mark stays */
	unsigned word = own ? 0 : MAC_WORDS;

	nft_rule(n, own ? "output" : "prerouting", f);
	if (!own)
		nft_came_by_ethernet(n, ethernet);
	nft_meta_is(n, NFT_META_MARK, &unmarked, sizeof(unmarked));
	if (!own)
		(ethernet ? nft_source_mac : nft_source_tunnel)(n, 0);
	nft_source(n, f, word);
	nft_destination(n, f, word + f->size / 4);
	nft_follow(n, own ? f->own : f->relayed);
}

static void
write_maps(struct nft *n, const struct nft_family *f)
{
	nft_set(n, f->own, NFT_TYPE_PAIR(f->type, f->type), 2 * f->size, 0);
	nft_set(n, f->relayed, NFT_TYPE_PAIR(NFT_TYPE_PAIR(NFT_TYPE_MAC, f->type), f->type),
	        4 * MAC_WORDS + 2 * f->size, 0);
	write_lookup(n, f, true, false);
	write_lookup(n, f, false, true);
	write_lookup(n, f, false, false);
}

int
pin_table_reset(struct ruleset *ruleset)
{
	struct nft n = nft_begin(NFT_PIN_TABLE);

	if (ruleset->pin_table_made)
		nft_table(&n, false);
	nft_table(&n, true);
	nft_base_chain(&n, "prerouting", "filter", NF_INET_PRE_ROUTING, PRIORITY_MANGLE);
	nft_base_chain(&n, "output", "route", NF_INET_LOCAL_OUT, PRIORITY_MANGLE);
	if (ruleset->plan.mesh6.len != 0)
		ruleset_spare_oversized(&n, "output");
	for (const struct nft_family *f = nft_families; f < families_end(ruleset); f++)
		write_maps(&n, f);
	ruleset->pin_table_made |= nft_commit(&n, &ruleset->nl) == 0;
	return n.error;
}

/* Has the pin's keys lead to a chain, or with NULL removes them. */
static void
write_keys(const struct ruleset *ruleset, struct nft *n, const struct pin_chain *of,
           const char *chain)
{
	const struct kernel_pin *pin = &of->pin;
	bool own = pin->key.previous == NODE_NONE;

	for (const struct nft_family *f = nft_families; f < families_end(ruleset); f++) {
		for (size_t i = 0; i < (own ? 1 : pin->from_count); i++) {
			uint8_t bytes[4 * MAC_WORDS + 2 * sizeof(struct ip_addr)];
			struct writer key = writer_of(bytes, sizeof(bytes));

			if (!own && of->from_tunnel[i] != 0) {
				for (unsigned word = 0; word < MAC_WORDS; word++)
					write_bytes(&key, &of->from_tunnel[i], sizeof(uint32_t));
			} else if (!own) {
				write_bytes(&key, &pin->from[i], sizeof(pin->from[i]));
				write_u16(&key, 0);
			}
			/* In IPv6, the mesh prefix fills what the node's IPv4 address leaves. */
			write_bytes(&key, &ruleset->plan.mesh6.addr, f->size - sizeof(node_id));
			write_u32(&key, pin->key.source);
			write_bytes(&key, &ruleset->plan.mesh6.addr, f->size - sizeof(node_id));
			write_u32(&key, pin->key.destination);
			nft_map_entry(n, own ? f->own : f->relayed, bytes, key.len, chain);
		}
	}
}

/* The last mark counts: every packet gets the first, and priority packets the others in turn. */
static void
write_rules(const struct ruleset *ruleset, struct nft *n, const struct pin_chain *chain)
{
	if (chain->mark[0] != 0) {
		nft_rule(n, chain->name, NULL);
		nft_set_mark(n, chain->mark[0]);
	}
	for (const struct nft_family *f = nft_families; f < families_end(ruleset); f++) {
		nft_rule(n, chain->name, f);
		nft_dscp_is(n, f, chain->pin.dscp);
		nft_statement(n, "counter");
		if (chain->pin.demote)
			nft_clear_dscp(n, f);
		if (chain->mark[1] != 0)
			nft_set_mark(n, chain->mark[1]);
		if (chain->mark[2] == 0 || ruleset->pins_lack_numgen)
			continue;
		nft_rule(n, chain->name, f);
		nft_dscp_is(n, f, chain->pin.dscp);
		nft_draw_is(n, NFT_NG_INCREMENTAL, PIN_PATHS, 1);
		nft_set_mark(n, chain->mark[2]);
	}
}

int
pin_table_replace(struct ruleset *ruleset, const struct pin_chain *old, const struct pin_chain *new)
{
	struct nft n = nft_begin(NFT_PIN_TABLE);

	if (old != NULL) {
		write_keys(ruleset, &n, old, NULL);
		nft_flush(&n, old->name);
		if (new == NULL)
			nft_delete_chain(&n, old->name);
	}
	if (new != NULL) {
		if (old == NULL)
			nft_chain(&n, new->name);
		write_rules(ruleset, &n, new);
		write_keys(ruleset, &n, new, new->name);
	}
	return nft_commit(&n, &ruleset->nl);
}

static int
add_counter(struct nftnl_expr *e, void *sum)
{
	if (strcmp(nftnl_expr_get_str(e, NFTNL_EXPR_NAME), "counter") == 0)
		*(uint64_t *)sum += nftnl_expr_get_u64(e, NFTNL_EXPR_CTR_BYTES);
	return 0;
}

static void
add_rule_counters(void *sum, struct nlmsghdr *message)
{
	struct nftnl_rule *rule = nftnl_rule_alloc();

	if (rule == NULL)
		return;
	if (nftnl_rule_nlmsg_parse(message, rule) == 0)
		nftnl_expr_foreach(rule, add_counter, sum);
	nftnl_rule_free(rule);
}

uint64_t
pin_table_bytes(struct ruleset *ruleset, const struct pin_chain *chain)
{
	const struct nfgenmsg header = { .nfgen_family = NFPROTO_INET, .version = NFNETLINK_V0 };
	struct nl_msg *msg = netlink_message(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETRULE,
	                                     NLM_F_DUMP, &header, sizeof(header));
	uint64_t sum = 0;

	netlink_put(msg, NFTA_RULE_TABLE, NFT_PIN_TABLE, sizeof(NFT_PIN_TABLE));
	netlink_put(msg, NFTA_RULE_CHAIN, chain->name, strlen(chain->name) + 1);
	netlink_ask(&ruleset->nl, msg, add_rule_counters, &sum);
	return sum;
}
