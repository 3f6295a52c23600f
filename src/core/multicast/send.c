/* A packet from a program on this node: whether it may go, and whether as a flood or in a stream.
 */
#include "core/multicast/internal.h"

#define PIECE_MAX 1088      /* of an IP packet, which leaves a cast room to grow */
#define PACKET_COST_MIN 400 /* bytes: a small frame takes hardly less of the air than that */
#define BURST_BYTES (512 * 1024)
#define LIGHT_SHARE 8 /* a stream below this fraction of the limit is light */

/* A group's packets are rare while they stay below both. */
static const struct rate burst_rate = { MSEC(100), 3 };
static const struct rate steady_rate = { MSEC(500), 12 };
static const struct rate warning_rate = { SEC(60), 1 };

static usec
airtime(const struct router *r, size_t bytes)
{
	return (usec)bytes * 8 * MSEC(1) / setting(r, SETTING_MULTICAST_RATE);
}

static usec
debt(const struct bucket *bucket, usec now)
{
	return GREATER(bucket->full_at - now, 0);
}

static void
charge(struct bucket *bucket, usec now, usec cost, usec debt_max)
{
	bucket->full_at = now + LESSER(debt(bucket, now) + cost, debt_max);
}

/* A heavy stream may use only half of the burst, so it can't starve the light ones. */
static bool
admit(struct router *r, const struct stream *stream, const struct ip_group *group)
{
	struct multicast *m = multicast_of(r);
	usec burst = airtime(r, BURST_BYTES);
	bool heavy = stream == NULL || debt(&stream->heavy, r->now) > burst / 2;

	if (debt(&m->sent, r->now) < (heavy ? burst / 2 : burst))
		return true;
	if (bucket_take(&m->warnings, warning_rate, r->now))
		core_event(r, EVENT_WARNING, "multicast_limited", NODE_NONE,
		           "dropping packets for %s: programs here send more than "
		           "core.multicast_rate, which is %lld kbit/s",
		           group_text(group).s, (long long)setting(r, SETTING_MULTICAST_RATE));
	return false;
}

/* Packets without a token count too, so a steady stream never has one flooded. */
static bool
take_token(struct bucket *bucket, struct rate rate, usec now)
{
	bool had = bucket_ready(bucket, rate) <= now;

	charge(bucket, now, rate.period, rate.period * rate.burst);
	return had;
}

static bool
is_rare(const struct router *r, struct stream *stream)
{
	bool in_burst = take_token(&stream->burst, burst_rate, r->now);

	return take_token(&stream->steady, steady_rate, r->now) && in_burst;
}

/* A datagram that came in fragments is never flooded: the loss of one would lose them all. */
static void
send_pieces(struct router *r, struct stream *stream, const struct data_packet *packet)
{
	uint32_t id = packet->len > PIECE_MAX ? r->host.random(r->host.ctx) : 0;
	struct ip_splitter splitter = { packet->bytes, &packet->ip, id, 0 };
	bool rare = stream == NULL || (is_rare(r, stream) && !packet->ip.fragment);
	uint8_t piece[PIECE_MAX];
	size_t len;

	while ((len = ip_split(&splitter, piece, sizeof(piece))) > 0) {
		struct cast cast = cast_new(r, CAST_PACKET, reader_of(piece, len), packet->age);

		if (rare && !floods_are_scarce(r) && flood_start(r, &cast))
			continue;
		if (stream != NULL)
			stream_send(r, stream, &cast);
		else
			count(r, COUNTER_MULTICAST_LIMITED);
	}
}

/* A neighbor that takes no part gets what it would have got from a node without this service. */
static void
send_plain(struct router *r, const struct data_packet *packet)
{
	for (node_id node = NODE_NONE; (node = core_neighbor_after(r, node)) != NODE_NONE;) {
		struct link *link = link_to(r, node);

		if (multicast_peer(link)->takes_part)
			continue;
		r->host.send_plain(r->host.ctx, &link->peer, packet->bytes, packet->len);
		if (r->now - link_proved_at(link) >= FLOW_TIMEOUT)
			link_check(link); /* it may have gone long ago */
	}
}

/* Only a datagram's first fragment has its port, and all of them share that one's fate. */
static const struct open_datagram *
datagram_of(const struct multicast *m, const struct ip_header *ip)
{
	for (size_t age = 1; age <= LESSER(m->open_count, OPEN_DATAGRAMS); age++) {
		const struct open_datagram *open = &m->open[(m->open_count - age) % OPEN_DATAGRAMS];

		if (open->id == ip->id && ip_equal(&open->group.addr, &ip->destination))
			return open;
	}
	return NULL;
}

void
multicast_send(struct router *r, const struct data_packet *packet)
{
	struct multicast *m = multicast_of(r);
	const struct ip_header *ip = &packet->ip;
	const struct open_datagram *open = ip->later_fragment ? datagram_of(m, ip) : NULL;
	struct ip_group group;

	if (!takes_part(r) || !packet_group(r, packet, &group) ||
	    (ip->later_fragment && open == NULL))
		return;
	if (open != NULL)
		group = open->group;

	struct stream *stream = stream_get(r, &group);
	bool admitted = open != NULL ? open->admitted : admit(r, stream, &group);
	usec cost = airtime(r, GREATER(packet->len, PACKET_COST_MIN));

	if (ip->fragment && open == NULL)
		m->open[m->open_count++ % OPEN_DATAGRAMS] =
		    (struct open_datagram){ group, ip->id, admitted };
	if (stream != NULL) {
		stream->last_packet = r->now;
		charge(&stream->heavy, r->now, cost * LIGHT_SHARE, airtime(r, BURST_BYTES));
	}
	if (!admitted) {
		count(r, COUNTER_MULTICAST_LIMITED);
		return;
	}
	charge(&m->sent, r->now, cost, NEVER);
	count(r, COUNTER_MULTICAST_SENT);
	send_pieces(r, stream, packet);
	send_plain(r, packet);
}
