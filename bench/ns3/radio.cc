/*
 * 802.11b at 2 Mb/s without RTS/CTS, heard within RANGE and not beyond. As in the papers, every
 * protocol's control packets wait in a queue of their own, which is served before data.
 */
#include "field.h"

#include <ns3/arp-cache.h>
#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/double.h>
#include <ns3/drop-tail-queue.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-queue-disc-item.h>
#include <ns3/queue-disc.h>
#include <ns3/string.h>
#include <ns3/traffic-control-layer.h>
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
install_radios(const NodeContainer &nodes)
{
	StringValue rate("DsssRate2Mbps");
	YansWifiChannelHelper channel;
	YansWifiPhyHelper phy;
	WifiMacHelper mac;
	WifiHelper wifi;

	/* The MAC holds only the frame that it is sending, so nothing can get ahead of control. */
	Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("1p"));
	Config::SetDefault("ns3::WifiMacQueue::MaxDelay", StringValue("100s"));
	channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
	channel.AddPropagationLoss("ns3::RangePropagationLossModel", "MaxRange",
	                           DoubleValue(RANGE));
	phy.SetChannel(channel.Create());
	mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(false));
	wifi.SetStandard(WIFI_STANDARD_80211b);
	wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate,
	                             "ControlMode", rate, "NonUnicastMode", rate);
	return wifi.Install(phy, mac, nodes);
}

void
connect_radios(const NetDeviceContainer &radios, Tally &tally)
{
	for (unsigned i = 0; i < radios.GetN(); i++)
		radios.Get(i)
		    ->GetNode()
		    ->GetObject<TrafficControlLayer>()
		    ->SetRootQueueDiscOnDevice(radios.Get(i), CreateObject<ControlFirst>(tally));
	fill_arp_caches(Ipv4AddressHelper("10.77.0.0", "255.255.0.0").Assign(radios), radios);
}
