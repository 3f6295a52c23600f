/* Runs one protocol on one field, and prints what happened as JSON. */
#include <algorithm>
#include <cinttypes>
#include <err.h>
#include <numeric>
#include <unistd.h>
#include <utility>

#include <ns3/aodv-helper.h>
#include <ns3/command-line.h>
#include <ns3/dsdv-helper.h>
#include <ns3/dsr-main-helper.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/olsr-helper.h>
#include <ns3/rng-seed-manager.h>

#include "field.h"
#include "routing.h"

extern "C" {
#include "traild/inspect.h"
}

using namespace ns3;

namespace
{

using Counters = std::map<std::string, uint64_t>;

void
install_protocol(const NodeContainer &nodes, const std::string &name, const Field &field)
{
	Driver driver = field.pi_driver      ? Driver::RADIO_WIDE
	                : field.radio == "g" ? Driver::FULL
	                                     : Driver::COUNTERS;
	InternetStackHelper stack;

	stack.SetIpv6StackInstall(false);
	if (const engine_ops *engine = engine_named(name.c_str()))
		stack.SetRoutingHelper(TrailHelper(engine, driver));
	else if (name == "aodv")
		stack.SetRoutingHelper(AodvHelper());
	else if (name == "dsdv")
		stack.SetRoutingHelper(DsdvHelper());
	else if (name == "olsr")
		stack.SetRoutingHelper(OlsrHelper());
	else if (name != "dsr")
		errx(2, "\"%s\" is neither an engine nor aodv, dsdv, dsr or olsr", name.c_str());
	stack.Install(nodes);
	if (name == "dsr") {
		DsrHelper dsr;

		DsrMainHelper().Install(dsr, nodes);
	}
}

void
check(const Field &field)
{
	if (field.radio != "b" && field.radio != "g")
		errx(2, "--radio must be b or g");
	if (field.nodes < 2 || field.nodes > NODES_MAX)
		errx(2, "--nodes must be from 2 to %d", NODES_MAX);
	if (!(field.width >= 1 && field.height >= 1))
		errx(2, "--width and --height must be 1 or more");
	if (!(field.min_speed > 0 && field.max_speed >= field.min_speed))
		errx(2, "--min-speed must be above 0, and --max-speed no less");
	if (!(field.rate > 0 && field.time > 0 && field.flow_time >= 2))
		errx(2, "--rate and --time must be above 0, and --flow-time 2 or more");
	if (!(field.pause >= 0 && field.uplink_rate >= 0))
		errx(2, "--pause and --uplink-rate must not be negative");
}

Counters
sum_counters(const NodeContainer &nodes)
{
	auto add = [](void *sums, const counter_view *counter) {
		(*static_cast<Counters *>(sums))[counter->name] += counter->value;
	};
	Counters sums;

	for (unsigned i = 0; i < nodes.GetN(); i++) {
		auto routing = nodes.Get(i)->GetObject<Ipv4>()->GetRoutingProtocol();
		auto trail = DynamicCast<TrailRouting>(routing);

		if (trail && trail->GetRouter() != nullptr)
			router_counters(trail->GetRouter(), add, &sums);
	}
	return sums;
}

void
report(Tally &tally, const Counters &counters)
{
	std::vector<double> &delays = tally.delays;
	const std::pair<const char *, uint64_t> counts[] = {
		{ "sent", tally.sent },
		{ "reachable", tally.reachable },
		{ "delivered", tally.delivered },
		{ "duplicates", tally.duplicates },
		{ "data_frames", tally.data_frames },
		{ "control_packets", tally.control_packets },
		{ "control_bytes", tally.control_bytes },
		{ "warm_up_packets", tally.warm_up_packets },
		{ "dsr_acks", tally.dsr_acks },
		{ "data_air_ms", tally.data_air.GetMilliSeconds() },
		{ "multicast_air_ms", tally.multicast_air.GetMilliSeconds() },
		{ "unicast_air_ms", tally.unicast_air.GetMilliSeconds() },
	};
	const char *comma = "";

	printf("{\"world\": \"%016" PRIx64 "\"", tally.world_hash);
	for (const auto &[name, value] : counts)
		printf(", \"%s\": %" PRIu64, name, value);
	std::sort(delays.begin(), delays.end());
	if (!delays.empty())
		printf(", \"mean_delay_ms\": %.2f, \"median_delay_ms\": %.2f",
		       1e3 * std::accumulate(delays.begin(), delays.end(), 0.0) / delays.size(),
		       1e3 * delays[delays.size() / 2]);
	printf(", \"counters\": {");
	for (const auto &[name, value] : counters)
		if (value > 0)
			printf("%s\"%s\": %" PRIu64, std::exchange(comma, ", "), name.c_str(),
			       value);
	printf("}}\n");
}

} // namespace

int
main(int argc, char **argv)
{
	std::string protocol = engine_info(engine_at(0))->name;
	CommandLine options;
	NodeContainer nodes;
	Field field;
	Tally tally;

	options.AddValue("protocol", "an engine, or aodv, dsdv, dsr or olsr", protocol);
	options.AddValue("radio", "b for the papers' radio, or g for 802.11g with fading",
	                 field.radio);
	options.AddValue("pi-driver", "traild learns nothing of a neighbor from the driver",
	                 field.pi_driver);
	options.AddValue("nodes", "how many", field.nodes);
	options.AddValue("width", "of the field, in metres", field.width);
	options.AddValue("height", "of the field, in metres", field.height);
	options.AddValue("min-speed", "in metres a second", field.min_speed);
	options.AddValue("max-speed", "in metres a second", field.max_speed);
	options.AddValue("pause", "at each waypoint, in seconds", field.pause);
	options.AddValue("flows", "how many at a time", field.flows);
	options.AddValue("rate", "of a flow, in packets a second", field.rate);
	options.AddValue("flow-time", "seconds that a flow lasts", field.flow_time);
	options.AddValue("uplink-rate", "makes node 0 a gateway, with this rate towards it",
	                 field.uplink_rate);
	options.AddValue("time", "simulated seconds; traffic starts after 20", field.time);
	options.AddValue("seed", "of all that is random", field.seed);
	options.Parse(argc, argv);
	check(field);

	Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler")); /* the fastest */
	RngSeedManager::SetRun(field.seed);
	nodes.Create(field.nodes);
	move_nodes(nodes, field);

	NetDeviceContainer radios = install_radios(nodes, field);

	install_protocol(nodes, protocol, field);
	connect_radios(radios, tally);
	start_traffic(nodes, field, tally);
	Simulator::Stop(Seconds(field.time));
	Simulator::Run();
	report(tally, sum_counters(nodes));
	/* ns-3's DSR crashes when it is taken down. */
	_exit(fflush(stdout) == 0 ? 0 : 1);
}
