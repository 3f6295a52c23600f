/* A control packet's way in: who sent it, is it fresh, is all of it sound, and only then act. */
#include "core/receive.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/beacon.h"
#include "core/census.h"
#include "core/driver.h"
#include "core/fragment.h"
#include "core/gossip.h"
#include "core/handshake.h"
#include "core/heading.h"
#include "core/owner.h"
#include "core/roll.h"
#include "core/sensing.h"
#include "core/stranger.h"

#define EARLY_PACKETS_MAX 4
#define EARLY_PACKET_LIFETIME SEC(1)

struct early_packet {
	struct early_packet *next;
	struct packet_header header;
	bool multicast;
	bool fresh; /* it has passed the replay check */
	usec came;
	size_t len;
	uint8_t tlvs[];
};

/* Which of a packet's TLVs to act on. Those of the link itself can bring it up for the rest. */
enum layer {
	LAYER_HANDSHAKE = 1,
	LAYER_SENSING = 2,
	LAYER_ROUTING = 4,
	LAYER_MESH = 8, /* the whole mesh's affairs, in which twins take part */
};

static void fragment_receive(struct link *link, struct reader body);

static bool
hello_sound(struct reader body)
{
	return hello_read(body, &(struct hello){ 0 });
}

static bool
challenge_sound(struct reader body)
{
	return challenge_read(body, &(struct challenge){ 0 });
}

static bool
response_sound(struct reader body)
{
	return response_read(body, &(struct response){ 0 });
}

static bool
probe_sound(struct reader body)
{
	return probe_read(body, &(struct probe){ 0 });
}

static bool
answer_sound(struct reader body)
{
	return answer_read(body, &(struct answer){ 0 });
}

static bool
beacon_sound(struct reader body)
{
	return body.left % BEACON_ENTRY_SIZE == 0;
}

static bool
fragment_sound(struct reader body)
{
	struct fragment fragment;

	return fragment_read(body, &fragment) && fragment.type > TLV_FRAGMENT &&
	       fragment.type < TLV_ENGINE + ENGINE_KINDS;
}

static const struct handler {
	enum layer layer;
	bool (*sound)(struct reader body);
	void (*receive)(struct link *link, struct reader body);
} handlers[] = {
	[TLV_HELLO] = { LAYER_HANDSHAKE, hello_sound, hello_receive },
	[TLV_CHALLENGE] = { LAYER_HANDSHAKE, challenge_sound, challenge_receive },
	[TLV_RESPONSE] = { LAYER_HANDSHAKE, response_sound, response_receive },
	[TLV_PROBE] = { LAYER_SENSING, probe_sound, probe_receive },
	[TLV_ANSWER] = { LAYER_SENSING, answer_sound, answer_receive },
	[TLV_BEACON] = { LAYER_SENSING, beacon_sound, beacon_receive },
	[TLV_RECEPTION] = { LAYER_SENSING, beacon_sound, reception_receive },
	[TLV_FRAGMENT] = { LAYER_ROUTING, fragment_sound, fragment_receive },
	[TLV_PREFIXES] = { LAYER_ROUTING, prefixes_sound, prefixes_receive },
	[TLV_DIGEST] = { LAYER_ROUTING, digest_sound, digest_receive },
	[TLV_HEADING] = { LAYER_ROUTING, heading_sound, heading_receive },
	[TLV_DOUBT] = { LAYER_ROUTING, doubt_sound, doubt_receive },
	[TLV_ROLL_CALL] = { LAYER_MESH, roll_call_sound, roll_call_receive },
	[TLV_ROLL_BATCH] = { LAYER_MESH, roll_batch_sound, roll_batch_receive },
	[TLV_ROLL_RECEIPT] = { LAYER_MESH, roll_receipt_sound, roll_receipt_receive },
	[TLV_SEAL] = { LAYER_MESH, seal_sound, seal_receive },
};

static const struct handler *
handler_of(unsigned type)
{
	return type < COUNT_OF(handlers) && handlers[type].sound != NULL ? &handlers[type] : NULL;
}

static enum verdict
check_tlv(struct router *r, node_id sender, const struct tlv *tlv)
{
	const struct handler *handler = handler_of(tlv->type);

	if (tlv->type >= TLV_ENGINE)
		return r->config.engine->check(r->engine, sender, tlv->type - TLV_ENGINE,
		                               tlv->body);
	if (handler != NULL)
		return handler->sound(tlv->body) ? VERDICT_GOOD : VERDICT_MALFORMED;
	return tlv->type == TLV_GOODBYE ? VERDICT_GOOD : VERDICT_UNKNOWN;
}

/* What the check of a whole packet found. */
struct contents {
	bool usable;
	bool goodbye;
	bool routing;
	bool unknown; /* some TLV is to be skipped */
};

static struct contents
check_packet(struct router *r, node_id sender, struct reader tlvs)
{
	struct contents contents = { .usable = true };
	struct tlv tlv;

	while (!tlvs.failed && tlv_next(&tlvs, &tlv)) {
		enum verdict verdict = check_tlv(r, sender, &tlv);

		tlvs.failed = verdict == VERDICT_MALFORMED;
		contents.goodbye |= tlv.type == TLV_GOODBYE;
		contents.routing |= tlv.type >= TLV_FRAGMENT && tlv.type != TLV_RECEPTION;
		if (verdict == VERDICT_UNKNOWN) {
			count(r, COUNTER_UNKNOWN_TLVS);
			contents.unknown = true;
			contents.usable &= !tlv.mandatory;
		}
	}
	if (tlvs.failed) {
		count(r, COUNTER_MALFORMED);
		contents.usable = false;
	}
	return contents;
}

static void
dispatch_tlv(struct link *link, const struct tlv *tlv, unsigned layers)
{
	struct router *r = link->router;
	const struct handler *handler = handler_of(tlv->type);

	if (handler != NULL && (handler->layer & layers))
		handler->receive(link, tlv->body);
	else if (tlv->type >= TLV_ENGINE && (layers & LAYER_ROUTING))
		r->config.engine->receive(r->engine, link->node, tlv->type - TLV_ENGINE, tlv->body);
}

static void
dispatch(struct link *link, struct reader tlvs, unsigned layers, bool all_known)
{
	struct tlv tlv;

	while (tlv_next(&tlvs, &tlv))
		if (all_known || check_tlv(link->router, link->node, &tlv) == VERDICT_GOOD)
			dispatch_tlv(link, &tlv, layers);
}

static void
fragment_receive(struct link *link, struct reader body)
{
	struct fragment fragment;
	struct tlv whole;

	fragment_read(body, &fragment);
	if (!reassembly_add(link, &fragment, &whole))
		return;

	enum verdict verdict = check_tlv(link->router, link->node, &whole);

	if (verdict == VERDICT_GOOD)
		dispatch_tlv(link, &whole, LAYER_MESH | LAYER_ROUTING);
	else
		count(link->router,
		      verdict == VERDICT_UNKNOWN ? COUNTER_UNKNOWN_TLVS : COUNTER_MALFORMED);
	reassembly_drop(link);
}

static struct early_packet *
keep(struct link *link, const struct packet_header *header, bool multicast, struct reader tlvs)
{
	struct early_packet *packet;
	size_t waiting = 0;

	LL_COUNT(link->early, packet, waiting);
	if (waiting >= EARLY_PACKETS_MAX) {
		packet = link->early;
		link->early = packet->next;
		free(packet);
	}
	packet = malloc(sizeof(*packet) + tlvs.left);
	if (packet == NULL) {
		core_refused(link->router);
		return NULL;
	}
	*packet = (struct early_packet){ .header = *header,
		                         .multicast = multicast,
		                         .came = link->router->now,
		                         .len = tlvs.left };
	memcpy(packet->tlvs, tlvs.at, tlvs.left);
	LL_APPEND(link->early, packet);
	sweep_later(link->router);
	return packet;
}

void
early_packet_keep(struct link *link, const struct packet_header *header, bool multicast,
                  struct reader tlvs)
{
	keep(link, header, multicast, tlvs);
}

void
early_packets_drop(struct link *link)
{
	struct early_packet *packet, *next;

	LL_FOREACH_SAFE (link->early, packet, next)
		free(packet);
	link->early = NULL;
}

bool
early_packets_sweep(struct link *link)
{
	while (link->early != NULL &&
	       link->router->now - link->early->came >= EARLY_PACKET_LIFETIME) {
		struct early_packet *oldest = link->early;

		link->early = oldest->next;
		free(oldest);
	}
	return link->early != NULL;
}

static bool
is_fresh(struct link *link, const struct packet_header *header, bool multicast)
{
	int32_t ahead;

	if (!replay_accept(multicast ? &link->multicasts : &link->unicasts, header->counter,
	                   &ahead))
		return false;
	link->heard = link->router->now;
	if (multicast) {
		quality_heard(&link->quality, ahead);
		if (ahead > 1)
			driver_gap(link);
		if (!sensing_in_use(link))
			quality_fade(&link->quality);
	}
	return true;
}

static unsigned
upper_layers(const struct link *link)
{
	return link->state == LINK_TWIN ? LAYER_MESH : LAYER_MESH | LAYER_ROUTING;
}

static void
deliver_early_packets(struct link *link)
{
	struct early_packet *packet;

	early_packets_sweep(link);
	LL_FOREACH (link->early, packet) {
		struct reader tlvs = reader_of(packet->tlvs, packet->len);

		if (packet->header.boot != link->boot || packet->header.sender != link->node)
			continue;
		if (packet->fresh)
			dispatch(link, tlvs, upper_layers(link), false);
		else if (is_fresh(link, &packet->header, packet->multicast))
			dispatch(link, tlvs, LAYER_SENSING | upper_layers(link), false);
	}
	early_packets_drop(link);
}

static void
neighbor_left(struct router *r, node_id node, uint32_t boot)
{
	struct link *link, *next;

	DL_FOREACH_SAFE (r->links, link, next)
		if (link->node == node && link->boot == boot)
			link_delete(link, "it has left");
	census_review_clashes(r);
}

static void
receive_on_link(struct link *link, const struct packet_header *header, bool multicast,
                struct reader tlvs, struct contents contents)
{
	bool proved =
	    link->state != LINK_NEW && link->boot == header->boot && link->node == header->sender;
	bool was_up = proved && link_talks(link);

	if (!proved && (contents.goodbye || !handshake_unproved(link, header, multicast, tlvs)))
		return;
	if (!is_fresh(link, header, multicast)) {
		count(link->router, COUNTER_REPLAYED);
		return;
	}
	if (contents.goodbye) {
		neighbor_left(link->router, link->node, link->boot);
		return;
	}
	if (link_is_gone(link))
		link_pin(link, &link->peer.mac);
	dispatch(link, tlvs, LAYER_HANDSHAKE | LAYER_SENSING, !contents.unknown);
	link_review_cost(link);
	if (link->state == LINK_TWIN)
		link_note_twin(link);
	if (!link_talks(link)) {
		struct early_packet *kept =
		    contents.routing ? keep(link, header, multicast, tlvs) : NULL;

		if (kept != NULL)
			kept->fresh = true;
		sensing_heard_while_down(link);
		return;
	}
	if (!was_up)
		deliver_early_packets(link);
	if (!proved) /* what did not come before the response is not coming */
		link->multicasts.seen = link->unicasts.seen = UINT64_MAX;
	if (contents.routing)
		dispatch(link, tlvs, upper_layers(link), !contents.unknown);
	census_link_heard(link);
}

/* Why this node can't take a packet that parsed, or NULL if it can. */
static const char *
objection(const struct router *r, const struct packet_header *header, bool key_fits,
          enum stranger_cause *cause)
{
	*cause = STRANGER_KEY;
	if (!key_fits && r->config.keys.count == 0)
		return "it has a key, and this node has none";
	if (!key_fits)
		return (header->flags & PACKET_SIGNED) ? "it signs with another key"
		                                       : "it has no key";
	*cause = STRANGER_ENGINE;
	if (header->engine != r->config.engine->wire_id)
		return "it runs another engine";
	*cause = STRANGER_PREFIX;
	return core_is_node(r, header->sender) ? NULL : "its address is outside this mesh's prefix";
}

static void
turn_away(struct iface *iface, const struct ip_addr *from, const struct packet_header *header,
          enum stranger_cause cause, const char *detail)
{
	struct router *r = iface->router;
	const struct link *link = link_find(r, iface, from);
	bool unsigned_news = cause == STRANGER_VERSION || cause == STRANGER_KEY;

	count(r, cause == STRANGER_KEY ? COUNTER_BAD_SIGNATURE : COUNTER_INCOMPATIBLE);
	/* Damage to, or a forgery of, a working neighbor's packet does not make it a stranger. */
	if (!unsigned_news || link == NULL || r->now - link->heard > SEC(1))
		stranger_heard(iface, from, cause == STRANGER_VERSION ? NODE_NONE : header->sender,
		               cause, detail);
	if (header->flags & PACKET_ASKS_ALL)
		greet_stranger(iface);
}

static void
receive(struct iface *iface, struct packet_ends ends, const uint8_t *bytes, size_t len)
{
	struct router *r = iface->router;
	const struct keyring *keys = &r->config.keys;
	struct packet_header header;
	struct reader tlvs;
	enum packet_fault fault = packet_parse(bytes, len, &header, &tlvs);

	if (fault == PACKET_MALFORMED) {
		count(r, COUNTER_MALFORMED);
		return;
	}
	if (fault == PACKET_OTHER_VERSION) {
		turn_away(iface, ends.from, &header, STRANGER_VERSION,
		          "it speaks another version of the wire format");
		return;
	}
	if (header.sender == r->self && header.boot == r->boot)
		return; /* two of this node's interfaces hear each other */

	bool key_fits = (header.flags & PACKET_SIGNED) ? packet_verify(bytes, len, ends, keys)
	                                               : keys->count == 0;
	enum stranger_cause cause;
	const char *detail = objection(r, &header, key_fits, &cause);

	if (detail != NULL) {
		turn_away(iface, ends.from, &header, cause, detail);
		return;
	}

	struct contents contents = check_packet(r, header.sender, tlvs);
	struct link *link = link_find(r, iface, ends.from);

	if (contents.usable && !contents.goodbye && link == NULL)
		link = link_new(r, iface, ends.from);
	if (contents.usable && link != NULL)
		receive_on_link(link, &header, ends.to->bytes[0] == 0xff, tlvs, contents);
}

void
router_receive(struct router *r, unsigned slot, const struct ip_addr *from,
               const struct ip_addr *to, const uint8_t *bytes, size_t len, usec now)
{
	struct iface *in = iface_at(r, slot);

	event_begin(r, now);
	count(r, COUNTER_PACKETS_RECEIVED);
	r->counter[COUNTER_BYTES_RECEIVED] += len;
	/* A signed packet for another node could be carried here by anyone. */
	if (in != NULL && r->now >= r->silent_until &&
	    (ip_equal(to, &CONTROL_GROUP) || ip_equal(to, &in->config.link_local)))
		receive(in, (struct packet_ends){ from, to }, bytes, len);
	event_end(r);
}
