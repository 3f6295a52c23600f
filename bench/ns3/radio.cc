/*
 * Two radios, both without RTS/CTS. The papers' is 802.11b at 2 Mb/s, heard within RANGE and not
 * beyond. The other is 802.11g as Linux runs it: Minstrel picks each neighbor's rate, multicast
 * goes at 1 Mb/s, and the signal fades. As in the papers, every protocol's control packets wait in
 * a queue of their own, which is served before data.
 */
#include "field.h"

#include <map>

#include <ns3/arp-cache.h>
#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/double.h>
#include <ns3/drop-tail-queue.h>
#include <ns3/flow-id-tag.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-queue-disc-item.h>
#include <ns3/queue-disc.h>
#include <ns3/string.h>
#include <ns3/traffic-control-layer.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-psdu.h>
#include <ns3/yans-wifi-helper.h>

using namespace ns3;

namespace
{

constexpr uint8_t PROTOCOL_UDP = 17, PROTOCOL_DSR = 48;
constexpr uint8_t DSR_DATA = 2, DSR_OPTION_ACK = 32;

enum class Kind {
	DATA,
	CONTROL,
	DSR_ACK,
};

Kind
kind_of(Ptr<const QueueDiscItem> item)
{
	auto ip = DynamicCast<const Ipv4QueueDiscItem>(item);
	uint8_t protocol = ip ? ip->GetHeader().GetProtocol() : 0;
	uint8_t head[9] = {};

	item->GetPacket()->CopyData(head, sizeof(head));
	if (protocol == PROTOCOL_UDP && (head[2] << 8 | head[3]) == DATA_PORT)
		return Kind::DATA;
	if (protocol == PROTOCOL_DSR && head[1] == DSR_DATA)
		return Kind::DATA;
	return protocol == PROTOCOL_DSR && head[8] == DSR_OPTION_ACK ? Kind::DSR_ACK
	                                                             : Kind::CONTROL;
}

class ControlFirst : public QueueDisc
{
      public:
	explicit ControlFirst(Tally &counts)
	    : QueueDisc(QueueDiscSizePolicy::NO_LIMITS), tally(counts)
	{
		for (int i = 0; i < 2; i++)
			AddInternalQueue(CreateObjectWithAttributes<DropTailQueue<QueueDiscItem>>(
			    "MaxSize", StringValue("50p")));
	}

      private:
	bool DoEnqueue(Ptr<QueueDiscItem> item) override
	{
		Kind kind = kind_of(item);
		FlowIdTag tag(kind == Kind::DATA); /* for the AirtimeMeter */

		item->GetPacket()->ReplacePacketTag(tag);
		if (!GetInternalQueue(kind == Kind::DATA)->Enqueue(item))
			return false;
		tally.data_frames += kind == Kind::DATA;
		tally.dsr_acks += kind == Kind::DSR_ACK;
		if (kind == Kind::CONTROL && Now() < Seconds(WARM_UP)) {
			tally.warm_up_packets++;
		} else if (kind == Kind::CONTROL) {
			tally.control_packets++;
			tally.control_bytes += item->GetSize();
		}
		return true;
	}

	Ptr<QueueDiscItem> DoDequeue() override
	{
		return GetInternalQueue(GetInternalQueue(0)->IsEmpty())->Dequeue();
	}

	bool CheckConfig() override
	{
		return true;
	}
	void InitializeParams() override
	{
	}

	Tally &tally;
};

class AirtimeMeter : public SimpleRefCount<AirtimeMeter>
{
      public:
	explicit AirtimeMeter(Tally &counts) : tally(counts)
	{
	}

	void Transmission(WifiConstPsduMap frames, WifiTxVector rate, double)
	{
		const WifiPsdu &frame = *frames.begin()->second;
		Time *account =
		    frame.GetHeader(0).IsAck() ? last_account[frame.GetAddr1()] : AccountOf(frame);

		if (Now() >= Seconds(WARM_UP))
			*account +=
			    WifiPhy::CalculateTxDuration(frames, rate, WIFI_PHY_BAND_2_4GHZ);
	}

      private:
	Time *AccountOf(const WifiPsdu &frame)
	{
		FlowIdTag is_data;

		frame.GetPayload(0)->PeekPacketTag(is_data);
		return last_account[frame.GetAddr2()] = is_data.GetFlowId() ? &tally.data_air
		                                        : frame.GetAddr1().IsGroup()
		                                            ? &tally.multicast_air
		                                            : &tally.unicast_air;
	}

	Tally &tally;
	std::map<Mac48Address, Time *> last_account; /* of each sender */
};

void
set_up_80211b(WifiHelper &wifi, YansWifiChannelHelper &channel)
{
	StringValue rate("DsssRate2Mbps");

	channel.AddPropagationLoss("ns3::RangePropagationLossModel", "MaxRange",
	                           DoubleValue(RANGE));
	wifi.SetStandard(WIFI_STANDARD_80211b);
	wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate,
	                             "ControlMode", rate, "NonUnicastMode", rate);
}

/*
 * The mean signal is -70 dBm at 50 m, -78 at 100 m and -89 at RANGE, where only the lowest rates
 * get through, and not always. Each frame fades by itself, as with a line of sight and echoes.
 */
void
set_up_80211g(WifiHelper &wifi, YansWifiChannelHelper &channel, YansWifiPhyHelper &phy)
{
	DoubleValue depth(3);

	channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent",
	                           DoubleValue(2.7), "ReferenceLoss", DoubleValue(40));
	channel.AddPropagationLoss("ns3::NakagamiPropagationLossModel", "m0", depth, "m1", depth,
	                           "m2", depth);
	/* The default of -82 dBm would give every rate below 18 Mb/s the same range. */
	phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
	                              DoubleValue(-92));
	wifi.SetStandard(WIFI_STANDARD_80211g);
	wifi.SetRemoteStationManager("ns3::MinstrelWifiManager", "NonUnicastMode",
	                             StringValue("DsssRate1Mbps"));
}

/* AODV hears of failed frames only for permanent entries, which NeighborCacheHelper's are not. */
void
fill_arp_caches(const Ipv4InterfaceContainer &interfaces, const NetDeviceContainer &radios)
{
	for (unsigned i = 0; i < interfaces.GetN(); i++) {
		auto [ipv4, index] = interfaces.Get(i);
		auto cache = DynamicCast<Ipv4L3Protocol>(ipv4)->GetInterface(index)->GetArpCache();

		for (unsigned other = 0; other < interfaces.GetN(); other++) {
			ArpCache::Entry *entry = cache->Add(interfaces.GetAddress(other));

			entry->SetMacAddress(radios.Get(other)->GetAddress());
			entry->MarkPermanent();
		}
	}
}

} // namespace

NetDeviceContainer
install_radios(const NodeContainer &nodes, const Field &field)
{
	YansWifiChannelHelper channel;
	YansWifiPhyHelper phy;
	WifiMacHelper mac;
	WifiHelper wifi;

	/* The MAC holds only the frame that it is sending, so nothing can get ahead of control. */
	Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("1p"));
	Config::SetDefault("ns3::WifiMacQueue::MaxDelay", StringValue("100s"));
	channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
	if (field.radio == "g")
		set_up_80211g(wifi, channel, phy);
	else
		set_up_80211b(wifi, channel);
	phy.SetChannel(channel.Create());
	mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(false));
	return wifi.Install(phy, mac, nodes);
}

void
connect_radios(const NetDeviceContainer &radios, Tally &tally)
{
	auto meter = Create<AirtimeMeter>(tally);

	for (unsigned i = 0; i < radios.GetN(); i++) {
		auto radio = DynamicCast<WifiNetDevice>(radios.Get(i));

		radio->GetNode()->GetObject<TrafficControlLayer>()->SetRootQueueDiscOnDevice(
		    radio, CreateObject<ControlFirst>(tally));
		radio->GetPhy()->TraceConnectWithoutContext(
		    "PhyTxPsduBegin", MakeCallback(&AirtimeMeter::Transmission, meter));
	}
	fill_arp_caches(Ipv4AddressHelper("10.77.0.0", "255.255.0.0").Assign(radios), radios);
}
