/* The daemon's replies, for people and for other programs. A printer may reorder its reply. */
#ifndef TRAILD_CTL_PRINT_H
#define TRAILD_CTL_PRINT_H

#include <stdio.h>

#include "ctl/value.h"

typedef void printer(FILE *out, json_t *reply);

printer print_json, print_status, print_routes, print_neighbors, print_nodes, print_groups,
    print_counters;
printer print_config, print_discovery, print_forgotten, print_reloaded, print_event, print_metrics;
printer print_tree, print_dot, print_netjson;

struct escaped {
	char s[2 * sizeof(struct line)];
};

/* The cleaned text, to go between double quotes for libconfig, Graphviz or Prometheus. */
struct escaped escape(const char *text);

#endif
