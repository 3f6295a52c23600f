/* TLVs wait here until the event is over, so that they share packets and follow the routes. */
#include <stdlib.h>

#include "core/neighbor/internal.h"

#define URGENT_MAX 256 /* bytes of TLVs that may jump the queue */
#define RECENT_TIME SEC(1)
#define BOOT_PACKETS_MAX ((uint32_t)1 << 31)

struct outgoing {
	struct outgoing *prev, *next;
	struct iface *iface;
	const struct link *link; /* NULL: to the group */
	unsigned flags;
	bool urgent, bulk;
	struct writer tlvs;
	uint8_t bytes[CONTROL_PACKET_MAX];
};

static struct outgoing *
last_packet(struct iface *iface, const struct link *link)
{
	struct outgoing *last = NULL;
	struct outgoing *packet;

	DL_FOREACH (neighbors_of(iface->router)->output, packet)
		if (packet->iface == iface && packet->link == link)
			last = packet;
	return last;
}

static struct outgoing *
outgoing_new(struct iface *iface, const struct link *link)
{
	struct outgoing *packet = malloc(sizeof(*packet));

	if (packet == NULL)
		return NULL;
	packet->iface = iface;
	packet->link = link;
	packet->flags = 0;
	packet->urgent = packet->bulk = false;
	packet->tlvs = writer_of(packet->bytes + HEADER_SIZE, TLV_SPACE);
	return packet;
}

static struct outgoing *
packet_with_room(struct iface *iface, const struct link *link, size_t size)
{
	struct outgoing *packet = last_packet(iface, link);

	if (packet != NULL && packet->tlvs.size - packet->tlvs.len >= size)
		return packet;
	if ((packet = outgoing_new(iface, link)) != NULL)
		DL_APPEND(neighbors_of(iface->router)->output, packet);
	return packet;
}

static void
add_tlv(struct iface *iface, const struct link *link, unsigned type, const struct writer *body)
{
	struct outgoing *packet = packet_with_room(iface, link, tlv_size(body->len));

	if (packet == NULL) {
		core_refused(iface->router);
		return;
	}
	tlv_write(&packet->tlvs, type, body->bytes, body->len);
	packet->urgent |= type <= TLV_BEACON;
}

static void
add_fragments(struct iface *iface, const struct link *link, unsigned type,
              const struct writer *body)
{
	struct reader rest = reader_of(body->bytes, body->len);
	struct fragment fragment = {
		.type = (uint8_t)type,
		.serial = neighbors_of(iface->router)->fragment_serial++,
		.total_len = (uint16_t)body->len,
	};

	for (; rest.left > 0; fragment.index++) {
		struct writer out = STACK_WRITER(TLV_BODY_MAX);

		fragment.bytes = read_part(&rest, LESSER(rest.left, FRAGMENT_SIZE));
		fragment_write(&out, &fragment);
		add_tlv(iface, link, TLV_FRAGMENT, &out);
	}
}

void
output_add(struct iface *iface, const struct link *link, unsigned type, const struct writer *body)
{
	struct router *r = iface->router;

	if (!iface->up || r->now < r->silent_until)
		return;
	if (body->failed || body->len > ENGINE_MESSAGE_MAX)
		core_refused(r);
	else if (body->len > TLV_BODY_MAX)
		add_fragments(iface, link, type, body);
	else
		add_tlv(iface, link, type, body);
}

void
output_multicast(struct iface *iface, unsigned type, const struct writer *body)
{
	output_add(iface, NULL, type, body);
}

void
output_broadcast(struct router *r, unsigned type, const struct writer *body)
{
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		if (iface_at(r, slot) != NULL)
			output_add(iface_at(r, slot), NULL, type, body);
}

void
output_unicast(struct link *link, unsigned type, const struct writer *body)
{
	output_add(link->iface, link, type, body);
}

void
output_ask_all(struct iface *iface)
{
	struct outgoing *packet = last_packet(iface, NULL);

	if (packet != NULL)
		packet->flags |= PACKET_ASKS_ALL;
}

static void
transmit(struct router *r, struct outgoing *packet)
{
	struct iface *iface = packet->iface;
	const struct link_peer *peer = packet->link != NULL ? &packet->link->peer : NULL;
	struct packet_ends ends = { &iface->config.link_local,
		                    peer != NULL ? &peer->link_local : &CONTROL_GROUP };
	struct packet_header header = {
		.flags = packet->flags,
		.engine = r->config.engine->wire_id,
		.sender = r->self,
		.boot = r->boot,
		.counter = peer != NULL ? ++iface->unicast_counter : ++iface->multicast_counter,
	};
	struct datagram datagram = {
		.iface = iface->slot,
		.to = peer,
		.bytes = packet->bytes,
		.len = packet_seal(packet->bytes, packet->tlvs.len, &header, ends, &r->config.keys),
		.urgent = packet->urgent && packet->tlvs.len <= URGENT_MAX,
		.bulk = packet->bulk,
	};
	struct recent_packets *recent =
	    peer != NULL ? &iface->recent_unicasts : &iface->recent_multicasts;

	recent->until[header.counter % RECENT_PACKETS] = r->now + RECENT_TIME;
	if (peer == NULL)
		iface->last_multicast = r->now;
	neighbors_of(r)->packets_sent++;
	count(r, COUNTER_PACKETS_SENT);
	r->counter[COUNTER_BYTES_SENT] += datagram.len;
	r->host.send(r->host.ctx, &datagram);
}

static void
flush_bulk(struct router *r)
{
	struct outgoing *packet = neighbors_of(r)->bulk;

	if (packet == NULL)
		return;
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		packet->iface = iface_at(r, slot);
		if (packet->iface != NULL && packet->iface->up &&
		    (packet->link == NULL || packet->link->iface == packet->iface))
			transmit(r, packet);
	}
	free(packet);
	neighbors_of(r)->bulk = NULL;
}

/* Only one packet waits, so that the host's word on its queue stays true. */
void
output_bulk(struct router *r, const struct link *link, unsigned type, const struct writer *body)
{
	struct neighbors *n = neighbors_of(r);

	if (r->now < r->silent_until)
		return;
	if (n->bulk != NULL &&
	    (n->bulk->link != link || n->bulk->tlvs.size - n->bulk->tlvs.len < tlv_size(body->len)))
		flush_bulk(r);
	if (n->bulk == NULL && (n->bulk = outgoing_new(NULL, link)) == NULL) {
		core_refused(r);
		return;
	}
	n->bulk->bulk = true;
	tlv_write(&n->bulk->tlvs, type, body->bytes, body->len);
}

/* A counter must not come round to where old packets are fresh again. */
static void
renew_counters(struct router *r)
{
	struct neighbors *n = neighbors_of(r);

	r->boot = r->host.random(r->host.ctx);
	n->packets_sent = 0;
	for (struct iface *iface = n->iface_store; iface < n->iface_store + IFACES_MAX; iface++)
		iface->multicast_counter = iface->unicast_counter = 0;
}

void
output_flush(struct router *r)
{
	struct neighbors *n = neighbors_of(r);
	struct outgoing *packet, *next;

	DL_FOREACH (n->output, packet) {
		if (packet->link == NULL && packet->iface->up)
			NOTIFY(r, tlv_provider, piggyback, r, packet->iface->slot);
	}
	DL_FOREACH_SAFE (n->output, packet, next) {
		if (packet->iface->up)
			transmit(r, packet);
		free(packet);
	}
	n->output = NULL;
	flush_bulk(r);
	if (n->packets_sent >= BOOT_PACKETS_MAX)
		renew_counters(r);
}

void
core_broadcast(struct router *r, unsigned kind, const struct writer *body)
{
	output_broadcast(r, TLV_ENGINE + kind, body);
}

void
core_unicast(struct router *r, node_id neighbor, unsigned kind, const struct writer *body)
{
	struct link *link = link_to(r, neighbor);

	if (link != NULL)
		output_unicast(link, TLV_ENGINE + kind, body);
}
