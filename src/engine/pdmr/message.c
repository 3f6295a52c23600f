#include "engine/pdmr/message.h"

#define RECORD_FIXED_SIZE 12

void
stamp_write(struct writer *out, const struct stamp *stamp)
{
	write_u32(out, stamp->generation);
	write_u32(out, stamp->maker);
	write_u32(out, stamp->hops);
}

bool
stamp_read(struct reader *in, struct stamp *stamp)
{
	stamp->generation = read_u32(in);
	stamp->maker = read_u32(in);
	stamp->hops = read_u32(in);
	return !in->failed;
}

void
legend_part_write(struct writer *out, const struct legend_part *part)
{
	stamp_write(out, &part->stamp);
	write_u32(out, part->target);
	write_u16(out, part->run);
	write_u8(out, part->index);
	write_u8(out, part->count);
}

bool
legend_part_read(struct reader *in, struct legend_part *part)
{
	stamp_read(in, &part->stamp);
	part->target = read_u32(in);
	part->run = read_u16(in);
	part->index = read_u8(in);
	part->count = read_u8(in);
	return !in->failed && part->index < part->count && part->count <= LEGEND_PARTS_MAX;
}

struct id_code
id_code_for(node_id base, uint32_t spread)
{
	struct id_code code = { base, 1 };

	while (code.width < 4 && spread >> 8 * code.width != 0)
		code.width++;
	return code;
}

static node_id
id_read(struct reader *in, struct id_code code)
{
	uint32_t low = code.width < 4 ? (1U << 8 * code.width) - 1 : UINT32_MAX;

	return (code.base & ~low) | read_uint(in, code.width);
}

void
record_list_begin(struct writer *out, struct id_code code)
{
	write_u8(out, code.width);
	write_u32(out, code.base);
}

size_t
record_size(struct id_code code, size_t link_count)
{
	return code.width + RECORD_FIXED_SIZE + link_count * (code.width + 1);
}

void
record_head_write(struct writer *out, struct id_code code, const struct record_head *head)
{
	write_uint(out, head->node, code.width);
	write_u16(out, head->version);
	write_u16(out, (unsigned)((LESSER(head->age, AGE_MAX) + AGE_UNIT / 2) / AGE_UNIT));
	write_u16(out, head->unvisited);
	write_u16(out, head->load);
	write_u16(out, head->priority_load);
	write_u16(out, (unsigned)head->link_count);
}

void
record_link_write(struct writer *out, struct id_code code, node_id node, unsigned cost)
{
	write_uint(out, node, code.width);
	write_u8(out, cost);
}

struct record_list
record_list_open(struct reader in)
{
	struct record_list list;

	list.code.width = read_u8(&in);
	list.code.base = read_u32(&in);
	in.failed |= list.code.width < 1 || list.code.width > 4;
	list.rest = in;
	return list;
}

bool
record_list_next(struct record_list *list, struct record_head *head, struct reader *links)
{
	struct reader *in = &list->rest;

	if (in->failed || in->left == 0)
		return false;
	head->node = id_read(in, list->code);
	head->version = read_u16(in);
	head->age = read_u16(in) * AGE_UNIT;
	head->unvisited = read_u16(in);
	head->load = read_u16(in);
	head->priority_load = read_u16(in);
	head->link_count = read_u16(in);
	*links = read_part(in, head->link_count * (list->code.width + 1));
	return !in->failed;
}

node_id
record_link_read(struct reader *links, struct id_code code, unsigned *cost)
{
	node_id node = id_read(links, code);

	*cost = read_u8(links);
	return node;
}

static bool
records_sound(const struct router *r, struct reader in)
{
	struct record_list list = record_list_open(in);
	struct record_head head;
	struct reader links;

	while (record_list_next(&list, &head, &links)) {
		if (!core_is_node(r, head.node) || head.link_count > LINKS_MAX)
			return false;
		for (node_id last = NODE_NONE, node; links.left > 0; last = node) {
			unsigned cost;

			node = record_link_read(&links, list.code, &cost);
			if (node <= last || node == head.node || cost == 0)
				return false;
		}
	}
	return !list.rest.failed;
}

static void
lane_write(struct writer *out, const struct lane *lane)
{
	write_u32(out, lane->source);
	write_u32(out, lane->destination);
	write_u16(out, lane->serial);
	write_u8(out, lane->index);
}

static bool
lane_read(struct reader *in, struct lane *lane)
{
	lane->source = read_u32(in);
	lane->destination = read_u32(in);
	lane->serial = read_u16(in);
	lane->index = read_u8(in);
	return lane->index < PIN_PATHS && lane->source != lane->destination;
}

void
setup_write(struct writer *out, const struct setup *setup)
{
	lane_write(out, &setup->lane);
	write_u8(out, setup->dscp);
	write_u8(out, (unsigned)setup->paths.count);
	for (size_t i = 0; i < setup->paths.count; i++) {
		const struct path *path = &setup->paths.path[i];

		write_u8(out, (unsigned)path->len - 1);
		for (size_t hop = 0; hop + 1 < path->len; hop++)
			write_u32(out, path->node[hop]);
	}
}

/* No node may come twice, or the path would be a loop. */
static bool
relays_read(struct reader *in, const struct lane *lane, struct path *path)
{
	size_t relays = read_u8(in);

	if (relays >= HOPS_MAX)
		return false;
	for (path->len = 0; path->len <= relays; path->len++) {
		node_id node = path->len < relays ? read_u32(in) : lane->destination;

		for (size_t i = 0; i < path->len; i++)
			if (path->node[i] == node)
				return false;
		if (node == lane->source)
			return false;
		path->node[path->len] = node;
	}
	return true;
}

bool
setup_read(struct reader in, struct setup *setup)
{
	if (!lane_read(&in, &setup->lane))
		return false;
	setup->dscp = read_u8(&in);
	setup->paths.count = read_u8(&in);
	if (setup->dscp > DSCP_MAX || setup->paths.count > PIN_PATHS ||
	    setup->lane.index >= setup->paths.count)
		return false;
	for (size_t i = 0; i < setup->paths.count; i++)
		if (!relays_read(&in, &setup->lane, &setup->paths.path[i]))
			return false;
	return !in.failed;
}

void
lane_report_write(struct writer *out, const struct lane_report *report)
{
	lane_write(out, &report->lane);
	write_u32(out, report->value);
}

bool
lane_report_read(struct reader in, struct lane_report *report)
{
	bool sound = lane_read(&in, &report->lane);

	report->value = read_u32(&in);
	return sound && !in.failed;
}

static bool
is_sound(const struct router *r, enum pdmr_kind kind, struct reader body)
{
	struct legend_part part;
	struct lane_report report;
	struct setup setup;

	switch (kind) {
	case PDMR_HELLO:
		stamp_read(&body, &part.stamp);
		read_u16(&body);
		return records_sound(r, body);
	case PDMR_LEGEND:
		return legend_part_read(&body, &part) && records_sound(r, body);
	case PDMR_TAKEN:
		return stamp_read(&body, &part.stamp);
	case PDMR_NEWS:
		return records_sound(r, body);
	case PDMR_SETUP:
		return setup_read(body, &setup) && core_is_node(r, setup.lane.source) &&
		       core_is_node(r, setup.lane.destination);
	case PDMR_CONFIRM:
	case PDMR_BREAK:
		return lane_report_read(body, &report);
	default:
		return body.left >= 4;
	}
}

enum verdict
pdmr_message_check(const struct router *r, unsigned kind, struct reader body)
{
	if (kind >= PDMR_KINDS)
		return VERDICT_UNKNOWN;
	return is_sound(r, (enum pdmr_kind)kind, body) ? VERDICT_GOOD : VERDICT_MALFORMED;
}
