#include "core/held.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/address.h"
#include "core/salvage.h"
#include "wire/ip.h"

static const struct rate error_rate = { MSEC(5), 256 };

struct held_packet {
	struct held_packet *prev, *next;
	bool own;
	size_t len;
	uint8_t bytes[];
};

static void
free_oldest(struct route *route)
{
	struct held_packet *oldest = route->held;

	DL_DELETE(route->held, oldest);
	route->held_count--;
	route->router->held_packets--;
	route->router->held_bytes -= oldest->len;
	free(oldest);
}

/* So that one busy flow, or a scan, does not cost the others their first packets. */
static struct route *
longest_queue(struct route *longest, struct route *others)
{
	for (struct route *other = others; other != NULL; other = other->search.next)
		if (other->held_count > longest->held_count)
			longest = other;
	return longest;
}

static bool
make_room(struct route *route, size_t len)
{
	struct router *r = route->router;

	while (r->held_packets >= (size_t)setting(r, SETTING_HOLD_PACKETS) ||
	       r->held_bytes + len > (size_t)setting(r, SETTING_HOLD_BYTES)) {
		struct route *victim = longest_queue(longest_queue(route, r->searches), r->hunts);

		if (victim->held == NULL)
			return false;
		free_oldest(victim);
		count(r, COUNTER_DATA_DROPPED);
	}
	return true;
}

void
held_add(struct route *route, const uint8_t *packet, size_t len, bool own)
{
	struct router *r = route->router;
	struct held_packet *held = make_room(route, len) ? malloc(sizeof(*held) + len) : NULL;

	if (held == NULL) {
		core_refused(r);
		count(r, COUNTER_DATA_DROPPED);
		return;
	}
	held->own = own;
	held->len = len;
	memcpy(held->bytes, packet, len);
	DL_APPEND(route->held, held);
	route->held_count++;
	r->held_packets++;
	r->held_bytes += len;
	count(r, COUNTER_DATA_HELD);
}

void
held_release(struct route *route)
{
	struct router *r = route->router;

	while (route->held != NULL) {
		r->host.release(r->host.ctx, route->held->bytes, route->held->len,
		                route->held->own);
		count(r, COUNTER_DATA_RELEASED);
		/* A new route is the likeliest to be wrong, and a burst is sampled only once. */
		salvage_keep(route, route->held->bytes, route->held->len, route->held->own);
		route->last_release = r->now;
		free_oldest(route);
	}
}

void
reject_packet(struct router *r, const uint8_t *packet, size_t len)
{
	bool v4 = packet[0] >> 4 == 4;
	struct ip_addr from = v4 ? ip_from_v4(r->self) : node_ipv6(r, r->self);
	uint8_t error[ICMP_ERROR_MAX];
	size_t error_len = v4 || has_ipv6(r) ? icmp_unreachable(packet, len, &from, error) : 0;

	count(r, COUNTER_DATA_DROPPED);
	if (error_len == 0 || !bucket_take(&r->errors, error_rate, r->now))
		return;
	r->host.send_error(r->host.ctx, error, error_len);
	count(r, COUNTER_UNREACHABLES_SENT);
}

void
held_reject(struct route *route)
{
	while (route->held != NULL) {
		reject_packet(route->router, route->held->bytes, route->held->len);
		free_oldest(route);
	}
}

void
held_requeue(struct route *route,
             struct route *(*choose)(struct router *, const struct ip_addr *to, bool own))
{
	for (size_t left = route->held_count; left > 0 && route->held != NULL; left--) {
		struct held_packet *held = route->held;
		struct ip_header ip;

		ip_header_read(held->bytes, held->len, &ip);

		struct route *queue = choose(route->router, &ip.destination, held->own);

		if (queue == NULL) {
			reject_packet(route->router, held->bytes, held->len);
			free_oldest(route);
			continue;
		}
		DL_DELETE(route->held, held);
		route->held_count--;
		DL_APPEND(queue->held, held);
		queue->held_count++;
	}
}

void
held_free(struct route *route)
{
	while (route->held != NULL)
		free_oldest(route);
}
