/* What the tests of the daemon and of trailctl share. */
#ifndef TRAILD_TESTS_DAEMON_SUPPORT_H
#define TRAILD_TESTS_DAEMON_SUPPORT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <jansson.h>

#include "config/settings.h"

#define KEY_A "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
#define KEY_B "ffeeddccbbaa99887766554433221100ffeeddccbbaa99887766554433221100"

/* A setup and a teardown, between which the working directory is a new and empty one. */
int enter_scratch(void **state);
int leave_scratch(void **state);
#define scratch_test(name) cmocka_unit_test_setup_teardown(name, enter_scratch, leave_scratch)

/* With mode 0600. */
void write_bytes_to(const char *path, const void *bytes, size_t len);
void write_text_to(const char *path, const char *text);

void assert_contains(const char *text, const char *part);
void assert_lacks(const char *text, const char *part);

/* Reads JSON that is written with ' for ". */
json_t *json_of(const char *text);

/* Splits at spaces, into storage that lasts until the next call. Gives the count. */
int split_words(const char *text, char ***words);

#endif
