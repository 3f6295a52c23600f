#include "core/fragment.h"

#include <stdlib.h>

#define REASSEMBLY_TIME SEC(2)

struct reassembly {
	uint8_t type, serial;
	size_t len;
	uint32_t have; /* a bit for each part */
	usec began;
	uint8_t bytes[];
};

static bool
belongs(const struct reassembly *whole, const struct fragment *fragment, usec now)
{
	return whole != NULL && whole->type == fragment->type &&
	       whole->serial == fragment->serial && whole->len == fragment->total_len &&
	       now - whole->began < REASSEMBLY_TIME;
}

static bool
begin(struct link *link, const struct fragment *fragment)
{
	reassembly_drop(link);
	link->reassembly = malloc(sizeof(*link->reassembly) + fragment->total_len);
	if (link->reassembly == NULL) {
		core_refused(link->router);
		return false;
	}
	*link->reassembly = (struct reassembly){ .type = fragment->type,
		                                 .serial = fragment->serial,
		                                 .len = fragment->total_len,
		                                 .began = link->router->now };
	sweep_later(link->router);
	return true;
}

bool
reassembly_add(struct link *link, const struct fragment *fragment, struct tlv *whole)
{
	if (!belongs(link->reassembly, fragment, link->router->now) && !begin(link, fragment))
		return false;

	struct reassembly *parts = link->reassembly;

	memcpy(parts->bytes + (size_t)fragment->index * FRAGMENT_SIZE, fragment->bytes.at,
	       fragment->bytes.left);
	parts->have |= (uint32_t)1 << fragment->index;
	*whole = (struct tlv){ .type = parts->type, .body = reader_of(parts->bytes, parts->len) };
	return (size_t)__builtin_popcount(parts->have) * FRAGMENT_SIZE >= parts->len;
}

void
reassembly_drop(struct link *link)
{
	free(link->reassembly);
	link->reassembly = NULL;
}

bool
reassembly_sweep(struct link *link)
{
	if (link->reassembly != NULL &&
	    link->router->now - link->reassembly->began >= REASSEMBLY_TIME)
		reassembly_drop(link);
	return link->reassembly != NULL;
}
