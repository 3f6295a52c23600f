#include "engine/roam/message.h"

#define DISTANCE_SIZE 3
#define FLAG_REPAIR 0x01

void
roam_message_write(struct writer *out, const struct roam_message *m)
{
	write_u8(out, m->type);
	write_u32(out, m->destination);
	write_uint(out, m->distance, DISTANCE_SIZE);
	if (m->type == ROAM_SEARCH) {
		write_u32(out, m->search.origin);
		write_u8(out, m->search.reach);
		write_u8(out, m->search.repair ? FLAG_REPAIR : 0);
	}
}

/* Whether some path of one hop or more could be this long. */
static bool
is_path(distance d)
{
	uint32_t cost = DISTANCE_COST(d), hops = DISTANCE_HOPS(d);

	return hops >= 1 && hops <= HOPS_MAX && cost >= hops && cost <= hops * COST_LINK_MAX;
}

bool
roam_message_read(struct reader in, node_id from, struct roam_message *m)
{
	*m = (struct roam_message){ .type = read_u8(&in) };
	if (m->type >= ROAM_TYPES)
		return true;
	m->destination = read_u32(&in);
	m->distance = read_uint(&in, DISTANCE_SIZE);
	if (m->type == ROAM_SEARCH) {
		m->search.origin = read_u32(&in);
		m->search.reach = read_u8(&in);
		m->search.repair = (read_u8(&in) & FLAG_REPAIR) != 0;
		if (m->search.reach == 0 || m->search.reach > HOPS_MAX)
			return false;
	}
	if (in.failed)
		return false;
	if (m->destination == from)
		return m->type == ROAM_REPLY && m->distance == 0;
	return m->distance == UNREACHABLE || is_path(m->distance);
}
