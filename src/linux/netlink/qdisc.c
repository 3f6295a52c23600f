/*
 * A plain queue that somebody has put on the interface becomes the queue of best effort, with its
 * handle and options. A token bucket stays, with traild's queue inside it. So the kernel itself
 * remembers what to put back, even after a crash.
 */
#include <errno.h>
#include <net/ethernet.h>
#include <netinet/in.h>
#include <string.h>

#include <linux/gen_stats.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "linux/netlink/netlink.h"

#define HTB_VERSION 3
#define UNLIMITED 1250000000U      /* bytes a second */
#define BURST_TICKS (2000000 / 64) /* 2 ms */
#define QUANTUM 1514
#define FIFO_PACKETS 64
#define DSCP_CS6 48
#define BANDS 3
#define FILTERS 3

enum band {
	BAND_CONTROL = 1,
	BAND_PRIORITY,
	BAND_BEST_EFFORT,
};

struct qdisc {
	uint32_t ifindex, parent;
	uint32_t handle; /* zero for the kernel's default */
	char kind[16];
	bool has_options;
	size_t options_len;
	uint8_t options[512];
};

/* Where traild's queue is, or would go. */
struct site {
	struct qdisc bucket; /* around it; without a handle if there is none */
	struct qdisc queue;  /* what is there at present */
};

struct inspection {
	uint32_t rate; /* of best effort, in kbit/s */
	unsigned bands, filters;
	bool altered;
};

static struct nl_msg *
request(int type, int flags, uint32_t ifindex, uint32_t parent, uint32_t handle)
{
	const struct tcmsg header = {
		.tcm_ifindex = (int)ifindex,
		.tcm_parent = parent,
		.tcm_handle = handle,
	};

	return netlink_message(type, flags, &header, sizeof(header));
}

static void
match_qdisc(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct nlattr *attr[TCA_MAX + 1];
	struct qdisc *q = arg;
	/* A bucket has one class, which tc lets people name with or without its number. */
	uint32_t parent = header->tcm_parent | (TC_H_MIN(header->tcm_parent) == 0);

	if (nlmsg_parse(message, sizeof(*header), attr, TCA_MAX, NULL) < 0 ||
	    header->tcm_ifindex != (int)q->ifindex || parent != q->parent || attr[TCA_KIND] == NULL)
		return;
	q->handle = header->tcm_handle;
	nla_strlcpy(q->kind, attr[TCA_KIND], sizeof(q->kind));
	q->has_options = attr[TCA_OPTIONS] != NULL;
	if (q->has_options)
		q->options_len =
		    (size_t)nla_memcpy(q->options, attr[TCA_OPTIONS], sizeof(q->options));
}

static int
look_up(struct netlink *nl, uint32_t ifindex, uint32_t parent, struct qdisc *q)
{
	*q = (struct qdisc){ .ifindex = ifindex, .parent = parent };
	return netlink_ask(nl, request(RTM_GETQDISC, NLM_F_DUMP, ifindex, 0, 0), match_qdisc, q);
}

static int
find_site(struct netlink *nl, uint32_t ifindex, struct site *site)
{
	int error = look_up(nl, ifindex, TC_H_ROOT, &site->queue);

	site->bucket.handle = 0;
	if (error != 0 || site->queue.handle == 0 || strcmp(site->queue.kind, "tbf") != 0)
		return error;
	site->bucket = site->queue;
	return look_up(nl, ifindex, site->bucket.handle | 1, &site->queue);
}

static int
attach(struct netlink *nl, const struct qdisc *q, uint32_t parent)
{
	struct nl_msg *msg =
	    request(RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, q->ifindex, parent, q->handle);

	if (msg != NULL) {
		nla_put_string(msg, TCA_KIND, q->kind);
		if (q->has_options)
			nla_put(msg, TCA_OPTIONS, (int)q->options_len, q->options);
	}
	return netlink_ask(nl, msg, NULL, NULL);
}

static bool
is_plain(const struct qdisc *q)
{
	static const char *const plain[] = { "pfifo",      "bfifo", "pfifo_head_drop",
		                             "pfifo_fast", "codel", "fq_codel",
		                             "fq",         "sfq",   "pie",
		                             "fq_pie" };

	for (size_t i = 0; i < COUNT_OF(plain); i++) {
		if (strcmp(q->kind, plain[i]) == 0)
			return q->options_len < sizeof(q->options);
	}
	return false;
}

static int
add_htb(struct netlink *nl, uint32_t ifindex, uint32_t parent)
{
	const struct tc_htb_glob options = { .version = HTB_VERSION,
		                             .rate2quantum = 10,
		                             .defcls = BAND_BEST_EFFORT };
	struct nl_msg *msg =
	    request(RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, ifindex, parent, QDISC_ROOT);

	if (msg != NULL) {
		struct nlattr *nest;

		nla_put_string(msg, TCA_KIND, "htb");
		nest = nla_nest_start(msg, TCA_OPTIONS);
		nla_put(msg, TCA_HTB_INIT, sizeof(options), &options);
		nla_nest_end(msg, nest);
	}
	return netlink_ask(nl, msg, NULL, NULL);
}

static uint32_t
bytes_a_second(uint32_t kbits)
{
	return kbits != 0 && kbits < UNLIMITED / 125 ? kbits * 125 : UNLIMITED;
}

static int
set_band(struct netlink *nl, uint32_t ifindex, enum band band, uint32_t kbits)
{
	const struct tc_ratespec rate = { .linklayer = TC_LINKLAYER_ETHERNET,
		                          .rate = bytes_a_second(kbits) };
	const struct tc_htb_opt options = { .rate = rate,
		                            .ceil = rate,
		                            .buffer = BURST_TICKS,
		                            .cbuffer = BURST_TICKS,
		                            .quantum = QUANTUM,
		                            .prio = band };
	struct nl_msg *msg =
	    request(RTM_NEWTCLASS, NLM_F_CREATE, ifindex, QDISC_ROOT, QDISC_ROOT | band);

	if (msg != NULL) {
		struct nlattr *nest = nla_nest_start(msg, TCA_OPTIONS);

		nla_put(msg, TCA_HTB_PARMS, sizeof(options), &options);
		nla_nest_end(msg, nest);
	}
	return netlink_ask(nl, msg, NULL, NULL);
}

static int
add_filter(struct netlink *nl, uint32_t ifindex, uint16_t protocol, unsigned dscp, enum band band)
{
	const unsigned shift = protocol == ETHERTYPE_IP ? 18 : 22; /* within the first word */
	const struct tc_u32_key keys[] = {
		{ .mask = htonl((uint32_t)DSCP_MAX << shift), .val = htonl(dscp << shift) },
		/* Control packets come from a link-local address. */
		{ .mask = htonl(0xffc00000), .val = htonl(0xfe800000), .off = 8 },
	};
	const struct tc_u32_sel selector = { .flags = TC_U32_TERMINAL,
		                             .nkeys = band == BAND_CONTROL ? 2 : 1 };
	uint8_t match[sizeof(selector) + sizeof(keys)];
	struct nl_msg *msg =
	    request(RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_EXCL, ifindex, QDISC_ROOT, 0);

	memcpy(match, &selector, sizeof(selector));
	memcpy(match + sizeof(selector), keys, sizeof(keys));
	if (msg != NULL) {
		struct tcmsg *header = nlmsg_data(nlmsg_hdr(msg));
		struct nlattr *nest;

		header->tcm_info =
		    TC_H_MAKE((protocol == ETHERTYPE_IP ? 1U : 2U) << 16, htons(protocol));
		nla_put_string(msg, TCA_KIND, "u32");
		nest = nla_nest_start(msg, TCA_OPTIONS);
		nla_put_u32(msg, TCA_U32_CLASSID, QDISC_ROOT | band);
		nla_put(msg, TCA_U32_SEL, sizeof(match), match);
		nla_nest_end(msg, nest);
	}
	return netlink_ask(nl, msg, NULL, NULL);
}

static int
add_own_leaf(struct netlink *nl, uint32_t ifindex)
{
	const struct tc_fifo_qopt fifo = { FIFO_PACKETS };
	struct qdisc leaf = { .ifindex = ifindex, .handle = QDISC_LEAF, .kind = "fq_codel" };

	if (attach(nl, &leaf, QDISC_ROOT | BAND_BEST_EFFORT) == 0)
		return 0;
	strcpy(leaf.kind, "pfifo");
	leaf.has_options = true;
	leaf.options_len = sizeof(fifo);
	memcpy(leaf.options, &fifo, sizeof(fifo));
	return attach(nl, &leaf, QDISC_ROOT | BAND_BEST_EFFORT);
}

static int
add_classes(struct netlink *nl, const struct qdisc *former, const struct shaping *shaping)
{
	uint32_t ifindex = former->ifindex;
	int error = qdisc_limit(nl, ifindex, shaping->rate);

	if (error == 0)
		error = former->handle != 0 ? attach(nl, former, QDISC_ROOT | BAND_BEST_EFFORT)
		                            : add_own_leaf(nl, ifindex);
	if (error == 0)
		error = set_band(nl, ifindex, BAND_CONTROL, 0);
	if (error == 0)
		error = set_band(nl, ifindex, BAND_PRIORITY, 0);
	if (error == 0)
		error = add_filter(nl, ifindex, ETHERTYPE_IPV6, DSCP_CS6, BAND_CONTROL);
	if (error == 0)
		error = add_filter(nl, ifindex, ETHERTYPE_IPV6, shaping->dscp, BAND_PRIORITY);
	if (error == 0)
		error = add_filter(nl, ifindex, ETHERTYPE_IP, shaping->dscp, BAND_PRIORITY);
	return error;
}

static int
put_back(struct netlink *nl, const struct site *site, const struct qdisc *former)
{
	uint32_t parent = site->queue.parent;
	int error = netlink_ask(nl, request(RTM_DELQDISC, 0, former->ifindex, parent, QDISC_ROOT),
	                        NULL, NULL);

	if (error != 0)
		return error;
	if (former->handle != 0 && former->handle != QDISC_LEAF && attach(nl, former, parent) == 0)
		return 0;
	/* An emptied bucket drops everything until it is given its options again. */
	return site->bucket.handle != 0 ? attach(nl, &site->bucket, TC_H_ROOT) : 0;
}

int
qdisc_install(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping)
{
	struct site site;
	int error = qdisc_restore(nl, ifindex);

	if (error == 0)
		error = find_site(nl, ifindex, &site);
	if (error != 0)
		return error;
	if (site.queue.handle != 0 && !is_plain(&site.queue))
		return -EBUSY;
	error = add_htb(nl, ifindex, site.queue.parent);
	if (error == 0 && (error = add_classes(nl, &site.queue, shaping)) != 0)
		put_back(nl, &site, &site.queue);
	return error;
}

int
qdisc_restore(struct netlink *nl, uint32_t ifindex)
{
	struct site site;
	struct qdisc leaf;
	int error = find_site(nl, ifindex, &site);

	if (error != 0 || site.queue.handle != QDISC_ROOT)
		return error;
	error = look_up(nl, ifindex, QDISC_ROOT | BAND_BEST_EFFORT, &leaf);
	return error != 0 ? error : put_back(nl, &site, &leaf);
}

static void
note_leftover(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	uint32_t *ifindexes = arg;
	size_t i = 0;

	while (i < IFACES_MAX && ifindexes[i] != 0)
		i++;
	if (header->tcm_handle == QDISC_ROOT && i < IFACES_MAX)
		ifindexes[i] = (uint32_t)header->tcm_ifindex;
}

int
qdisc_restore_all(struct netlink *nl)
{
	uint32_t ifindexes[IFACES_MAX] = { 0 };
	int error =
	    netlink_ask(nl, request(RTM_GETQDISC, NLM_F_DUMP, 0, 0, 0), note_leftover, ifindexes);

	for (size_t i = 0; i < IFACES_MAX && ifindexes[i] != 0; i++)
		qdisc_restore(nl, ifindexes[i]);
	return error;
}

/* NULL if the message has none. */
static struct nlattr *
nested(struct nlmsghdr *message, int outer, int inner)
{
	struct nlattr *nest = nlmsg_find_attr(message, sizeof(struct tcmsg), outer);

	return nest != NULL ? nla_find(nla_data(nest), nla_len(nest), inner) : NULL;
}

static void
inspect_band(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	unsigned band = TC_H_MIN(header->tcm_handle);
	struct inspection *found = arg;
	uint32_t rate = bytes_a_second(band == BAND_BEST_EFFORT ? found->rate : 0);
	struct tc_htb_opt options = { 0 };

	if (TC_H_MAJ(header->tcm_handle) != QDISC_ROOT)
		return;
	attr_copy(nested(message, TCA_OPTIONS, TCA_HTB_PARMS), &options, sizeof(options));
	found->bands++;
	found->altered |=
	    options.prio != band || options.rate.rate != rate || options.ceil.rate != rate;
}

static void
inspect_filter(void *arg, struct nlmsghdr *message)
{
	struct inspection *found = arg;

	found->filters += nested(message, TCA_OPTIONS, TCA_U32_CLASSID) != NULL;
}

bool
qdisc_damaged(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping)
{
	struct inspection found = { .rate = shaping->rate };
	struct qdisc leaf;

	if (look_up(nl, ifindex, QDISC_ROOT | BAND_BEST_EFFORT, &leaf) != 0 ||
	    netlink_ask(nl, request(RTM_GETTCLASS, NLM_F_DUMP, ifindex, QDISC_ROOT, 0),
	                inspect_band, &found) != 0 ||
	    netlink_ask(nl, request(RTM_GETTFILTER, NLM_F_DUMP, ifindex, QDISC_ROOT, 0),
	                inspect_filter, &found) != 0)
		return false;
	return leaf.handle == 0 || found.bands != BANDS || found.filters != FILTERS ||
	       found.altered;
}

int
qdisc_limit(struct netlink *nl, uint32_t ifindex, uint32_t rate)
{
	return set_band(nl, ifindex, BAND_BEST_EFFORT, rate);
}

static void
take_band(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct usage *usage = arg;
	uint64_t bytes = 0; /* the first member of struct gnet_stats_basic */

	attr_copy(nested(message, TCA_STATS2, TCA_STATS_BASIC), &bytes, sizeof(bytes));
	if (header->tcm_handle == (QDISC_ROOT | BAND_PRIORITY))
		usage->priority = bytes;
	else if (header->tcm_handle == (QDISC_ROOT | BAND_BEST_EFFORT))
		usage->best_effort = bytes;
}

int
qdisc_usage(struct netlink *nl, uint32_t ifindex, struct usage *usage)
{
	return netlink_ask(nl, request(RTM_GETTCLASS, NLM_F_DUMP, ifindex, QDISC_ROOT, 0),
	                   take_band, usage);
}
