/*
 * Copies of packets whose link has not been proved since they left, to send again if it breaks.
 *
 * A slow flow loses a packet or more to every break, however soon the break is noticed, since it
 * is the loss that gives it away. But the samples show the daemon all of a slow flow, so it can
 * keep each packet until the link is next proved. Some of those did get across before the break,
 * and then arrive twice, which IP allows. TCP looks after itself, except that it waits a whole
 * second before it repeats a SYN.
 */
#include <stdlib.h>

#include "core/route/internal.h"

struct copy {
	struct copy *prev, *next;
	struct link *unproved[NEXT_HOPS_MAX];
	size_t unproved_count;
	bool own;
	usec first_seen, sent;
	size_t len;
	uint8_t bytes[];
};

static void
discard(struct router *r, struct copy *copy)
{
	DL_DELETE(routes_of(r)->copies, copy);
	routes_of(r)->copy_bytes -= sizeof(*copy) + copy->len;
	free(copy);
}

void
salvage_keep(const struct destination *d, const struct data_packet *packet)
{
	struct router *r = d->router;
	struct routes *routes = routes_of(r);
	size_t size = sizeof(struct copy) + packet->len;

	if (!setting(r, SETTING_SALVAGE) || d->installed == NULL ||
	    !ip_is_worth_resending(&packet->ip, packet->bytes, packet->len))
		return;
	while (routes->copies != NULL &&
	       routes->copy_bytes + size > (size_t)setting(r, SETTING_HOLD_BYTES))
		discard(r, routes->copies);

	struct copy *copy = malloc(size);

	if (copy == NULL) {
		core_refused(r);
		return;
	}
	*copy = (struct copy){ .own = packet->own,
		               .first_seen = r->now - packet->age,
		               .sent = r->now,
		               .len = packet->len };
	copy->unproved_count = packet_links(d, packet, copy->unproved);
	memcpy(copy->bytes, packet->bytes, packet->len);
	DL_APPEND(routes->copies, copy);
	routes->copy_bytes += size;
	sweep_later(r);
}

static bool
remove_link(struct copy *copy, const struct link *link)
{
	for (size_t i = 0; i < copy->unproved_count; i++) {
		if (copy->unproved[i] == link) {
			copy->unproved[i] = copy->unproved[--copy->unproved_count];
			return true;
		}
	}
	return false;
}

void
salvage_link_proved(struct link *link)
{
	struct router *r = link->router;
	usec safe = link_proof_covers(link);
	struct copy *copy, *next;

	DL_FOREACH_SAFE (routes_of(r)->copies, copy, next)
		if (copy->sent <= safe && remove_link(copy, link) && copy->unproved_count == 0)
			discard(r, copy);
}

static void
resend(struct router *r, struct copy *copy)
{
	struct data_packet packet;

	if (r->now - copy->sent >= COPY_LIFETIME || !ip_prepare_resend(copy->bytes, copy->len))
		return;
	data_packet_read(&packet, copy->bytes, copy->len);
	packet.own = copy->own;
	packet.age = r->now - copy->first_seen;
	if (!packet_is_too_old(r, &packet))
		count(r, COUNTER_DATA_SALVAGED);
	data_resend(r, &packet);
}

void
salvage_link_down(struct link *link)
{
	struct router *r = link->router;
	struct copy *copy, *next;

	DL_FOREACH_SAFE (routes_of(r)->copies, copy, next) {
		if (remove_link(copy, link)) {
			resend(r, copy);
			discard(r, copy);
		}
	}
}

bool
salvage_expire(struct router *r, usec made)
{
	struct routes *routes = routes_of(r);

	while (routes->copies != NULL && routes->copies->sent <= made)
		discard(r, routes->copies);
	return routes->copies != NULL;
}
