#include "routing.h"

#include <sodium.h>
#include <utility>

#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-route.h>
#include <ns3/ipv6-queue-disc-item.h>
#include <ns3/node.h>
#include <ns3/traffic-control-layer.h>
#include <ns3/udp-header.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>

namespace ns3
{
namespace
{

constexpr uint32_t LOOPBACK = 0, RADIO = 1; /* ns-3's interface numbers */
constexpr uint16_t ETHER_IPV4 = 0x0800, ETHER_IPV6 = 0x86dd;
constexpr int LOUD_DBM = -60;
constexpr uint32_t RATE_FRAMES_MIN = 100; /* as the Linux host waits for rate control to settle */
constexpr char GROUP[] = "ff12::8724";    /* CONTROL_GROUP, which is not valid C++ */
/* Microseconds for a daemon to wake. Without them all who hear a packet would answer in step. */
constexpr uint32_t WAKE_MIN = 100, WAKE_MAX = 500;

LogComponent events("traild", __FILE__); /* NS_LOG=traild prints the routers' events */

using Bytes = std::vector<uint8_t>;

usec
now()
{
	return Simulator::Now().GetMicroSeconds();
}

TrailRouting &
owner(void *ctx)
{
	return *static_cast<TrailRouting *>(ctx);
}

Mac48Address
to_ns3(const mac_addr &mac)
{
	Mac48Address address;

	address.CopyFrom(mac.bytes);
	return address;
}

Ipv6Address
to_ns3(const ip_addr &ip)
{
	return Ipv6Address::Deserialize(ip.bytes);
}

mac_addr
from_ns3(Mac48Address address)
{
	mac_addr mac;

	address.CopyTo(mac.bytes);
	return mac;
}

ip_addr
from_ns3(Ipv6Address address)
{
	ip_addr ip;

	address.GetBytes(ip.bytes);
	return ip;
}

/* ns-3 has no IPv4 route through an IPv6 next hop, so each peer gets an alias in 169.254/16. */
Ipv4Address
alias_of(const link_peer &peer)
{
	return Ipv4Address(0xa9fe0000 | peer.mac.bytes[4] << 8 | peer.mac.bytes[5]);
}

Bytes
bytes_of(Ptr<const Packet> packet)
{
	Bytes bytes(packet->GetSize());

	packet->CopyData(bytes.data(), bytes.size());
	return bytes;
}

Bytes
bytes_of(Ptr<const Packet> payload, Ipv4Header header)
{
	Ptr<Packet> packet = payload->Copy();

	header.EnableChecksum();
	packet->AddHeader(header);
	return bytes_of(packet);
}

Ptr<Ipv4Route>
make_route(const Ipv4Header &header, Ipv4Address source, Ipv4Address via, Ptr<NetDevice> device)
{
	Ptr<Ipv4Route> route = Create<Ipv4Route>();

	route->SetDestination(header.GetDestination());
	route->SetSource(source);
	route->SetGateway(via);
	route->SetOutputDevice(device);
	return route;
}

void
add_to_mean(double &mean, double sample)
{
	mean = mean == 0 ? sample : mean + (sample - mean) / 8;
}

} // namespace

TrailRouting::TrailRouting(const router_config &settings, Driver kind)
    : config(settings), driver(kind), noise(CreateObject<UniformRandomVariable>())
{
}

void
TrailRouting::SetIpv4(Ptr<Ipv4> stack)
{
	ipv4 = stack;
	/* Nodes do not boot in step. */
	Simulator::Schedule(Seconds(noise->GetValue()), &TrailRouting::Start, this);
}

void
TrailRouting::DoDispose()
{
	if (router != nullptr)
		router_free(router);
	router = nullptr;
	ipv4 = nullptr;
	radio = nullptr;
	arp = nullptr;
	Ipv4RoutingProtocol::DoDispose();
}

router_host
TrailRouting::Hooks()
{
	router_host host = {};

	host.ctx = this;
	host.random = [](void *ctx) { return owner(ctx).noise->GetInteger(0, UINT32_MAX - 1); };
	host.send = [](void *ctx, const datagram *datagram) { owner(ctx).SendControl(*datagram); };
	host.route_set = [](void *ctx, const kernel_route *route) {
		owner(ctx).routes[ip_low32(&route->destination.addr)] = *route;
	};
	host.route_clear = [](void *ctx, const ip_prefix *destination) {
		owner(ctx).routes.erase(ip_low32(&destination->addr));
	};
	host.static_neighbor_set = [](void *ctx, const link_peer *peer) { owner(ctx).Pin(*peer); };
	host.static_neighbor_clear = [](void *, const link_peer *) {}; /* an alias is never wrong */
	host.release = [](void *ctx, const uint8_t *packet, size_t len, bool own) {
		owner(ctx).Inject(packet, len, own);
	};
	host.send_error = [](void *ctx, const uint8_t *packet, size_t len) {
		owner(ctx).Inject(packet, len, true);
	};
	host.address_set = [](void *, node_id) {};
	host.station = [](void *ctx, const link_peer *peer, station_report *report) {
		*report = owner(ctx).Report(to_ns3(peer->mac));
		return true;
	};
	if (events.IsEnabled(LOG_INFO)) {
		host.event = [](void *ctx, const router_event *event) {
			fprintf(stderr, "%.4f %s %s: %s\n", Now().GetSeconds(),
			        node_text(owner(ctx).self.Get()).s, event->kind, event->text);
		};
	}
	return host;
}

void
TrailRouting::Start()
{
	Ptr<Node> node = ipv4->GetObject<Node>();
	Ipv4InterfaceAddress address = ipv4->GetAddress(RADIO, 0);
	router_host host = Hooks();

	radio = ipv4->GetNetDevice(RADIO);
	arp = ipv4->GetObject<Ipv4L3Protocol>()->GetInterface(RADIO)->GetArpCache();
	self = address.GetLocal();

	Ptr<WifiNetDevice> wifi = DynamicCast<WifiNetDevice>(radio);
	Mac48Address mac = wifi->GetMac()->GetAddress();

	wifi->GetMac()
	    ->GetTxopQueue(AC_BE_NQOS)
	    ->TraceConnectWithoutContext("Enqueue", MakeCallback(&TrailRouting::FrameSent, this));
	wifi->GetMac()->TraceConnectWithoutContext(
	    "AckedMpdu", MakeCallback(&TrailRouting::FrameAcknowledged, this));
	wifi->GetRemoteStationManager()->TraceConnectWithoutContext(
	    "MacTxDataFailed", MakeCallback(&TrailRouting::FrameRetried, this));
	wifi->GetRemoteStationManager()->TraceConnectWithoutContext(
	    "MacTxFinalDataFailed", MakeCallback(&TrailRouting::FrameFailed, this));
	if (driver == Driver::FULL) {
		wifi->GetPhy()->TraceConnectWithoutContext(
		    "MonitorSnifferRx", MakeCallback(&TrailRouting::FrameHeard, this));
		wifi->GetPhy()->TraceConnectWithoutContext(
		    "PhyTxPsduBegin", MakeCallback(&TrailRouting::FrameOnAir, this));
	}
	node->RegisterProtocolHandler(MakeCallback(&TrailRouting::ReceiveControl, this), ETHER_IPV6,
	                              radio);
	node->RegisterProtocolHandler(MakeCallback(&TrailRouting::SampleIn, this), ETHER_IPV4,
	                              radio);

	config.address = { ip_from_v4(self.Get()), uint8_t(address.GetMask().GetPrefixLength()) };
	mac.CopyTo(config.identity);
	snprintf(config.host_name, sizeof(config.host_name), "node%u", node->GetId());
	snprintf(iface.name, sizeof(iface.name), "wlan0");
	iface.link_local = from_ns3(Ipv6Address::MakeAutoconfiguredLinkLocalAddress(mac));
	iface.mac = from_ns3(mac);
	iface.mtu = 1500;
	iface.cost = COST_UNIT;

	router = router_new(&config, &host, now());
	NS_ABORT_MSG_IF(router == nullptr, "no memory for a router");
	router_iface_up(router, 0, &iface, now());
	router_ack_test(router, 0,
	                driver == Driver::RADIO_WIDE ? ACK_TEST_DEVICE_WIDE : ACK_TEST_HONEST,
	                now());
	AwaitDeadline();
}

/* A tick that comes early is cheaper than moving the event. */
void
TrailRouting::AwaitDeadline()
{
	usec due = router_deadline(router);

	if (due >= tick_due)
		return;
	tick.Cancel();
	tick_due = due;
	tick =
	    Simulator::Schedule(MicroSeconds(GREATER(due - now(), 0)), &TrailRouting::Tick, this);
}

void
TrailRouting::Tick()
{
	tick_due = NEVER;
	if (router_deadline(router) <= now())
		router_tick(router, now());
	AwaitDeadline();
}

void
TrailRouting::SendControl(const datagram &datagram)
{
	Ptr<Packet> packet = Create<Packet>(datagram.bytes, datagram.len);
	const link_peer *to = datagram.to;
	UdpHeader udp;
	Ipv6Header ip;

	udp.SetSourcePort(CONTROL_PORT);
	udp.SetDestinationPort(CONTROL_PORT);
	packet->AddHeader(udp);
	ip.SetSource(to_ns3(iface.link_local));
	ip.SetDestination(to != nullptr ? to_ns3(to->link_local) : Ipv6Address(GROUP));
	ip.SetNextHeader(Ipv6Header::IPV6_UDP);
	ip.SetPayloadLength(packet->GetSize());
	ip.SetHopLimit(1);

	Mac48Address mac = to != nullptr ? to_ns3(to->mac) : Mac48Address::GetBroadcast();

	ipv4->GetObject<TrafficControlLayer>()->Send(
	    radio, Create<Ipv6QueueDiscItem>(packet, mac, ETHER_IPV6, ip));
}

void
TrailRouting::ReceiveControl(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address &,
                             const Address &, NetDevice::PacketType)
{
	awake = GREATER(awake + 1, now() + noise->GetInteger(WAKE_MIN, WAKE_MAX));
	Simulator::Schedule(MicroSeconds(awake - now()), &TrailRouting::ReadControl, this, frame);
}

void
TrailRouting::ReadControl(Ptr<const Packet> frame)
{
	Ipv6Header ip;
	size_t headers = frame->PeekHeader(ip) + UdpHeader().GetSerializedSize();
	ip_addr from = from_ns3(ip.GetSource()), to = from_ns3(ip.GetDestination());
	Bytes bytes = bytes_of(frame);

	router_receive(router, 0, &from, &to, &bytes[headers], bytes.size() - headers, now());
	AwaitDeadline();
}

void
TrailRouting::Pin(const link_peer &peer)
{
	if (arp->Lookup(alias_of(peer)) != nullptr)
		return;

	ArpCache::Entry *entry = arp->Add(alias_of(peer));

	entry->SetMacAddress(to_ns3(peer.mac));
	entry->MarkPermanent();
}

/* A packet is not whole yet, so it goes round by the loopback device to RouteInput(). */
Ptr<Ipv4Route>
TrailRouting::RouteOutput(Ptr<Packet>, const Ipv4Header &header, Ptr<NetDevice>,
                          Socket::SocketErrno &error)
{
	error = router != nullptr ? Socket::ERROR_NOTERROR : Socket::ERROR_NOROUTETOHOST;
	if (router == nullptr)
		return nullptr;
	return make_route(header, self, Ipv4Address::GetLoopback(), ipv4->GetNetDevice(LOOPBACK));
}

bool
TrailRouting::RouteInput(Ptr<const Packet> payload, const Ipv4Header &header,
                         Ptr<const NetDevice> from, UnicastForwardCallback,
                         MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback)
{
	bool own = from != radio;
	Ipv4Header onward = header;

	if (header.GetDestination() == self) {
		deliver(payload, header, RADIO);
		return true;
	}
	if (router == nullptr || header.GetTtl() <= 1)
		return false;
	if (!own)
		onward.SetTtl(header.GetTtl() - 1);
	if (!Transmit(payload, onward, own)) {
		Bytes bytes = bytes_of(payload, onward);

		router_unrouted(router, bytes.data(), bytes.size(), 0, now());
		AwaitDeadline();
	}
	return true;
}

void
TrailRouting::Inject(const uint8_t *bytes, size_t len, bool own)
{
	Ptr<Packet> payload = Create<Packet>(bytes, len);
	Ipv4Header header;

	payload->RemoveHeader(header);
	Transmit(payload, header, own);
}

const link_peer &
TrailRouting::ChooseNextHop(const kernel_route &route, Ptr<const Packet> payload,
                            const Ipv4Header &header, bool own)
{
	if (route.count == 1 || route.spread == SPREAD_NONE || (route.spread == SPREAD_OWN && !own))
		return route.next_hop[0];
	if (route.per_packet)
		return route.next_hop[noise->GetInteger(0, route.count - 1)];

	uint32_t flow[] = { self.Get(), header.GetSource().Get(), header.GetDestination().Get(),
		            0 };

	payload->CopyData(reinterpret_cast<uint8_t *>(&flow[3]), sizeof(flow[3])); /* the ports */
	return route.next_hop[Hash32(reinterpret_cast<char *>(flow), sizeof(flow)) % route.count];
}

/* False if there is no route. It may run inside a hook, so the sample gets an event of its own. */
bool
TrailRouting::Transmit(Ptr<const Packet> payload, const Ipv4Header &header, bool own)
{
	auto found = routes.find(header.GetDestination().Get());

	if (found == routes.end() || found->second.count == 0)
		return false;

	Ipv4Address via = alias_of(ChooseNextHop(found->second, payload, header, own));

	if (SampleIsDue(Mac48Address(), header.GetDestination())) {
		Simulator::ScheduleNow([this, bytes = bytes_of(payload, header)] {
			router_data_out(router, bytes.data(), bytes.size(), 0, now());
			AwaitDeadline();
		});
	}
	ipv4->SendWithHeader(payload->Copy(), header, make_route(header, self, via, radio));
	return true;
}

bool
TrailRouting::SampleIsDue(Mac48Address from, Ipv4Address to)
{
	usec &due = next_sample[{ from, to }];

	if (now() < due)
		return false;
	due = now() + SAMPLE_PERIOD;
	return true;
}

void
TrailRouting::SampleIn(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address &from,
                       const Address &, NetDevice::PacketType)
{
	Mac48Address sender = Mac48Address::ConvertFrom(from);
	mac_addr mac = from_ns3(sender);
	Ipv4Header header;

	frame->PeekHeader(header);
	if (!SampleIsDue(sender, header.GetDestination()))
		return;
	router_data_in(router, 0, &mac, bytes_of(frame).data(), header.GetSerializedSize(), 0,
	               now());
	AwaitDeadline();
}

station_report
TrailRouting::Report(Mac48Address address)
{
	const Station &station = stations[address];
	station_report report = {};

	if (driver == Driver::RADIO_WIDE) {
		report.radio_wide = true;
		return report;
	}
	report = station.counters;
	report.has_counters = true;
	report.signal_dbm = driver == Driver::FULL ? std::lround(station.signal) : LOUD_DBM;
	report.has_signal = report.signal_dbm != 0;
	report.rate = report.sent >= RATE_FRAMES_MIN ? std::lround(station.rate) : 0;
	return report;
}

/* mac80211 takes the signal from the frames that are for this node. */
void
TrailRouting::FrameHeard(Ptr<const Packet> frame, uint16_t, WifiTxVector, MpduInfo,
                         SignalNoiseDbm level, uint16_t)
{
	WifiMacHeader header;

	frame->PeekHeader(header);
	if (header.IsData() &&
	    (header.GetAddr1().IsGroup() || header.GetAddr1() == to_ns3(iface.mac)))
		add_to_mean(stations[header.GetAddr2()].signal, level.signal);
}

void
TrailRouting::FrameOnAir(WifiConstPsduMap, WifiTxVector rate, double)
{
	last_rate = rate.GetMode().GetDataRate(rate) / 1000.0;
}

/* As in mac80211, a frame counts as sent when the radio takes it, before its fate is known. */
void
TrailRouting::FrameSent(Ptr<const WifiMpdu> frame)
{
	stations[frame->GetHeader().GetAddr1()].counters.sent++;
}

void
TrailRouting::FrameRetried(Mac48Address)
{
	retries++;
}

void
TrailRouting::FrameAcknowledged(Ptr<const WifiMpdu> frame)
{
	Station &station = stations[frame->GetHeader().GetAddr1()];

	station.counters.retries += std::exchange(retries, 0);
	add_to_mean(station.rate, last_rate);
}

void
TrailRouting::FrameFailed(Mac48Address to)
{
	stations[to].counters.retries +=
	    std::exchange(retries, 0) - 1; /* the first try is no retry */
	stations[to].counters.failed++;
}

void
TrailRouting::PrintRoutingTable(Ptr<OutputStreamWrapper> stream, Time::Unit) const
{
	for (const auto &[node, route] : routes)
		for (size_t i = 0; i < route.count; i++)
			*stream->GetStream() << Ipv4Address(node) << " via "
			                     << to_ns3(route.next_hop[i].mac) << "\n";
}

TrailHelper::TrailHelper(const engine_ops *engine, Driver kind) : driver(kind)
{
	NS_ABORT_MSG_IF(sodium_init() < 0, "libsodium did not start");
	config.engine = engine;
	config.core_tuning = tuning_preset(&core_tunables);
	config.engine_tuning = tuning_preset(&engine_info(engine)->tunables);
	config.keys.count = 1;
}

TrailHelper *
TrailHelper::Copy() const
{
	return new TrailHelper(*this);
}

Ptr<Ipv4RoutingProtocol>
TrailHelper::Create(Ptr<Node>) const
{
	return CreateObject<TrailRouting>(config, driver);
}

} // namespace ns3
