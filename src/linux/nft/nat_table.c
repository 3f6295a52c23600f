/* A table of its own, so that a kernel without NAT can still take the others. */
#include <string.h>

#include "linux/nft/batch.h"

#define PRIORITY_SOURCE_NAT                                                                        \
	101 /* just after the usual one, so that the user's rules come first                       \
	     */

static void
exit_rule(struct nft *n, const struct nft_family *f, const struct nat_exit *exit,
          const struct ip_prefix *mesh)
{
	nft_rule(n, "postrouting", f);
	nft_meta_is(n, NFT_META_OIF, &exit->ifindex, sizeof(exit->ifindex));
	nft_destination(n, f, 0);
	nft_is_within(n, f, mesh, false);
	if (ip_unspecified(&exit->via))
		return;
	nft_next_hop(n, f == nft_families ? NFT_RT_NEXTHOP4 : NFT_RT_NEXTHOP6);
	nft_compare(n, NFT_CMP_EQ, ip_wire(&exit->via), f->size);
}

/* What is forwarded, what the daemon has held, and what starts at the node's mesh address. */
static void
write_exit(struct nft *n, const struct nft_family *f, const struct nat_exit *exit,
           const struct ip_prefix *mesh)
{
	const uint32_t none = 0, released = MARK_RELEASED_EXIT;

	exit_rule(n, f, exit, mesh);
	nft_meta(n, NFT_META_IIF, 0);
	nft_compare(n, NFT_CMP_NEQ, &none, sizeof(none));
	nft_statement(n, "masq");

	exit_rule(n, f, exit, mesh);
	nft_meta_is(n, NFT_META_MARK, &released, sizeof(released));
	nft_statement(n, "masq");

	exit_rule(n, f, exit, mesh);
	nft_source(n, f, 0);
	nft_is_within(n, f, mesh, true);
	nft_statement(n, "masq");
}

static bool
has_exit(const struct nat_plan *plan)
{
	return plan->exit[0].ifindex != 0 || plan->exit[1].ifindex != 0;
}

int
nat_table_apply(struct ruleset *ruleset, const struct nat_plan *plan)
{
	struct nft n;

	if (memcmp(plan, &ruleset->nat, sizeof(*plan)) == 0)
		return 0;
	n = nft_begin(NFT_NAT_TABLE);
	if (has_exit(&ruleset->nat))
		nft_table(&n, false);
	if (has_exit(plan)) {
		nft_table(&n, true);
		nft_base_chain(&n, "postrouting", "nat", NF_INET_POST_ROUTING, PRIORITY_SOURCE_NAT);
	}
	for (int v6 = 0; v6 <= 1; v6++)
		if (plan->exit[v6].ifindex != 0)
			write_exit(&n, &nft_families[v6], &plan->exit[v6],
			           v6 ? &ruleset->plan.mesh6 : &ruleset->plan.mesh);
	if (nft_commit(&n, &ruleset->nl) == 0)
		ruleset->nat = *plan;
	return n.error;
}
