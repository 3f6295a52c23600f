#include <errno.h>

#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "linux/wifi/nl80211.h"

/* Rate control starts at the lowest rate, and needs about so many frames to find the true one. */
#define RATE_FRAMES_MIN 100

/* A vendor-specific public action frame, which needs no association. */
struct test_frame {
	uint8_t control[2], duration[2];
	struct mac_addr to, from, bssid;
	uint8_t sequence[2];
	uint8_t category, action, vendor[3], body;
};

bool
nl80211_open(struct nl80211 *n)
{
	int family = -1;

	if (netlink_open(&n->nl, NETLINK_GENERIC) == 0)
		family = genl_ctrl_resolve(n->nl.sock, NL80211_GENL_NAME);
	if (family <= 0) {
		nl80211_close(n);
		return false;
	}
	n->family = family;
	return true;
}

void
nl80211_close(struct nl80211 *n)
{
	netlink_close(&n->nl);
	n->family = 0;
}

struct nl_msg *
nl80211_message(const struct nl80211 *n, uint8_t cmd, int flags, uint32_t ifindex)
{
	const struct genlmsghdr header = { .cmd = cmd };
	struct nl_msg *msg = netlink_message(n->family, flags, &header, sizeof(header));

	return netlink_put(msg, NL80211_ATTR_IFINDEX, &ifindex, sizeof(ifindex));
}

struct nlattr *
nl80211_attribute(struct nlmsghdr *message, int type)
{
	return nlmsg_find_attr(message, GENL_HDRLEN, type);
}

static void
take_features(void *arg, struct nlmsghdr *message)
{
	*(uint32_t *)arg |= attr_u32(nl80211_attribute(message, NL80211_ATTR_FEATURE_FLAGS));
}

int
nl80211_abilities(struct nl80211 *n, uint32_t ifindex, struct abilities *abilities)
{
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_GET_INTERFACE, 0, ifindex);
	int error = netlink_ask(&n->nl, msg, NULL, NULL);
	struct station_report ignored;
	uint32_t features = 0;

	if (error != 0)
		return error;
	msg = nl80211_message(n, NL80211_CMD_GET_WIPHY, NLM_F_DUMP, ifindex);
	netlink_put(msg, NL80211_ATTR_SPLIT_WIPHY_DUMP, NULL, 0);
	error = netlink_ask(&n->nl, msg, take_features, &features);
	if (error != 0)
		return error;
	abilities->tx_status = features & NL80211_FEATURE_SK_TX_STATUS;
	abilities->wide_cells = features & NL80211_FEATURE_HT_IBSS;
	/* A driver that keeps figures for each station knows that it has no such one. */
	error = nl80211_station(n, ifindex, &NOBODY_MAC, &ignored);
	abilities->radio_wide = error == 0 || (error != -ENOENT && !abilities->tx_status);
	return 0;
}

static uint32_t
rate_of(struct nlattr **info)
{
	uint32_t throughput = attr_u32(info[NL80211_STA_INFO_EXPECTED_THROUGHPUT]);
	struct nlattr *tx = info[NL80211_STA_INFO_TX_BITRATE];

	if (throughput != 0 || tx == NULL)
		return throughput;
	return 100 * attr_u32(nla_find(nla_data(tx), nla_len(tx), NL80211_RATE_INFO_BITRATE32));
}

static void
take_station(void *arg, struct nlmsghdr *message)
{
	struct nlattr *nest = nl80211_attribute(message, NL80211_ATTR_STA_INFO);
	struct nlattr *info[NL80211_STA_INFO_MAX + 1];
	struct station_report *report = arg;
	bool counted;
	uint8_t signal;

	if (nest == NULL || nla_parse_nested(info, NL80211_STA_INFO_MAX, nest, NULL) < 0)
		return;
	counted = attr_copy(info[NL80211_STA_INFO_TX_PACKETS], &report->sent, sizeof(report->sent));
	report->has_counters = counted && attr_copy(info[NL80211_STA_INFO_TX_FAILED],
	                                            &report->failed, sizeof(report->failed));
	report->retries = attr_u32(info[NL80211_STA_INFO_TX_RETRIES]);
	if (!counted || report->sent >= RATE_FRAMES_MIN)
		report->rate = rate_of(info);
	/* Zero is what a driver says before it has heard a frame. */
	signal = attr_u8(info[NL80211_STA_INFO_SIGNAL_AVG]);
	if (signal == 0)
		signal = attr_u8(info[NL80211_STA_INFO_SIGNAL]);
	report->has_signal = signal != 0;
	report->signal_dbm = signal > INT8_MAX ? signal - 256 : signal;
}

int
nl80211_station(struct nl80211 *n, uint32_t ifindex, const struct mac_addr *mac,
                struct station_report *report)
{
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_GET_STATION, 0, ifindex);

	*report = (struct station_report){ 0 };
	netlink_put(msg, NL80211_ATTR_MAC, mac, sizeof(*mac));
	return netlink_ask(&n->nl, msg, take_station, report);
}

int
nl80211_send_test_frame(struct nl80211 *n, uint32_t ifindex, const struct mac_addr *from)
{
	const struct test_frame frame = {
		.control = { 0xd0 },
		.to = NOBODY_MAC,
		.from = *from,
		.bssid = { { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } },
		.category = 4,
		.action = 9,
		.vendor = { 0x02, 0x87, 0x24 },
	};
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_FRAME, 0, ifindex);

	netlink_put(msg, NL80211_ATTR_FRAME, &frame, sizeof(frame));
	return netlink_ask(&n->nl, msg, NULL, NULL);
}

/* Not by its cookie, since the event may come before the worker has that. */
bool
nl80211_is_test_frame(struct nlmsghdr *event)
{
	struct test_frame frame;

	return attr_copy(nl80211_attribute(event, NL80211_ATTR_FRAME), &frame, sizeof(frame)) &&
	       mac_equal(&frame.to, &NOBODY_MAC);
}
