#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <linux/nl80211.h>
#include <netlink/genl/genl.h>

#include "fake_nl80211.h"

#define FAMILY 33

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
fake_station_event(const struct fake_nl80211 *fake, uint8_t cmd, uint32_t ifindex)
{
	struct nl_msg *msg = message(cmd, ifindex);

	nla_put(msg, NL80211_ATTR_MAC, sizeof(fake->station), &fake->station);
	transmit(fake->events_fd, 0, msg);
}

void
fake_tx_status(const struct fake_nl80211 *fake, uint64_t cookie, bool acknowledged)
{
	struct nl_msg *msg = message(NL80211_CMD_FRAME_TX_STATUS, FAKE_IFINDEX);

	nla_put_u64(msg, NL80211_ATTR_COOKIE, cookie);
	if (acknowledged)
		nla_put_flag(msg, NL80211_ATTR_ACK);
	transmit(fake->events_fd, 0, msg);
}

/* As in the kernel's split dump, the flags are in one part among several. */
static int
answer_wiphy(const struct fake_nl80211 *fake, uint32_t seq)
{
	uint32_t features = NL80211_FEATURE_HT_IBSS;

	if (fake->counts != COUNTS_BY_DEVICE)
		features |= NL80211_FEATURE_SK_TX_STATUS;
	for (int part = 0; part < 3; part++) {
		struct nl_msg *msg = message(NL80211_CMD_NEW_WIPHY, FAKE_IFINDEX);

		if (part == 1)
			nla_put_u32(msg, NL80211_ATTR_FEATURE_FLAGS, features);
		transmit(fake->requests_fd, seq, msg);
	}
	return 0;
}

static int
answer_frame(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	struct nlattr *frame = nlmsg_find_attr(request, GENL_HDRLEN, NL80211_ATTR_FRAME);
	struct nl_msg *msg;

	fake->frames++;
	if (fake->frame_error != 0 || frame == NULL)
		return frame == NULL ? -EINVAL : fake->frame_error;
	fake->frame_len = (size_t)nla_memcpy(fake->frame, frame, sizeof(fake->frame));
	fake->cookie += UINT64_C(0x100000001);
	msg = message(NL80211_CMD_FRAME, FAKE_IFINDEX);
	nla_put_u64(msg, NL80211_ATTR_COOKIE, fake->cookie);
	transmit(fake->requests_fd, request->nlmsg_seq, msg);
	if (!fake->holds_status)
		fake_tx_status(fake, fake->cookie, fake->counts == COUNTS_NO_FAILURE);
	return 0;
}

static int
answer_station(const struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	const uint32_t failed[] = {
		[COUNTS_BY_STATION] = fake->failed,
		[COUNTS_BY_DEVICE] = fake->failed + fake->failed_elsewhere,
		[COUNTS_NO_FAILURE] = 0,
	};
	struct mac_addr mac;
	struct nlattr *info;
	struct nl_msg *msg;

	if (!attr_copy(nlmsg_find_attr(request, GENL_HDRLEN, NL80211_ATTR_MAC), &mac,
	               sizeof(mac)) ||
	    !fake->has_station || !mac_equal(&mac, &fake->station))
		return -ENOENT;
	msg = message(NL80211_CMD_NEW_STATION, FAKE_IFINDEX);
	info = nla_nest_start(msg, NL80211_ATTR_STA_INFO);
	nla_put_u8(msg, NL80211_STA_INFO_SIGNAL, (uint8_t)FAKE_SIGNAL_DBM);
	if (fake->counts != COUNTS_NOTHING) {
		nla_put_u32(msg, NL80211_STA_INFO_TX_PACKETS, fake->sent);
		nla_put_u32(msg, NL80211_STA_INFO_TX_FAILED, failed[fake->counts]);
	}
	nla_nest_end(msg, info);
	transmit(fake->requests_fd, request->nlmsg_seq, msg);
	return 0;
}

static int
answer(struct fake_nl80211 *fake, struct nlmsghdr *request)
{
	uint32_t ifindex = attr_u32(nlmsg_find_attr(request, GENL_HDRLEN, NL80211_ATTR_IFINDEX));

	if (request->nlmsg_type != FAMILY || fake->wired || ifindex != FAKE_IFINDEX)
		return -ENODEV;
	switch (genlmsg_hdr(request)->cmd) {
	case NL80211_CMD_GET_INTERFACE:
		transmit(fake->requests_fd, request->nlmsg_seq,
		         message(NL80211_CMD_NEW_INTERFACE, ifindex));
		return 0;
	case NL80211_CMD_GET_WIPHY:
		return answer_wiphy(fake, request->nlmsg_seq);
	case NL80211_CMD_FRAME:
		return answer_frame(fake, request);
	case NL80211_CMD_GET_STATION:
		return answer_station(fake, request);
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
		struct nlmsgerr outcome = { answer(fake, request), *request };
		bool dumped = outcome.error == 0 && request->nlmsg_flags & NLM_F_DUMP;

		fake->requests++;
		transmit(fake->requests_fd, request->nlmsg_seq,
		         netlink_message(dumped ? NLMSG_DONE : NLMSG_ERROR, 0, &outcome,
		                         dumped ? sizeof(outcome.error) : sizeof(outcome)));
	}
	return NULL;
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
	wifi->family = FAMILY;
	fake->requests_fd = connect_pair(&wifi->requests);
	fake->events_fd = connect_pair(&wifi->events);
	if (pthread_create(&fake->thread, NULL, serve, fake) != 0)
		abort();
}

void
fake_stop(struct fake_nl80211 *fake, struct wifi *wifi)
{
	close(wifi->requests.fd);
	pthread_join(fake->thread, NULL);
	close(wifi->events.fd);
	close(fake->requests_fd);
	close(fake->events_fd);
}
