/* A scripted peer that answers for nl80211 and one Wi-Fi driver, from a thread of its own. */
#ifndef TESTS_HOST_FAKE_NL80211_H
#define TESTS_HOST_FAKE_NL80211_H

#include <pthread.h>

#include "linux/netlink/netlink.h"

#define FAKE_IFINDEX 7
#define FAKE_SIGNAL_DBM (-61)

enum failure_count {
	COUNTS_NOTHING, /* it has no TX counters */
	COUNTS_BY_STATION,
	COUNTS_BY_DEVICE,
	COUNTS_NO_FAILURE, /* every frame passes for acknowledged */
};

/* The thread touches it only while the test waits for an answer. */
struct fake_nl80211 {
	enum failure_count counts;
	bool wired;
	int frame_error;   /* for NL80211_CMD_FRAME: zero or a negated errno */
	bool holds_status; /* the test frame's fate is never told */

	bool has_station;
	struct mac_addr station;
	uint32_t sent, failed, failed_elsewhere;

	unsigned requests, frames;
	uint8_t frame[64]; /* the latest */
	size_t frame_len;
	uint64_t cookie;

	int requests_fd, events_fd;
	pthread_t thread;
};

/* Takes the place of wifi_connect(). */
void fake_start(struct fake_nl80211 *fake, struct wifi *wifi);
void fake_stop(struct fake_nl80211 *fake, struct wifi *wifi);

void fake_station_event(const struct fake_nl80211 *fake, uint8_t cmd, uint32_t ifindex);
void fake_tx_status(const struct fake_nl80211 *fake, uint64_t cookie, bool acknowledged);

#endif
