/* Columns as wide as their widest cell. */
#ifndef TRAILD_CTL_TABLE_H
#define TRAILD_CTL_TABLE_H

#include <stdio.h>

#include "ctl/value.h"

#define TABLE_COLUMNS_MAX 12

struct table {
	size_t columns;
	json_t *cells; /* row after row */
};

/* A NULL heading is left out; else its columns are separated by tabs. */
struct table table_new(size_t columns, const char *heading);
void table_add(struct table *table, const char *text);
/* Adds the members that the keys name. They end with NULL. */
void table_add_members(struct table *table, const json_t *object, ...) __attribute__((sentinel));
/* Prints the table, and frees it. */
void table_finish(struct table *table, FILE *out);

#endif
