/*
 * This node's copy of the legend's table.
 *
 * A record travels with its age, to which each node adds the time that it kept it, so no two clocks
 * need agree. Time on the air is not counted, so of two records written close together the version
 * tells which is newer. After a reboot, or damage, the age does.
 */
#include <stdlib.h>

#include "engine/pdmr/pdmr.h"

#define VERSIONS_CLOSE 256
#define AGE_DOUBT SEC(2)
#define SETTLE_DELAY MSEC(2) /* for the other parts of a legend */
#define UNREACHABLE_MEMORY SEC(30)

static struct record *
find_or_add(struct pdmr *p, node_id node)
{
	struct record *record = atlas_find(p, node);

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
	atlas_unsettle(p);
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
		const struct record *peer = record->links[i].peer;

		if (peer != NULL)
			sum += priority ? peer->priority_load : peer->load;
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
	atlas_unsettle(p);
	return true;
}

void
atlas_renew(struct pdmr *p)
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
is_newer(const struct record_head *head, const struct record *record, usec now)
{
	int ahead = (int16_t)(head->version - record->version);
	usec age = now - record->written;

	if (abs(ahead) < VERSIONS_CLOSE &&
	    llabs(age - head->age) < AGE_DOUBT + LESSER(age, head->age) / 2)
		return ahead > 0;
	return head->age < age;
}

static void
adopt(struct pdmr *p, struct record *record, const struct record_head *head, struct id_code code,
      struct reader in)
{
	struct record_link links[LINKS_MAX];

	for (size_t i = 0; i < head->link_count; i++) {
		unsigned cost;

		links[i].node = record_link_read(&in, code, &cost);
		links[i].cost = (uint8_t)cost;
	}
	if (!set_links(p, record, links, head->link_count))
		return;
	record->version = head->version;
	record->written = pdmr_now(p) - head->age;
	record->load = head->load;
	record->priority_load = head->priority_load;
}

void
atlas_learn(struct pdmr *p, struct reader records, bool visits)
{
	struct record_list list = record_list_open(records);
	struct record_head head;
	struct reader links;

	while (record_list_next(&list, &head, &links)) {
		struct record *record = find_or_add(p, head.node);

		if (record == NULL || record == p->self)
			continue;
		if (visits)
			record->unvisited = head.unvisited;
		if (is_newer(&head, record, pdmr_now(p)))
			adopt(p, record, &head, list.code, links);
	}
}

/* The core has proved this node's own links both ways, so they need not wait for the other end. */
static void
join(struct pdmr *p, struct record *record, struct record_link *link)
{
	struct record *peer = atlas_find(p, link->node);
	const struct record_link *back = peer != NULL ? record_link_to(peer, record->node) : NULL;

	link->peer = back != NULL || record == p->self ? peer : NULL;
	link->weight = back != NULL ? GREATER(link->cost, back->cost) : link->cost;
}

static void
settle(void *owner)
{
	struct pdmr *p = owner;

	timer_stop(&p->settle_timer);
	for (size_t i = 0; i < p->records.count; i++) {
		struct record *record = p->records.slot[i].item;

		record->direct = 0;
		for (size_t k = 0; k < record->link_count; k++)
			join(p, record, &record->links[k]);
	}
	for (size_t k = 0; k < p->self->link_count; k++)
		if (p->self->links[k].peer != NULL)
			p->self->links[k].peer->direct = p->self->links[k].weight;
	p->hop_limit = core_hop_limit(p->router);
	paths_span(p);
	p->reachable = 0;
	for (size_t i = 0; i < p->records.count; i++) {
		struct record *record = p->records.slot[i].item;

		if (record->reachable)
			record->needed = pdmr_now(p);
		record->reachable = record == p->self || record->mark.parent != NULL;
		p->reachable += record->reachable;
	}
	hops_update(p);
	source_review(p);
}

void
atlas_settle(struct pdmr *p)
{
	if (timer_running(&p->settle_timer))
		settle(p);
}

void
atlas_unsettle(struct pdmr *p)
{
	timer_hasten(&p->settle_timer, pdmr_now(p) + SETTLE_DELAY);
}

void
atlas_forget_old(struct pdmr *p)
{
	size_t before = p->records.count;
	struct record *record;

	atlas_settle(p);
	NODE_MAP_FOREACH (&p->records, record)
		if (!record->reachable && pdmr_now(p) - record->needed >= UNREACHABLE_MEMORY)
			forget(p, record);
	if (p->records.count < before)
		settle(p); /* at once, since links may point at them */
}

static struct id_code
id_code(const struct pdmr *p)
{
	return id_code_for(p->self->node, p->id_spread);
}

void
atlas_begin_list(const struct pdmr *p, struct writer *out)
{
	record_list_begin(out, id_code(p));
}

void
atlas_write(const struct pdmr *p, struct writer *out, const struct record *record)
{
	struct id_code code = id_code(p);
	struct record_head head = {
		.node = record->node,
		.version = record->version,
		.age = pdmr_now(p) - record->written,
		.unvisited = record->unvisited,
		.load = record->load,
		.priority_load = record->priority_load,
		.link_count = record->link_count,
	};

	record_head_write(out, code, &head);
	for (size_t i = 0; i < record->link_count; i++)
		record_link_write(out, code, record->links[i].node, record->links[i].cost);
}

bool
atlas_write_page(const struct pdmr *p, struct writer *out, size_t *at)
{
	bool any = false;

	atlas_begin_list(p, out);
	for (; *at < p->records.count; ++*at) {
		const struct record *record = p->records.slot[*at].item;

		if (!record->reachable)
			continue;
		if (any && out->len + record_size(id_code(p), record->link_count) > PAGE_FULL)
			break;
		atlas_write(p, out, record);
		any = true;
	}
	return any;
}

bool
atlas_init(struct pdmr *p)
{
	timer_init(&p->settle_timer, core_timers(p->router), settle, p);
	p->self = find_or_add(p, core_self(p->router));
	if (p->self == NULL)
		return false;
	p->self->version = (uint16_t)core_random(p->router, UINT16_MAX);
	p->self->reachable = true;
	return true;
}

void
atlas_free(struct pdmr *p)
{
	struct record *record;

	timer_stop(&p->settle_timer);
	NODE_MAP_FOREACH (&p->records, record)
		forget(p, record);
	node_map_clear(&p->records);
}
