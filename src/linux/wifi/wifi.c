#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "linux/wifi/wifi.h"

#define TEST_TRIES 4
#define STATIONS_MAX 256
#define PATIENCE MSEC(2) /* mac80211 answers from its own memory, in microseconds */

struct cached_station {
	unsigned slot;
	struct mac_addr mac;
	bool due;   /* the driver is to be asked */
	bool known; /* to the driver, when it was last asked */
	struct station_report report;
};

bool
wifi_connect(struct wifi *wifi)
{
	int group = -1;

	if (nl80211_open(&wifi->job.nl80211) && netlink_open(&wifi->events, NETLINK_GENERIC) == 0)
		group = genl_ctrl_resolve_grp(wifi->events.sock, NL80211_GENL_NAME,
		                              NL80211_MULTICAST_GROUP_MLME);
	wifi->patience = PATIENCE;
	wifi->job.notes = RADIO_NOTES;
	if (group >= 0 && netlink_join(&wifi->events, group) == 0 && wifi_start(wifi))
		return true;
	wifi_close(wifi);
	return false;
}

bool
wifi_start(struct wifi *wifi)
{
	wifi->family = wifi->job.nl80211.family;
	wifi->radio = calloc(IFACES_MAX, sizeof(*wifi->radio));
	wifi->stations = calloc(STATIONS_MAX, sizeof(*wifi->stations));
	return wifi->radio != NULL && wifi->stations != NULL &&
	       worker_start(&wifi->worker, job_run, &wifi->job);
}

void
wifi_close(struct wifi *wifi)
{
	worker_stop(&wifi->worker);
	nl80211_close(&wifi->job.nl80211);
	netlink_close(&wifi->events);
	free(wifi->radio);
	free(wifi->stations);
	*wifi = (struct wifi){ .listener = wifi->listener };
}

/* The cache of stations. */

static struct cached_station *
find_station(const struct wifi *wifi, unsigned slot, const struct mac_addr *mac)
{
	for (size_t i = 0; i < wifi->station_count; i++)
		if (wifi->stations[i].slot == slot && mac_equal(&wifi->stations[i].mac, mac))
			return &wifi->stations[i];
	return NULL;
}

static void
forget_station(struct wifi *wifi, struct cached_station *station)
{
	if (station != NULL)
		*station = wifi->stations[--wifi->station_count];
}

/* Goes round the cache, so that no station is always last. It must not be empty. */
static struct cached_station *
next_station(struct wifi *wifi)
{
	wifi->next_station = (wifi->next_station + 1) % wifi->station_count;
	return &wifi->stations[wifi->next_station];
}

static struct cached_station *
add_station(struct wifi *wifi, unsigned slot, const struct mac_addr *mac)
{
	struct cached_station *station = wifi->station_count < STATIONS_MAX
	                                     ? &wifi->stations[wifi->station_count++]
	                                     : next_station(wifi);

	*station = (struct cached_station){ .slot = slot, .mac = *mac };
	return station;
}

/* Jobs. */

static void
want(struct radio *radio, enum job_kind kind)
{
	radio->jobs_due |= 1U << kind;
}

static bool
begin(struct wifi *wifi, unsigned slot, enum job_kind kind)
{
	wifi->job.kind = kind;
	wifi->job.slot = slot;
	wifi->job.facts = wifi->radio[slot].facts;
	wifi->job.target = wifi->radio[slot].merge.target;
	return worker_begin(&wifi->worker);
}

static void
begin_station(struct wifi *wifi, struct cached_station *station)
{
	wifi->job.station = station->mac;
	station->due = !begin(wifi, station->slot, JOB_STATION);
}

static void
begin_next(struct wifi *wifi)
{
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		struct radio *radio = &wifi->radio[slot];

		for (enum job_kind kind = 0; radio->jobs_due >> kind != 0; kind++)
			if (!wifi->worker.busy && radio->jobs_due & 1U << kind &&
			    begin(wifi, slot, kind))
				radio->jobs_due &= ~(1U << kind);
	}
	for (size_t i = 0; i < wifi->station_count && !wifi->worker.busy; i++) {
		struct cached_station *station = next_station(wifi);

		if (station->due)
			begin_station(wifi, station);
	}
}

static void
report_test(struct wifi *wifi, unsigned slot, enum ack_test result)
{
	wifi->radio[slot].tests_left = 0;
	wifi->listener.ack_test(wifi->listener.ctx, slot, result);
}

static void
test_acks(struct wifi *wifi, unsigned slot)
{
	struct radio *radio = &wifi->radio[slot];

	if (!radio->up || radio->tests_left == 0)
		return;
	if (!radio->examined)
		want(radio, JOB_EXAMINE);
	else if (radio->facts.abilities.radio_wide || !radio->facts.abilities.tx_status)
		report_test(wifi, slot, ACK_TEST_DEVICE_WIDE);
	else
		want(radio, JOB_TEST_ACKS);
}

static void
take_abilities(struct wifi *wifi, const struct job *job)
{
	struct radio *radio = &wifi->radio[job->slot];

	radio->jobs_due &= ~(1U << JOB_EXAMINE);
	if (job->error != 0)
		return;
	radio->facts.abilities = job->facts.abilities;
	radio->examined = true;
	want(radio, JOB_READ_CELLS);
	test_acks(wifi, job->slot);
}

static void
take_cells(struct wifi *wifi, const struct job *job)
{
	struct radio *radio = &wifi->radio[job->slot];
	const struct cell *own = &job->facts.cells.own;
	bool moved = !mac_equal(&own->bssid, &radio->facts.cells.own.bssid);

	if (job->error != 0 || !radio->up)
		return;
	radio->facts.cells = job->facts.cells;
	radio->facts.preset_bssid = job->facts.preset_bssid;
	radio->facts.options = job->facts.options;
	if (moved && own->frequency != 0)
		wifi->listener.cell_changed(wifi->listener.ctx, job->slot, own);
}

static void
take_join(struct wifi *wifi, const struct job *job)
{
	struct radio *radio = &wifi->radio[job->slot];

	radio->facts.options = job->facts.options;
	radio->facts.cells = (struct cells){ 0 };
	want(radio, JOB_READ_CELLS);
	if (job->error != 0)
		wifi->listener.join_failed(wifi->listener.ctx, job->slot, &job->target, job->error);
	/* Somebody has taken the radio away, or down, or for another use. */
	if (job->error == -ENODEV || job->error == -ENETDOWN || job->error == -EOPNOTSUPP)
		radio->merge.state = MERGE_WAITING;
}

static void
take_station(struct wifi *wifi, const struct job *job)
{
	struct cached_station *station = find_station(wifi, job->slot, &job->station);

	wifi->radio[job->slot].slow = wifi->worker.took > wifi->patience / 2;
	if (station != NULL) {
		station->known = job->error == 0;
		station->report = job->report;
	}
}

static void
finish(struct wifi *wifi, usec patience)
{
	struct job job;

	if (!worker_finish(&wifi->worker, patience))
		return;
	job = wifi->job; /* a listener may begin the next */
	if (job.facts.ifindex != wifi->radio[job.slot].facts.ifindex)
		return;
	switch (job.kind) {
	case JOB_EXAMINE:
		take_abilities(wifi, &job);
		break;
	case JOB_TEST_ACKS:
		wifi->radio[job.slot].tests_left -= wifi->radio[job.slot].tests_left > 0;
		break;
	case JOB_JOIN:
		take_join(wifi, &job);
		break;
	case JOB_SCAN:
		break;
	case JOB_READ_CELLS:
		take_cells(wifi, &job);
		break;
	case JOB_STATION:
		take_station(wifi, &job);
		break;
	}
}

void
wifi_iface_up(struct wifi *wifi, unsigned slot, const struct netdev *dev)
{
	struct radio *radio;

	if (wifi->family == 0)
		return;
	wifi_iface_down(wifi, slot);
	radio = &wifi->radio[slot];
	if (radio->facts.ifindex != dev->ifindex)
		*radio = (struct radio){ .facts.ifindex = dev->ifindex };
	memcpy(radio->facts.name, dev->name, sizeof(radio->facts.name));
	radio->facts.mac = dev->mac;
	radio->up = true;
	radio->tests_left = TEST_TRIES;
	if (radio->examined)
		want(radio, JOB_READ_CELLS);
	test_acks(wifi, slot);
	begin_next(wifi);
}

void
wifi_iface_down(struct wifi *wifi, unsigned slot)
{
	if (wifi->family == 0)
		return;
	wifi->radio[slot].up = false;
	wifi->radio[slot].jobs_due = 0;
	wifi->radio[slot].facts.cells = (struct cells){ 0 };
	for (size_t i = wifi->station_count; i-- > 0;)
		if (wifi->stations[i].slot == slot)
			forget_station(wifi, &wifi->stations[i]);
}

bool
wifi_station(struct wifi *wifi, unsigned slot, const struct mac_addr *mac,
             struct station_report *report)
{
	struct cached_station *station;

	if (wifi->family == 0 || !wifi->radio[slot].up || !wifi->radio[slot].examined)
		return false;
	/* Such figures say nothing of a link, and to ask for them ties up the firmware. */
	if (wifi->radio[slot].facts.abilities.radio_wide) {
		*report = (struct station_report){ .radio_wide = true };
		return true;
	}
	station = find_station(wifi, slot, mac);
	if (station == NULL)
		station = add_station(wifi, slot, mac);
	station->due = true;
	if (wifi->job.kind == JOB_STATION)
		finish(wifi, 0);
	if (!wifi->worker.busy && !wifi->radio[slot].slow) {
		begin_station(wifi, station);
		finish(wifi, wifi->patience);
	}
	begin_next(wifi);
	*report = station->report;
	return station->known;
}

static void
take_radio_event(struct wifi *wifi, unsigned slot, struct nlmsghdr *message)
{
	const struct genlmsghdr *header = nlmsg_data(message);
	struct radio *radio = &wifi->radio[slot];
	bool acknowledged = nl80211_attribute(message, NL80211_ATTR_ACK) != NULL;
	struct mac_addr mac;

	switch (header->cmd) {
	case NL80211_CMD_DEL_STATION:
		if (!attr_copy(nl80211_attribute(message, NL80211_ATTR_MAC), &mac, sizeof(mac)))
			break;
		forget_station(wifi, find_station(wifi, slot, &mac));
		wifi->listener.station_gone(wifi->listener.ctx, slot, &mac);
		break;
	case NL80211_CMD_FRAME_TX_STATUS:
		if (nl80211_is_test_frame(message))
			report_test(wifi, slot, acknowledged ? ACK_TEST_FAKED : ACK_TEST_HONEST);
		break;
	case NL80211_CMD_JOIN_IBSS:
	case NL80211_CMD_ROAM:
		want(radio, JOB_READ_CELLS);
		radio->tests_left = TEST_TRIES;
		test_acks(wifi, slot);
		break;
	case NL80211_CMD_NEW_STATION: /* a station shows that the radio is on the air */
		test_acks(wifi, slot);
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
	ifindex = attr_u32(nl80211_attribute(message, NL80211_ATTR_IFINDEX));
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		if (wifi->radio[slot].up && wifi->radio[slot].facts.ifindex == ifindex)
			take_radio_event(wifi, slot, message);
	}
}

/* An overflow of the socket is ignored, since the router's probes notice a lost station too. */
void
wifi_read(struct wifi *wifi, unsigned limit)
{
	finish(wifi, 0);
	netlink_read(&wifi->events, limit, take_event, wifi);
	begin_next(wifi);
}

/* Cells. */

const struct cell *
wifi_cell(const struct wifi *wifi, unsigned slot)
{
	if (wifi->family == 0 || wifi->radio[slot].facts.cells.own.frequency == 0)
		return NULL;
	return &wifi->radio[slot].facts.cells.own;
}

bool
wifi_may_merge(const struct wifi *wifi, unsigned slot)
{
	return wifi_cell(wifi, slot) != NULL ||
	       (wifi->family != 0 && wifi->radio[slot].merge.state != MERGE_WAITING);
}

bool
wifi_merge(struct wifi *wifi, unsigned slot, struct company company, usec now)
{
	struct radio *radio = &wifi->radio[slot];
	const struct merge_view view = {
		.cells = &radio->facts.cells,
		.preset = radio->facts.preset_bssid,
		.company = company,
		.overhears = radio->facts.abilities.tx_status, /* as mac80211 does both */
	};
	enum merge_action action = MERGE_NOTHING;

	if (radio->jobs_due == 0 &&
	    !(wifi->worker.busy && wifi->job.slot == slot && wifi->job.kind != JOB_STATION))
		action = merge_step(&radio->merge, &view, now);
	if (action == MERGE_SCAN)
		want(radio, JOB_SCAN);
	else if (action == MERGE_READ)
		want(radio, JOB_READ_CELLS);
	else if (action == MERGE_JOIN)
		want(radio, JOB_JOIN);
	begin_next(wifi);
	return action == MERGE_GREET;
}

void
wifi_search_failed(struct wifi *wifi)
{
	for (unsigned slot = 0; wifi->family != 0 && slot < IFACES_MAX; slot++)
		wifi->radio[slot].merge.search_failed = true;
}
