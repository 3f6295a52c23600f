/*
 * The topology database: this node's copy of the legend's table, with a record for each node.
 *
 * A record travels with its age, to which each node adds the time that it kept it, so no two clocks
 * need agree. Time on the air is not counted, so of two records written close together the version
 * tells which is newer. After a reboot, or damage, the age does.
 */
#include <stdlib.h>

#include "engine/lib/codec.h"
#include "engine/pdmr/pdmr.h"

#define VERSIONS_CLOSE 256
#define AGE_TOLERANCE SEC(2)
#define RECOMPUTE_DELAY MSEC(2) /* for the other parts of a legend */
#define UNREACHABLE_MEMORY SEC(30)

static struct record *
find_or_add(struct pdmr *p, node_id node)
{
	struct record *record = topology_find(p, node);

	if (record != NULL)
		return record;
	record = engine_entry_new(p->router, &p->records, node, sizeof(*record));
	if (record == NULL)
		return NULL;
	record->node = node;
	record->unvisited = UNVISITED_MAX;
	record->written = record->lost_link = record->used = record->rerouted = LONG_AGO;
	record->needed = pdmr_now(p);
	record->least_delay = NEVER;
	p->id_spread |= node ^ core_self(p->router);
	topology_invalidate(p);
	return record;
}

static void
forget(struct pdmr *p, struct record *record)
{
	node_map_remove(&p->records, record->node);
	free(record->links);
	free(record);
}

const struct record_link *
record_link_to(const struct record *record, node_id node)
{
	size_t low = 0, high = record->link_count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (record->links[middle].node == node)
			return &record->links[middle];
		if (record->links[middle].node < node)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

uint32_t
record_airtime(const struct record *record, bool priority)
{
	uint32_t sum = priority ? record->priority_load : record->load;

	for (size_t i = 0; i < record->link_count; i++) {
		const struct record *far_end = record->links[i].far_end;

		if (far_end != NULL)
			sum += priority ? far_end->priority_load : far_end->load;
	}
	return 8 * sum;
}

static bool
has_links(const struct record *record, const struct record_link *links, size_t count)
{
	if (record->link_count != count)
		return false;
	for (size_t i = 0; i < count; i++)
		if (record->links[i].node != links[i].node ||
		    record->links[i].cost != links[i].cost)
			return false;
	return true;
}

static bool
set_links(struct pdmr *p, struct record *record, const struct record_link *links, size_t count)
{
	struct record_link *copy = NULL;
	size_t kept = 0;

	if (has_links(record, links, count))
		return true;
	if (count > 0 && (copy = malloc(count * sizeof(*copy))) == NULL) {
		core_refused(p->router);
		return false;
	}
	for (size_t i = 0; i < count; i++) {
		copy[i] = (struct record_link){ .node = links[i].node, .cost = links[i].cost };
		kept += record_link_to(record, links[i].node) != NULL;
		p->id_spread |= links[i].node ^ core_self(p->router);
	}
	if (kept < record->link_count) {
		record->lost_link = pdmr_now(p);
		record->untold = true;
	}
	free(record->links);
	record->links = copy;
	record->link_count = count;
	topology_invalidate(p);
	return true;
}

void
topology_originate(struct pdmr *p)
{
	struct record_link links[LINKS_MAX];
	size_t count = 0;

	NEIGHBOR_FOREACH (p->router, node) {
		find_or_add(p, node);
		links[count].node = node;
		links[count++].cost = (uint8_t)core_link_cost(p->router, node);
	}
	set_links(p, p->self, links, count);
	p->self->version++;
	p->self->written = pdmr_now(p);
}

static bool
is_newer(const struct record *heard, const struct record *known, usec now)
{
	int ahead = (int16_t)(heard->version - known->version);
	usec lesser_age = now - GREATER(heard->written, known->written);

	if (abs(ahead) < VERSIONS_CLOSE &&
	    llabs(heard->written - known->written) < AGE_TOLERANCE + lesser_age / 2)
		return ahead > 0;
	return heard->written > known->written;
}

void
topology_learn(struct pdmr *p, struct pdmr_message *m, bool visits)
{
	struct record_link links[LINKS_MAX];
	struct record heard = { .links = links };

	while (record_read(m, &heard, pdmr_now(p))) {
		struct record *record = find_or_add(p, heard.node);

		if (record == NULL || record == p->self)
			continue;
		if (visits)
			record->unvisited = heard.unvisited;
		if (!is_newer(&heard, record, pdmr_now(p)) ||
		    !set_links(p, record, links, heard.link_count))
			continue;
		record->version = heard.version;
		record->written = heard.written;
		record->load = heard.load;
		record->priority_load = heard.priority_load;
	}
}

/* The core has proved this node's own links both ways, so they need not wait for the other end. */
static void
join(struct pdmr *p, struct record *record, struct record_link *link)
{
	struct record *far_end = topology_find(p, link->node);
	const struct record_link *back =
	    far_end != NULL ? record_link_to(far_end, record->node) : NULL;

	link->far_end = back != NULL || record == p->self ? far_end : NULL;
	link->weight = back != NULL ? GREATER(link->cost, back->cost) : link->cost;
}

static void
recompute(void *owner)
{
	struct pdmr *p = owner;
	struct record *record;

	timer_stop(&p->recompute_timer);
	NODE_MAP_FOREACH (&p->records, record) {
		record->direct = 0;
		for (size_t k = 0; k < record->link_count; k++)
			join(p, record, &record->links[k]);
	}
	for (size_t k = 0; k < p->self->link_count; k++)
		if (p->self->links[k].far_end != NULL)
			p->self->links[k].far_end->direct = p->self->links[k].weight;
	p->hop_limit = core_hop_limit(p->router);
	paths_tree(p);
	p->reachable = 0;
	NODE_MAP_FOREACH (&p->records, record) {
		if (record->reachable)
			record->needed = pdmr_now(p);
		record->reachable = record == p->self || record->vertex.parent != NULL;
		p->reachable += record->reachable;
	}
	routes_update(p);
	source_review(p);
}

void
topology_recompute(struct pdmr *p)
{
	if (timer_running(&p->recompute_timer))
		recompute(p);
}

void
topology_invalidate(struct pdmr *p)
{
	timer_hasten(&p->recompute_timer, pdmr_now(p) + RECOMPUTE_DELAY);
}

void
topology_expire(struct pdmr *p)
{
	size_t before = p->records.count;
	struct record *record;

	topology_recompute(p);
	NODE_MAP_FOREACH (&p->records, record)
		if (!record->reachable && pdmr_now(p) - record->needed >= UNREACHABLE_MEMORY)
			forget(p, record);
	if (p->records.count < before)
		recompute(p); /* at once, since links may point at them */
}

void
topology_write_head(const struct pdmr *p, struct writer *out, struct pdmr_message *m)
{
	m->id_base = core_self(p->router);
	m->id_width = short_id_width(p->id_spread);
	pdmr_message_write(out, m);
}

/* The reachable records from *at on, as many as fit a packet. False if none was left. */
static bool
write_page(const struct pdmr *p, struct writer *out, struct pdmr_message *m, size_t *at)
{
	bool any = false;

	out->len = 0;
	topology_write_head(p, out, m);
	for (; *at < p->records.count; ++*at) {
		const struct record *record = p->records.slot[*at].item;

		if (!record->reachable)
			continue;
		if (any && out->len + record_size(m->id_width, record) > PAGE_FULL)
			break;
		record_write(out, m->id_width, record, pdmr_now(p));
		any = true;
	}
	return any;
}

unsigned
topology_send(struct pdmr *p, node_id to, struct pdmr_message *m)
{
	uint8_t bytes[PAGE_ROOM];
	struct writer out = writer_of(bytes, sizeof(bytes));
	size_t at = 0;
	unsigned pages = 0;

	/* Each part of a legend says how many there are. */
	while (write_page(p, &out, m, &at))
		pages++;
	if (m->kind == PDMR_LEGEND && pages > LEGEND_PARTS_MAX) {
		core_refused(p->router);
		pages = LEGEND_PARTS_MAX;
	}
	m->parts = (uint8_t)pages;
	at = 0;
	for (unsigned i = 0; i < pages; i++) {
		m->part = (uint8_t)i;
		write_page(p, &out, m, &at);
		engine_send(p->router, to, m->kind, &out);
	}
	return pages;
}

bool
topology_init(struct pdmr *p)
{
	timer_init(&p->recompute_timer, core_timers(p->router), recompute, p);
	p->self = find_or_add(p, core_self(p->router));
	if (p->self == NULL)
		return false;
	p->self->version = (uint16_t)core_random(p->router, UINT16_MAX);
	p->self->reachable = true;
	return true;
}

void
topology_free(struct pdmr *p)
{
	struct record *record;

	timer_stop(&p->recompute_timer);
	NODE_MAP_FOREACH (&p->records, record)
		forget(p, record);
	node_map_clear(&p->records);
}
