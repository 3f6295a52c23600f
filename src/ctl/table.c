#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "ctl/table.h"
#include "traild/base.h"

#define COLUMNS_MAX 12
#define GAP 2

void
table_open(struct table *table, const char *heading)
{
	table->cells = open_memstream(&table->text, &table->size);
	if (table->cells == NULL)
		errx(EXIT_FAILURE, "out of memory");
	fputs(heading, table->cells);
}

/* Counts characters, which gives the width of all but East Asian scripts. */
static size_t
width_of(const char *text, size_t len)
{
	size_t width = 0;

	while (len-- > 0)
		width += (text[len] & 0xc0) != 0x80;
	return width;
}

void
table_finish(struct table *table, FILE *out)
{
	size_t widths[COLUMNS_MAX] = { 0 }, column = 0, padding = 0, len;

	if (ferror(table->cells) || fclose(table->cells) != 0 || table->text == NULL)
		errx(EXIT_FAILURE, "out of memory");
	for (char *cell = table->text; cell[len = strcspn(cell, "\t\n")] != '\0'; cell += len + 1) {
		widths[column] = GREATER(widths[column], width_of(cell, len));
		column = cell[len] == '\t' ? (column + 1) % COLUMNS_MAX : 0;
	}
	for (char *cell = table->text; cell[len = strcspn(cell, "\t\n")] != '\0'; cell += len + 1) {
		/* Padding waits for the next text, so that no row ends in spaces. */
		if (len > 0) {
			fprintf(out, "%*s%.*s", (int)padding, "", (int)len, cell);
			padding = 0;
		}
		padding += widths[column] - width_of(cell, len) + GAP;
		column = (column + 1) % COLUMNS_MAX;
		if (cell[len] == '\n') {
			fputc('\n', out);
			column = padding = 0;
		}
	}
	free(table->text);
}
