/*
 * Two filters in an interface's clsact. One redirects what is for the daemon to another device, and
 * one turns round what the daemon delivers, so that it comes in by this interface. Their class,
 * which means nothing there, marks them as traild's and says whether the clsact is traild's too. So
 * the kernel itself remembers what to remove, even after a crash.
 *
 * They are classic BPF, the only usual classifier that sees marks. libnl 3.7 does not know it.
 */
#include <errno.h>
#include <net/ethernet.h>
#include <string.h>

#include <linux/filter.h>
#include <linux/pkt_cls.h>
#include <linux/tc_act/tc_mirred.h>

#include "linux/netlink/netlink.h"
#include "traild/bytes.h"

#define CLSACT_HANDLE TC_H_MAKE(TC_H_CLSACT, 0)
#define INGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)
#define EGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)
#define CLASS_IN_OWN_CLSACT (QDISC_ROOT | 0x871U)
#define CLASS_IN_FOREIGN_CLSACT (QDISC_ROOT | 0x872U)
#define FILTERS 2
#define CLSACTS_MAX 256

/* The filters of one direction. A priority of zero stands for none. */
struct filters {
	uint32_t own, class;  /* the priority and the class of traild's */
	unsigned count;       /* of those */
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
	uint32_t class = attr_u32(attr_in(options, TCA_BPF_CLASSID));
	uint32_t priority = TC_H_MAJ(header->tcm_info) >> 16;
	struct filters *found = arg;

	if (class == CLASS_IN_OWN_CLSACT || class == CLASS_IN_FOREIGN_CLSACT) {
		found->own = priority;
		found->class = class;
		found->count++;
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
put_action(struct nl_msg *msg, int action, uint32_t target)
{
	const struct tc_mirred mirred = { .action = TC_ACT_STOLEN,
		                          .eaction = action,
		                          .ifindex = target };
	struct nlattr *list = nla_nest_start(msg, TCA_BPF_ACT), *first = nla_nest_start(msg, 1);
	struct nlattr *options;

	netlink_put(msg, TCA_ACT_KIND, "mirred", sizeof("mirred"));
	options = nla_nest_start(msg, TCA_ACT_OPTIONS);
	netlink_put(msg, TCA_MIRRED_PARMS, &mirred, sizeof(mirred));
	nla_nest_end(msg, options);
	nla_nest_end(msg, first);
	nla_nest_end(msg, list);
}

/* The filter takes the packets with its mark, and the frames for its MAC address if it has one. */
static void
put_program(struct nl_msg *msg, uint32_t mark, const struct mac_addr *mac)
{
	struct reader in =
	    reader_of(mac != NULL ? mac->bytes : NULL, mac != NULL ? sizeof(*mac) : 0);
	const uint32_t mac_start = read_u32(&in), mac_end = read_u16(&in);
	const struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_MARK)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, mark, 4, mac != NULL ? 0 : 5),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, mac_start, 0, 3),
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, sizeof(mac_start)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, mac_end, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	const uint16_t count = COUNT_OF(code);

	netlink_put(msg, TCA_BPF_OPS_LEN, &count, sizeof(count));
	netlink_put(msg, TCA_BPF_OPS, code, sizeof(code));
}

static int
add_filter(struct netlink *nl, const struct redirect *redirect, uint32_t priority, uint32_t class,
           bool inward)
{
	struct nl_msg *msg =
	    request(RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_EXCL, redirect->ifindex, EGRESS, priority);
	struct nlattr *options;

	if (netlink_put(msg, TCA_KIND, "bpf", sizeof("bpf")) == NULL)
		return -ENOMEM;
	options = nla_nest_start(msg, TCA_OPTIONS);
	netlink_put(msg, TCA_BPF_CLASSID, &class, sizeof(class));
	if (inward) {
		put_program(msg, MARK_DELIVERED, NULL);
		put_action(msg, TCA_INGRESS_REDIR, redirect->ifindex);
	} else {
		put_program(msg, MARK_CAUGHT, redirect->ethernet ? &CATCH_MAC : NULL);
		put_action(msg, TCA_EGRESS_REDIR, redirect->target);
	}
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
	uint32_t priority = FILTER_PRIORITY, class;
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
	class = found.class != 0 ? found.class : CLASS_IN_FOREIGN_CLSACT;
	error = add_filter(nl, redirect, priority, class, false);
	if (error == 0 && (error = add_filter(nl, redirect, priority, class, true)) != 0)
		delete_filter(nl, ifindex, priority);
	if (error != 0)
		drop_clsact(nl, ifindex, &found);
	return error;
}

bool
redirect_damaged(struct netlink *nl, uint32_t ifindex)
{
	struct filters found;

	return read_filters(nl, ifindex, EGRESS, &found) == 0 &&
	       (found.count != FILTERS ||
	        (found.first_other != 0 && found.first_other < found.own));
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
