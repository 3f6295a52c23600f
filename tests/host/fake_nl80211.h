/* A scripted peer that answers for nl80211 and one Wi-Fi driver, from a thread of its own. */
#ifndef TESTS_HOST_FAKE_NL80211_H
#define TESTS_HOST_FAKE_NL80211_H

#include <semaphore.h>

#include "linux/wifi/wifi.h"

#define FAKE_IFINDEX 7
#define FAKE_SIGNAL_DBM (-61)
#define FAKE_BITRATE 54000    /* kbit/s */
#define FAKE_THROUGHPUT 31000 /* that rate control expects */
#define FAKE_FREQUENCY 2412
#define FAKE_CELLS_MAX 12

/* How a driver behaves, by its source in Linux 6.1 and 6.12. All false is mac80211 at its best. */
struct driver {
	const char *name;
	/* Figures for the whole radio, no status of single frames, no fixed BSSID, no HT in IBSS.
	 */
	bool firmware_mac;
	bool no_counters;
	bool fakes_data, fakes_test; /* those frames all pass for acknowledged */
	bool hides_retries;
	bool retries_as_failures; /* they are added to the count of failed frames */
	bool own_rate_control;    /* it gives a rate, but no expected throughput */
	bool keeps_stations;      /* a neighbor that has gone is never removed */
	unsigned stations_max;    /* zero: no limit */
	unsigned retry_limit;
	usec lost_status_delay; /* if not zero, every other failure is counted so much later */
	bool no_ibss;           /* nor 802.11s, so the radio is a client of an access point */
};

extern const struct driver brcmfmac, rtw88, ath9k_htc, rt2800usb, mt76x2u, mt7915, mt7601u;

struct fake_cell {
	struct cell cell;
	bool access_point;
	uint32_t age_ms;
	bool listed;         /* in the kernel's table */
	const char *mangled; /* if not NULL, its elements */
};

/* The test touches it only while the worker is idle, or is held up. */
struct fake_nl80211 {
	struct driver driver;
	bool wired;
	int frame_error;   /* for NL80211_CMD_FRAME: zero or a negated errno */
	bool holds_status; /* the test frame's fate is never told */
	bool hangs;        /* the next request is answered only after fake_resume() */

	bool has_station;
	struct mac_addr station;
	unsigned earlier_stations; /* that took their places first */
	uint32_t sent, failed, retries, failed_elsewhere;
	usec late_failure[64]; /* when each is to be counted; zero if unused */
	unsigned losses;

	struct cell own; /* the frequency is zero while it has joined none */
	struct ibss_options options;
	struct fake_cell cell[FAKE_CELLS_MAX];
	size_t cell_count;
	int join_error;

	unsigned requests, driver_calls, frames, scans, joins;
	uint8_t frame[64]; /* the latest */
	size_t frame_len;

	int requests_fd, events_fd;
	sem_t hung, resumed;
	pthread_t thread;
};

/* Takes the place of wifi_connect(). */
void fake_start(struct fake_nl80211 *fake, struct wifi *wifi);
void fake_stop(struct fake_nl80211 *fake, struct wifi *wifi);
/* Has the host read all events, and waits until its worker has nothing left to do. */
void fake_settle(struct wifi *wifi);
void fake_await_hang(struct fake_nl80211 *fake);
void fake_resume(struct fake_nl80211 *fake);

/* The radio sends a frame to the station. It is lost, or arrives after so many retries. */
void fake_transmit(struct fake_nl80211 *fake, bool lost, unsigned retries, usec now);
void fake_tick(struct fake_nl80211 *fake, usec now);
void fake_station_event(const struct fake_nl80211 *fake, uint8_t cmd, uint32_t ifindex);
/* Of the latest frame. */
void fake_tx_status(const struct fake_nl80211 *fake, bool acknowledged);

#endif
