#include "field.h"

#include <random>

#include <ns3/constant-velocity-mobility-model.h>
#include <ns3/inet-socket-address.h>
#include <ns3/ipv4.h>
#include <ns3/simulator.h>
#include <ns3/udp-socket-factory.h>

using namespace ns3;

namespace
{

constexpr size_t PAYLOAD = 512;
constexpr double RAMP = 10; /* within which the first flows start */
constexpr double DRAIN = 3; /* for the last packets to arrive */

/* ns-3's own streams shift with whatever a protocol draws. */
class Dice
{
      public:
	Dice(unsigned seed, unsigned stream) : engine(uint64_t(seed) << 32 | stream)
	{
	}
	double between(double low, double high)
	{
		return low + (high - low) * engine() / 0x1p64;
	}
	unsigned below(unsigned limit)
	{
		return engine() % limit;
	}

      private:
	std::mt19937_64 engine;
};

/* Random waypoints. A node begins with a pause. */
void
plan_walk(Ptr<Node> node, const Field &field)
{
	auto model = CreateObject<ConstantVelocityMobilityModel>();
	Dice dice(field.seed, 1 + node->GetId());
	auto spot = [&] {
		return Vector{ dice.between(0, field.width), dice.between(0, field.height), 0 };
	};
	Vector here = spot();

	model->SetPosition(here);
	node->AggregateObject(model);
	for (double time = field.pause; time < field.time; time += field.pause) {
		Vector next = spot(), way = next - here;
		double span = way.GetLength() / dice.between(field.min_speed, field.max_speed);
		Vector velocity(way.x / span, way.y / span, 0);

		Simulator::Schedule(Seconds(time), [=] { model->SetVelocity(velocity); });
		time += span;
		Simulator::Schedule(Seconds(time), [=] { model->SetVelocity(Vector()); });
		here = next;
	}
}

bool
path_exists(const std::vector<Vector> &places, unsigned from, unsigned to)
{
	std::vector<bool> seen(places.size());
	std::vector<unsigned> frontier = { from };

	while (!frontier.empty() && !seen[to]) {
		const Vector &here = places[frontier.back()];

		frontier.pop_back();
		for (unsigned i = 0; i < places.size(); i++) {
			if (!seen[i] &&
			    CalculateDistanceSquared(here, places[i]) <= RANGE * RANGE) {
				seen[i] = true;
				frontier.push_back(i);
			}
		}
	}
	return seen[to];
}

class Traffic : public SimpleRefCount<Traffic>
{
      public:
	Traffic(const NodeContainer &all, Tally &counts);
	void Flow(unsigned from, unsigned to, double rate, double start, double end);

      private:
	struct Record {
		Time sent;
		bool delivered;
	};

	void Send(Ptr<Socket> socket, unsigned to, Time gap, Time end);
	void Receive(Ptr<Socket> socket);
	void Fold(uint64_t value)
	{
		tally.world_hash = (tally.world_hash ^ value) * 0x100000001b3;
	}

	NodeContainer nodes;
	Tally &tally;
	std::vector<Ptr<MobilityModel>> walks;
	std::vector<Record> records;
};

Traffic::Traffic(const NodeContainer &all, Tally &counts) : nodes(all), tally(counts)
{
	for (unsigned i = 0; i < nodes.GetN(); i++) {
		auto sink = Socket::CreateSocket(nodes.Get(i), UdpSocketFactory::GetTypeId());

		sink->Bind(InetSocketAddress(Ipv4Address::GetAny(), DATA_PORT));
		sink->SetRecvCallback(MakeCallback(&Traffic::Receive, Ptr<Traffic>(this)));
		walks.push_back(nodes.Get(i)->GetObject<MobilityModel>());
	}
}

void
Traffic::Flow(unsigned from, unsigned to, double rate, double start, double end)
{
	auto socket = Socket::CreateSocket(nodes.Get(from), UdpSocketFactory::GetTypeId());

	Simulator::ScheduleWithContext(from, Seconds(start), &Traffic::Send, this, socket, to,
	                               Seconds(1 / rate), Seconds(end));
}

void
Traffic::Send(Ptr<Socket> socket, unsigned to, Time gap, Time end)
{
	unsigned from = socket->GetNode()->GetId();
	Ipv4Address address = nodes.Get(to)->GetObject<Ipv4>()->GetAddress(1, 0).GetLocal();
	uint64_t payload[PAYLOAD / sizeof(uint64_t)] = { records.size() };
	std::vector<Vector> places;

	if (Now() >= end)
		return;
	for (const auto &walk : walks) {
		places.push_back(walk->GetPosition());
		Fold(std::lround(places.back().x) << 16 | std::lround(places.back().y));
	}
	Fold(Now().GetMicroSeconds());
	Fold(from << 16 | to);
	tally.sent++;
	tally.reachable += path_exists(places, from, to);
	records.push_back({ Now(), false });
	socket->SendTo(reinterpret_cast<uint8_t *>(payload), PAYLOAD, 0,
	               InetSocketAddress(address, DATA_PORT));
	Simulator::Schedule(gap, &Traffic::Send, this, socket, to, gap, end);
}

void
Traffic::Receive(Ptr<Socket> socket)
{
	uint64_t serial;

	socket->Recv()->CopyData(reinterpret_cast<uint8_t *>(&serial), sizeof(serial));

	Record &record = records.at(serial);

	if (record.delivered) {
		tally.duplicates++;
		return;
	}
	record.delivered = true;
	tally.delivered++;
	tally.delays.push_back((Now() - record.sent).GetSeconds());
}

} // namespace

void
move_nodes(const NodeContainer &nodes, const Field &field)
{
	for (unsigned i = 0; i < nodes.GetN(); i++)
		plan_walk(nodes.Get(i), field);
}

void
start_traffic(const NodeContainer &nodes, const Field &field, Tally &tally)
{
	auto traffic = Create<Traffic>(nodes, tally); /* its sinks keep it alive */
	Dice dice(field.seed, 0);
	double last = field.time - DRAIN;

	for (unsigned slot = 0; slot < field.flows; slot++) {
		double start = WARM_UP + dice.between(0, RAMP);
		/* A short first flow, so that they don't all change at once. */
		double end = start + dice.between(0, field.flow_time);

		for (; start < last; start = end, end += field.flow_time) {
			unsigned from = field.uplink_rate > 0 ? 0 : dice.below(field.nodes);
			unsigned to = (from + 1 + dice.below(field.nodes - 1)) % field.nodes;

			if (field.uplink_rate > 0) {
				traffic->Flow(to, from, field.uplink_rate, start,
				              std::min(end, last));
				start += 1;
			}
			traffic->Flow(from, to, field.rate, start, std::min(end, last));
		}
	}
}
