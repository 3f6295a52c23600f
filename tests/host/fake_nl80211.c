#include <errno.h>
#include <poll.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <netlink/genl/genl.h>

#include "fake_nl80211.h"

#define FAMILY 33
#define PATIENCE SEC(60) /* so that the machine's load changes no result */

const struct driver brcmfmac = { "brcmfmac", .firmware_mac = true, .retry_limit = 6 };
const struct driver rtw88 = { "rtw88", .fakes_data = true, .hides_retries = true,
	                      .own_rate_control = true, .keeps_stations = true };
const struct driver ath9k_htc = { "ath9k_htc", .hides_retries = true, .own_rate_control = true,
	                          .stations_max = 7 };
const struct driver rt2800usb = { "rt2800usb", .retry_limit = 2, .lost_status_delay = SEC(2) };
const struct driver mt76x2u = { "mt76x2u", .retry_limit = 6 };
const struct driver mt7915 = { "mt7915", .retries_as_failures = true, .own_rate_control = true,
	                       .retry_limit = 6 };
const struct driver mt7601u = { "mt7601u", .no_ibss = true };

static struct nl_msg *
message(uint8_t cmd, uint32_t ifindex)
{
	const struct genlmsghdr header = { .cmd = cmd };
	struct nl_msg *msg = netlink_message(FAMILY, 0, &header, sizeof(header));

	nla_put_u32(msg, NL80211_ATTR_IFINDEX, ifindex);
	return msg;
}

static void
transmit(int fd, uint32_t seq, struct nl_msg *msg)
{
	struct nlmsghdr *header = nlmsg_hdr(msg);

	header->nlmsg_seq = seq;
	if (send(fd, header, header->nlmsg_len, 0) < 0)
		abort();
	nlmsg_free(msg);
}

void
fake_transmit(struct fake_nl80211 *fake, bool lost, unsigned retries, usec now)
{
	const struct driver *driver = &fake->driver;

	fake->sent++;
	if (driver->fakes_data)
		return;
	if (!driver->hides_retries)
		fake->retries += lost ? driver->retry_limit : LESSER(retries, driver->retry_limit);
	if (lost && driver->lost_status_delay > 0 && ++fake->losses % 2 == 0)
		fake->late_failure[fake->losses / 2 % COUNT_OF(fake->late_failure)] =
		    now + driver->lost_status_delay;
	else
		fake->failed += lost;
}

void
fake_tick(struct fake_nl80211 *fake, usec now)
{
	for (size_t i = 0; i < COUNT_OF(fake->late_failure); i++) {
		if (fake->late_failure[i] != 0 && fake->late_failure[i] <= now) {
			fake->late_failure[i] = 0;
			fake->failed++;
		}
	}
}

void
fake_station_event(const struct fake_nl80211 *fake, uint8_t cmd, uint32_t ifindex)
{
	struct nl_msg *msg = message(cmd, ifindex);

	nla_put(msg, NL80211_ATTR_MAC, sizeof(fake->station), &fake->station);
	transmit(fake->events_fd, 0, msg);
}

void
fake_tx_status(const struct fake_nl80211 *fake, bool acknowledged)
{
	struct nl_msg *msg = message(NL80211_CMD_FRAME_TX_STATUS, FAKE_IFINDEX);

	nla_put(msg, NL80211_ATTR_FRAME, (int)fake->frame_len, fake->frame);
	if (acknowledged)
		nla_put_flag(msg, NL80211_ATTR_ACK);
	transmit(fake->events_fd, 0, msg);
}

static int
answer_interface(const struct fake_nl80211 *fake, uint32_t seq)
{
	struct nl_msg *msg = message(NL80211_CMD_NEW_INTERFACE, FAKE_IFINDEX);
	struct ibss_options options = fake->options;

	/* The firmware does not tell 20 MHz with HT from 20 MHz without. */
	if (fake->driver.firmware_mac)
		options.width = NL80211_CHAN_WIDTH_20;
	if (fake->own.frequency != 0) {
		nla_put_u32(msg, NL80211_ATTR_CHANNEL_WIDTH, options.width);
		nla_put_u32(msg, NL80211_ATTR_CENTER_FREQ1,
		            options.center != 0 ? options.center : fake->own.frequency);
	}
	transmit(fake->requests_fd, seq, msg);
	return 0;
}

/* As in the kernel's split dump, the flags are in one part among several. */
static int
answer_wiphy(const struct fake_nl80211 *fake, uint32_t seq)
{
	uint32_t features = NL80211_FEATURE_SCAN_FLUSH;

	if (!fake->driver.firmware_mac)
		features |= NL80211_FEATURE_SK_TX_STATUS | NL80211_FEATURE_HT_IBSS;
	for (int part = 0; part < 3; part++) {
		struct nl_msg *msg = message(NL80211_CMD_NEW_WIPHY, FAKE_IFINDEX);

		if (part == 1)
			nla_put_u32(msg, NL80211_ATTR_FEATURE_FLAGS, features);
		transmit(fake->requests_fd, seq, msg);
	}
	return 0;
}

/* The status comes before the answer, as it may from a quick radio. */
static int
answer_frame(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	struct nlattr *frame = nl80211_attribute(request, NL80211_ATTR_FRAME);

	fake->frames++;
	if (fake->frame_error != 0 || frame == NULL)
		return frame == NULL ? -EINVAL : fake->frame_error;
	fake->frame_len = (size_t)nla_memcpy(fake->frame, frame, sizeof(fake->frame));
	if (!fake->holds_status)
		fake_tx_status(fake, fake->driver.fakes_test);
	transmit(fake->requests_fd, request->nlmsg_seq, message(NL80211_CMD_FRAME, FAKE_IFINDEX));
	return 0;
}

static bool
knows_station(const struct fake_nl80211 *fake, const struct mac_addr *mac)
{
	const struct driver *driver = &fake->driver;

	return mac_equal(mac, &fake->station) && (fake->has_station || driver->keeps_stations) &&
	       !driver->no_ibss &&
	       (driver->stations_max == 0 || fake->earlier_stations < driver->stations_max);
}

static int
answer_station(const struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	const struct driver *driver = &fake->driver;
	uint32_t failed = fake->failed + (driver->firmware_mac ? fake->failed_elsewhere : 0) +
	                  (driver->retries_as_failures ? fake->retries : 0);
	struct nlattr *info, *rate;
	struct mac_addr mac;
	struct nl_msg *msg;

	if (!attr_copy(nl80211_attribute(request, NL80211_ATTR_MAC), &mac, sizeof(mac)))
		return -EINVAL;
	if (!driver->firmware_mac && !knows_station(fake, &mac))
		return -ENOENT;
	msg = message(NL80211_CMD_NEW_STATION, FAKE_IFINDEX);
	info = nla_nest_start(msg, NL80211_ATTR_STA_INFO);
	nla_put_u8(msg, NL80211_STA_INFO_SIGNAL, (uint8_t)FAKE_SIGNAL_DBM);
	rate = nla_nest_start(msg, NL80211_STA_INFO_TX_BITRATE);
	nla_put_u32(msg, NL80211_RATE_INFO_BITRATE32, FAKE_BITRATE / 100);
	nla_nest_end(msg, rate);
	if (!driver->firmware_mac && !driver->own_rate_control)
		nla_put_u32(msg, NL80211_STA_INFO_EXPECTED_THROUGHPUT, FAKE_THROUGHPUT);
	if (!driver->no_counters) {
		nla_put_u32(msg, NL80211_STA_INFO_TX_PACKETS, fake->sent);
		nla_put_u32(msg, NL80211_STA_INFO_TX_FAILED, failed);
	}
	if (!driver->no_counters && !driver->firmware_mac)
		nla_put_u32(msg, NL80211_STA_INFO_TX_RETRIES, fake->retries);
	nla_nest_end(msg, info);
	transmit(fake->requests_fd, request->nlmsg_seq, msg);
	return 0;
}

static void
list_cell(const struct fake_nl80211 *fake, uint32_t seq, const struct fake_cell *c, bool joined)
{
	struct nl_msg *msg = message(NL80211_CMD_NEW_SCAN_RESULTS, FAKE_IFINDEX);
	struct nlattr *bss = nla_nest_start(msg, NL80211_ATTR_BSS);
	uint8_t elements[5 + SSID_MAX] = { 1, 1, 0x82, 0, (uint8_t)strlen(c->cell.name) };

	memcpy(elements + 5, c->cell.name, SSID_MAX);
	nla_put(msg, NL80211_BSS_BSSID, sizeof(c->cell.bssid), &c->cell.bssid);
	nla_put_u32(msg, NL80211_BSS_FREQUENCY, c->cell.frequency);
	nla_put_u16(msg, NL80211_BSS_CAPABILITY,
	            (c->access_point ? 0x01 : 0x02) | (c->cell.encrypted ? 0x10 : 0));
	nla_put_u32(msg, NL80211_BSS_SEEN_MS_AGO, c->age_ms);
	if (c->mangled != NULL)
		nla_put(msg, NL80211_BSS_INFORMATION_ELEMENTS, (int)strlen(c->mangled + 1) + 1,
		        c->mangled);
	else
		nla_put(msg, NL80211_BSS_INFORMATION_ELEMENTS, 5 + elements[4], elements);
	if (joined)
		nla_put_u32(msg, NL80211_BSS_STATUS, NL80211_BSS_STATUS_IBSS_JOINED);
	nla_nest_end(msg, bss);
	transmit(fake->requests_fd, seq, msg);
}

/* mac80211 lists every beacon that it hears, and a firmware only what it finds in a scan. */
static int
answer_cells(struct fake_nl80211 *fake, uint32_t seq)
{
	for (struct fake_cell *c = fake->cell; c < fake->cell + fake->cell_count; c++)
		if (c->listed || !fake->driver.firmware_mac)
			list_cell(fake, seq, c, false);
	if (fake->own.frequency != 0)
		list_cell(fake, seq, &(struct fake_cell){ fake->own, .age_ms = 60000 }, true);
	return 0;
}

static int
answer_scan(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	struct nlattr *list = nl80211_attribute(request, NL80211_ATTR_SCAN_FREQUENCIES);

	/* A scan of all channels would take the radio off its own for seconds. */
	if (list == NULL || nla_len(list) != nla_total_size(sizeof(uint32_t)))
		abort();
	fake->scans++;
	for (struct fake_cell *c = fake->cell; c < fake->cell + fake->cell_count; c++)
		c->listed |= c->cell.frequency == attr_u32(nla_data(list));
	return 0;
}

static int
answer_join(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	const struct ibss_options options = {
		attr_u32(nl80211_attribute(request, NL80211_ATTR_CHANNEL_WIDTH)),
		attr_u32(nl80211_attribute(request, NL80211_ATTR_CENTER_FREQ1)),
		attr_u32(nl80211_attribute(request, NL80211_ATTR_MCAST_RATE)),
	};
	struct cell cell = { .frequency =
		                 attr_u32(nl80211_attribute(request, NL80211_ATTR_WIPHY_FREQ)) };

	fake->joins++;
	if (fake->join_error != 0 || fake->own.frequency != 0)
		return fake->join_error != 0 ? fake->join_error : -EALREADY;
	if (fake->driver.firmware_mac && options.width != NL80211_CHAN_WIDTH_20_NOHT)
		return -EINVAL;
	nla_memcpy(cell.name, nl80211_attribute(request, NL80211_ATTR_SSID), SSID_MAX);
	attr_copy(nl80211_attribute(request, NL80211_ATTR_MAC), &cell.bssid, sizeof(cell.bssid));
	if (fake->driver.firmware_mac) {
		cell.bssid = (struct mac_addr){ { 0x76, 0, 0, 0, 0, (uint8_t)fake->joins } };
		for (size_t i = 0; i < fake->cell_count; i++)
			if (strcmp(fake->cell[i].cell.name, cell.name) == 0)
				cell.bssid = fake->cell[i].cell.bssid;
	}
	fake->own = cell;
	fake->options = options;
	fake_station_event(fake, NL80211_CMD_JOIN_IBSS, FAKE_IFINDEX);
	return 0;
}

static int
answer(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	uint32_t ifindex = attr_u32(nl80211_attribute(request, NL80211_ATTR_IFINDEX));
	uint8_t cmd = genlmsg_hdr(request)->cmd;

	if (request->nlmsg_type != FAMILY || fake->wired || ifindex != FAKE_IFINDEX)
		return -ENODEV;
	fake->driver_calls += cmd != NL80211_CMD_GET_WIPHY && cmd != NL80211_CMD_GET_SCAN;
	switch (cmd) {
	case NL80211_CMD_GET_INTERFACE:
		return answer_interface(fake, request->nlmsg_seq);
	case NL80211_CMD_GET_WIPHY:
		return answer_wiphy(fake, request->nlmsg_seq);
	case NL80211_CMD_FRAME:
		return answer_frame(fake, request);
	case NL80211_CMD_GET_STATION:
		return answer_station(fake, request);
	case NL80211_CMD_GET_SCAN:
		return answer_cells(fake, request->nlmsg_seq);
	case NL80211_CMD_TRIGGER_SCAN:
		return answer_scan(fake, request);
	case NL80211_CMD_LEAVE_IBSS:
		fake->own = (struct cell){ 0 };
		return 0;
	case NL80211_CMD_JOIN_IBSS:
		return answer_join(fake, request);
	default:
		return -EOPNOTSUPP;
	}
}

static void *
serve(void *arg)
{
	alignas(struct nlmsghdr) uint8_t buffer[512];
	struct nlmsghdr *request = (void *)buffer;
	struct fake_nl80211 *fake = arg;

	while (recv(fake->requests_fd, buffer, sizeof(buffer), 0) > 0) {
		struct nlmsgerr outcome = { .msg = *request };
		bool dumped;

		if (fake->hangs) {
			sem_post(&fake->hung);
			sem_wait(&fake->resumed);
		}
		outcome.error = answer(fake, request);
		dumped = outcome.error == 0 && request->nlmsg_flags & NLM_F_DUMP;
		fake->requests++;
		transmit(fake->requests_fd, request->nlmsg_seq,
		         netlink_message(dumped ? NLMSG_DONE : NLMSG_ERROR, 0, &outcome,
		                         dumped ? sizeof(outcome.error) : sizeof(outcome)));
	}
	return NULL;
}

void
fake_await_hang(struct fake_nl80211 *fake)
{
	sem_wait(&fake->hung);
}

void
fake_resume(struct fake_nl80211 *fake)
{
	fake->hangs = false;
	sem_post(&fake->resumed);
}

void
fake_settle(struct wifi *wifi)
{
	wifi_read(wifi, 64);
	while (wifi->worker.busy) {
		if (poll(&(struct pollfd){ wifi->worker.fd, POLLIN, 0 }, 1, PATIENCE / 1000) != 1)
			abort();
		wifi_read(wifi, 64);
	}
}

static int
connect_pair(struct netlink *nl)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
		abort();
	*nl = (struct netlink){ .fd = ends[0] };
	return ends[1];
}

void
fake_start(struct fake_nl80211 *fake, struct wifi *wifi)
{
	wifi->patience = PATIENCE;
	wifi->job.notes = ".";
	wifi->job.nl80211.family = FAMILY;
	fake->requests_fd = connect_pair(&wifi->job.nl80211.nl);
	fake->events_fd = connect_pair(&wifi->events);
	if (sem_init(&fake->hung, 0, 0) != 0 || sem_init(&fake->resumed, 0, 0) != 0 ||
	    pthread_create(&fake->thread, NULL, serve, fake) != 0 || !wifi_start(wifi))
		abort();
}

void
fake_stop(struct fake_nl80211 *fake, struct wifi *wifi)
{
	int requests = wifi->job.nl80211.nl.fd, events = wifi->events.fd;

	fake_resume(fake);
	wifi_close(wifi);
	close(requests);
	pthread_join(fake->thread, NULL);
	close(events);
	close(fake->requests_fd);
	close(fake->events_fd);
}
