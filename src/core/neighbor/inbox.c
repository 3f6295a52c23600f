/* What has come over a link but can't be acted on yet: early packets, and fragments of a TLV. */
#include <stdlib.h>

#include "core/neighbor/internal.h"

#define EARLY_PACKETS_MAX 4
#define EARLY_PACKET_LIFETIME SEC(1)
#define REASSEMBLY_TIME SEC(2)

/* A link joins one TLV at a time. */
struct reassembly {
	uint8_t type, serial;
	size_t len;
	uint32_t have; /* a bit for each fragment */
	usec began;
	uint8_t bytes[];
};

static void
drop_oldest(struct inbox *inbox)
{
	struct early_packet *oldest = inbox->early;

	inbox->early = oldest->next;
	free(oldest);
}

void
early_packet_keep(struct link *link, const struct packet_header *header, bool multicast,
                  struct reader tlvs, bool fresh)
{
	struct early_packet *packet;
	size_t waiting = 0;

	LL_COUNT(link->inbox->early, packet, waiting);
	if (waiting >= EARLY_PACKETS_MAX)
		drop_oldest(link->inbox);
	packet = malloc(sizeof(*packet) + tlvs.left);
	if (packet == NULL) {
		core_refused(link->router);
		return;
	}
	*packet = (struct early_packet){ .header = *header,
		                         .multicast = multicast,
		                         .fresh = fresh,
		                         .came = link->router->now,
		                         .len = tlvs.left };
	memcpy(packet->tlvs, tlvs.at, tlvs.left);
	LL_APPEND(link->inbox->early, packet);
	sweep_later(link->router);
}

void
early_packets_drop(struct link *link, bool all)
{
	struct inbox *inbox = link->inbox;

	while (inbox->early != NULL &&
	       (all || link->router->now - inbox->early->came >= EARLY_PACKET_LIFETIME))
		drop_oldest(inbox);
}

static bool
belongs(const struct reassembly *whole, const struct fragment *fragment, usec now)
{
	return whole != NULL && whole->type == fragment->type &&
	       whole->serial == fragment->serial && whole->len == fragment->total_len &&
	       now - whole->began < REASSEMBLY_TIME;
}

bool
reassembly_add(struct link *link, const struct fragment *fragment, struct tlv *whole)
{
	struct router *r = link->router;
	struct reassembly *parts = link->inbox->reassembly;

	if (!belongs(parts, fragment, r->now)) {
		free(parts);
		parts = link->inbox->reassembly = malloc(sizeof(*parts) + fragment->total_len);
		if (parts == NULL) {
			core_refused(r);
			return false;
		}
		*parts = (struct reassembly){ .type = fragment->type,
			                      .serial = fragment->serial,
			                      .len = fragment->total_len,
			                      .began = r->now };
		sweep_later(r);
	}
	memcpy(parts->bytes + (size_t)fragment->index * FRAGMENT_SIZE, fragment->bytes.at,
	       fragment->bytes.left);
	parts->have |= (uint32_t)1 << fragment->index;
	*whole = (struct tlv){ .type = parts->type, .body = reader_of(parts->bytes, parts->len) };
	return (size_t)__builtin_popcount(parts->have) * FRAGMENT_SIZE >= parts->len;
}

void
reassembly_drop(struct link *link)
{
	free(link->inbox->reassembly);
	link->inbox->reassembly = NULL;
}

bool
inbox_sweep(struct link *link)
{
	struct inbox *inbox = link->inbox;

	early_packets_drop(link, false);
	if (inbox->reassembly != NULL &&
	    link->router->now - inbox->reassembly->began >= REASSEMBLY_TIME)
		reassembly_drop(link);
	return inbox->early != NULL || inbox->reassembly != NULL;
}
