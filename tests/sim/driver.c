/* What Wi-Fi drivers of each kind say about their stations. */
#include "world.h"

#define ACK_TEST_DELAY MSEC(20)
#define RADIO_TRIES 4
#define LOST_STATUS_DELAY SEC(2)

/* From the source of Linux 6.1 and 6.12. */
static const struct profile {
	const char *name;
	enum ack_test test;
	bool radio_wide;    /* one signal, rate and set of counters for all stations */
	bool fakes_data;    /* data frames count as acknowledged at the first try */
	bool hides_retries; /* it counts none */
	bool retries_fail;  /* each retry counts as a failure too */
	unsigned tries;     /* the most for one frame, or zero for the medium's */
	size_t stations;    /* the most that it knows, or zero */
	double status_loss; /* the chance that a delivered frame later counts as failed */
} profiles[SIM_DRIVERS] = {
	[SIM_DRIVER_NONE] = { "none" },
	[SIM_DRIVER_STATION] = { "station" },
	[SIM_DRIVER_BRCMFMAC] = { "brcmfmac", ACK_TEST_DEVICE_WIDE, .radio_wide = true,
	                          .hides_retries = true },
	[SIM_DRIVER_FAKED] = { "faked", ACK_TEST_FAKED, .fakes_data = true },
	[SIM_DRIVER_RTW88] = { "rtw88", .fakes_data = true },
	[SIM_DRIVER_ATH9K_HTC] = { "ath9k_htc", .hides_retries = true, .stations = 7 },
	[SIM_DRIVER_RT2800USB] = { "rt2800usb", .tries = 3, .status_loss = 0.002 },
	[SIM_DRIVER_MT7915] = { "mt7915", .retries_fail = true },
};

const char *
sim_driver_name(enum sim_driver driver)
{
	return profiles[driver].name;
}

enum sim_driver
sim_use_each_driver(struct sim *sim)
{
	enum sim_driver driver = sim->seed % SIM_DRIVERS;

	sim_note(sim, "the driver is %s", sim_driver_name(driver));
	sim_use_driver(sim, driver);
	if (driver != SIM_DRIVER_NONE)
		sim->medium.tries = GREATER(sim->medium.tries, RADIO_TRIES);
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_iface(sim, n, 0)->late_reports = sim->seed / SIM_DRIVERS % 2;
	return driver;
}

static const struct profile *
profile_of(const struct node *node, unsigned iface)
{
	return &profiles[node->port[iface].iface.driver];
}

static void
end_ack_test(struct sim *sim, struct node *node, void *payload)
{
	unsigned iface = *(unsigned *)payload;

	if (node->router == NULL || !port_is_up(node, iface))
		return;
	router_ack_test(router_enter(node), iface, profile_of(node, iface)->test, sim->now);
	router_return(node);
}

void
driver_start(struct node *node, unsigned iface)
{
	const struct sim_iface *radio = &node->port[iface].iface;
	struct sim *sim = node->sim;

	if (radio->driver != SIM_DRIVER_NONE && !radio->no_ack_test)
		*(unsigned *)schedule(sim, sim->now + ACK_TEST_DELAY, end_ack_test, node,
		                      sizeof(iface)) = iface;
}

static struct known_station *
find_station(const struct node *node, unsigned iface, const struct mac_addr *mac)
{
	for (size_t i = 0; i < node->stations.count; i++) {
		struct known_station *station = &node->stations.item[i];

		if (station->iface == iface && mac_equal(&station->mac, mac))
			return station;
	}
	return NULL;
}

static bool
has_room(const struct node *node, unsigned iface)
{
	size_t known = 0, most = profile_of(node, iface)->stations;

	for (size_t i = 0; i < node->stations.count; i++)
		known += node->stations.item[i].iface == iface;
	return most == 0 || known < most;
}

void
driver_heard(struct node *node, unsigned iface, const struct mac_addr *from, int signal_dbm)
{
	struct station_report *radio = &node->port[iface].radio;
	struct known_station *station;

	if (node->port[iface].iface.driver == SIM_DRIVER_NONE)
		return;
	/* The loudest neighbor's, which does the most harm if it is taken for another's. */
	if (signal_dbm != 0 && (!radio->has_signal || signal_dbm > radio->signal_dbm)) {
		radio->has_signal = true;
		radio->signal_dbm = signal_dbm;
	}
	station = find_station(node, iface, from);
	if (station == NULL) {
		if (!has_room(node, iface))
			return;
		station = APPEND(node->stations);
		*station = (struct known_station){ .iface = iface, .mac = *from };
	}
	station->report.has_signal = signal_dbm != 0;
	station->report.signal_dbm = signal_dbm;
}

unsigned
driver_tries(const struct node *node, unsigned iface)
{
	unsigned most = profile_of(node, iface)->tries;

	return most != 0 ? LESSER(most, node->sim->medium.tries) : node->sim->medium.tries;
}

static void
count_lost_status(struct sim *sim, struct node *node, void *payload)
{
	const struct link_peer *to = payload;
	struct known_station *station = find_station(node, to->iface, &to->mac);

	(void)sim;
	if (station != NULL)
		station->report.failed++;
}

void
driver_sent(struct node *node, const struct link_peer *to, unsigned tries, bool acknowledged)
{
	const struct profile *profile = profile_of(node, to->iface);
	struct known_station *station = find_station(node, to->iface, &to->mac);
	const struct edge *edge = edge_to_peer(node, to);
	struct sim *sim = node->sim;

	if (station == NULL)
		return;

	struct station_report *report =
	    profile->radio_wide ? &node->port[to->iface].radio : &station->report;

	report->sent++;
	if (edge != NULL)
		report->rate = edge->link.rate;
	if (acknowledged && !profile->radio_wide && edge->link.signal_dbm != 0)
		report->signal_dbm = edge->link.signal_dbm; /* as of the station's own beacons */
	if (profile->fakes_data || node->port[to->iface].iface.lies)
		return;
	report->failed += !acknowledged + (profile->retries_fail ? tries - 1 : 0);
	report->retries += profile->hides_retries ? 0 : tries - 1;
	if (acknowledged && profile->status_loss > 0 &&
	    rng_chance(&sim->noise, profile->status_loss))
		*(struct link_peer *)schedule(sim, sim->now + LOST_STATUS_DELAY, count_lost_status,
		                              node, sizeof(*to)) = *to;
}

bool
driver_report(struct node *node, const struct link_peer *peer, struct station_report *report)
{
	const struct port *port = &node->port[peer->iface];
	struct known_station *station = find_station(node, peer->iface, &peer->mac);
	bool radio_wide = profile_of(node, peer->iface)->radio_wide;

	if (station == NULL)
		return false;

	struct station_report present = radio_wide ? port->radio : station->report;
	/* The Pi's radio is too slow for the host to wait for. */
	bool late = radio_wide || port->iface.late_reports;
	bool answered = !late || station->asked;

	present.has_counters = true;
	present.radio_wide = radio_wide;
	if (answered)
		*report = late ? station->fetched : present;
	station->fetched = present;
	station->asked = true;
	return answered;
}
