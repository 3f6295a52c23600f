#include <string.h>

#include "ctl/table.h"

#define GAP 2

struct table
table_new(size_t columns, const char *heading)
{
	struct table table = { columns, json_array() };

	for (size_t i = 0; heading != NULL && i < columns; i++) {
		size_t len = strcspn(heading, "\t");

		json_array_append_new(table.cells, json_stringn(heading, len));
		heading += len + (heading[len] == '\t');
	}
	return table;
}

void
table_add(struct table *table, const char *text)
{
	json_array_append_new(table->cells, json_string_nocheck(text));
}

void
table_add_members(struct table *table, const json_t *object, ...)
{
	const char *key;
	va_list keys;

	va_start(keys, object);
	while ((key = va_arg(keys, const char *)) != NULL)
		table_add(table, value_text(json_object_get(object, key)).s);
	va_end(keys);
}

/* In characters, which is the width of all but East Asian scripts. */
static size_t
width_of(const char *text)
{
	size_t width = 0;

	for (; *text != '\0'; text++)
		width += (*text & 0xc0) != 0x80;
	return width;
}

void
table_finish(struct table *table, FILE *out)
{
	size_t widths[TABLE_COLUMNS_MAX] = { 0 }, padding = 0, i;
	const json_t *cell;

	json_array_foreach (table->cells, i, cell) {
		size_t *width = &widths[i % table->columns];

		*width = GREATER(*width, width_of(json_string_value(cell)));
	}
	json_array_foreach (table->cells, i, cell) {
		const char *text = json_string_value(cell);

		if (text[0] != '\0') {
			fprintf(out, "%*s%s", (int)padding, "", text);
			padding = 0;
		}
		padding += widths[i % table->columns] - width_of(text) + GAP;
		if ((i + 1) % table->columns == 0) {
			fputc('\n', out);
			padding = 0;
		}
	}
	json_decref(table->cells);
}
