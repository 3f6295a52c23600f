/* Columns as wide as their widest cell. */
#ifndef TRAILD_CTL_TABLE_H
#define TRAILD_CTL_TABLE_H

#include <stdio.h>

struct table {
	FILE *cells; /* write to it, with a tab between cells and a newline after each row */
	char *text;
	size_t size;
};

/* The heading is a row, or "". */
void table_open(struct table *table, const char *heading);
/* Prints the table, and frees it. */
void table_finish(struct table *table, FILE *out);

#endif
