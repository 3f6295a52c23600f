#include <errno.h>
#include <net/if_arp.h>
#include <stdlib.h>
#include <string.h>

#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/rule.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>

#include "linux/nft/batch.h"

#define MESSAGE_MAX 2048
#define BATCH_MAX (96 * MESSAGE_MAX)
#define MAC_SOURCE_AT 6
#define IPV4_CHECKSUM_AT 10
/* Expired copies of a key share a hash bucket, and past 16 of them the kernel refuses more. */
#define TIMEOUTS_PER_SWEEP 6
#define SWEEP_MS_MAX 2000U

/* An attribute of an expression. The macros name it without libnftnl's NFTNL_EXPR_. */
struct field {
	uint16_t attribute;
	const void *data;
	size_t len;
};

#define BYTES(name, data, len) ((struct field){ NFTNL_EXPR_##name, data, len })
#define NUMBER(name, type, value)                                                                  \
	((struct field){ NFTNL_EXPR_##name, &(type){ value }, sizeof(type) })
#define U32(name, value) NUMBER(name, uint32_t, value)
#define TEXT(name, text) BYTES(name, text, strlen(text) + 1)
#define EXPRESSION(n, name, ...) expression(n, name, (struct field[]){ __VA_ARGS__, { 0 } })

const struct nft_family nft_families[2] = {
	{ NFPROTO_IPV4, 12, 4, NFT_TYPE_IPV4, "heard", "sent", "senders", "flows", "prefixes",
	  "own", "relayed" },
	{ NFPROTO_IPV6, 8, 16, NFT_TYPE_IPV6, "heard6", "sent6", "senders6", "flows6", "prefixes6",
	  "own6", "relayed6" },
};

/* Whether a further message can be written, about something that was just allocated. */
static bool
usable(struct nft *n, const void *allocated)
{
	if (n->error == 0 && allocated == NULL)
		n->error = -ENOMEM;
	if (n->error == 0 && n->last + 2 * MESSAGE_MAX > BATCH_MAX)
		n->error = -EMSGSIZE;
	return n->error == 0;
}

/* Steps past the latest message, to the place for the next. */
static char *
advance(struct nft *n)
{
	n->last += NLMSG_ALIGN(((struct nlmsghdr *)(void *)(n->buffer + n->last))->nlmsg_len);
	return n->buffer + n->last;
}

static struct nlmsghdr *
next_message(struct nft *n, uint16_t type, uint16_t flags)
{
	return nftnl_nlmsg_build_hdr(advance(n), type, NFPROTO_INET, flags, 0);
}

static void
end_rule(struct nft *n, uint16_t type)
{
	uint16_t flags = type == NFT_MSG_NEWRULE ? NLM_F_CREATE | NLM_F_APPEND : 0;

	if (n->rule == NULL)
		return;
	if (usable(n, n->rule))
		nftnl_rule_nlmsg_build_payload(next_message(n, type, flags), n->rule);
	nftnl_rule_free(n->rule);
	n->rule = NULL;
}

/* The same as usable(), but first writes any rule that is under way. */
static bool
ready(struct nft *n, const void *allocated)
{
	end_rule(n, NFT_MSG_NEWRULE);
	return usable(n, allocated);
}

struct nft
nft_begin(const char *table)
{
	struct nft n = { .table = table, .buffer = malloc(BATCH_MAX) };

	if (usable(&n, n.buffer))
		nftnl_batch_begin(n.buffer, 0);
	return n;
}

int
nft_commit(struct nft *n, struct netlink *nl)
{
	const int room = BATCH_MAX; /* libnl leaves the socket only 64 KiB */

	if (ready(n, n->buffer)) {
		setsockopt(nl->fd, SOL_SOCKET, SO_SNDBUF, &room, sizeof(room));
		nftnl_batch_end(advance(n), 0);
		n->error = netlink_tell(nl, n->buffer, (size_t)(advance(n) - n->buffer));
	}
	free(n->buffer);
	return n->error;
}

void
nft_table(struct nft *n, bool add)
{
	struct nftnl_table *table = nftnl_table_alloc();
	uint16_t type = add ? NFT_MSG_NEWTABLE : NFT_MSG_DELTABLE;

	if (ready(n, table)) {
		nftnl_table_set_str(table, NFTNL_TABLE_NAME, n->table);
		nftnl_table_set_u32(table, NFTNL_TABLE_FLAGS, NFT_TABLE_F_OWNER);
		nftnl_table_nlmsg_build_payload(
		    next_message(n, type, add ? NLM_F_CREATE | NLM_F_EXCL : 0), table);
	}
	if (table != NULL)
		nftnl_table_free(table);
}

static void
write_chain(struct nft *n, bool add, const char *name, const char *type, unsigned hook,
            int priority)
{
	struct nftnl_chain *chain = nftnl_chain_alloc();
	uint16_t command = add ? NFT_MSG_NEWCHAIN : NFT_MSG_DELCHAIN;

	if (ready(n, chain)) {
		nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, n->table);
		nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
		if (type != NULL) {
			nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, type);
			nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, hook);
			nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, priority);
		}
		nftnl_chain_nlmsg_build_payload(next_message(n, command, add ? NLM_F_CREATE : 0),
		                                chain);
	}
	if (chain != NULL)
		nftnl_chain_free(chain);
}

void
nft_chain(struct nft *n, const char *name)
{
	write_chain(n, true, name, NULL, 0, 0);
}

void
nft_base_chain(struct nft *n, const char *name, const char *type, unsigned hook, int priority)
{
	write_chain(n, true, name, type, hook, priority);
}

void
nft_delete_chain(struct nft *n, const char *name)
{
	write_chain(n, false, name, NULL, 0, 0);
}

void
nft_flush(struct nft *n, const char *chain)
{
	nft_rule(n, chain, NULL);
	end_rule(n, NFT_MSG_DELRULE);
}

/* NULL after a failure. Otherwise end_set() must follow. */
static struct nftnl_set *
begin_set(struct nft *n, const char *name)
{
	struct nftnl_set *set = nftnl_set_alloc();

	if (ready(n, set)) {
		nftnl_set_set_str(set, NFTNL_SET_TABLE, n->table);
		nftnl_set_set_str(set, NFTNL_SET_NAME, name);
		return set;
	}
	if (set != NULL)
		nftnl_set_free(set);
	return NULL;
}

static void
end_set(struct nft *n, struct nftnl_set *set, uint16_t type)
{
	uint16_t flags = type == NFT_MSG_DELSETELEM ? 0 : NLM_F_CREATE;

	if (type == NFT_MSG_NEWSET)
		nftnl_set_nlmsg_build_payload(next_message(n, type, flags), set);
	else
		nftnl_set_elems_nlmsg_build_payload(next_message(n, type, flags), set);
	nftnl_set_free(set);
}

static void
declare_set(struct nft *n, struct nftnl_set *set, uint32_t flags, uint32_t type, size_t key_len)
{
	nftnl_set_set_u32(set, NFTNL_SET_ID, (uint32_t)n->last);
	nftnl_set_set_u32(set, NFTNL_SET_FLAGS, flags);
	nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE, type);
	nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, (uint32_t)key_len);
	end_set(n, set, NFT_MSG_NEWSET);
}

/* Given no size, the kernel allows 65535 keys, and starts with a table that is quick to sweep. */
void
nft_set(struct nft *n, const char *name, uint32_t type, size_t key_len, usec timeout)
{
	struct nftnl_set *set = begin_set(n, name);
	uint32_t ms = (uint32_t)(timeout / MSEC(1));

	if (set == NULL)
		return;
	if (timeout != 0) {
		nftnl_set_set_u64(set, NFTNL_SET_TIMEOUT, ms);
		nftnl_set_set_u32(set, NFTNL_SET_GC_INTERVAL,
		                  LESSER(ms * TIMEOUTS_PER_SWEEP, SWEEP_MS_MAX));
	} else {
		nftnl_set_set_u32(set, NFTNL_SET_DATA_TYPE, NFT_DATA_VERDICT);
	}
	declare_set(n, set, timeout != 0 ? NFT_SET_TIMEOUT | NFT_SET_EVAL : NFT_SET_MAP, type,
	            key_len);
}

void
nft_range_map(struct nft *n, const struct nft_family *f, const char *name)
{
	struct nftnl_set *set = begin_set(n, name);

	if (set == NULL)
		return;
	nftnl_set_set_u32(set, NFTNL_SET_DATA_TYPE, NFT_TYPE_PAIR(NFT_TYPE_MARK, f->type));
	nftnl_set_set_u32(set, NFTNL_SET_DATA_LEN, sizeof(uint32_t) + f->size);
	declare_set(n, set, NFT_SET_MAP | NFT_SET_INTERVAL, f->type, f->size);
}

/* NULL after a failure. */
static struct nftnl_set_elem *
add_entry(struct nft *n, struct nftnl_set *set, const void *key, size_t len)
{
	struct nftnl_set_elem *entry = nftnl_set_elem_alloc();

	if (entry == NULL) {
		n->error = -ENOMEM;
		return NULL;
	}
	nftnl_set_elem_add(set, entry);
	nftnl_set_elem_set(entry, NFTNL_SET_ELEM_KEY, key, (uint32_t)len);
	return entry;
}

void
nft_map_entry(struct nft *n, const char *map, const void *key, size_t len, const char *chain)
{
	struct nftnl_set *set = begin_set(n, map);
	struct nftnl_set_elem *entry;

	if (set == NULL)
		return;
	if ((entry = add_entry(n, set, key, len)) != NULL && chain != NULL) {
		nftnl_set_elem_set_u32(entry, NFTNL_SET_ELEM_VERDICT, (uint32_t)NFT_JUMP);
		nftnl_set_elem_set_str(entry, NFTNL_SET_ELEM_CHAIN, chain);
	}
	end_set(n, set, chain != NULL ? NFT_MSG_NEWSETELEM : NFT_MSG_DELSETELEM);
}

void
nft_map_range(struct nft *n, const struct nft_family *f, const char *map, const void *start,
              const void *end, uint32_t number)
{
	uint8_t value[sizeof(uint32_t) + sizeof(struct ip_addr)] = { 0 };
	struct nftnl_set *set = begin_set(n, map);
	struct nftnl_set_elem *entry;

	if (set == NULL)
		return;
	memcpy(value + f->size, &(uint32_t){ htonl(number) }, sizeof(number));
	if ((entry = add_entry(n, set, start, f->size)) != NULL)
		nftnl_set_elem_set(entry, NFTNL_SET_ELEM_DATA, value, sizeof(uint32_t) + f->size);
	if (end != NULL && (entry = add_entry(n, set, end, f->size)) != NULL)
		nftnl_set_elem_set_u32(entry, NFTNL_SET_ELEM_FLAGS, NFT_SET_ELEM_INTERVAL_END);
	end_set(n, set, NFT_MSG_NEWSETELEM);
}

void
nft_flush_map(struct nft *n, const char *map)
{
	struct nftnl_set *set = begin_set(n, map);

	if (set != NULL)
		end_set(n, set, NFT_MSG_DELSETELEM);
}

void
nft_rule(struct nft *n, const char *chain, const struct nft_family *f)
{
	end_rule(n, NFT_MSG_NEWRULE);
	n->rule = nftnl_rule_alloc();
	if (!usable(n, n->rule))
		return;
	nftnl_rule_set_str(n->rule, NFTNL_RULE_TABLE, n->table);
	if (chain != NULL)
		nftnl_rule_set_str(n->rule, NFTNL_RULE_CHAIN, chain);
	if (f != NULL)
		nft_meta_is(n, NFT_META_NFPROTO, &f->nfproto, sizeof(f->nfproto));
}

static void
expression(struct nft *n, const char *name, const struct field *field)
{
	struct nftnl_expr *e = n->error == 0 ? nftnl_expr_alloc(name) : NULL;

	if (e != NULL)
		nftnl_rule_add_expr(n->rule, e);
	for (; usable(n, e) && field->data != NULL; field++)
		nftnl_expr_set(e, field->attribute, field->data, (uint32_t)field->len);
}

void
nft_statement(struct nft *n, const char *name)
{
	expression(n, name, &(struct field){ 0 });
}

void
nft_meta(struct nft *n, enum nft_meta_keys key, unsigned word)
{
	EXPRESSION(n, "meta", U32(META_KEY, key), U32(META_DREG, NFT_REG32_00 + word));
}

void
nft_next_hop(struct nft *n, enum nft_rt_keys key)
{
	EXPRESSION(n, "rt", U32(RT_KEY, key), U32(RT_DREG, NFT_REG32_00));
}

void
nft_payload(struct nft *n, enum nft_payload_bases base, unsigned offset, size_t len, unsigned word)
{
	EXPRESSION(n, "payload", U32(PAYLOAD_BASE, base), U32(PAYLOAD_OFFSET, offset),
	           U32(PAYLOAD_LEN, len), U32(PAYLOAD_DREG, NFT_REG32_00 + word));
}

void
nft_source_mac(struct nft *n, unsigned word)
{
	nft_payload(n, NFT_PAYLOAD_LL_HEADER, MAC_SOURCE_AT, sizeof(struct mac_addr), word);
}

void
nft_source_tunnel(struct nft *n, unsigned word)
{
	for (unsigned i = 0; i < MAC_WORDS; i++)
		nft_meta(n, NFT_META_IIF, word + i);
}

void
nft_source(struct nft *n, const struct nft_family *f, unsigned word)
{
	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, f->source_at, f->size, word);
}

void
nft_destination(struct nft *n, const struct nft_family *f, unsigned word)
{
	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, f->source_at + f->size, f->size, word);
}

/*
 * nft 1.0.6 aborts when it lists a key of which a part begins with a map's result. So the result
 * begins a word early, with padding, and nft lists the part as it was before the translation.
 */
void
nft_translate(struct nft *n, const char *map, unsigned word)
{
	EXPRESSION(n, "lookup", U32(LOOKUP_SREG, NFT_REG32_00 + word),
	           U32(LOOKUP_DREG, NFT_REG32_00 + word - 1), TEXT(LOOKUP_SET, map));
}

void
nft_bitwise(struct nft *n, const void *keep, const void *flip, size_t len)
{
	EXPRESSION(n, "bitwise", U32(BITWISE_SREG, NFT_REG32_00), U32(BITWISE_DREG, NFT_REG32_00),
	           U32(BITWISE_LEN, len), BYTES(BITWISE_MASK, keep, len),
	           BYTES(BITWISE_XOR, flip, len));
}

void
nft_compare(struct nft *n, enum nft_cmp_ops op, const void *value, size_t len)
{
	EXPRESSION(n, "cmp", U32(CMP_SREG, NFT_REG32_00), U32(CMP_OP, op),
	           BYTES(CMP_DATA, value, len));
}

void
nft_compare_number(struct nft *n, enum nft_cmp_ops op, uint32_t value, size_t len)
{
	const uint32_t big_endian = htonl(value);

	EXPRESSION(n, "byteorder", U32(BYTEORDER_SREG, NFT_REG32_00),
	           U32(BYTEORDER_DREG, NFT_REG32_00), U32(BYTEORDER_OP, NFT_BYTEORDER_HTON),
	           U32(BYTEORDER_LEN, len), U32(BYTEORDER_SIZE, len));
	nft_compare(n, op, (const uint8_t *)(&big_endian + 1) - len, len);
}

void
nft_meta_is(struct nft *n, enum nft_meta_keys key, const void *value, size_t len)
{
	nft_meta(n, key, 0);
	nft_compare(n, NFT_CMP_EQ, value, len);
}

void
nft_came_by_ethernet(struct nft *n, bool ethernet)
{
	const uint16_t type = ARPHRD_ETHER;

	nft_meta(n, NFT_META_IIFTYPE, 0);
	nft_compare(n, ethernet ? NFT_CMP_EQ : NFT_CMP_NEQ, &type, sizeof(type));
}

void
nft_is_within(struct nft *n, const struct nft_family *f, const struct ip_prefix *prefix,
              bool within)
{
	struct ip_prefix mask = { .len = prefix->len }, network = prefix_network(prefix);

	memset(mask.addr.bytes, 0xff, sizeof(mask.addr.bytes));
	mask = prefix_network(&mask);
	nft_bitwise(n, mask.addr.bytes, (uint8_t[16]){ 0 }, f->size);
	nft_compare(n, within ? NFT_CMP_EQ : NFT_CMP_NEQ, ip_wire(&network.addr), f->size);
}

void
nft_draw_is(struct nft *n, enum nft_ng_types type, uint32_t modulus, uint32_t value)
{
	EXPRESSION(n, "numgen", U32(NG_TYPE, type), U32(NG_MODULUS, modulus),
	           U32(NG_DREG, NFT_REG32_00));
	nft_compare(n, NFT_CMP_EQ, &value, sizeof(value));
}

void
nft_not_in(struct nft *n, const char *set)
{
	EXPRESSION(n, "lookup", U32(LOOKUP_SREG, NFT_REG32_00), TEXT(LOOKUP_SET, set),
	           U32(LOOKUP_FLAGS, NFT_LOOKUP_F_INV));
}

void
nft_limit(struct nft *n, unsigned per_second, unsigned burst)
{
	EXPRESSION(n, "limit", NUMBER(LIMIT_RATE, uint64_t, per_second),
	           NUMBER(LIMIT_UNIT, uint64_t, 1), U32(LIMIT_BURST, burst));
}

void
nft_add_to(struct nft *n, const char *set)
{
	EXPRESSION(n, "dynset", U32(DYNSET_SREG_KEY, NFT_REG32_00),
	           U32(DYNSET_OP, NFT_DYNSET_OP_UPDATE), TEXT(DYNSET_SET_NAME, set));
}

void
nft_store_mark(struct nft *n)
{
	EXPRESSION(n, "meta", U32(META_KEY, NFT_META_MARK), U32(META_SREG, NFT_REG32_00));
}

void
nft_set_mark(struct nft *n, uint32_t mark)
{
	EXPRESSION(n, "immediate", U32(IMM_DREG, NFT_REG32_00), U32(IMM_DATA, mark));
	nft_store_mark(n);
}

void
nft_log(struct nft *n, uint16_t group, unsigned bytes)
{
	EXPRESSION(n, "log", NUMBER(LOG_GROUP, uint16_t, group), U32(LOG_SNAPLEN, bytes),
	           NUMBER(LOG_QTHRESHOLD, uint16_t, 1));
}

void
nft_log_as(struct nft *n, uint16_t group, unsigned bytes, const char *prefix)
{
	EXPRESSION(n, "log", NUMBER(LOG_GROUP, uint16_t, group), U32(LOG_SNAPLEN, bytes),
	           NUMBER(LOG_QTHRESHOLD, uint16_t, 1), TEXT(LOG_PREFIX, prefix));
}

void
nft_verdict(struct nft *n, int verdict)
{
	EXPRESSION(n, "immediate", U32(IMM_DREG, NFT_REG_VERDICT), U32(IMM_VERDICT, verdict));
}

void
nft_jump(struct nft *n, const char *chain)
{
	EXPRESSION(n, "immediate", U32(IMM_DREG, NFT_REG_VERDICT), U32(IMM_VERDICT, NFT_JUMP),
	           TEXT(IMM_CHAIN, chain));
}

void
nft_follow(struct nft *n, const char *map)
{
	EXPRESSION(n, "lookup", U32(LOOKUP_SREG, NFT_REG32_00), U32(LOOKUP_DREG, NFT_REG_VERDICT),
	           TEXT(LOOKUP_SET, map));
}

/* The DSCP in its place: in IPv4's second byte, or across IPv6's first two. Returns the length. */
static size_t
dscp_bytes(const struct nft_family *f, unsigned dscp, uint8_t bytes[2])
{
	bytes[0] = (uint8_t)(f->nfproto == NFPROTO_IPV4 ? dscp << 2 : dscp >> 2);
	bytes[1] = (uint8_t)(dscp << 6);
	return f->nfproto == NFPROTO_IPV4 ? 1 : 2;
}

void
nft_dscp(struct nft *n, const struct nft_family *f)
{
	uint8_t mask[2];
	size_t len = dscp_bytes(f, DSCP_MAX, mask);

	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, f->nfproto == NFPROTO_IPV4, len, 0);
	nft_bitwise(n, mask, (uint8_t[2]){ 0 }, len);
}

void
nft_dscp_is(struct nft *n, const struct nft_family *f, uint8_t dscp)
{
	uint8_t value[2];

	nft_dscp(n, f);
	nft_compare(n, NFT_CMP_EQ, value, dscp_bytes(f, dscp, value));
}

void
nft_clear_dscp(struct nft *n, const struct nft_family *f)
{
	bool v4 = f->nfproto == NFPROTO_IPV4;
	const uint8_t keep[] = { v4 ? 0xff : 0xf0, v4 ? 0x03 : 0x3f };

	nft_payload(n, NFT_PAYLOAD_NETWORK_HEADER, 0, sizeof(keep), 0);
	nft_bitwise(n, keep, (uint8_t[2]){ 0 }, sizeof(keep));
	EXPRESSION(n, "payload", U32(PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER),
	           U32(PAYLOAD_OFFSET, 0), U32(PAYLOAD_LEN, sizeof(keep)),
	           U32(PAYLOAD_SREG, NFT_REG32_00),
	           U32(PAYLOAD_CSUM_TYPE, v4 ? NFT_PAYLOAD_CSUM_INET : NFT_PAYLOAD_CSUM_NONE),
	           U32(PAYLOAD_CSUM_OFFSET, v4 ? IPV4_CHECKSUM_AT : 0));
}
