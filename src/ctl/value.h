/* Members of JSON objects. One that is absent, or of another type, reads as empty. */
#ifndef TRAILD_CTL_VALUE_H
#define TRAILD_CTL_VALUE_H

#include <jansson.h>

#include "config/settings.h"

const char *text_at(const json_t *object, const char *key);
double number_at(const json_t *object, const char *key);
bool true_at(const json_t *object, const char *key);
bool has(const json_t *object, const char *key); /* and it is not null */
bool text_is(const json_t *object, const char *key, const char *text);

/* Any scalar, safe for a terminal. "-" if there is none. */
struct line value_text(const json_t *value);
struct line value_at(const json_t *object, const char *key);
/* Seconds, as roughly as a person wants them: 1.2ms, 4s, 3m20s, 5h02m, 12d03h. */
struct line duration_at(const json_t *object, const char *key);

/* Sorts objects by a member: addresses and prefixes by value, other texts by name. */
void sort_by(json_t *array, const char *key);

/* trailctl has nothing to lose, so it exits when memory runs out. */
void *must_allocate(size_t size);
/* Likewise, for what a library has allocated. */
void *must_have(void *memory);

#endif
