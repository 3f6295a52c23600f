/* For the node that has started a roll call: collects the answers, and shows them for a while. */
#include <config.h>

#include <stdlib.h>

#include "core/addrconf/internal.h"

#define QUIET MSEC(1500) /* without a new answer, no more are coming */
#define NODE_LIST_MEMORY SEC(60)
#define NODE_LIST_BYTES_MAX (2 << 20)

static const struct rate search_rate = { SEC(25), 1 };

struct listed_node {
	struct listed_node *next; /* with the same address */
	uint8_t identity[IDENTITY_SIZE];
	unsigned hops;
	size_t len;
	uint8_t bytes[];
};

static struct roll_entry
entry_of(const struct listed_node *answer)
{
	struct reader in = reader_of(answer->bytes, answer->len);
	struct roll_entry entry = { 0 };

	roll_entry_next(&in, &entry);
	return entry;
}

void
node_list_clear(struct router *r)
{
	struct node_list *list = &addrconf_of(r)->nodes;
	struct listed_node *first, *answer, *next;

	NODE_MAP_FOREACH (&list->answers, first)
		LL_FOREACH_SAFE (first, answer, next)
			free(answer);
	node_map_clear(&list->answers);
	timer_stop(&list->timer);
	list->count = list->bytes = 0;
	list->calling = false;
}

static bool
shorten_by_neighbors(const struct node_list *list, struct listed_node *answer)
{
	struct roll_entry entry = entry_of(answer);
	struct roll_neighbor neighbor;
	bool shortened = false;

	while (roll_neighbor_next(&entry.neighbors, &neighbor)) {
		const struct listed_node *other = node_map_get(&list->answers, neighbor.node);

		if (other != NULL && other->next == NULL && other->hops + 1 < answer->hops) {
			answer->hops = other->hops + 1;
			shortened = true;
		}
	}
	return shortened;
}

/* A flood does not always take the shortest way. */
static void
correct_hops(const struct node_list *list)
{
	struct listed_node *first, *answer;

	for (bool again = true; again;) {
		again = false;
		NODE_MAP_FOREACH (&list->answers, first)
			LL_FOREACH (first, answer)
				again |= shorten_by_neighbors(list, answer);
	}
}

/* Whether nodes are wrong about their conflicts, as they are once a duplicate has lost power. */
static bool
contradicts_dad(const struct node_list *list)
{
	const struct listed_node *first, *answer;

	NODE_MAP_FOREACH (&list->answers, first) {
		bool known = false;

		LL_FOREACH (first, answer)
			known |= entry_of(answer).conflict;
		if (known != (first->next != NULL))
			return true;
	}
	return false;
}

static void
on_timer(void *owner)
{
	struct router *r = owner;
	struct node_list *list = &addrconf_of(r)->nodes;

	if (!list->calling) {
		node_list_clear(r);
		return;
	}
	list->calling = false;
	correct_hops(list);
	if (contradicts_dad(list))
		dad_plan(r);
	timer_set(&list->timer, r->now + NODE_LIST_MEMORY);
	core_trace(r, "roll_called", NODE_NONE, "%zu nodes answered the roll call", list->count);
}

void
node_list_init(struct router *r)
{
	timer_init(&addrconf_of(r)->nodes.timer, &r->timers, on_timer, r);
}

void
node_list_outdated(struct router *r)
{
	if (!addrconf_of(r)->nodes.calling)
		node_list_clear(r);
}

/* In its boot silence the node neither calls nor hears, so the quiet counts from the end of it. */
static void
await_answers(struct router *r)
{
	struct node_list *list = &addrconf_of(r)->nodes;

	timer_set(&list->timer, LESSER(silence_end(r) + QUIET, list->began + ROLL_LIFETIME));
}

bool
node_list_refresh(struct router *r)
{
	struct node_list *list = &addrconf_of(r)->nodes;

	if (list->calling)
		return true;
	list->id = roll_new_id(r);
	if (!roll_start(r, list->id, false))
		return false;
	node_list_clear(r);
	list->calling = true;
	list->began = r->now;
	await_answers(r);
	return true;
}

/* DAD's list does not cross a node of the first release, but a roll call does. */
void
node_list_members_wanted(struct router *r)
{
	struct addrconf *a = addrconf_of(r);

	if (!a->dad.members.complete && a->dad.ended > LONG_AGO &&
	    bucket_take(&a->nodes.for_searches, search_rate, r->now))
		node_list_refresh(r);
}

/* True if the answer is new. */
static bool
keep(struct router *r, const struct roll_entry *entry, const uint8_t *bytes, size_t len)
{
	struct node_list *list = &addrconf_of(r)->nodes;
	struct listed_node *first = node_map_get(&list->answers, entry->node);
	struct listed_node *answer;

	LL_FOREACH (first, answer)
		if (memcmp(answer->identity, entry->identity, IDENTITY_SIZE) == 0)
			return false;
	if (list->count < NODES_MAX && list->bytes + len <= NODE_LIST_BYTES_MAX)
		answer = malloc(sizeof(*answer) + len);
	if (answer == NULL || !node_map_put(&list->answers, entry->node, answer)) {
		free(answer);
		core_refused(r);
		return false;
	}
	*answer = (struct listed_node){ .next = first, .hops = entry->hops, .len = len };
	memcpy(answer->identity, entry->identity, IDENTITY_SIZE);
	memcpy(answer->bytes, bytes, len);
	list->count++;
	SERVICES_CALL(r, node_answered, entry->node);
	list->bytes += len;
	return true;
}

void
node_list_add(struct router *r, uint32_t id, struct reader entries)
{
	struct node_list *list = &addrconf_of(r)->nodes;
	struct roll_entry entry;

	if (!list->calling || id != list->id)
		return;
	for (const uint8_t *at = entries.at; roll_entry_next(&entries, &entry); at = entries.at)
		if (core_is_node(r, entry.node) && keep(r, &entry, at, (size_t)(entries.at - at)))
			await_answers(r);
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
	const struct listed_node *first, *answer;

	if (node_map_get(&addrconf_of(r)->nodes.answers, r->self) == NULL)
		visit_self(r, visit, arg);
	NODE_MAP_FOREACH (&addrconf_of(r)->nodes.answers, first) {
		LL_FOREACH (first, answer) {
			struct roll_entry entry = entry_of(answer);
			struct node_view view = { .node = entry.node,
				                  .host_name = entry.host_name,
				                  .version = entry.version,
				                  .hops = answer->hops,
				                  .conflict = first->next != NULL };

			memcpy(view.identity, entry.identity, IDENTITY_SIZE);
			visit(arg, &view);
		}
	}
}

bool
node_list_edges(const struct router *r, void (*visit)(void *, const struct edge_view *), void *arg)
{
	const struct listed_node *first, *answer;

	NODE_MAP_FOREACH (&addrconf_of(r)->nodes.answers, first) {
		LL_FOREACH (first, answer) {
			struct roll_entry entry = entry_of(answer);
			struct roll_neighbor to;

			while (roll_neighbor_next(&entry.neighbors, &to))
				visit(arg, &(struct edge_view){ entry.node, to.node, to.cost });
		}
	}
	return addrconf_of(r)->nodes.count > 0;
}
