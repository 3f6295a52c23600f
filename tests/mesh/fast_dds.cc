// Fast DDS with its default discovery and transports: publishes its host name ten times a second,
// and prints each sample that it gets. It uses the RTPS layer, whose headers compile sooner.
#include <csignal>
#include <cstdio>
#include <unistd.h>

#include <fastdds/dds/publisher/qos/WriterQos.hpp>
#include <fastdds/dds/subscriber/qos/ReaderQos.hpp>
#include <fastdds/rtps/RTPSDomain.h>
#include <fastdds/rtps/attributes/RTPSParticipantAttributes.h>
#include <fastdds/rtps/history/ReaderHistory.h>
#include <fastdds/rtps/history/WriterHistory.h>
#include <fastdds/rtps/participant/RTPSParticipant.h>
#include <fastdds/rtps/reader/RTPSReader.h>
#include <fastdds/rtps/reader/ReaderListener.h>
#include <fastdds/rtps/writer/RTPSWriter.h>
#include <fastrtps/attributes/TopicAttributes.h>

using namespace eprosima::fastrtps;
using namespace eprosima::fastrtps::rtps;

constexpr uint32_t DOMAIN_ID = 1; // ddsperf is in domain 0
constexpr uint32_t SAMPLE_SIZE = 64;

struct Printer : ReaderListener {
	void onNewCacheChangeAdded(RTPSReader *reader, const CacheChange_t *const change) override
	{
		dprintf(STDOUT_FILENO, "sample from %.*s\n", int{ SAMPLE_SIZE },
		        reinterpret_cast<const char *>(change->serializedPayload.data));
		reader->getHistory()->remove_change(const_cast<CacheChange_t *>(change));
	}
};

int
main()
{
	std::signal(SIGTERM, [](int) { _exit(0); });

	RTPSParticipant *participant =
	    RTPSDomain::createParticipant(DOMAIN_ID, RTPSParticipantAttributes());
	const TopicAttributes topic("names", "text");
	WriterHistory written{ HistoryAttributes() };
	ReaderHistory received{ HistoryAttributes() };
	WriterAttributes writing;
	ReaderAttributes reading;
	Printer printer;

	if (participant == nullptr)
		return 1;

	RTPSWriter *writer = RTPSDomain::createRTPSWriter(participant, writing, &written);
	RTPSReader *reader =
	    RTPSDomain::createRTPSReader(participant, reading, &received, &printer);

	if (!participant->registerWriter(writer, topic, eprosima::fastdds::dds::WriterQos()) ||
	    !participant->registerReader(reader, topic, eprosima::fastdds::dds::ReaderQos()))
		return 1;
	for (;;) {
		CacheChange_t *change = writer->new_change([] { return SAMPLE_SIZE; }, ALIVE);

		gethostname(reinterpret_cast<char *>(change->serializedPayload.data), SAMPLE_SIZE);
		change->serializedPayload.length = SAMPLE_SIZE;
		written.add_change(change);
		usleep(100000);
		written.remove_min_change();
	}
}
