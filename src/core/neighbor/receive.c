/* A control packet's way in: its signature, its form, its freshness, and only then its TLVs. */
#include "core/neighbor/internal.h"

#define LATELY_HEARD SEC(1)

static bool
is_fresh(struct link *link, const struct packet_header *header, bool multicast)
{
	struct inbox *inbox = link->inbox;
	int32_t ahead;

	if (!replay_accept(multicast ? &inbox->multicasts : &inbox->unicasts, header->counter,
	                   &ahead))
		return false;
	link->heard = link->router->now;
	if (multicast) {
		metric_heard(link->metric, ahead);
		if (ahead > 1)
			retest_put_off(link);
		tx_status_heard(link);
		if (!link_in_use(link))
			metric_fade(link->metric);
	}
	return true;
}

static unsigned
upper_scopes(const struct link *link)
{
	return link->state == LINK_DUPLICATE ? SCOPE_TWO_WAY : SCOPE_TWO_WAY | SCOPE_ROUTING;
}

static void
deliver_early_packets(struct link *link)
{
	struct early_packet *packet;

	early_packets_drop(link, false);
	LL_FOREACH (link->inbox->early, packet) {
		struct reader tlvs = reader_of(packet->tlvs, packet->len);

		if (packet->header.boot != link->boot || packet->header.sender != link->node)
			continue;
		link->waited = link->router->now - packet->came;
		if (packet->fresh)
			tlvs_dispatch(link, tlvs, upper_scopes(link), false);
		else if (is_fresh(link, &packet->header, packet->multicast))
			tlvs_dispatch(link, tlvs, SCOPE_LIVENESS | upper_scopes(link), false);
	}
	link->waited = 0;
	early_packets_drop(link, true);
}

static void
neighbor_left(struct router *r, node_id node, uint32_t boot)
{
	struct link *link, *next;

	DL_FOREACH_SAFE (links_of(r), link, next)
		if (link->node == node && link->boot == boot)
			link_delete(link, "it has left");
	NOTIFY(r, link_listener, left, r);
}

static void
receive_on_link(struct link *link, const struct packet_header *header, bool multicast,
                struct reader tlvs, struct packet_contents contents)
{
	bool proved =
	    link->state != LINK_NEW && link->boot == header->boot && link->node == header->sender;
	bool was_two_way = proved && link_is_two_way(link);

	if (!proved && (contents.goodbye || !handshake_receive(link, header, multicast, tlvs)))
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
		link_install(link, &link->peer.mac);
	tlvs_dispatch(link, tlvs, SCOPE_HANDSHAKE | SCOPE_LIVENESS, contents.all_known);
	link_review_cost(link);
	if (link->state == LINK_DUPLICATE)
		link_reject_duplicate(link);
	if (!link_is_two_way(link)) {
		if (contents.needs_link)
			early_packet_keep(link, header, multicast, tlvs, true);
		liveness_event(link, ON_HEARD);
		return;
	}
	if (link_is_stalled(link))
		liveness_event(link, ON_HEARD);
	if (!was_two_way)
		deliver_early_packets(link);
	/* Without its age, a packet that the response overtook looks just like a replay. */
	if (!proved && !link->inbox->opened_by_age)
		link->inbox->multicasts.seen = link->inbox->unicasts.seen = UINT64_MAX;
	if (contents.needs_link)
		tlvs_dispatch(link, tlvs, upper_scopes(link), contents.all_known);
	NOTIFY(link->router, link_listener, heard, link);
}

/* Why this node can't take a packet that parsed, or NULL if it can. */
static const char *
objection(const struct router *r, const struct packet_header *header, bool key_fits,
          enum rejection *cause)
{
	*cause = REJECTED_KEY;
	if (!key_fits && r->config.keys.count == 0)
		return "it has a key, and this node has none";
	if (!key_fits)
		return (header->flags & PACKET_SIGNED) ? "it signs with another key"
		                                       : "it has no key";
	*cause = REJECTED_ENGINE;
	if (header->engine != r->config.engine->wire_id)
		return "it runs another engine";
	*cause = REJECTED_PREFIX;
	return core_is_node(r, header->sender) ? NULL : "its address is outside this mesh's prefix";
}

static void
reject(struct iface *iface, const struct ip_addr *from, const struct packet_header *header,
       enum rejection cause, const char *detail)
{
	struct router *r = iface->router;
	const struct link *link = link_find(iface, from);
	bool unverified = cause == REJECTED_VERSION || cause == REJECTED_KEY;

	count(r, cause == REJECTED_KEY ? COUNTER_BAD_SIGNATURE : COUNTER_INCOMPATIBLE);
	/* A damaged or forged packet must not get a working neighbor listed as rejected. */
	if (!unverified || link == NULL || r->now - link->heard > LATELY_HEARD)
		rejected_heard(iface, from, cause == REJECTED_VERSION ? NODE_NONE : header->sender,
		               cause, detail);
	if (header->flags & PACKET_ASKS_ALL)
		hello_answer_rejected(iface);
}

void
packet_receive(struct iface *iface, struct packet_ends ends, const uint8_t *bytes, size_t len)
{
	struct router *r = iface->router;
	const struct keyring *keys = &r->config.keys;
	bool multicast = ip_equal(ends.to, &CONTROL_GROUP);
	struct packet_header header;
	struct reader tlvs;

	/* Anybody could carry a signed packet for another node here. */
	if (!multicast && !ip_equal(ends.to, &iface->config.link_local))
		return;
	switch (packet_parse(bytes, len, &header, &tlvs)) {
	case PACKET_MALFORMED:
		count(r, COUNTER_MALFORMED);
		return;
	case PACKET_OTHER_VERSION:
		reject(iface, ends.from, &header, REJECTED_VERSION,
		       "it speaks another version of the wire format");
		return;
	case PACKET_GOOD:
		break;
	}
	if (header.sender == r->self && header.boot == r->boot)
		return; /* two of this node's interfaces hear each other */

	bool key_fits = (header.flags & PACKET_SIGNED) ? packet_verify(bytes, len, ends, keys)
	                                               : keys->count == 0;
	enum rejection cause;
	const char *detail = objection(r, &header, key_fits, &cause);

	if (detail != NULL) {
		reject(iface, ends.from, &header, cause, detail);
		return;
	}

	struct packet_contents contents = tlvs_check(r, header.sender, tlvs);
	struct link *link = link_find(iface, ends.from);

	if (contents.usable && !contents.goodbye && link == NULL)
		link = link_new(iface, ends.from);
	if (contents.usable && link != NULL)
		receive_on_link(link, &header, multicast, tlvs, contents);
}
