#include <errno.h>
#include <string.h>

#include "linux/wifi/nl80211.h"

#define CAPABILITY_IBSS 0x02
#define CAPABILITY_PRIVACY 0x10
#define ELEMENT_SSID 0
#define HEARD_MS_MAX 3000 /* the kernel lists a cell for long after its last member has left */

struct entry {
	struct cell cell;
	bool joined, recent;
};

static struct nl_msg *
put_u32(struct nl_msg *msg, int type, uint32_t value)
{
	return netlink_put(msg, type, &value, sizeof(value));
}

int
ibss_scan(struct nl80211 *n, uint32_t ifindex, uint32_t frequency)
{
	const struct {
		struct nlattr header;
		uint32_t frequency;
	} list = { { sizeof(list), 1 }, frequency };
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_TRIGGER_SCAN, 0, ifindex);

	/* A scan that names no SSID sends nothing. */
	netlink_put(msg, NL80211_ATTR_SCAN_FREQUENCIES | NLA_F_NESTED, &list, sizeof(list));
	return netlink_ask(&n->nl, msg, NULL, NULL);
}

/* The elements are whatever some radio has sent. False unless they name the cell with text. */
static bool
read_name(const struct nlattr *elements, char name[SSID_MAX + 1])
{
	const uint8_t *at = elements != NULL ? nla_data(elements) : NULL;
	int left = elements != NULL ? nla_len(elements) : 0;

	for (; left >= 2 && at[1] <= left - 2; left -= 2 + at[1], at += 2 + at[1]) {
		if (at[0] != ELEMENT_SSID)
			continue;
		memcpy(name, at + 2, LESSER(at[1], SSID_MAX));
		return at[1] > 0 && strlen(name) == at[1];
	}
	return false;
}

/* False for anything but an IBSS cell. */
static bool
read_entry(struct nlmsghdr *message, struct entry *entry)
{
	struct nlattr *nest = nl80211_attribute(message, NL80211_ATTR_BSS);
	struct nlattr *bss[NL80211_BSS_MAX + 1];
	uint16_t capability = 0;

	if (nest == NULL || nla_parse_nested(bss, NL80211_BSS_MAX, nest, NULL) < 0)
		return false;
	attr_copy(bss[NL80211_BSS_CAPABILITY], &capability, sizeof(capability));
	*entry = (struct entry){
		.cell.frequency = attr_u32(bss[NL80211_BSS_FREQUENCY]),
		.cell.encrypted = capability & CAPABILITY_PRIVACY,
		.joined = attr_u32(bss[NL80211_BSS_STATUS]) == NL80211_BSS_STATUS_IBSS_JOINED,
		.recent = attr_u32(bss[NL80211_BSS_SEEN_MS_AGO]) <= HEARD_MS_MAX,
	};
	return (entry->joined || capability & CAPABILITY_IBSS) &&
	       attr_copy(bss[NL80211_BSS_BSSID], &entry->cell.bssid, sizeof(entry->cell.bssid)) &&
	       read_name(bss[NL80211_BSS_INFORMATION_ELEMENTS], entry->cell.name);
}

static void
take_own(void *arg, struct nlmsghdr *message)
{
	struct cells *cells = arg;
	struct entry entry;

	if (read_entry(message, &entry) && entry.joined)
		cells->own = entry.cell;
}

static void
take_other(void *arg, struct nlmsghdr *message)
{
	struct cells *cells = arg;
	struct entry entry;

	if (!read_entry(message, &entry) || !entry.recent || cells->count == OTHER_CELLS_MAX ||
	    strcmp(entry.cell.name, cells->own.name) != 0)
		return;
	if (entry.cell.frequency != cells->own.frequency ||
	    !mac_equal(&entry.cell.bssid, &cells->own.bssid))
		cells->other[cells->count++] = entry.cell;
}

/* Any beacon changes the table, so a dump that was interrupted has to do. */
static int
dump(struct nl80211 *n, uint32_t ifindex, netlink_visit *visit, struct cells *cells)
{
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_GET_SCAN, NLM_F_DUMP, ifindex);
	int error = netlink_ask(&n->nl, msg, visit, cells);

	return error == -EINTR ? 0 : error;
}

int
ibss_read_cells(struct nl80211 *n, uint32_t ifindex, struct cells *cells)
{
	int error;

	*cells = (struct cells){ 0 };
	error = dump(n, ifindex, take_own, cells);
	if (error != 0 || cells->own.frequency == 0)
		return error;
	return dump(n, ifindex, take_other, cells);
}

static void
take_width(void *arg, struct nlmsghdr *message)
{
	struct nlattr *width = nl80211_attribute(message, NL80211_ATTR_CHANNEL_WIDTH);
	struct ibss_options *options = arg;

	if (attr_copy(width, &options->width, sizeof(options->width)))
		options->center = attr_u32(nl80211_attribute(message, NL80211_ATTR_CENTER_FREQ1));
}

void
ibss_read_width(struct nl80211 *n, uint32_t ifindex, struct ibss_options *options)
{
	netlink_ask(&n->nl, nl80211_message(n, NL80211_CMD_GET_INTERFACE, 0, ifindex), take_width,
	            options);
}

int
ibss_rejoin(struct nl80211 *n, uint32_t ifindex, const struct cell *cell,
            const struct ibss_options *options)
{
	struct nl_msg *msg = nl80211_message(n, NL80211_CMD_JOIN_IBSS, 0, ifindex);

	if (msg == NULL)
		return -ENOMEM;
	netlink_put(msg, NL80211_ATTR_SSID, cell->name, strlen(cell->name));
	netlink_put(msg, NL80211_ATTR_MAC, &cell->bssid, sizeof(cell->bssid));
	netlink_put(msg, NL80211_ATTR_FREQ_FIXED, NULL, 0);
	put_u32(msg, NL80211_ATTR_WIPHY_FREQ, cell->frequency);
	if (options->center != 0) {
		put_u32(msg, NL80211_ATTR_CHANNEL_WIDTH, options->width);
		put_u32(msg, NL80211_ATTR_CENTER_FREQ1, options->center);
	}
	if (options->multicast_rate != 0)
		put_u32(msg, NL80211_ATTR_MCAST_RATE, options->multicast_rate);
	netlink_ask(&n->nl, nl80211_message(n, NL80211_CMD_LEAVE_IBSS, 0, ifindex), NULL, NULL);
	return netlink_ask(&n->nl, msg, NULL, NULL);
}
