/* The files that one run leaves for the next. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "linux/internal.h"

#define SAVED "traild-address 1\nidentity 0102030405060708\naddress 10.77.3.4\n"

static const uint8_t identity[IDENTITY_SIZE] = { 1, 2, 3, 4, 5, 6, 7, 8 };
static char directory[] = "test_state.XXXXXX", path[64];

static int
make_directory(void **state)
{
	(void)state;
	if (mkdtemp(directory) == NULL)
		return -1;
	snprintf(path, sizeof(path), "%s/address", directory);
	return 0;
}

/* Fails if a draft was left behind. */
static int
remove_directory(void **state)
{
	(void)state;
	unlink(path);
	return rmdir(directory);
}

static void
write_file(const char *bytes, size_t len)
{
	FILE *file = fopen(path, "w");

	assert_non_null(file);
	assert_int_equal(fwrite(bytes, 1, len, file), len);
	fclose(file);
}

static void
the_format_is_kept(void **state)
{
	char text[128] = "";
	FILE *file;

	(void)state;
	assert_int_equal(address_save(path, identity, 0x0a4d0304), 0);
	file = fopen(path, "r");
	assert_non_null(file);
	assert_int_equal(fread(text, 1, sizeof(text) - 1, file), strlen(SAVED));
	fclose(file);
	assert_string_equal(text, SAVED);
	assert_int_equal(address_load(path, identity), 0x0a4d0304);
}

static void
a_clone_ignores_the_address(void **state)
{
	const uint8_t clone[IDENTITY_SIZE] = { 1, 2, 3, 4, 5, 6, 7, 9 };

	(void)state;
	write_file(SAVED, strlen(SAVED));
	assert_int_equal(address_load(path, clone), NODE_NONE);
}

static void
a_file_cut_short_gives_no_address(void **state)
{
	(void)state;
	for (size_t len = 0; len < strlen(SAVED); len++) {
		write_file(SAVED, len);
		assert_int_equal(address_load(path, identity), NODE_NONE);
	}
}

static void
a_pipe_in_its_place_does_not_block(void **state)
{
	(void)state;
	unlink(path);
	assert_int_equal(mkfifo(path, 0600), 0);
	assert_int_equal(address_load(path, identity), NODE_NONE);
	unlink(path);
}

static void
a_failure_to_save_is_told(void **state)
{
	(void)state;
	unlink(path);
	assert_int_equal(mkdir(path, 0700), 0);
	assert_int_equal(address_save(path, identity, 1), -EISDIR);
	rmdir(path);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_format_is_kept),
		cmocka_unit_test(a_clone_ignores_the_address),
		cmocka_unit_test(a_file_cut_short_gives_no_address),
		cmocka_unit_test(a_pipe_in_its_place_does_not_block),
		cmocka_unit_test(a_failure_to_save_is_told),
	};

	return cmocka_run_group_tests(tests, make_directory, remove_directory);
}
