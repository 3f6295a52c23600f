/* Things by node id, in a sorted array of at most NODES_MAX. All zeroes is an empty map. */
#ifndef TRAILD_NODE_MAP_H
#define TRAILD_NODE_MAP_H

#include "traild/base.h"

struct node_slot {
	node_id node;
	void *item;
};

struct node_map {
	struct node_slot *slot;
	size_t count, capacity;
};

void *node_map_get(const struct node_map *map, node_id node);
/* Adds or replaces. False if the map is full, or memory ran out. */
bool node_map_put(struct node_map *map, node_id node, void *item);
/* Adds a zeroed item, which the caller frees after it has removed it. NULL on failure. */
void *node_map_create(struct node_map *map, node_id node, size_t size);
void node_map_remove(struct node_map *map, node_id node);
/* The item with the least id above *node, which becomes its id. NULL after the last. */
void *node_map_next(const struct node_map *map, node_id *node);
/* Frees the array, but not the items. */
void node_map_clear(struct node_map *map);

/* In order of id. The body may add and remove items. */
#define NODE_MAP_FOREACH(map, item)                                                                \
	for (node_id at_##item = NODE_NONE; ((item) = node_map_next(map, &at_##item)) != NULL;)

#endif
