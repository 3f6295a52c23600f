/*
 * A slow flow loses a packet or more to every break, however soon the break is noticed, since it
 * is the loss that gives it away. But the traffic watch shows the daemon all of a slow flow, so it
 * can keep each packet until the link is next proved. Some of those did get across before the
 * break, and then arrive twice, which IP allows. TCP looks after itself.
 */
#include "core/salvage.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/driver.h"
#include "core/steering.h"
#include "core/traffic.h"
#include "wire/ip.h"

#define COPY_BYTES_MAX 65536
#define COPY_LIFETIME SEC(3)
#define DRIVER_LAG MSEC(60) /* a frame is counted as sent before its fate is known */

struct copy {
	struct copy *prev, *next;
	struct link *unproved[NEXT_HOPS_MAX];
	size_t unproved_count;
	bool own;
	usec sent;
	size_t len;
	uint8_t bytes[];
};

static void
discard(struct router *r, struct copy *copy)
{
	DL_DELETE(r->copies, copy);
	r->copy_bytes -= sizeof(*copy) + copy->len;
	free(copy);
}

void
salvage_keep(struct route *route, const uint8_t *packet, size_t len, bool own)
{
	struct router *r = route->router;
	size_t size = sizeof(struct copy) + len;
	struct ip_header ip;

	if (!setting(r, SETTING_SALVAGE) || route->installed == NULL ||
	    !ip_header_read(packet, len, &ip) || !ip_is_datagram(&ip, len))
		return;
	while (r->copies != NULL && r->copy_bytes + size > COPY_BYTES_MAX)
		discard(r, r->copies);

	struct copy *copy = malloc(size);

	if (copy == NULL) {
		core_refused(r);
		return;
	}
	*copy = (struct copy){ .own = own, .sent = r->now, .len = len };
	copy->unproved_count = pins_links(r, &ip, copy->unproved);
	if (copy->unproved_count == 0)
		copy->unproved_count = route_links(route, own, copy->unproved);
	memcpy(copy->bytes, packet, len);
	DL_APPEND(r->copies, copy);
	r->copy_bytes += size;
	sweep_later(r);
}

static bool
strike_off(struct copy *copy, const struct link *link)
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
salvage_confirm(struct link *link)
{
	struct router *r = link->router;
	usec safe = r->now - (driver_vouches(link) ? DRIVER_LAG : 0);
	struct copy *copy, *next;

	DL_FOREACH_SAFE (r->copies, copy, next)
		if (copy->sent <= safe && strike_off(copy, link) && copy->unproved_count == 0)
			discard(r, copy);
}

static void
resend(struct router *r, struct copy *copy)
{
	if (r->now - copy->sent >= COPY_LIFETIME || !ip_prepare_resend(copy->bytes, copy->len))
		return;
	count(r, COUNTER_DATA_SALVAGED);
	traffic_resend(r, copy->bytes, copy->len, copy->own);
}

void
salvage_link_broke(struct link *link)
{
	struct router *r = link->router;
	struct copy *copy, *next;

	DL_FOREACH_SAFE (r->copies, copy, next) {
		if (strike_off(copy, link)) {
			resend(r, copy);
			discard(r, copy);
		}
	}
}

bool
salvage_sweep(struct router *r)
{
	while (r->copies != NULL && r->now - r->copies->sent >= COPY_LIFETIME)
		discard(r, r->copies);
	return r->copies != NULL;
}

void
salvage_free(struct router *r)
{
	while (r->copies != NULL)
		discard(r, r->copies);
}
