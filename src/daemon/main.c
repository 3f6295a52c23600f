#include <config.h>

#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/daemon.h"

static void
print_help(void)
{
	printf("usage: traild [options] [INTERFACE...]\n"
	       "Routes IP across a mesh. It stays in the foreground; flags override the file.\n\n"
	       "  -c, --config FILE         default " DEFAULT_CONFIG "\n"
	       "  -e, --engine NAME         %s (default)",
	       engine_info(engine_at(0))->name);
	for (size_t i = 1; engine_at(i) != NULL; i++)
		printf(", %s", engine_info(engine_at(i))->name);
	puts(
	    "\n"
	    "  -a, --address ADDR/LEN    10.77.0.5/16: this node's address, and the mesh's prefix\n"
	    "                            10.77.0.0/16: pick a free address in the prefix\n"
	    "                            default: the first interface's address\n"
	    "  -6, --ipv6-prefix PREFIX  also route IPv6, as in fd77::/64\n"
	    "  -A, --announce PREFIX     a network behind this node; repeatable;\n"
	    "                            0.0.0.0/0 or ::/0 makes it a gateway\n"
	    "  -k, --key-file FILE       default " DEFAULT_KEY_FILE "; see trailctl keygen\n"
	    "      --no-auth             run without a key: anyone in range can join\n"
	    "  -s, --socket PATH         default " DEFAULT_SOCKET "\n"
	    "  -t, --check               check the configuration and exit\n"
	    "  -v, --verbose             log every event\n"
	    "  -h, --help                print this\n"
	    "  -V, --version             print the version");
}

static int
run(struct daemon *d, struct line *problem)
{
	int status;

	if (d->flags.help) {
		print_help();
		return EXIT_SUCCESS;
	}
	if (d->flags.version) {
		puts(PACKAGE_STRING);
		return EXIT_SUCCESS;
	}
	if (!settings_load(&d->settings, &d->flags, problem))
		return EXIT_USAGE;
	if (d->flags.check) {
		puts("configuration OK");
		return EXIT_SUCCESS;
	}
	if (sodium_init() < 0) {
		refuse(problem, "libsodium does not start; check its installation");
		return EXIT_FAILURE;
	}
	status = daemon_start(d, problem);
	if (status != EXIT_SUCCESS)
		return status;
	if (!daemon_run(d)) {
		refuse(problem, "the event loop failed");
		status = EXIT_FAILURE;
	}
	daemon_stop(d);
	return status;
}

/* If standard error were closed, a socket would take its number and get the log. */
static void
fill_standard_descriptors(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	if (fd >= 0)
		close(fd);
}

int
main(int argc, char **argv)
{
	struct daemon d = { 0 };
	struct line problem;
	bool parsed = flags_parse(&d.flags, argc, argv, &problem);
	int status;

	fill_standard_descriptors();
	log_init(&d.log, STDERR_FILENO, d.flags.verbose);
	status = parsed ? run(&d, &problem) : EXIT_USAGE;
	if (status != EXIT_SUCCESS)
		log_fatal(&d.log, problem.s);
	return status;
}
