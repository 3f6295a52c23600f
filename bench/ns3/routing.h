/*
 * traild's router as an ns-3 routing protocol, for a node with one Wi-Fi device. It stands where
 * the Linux host does: it forwards by the router's routes, hands over what has none, samples the
 * rest, and reports the MAC's counters for each station.
 */
#ifndef TRAILD_NS3_ROUTING_H
#define TRAILD_NS3_ROUTING_H

#include <map>

#include <ns3/arp-cache.h>
#include <ns3/ipv4-routing-helper.h>
#include <ns3/ipv4-routing-protocol.h>
#include <ns3/random-variable-stream.h>
#include <ns3/wifi-phy.h>

extern "C" {
#include "traild/router.h"
}

namespace ns3
{

class WifiMpdu;

/* What the router is told of each station. */
enum class Driver {
	COUNTERS,   /* and one loud signal for all, which gives no warning of a break */
	FULL,       /* counters, signal and rate, as by mac80211 */
	RADIO_WIDE, /* nothing, as on the Raspberry Pi */
};

class TrailRouting : public Ipv4RoutingProtocol
{
      public:
	/* The address and the identity are filled in when the simulation starts. */
	TrailRouting(const router_config &config, Driver driver);

	Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header &header, Ptr<NetDevice>,
	                           Socket::SocketErrno &error) override;
	bool RouteInput(Ptr<const Packet> payload, const Ipv4Header &header,
	                Ptr<const NetDevice> from, UnicastForwardCallback, MulticastForwardCallback,
	                LocalDeliverCallback deliver, ErrorCallback) override;
	void SetIpv4(Ptr<Ipv4> stack) override;
	void PrintRoutingTable(Ptr<OutputStreamWrapper> stream, Time::Unit) const override;

	/* The interface never changes. */
	void NotifyInterfaceUp(uint32_t) override
	{
	}
	void NotifyInterfaceDown(uint32_t) override
	{
	}
	void NotifyAddAddress(uint32_t, Ipv4InterfaceAddress) override
	{
	}
	void NotifyRemoveAddress(uint32_t, Ipv4InterfaceAddress) override
	{
	}

	/* For traild/inspect.h. Null until the simulation starts. */
	const struct router *GetRouter() const
	{
		return router;
	}

      private:
	struct Station {
		station_report counters = {};
		double signal = 0, rate = 0; /* moving means, in dBm and kbit/s; zero at first */
	};

	void DoDispose() override;
	void Start();
	router_host Hooks();
	void Tick();
	void AwaitDeadline();

	void SendControl(const datagram &datagram);
	void ReceiveControl(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address &from,
	                    const Address &, NetDevice::PacketType);
	void ReadControl(Ptr<const Packet> frame);
	void Pin(const link_peer &peer);

	bool Transmit(Ptr<const Packet> payload, const Ipv4Header &header, bool own);
	void Inject(const uint8_t *bytes, size_t len, bool own);
	const link_peer &ChooseNextHop(const kernel_route &route, Ptr<const Packet> payload,
	                               const Ipv4Header &header, bool own);
	bool SampleIsDue(Mac48Address from, Ipv4Address to);
	void SampleIn(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address &from,
	              const Address &, NetDevice::PacketType);

	station_report Report(Mac48Address address);
	void FrameHeard(Ptr<const Packet> frame, uint16_t, WifiTxVector, MpduInfo,
	                SignalNoiseDbm level, uint16_t);
	void FrameOnAir(WifiConstPsduMap, WifiTxVector rate, double);
	void FrameSent(Ptr<const WifiMpdu> frame);
	void FrameRetried(Mac48Address);
	void FrameAcknowledged(Ptr<const WifiMpdu> frame);
	void FrameFailed(Mac48Address to);

	router_config config;
	Driver driver;
	iface_config iface = {};
	struct router *router = nullptr;
	Ptr<Ipv4> ipv4;
	Ptr<NetDevice> radio;
	Ptr<ArpCache> arp;
	Ptr<UniformRandomVariable> noise;
	Ipv4Address self;
	EventId tick;
	usec tick_due = NEVER;
	usec awake = 0; /* for the last control packet */
	std::map<node_id, kernel_route> routes;
	std::map<Mac48Address, Station> stations;
	double last_rate = 0; /* of the frame on the air, in kbit/s */
	uint32_t retries = 0; /* of the frame on the air: a driver tells of them at its end */
	std::map<std::pair<Mac48Address, Ipv4Address>, usec> next_sample;
};

/* For InternetStackHelper::SetRoutingHelper(). Install the stack without IPv6. */
class TrailHelper : public Ipv4RoutingHelper
{
      public:
	/* Presets throughout, and signed packets. */
	TrailHelper(const engine_ops *engine, Driver driver);

	TrailHelper *Copy() const override;
	Ptr<Ipv4RoutingProtocol> Create(Ptr<Node>) const override;

	router_config config = {};
	Driver driver;
};

} // namespace ns3

#endif
