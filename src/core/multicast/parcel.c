/* The casts that this node holds, within one limit on memory. */
#include <stdlib.h>

#include "core/multicast/internal.h"

struct parcel *
parcel_new(struct router *r, const struct cast *cast, usec birth, size_t room)
{
	size_t head = sizeof(struct parcel) + room * sizeof(node_id);
	struct parcel *parcel = malloc(head + cast->body.left);

	if (parcel == NULL) {
		core_refused(r);
		return NULL;
	}
	*parcel = (struct parcel){ .size = head + cast->body.left, .cast = *cast, .birth = birth };
	parcel->cast.set = (struct reader){ 0 };
	parcel->cast.body.at = memcpy((uint8_t *)parcel + head, cast->body.at, cast->body.left);
	return parcel;
}

static void
append(struct multicast *m, struct parcel *parcel, enum shelf shelf)
{
	parcel->shelf = shelf;
	DL_APPEND(m->shelf[shelf], parcel);
	m->shelved_bytes += parcel->size;
}

static void
take_off(struct multicast *m, struct parcel *parcel, enum shelf shelf)
{
	DL_DELETE(m->shelf[shelf], parcel);
	m->shelved_bytes -= parcel->size;
}

void
parcel_unshelve(struct router *r, struct parcel *parcel)
{
	take_off(multicast_of(r), parcel, parcel->shelf);
}

void
parcel_move(struct router *r, struct parcel *parcel, enum shelf shelf)
{
	parcel_unshelve(r, parcel);
	append(multicast_of(r), parcel, shelf);
}

static void
discard(struct router *r, struct parcel *parcel, enum shelf shelf)
{
	if (shelf == SHELF_WAITING || shelf == SHELF_READY)
		count(r, COUNTER_MULTICAST_DROPPED);
	take_off(multicast_of(r), parcel, shelf);
	free(parcel);
}

void
parcel_discard(struct router *r, struct parcel *parcel)
{
	discard(r, parcel, parcel->shelf);
}

void
parcel_shelve(struct router *r, struct parcel *parcel, enum shelf shelf)
{
	struct multicast *m = multicast_of(r);
	size_t limit = (size_t)setting(r, SETTING_HOLD_BYTES);
	struct parcel *oldest, *next;

	append(m, parcel, shelf);
	for (enum shelf victim = 0; victim < SHELVES; victim++) {
		DL_FOREACH_SAFE (m->shelf[victim], oldest, next) {
			if (m->shelved_bytes <= limit && !cast_is_stale(r, oldest->birth))
				break;
			discard(r, oldest, victim);
		}
	}
	sweep_later(r);
}

bool
parcels_expire(struct router *r, bool all)
{
	struct parcel *parcel, *next;

	for (enum shelf shelf = 0; shelf < SHELVES; shelf++)
		DL_FOREACH_SAFE (multicast_of(r)->shelf[shelf], parcel, next)
			if (all || cast_is_stale(r, parcel->birth))
				parcel_discard(r, parcel);
	return multicast_of(r)->shelved_bytes > 0;
}
