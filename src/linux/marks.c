/*
 * Gives a held packet its mark back, for the queues, filters and tunnels that go by marks.
 *
 * The TUN device does not tell of marks. So the ruleset reports each unrouted packet that has one,
 * and the mark is kept for the packet's flow. Ordinary samples do the same for salvaged packets.
 */
#include <netinet/in.h>

#include "linux/internal.h"
#include "traild/bytes.h"

#define MARK_MEMORY SEC(10) /* no packet is held for longer */

/* False if the packet is not IP. */
static bool
flow_of(const uint8_t *packet, size_t len, struct marked_flow *flow, bool *fragment)
{
	struct ip_header ip;
	struct reader in;

	if (!ip_header_read(packet, len, &ip) || ip.header_len > len)
		return false;
	*flow = (struct marked_flow){ .source = ip.source, .destination = ip.destination };
	*fragment = ip.fragment;
	in = reader_of(packet + ip.header_len, len - ip.header_len);
	if (ip.protocol == IPPROTO_TCP || ip.protocol == IPPROTO_UDP) {
		flow->ports = read_u32(&in);
	} else if (ip.protocol == IPPROTO_ICMP || ip.protocol == IPPROTO_ICMPV6) {
		read_u32(&in); /* type, code and checksum */
		flow->ports = read_u16(&in);
	}
	return true;
}

/* The ruleset sees a packet before it is cut up, and a fragment has only the addresses to go by. */
static struct marked_flow *
find(struct host *host, const struct marked_flow *key, bool fragment)
{
	struct marked_flow *flow = host->marked;

	for (usec now = host_now(); flow < host->marked + MARKED_FLOWS; flow++) {
		if (now < flow->until && (fragment || flow->ports == key->ports) &&
		    ip_equal(&flow->destination, &key->destination) &&
		    ip_equal(&flow->source, &key->source))
			return flow;
	}
	return NULL;
}

void
marks_note(struct host *host, const struct sample *sample)
{
	struct marked_flow noted, *place;
	bool fragment;

	if (sample->mark == 0 || (sample->mark & MARK_TAG_MASK) == MARK_TAG ||
	    !flow_of(sample->packet, sample->len, &noted, &fragment))
		return;
	noted.mark = sample->mark;
	noted.until = host_now() + MARK_MEMORY;
	place = find(host, &noted, fragment);
	*(place != NULL ? place : &host->marked[host->flows_marked++ % MARKED_FLOWS]) = noted;
}

uint32_t
marks_recall(struct host *host, const uint8_t *packet, size_t len)
{
	struct marked_flow key, *flow;
	bool fragment;

	if (!flow_of(packet, len, &key, &fragment) || (flow = find(host, &key, fragment)) == NULL)
		return 0;
	return flow->mark;
}
