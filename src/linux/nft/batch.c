#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <libnftnl/chain.h>
#include <libnftnl/common.h>
#include <libnftnl/expr.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>

#include <linux/netfilter/nfnetlink.h>

#include "linux/nft/batch.h"

#define BATCH_MAX 32768
#define MESSAGE_MAX 2048
#define IPV4_CHECKSUM_AT 10
/* Expired copies of a key share a hash bucket, and past 16 of them the kernel refuses more. */
#define TIMEOUTS_PER_SWEEP 6

static bool
usable(struct nft *n, const void *allocated)
{
	if (n->error == 0 && allocated == NULL)
		n->error = -ENOMEM;
	if (n->error == 0 && n->used + MESSAGE_MAX > BATCH_MAX)
		n->error = -EMSGSIZE;
	return n->error == 0;
}

static struct nlmsghdr *
start(struct nft *n, uint16_t type, uint16_t flags)
{
	return nftnl_nlmsg_build_hdr(n->buffer + n->used, type, NFPROTO_INET, flags, 0);
}

static void
finish(struct nft *n)
{
	n->used += NLMSG_ALIGN(((struct nlmsghdr *)(void *)(n->buffer + n->used))->nlmsg_len);
}

static void
end_rule(struct nft *n, uint16_t type, uint16_t flags)
{
	if (n->rule == NULL)
		return;
	if (usable(n, n->rule)) {
		nftnl_rule_nlmsg_build_payload(start(n, type, flags), n->rule);
		finish(n);
	}
	nftnl_rule_free(n->rule);
	n->rule = NULL;
}

static void
append_rule(struct nft *n)
{
	end_rule(n, NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND);
}

void
nft_begin(struct nft *n)
{
	*n = (struct nft){ .table = NFT_TABLE, .buffer = malloc(BATCH_MAX) };
	if (usable(n, n->buffer)) {
		nftnl_batch_begin(n->buffer, 0);
		finish(n);
	}
}

int
nft_commit(struct nft *n, struct netlink *nl)
{
	append_rule(n);
	if (usable(n, n->buffer)) {
		nftnl_batch_end(n->buffer + n->used, 0);
		finish(n);
		n->error = netlink_tell(nl, n->buffer, n->used);
	}
	free(n->buffer);
	return n->error;
}

static void
write_table(struct nft *n, uint16_t type, uint16_t flags)
{
	struct nftnl_table *table = nftnl_table_alloc();

	if (usable(n, table)) {
		nftnl_table_set_str(table, NFTNL_TABLE_NAME, n->table);
		nftnl_table_set_u32(table, NFTNL_TABLE_FLAGS, NFT_TABLE_F_OWNER);
		nftnl_table_nlmsg_build_payload(start(n, type, flags), table);
		finish(n);
	}
	if (table != NULL)
		nftnl_table_free(table);
}

void
nft_new_table(struct nft *n)
{
	write_table(n, NFT_MSG_NEWTABLE, NLM_F_CREATE | NLM_F_EXCL);
}

void
nft_delete_table(struct nft *n)
{
	write_table(n, NFT_MSG_DELTABLE, 0);
}

void
nft_flush_chain(struct nft *n, const char *name)
{
	nft_rule(n, name);
	end_rule(n, NFT_MSG_DELRULE, 0);
}

void
nft_flush_rules(struct nft *n)
{
	nft_flush_chain(n, NULL);
}

void
nft_delete_chain(struct nft *n, const char *name)
{
	struct nftnl_chain *chain = nftnl_chain_alloc();

	append_rule(n);
	if (usable(n, chain)) {
		nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, n->table);
		nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
		nftnl_chain_nlmsg_build_payload(start(n, NFT_MSG_DELCHAIN, 0), chain);
		finish(n);
	}
	if (chain != NULL)
		nftnl_chain_free(chain);
}

void
nft_base_chain(struct nft *n, const char *name, const char *type, unsigned hook, int priority)
{
	struct nftnl_chain *chain = nftnl_chain_alloc();

	append_rule(n);
	if (usable(n, chain)) {
		nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, n->table);
		nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
		if (type != NULL) {
			nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, type);
			nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, hook);
			nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, priority);
		}
		nftnl_chain_nlmsg_build_payload(start(n, NFT_MSG_NEWCHAIN, NLM_F_CREATE), chain);
		finish(n);
	}
	if (chain != NULL)
		nftnl_chain_free(chain);
}

void
nft_chain(struct nft *n, const char *name)
{
	nft_base_chain(n, name, NULL, 0, 0);
}

/* Given no size, the kernel allows 65535 keys, and starts with a table that is quick to sweep. */
void
nft_timed_set(struct nft *n, const char *name, uint32_t type, size_t key_len, usec timeout)
{
	struct nftnl_set *set = nftnl_set_alloc();
	uint32_t ms = (uint32_t)(timeout / MSEC(1));

	append_rule(n);
	if (usable(n, set)) {
		nftnl_set_set_str(set, NFTNL_SET_TABLE, n->table);
		nftnl_set_set_str(set, NFTNL_SET_NAME, name);
		nftnl_set_set_u32(set, NFTNL_SET_ID, (uint32_t)n->used);
		nftnl_set_set_u32(set, NFTNL_SET_FLAGS, NFT_SET_TIMEOUT | NFT_SET_EVAL);
		nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE, type);
		nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, (uint32_t)key_len);
		nftnl_set_set_u64(set, NFTNL_SET_TIMEOUT, ms);
		nftnl_set_set_u32(set, NFTNL_SET_GC_INTERVAL, ms * TIMEOUTS_PER_SWEEP);
		nftnl_set_nlmsg_build_payload(start(n, NFT_MSG_NEWSET, NLM_F_CREATE), set);
		finish(n);
	}
	if (set != NULL)
		nftnl_set_free(set);
}

void
nft_verdict_map(struct nft *n, const char *name, uint32_t type, size_t key_len)
{
	struct nftnl_set *set = nftnl_set_alloc();

	append_rule(n);
	if (usable(n, set)) {
		nftnl_set_set_str(set, NFTNL_SET_TABLE, n->table);
		nftnl_set_set_str(set, NFTNL_SET_NAME, name);
		nftnl_set_set_u32(set, NFTNL_SET_ID, (uint32_t)n->used);
		nftnl_set_set_u32(set, NFTNL_SET_FLAGS, NFT_SET_MAP);
		nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE, type);
		nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, (uint32_t)key_len);
		nftnl_set_set_u32(set, NFTNL_SET_DATA_TYPE, NFT_DATA_VERDICT);
		nftnl_set_nlmsg_build_payload(start(n, NFT_MSG_NEWSET, NLM_F_CREATE), set);
		finish(n);
	}
	if (set != NULL)
		nftnl_set_free(set);
}

void
nft_map_entry(struct nft *n, const char *map, const void *key, size_t len, const char *chain)
{
	struct nftnl_set *set = nftnl_set_alloc();
	struct nftnl_set_elem *entry = set != NULL ? nftnl_set_elem_alloc() : NULL;

	append_rule(n);
	if (entry != NULL)
		nftnl_set_elem_add(set, entry);
	if (usable(n, entry)) {
		nftnl_set_set_str(set, NFTNL_SET_TABLE, n->table);
		nftnl_set_set_str(set, NFTNL_SET_NAME, map);
		nftnl_set_elem_set(entry, NFTNL_SET_ELEM_KEY, key, (uint32_t)len);
		if (chain != NULL) {
			nftnl_set_elem_set_u32(entry, NFTNL_SET_ELEM_VERDICT, (uint32_t)NFT_JUMP);
			nftnl_set_elem_set_str(entry, NFTNL_SET_ELEM_CHAIN, chain);
		}
		nftnl_set_elems_nlmsg_build_payload(chain != NULL
		                                        ? start(n, NFT_MSG_NEWSETELEM, NLM_F_CREATE)
		                                        : start(n, NFT_MSG_DELSETELEM, 0),
		                                    set);
		finish(n);
	}
	if (set != NULL)
		nftnl_set_free(set);
}

void
nft_rule(struct nft *n, const char *chain)
{
	append_rule(n);
	n->rule = nftnl_rule_alloc();
	if (!usable(n, n->rule))
		return;
	nftnl_rule_set_str(n->rule, NFTNL_RULE_TABLE, n->table);
	if (chain != NULL)
		nftnl_rule_set_str(n->rule, NFTNL_RULE_CHAIN, chain);
}

static struct nftnl_expr *
expression(struct nft *n, const char *name)
{
	struct nftnl_expr *e = n->error == 0 ? nftnl_expr_alloc(name) : NULL;

	if (e != NULL)
		nftnl_rule_add_expr(n->rule, e);
	return usable(n, e) ? e : NULL;
}

void
nft_meta(struct nft *n, enum nft_meta_keys key, unsigned word)
{
	struct nftnl_expr *e = expression(n, "meta");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_META_KEY, key);
	nftnl_expr_set_u32(e, NFTNL_EXPR_META_DREG, NFT_REG32_00 + word);
}

void
nft_payload(struct nft *n, enum nft_payload_bases base, unsigned offset, size_t len, unsigned word)
{
	struct nftnl_expr *e = expression(n, "payload");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_BASE, base);
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_OFFSET, offset);
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_LEN, (uint32_t)len);
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_DREG, NFT_REG32_00 + word);
}

static void
number(struct nft *n, enum nft_ng_types type, uint32_t modulus)
{
	struct nftnl_expr *e = expression(n, "numgen");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_NG_TYPE, type);
	nftnl_expr_set_u32(e, NFTNL_EXPR_NG_MODULUS, modulus);
	nftnl_expr_set_u32(e, NFTNL_EXPR_NG_DREG, NFT_REG32_00);
}

void
nft_random(struct nft *n, uint32_t modulus)
{
	number(n, NFT_NG_RANDOM, modulus);
}

void
nft_turn(struct nft *n, uint32_t modulus)
{
	number(n, NFT_NG_INCREMENTAL, modulus);
}

void
nft_bitwise(struct nft *n, const void *keep, const void *flip, size_t len)
{
	struct nftnl_expr *e = expression(n, "bitwise");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_BITWISE_SREG, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_BITWISE_DREG, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_BITWISE_LEN, (uint32_t)len);
	nftnl_expr_set(e, NFTNL_EXPR_BITWISE_MASK, keep, (uint32_t)len);
	nftnl_expr_set(e, NFTNL_EXPR_BITWISE_XOR, flip, (uint32_t)len);
}

void
nft_compare(struct nft *n, enum nft_cmp_ops op, const void *value, size_t len)
{
	struct nftnl_expr *e = expression(n, "cmp");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_CMP_SREG, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_CMP_OP, op);
	nftnl_expr_set(e, NFTNL_EXPR_CMP_DATA, value, (uint32_t)len);
}

void
nft_meta_is(struct nft *n, enum nft_meta_keys key, const void *value, size_t len)
{
	nft_meta(n, key, 0);
	nft_compare(n, NFT_CMP_EQ, value, len);
}

void
nft_not_in(struct nft *n, const char *set)
{
	struct nftnl_expr *e = expression(n, "lookup");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_LOOKUP_SREG, NFT_REG32_00);
	nftnl_expr_set_str(e, NFTNL_EXPR_LOOKUP_SET, set);
	nftnl_expr_set_u32(e, NFTNL_EXPR_LOOKUP_FLAGS, NFT_LOOKUP_F_INV);
}

void
nft_limit(struct nft *n, unsigned per_second, unsigned burst)
{
	struct nftnl_expr *e = expression(n, "limit");

	if (e == NULL)
		return;
	nftnl_expr_set_u64(e, NFTNL_EXPR_LIMIT_RATE, per_second);
	nftnl_expr_set_u64(e, NFTNL_EXPR_LIMIT_UNIT, 1);
	nftnl_expr_set_u32(e, NFTNL_EXPR_LIMIT_BURST, burst);
}

void
nft_add_to(struct nft *n, const char *set)
{
	struct nftnl_expr *e = expression(n, "dynset");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_DYNSET_SREG_KEY, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_DYNSET_OP, NFT_DYNSET_OP_ADD);
	nftnl_expr_set_str(e, NFTNL_EXPR_DYNSET_SET_NAME, set);
}

void
nft_store_mark(struct nft *n)
{
	struct nftnl_expr *e = expression(n, "meta");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_META_KEY, NFT_META_MARK);
	nftnl_expr_set_u32(e, NFTNL_EXPR_META_SREG, NFT_REG32_00);
}

void
nft_log(struct nft *n, uint16_t group, unsigned bytes)
{
	struct nftnl_expr *e = expression(n, "log");

	if (e == NULL)
		return;
	nftnl_expr_set_u16(e, NFTNL_EXPR_LOG_GROUP, group);
	nftnl_expr_set_u32(e, NFTNL_EXPR_LOG_SNAPLEN, bytes);
	nftnl_expr_set_u16(e, NFTNL_EXPR_LOG_QTHRESHOLD, 1);
}

void
nft_notrack(struct nft *n)
{
	expression(n, "notrack");
}

static void
verdict(struct nft *n, int code, const char *chain)
{
	struct nftnl_expr *e = expression(n, "immediate");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT);
	nftnl_expr_set_u32(e, NFTNL_EXPR_IMM_VERDICT, (uint32_t)code);
	if (chain != NULL)
		nftnl_expr_set_str(e, NFTNL_EXPR_IMM_CHAIN, chain);
}

void
nft_drop(struct nft *n)
{
	verdict(n, NF_DROP, NULL);
}

void
nft_jump(struct nft *n, const char *chain)
{
	verdict(n, NFT_JUMP, chain);
}

void
nft_follow(struct nft *n, const char *map)
{
	struct nftnl_expr *e = expression(n, "lookup");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_LOOKUP_SREG, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_LOOKUP_DREG, NFT_REG_VERDICT);
	nftnl_expr_set_str(e, NFTNL_EXPR_LOOKUP_SET, map);
}

void
nft_set_mark(struct nft *n, uint32_t mark)
{
	struct nftnl_expr *e = expression(n, "immediate");

	if (e == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_IMM_DREG, NFT_REG32_00);
	nftnl_expr_set_u32(e, NFTNL_EXPR_IMM_DATA, mark);
	nft_store_mark(n);
}

/* The DSCP in its place: in IPv4's second byte, or across IPv6's first two. */
static size_t
dscp_bytes(uint8_t nfproto, unsigned dscp, uint8_t bytes[2])
{
	bytes[0] = (uint8_t)(nfproto == NFPROTO_IPV4 ? dscp << 2 : dscp >> 2);
	bytes[1] = (uint8_t)(dscp << 6);
	return nfproto == NFPROTO_IPV4 ? 1 : 2;
}

void
nft_dscp(struct nft *n, uint8_t nfproto)
{
	uint8_t mask[2];
	size_t len = dscp_bytes(nfproto, DSCP_MAX, mask);

	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, nfproto == NFPROTO_IPV4, len, 0);
	nft_bitwise(n, mask, (uint8_t[2]){ 0 }, len);
}

void
nft_dscp_is(struct nft *n, uint8_t nfproto, uint8_t dscp)
{
	uint8_t value[2];
	size_t len = dscp_bytes(nfproto, dscp, value);

	nft_dscp(n, nfproto);
	nft_compare(n, NFT_CMP_EQ, value, len);
}

void
nft_clear_dscp(struct nft *n, uint8_t nfproto)
{
	static const uint8_t keep4[] = { 0xff, 0x03 }, keep6[] = { 0xf0, 0x3f };
	struct nftnl_expr *e;

	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, 0, sizeof(keep4), 0);
	nft_bitwise(n, nfproto == NFPROTO_IPV4 ? keep4 : keep6, (uint8_t[2]){ 0 }, sizeof(keep4));
	if ((e = expression(n, "payload")) == NULL)
		return;
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER);
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_OFFSET, 0);
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_LEN, sizeof(keep4));
	nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_SREG, NFT_REG32_00);
	if (nfproto == NFPROTO_IPV4) {
		nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_CSUM_TYPE, NFT_PAYLOAD_CSUM_INET);
		nftnl_expr_set_u32(e, NFTNL_EXPR_PAYLOAD_CSUM_OFFSET, IPV4_CHECKSUM_AT);
	}
}

void
nft_counter(struct nft *n)
{
	expression(n, "counter");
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
nft_chain_bytes(struct netlink *nl, const char *table, const char *chain)
{
	const struct nfgenmsg header = { .nfgen_family = NFPROTO_INET, .version = NFNETLINK_V0 };
	struct nl_msg *msg = netlink_message(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETRULE,
	                                     NLM_F_DUMP, &header, sizeof(header));
	uint64_t sum = 0;

	if (msg != NULL) {
		nla_put_string(msg, NFTA_RULE_TABLE, table);
		nla_put_string(msg, NFTA_RULE_CHAIN, chain);
	}
	netlink_ask(nl, msg, add_rule_counters, &sum);
	return sum;
}
