#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "ctl/value.h"
#include "traild/addr.h"

const char *
text_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text != NULL ? text : "";
}

double
number_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

bool
true_at(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

bool
has(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);

	return value != NULL && !json_is_null(value);
}

bool
text_is(const json_t *object, const char *key, const char *text)
{
	return strcmp(text_at(object, key), text) == 0;
}

struct line
value_text(const json_t *value)
{
	if (json_string_length(value) > 0)
		return line_clean(json_string_value(value));
	if (json_is_integer(value))
		return line_format("%" JSON_INTEGER_FORMAT, json_integer_value(value));
	if (json_is_real(value))
		return line_format("%.15g", json_real_value(value));
	if (json_is_boolean(value))
		return line_clean(json_is_true(value) ? "yes" : "no");
	return line_clean("-");
}

struct line
value_at(const json_t *object, const char *key)
{
	return value_text(json_object_get(object, key));
}

struct line
duration_at(const json_t *object, const char *key)
{
	double exact = number_at(object, key);
	long whole = (long)CLAMP(exact, 0, INT32_MAX);

	if (!json_is_number(json_object_get(object, key)))
		return line_clean("-");
	if (whole < 1)
		return line_format("%.*fms", exact < 0.01 ? 1 : 0, exact * 1000);
	if (whole < 60)
		return line_format("%lds", whole);
	if (whole < 3600)
		return line_format("%ldm%02lds", whole / 60, whole % 60);
	if (whole < 86400)
		return line_format("%ldh%02ldm", whole / 3600, whole / 60 % 60);
	return line_format("%ldd%02ldh", whole / 86400, whole / 3600 % 24);
}

struct sort_entry {
	json_t *object;
	const char *text;
	struct ip_prefix prefix;
	size_t place;
};

static int
compare_entries(const void *left, const void *right)
{
	const struct sort_entry *a = left, *b = right;
	int order = memcmp(&a->prefix, &b->prefix, sizeof(a->prefix));

	if (order == 0)
		order = strcmp(a->text, b->text);
	return order != 0 ? order : (a->place > b->place) - (a->place < b->place);
}

void
sort_by(json_t *array, const char *key)
{
	size_t count = json_array_size(array);
	struct sort_entry *entries = must_allocate(count * sizeof(*entries));

	for (size_t i = 0; i < count; i++) {
		struct sort_entry *entry = &entries[i];

		entry->object = json_incref(json_array_get(array, i));
		entry->text = text_at(entry->object, key);
		entry->place = i;
		if (!prefix_parse(entry->text, &entry->prefix) &&
		    !ip_parse(entry->text, &entry->prefix.addr))
			entry->prefix = (struct ip_prefix){ 0 };
	}
	qsort(entries, count, sizeof(*entries), compare_entries);
	for (size_t i = 0; i < count; i++)
		json_array_set_new(array, i, entries[i].object);
	free(entries);
}

void *
must_allocate(size_t size)
{
	return must_have(calloc(1, GREATER(size, 1)));
}

void *
must_have(void *memory)
{
	if (memory == NULL)
		errx(EXIT_FAILURE, "out of memory");
	return memory;
}
