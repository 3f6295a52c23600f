#include "engine/lib/codec.h"
#include "engine/pdmr/pdmr.h"

#define RECORD_FIXED_SIZE 12
#define AGE_UNIT MSEC(10)
#define AGE_MAX (UINT16_MAX * AGE_UNIT)

/* Only the relays are sent. No node may come twice, or the path would be a loop. */
static void
code_path(struct codec *c, const struct path_id *id, struct path *path)
{
	size_t relays = path->len - 1;

	code_count(c, &relays, HOPS_MAX - 1);
	for (size_t i = 0; i < relays; i++) {
		CODE(c, path->node[i]);
		c->in.failed |= path->node[i] == id->source || path->node[i] == id->destination;
		for (size_t k = 0; k < i; k++)
			c->in.failed |= path->node[k] == path->node[i];
	}
	path->node[relays] = id->destination;
	path->len = relays + 1;
}

static void
code_setup(struct codec *c, struct setup *setup, bool with_paths)
{
	struct path_id *id = &setup->id;

	CODE(c, id->source);
	CODE(c, id->destination);
	CODE(c, id->serial);
	CODE(c, id->index);
	c->in.failed |= id->index >= PIN_PATHS || id->source == id->destination;
	if (!with_paths)
		return;
	CODE(c, setup->dscp);
	code_count(c, &setup->paths.count, PIN_PATHS);
	c->in.failed |= setup->dscp > DSCP_MAX || id->index >= setup->paths.count;
	for (size_t i = 0; i < setup->paths.count; i++)
		code_path(c, id, &setup->paths.path[i]);
}

static void
code_message(struct codec *c, struct pdmr_message *m)
{
	enum pdmr_kind kind = m->kind;

	if (kind == PDMR_HELLO || kind == PDMR_LEGEND || kind == PDMR_TAKEN) {
		CODE(c, m->stamp.generation);
		CODE(c, m->stamp.maker);
		CODE(c, m->stamp.hops);
	}
	if (kind == PDMR_HELLO)
		CODE(c, m->reachable);
	if (kind == PDMR_LEGEND) {
		CODE(c, m->target);
		CODE(c, m->run);
		CODE(c, m->part);
		CODE(c, m->parts);
		c->in.failed |= m->part >= m->parts || m->parts > LEGEND_PARTS_MAX;
	}
	if (kind == PDMR_SETUP || kind == PDMR_CONFIRM || kind == PDMR_BREAK)
		code_setup(c, &m->setup, kind == PDMR_SETUP);
	if (kind == PDMR_CONFIRM || kind == PDMR_BREAK || kind == PDMR_ECHO ||
	    kind == PDMR_ECHO_REPLY)
		CODE(c, m->value);
	if (kind == PDMR_HELLO || kind == PDMR_LEGEND || kind == PDMR_NEWS) {
		code_count(c, &m->id_width, sizeof(node_id));
		CODE(c, m->id_base);
		c->in.failed |= m->id_width == 0;
		m->records = c->in;
	}
}

bool
pdmr_message_read(struct reader in, enum pdmr_kind kind, struct pdmr_message *m)
{
	struct codec c = { .in = in };

	*m = (struct pdmr_message){ .kind = kind };
	code_message(&c, m);
	return !c.in.failed;
}

void
pdmr_message_write(struct writer *out, struct pdmr_message *m)
{
	code_message(&(struct codec){ .out = out }, m);
}

size_t
record_size(size_t id_width, const struct record *record)
{
	return id_width + RECORD_FIXED_SIZE + record->link_count * (id_width + 1);
}

void
record_write(struct writer *out, size_t id_width, const struct record *record, usec now)
{
	write_uint(out, record->node, id_width);
	write_u16(out, record->version);
	write_u16(out,
	          (unsigned)((LESSER(now - record->written, AGE_MAX) + AGE_UNIT / 2) / AGE_UNIT));
	write_u16(out, record->unvisited);
	write_u16(out, record->load);
	write_u16(out, record->priority_load);
	write_u16(out, (unsigned)record->link_count);
	for (size_t i = 0; i < record->link_count; i++) {
		write_uint(out, record->links[i].node, id_width);
		write_u8(out, record->links[i].cost);
	}
}

bool
record_read(struct pdmr_message *m, struct record *record, usec now)
{
	struct reader *in = &m->records;
	node_id last = NODE_NONE;

	if (in->failed || in->left == 0)
		return false;
	record->node = short_id_read(in, m->id_base, m->id_width);
	record->version = read_u16(in);
	record->written = now - read_u16(in) * AGE_UNIT;
	record->unvisited = read_u16(in);
	record->load = read_u16(in);
	record->priority_load = read_u16(in);
	record->link_count = read_u16(in);
	in->failed |= record->link_count > LINKS_MAX;
	for (size_t i = 0; i < record->link_count && !in->failed; i++) {
		struct record_link *link = &record->links[i];

		link->node = short_id_read(in, m->id_base, m->id_width);
		link->cost = read_u8(in);
		in->failed |= link->node <= last || link->node == record->node || link->cost == 0;
		last = link->node;
	}
	return !in->failed;
}
