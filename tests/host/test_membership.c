/* The readers of /proc, on texts in the kernel's layout. */
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include "linux/sys/sys.h"

#include <cmocka.h>

/* The kernel prints most addresses as words in the machine's order. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define WORD(a, b, c, d) #d #c #b #a
#else
#define WORD(a, b, c, d) #a #b #c #d
#endif
#define ZEROS "00000000"
#define REST " 00000000:0000 07 00000000:00000000 00:00000000 00000000     0        0 9 2 0 0\n"

/* clang-format off */
static const char *const files[][2] = {
	{ "/proc/self/net/igmp",
	  "Idx\tDevice    : Count Querier\tGroup    Users Timer\tReporter\n"
	  "1\tlo        :     1      V3\n"
	  "\t\t\t\t" WORD(E0, 00, 00, 01) "     1 0:00000000\t\t0\n"
	  "1234\tabcdef01  :     2      V3\n"
	  "\t\t\t\t" WORD(EF, 01, 02, 03) "     2 0:00000000\t\t0\n"
	  "\t\t\t\t" WORD(E0, 00, 00, FB) "     1 0:00000000\t\t0\n" },
	{ "/proc/self/net/igmp6",
	  "1    lo              ff020000000000000000000000000001     1 0000000C 0\n"
	  "12345 fifteen_letters ff0500000000000000000000000100fb     1 00000004 0\n" },
	{ "/proc/self/net/udp",
	  "   sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid\n"
	  "    7: " ZEROS ":38D6" REST
	  "   21: " WORD(0A, 4D, FF, FF) ":0001" REST
	  "  300: " WORD(FF, FF, FF, FF) ":FFFF" REST
	  " 4000: " WORD(0A, 4D, 00, 05) ":0002" REST
	  "50000: " WORD(C0, A8, 00, FF) ":0003" REST },
	{ "/proc/self/net/udp6",
	  "  sl  local_address                         remote_address                        st\n"
	  "    9: " ZEROS ZEROS ZEROS ZEROS ":14E9" REST
	  "   10: " ZEROS ZEROS ZEROS WORD(00, 00, 00, 01) ":0004" REST
	  "   11: " ZEROS ZEROS WORD(00, 00, FF, FF) WORD(0A, 4D, FF, FF) ":0005" REST },
};
/* clang-format on */

static size_t file_count;
static char seen[256];

/* The linker's --wrap sends fopen() here. glibc has the second name for it. */
FILE *__wrap_fopen(const char *path, const char *mode);
FILE *__wrap_fopen64(const char *path, const char *mode) __attribute__((alias("__wrap_fopen")));

FILE *
__wrap_fopen(const char *path, const char *mode)
{
	for (size_t i = 0; i < file_count; i++)
		if (strcmp(path, files[i][0]) == 0)
			return fmemopen((char *)files[i][1], strlen(files[i][1]), mode);
	return NULL;
}

static void
note(void *arg, uint32_t ifindex, const struct ip_addr *group)
{
	size_t len = strlen(seen);

	(void)arg;
	snprintf(seen + len, sizeof(seen) - len, "%u %s, ", ifindex, ip_text(group).s);
}

/* With only the first so many files present. */
static const char *
read_all(size_t count)
{
	static struct port_set ports;
	const struct ip_prefix mesh = { ip_from_v4(0x0a4d0005), 16 };

	file_count = count;
	seen[0] = '\0';
	memberships_read(AF_INET, note, NULL);
	memberships_read(AF_INET6, note, NULL);
	broadcast_ports_read(&mesh, &ports);
	for (unsigned port = 0; port <= UINT16_MAX; port++)
		if (port_set_has(&ports, (uint16_t)port))
			snprintf(seen + strlen(seen), sizeof(seen) - strlen(seen), ":%u ", port);
	return seen;
}

static void
groups_come_with_their_interfaces_and_ports_only_if_they_get_broadcasts(void **state)
{
	(void)state;
	assert_string_equal(read_all(COUNT_OF(files)),
	                    "1 224.0.0.1, 1234 239.1.2.3, 1234 224.0.0.251, 1 ff02::1, "
	                    "12345 ff05::1:fb, :1 :5 :5353 :14550 :65535 ");
}

static void
without_the_files_nothing_is_joined(void **state)
{
	(void)state;
	assert_string_equal(read_all(0), "");
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
		    groups_come_with_their_interfaces_and_ports_only_if_they_get_broadcasts),
		cmocka_unit_test(without_the_files_nothing_is_joined),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
