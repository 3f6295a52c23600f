/* How fast an interface can send: by its cable, and by the shapers that people have put on it. */
#include <net/if.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/pkt_sched.h>
#include <linux/sockios.h>

#include "linux/netlink/netlink.h"

#define NO_LIMIT UINT64_MAX
#define DEPTH_MAX 8 /* of queues within queues, and of classes within classes */

struct queue {
	uint32_t ifindex, parent;
	uint64_t limit; /* in bytes a second, or zero */
	uint32_t next;  /* the class that takes its unsorted packets, or zero */
	bool is_htb;
};

struct htb_class {
	uint32_t handle, parent; /* no parent: it does not exist */
	struct tc_htb_opt options;
};

uint32_t
cable_speed(const struct netlink *nl, const struct netdev *dev)
{
	struct ethtool_cmd settings = { .cmd = ETHTOOL_GSET };
	struct ifreq request = { .ifr_data = (void *)&settings };
	uint32_t megabits;

	memcpy(request.ifr_name, dev->name, sizeof(request.ifr_name));
	if (dev->invents_speed || ioctl(nl->fd, SIOCETHTOOL, &request) != 0)
		return 0;
	megabits = ethtool_cmd_speed(&settings);
	/* Older drivers say "unknown" in 16 bits. */
	return megabits != UINT16_MAX && megabits <= UINT32_MAX / 1000 ? megabits * 1000 : 0;
}

/* Copies one of the options of a queue or class, which begin after `skip` bytes. */
static bool
get_option(struct nlmsghdr *message, int skip, int type, void *to, size_t len)
{
	struct nlattr *all = nlmsg_find_attr(message, sizeof(struct tcmsg), TCA_OPTIONS);

	return all != NULL && nla_len(all) >= skip &&
	       attr_copy(
	           nla_find((void *)((char *)nla_data(all) + skip), nla_len(all) - skip, type), to,
	           len);
}

static void
take_queue(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct nlattr *kind = nlmsg_find_attr(message, sizeof(*header), TCA_KIND);
	struct queue *q = arg;
	struct tc_netem_rate netem = { 0 };
	struct tc_tbf_qopt tbf = { 0 };
	struct tc_htb_glob htb = { 0 };

	if (kind == NULL || !qdisc_is_at(header, q->ifindex, q->parent) ||
	    header->tcm_handle == QDISC_ROOT)
		return;
	if (nla_strcmp(kind, "tbf") == 0) {
		get_option(message, 0, TCA_TBF_PARMS, &tbf, sizeof(tbf));
		q->limit = tbf.rate.rate;
		q->next = header->tcm_handle | 1;
	} else if (nla_strcmp(kind, "netem") == 0) {
		get_option(message, sizeof(struct tc_netem_qopt), TCA_NETEM_RATE, &netem,
		           sizeof(netem));
		q->limit = netem.rate;
		q->next = header->tcm_handle | 1;
	} else if (nla_strcmp(kind, "cake") == 0) {
		get_option(message, 0, TCA_CAKE_BASE_RATE64, &q->limit, sizeof(q->limit));
	} else if (nla_strcmp(kind, "htb") == 0) {
		get_option(message, 0, TCA_HTB_INIT, &htb, sizeof(htb));
		q->next = TC_H_MAKE(header->tcm_handle, htb.defcls);
		q->is_htb = true;
	}
}

static void
take_class(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct htb_class *class = arg;

	if (header->tcm_handle == class->handle &&
	    get_option(message, 0, TCA_HTB_PARMS, &class->options, sizeof(class->options)))
		class->parent = header->tcm_parent;
}

static int
dump(struct netlink *nl, int type, uint32_t ifindex, netlink_visit *visit, void *arg)
{
	const struct tcmsg header = { .tcm_ifindex = (int)ifindex };

	return netlink_ask(nl, netlink_message(type, NLM_F_DUMP, &header, sizeof(header)), visit,
	                   arg);
}

/* A class has its own rate for sure, and may borrow up to its ceiling what its parent can have. */
static int
limit_of_htb(struct netlink *nl, struct queue *q)
{
	struct htb_class chain[DEPTH_MAX] = { 0 };
	uint32_t handle = q->next;
	size_t depth = 0;

	for (; depth < DEPTH_MAX && handle != TC_H_ROOT; handle = chain[depth++].parent) {
		int error;

		chain[depth].handle = handle;
		error = dump(nl, RTM_GETTCLASS, q->ifindex, take_class, &chain[depth]);
		if (error != 0 || chain[depth].parent == 0)
			return error;
	}
	while (depth-- > 0)
		q->limit = LESSER(GREATER(q->limit, chain[depth].options.rate.rate),
		                  chain[depth].options.ceil.rate);
	return 0;
}

int
shaper_limit(struct netlink *nl, uint32_t ifindex, uint32_t *speed)
{
	struct queue q = { .next = TC_H_ROOT };
	uint64_t limit = *speed != 0 ? (uint64_t)*speed * 125 : NO_LIMIT;

	for (int depth = 0; depth < DEPTH_MAX && q.next != 0; depth++) {
		int error;

		q = (struct queue){ .ifindex = ifindex, .parent = q.next };
		error = dump(nl, RTM_GETQDISC, ifindex, take_queue, &q);
		if (error == 0 && q.is_htb)
			error = limit_of_htb(nl, &q);
		if (error != 0)
			return error;
		if (q.limit != 0)
			limit = LESSER(limit, q.limit);
	}
	*speed = limit == NO_LIMIT ? 0 : (uint32_t)CLAMP(limit / 125, 1, UINT32_MAX);
	return 0;
}
