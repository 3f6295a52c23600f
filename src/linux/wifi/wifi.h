/*
 * The mesh's radios, as the event loop sees them. A slot is the router's number for an interface.
 *
 * Whatever may reach a driver is a job for one worker thread. There is one for all radios, since an
 * nl80211 request that waits for another holds the kernel's lock on all routes meanwhile.
 */
#ifndef TRAILD_LINUX_WIFI_H
#define TRAILD_LINUX_WIFI_H

#include "linux/wifi/nl80211.h"

/* merge.c: when a radio looks for other cells of its name, and which it joins. It does no I/O. */

enum merge_action {
	MERGE_NOTHING,
	MERGE_SCAN,
	MERGE_READ, /* the cells that the radio has heard */
	MERGE_GREET,
	MERGE_JOIN, /* the target */
};

enum merge_state {
	MERGE_WAITING,
	MERGE_SCANNING,
	MERGE_READING,
	MERGE_ASKING_AROUND, /* whether anybody is left in its own cell */
	MERGE_JOINING,
	MERGE_TRYING, /* whether anybody answers in the cell that it has joined */
};

/* The router's neighbors on one radio. */
struct company {
	usec heard; /* the last time, of those that are up; LONG_AGO if none is */
	bool in_use;
};

struct merge_view {
	const struct cells *cells; /* as last read */
	struct mac_addr preset;    /* the BSSID that the radio was set up with, if that is known */
	struct company company;
	bool overhears; /* the radio lists other cells without a scan */
};

/* It starts out all zero. */
struct merge {
	enum merge_state state;
	bool search_failed; /* for the owner to set */
	bool unanswered;    /* the present look is for want of an answer */
	usec scan_at, scan_gap, read_at;
	usec since; /* the first greeting */
	unsigned greetings;
	struct cell origin, target;
	bool may_return; /* it had company in the origin */
	struct attempt {
		struct mac_addr bssid;
		usec at;
		usec pause; /* before a node with company tries that cell again */
	} attempt[OTHER_CELLS_MAX];
};

/* To be called about once a second, unless the last action is still under way. */
enum merge_action merge_step(struct merge *m, const struct merge_view *view, usec now);

/* jobs.c: what the worker thread does. */

/* In the order of doing. */
enum job_kind {
	JOB_EXAMINE,
	JOB_TEST_ACKS,
	JOB_JOIN,
	JOB_SCAN,
	JOB_READ_CELLS,
	JOB_STATION,
};

/* What is known of one radio. A job gets a copy, and brings its own part of that up to date. */
struct radio_facts {
	uint32_t ifindex; /* zero: this slot is no radio */
	char name[IFACE_NAME_SIZE];
	struct mac_addr mac;
	struct abilities abilities;
	struct cells cells;
	struct mac_addr preset_bssid;
	struct ibss_options options;
};

struct job {
	struct nl80211 nl80211;
	const char *notes; /* the folder where traild-radio notes how it has joined each radio */
	enum job_kind kind;
	unsigned slot;
	struct radio_facts facts;
	struct cell target;
	struct mac_addr station;
	struct station_report report;
	int error;
};

void job_run(void *arg);

/* wifi.c */

/* wifi_station() calls none of these. */
struct wifi_listener {
	void *ctx;
	void (*ack_test)(void *ctx, unsigned slot, enum ack_test result);
	void (*station_gone)(void *ctx, unsigned slot, const struct mac_addr *mac);
	/* The radio is in another cell than when that was last read. */
	void (*cell_changed)(void *ctx, unsigned slot, const struct cell *cell);
	void (*join_failed)(void *ctx, unsigned slot, const struct cell *cell, int error);
};

/* It outlasts a loss of carrier, which a change of cells brings with it. */
struct radio {
	struct radio_facts facts;
	bool up, examined;
	bool slow;           /* its last answer took longer than is worth waiting for */
	unsigned jobs_due;   /* a bit for each kind */
	unsigned tests_left; /* zero once the test of acknowledgements has a result */
	struct merge merge;
};

struct wifi {
	struct wifi_listener listener;
	usec patience; /* the longest that wifi_station() waits for a driver that was prompt */
	int family;    /* zero until connected */
	struct netlink events;
	struct worker worker;
	struct job job;
	struct radio *radio; /* for each slot */
	struct cached_station *stations;
	size_t station_count, next_station;
};

/* False on a kernel without nl80211, or if memory ran out. */
bool wifi_connect(struct wifi *wifi);
/* The second half of wifi_connect(), for when the two sockets are open. */
bool wifi_start(struct wifi *wifi);
/* Waits for a request that is under way. */
void wifi_close(struct wifi *wifi);

/* If the device is a radio, finds out what its driver's feedback is worth, and its cell. */
void wifi_iface_up(struct wifi *wifi, unsigned slot, const struct netdev *dev);
void wifi_iface_down(struct wifi *wifi, unsigned slot);
/*
 * Asks the driver, and gives its answer, or its last one if it is slow. False if there is none, or
 * it knows no such station. Unless the slot is a radio that has such figures, it costs nothing.
 */
bool wifi_station(struct wifi *wifi, unsigned slot, const struct mac_addr *mac,
                  struct station_report *report);
/* To be called when events.fd or worker.fd can be read. */
void wifi_read(struct wifi *wifi, unsigned limit);

/* NULL unless the slot is a radio in an IBSS cell. */
const struct cell *wifi_cell(const struct wifi *wifi, unsigned slot);
/* Whether wifi_merge() has anything to watch or to finish. */
bool wifi_may_merge(const struct wifi *wifi, unsigned slot);
/* To be called about once a second. True if the router is to greet its neighbors. */
bool wifi_merge(struct wifi *wifi, unsigned slot, struct company company, usec now);
void wifi_search_failed(struct wifi *wifi);

#endif
