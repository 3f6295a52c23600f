/* Data packets that wait for a route, within bounds that all destinations share. */
#include <stdlib.h>

#include "core/route/internal.h"

static const struct rate icmp_rate = { MSEC(5), 256 };

struct queued_packet {
	struct queued_packet *prev, *next;
	bool own;
	usec first_seen;
	size_t len;
	uint8_t bytes[];
};

static void
append(struct routes *routes, struct queue *queue, struct queued_packet *queued)
{
	if (queue->count++ == 0)
		DL_APPEND(routes->queues, queue);
	DL_APPEND(queue->packets, queued);
	routes->queued_packets++;
	routes->queued_bytes += queued->len;
}

static struct queued_packet *
take_oldest(struct routes *routes, struct queue *queue)
{
	struct queued_packet *oldest = queue->packets;

	DL_DELETE(queue->packets, oldest);
	if (--queue->count == 0)
		DL_DELETE(routes->queues, queue);
	routes->queued_packets--;
	routes->queued_bytes -= oldest->len;
	return oldest;
}

static struct data_packet
packet_of(const struct router *r, const struct queued_packet *queued)
{
	struct data_packet packet;

	data_packet_read(&packet, queued->bytes, queued->len);
	packet.own = queued->own;
	packet.age = r->now - queued->first_seen;
	return packet;
}

/* A late command can do harm, and UDP can't tell. A tenth of the limit is left for the trip. */
usec
udp_age_limit(const struct router *r)
{
	return setting(r, SETTING_MAX_UDP_AGE) * 9 / 10;
}

bool
packet_is_too_old(const struct router *r, const struct data_packet *packet)
{
	return packet->ip.udp && packet->age > udp_age_limit(r);
}

/* Neither a sweep nor a busy flow is to cost others their first packets. */
static bool
gives_way_before(const struct queue *a, const struct queue *b)
{
	return a->expendable != b->expendable ? a->expendable : a->count > b->count;
}

static bool
make_room(struct router *r, struct queue *queue, size_t len)
{
	struct routes *routes = routes_of(r);

	while (routes->queued_packets >= (size_t)setting(r, SETTING_HOLD_PACKETS) ||
	       routes->queued_bytes + len > (size_t)setting(r, SETTING_HOLD_BYTES)) {
		struct queue *longest = queue, *other;

		DL_FOREACH (routes->queues, other)
			if (gives_way_before(other, longest))
				longest = other;
		if (longest->count == 0)
			return false;
		free(take_oldest(routes, longest));
		count(r, COUNTER_DATA_DROPPED);
	}
	return true;
}

void
queue_add(struct router *r, struct queue *queue, const struct data_packet *packet)
{
	struct queued_packet *queued =
	    make_room(r, queue, packet->len) ? malloc(sizeof(*queued) + packet->len) : NULL;

	if (queued == NULL) {
		core_refused(r);
		count(r, COUNTER_DATA_DROPPED);
		return;
	}
	queued->own = packet->own;
	queued->first_seen = r->now - packet->age;
	queued->len = packet->len;
	memcpy(queued->bytes, packet->bytes, packet->len);
	queue->fresh_until =
	    GREATER(queue->count > 0 ? queue->fresh_until : LONG_AGO,
	            packet->ip.udp ? queued->first_seen + setting(r, SETTING_MAX_UDP_AGE) : NEVER);
	append(routes_of(r), queue, queued);
	count(r, COUNTER_DATA_HELD);
}

static void
release(struct destination *d, const struct data_packet *packet)
{
	struct router *r = d->router;

	r->host.release(r->host.ctx, packet->bytes, packet->len, packet->own);
	count(r, COUNTER_DATA_RELEASED);
	/* A new route is the likeliest to be wrong, and a burst is sampled only once. */
	salvage_keep(d, packet);
	usage_note_release(d, packet);
}

void
queue_release(struct destination *d)
{
	struct router *r = d->router;

	while (d->queue.count > 0) {
		struct queued_packet *queued = take_oldest(routes_of(r), &d->queue);
		struct data_packet packet = packet_of(r, queued);

		/* It has stayed until now so that a failed search would be reported to its sender.
		 */
		if (packet_is_too_old(r, &packet))
			count(r, COUNTER_DATA_DROPPED);
		else
			release(d, &packet);
		free(queued);
	}
}

void
packet_reject(struct router *r, const struct data_packet *packet)
{
	bool v4 = packet->bytes[0] >> 4 == 4;
	struct ip_addr from = v4 ? ip_from_v4(r->self) : node_ipv6(r, r->self);
	uint8_t error[ICMP_ERROR_MAX];
	size_t len =
	    v4 || has_ipv6(r) ? icmp_unreachable(packet->bytes, packet->len, &from, error) : 0;

	count(r, COUNTER_DATA_DROPPED);
	if (len == 0 || !bucket_take(&routes_of(r)->icmp_errors, icmp_rate, r->now))
		return;
	r->host.send_error(r->host.ctx, error, len);
	count(r, COUNTER_UNREACHABLES_SENT);
}

void
queue_sort(struct router *r, struct queue *queue,
           struct queue *(*choose)(struct router *, const struct data_packet *))
{
	for (size_t left = queue->count; left > 0; left--) {
		struct queued_packet *queued = take_oldest(routes_of(r), queue);
		struct data_packet packet = packet_of(r, queued);
		struct queue *chosen = choose != NULL ? choose(r, &packet) : NULL;

		if (chosen != NULL) {
			append(routes_of(r), chosen, queued);
		} else {
			packet_reject(r, &packet);
			free(queued);
		}
	}
}

void
queue_reject(struct router *r, struct queue *queue)
{
	queue_sort(r, queue, NULL);
}

void
queue_clear(struct router *r, struct queue *queue)
{
	while (queue->count > 0)
		free(take_oldest(routes_of(r), queue));
}
