#include <string.h>

#include "support.h"

static void
text_stays_text(void **state)
{
	static const char *const cases[][2] = {
		{ "café 屋根 🛰", "café 屋根 🛰" },
		{ "a\nb\r\t", "a\\x0ab\\x0d\\x09" },
		{ "\033[2J\x7f", "\\x1b[2J\\x7f" },
		{ "\xc2\x9bm", "\\xc2\\x9bm" },        /* the 8-bit form of ESC [ */
		{ "caf\xe9", "caf\\xe9" },             /* Latin-1 */
		{ "\xc0\xaf", "\\xc0\\xaf" },          /* an overlong slash */
		{ "\xed\xa0\x80", "\\xed\\xa0\\x80" }, /* a surrogate */
		{ "\xe2\x80\xa8", "\\xe2\\x80\\xa8" }, /* a line separator */
		{ "\xf8\x90\x80\x80", "\\xf8\\x90\\x80\\x80" },
		{ "\xe2\x82", "\\xe2\\x82" },
		{ "key " KEY_A ".", "key (key hidden)." },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_string_equal(line_clean(cases[i][0]).s, cases[i][1]);
		assert_string_equal(line_clean(cases[i][1]).s, cases[i][1]);
	}
}

static void
a_long_line_is_cut_between_characters(void **state)
{
	char text[3 * 400 + 1], *end = text;

	(void)state;
	for (int i = 0; i < 400; i++)
		end = stpcpy(end, "€");
	assert_int_equal(strlen(line_clean(text).s), (sizeof(struct line) - 1) / 3 * 3);
}

static void
the_advice_names_the_nearest_word_or_all(void **state)
{
	static const char *const cases[][2] = {
		{ "enigne", "did you mean \"engine\"?" },
		{ "ENGINE", "did you mean \"engine\"?" },
		{ "socket", "did you mean \"control_socket\"?" },
		{ "zebra", "use one of: port, engine, control_socket" },
		{ "", "use one of: port, engine, control_socket" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct spelling spelling = { .word = cases[i][0] };

		spelling_offer(&spelling, "port");
		spelling_offer(&spelling, "engine");
		spelling_offer(&spelling, "control_socket");
		assert_string_equal(spelling_advice(&spelling).s, cases[i][1]);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(text_stays_text),
		cmocka_unit_test(a_long_line_is_cut_between_characters),
		cmocka_unit_test(the_advice_names_the_nearest_word_or_all),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
