/*
 * Reads the firewall's rules with nft, a table at a time.
 *
 * "list ruleset" would be simpler. But nft 1.0.6 prints a table's flag from memory that it has
 * freed, and then often breaks off. traild's own tables have a flag, and so have dormant ones.
 * Neither kind filters anything, so they are left out.
 */
#include <stdlib.h>

#include "ctl/doctor/internal.h"
#include "linux/numbers.h"

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

static void
take_table(void *tables, struct nlmsghdr *message)
{
	static const char *const families[NFPROTO_NUMPROTO] = {
		[NFPROTO_INET] = "inet", [NFPROTO_IPV4] = "ip", [NFPROTO_IPV6] = "ip6"
	};
	const struct nfgenmsg *header = nlmsg_data(message);
	const struct nlattr *name = nlmsg_find_attr(message, sizeof(*header), NFTA_TABLE_NAME);
	uint32_t flags =
	    ntohl(attr_u32(nlmsg_find_attr(message, sizeof(*header), NFTA_TABLE_FLAGS)));

	if (name == NULL || flags & NFT_TABLE_F_DORMANT ||
	    header->nfgen_family >= COUNT_OF(families) || families[header->nfgen_family] == NULL ||
	    nla_strcmp(name, NFT_TABLE) == 0 || nla_strcmp(name, NFT_PIN_TABLE) == 0 ||
	    nla_strcmp(name, NFT_NAT_TABLE) == 0)
		return;
	json_array_append_new(tables, json_pack("{ssss}", "family", families[header->nfgen_family],
	                                        "name", nla_get_string(name)));
}

static bool
list_tables(json_t *tables)
{
	const struct nfgenmsg all = { .version = NFNETLINK_V0 };
	const int type = NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETTABLE;
	struct netlink nl;
	int error = netlink_open(&nl, NETLINK_NETFILTER);

	if (error == 0)
		error = netlink_ask(&nl, netlink_message(type, NLM_F_DUMP, &all, sizeof(all)),
		                    take_table, tables);
	netlink_close(&nl);
	return error == 0;
}

/* The request is JSON, and goes by the environment, so that a table may have any name. */
static bool
read_table(json_t *table, json_t *objects)
{
	json_t *request = json_pack("{s[{s{sO}}]}", "nftables", "list", "table", table);
	char *text = json_dumps(request, 0);
	json_t *answer = NULL;
	FILE *nft = NULL;
	bool ok;

	if (text != NULL && setenv("NFT_REQUEST", text, true) == 0)
		nft = popen("exec 2>/dev/null; PATH=/usr/sbin:$PATH nft -j \"$NFT_REQUEST\"", "re");
	if (nft != NULL) {
		answer = json_loadf(nft, 0, NULL);
		pclose(nft);
	}
	ok = json_array_extend(objects, json_object_get(answer, "nftables")) == 0;
	json_decref(answer);
	json_decref(request);
	free(text);
	return ok;
}

json_t *
ruleset_inspect(void)
{
	json_t *tables = json_array(), *objects = json_array(), *ruleset = NULL;
	bool ok = list_tables(tables);

	for (size_t i = 0; ok && i < json_array_size(tables); i++)
		ok = read_table(json_array_get(tables, i), objects);
	if (ok)
		ruleset = json_pack("{sO}", "nftables", objects);
	json_decref(tables);
	json_decref(objects);
	return ruleset;
}
