/* Measures an engine on a scenario, over many seeds. */
#include <err.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#include "measure.h"

static _Noreturn void
usage(void)
{
	fputs("usage: simulate SCENARIO ENGINE FIRST_SEED [COUNT] [options]\n"
	      "  --set GROUP.NAME=VALUE  a tuning value of the core or the engine; repeatable\n"
	      "  --trace                 print all that happens\n"
	      "  --each                  print each seed's figures\n"
	      "  --driver KIND           none (default), station, faked, brcmfmac, rtw88,\n"
	      "                          ath9k_htc, rt2800usb or mt7915\n"
	      "  --links FILE            for community: lines of A B LOSS_AB LOSS_BA\n"
	      "  --side N                for scale: nodes along the grid's side (14)\n"
	      "  --no-auth               faster, but the packets lack their signatures' bytes\n"
	      "scenarios:",
	      stderr);
	for (const struct scenario *s = scenarios; s->name != NULL; s++)
		fprintf(stderr, " %s", s->name);
	fputc('\n', stderr);
	exit(2);
}

static uint32_t
parse_number(const char *text, uint32_t least, uint32_t most)
{
	char *end;
	unsigned long long number = strtoull(text, &end, 10);

	if (end == text || *end != '\0' || number < least || number > most)
		errx(2, "%s is not a number from %u to %u", text, least, most);
	return (uint32_t)number;
}

static enum sim_driver
parse_driver(const char *text)
{
	for (enum sim_driver driver = 0; driver < SIM_DRIVERS; driver++)
		if (strcmp(sim_driver_name(driver), text) == 0)
			return driver;
	usage();
}

static const struct scenario *
find_scenario(const char *name)
{
	for (const struct scenario *s = scenarios; s->name != NULL; s++)
		if (strcmp(s->name, name) == 0)
			return s;
	usage();
}

int
main(int argc, char **argv)
{
	static const struct option flags[] = {
		{ "set", required_argument, NULL, 's' },
		{ "trace", no_argument, NULL, 't' },
		{ "each", no_argument, NULL, 'e' },
		{ "driver", required_argument, NULL, 'd' },
		{ "links", required_argument, NULL, 'l' },
		{ "side", required_argument, NULL, 'n' },
		{ "no-auth", no_argument, NULL, 'u' },
		{ NULL, 0, NULL, 0 },
	};
	char *settings[2 * TUNABLES_MAX];
	struct measure_options options = { .settings = settings, .side = 14 };
	const struct scenario *scenario;
	bool trace = false, each = false;
	uint32_t first, count;

	for (int flag; (flag = getopt_long(argc, argv, "", flags, NULL)) != -1;) {
		if (flag == 's' && options.setting_count < COUNT_OF(settings))
			settings[options.setting_count++] = optarg;
		else if (flag == 't')
			trace = true;
		else if (flag == 'e')
			each = true;
		else if (flag == 'd')
			options.driver = parse_driver(optarg);
		else if (flag == 'l')
			options.links_file = optarg;
		else if (flag == 'n')
			options.side = parse_number(optarg, 2, 64);
		else if (flag == 'u')
			options.unsigned_packets = true;
		else
			usage();
	}
	argc -= optind;
	argv += optind;
	if (argc < 3 || argc > 4)
		usage();
	scenario = find_scenario(argv[0]);
	first = parse_number(argv[2], 0, UINT32_MAX);
	count = argc == 4 ? parse_number(argv[3], 1, UINT32_MAX) : 1;

	for (uint32_t seed = first; seed - first < count; seed++) {
		struct sim *sim = sim_new(argv[1], seed);

		if (trace)
			sim_trace_to(sim, stdout);
		scenario->run(sim, &options);
		sim_free(sim);
		if (each)
			tally_print_seed(seed);
	}
	tally_print(count);
	return 0;
}
