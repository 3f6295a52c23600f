/* Writes one nftables transaction for one table, a statement at a time. */
#ifndef TRAILD_LINUX_NFT_BATCH_H
#define TRAILD_LINUX_NFT_BATCH_H

#include "linux/nft/nft.h"

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#define PRIORITY_RAW (-300)
#define PRIORITY_MANGLE (-150)
#define PRIORITY_LAST 300 /* after any filter and NAT: only what does leave is sampled */
#define MAC_WORDS 2       /* that a MAC address takes in a key */

/* The first failure sticks, later calls do nothing, and nft_commit() reports it. */
struct nft {
	const char *table;
	char *buffer;
	size_t last;             /* the offset of the latest message */
	struct nftnl_rule *rule; /* being written */
	int error;
};

/* How the nft tool is to print the parts of a set's key. */
enum nft_type {
	NFT_TYPE_IPV4 = 7,
	NFT_TYPE_IPV6 = 8,
	NFT_TYPE_MAC = 9,
	NFT_TYPE_MARK = 19,
	NFT_TYPE_IFINDEX = 20,
	NFT_TYPE_DSCP = 36,
};
#define NFT_TYPE_PAIR(first, second) ((first) << 6 | (second))

struct nft_family {
	uint8_t nfproto;
	unsigned source_at, size; /* of the source address, which the destination follows */
	enum nft_type type;
	const char *heard, *sent, *senders, *flows, *prefixes, *own,
	    *relayed; /* its sets and maps */
};

/* IPv4, and then IPv6. */
extern const struct nft_family nft_families[2];

struct nft nft_begin(const char *table);
int nft_commit(struct nft *n, struct netlink *nl);

/* The table belongs to the socket: nobody else can change it, and it goes when that closes. */
void nft_table(struct nft *n, bool add);
void nft_chain(struct nft *n, const char *name);
void nft_base_chain(struct nft *n, const char *name, const char *type, unsigned hook, int priority);
/* Removes the chain's rules, or with NULL those of the whole table. */
void nft_flush(struct nft *n, const char *chain);
void nft_delete_chain(struct nft *n, const char *name);
/* With a timeout, a set that rules fill and whose keys expire. With zero, a map to chains. */
void nft_set(struct nft *n, const char *name, uint32_t type, size_t key_len, usec timeout);
/* Has a key lead to a chain, or with NULL removes the key. */
void nft_map_entry(struct nft *n, const char *map, const void *key, size_t len, const char *chain);
/* A map from ranges of addresses to numbers, which take the form of addresses. */
void nft_range_map(struct nft *n, const struct nft_family *f, const char *name);
/* The range stops short of `end`, or with NULL takes in the last address. */
void nft_map_range(struct nft *n, const struct nft_family *f, const char *map, const void *start,
                   const void *end, uint32_t number);
void nft_flush_map(struct nft *n, const char *map);

/* Starts a rule for one family, or with NULL for both. The calls below add to it. */
void nft_rule(struct nft *n, const char *chain, const struct nft_family *f);

/* Each of these loads a value. `word` is its place in a set's key, and zero otherwise. */
void nft_meta(struct nft *n, enum nft_meta_keys key, unsigned word);
void nft_next_hop(struct nft *n, enum nft_rt_keys key);
void nft_payload(struct nft *n, enum nft_payload_bases base, unsigned offset, size_t len,
                 unsigned word);
void nft_source_mac(struct nft *n, unsigned word);
/* Fills the same words for an IP tunnel, whose index tells the previous hop as well. */
void nft_source_tunnel(struct nft *n, unsigned word);
void nft_source(struct nft *n, const struct nft_family *f, unsigned word);
void nft_destination(struct nft *n, const struct nft_family *f, unsigned word);
void nft_dscp(struct nft *n, const struct nft_family *f);
/* Replaces a loaded address with its number in a range map. It spoils the word before. */
void nft_translate(struct nft *n, const char *map, unsigned word);
/* value = (value & keep) ^ flip */
void nft_bitwise(struct nft *n, const void *keep, const void *flip, size_t len);

/* Unless these hold, the rule ends. */
void nft_compare(struct nft *n, enum nft_cmp_ops op, const void *value, size_t len);
/* Of a loaded number of 2 or 4 bytes, in the host's order. */
void nft_compare_number(struct nft *n, enum nft_cmp_ops op, uint32_t value, size_t len);
void nft_meta_is(struct nft *n, enum nft_meta_keys key, const void *value, size_t len);
void nft_came_by_ethernet(struct nft *n, bool ethernet);
/* Of the address that is loaded. */
void nft_is_within(struct nft *n, const struct nft_family *f, const struct ip_prefix *prefix,
                   bool within);
void nft_dscp_is(struct nft *n, const struct nft_family *f, uint8_t dscp);
/* Draws a number below the modulus, at random or in turn. */
void nft_draw_is(struct nft *n, enum nft_ng_types type, uint32_t modulus, uint32_t value);
void nft_not_in(struct nft *n, const char *set);
void nft_limit(struct nft *n, unsigned per_second, unsigned burst);

/* A statement without arguments, such as "counter". */
void nft_statement(struct nft *n, const char *name);
/* A key that is there already starts its time again. */
void nft_add_to(struct nft *n, const char *set);
void nft_store_mark(struct nft *n);
void nft_set_mark(struct nft *n, uint32_t mark);
void nft_clear_dscp(struct nft *n, const struct nft_family *f);
void nft_log(struct nft *n, uint16_t group, unsigned bytes);
void nft_log_as(struct nft *n, uint16_t group, unsigned bytes, const char *prefix);
void nft_verdict(struct nft *n, int verdict);
void nft_jump(struct nft *n, const char *chain);
/* Jumps to the chain that the map has for the loaded key. */
void nft_follow(struct nft *n, const char *map);

/* group_rules.c: they must come before those that sample. */
void group_rules_write(struct nft *n, const struct ruleset_plan *plan);

/* ruleset.c: to come first in a chain that marks own packets for another routing table. */
void ruleset_spare_oversized(struct nft *n, const char *chain);
/* tunnel_rules.c: they must be the first in the chains that sample. */
void tunnel_rules_write(struct nft *n, const struct ruleset_plan *plan);

#endif
