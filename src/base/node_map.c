#include "traild/node_map.h"

#include <stdlib.h>
#include <string.h>

/* Where the node is, or would go. */
static size_t
position(const struct node_map *map, node_id node)
{
	size_t low = 0;
	size_t high = map->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (map->slot[middle].node < node)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool
holds(const struct node_map *map, size_t i, node_id node)
{
	return i < map->count && map->slot[i].node == node;
}

static bool
make_room(struct node_map *map)
{
	if (map->count < map->capacity)
		return true;
	if (map->count >= NODES_MAX)
		return false;

	size_t capacity = GREATER(8, 2 * map->capacity);
	struct node_slot *slot = realloc(map->slot, capacity * sizeof(*slot));

	if (slot == NULL)
		return false;
	map->slot = slot;
	map->capacity = capacity;
	return true;
}

void *
node_map_get(const struct node_map *map, node_id node)
{
	size_t i = position(map, node);

	return holds(map, i, node) ? map->slot[i].item : NULL;
}

bool
node_map_put(struct node_map *map, node_id node, void *item)
{
	size_t i = position(map, node);

	if (!holds(map, i, node)) {
		if (node == NODE_NONE || !make_room(map))
			return false;
		memmove(&map->slot[i + 1], &map->slot[i], (map->count - i) * sizeof(*map->slot));
		map->count++;
	}
	map->slot[i] = (struct node_slot){ node, item };
	return true;
}

void *
node_map_create(struct node_map *map, node_id node, size_t size)
{
	void *item = calloc(1, size);

	if (item != NULL && node_map_put(map, node, item))
		return item;
	free(item);
	return NULL;
}

void
node_map_remove(struct node_map *map, node_id node)
{
	size_t i = position(map, node);

	if (!holds(map, i, node))
		return;
	map->count--;
	memmove(&map->slot[i], &map->slot[i + 1], (map->count - i) * sizeof(*map->slot));
}

void *
node_map_next(const struct node_map *map, node_id *node)
{
	size_t i = position(map, *node);

	if (holds(map, i, *node))
		i++;
	if (i >= map->count)
		return NULL;
	*node = map->slot[i].node;
	return map->slot[i].item;
}

void
node_map_clear(struct node_map *map)
{
	free(map->slot);
	*map = (struct node_map){ 0 };
}
