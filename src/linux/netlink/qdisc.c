/*
 * A plain queue that somebody has put on the interface becomes the queue of best effort, with its
 * handle and options. A token bucket stays, with traild's queue inside it. So the kernel itself
 * remembers what to put back, even after a crash.
 *
 * Such a foreign queue is read and moved without libnl, which knows the options of only some kinds
 * and has no way to copy them as they are.
 */
#include <errno.h>
#include <net/ethernet.h>
#include <string.h>

#include <netlink/route/cls/u32.h>
#include <netlink/route/qdisc/fifo.h>
#include <netlink/route/qdisc/htb.h>

#include "linux/netlink/netlink.h"

#define UNLIMITED 1250000000U /* bytes a second */
#define BURSTS_PER_SECOND 500
#define QUANTUM 1514
#define FIFO_PACKETS 64
#define DSCP_CS6 48
#define FILTERS 3

/* The minor number of an HTB class, and its priority. */
enum band {
	BAND_CONTROL = 1,
	BAND_PRIORITY,
	BAND_BEST_EFFORT,
	BANDS = BAND_BEST_EFFORT,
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
	struct qdisc bucket; /* the tbf around it; without a handle if there is none */
	struct qdisc queue;  /* what is there at present */
};

struct bands {
	uint32_t limit; /* that best effort should have, in kbit/s */
	unsigned count;
	bool altered;
	uint64_t bytes[BANDS + 1];
};

static const char *const plain_queues[] = { "pfifo",      "bfifo", "pfifo_head_drop",
	                                    "pfifo_fast", "codel", "fq_codel",
	                                    "fq",         "sfq",   "pie",
	                                    "fq_pie",     NULL };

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

static struct nlattr *
options_of(struct nlmsghdr *message)
{
	return nlmsg_find_attr(message, sizeof(struct tcmsg), TCA_OPTIONS);
}

/* A bucket has one class, which tc lets people name with or without its number. */
bool
qdisc_is_at(const struct tcmsg *qdisc, uint32_t ifindex, uint32_t parent)
{
	return qdisc->tcm_ifindex == (int)ifindex &&
	       (qdisc->tcm_parent | (TC_H_MIN(qdisc->tcm_parent) == 0)) == parent;
}

static void
match_qdisc(void *arg, struct nlmsghdr *message)
{
	const struct tcmsg *header = nlmsg_data(message);
	struct nlattr *attr[TCA_MAX + 1];
	struct qdisc *q = arg;

	if (nlmsg_parse(message, sizeof(*header), attr, TCA_MAX, NULL) < 0 ||
	    !qdisc_is_at(header, q->ifindex, q->parent) || attr[TCA_KIND] == NULL)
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

	netlink_put(msg, TCA_KIND, q->kind, strlen(q->kind) + 1);
	if (q->has_options)
		netlink_put(msg, TCA_OPTIONS, q->options, q->options_len);
	return netlink_ask(nl, msg, NULL, NULL);
}

/* Describes a new rtnl_qdisc, rtnl_class or rtnl_cls. False if memory for it ran out. */
static bool
tc_init(void *tc, const char *kind, uint32_t ifindex, uint32_t parent, uint32_t handle)
{
	if (tc == NULL)
		return false;
	rtnl_tc_set_ifindex(tc, (int)ifindex);
	rtnl_tc_set_parent(tc, parent);
	rtnl_tc_set_handle(tc, handle);
	return rtnl_tc_set_kind(tc, kind) == 0;
}

static int
add_qdisc(struct netlink *nl, const char *kind, uint32_t ifindex, uint32_t parent, uint32_t handle)
{
	struct rtnl_qdisc *qdisc = rtnl_qdisc_alloc();
	struct nl_msg *msg = NULL;

	if (tc_init(qdisc, kind, ifindex, parent, handle) &&
	    (strcmp(kind, "htb") != 0 || rtnl_htb_set_defcls(qdisc, BAND_BEST_EFFORT) == 0) &&
	    (strcmp(kind, "pfifo") != 0 || rtnl_qdisc_fifo_set_limit(qdisc, FIFO_PACKETS) == 0))
		rtnl_qdisc_build_add_request(qdisc, NLM_F_CREATE | NLM_F_REPLACE, &msg);
	rtnl_qdisc_put(qdisc);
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
	uint32_t rate = bytes_a_second(kbits), burst = (rate - 1) / BURSTS_PER_SECOND + 1;
	struct rtnl_class *class = rtnl_class_alloc();
	struct nl_msg *msg = NULL;

	/* Only the first setter can fail, for want of memory. The ceiling defaults to the rate. */
	if (tc_init(class, "htb", ifindex, QDISC_ROOT, QDISC_ROOT | band) &&
	    rtnl_htb_set_rate(class, rate) == 0) {
		rtnl_htb_set_rbuffer(class, burst);
		rtnl_htb_set_cbuffer(class, burst);
		rtnl_htb_set_quantum(class, QUANTUM);
		rtnl_htb_set_prio(class, band);
		rtnl_class_build_add_request(class, NLM_F_CREATE, &msg);
	}
	rtnl_class_put(class);
	return netlink_ask(nl, msg, NULL, NULL);
}

/* The selector is added by hand, since libnl 3.7 crashes if it gets no memory for one. */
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
	struct rtnl_cls *filter = rtnl_cls_alloc();
	struct nl_msg *msg = NULL;

	memcpy(mempcpy(match, &selector, sizeof(selector)), keys, sizeof(keys));
	if (tc_init(filter, "u32", ifindex, QDISC_ROOT, 0) &&
	    rtnl_u32_set_classid(filter, QDISC_ROOT | band) == 0) {
		rtnl_cls_set_prio(filter, protocol == ETHERTYPE_IP ? 1 : 2);
		rtnl_cls_set_protocol(filter, protocol);
		rtnl_cls_build_add_request(filter, NLM_F_CREATE | NLM_F_EXCL, &msg);
	}
	rtnl_cls_put(filter);
	/* The options end the message, so they can be made to take in one more attribute. */
	if (netlink_put(msg, TCA_U32_SEL, match, sizeof(match)) != NULL)
		nla_nest_end(msg, options_of(nlmsg_hdr(msg)));
	return netlink_ask(nl, msg, NULL, NULL);
}

static int
add_leaf(struct netlink *nl, const struct qdisc *former)
{
	const uint32_t parent = QDISC_ROOT | BAND_BEST_EFFORT;

	if (former->handle != 0)
		return attach(nl, former, parent);
	if (add_qdisc(nl, "fq_codel", former->ifindex, parent, QDISC_LEAF) == 0)
		return 0;
	return add_qdisc(nl, "pfifo", former->ifindex, parent, QDISC_LEAF);
}

static int
add_classes(struct netlink *nl, const struct qdisc *former, const struct shaping *shaping)
{
	uint32_t ifindex = former->ifindex;
	int error = qdisc_limit(nl, ifindex, shaping->rate);

	if (error == 0)
		error = add_leaf(nl, former);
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
	if (site.queue.handle != 0 && (!kind_among(site.queue.kind, plain_queues) ||
	                               site.queue.options_len == sizeof(site.queue.options)))
		return -EBUSY;
	error = add_qdisc(nl, "htb", ifindex, site.queue.parent, QDISC_ROOT);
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
list_leftover(void *arg, struct nlmsghdr *message)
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
	    netlink_ask(nl, request(RTM_GETQDISC, NLM_F_DUMP, 0, 0, 0), list_leftover, ifindexes);

	for (size_t i = 0; i < IFACES_MAX && ifindexes[i] != 0; i++)
		qdisc_restore(nl, ifindexes[i]);
	return error;
}

static void
take_band(void *arg, void *class, struct nlmsghdr *message)
{
	uint32_t band = rtnl_tc_get_handle(class) - QDISC_ROOT;
	struct bands *bands = arg;
	uint32_t rate = bytes_a_second(band == BAND_BEST_EFFORT ? bands->limit : 0);

	(void)message;
	bands->count++;
	if (band > BANDS || strcmp(rtnl_tc_get_kind(class), "htb") != 0) {
		bands->altered = true;
		return;
	}
	bands->altered |= rtnl_htb_get_prio(class) != band || rtnl_htb_get_rate(class) != rate ||
	                  rtnl_htb_get_ceil(class) != rate;
	bands->bytes[band] = rtnl_tc_get_stat(class, RTNL_TC_BYTES);
}

static int
read_bands(struct netlink *nl, uint32_t ifindex, struct bands *bands)
{
	return netlink_query(nl, request(RTM_GETTCLASS, NLM_F_DUMP, ifindex, QDISC_ROOT, 0),
	                     take_band, bands);
}

/* Not through libnl, so that a filter counts whatever kind or actions somebody has given it. */
static void
count_filter(void *count, struct nlmsghdr *message)
{
	struct nlattr *options = options_of(message);

	if (options != NULL && nla_find(nla_data(options), nla_len(options), TCA_U32_CLASSID))
		++*(unsigned *)count;
}

bool
qdisc_damaged(struct netlink *nl, uint32_t ifindex, const struct shaping *shaping)
{
	struct bands bands = { .limit = shaping->rate };
	unsigned filters = 0;
	struct qdisc leaf;

	if (look_up(nl, ifindex, QDISC_ROOT | BAND_BEST_EFFORT, &leaf) != 0 ||
	    read_bands(nl, ifindex, &bands) != 0 ||
	    netlink_ask(nl, request(RTM_GETTFILTER, NLM_F_DUMP, ifindex, QDISC_ROOT, 0),
	                count_filter, &filters) != 0)
		return false;
	return leaf.handle == 0 || bands.count != BANDS || bands.altered || filters != FILTERS;
}

int
qdisc_limit(struct netlink *nl, uint32_t ifindex, uint32_t rate)
{
	return set_band(nl, ifindex, BAND_BEST_EFFORT, rate);
}

int
qdisc_usage(struct netlink *nl, uint32_t ifindex, struct usage *usage)
{
	struct bands bands = { 0 };
	int error = read_bands(nl, ifindex, &bands);

	usage->priority = bands.bytes[BAND_PRIORITY];
	usage->best_effort = bands.bytes[BAND_BEST_EFFORT];
	return error;
}
