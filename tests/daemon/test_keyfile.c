#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"
#include "support.h"

static struct keyring keys;
static struct line problem;

static bool
read_keys(const char *text)
{
	write_text_to("key", text);
	return keyfile_read("key", &keys, &problem);
}

static void
assert_first_is_key_a(void)
{
	for (size_t i = 0; i < KEY_SIZE; i++)
		assert_int_equal(keys.key[0][i], i);
}

static void
keys_are_read_however_they_were_saved(void **state)
{
	static const char *const forms[] = {
		KEY_A,
		KEY_A "\r\n",
		"\xef\xbb\xbf" KEY_A "\r",
		"\n \n\t" KEY_A " \xc2\xa0\n\n",
		"# cl\xe9 de Ren\xe9\n" KEY_A " # old\n",
		"00010203 04050607 08090A0B 0C0D0E0F 10111213 14151617 18191A1B 1C1D1E1F\n",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		assert_true(read_keys(forms[i]));
		assert_int_equal(keys.count, 1);
		assert_first_is_key_a();
	}
	assert_true(read_keys(KEY_A "\n" KEY_B));
	assert_int_equal(keys.count, 2);
	assert_first_is_key_a();
	assert_int_equal(keys.key[1][1], 0xee);
}

static void
a_bad_key_is_refused_and_not_quoted(void **state)
{
#define FOUR KEY_A "\n" KEY_A "\n" KEY_A "\n" KEY_A "\n"
	static const char *const cases[][2] = {
		{ "", "holds no key" },
		{ "# nothing\n", "holds no key" },
		{ "0001020304\n", "key:1: a key has 64 hex digits, not 10" },
		{ KEY_B "\r\n" KEY_A "0", "key:2: a key has 64 hex digits, not 65" },
		{ KEY_A KEY_B, "not 128" },
		{ "\n0x" KEY_A, "key:2: a key is made of the digits" },
		{ FOUR FOUR KEY_B, "key:9: more than 8 keys" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_false(read_keys(cases[i][0]));
		assert_contains(problem.s, cases[i][1]);
		assert_lacks(problem.s, "0102");
	}
	assert_true(read_keys(FOUR FOUR));
}

static void
only_the_owner_and_the_group_may_see_the_file(void **state)
{
	(void)state;
	write_text_to("key", KEY_A);
	chmod("key", 0640);
	assert_true(keyfile_read("key", &keys, &problem));
	chmod("key", 0644);
	assert_false(keyfile_read("key", &keys, &problem));
	assert_string_equal(problem.s, "everyone can read the key file key; run \"chmod 640 key\"");
	chmod("key", 0602);
	assert_false(keyfile_read("key", &keys, &problem));
	assert_contains(problem.s, "everyone can change");
}

static void
a_missing_file_says_how_to_make_one(void **state)
{
	(void)state;
	assert_false(keyfile_read("absent", &keys, &problem));
	assert_contains(problem.s, "trailctl keygen absent");
	assert_false(keyfile_read(KEY_A, &keys, &problem));
	assert_lacks(problem.s, "0102");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		scratch_test(keys_are_read_however_they_were_saved),
		scratch_test(a_bad_key_is_refused_and_not_quoted),
		scratch_test(only_the_owner_and_the_group_may_see_the_file),
		scratch_test(a_missing_file_says_how_to_make_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
