#include <config.h>

#include "core/roster.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/census.h"
#include "core/roll.h"
#include "wire/roll.h"

#define QUIET MSEC(1500) /* without a new answer, no more are coming */
#define ROSTER_MEMORY SEC(60)
#define ROSTER_BYTES_MAX (2 << 20)

struct answer_kept {
	struct answer_kept *next; /* with the same address */
	uint8_t identity[IDENTITY_SIZE];
	unsigned hops;
	size_t len;
	uint8_t bytes[];
};

static struct roll_entry
entry_of(const struct answer_kept *answer)
{
	struct reader in = reader_of(answer->bytes, answer->len);
	struct roll_entry entry = { 0 };

	roll_entry_next(&in, &entry);
	return entry;
}

void
roster_free(struct router *r)
{
	struct roster *roster = &r->roster;
	struct answer_kept *first, *answer, *next;

	NODE_MAP_FOREACH (&roster->answers, first)
		LL_FOREACH_SAFE (first, answer, next)
			free(answer);
	node_map_clear(&roster->answers);
	timer_stop(&roster->timer);
	roster->count = roster->bytes = 0;
	roster->calling = false;
}

static bool
shorten_by_neighbors(const struct roster *roster, struct answer_kept *answer)
{
	struct roll_entry entry = entry_of(answer);
	struct roll_neighbor neighbor;
	bool shortened = false;

	while (roll_neighbor_next(&entry.neighbors, &neighbor)) {
		const struct answer_kept *other = node_map_get(&roster->answers, neighbor.node);

		if (other != NULL && other->next == NULL && other->hops + 1 < answer->hops) {
			answer->hops = other->hops + 1;
			shortened = true;
		}
	}
	return shortened;
}

/* A flood does not always take the shortest way. */
static void
correct_hops(const struct roster *roster)
{
	struct answer_kept *first, *answer;

	for (bool again = true; again;) {
		again = false;
		NODE_MAP_FOREACH (&roster->answers, first)
			LL_FOREACH (first, answer)
				again |= shorten_by_neighbors(roster, answer);
	}
}

/* Whether the nodes' own idea of who clashes is wrong, as it is once a twin has lost power. */
static bool
belies_census(const struct roster *roster)
{
	const struct answer_kept *first, *answer;

	NODE_MAP_FOREACH (&roster->answers, first) {
		bool known = false;

		LL_FOREACH (first, answer)
			known |= entry_of(answer).clash;
		if (known != (first->next != NULL))
			return true;
	}
	return false;
}

static void
on_timer(void *owner)
{
	struct router *r = owner;
	struct roster *roster = &r->roster;

	if (!roster->calling) {
		roster_free(r);
		return;
	}
	roster->calling = false;
	correct_hops(roster);
	if (belies_census(roster))
		census_plan(r);
	timer_set(&roster->timer, r->now + ROSTER_MEMORY);
	core_trace(r, "roll_called", NODE_NONE, "%zu nodes answered the roll call", roster->count);
}

void
roster_init(struct router *r)
{
	timer_init(&r->roster.timer, &r->timers, on_timer, r);
}

void
roster_outdated(struct router *r)
{
	if (!r->roster.calling)
		roster_free(r);
}

static bool
call(struct router *r)
{
	struct roster *roster = &r->roster;

	if (roster->calling)
		return true;
	roster->id = roll_start(r);
	if (roster->id == 0)
		return false;
	roster_free(r);
	roster->calling = true;
	roster->began = r->now;
	timer_set(&roster->timer, r->now + QUIET);
	return true;
}

bool
router_call_roll(struct router *r, usec now)
{
	bool started;

	event_begin(r, now);
	started = call(r);
	event_end(r);
	return started;
}

/* True if it is new. */
static bool
keep(struct router *r, const struct roll_entry *entry, const uint8_t *bytes, size_t len)
{
	struct roster *roster = &r->roster;
	struct answer_kept *first = node_map_get(&roster->answers, entry->node);
	struct answer_kept *answer;

	LL_FOREACH (first, answer)
		if (memcmp(answer->identity, entry->identity, IDENTITY_SIZE) == 0)
			return false;
	if (roster->count < NODES_MAX && roster->bytes + len <= ROSTER_BYTES_MAX)
		answer = malloc(sizeof(*answer) + len);
	if (answer == NULL || !node_map_put(&roster->answers, entry->node, answer)) {
		free(answer);
		core_refused(r);
		return false;
	}
	*answer = (struct answer_kept){ .next = first, .hops = entry->hops, .len = len };
	memcpy(answer->identity, entry->identity, IDENTITY_SIZE);
	memcpy(answer->bytes, bytes, len);
	roster->count++;
	roster->bytes += len;
	return true;
}

void
roster_add(struct router *r, uint32_t id, struct reader entries)
{
	struct roster *roster = &r->roster;
	struct roll_entry entry;

	if (!roster->calling || id != roster->id)
		return;
	for (const uint8_t *at = entries.at; roll_entry_next(&entries, &entry); at = entries.at)
		if (core_is_node(r, entry.node) && keep(r, &entry, at, (size_t)(entries.at - at)))
			timer_set(&roster->timer,
			          LESSER(r->now + QUIET, roster->began + ROLL_LIFETIME));
}

static void
visit_self(const struct router *r, void (*visit)(void *, const struct node_view *), void *arg)
{
	struct node_view view = { .node = r->self,
		                  .host_name = r->config.host_name,
		                  .version = PACKAGE_VERSION };

	memcpy(view.identity, r->config.identity, IDENTITY_SIZE);
	visit(arg, &view);
}

void
router_nodes(const struct router *r, void (*visit)(void *, const struct node_view *), void *arg)
{
	const struct answer_kept *first, *answer;

	if (node_map_get(&r->roster.answers, r->self) == NULL)
		visit_self(r, visit, arg);
	NODE_MAP_FOREACH (&r->roster.answers, first) {
		LL_FOREACH (first, answer) {
			struct roll_entry entry = entry_of(answer);
			struct node_view view = { .node = entry.node,
				                  .host_name = entry.host_name,
				                  .version = entry.version,
				                  .hops = answer->hops,
				                  .clash = first->next != NULL };

			memcpy(view.identity, entry.identity, IDENTITY_SIZE);
			visit(arg, &view);
		}
	}
}

bool
roster_edges(const struct router *r, void (*visit)(void *, const struct edge_view *), void *arg)
{
	const struct answer_kept *first, *answer;

	NODE_MAP_FOREACH (&r->roster.answers, first) {
		LL_FOREACH (first, answer) {
			struct roll_entry entry = entry_of(answer);
			struct roll_neighbor to;

			while (roll_neighbor_next(&entry.neighbors, &to))
				visit(arg, &(struct edge_view){ entry.node, to.node, to.cost });
		}
	}
	return r->roster.count > 0;
}
