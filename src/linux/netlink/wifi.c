#include <string.h>

#include <linux/nl80211.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "linux/netlink/netlink.h"

#define TEST_TRIES 4

/* A vendor-specific public action frame, which needs no association. */
struct test_frame {
	uint8_t control[2], duration[2];
	struct mac_addr to, from, bssid;
	uint8_t sequence[2];
	uint8_t category, action, vendor[3], body;
};

bool
wifi_connect(struct wifi *wifi)
{
	int family = -1, group = -1;

	if (netlink_open(&wifi->requests, NETLINK_GENERIC) == 0 &&
	    netlink_open(&wifi->events, NETLINK_GENERIC) == 0)
		family = genl_ctrl_resolve(wifi->events.sock, NL80211_GENL_NAME);
	if (family > 0)
		group = genl_ctrl_resolve_grp(wifi->events.sock, NL80211_GENL_NAME,
		                              NL80211_MULTICAST_GROUP_MLME);
	if (group < 0 || netlink_join(&wifi->events, group) != 0) {
		wifi_close(wifi);
		return false;
	}
	wifi->family = family;
	return true;
}

void
wifi_close(struct wifi *wifi)
{
	netlink_close(&wifi->requests);
	netlink_close(&wifi->events);
	wifi->family = 0;
}

static struct nl_msg *
command(const struct wifi *wifi, uint8_t cmd, int flags, uint32_t ifindex)
{
	const struct genlmsghdr header = { .cmd = cmd };
	struct nl_msg *msg = netlink_message(wifi->family, flags, &header, sizeof(header));

	return netlink_put(msg, NL80211_ATTR_IFINDEX, &ifindex, sizeof(ifindex));
}

static struct nlattr *
attribute(struct nlmsghdr *message, int type)
{
	return nlmsg_find_attr(message, GENL_HDRLEN, type);
}

static void
take_features(void *arg, struct nlmsghdr *message)
{
	*(uint32_t *)arg |= attr_u32(attribute(message, NL80211_ATTR_FEATURE_FLAGS));
}

static void
take_cookie(void *arg, struct nlmsghdr *message)
{
	struct radio *radio = arg;

	radio->test_sent = attr_copy(attribute(message, NL80211_ATTR_COOKIE), &radio->cookie,
	                             sizeof(radio->cookie));
}

/* Sends a frame that nobody can acknowledge. That fails until the radio has joined a network. */
static void
send_test_frame(struct wifi *wifi, struct radio *radio)
{
	const struct test_frame frame = {
		.control = { 0xd0 },
		.to = { { 0x02, 0x87, 0x24, 0xde, 0xad, 0x00 } }, /* locally administered */
		.from = radio->mac,
		.bssid = { { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } },
		.category = 4,
		.action = 9,
		.vendor = { 0x02, 0x87, 0x24 },
	};
	struct nl_msg *msg = command(wifi, NL80211_CMD_FRAME, 0, radio->ifindex);

	netlink_put(msg, NL80211_ATTR_FRAME, &frame, sizeof(frame));
	netlink_ask(&wifi->requests, msg, take_cookie, radio);
}

static void
report_test(struct wifi *wifi, unsigned slot, enum ack_test result)
{
	wifi->radio[slot].tests_left = 0;
	wifi->radio[slot].test_sent = wifi->radio[slot].test_due = false;
	wifi->listener.ack_test(wifi->listener.ctx, slot, result);
}

static void
test_acks(struct wifi *wifi, unsigned slot)
{
	struct radio *radio = &wifi->radio[slot];
	struct nl_msg *msg = command(wifi, NL80211_CMD_GET_WIPHY, NLM_F_DUMP, radio->ifindex);
	uint32_t features = 0;

	radio->test_due = false;
	radio->tests_left--;
	netlink_put(msg, NL80211_ATTR_SPLIT_WIPHY_DUMP, NULL, 0);
	if (netlink_ask(&wifi->requests, msg, take_features, &features) != 0)
		return;
	if (features & NL80211_FEATURE_SK_TX_STATUS)
		send_test_frame(wifi, radio);
	else
		report_test(wifi, slot, ACK_TEST_DEVICE_WIDE);
}

void
wifi_iface_up(struct wifi *wifi, unsigned slot, const struct netdev *dev)
{
	wifi_iface_down(wifi, slot);
	if (wifi->family == 0 ||
	    netlink_ask(&wifi->requests, command(wifi, NL80211_CMD_GET_INTERFACE, 0, dev->ifindex),
	                NULL, NULL) != 0)
		return;
	wifi->radio[slot] = (struct radio){ dev->ifindex, dev->mac, .tests_left = TEST_TRIES };
	test_acks(wifi, slot);
}

void
wifi_iface_down(struct wifi *wifi, unsigned slot)
{
	wifi->radio[slot] = (struct radio){ 0 };
}

static void
take_station(void *arg, struct nlmsghdr *message)
{
	struct nlattr *nest = attribute(message, NL80211_ATTR_STA_INFO);
	struct nlattr *info[NL80211_STA_INFO_MAX + 1];
	struct station_report *report = arg;
	uint8_t signal;

	if (nest == NULL || nla_parse_nested(info, NL80211_STA_INFO_MAX, nest, NULL) < 0)
		return;
	report->has_counters =
	    attr_copy(info[NL80211_STA_INFO_TX_PACKETS], &report->sent, sizeof(report->sent)) &&
	    attr_copy(info[NL80211_STA_INFO_TX_FAILED], &report->failed, sizeof(report->failed));
	report->retries = attr_u32(info[NL80211_STA_INFO_TX_RETRIES]);
	/* Zero is what a driver says before it has heard a frame. */
	signal = attr_u8(info[NL80211_STA_INFO_SIGNAL_AVG]);
	if (signal == 0)
		signal = attr_u8(info[NL80211_STA_INFO_SIGNAL]);
	report->has_signal = signal != 0;
	report->signal_dbm = signal > INT8_MAX ? signal - 256 : signal;
}

bool
wifi_station(struct wifi *wifi, unsigned slot, const struct mac_addr *mac,
             struct station_report *report)
{
	struct nl_msg *msg;

	if (wifi->radio[slot].ifindex == 0)
		return false;
	*report = (struct station_report){ 0 };
	msg = command(wifi, NL80211_CMD_GET_STATION, 0, wifi->radio[slot].ifindex);
	netlink_put(msg, NL80211_ATTR_MAC, mac, sizeof(*mac));
	return netlink_ask(&wifi->requests, msg, take_station, report) == 0;
}

static void
take_radio_event(struct wifi *wifi, unsigned slot, struct nlmsghdr *message)
{
	const struct genlmsghdr *header = nlmsg_data(message);
	struct radio *radio = &wifi->radio[slot];
	struct mac_addr mac;
	uint64_t cookie;

	switch (header->cmd) {
	case NL80211_CMD_DEL_STATION:
		if (attr_copy(attribute(message, NL80211_ATTR_MAC), &mac, sizeof(mac)))
			wifi->listener.station_gone(wifi->listener.ctx, slot, &mac);
		break;
	case NL80211_CMD_FRAME_TX_STATUS:
		if (radio->test_sent &&
		    attr_copy(attribute(message, NL80211_ATTR_COOKIE), &cookie, sizeof(cookie)) &&
		    cookie == radio->cookie)
			report_test(wifi, slot,
			            attribute(message, NL80211_ATTR_ACK) != NULL ? ACK_TEST_FAKED
			                                                         : ACK_TEST_HONEST);
		break;
	case NL80211_CMD_JOIN_IBSS:
		radio->tests_left = TEST_TRIES;
		radio->test_due = true;
		break;
	case NL80211_CMD_NEW_STATION: /* a station shows that the radio is on the air */
		radio->test_due = radio->tests_left > 0;
		break;
	default:
		break;
	}
}

static void
take_event(void *arg, struct nlmsghdr *message)
{
	struct wifi *wifi = arg;
	uint32_t ifindex;

	if (message->nlmsg_type != wifi->family || !genlmsg_valid_hdr(message, 0))
		return;
	ifindex = attr_u32(attribute(message, NL80211_ATTR_IFINDEX));
	for (unsigned slot = 0; ifindex != 0 && slot < IFACES_MAX; slot++) {
		if (wifi->radio[slot].ifindex == ifindex)
			take_radio_event(wifi, slot, message);
	}
}

/* An overflow of the socket is ignored, since the router's probes notice a lost station too. */
void
wifi_read_events(struct wifi *wifi, unsigned limit)
{
	netlink_read(&wifi->events, limit, take_event, wifi);
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		if (wifi->radio[slot].test_due)
			test_acks(wifi, slot);
	}
}
