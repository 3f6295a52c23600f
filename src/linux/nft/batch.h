/* Writes one nftables transaction for traild's table, a statement at a time. */
#ifndef TRAILD_LINUX_NFT_BATCH_H
#define TRAILD_LINUX_NFT_BATCH_H

#include <netinet/in.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "linux/nft/nft.h"

/* The first failure sticks, later calls do nothing, and nft_commit() reports it. */
struct nft {
	const char *table; /* NFT_TABLE, unless it is changed after nft_begin() */
	char *buffer;
	size_t used;
	struct nftnl_rule *rule; /* being written */
	int error;
};

/* How the nft tool is to print the parts of a set's key. */
enum nft_type {
	NFT_TYPE_IPV4 = 7,
	NFT_TYPE_IPV6 = 8,
	NFT_TYPE_MAC = 9,
	NFT_TYPE_IFINDEX = 20,
	NFT_TYPE_DSCP = 36,
};
#define NFT_TYPE_PAIR(first, second) ((first) << 6 | (second))

void nft_begin(struct nft *n);
int nft_commit(struct nft *n, struct netlink *nl);

/* The table belongs to the socket: nobody else can change it, and it goes when that closes. */
void nft_new_table(struct nft *n);
void nft_delete_table(struct nft *n);
void nft_flush_rules(struct nft *n);
void nft_flush_chain(struct nft *n, const char *name);
void nft_delete_chain(struct nft *n, const char *name);
void nft_chain(struct nft *n, const char *name);
void nft_base_chain(struct nft *n, const char *name, const char *type, unsigned hook, int priority);
/* Rules fill it, and it forgets each key after the timeout. */
void nft_timed_set(struct nft *n, const char *name, uint32_t type, size_t key_len, usec timeout);
void nft_verdict_map(struct nft *n, const char *name, uint32_t type, size_t key_len);
/* Has a key lead to a chain, or with none removes it. */
void nft_map_entry(struct nft *n, const char *map, const void *key, size_t len, const char *chain);

/* Starts a rule. What follows is added to it. */
void nft_rule(struct nft *n, const char *chain);

/* Each of these loads a value; `word` is its place in a set's key, and zero otherwise. */
void nft_meta(struct nft *n, enum nft_meta_keys key, unsigned word);
void nft_payload(struct nft *n, enum nft_payload_bases base, unsigned offset, size_t len,
                 unsigned word);
void nft_random(struct nft *n, uint32_t modulus);
/* Counts round from zero, a step for each packet. */
void nft_turn(struct nft *n, uint32_t modulus);
void nft_dscp(struct nft *n, uint8_t nfproto);
/* value = (value & keep) ^ flip */
void nft_bitwise(struct nft *n, const void *keep, const void *flip, size_t len);

/* Unless these hold, the rule ends. */
void nft_compare(struct nft *n, enum nft_cmp_ops op, const void *value, size_t len);
void nft_meta_is(struct nft *n, enum nft_meta_keys key, const void *value, size_t len);
void nft_dscp_is(struct nft *n, uint8_t nfproto, uint8_t dscp);
void nft_not_in(struct nft *n, const char *set);
void nft_limit(struct nft *n, unsigned per_second, unsigned burst);

void nft_add_to(struct nft *n, const char *set);
void nft_store_mark(struct nft *n);
void nft_set_mark(struct nft *n, uint32_t mark);
void nft_clear_dscp(struct nft *n, uint8_t nfproto);
void nft_counter(struct nft *n);
void nft_log(struct nft *n, uint16_t group, unsigned bytes);
void nft_notrack(struct nft *n);
void nft_drop(struct nft *n);
void nft_jump(struct nft *n, const char *chain);
/* Jumps to where a verdict map has the loaded key lead. */
void nft_follow(struct nft *n, const char *map);

/* The sum of a chain's counters. Zero if it cannot be read. */
uint64_t nft_chain_bytes(struct netlink *nl, const char *table, const char *chain);

#endif
