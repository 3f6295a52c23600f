/*
 * A filter in an interface's clsact that redirects the frames for one MAC address to another
 * device. Its class, which means nothing there, marks it as traild's and says whether the clsact is
 * traild's too. So the kernel itself remembers what to remove, even after a crash. Where
 * there are no MAC addresses it goes by a mark, for which BPF is the only usual classifier.
 *
 * The messages are made by hand, since libnl 3.7 crashes if it gets no memory for a selector.
 */
#include <errno.h>
#include <net/ethernet.h>
#include <string.h>

#include <linux/filter.h>
#include <linux/pkt_cls.h>
#include <linux/tc_act/tc_mirred.h>

#include "linux/netlink/netlink.h"

#define CLSACT_HANDLE TC_H_MAKE(TC_H_CLSACT, 0)
#define INGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)
#define EGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)
#define CLASS_IN_OWN_CLSACT (QDISC_ROOT | 0x871U)
#define CLASS_IN_FOREIGN_CLSACT (QDISC_ROOT | 0x872U)
#define CLSACTS_MAX 256

/* The filters of one direction. A priority of zero stands for none. */
struct filters {
	uint32_t own, class;  /* the priority and the class of traild's */
	uint32_t first_other; /* the lowest priority of the rest */
};

struct clsacts {
	uint32_t only; /* the interface to look at, or zero for all */
	uint32_t ifindex[CLSACTS_MAX];
	size_t count;
	bool displaced; /* an ingress qdisc has the place of a clsact */
};

static struct nl_msg *
request(int type, int flags, uint32_t ifindex, uint32_t parent, uint32_t priority)
{
	const struct tcmsg header = {
		.tcm_ifindex = (int)ifindex,
		.tcm_parent = parent,
		.tcm_handle = parent == TC_H_CLSACT ? CLSACT_HANDLE : 0,
		.tcm_info = priority != 0 ? TC_H_MAKE(priority << 16, htons(ETH_P_ALL)) : 0,
	};

	return netlink_message(type, flags, &header, sizeof(header));
}

static void
take_qdisc(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct nlattr *kind = nlmsg_find_attr(message, sizeof(*header), TCA_KIND);
	struct clsacts *found = arg;

	if (header->tcm_parent != TC_H_CLSACT || kind == NULL ||
	    (found->only != 0 && header->tcm_ifindex != (int)found->only))
		return;
	if (nla_strcmp(kind, "clsact") != 0)
		found->displaced = true;
	else if (found->count < CLSACTS_MAX)
		found->ifindex[found->count++] = (uint32_t)header->tcm_ifindex;
}

static int
find_clsacts(struct netlink *nl, struct clsacts *found)
{
	return netlink_ask(nl, request(RTM_GETQDISC, NLM_F_DUMP, 0, 0, 0), take_qdisc, found);
}

static int
change_clsact(struct netlink *nl, int type, int flags, uint32_t ifindex)
{
	struct nl_msg *msg = request(type, flags, ifindex, TC_H_CLSACT, 0);

	return netlink_ask(nl, netlink_put(msg, TCA_KIND, "clsact", sizeof("clsact")), NULL, NULL);
}

/* The kernel lists filters by rising priority, and one priority in several messages. */
static void
take_filter(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct nlattr *options = nlmsg_find_attr(message, sizeof(*header), TCA_OPTIONS);
	struct nlattr *kind = nlmsg_find_attr(message, sizeof(*header), TCA_KIND);
	bool bpf = kind != NULL && nla_strcmp(kind, "bpf") == 0;
	uint32_t class = attr_u32(attr_in(options, bpf ? TCA_BPF_CLASSID : TCA_U32_CLASSID));
	uint32_t priority = TC_H_MAJ(header->tcm_info) >> 16;
	struct filters *found = arg;

	if (class == CLASS_IN_OWN_CLSACT || class == CLASS_IN_FOREIGN_CLSACT) {
		found->own = priority;
		found->class = class;
	}
	if (found->first_other == 0)
		found->first_other = priority;
	if (found->first_other == found->own)
		found->first_other = 0;
}

static int
read_filters(struct netlink *nl, uint32_t ifindex, uint32_t direction, struct filters *found)
{
	*found = (struct filters){ 0 };
	return netlink_ask(nl, request(RTM_GETTFILTER, NLM_F_DUMP, ifindex, direction, 0),
	                   take_filter, found);
}

static void
put_selector(struct nl_msg *msg, const struct mac_addr *mac)
{
	/* Offsets count from the IP header, in whole words: the address starts within one. */
	struct tc_u32_key keys[] = { { .mask = htonl(0xffff), .off = -ETHER_HDR_LEN - 2 },
		                     { .mask = UINT32_MAX, .off = -ETHER_HDR_LEN + 2 } };
	const struct tc_u32_sel selector = { .flags = TC_U32_TERMINAL, .nkeys = COUNT_OF(keys) };
	uint8_t match[sizeof(selector) + sizeof(keys)];

	memcpy((uint8_t *)&keys[0].val + 2, mac, 2);
	memcpy(&keys[1].val, (const uint8_t *)mac + 2, 4);
	memcpy(mempcpy(match, &selector, sizeof(selector)), keys, sizeof(keys));
	netlink_put(msg, TCA_U32_SEL, match, sizeof(match));
}

static void
put_program(struct nl_msg *msg, uint32_t mark)
{
	const struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_MARK)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, mark, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	const uint16_t count = COUNT_OF(code);

	netlink_put(msg, TCA_BPF_OPS_LEN, &count, sizeof(count));
	netlink_put(msg, TCA_BPF_OPS, code, sizeof(code));
}

static void
put_action(struct nl_msg *msg, int type, uint32_t target)
{
	const struct tc_mirred mirred = { .action = TC_ACT_STOLEN,
		                          .eaction = TCA_EGRESS_REDIR,
		                          .ifindex = target };
	struct nlattr *list = nla_nest_start(msg, type), *first = nla_nest_start(msg, 1);
	struct nlattr *options;

	netlink_put(msg, TCA_ACT_KIND, "mirred", sizeof("mirred"));
	options = nla_nest_start(msg, TCA_ACT_OPTIONS);
	netlink_put(msg, TCA_MIRRED_PARMS, &mirred, sizeof(mirred));
	nla_nest_end(msg, options);
	nla_nest_end(msg, first);
	nla_nest_end(msg, list);
}

static int
add_filter(struct netlink *nl, const struct redirect *redirect, uint32_t priority, uint32_t class)
{
	struct nl_msg *msg =
	    request(RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_EXCL, redirect->ifindex, EGRESS, priority);
	bool bpf = redirect->mark != 0;
	struct nlattr *options;

	if (netlink_put(msg, TCA_KIND, bpf ? "bpf" : "u32", sizeof("u32")) == NULL)
		return -ENOMEM;
	options = nla_nest_start(msg, TCA_OPTIONS);
	netlink_put(msg, bpf ? TCA_BPF_CLASSID : TCA_U32_CLASSID, &class, sizeof(class));
	if (bpf)
		put_program(msg, redirect->mark);
	else
		put_selector(msg, &redirect->mac);
	put_action(msg, bpf ? TCA_BPF_ACT : TCA_U32_ACT, redirect->target);
	nla_nest_end(msg, options);
	return netlink_ask(nl, msg, NULL, NULL);
}

static int
delete_filter(struct netlink *nl, uint32_t ifindex, uint32_t priority)
{
	struct nl_msg *msg = request(RTM_DELTFILTER, 0, ifindex, EGRESS, priority);
	int error = netlink_ask(nl, msg, NULL, NULL);

	return error == -ENOENT ? 0 : error; /* which would pass for a missing module */
}

/* Removes a clsact of traild's, unless somebody else has come to use it. */
static int
drop_clsact(struct netlink *nl, uint32_t ifindex, const struct filters *egress)
{
	struct filters ingress;
	int error;

	if (egress->class != CLASS_IN_OWN_CLSACT || egress->first_other != 0)
		return 0;
	error = read_filters(nl, ifindex, INGRESS, &ingress);
	if (error != 0 || ingress.first_other != 0)
		return error;
	return change_clsact(nl, RTM_DELQDISC, 0, ifindex);
}

int
redirect_install(struct netlink *nl, const struct redirect *redirect)
{
	const uint32_t ifindex = redirect->ifindex;
	struct clsacts clsacts = { .only = ifindex };
	uint32_t priority = FILTER_PRIORITY;
	struct filters found = { .class = CLASS_IN_OWN_CLSACT };
	int error = find_clsacts(nl, &clsacts);

	if (error != 0 || clsacts.displaced)
		return error != 0 ? error : -EBUSY;
	if (clsacts.count == 0)
		error = change_clsact(nl, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, ifindex);
	else
		error = read_filters(nl, ifindex, EGRESS, &found);
	if (error == 0 && found.own != 0)
		error = delete_filter(nl, ifindex, found.own);
	if (error != 0)
		return error;
	/* Another filter may pass the frames before this one has seen them. */
	if (found.first_other != 0)
		priority = LESSER(priority, found.first_other - 1);
	if (priority == 0)
		return -EBUSY;
	error = add_filter(nl, redirect, priority,
	                   found.class != 0 ? found.class : CLASS_IN_FOREIGN_CLSACT);
	if (error != 0)
		drop_clsact(nl, ifindex, &found);
	return error;
}

bool
redirect_damaged(struct netlink *nl, uint32_t ifindex)
{
	struct filters found;

	return read_filters(nl, ifindex, EGRESS, &found) == 0 &&
	       (found.own == 0 || (found.first_other != 0 && found.first_other < found.own));
}

static int
remove_from(struct netlink *nl, uint32_t ifindex)
{
	struct filters found;
	int error = read_filters(nl, ifindex, EGRESS, &found);

	if (error != 0 || found.own == 0)
		return error;
	error = delete_filter(nl, ifindex, found.own);
	return error != 0 ? error : drop_clsact(nl, ifindex, &found);
}

int
redirect_sweep(struct netlink *nl, bool (*keep)(void *arg, uint32_t ifindex), void *arg)
{
	struct clsacts clsacts = { 0 };
	int error = find_clsacts(nl, &clsacts);

	for (size_t i = 0; i < clsacts.count && error == 0; i++) {
		if (keep == NULL || !keep(arg, clsacts.ifindex[i]))
			error = remove_from(nl, clsacts.ifindex[i]);
	}
	return error;
}
