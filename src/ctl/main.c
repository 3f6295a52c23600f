#include <config.h>

#include <errno.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ctl/command.h"

#define FLAG_COMPLETE 256

static const struct option options[] = {
	{ "socket", required_argument, NULL, 's' },
	{ "config", required_argument, NULL, 'c' },
	{ "json", no_argument, NULL, 'j' },
	{ "complete", no_argument, NULL, FLAG_COMPLETE },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

static void
print_help(void)
{
	puts("usage: trailctl [-s PATH] [-c FILE] [--json] COMMAND\n");
	command_list(stdout);
	puts("\n"
	     "  -s, --socket PATH  default: the configuration file's, or " DEFAULT_SOCKET "\n"
	     "  -c, --config FILE  default " DEFAULT_CONFIG "\n"
	     "  -j, --json         print JSON\n"
	     "  -h, --help         print this\n"
	     "  -V, --version      print the version");
}

static int
run(int argc, char **argv, struct line *problem)
{
	struct invocation call = { 0 };
	bool complete = false;
	int flag;

	while ((flag = getopt_long(argc, argv, ":s:c:jhV", options, NULL)) != -1) {
		switch (flag) {
		case 's':
			call.socket = optarg;
			break;
		case 'c':
			call.config = optarg;
			break;
		case 'j':
			call.json = true;
			break;
		case FLAG_COMPLETE:
			complete = true;
			break;
		case 'h':
			print_help();
			return EXIT_SUCCESS;
		case 'V':
			puts("trailctl " PACKAGE_VERSION);
			return EXIT_SUCCESS;
		default:
			flags_refuse(flag, argv, options, problem);
			return EXIT_USAGE;
		}
	}
	if (complete) {
		command_complete(stdout, &call, argv + optind, (size_t)(argc - optind));
		return EXIT_SUCCESS;
	}
	if (!command_parse(&call, argv + optind, (size_t)(argc - optind), problem))
		return EXIT_USAGE;
	/* Otherwise a mistyped name would send the command to the daemon on the default socket. */
	if (call.config != NULL && access(call.config, R_OK) != 0) {
		refuse(problem, "cannot read %s: %s", call.config, strerror(errno));
		return EXIT_USAGE;
	}
	return command_run(&call, problem);
}

int
main(int argc, char **argv)
{
	struct line problem = { "" };
	int status;

	setlocale(LC_CTYPE, "");
	json_set_alloc_funcs(must_allocate, free);
	status = run(argc, argv, &problem);
	if (fflush(stdout) != 0 || ferror(stdout)) {
		refuse(&problem, "cannot write the output: %s", strerror(errno));
		status = EXIT_FAILURE;
	}
	if (status != EXIT_SUCCESS && problem.s[0] != '\0')
		fprintf(stderr, "trailctl: %s\n", problem.s);
	return status;
}
