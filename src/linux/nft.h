/* Writes one nftables transaction for traild's table, a statement at a time. */
#ifndef TRAILD_LINUX_NFT_H
#define TRAILD_LINUX_NFT_H

#include <netinet/in.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "linux/nlsock.h"

/* The first failure sticks, later calls do nothing, and nft_commit() reports it. */
struct nft {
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
};
#define NFT_TYPE_PAIR(first, second) ((first) << 6 | (second))

void nft_begin(struct nft *n);
int nft_commit(struct nft *n, struct netlink *nl);

/* The table belongs to the socket: nobody else can change it, and it goes when that closes. */
void nft_new_table(struct nft *n);
void nft_flush_rules(struct nft *n);
void nft_chain(struct nft *n, const char *name);
void nft_base_chain(struct nft *n, const char *name, const char *type, unsigned hook, int priority);
/* Rules fill it, and it forgets each key after the timeout. */
void nft_timed_set(struct nft *n, const char *name, uint32_t type, size_t key_len, usec timeout);

/* Starts a rule. What follows is added to it. */
void nft_rule(struct nft *n, const char *chain);

/* Each of these loads a value; `word` is its place in a set's key, and zero otherwise. */
void nft_meta(struct nft *n, enum nft_meta_keys key, unsigned word);
void nft_payload(struct nft *n, enum nft_payload_bases base, unsigned offset, size_t len,
                 unsigned word);
void nft_random(struct nft *n, uint32_t modulus);
/* value = (value & keep) ^ flip */
void nft_bitwise(struct nft *n, const void *keep, const void *flip, size_t len);

/* Unless these hold, the rule ends. */
void nft_compare(struct nft *n, enum nft_cmp_ops op, const void *value, size_t len);
void nft_meta_is(struct nft *n, enum nft_meta_keys key, const void *value, size_t len);
void nft_not_in(struct nft *n, const char *set);
void nft_limit(struct nft *n, unsigned per_second, unsigned burst);

void nft_add_to(struct nft *n, const char *set);
void nft_store_mark(struct nft *n);
void nft_log(struct nft *n, uint16_t group, unsigned bytes);
void nft_notrack(struct nft *n);
void nft_drop(struct nft *n);
void nft_jump(struct nft *n, const char *chain);

#endif
