/* The parts of one simulated field, which are the same whatever protocol routes it. */
#ifndef TRAILD_NS3_FIELD_H
#define TRAILD_NS3_FIELD_H

#include <string>
#include <vector>

#include <ns3/net-device-container.h>
#include <ns3/node-container.h>

constexpr double RANGE = 250;  /* metres */
constexpr double WARM_UP = 20; /* seconds without data, for the proactive protocols to settle */
constexpr uint16_t DATA_PORT = 9;

/* In metres, seconds and packets a second. */
struct Field {
	std::string radio = "b"; /* or "g": see radio.cc */
	bool pi_driver = false;  /* it tells traild nothing of any one neighbor */
	unsigned nodes = 30;
	double width = 1000, height = 500;
	double min_speed = 20, max_speed = 20, pause = 0;
	unsigned flows = 20;
	double rate = 4;
	double flow_time = 150; /* then another pair of nodes takes over */
	double uplink_rate = 0; /* if not zero, every flow comes from node 0, and has a way back */
	double time = 100;
	unsigned seed = 1;
};

struct Tally {
	uint64_t sent = 0, reachable = 0, delivered = 0, duplicates = 0;
	std::vector<double> delays;
	uint64_t data_frames = 0, control_packets = 0, control_bytes = 0, dsr_acks = 0;
	uint64_t warm_up_packets = 0; /* which control_packets leaves out */
	/* Of all radios after the warm-up, with retries and acknowledgements. */
	ns3::Time data_air, multicast_air, unicast_air; /* the last two are of control */
	uint64_t world_hash = 0; /* of every packet offered, and where all nodes were just then */
};

/* world.cc: movement and traffic, drawn from the seed alone. */
void move_nodes(const ns3::NodeContainer &nodes, const Field &field);
void start_traffic(const ns3::NodeContainer &nodes, const Field &field, Tally &tally);

/* radio.cc */
ns3::NetDeviceContainer install_radios(const ns3::NodeContainer &nodes, const Field &field);
/* Needs the IP stack. Adds addresses, full ARP caches and the queues, which do the counting. */
void connect_radios(const ns3::NetDeviceContainer &radios, Tally &tally);

#endif
