/*
 * The ordinary routes, for packets that no pin steers: a flow's first, those to and from announced
 * networks, and all on a host that can't pin.
 *
 * These go hop by hop, so they loop while relays disagree about a lost link, and the legend may be
 * far away. A node that has moved data off a lost link therefore tells its neighbors why. The news
 * goes no further than the data does.
 */
#include "engine/pdmr/pdmr.h"

#define NEWS_LIFETIME SEC(5)
#define IN_USE SEC(2)

static const struct rate news_rate = { MSEC(100), 8 };

/* Sends the records that lately lost a link. A broadcast leaves out those broadcast before. */
static void
send_news(struct pdmr *p, node_id neighbor)
{
	uint8_t bytes[PAGE_FULL + PAGE_ROOM];
	struct writer out = writer_of(bytes, sizeof(bytes));
	usec now = pdmr_now(p);
	struct pdmr_message m = { .kind = PDMR_NEWS };
	size_t empty;

	if (bucket_ready(&p->news, news_rate) > now)
		return;
	topology_write_head(p, &out, &m);
	empty = out.len;
	for (size_t i = 0; i < p->records.count && out.len < PAGE_FULL; i++) {
		struct record *record = p->records.slot[i].item;

		if (now - record->lost_link >= NEWS_LIFETIME ||
		    (neighbor == NODE_NONE && !record->untold))
			continue;
		record_write(&out, m.id_width, record, now);
		record->untold &= neighbor != NODE_NONE;
	}
	if (out.len == empty)
		return;
	bucket_take(&p->news, news_rate, now);
	engine_send(p->router, neighbor, PDMR_NEWS, &out);
}

/* Returns whether the destination has lost its next hop, or got another. */
static bool
update(struct pdmr *p, struct record *record)
{
	node_id before = record->next_hop;
	node_id wanted = record->reachable ? record->vertex.first->node : NODE_NONE;
	uint32_t cost = (uint32_t)record->vertex.distance;

	if (wanted == before && cost == record->route_cost &&
	    record->vertex.hops == record->route_hops)
		return false;
	record->route_cost = cost;
	record->route_hops = record->vertex.hops;
	record->next_hop =
	    engine_route_via(p->router, record->node, wanted, cost, record->vertex.hops);
	if (record->next_hop != wanted)
		timer_hasten(&p->recompute_timer, pdmr_now(p) + SEC(1));
	return before != NODE_NONE && before != record->next_hop;
}

void
routes_update(struct pdmr *p)
{
	bool moved_data = false;
	struct record *record;

	NODE_MAP_FOREACH (&p->records, record) {
		if (record == p->self || !update(p, record))
			continue;
		if (pdmr_now(p) - record->used < IN_USE)
			moved_data = true;
		else
			record->rerouted = pdmr_now(p);
	}
	if (moved_data)
		send_news(p, NODE_NONE);
}

void
routes_data(struct pdmr *p, node_id destination, node_id from)
{
	struct record *record = topology_find(p, destination);

	if (record == NULL || record == p->self)
		return;
	record->used = pdmr_now(p);
	if (record->used - record->rerouted < NEWS_LIFETIME)
		send_news(p, NODE_NONE);
	else if (from != NODE_NONE && from != p->self->node &&
	         (from == record->next_hop || !record->reachable))
		send_news(p, from);
	record->rerouted = LONG_AGO;
}
