/* What Wi-Fi drivers of each kind say about their stations. */
#include "world.h"

#define ACK_TEST_DELAY MSEC(20)

static void
end_ack_test(struct sim *sim, struct node *node, void *payload)
{
	static const enum ack_test results[] = {
		[SIM_DRIVER_STATION] = ACK_TEST_HONEST,
		[SIM_DRIVER_DEVICE] = ACK_TEST_DEVICE_WIDE,
		[SIM_DRIVER_FAKED] = ACK_TEST_FAKED,
	};
	unsigned iface = *(unsigned *)payload;

	if (node->router == NULL || !port_is_up(node, iface))
		return;
	router_ack_test(router_enter(node), iface, results[node->port[iface].iface.driver],
	                sim->now);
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

void
driver_heard(struct node *node, unsigned iface, const struct mac_addr *from, int signal_dbm)
{
	struct known_station *station;

	if (node->port[iface].iface.driver == SIM_DRIVER_NONE)
		return;
	station = find_station(node, iface, from);
	if (station == NULL) {
		station = APPEND(node->stations);
		*station = (struct known_station){ iface, *from, { .has_counters = true } };
	}
	station->report.has_signal = signal_dbm != 0;
	station->report.signal_dbm = signal_dbm;
}

void
driver_sent(struct node *node, const struct link_peer *to, unsigned tries, bool acknowledged)
{
	struct port *port = &node->port[to->iface];
	struct known_station *station = find_station(node, to->iface, &to->mac);

	port->failed += !acknowledged;
	if (station == NULL)
		return;
	station->report.sent++;
	if (port->iface.driver == SIM_DRIVER_STATION) {
		station->report.failed += !acknowledged;
		station->report.retries += tries - 1;
	}
}

bool
driver_report(struct node *node, const struct link_peer *peer, struct station_report *report)
{
	const struct known_station *station = find_station(node, peer->iface, &peer->mac);

	if (station == NULL)
		return false;
	*report = station->report;
	if (node->port[peer->iface].iface.driver == SIM_DRIVER_DEVICE)
		report->failed = node->port[peer->iface].failed;
	return true;
}
