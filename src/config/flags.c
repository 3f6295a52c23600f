#include <errno.h>
#include <string.h>

#include "config/settings.h"

#define FLAG_NO_AUTH 256

static const struct option traild_options[] = {
	{ "config", required_argument, NULL, 'c' },
	{ "engine", required_argument, NULL, 'e' },
	{ "address", required_argument, NULL, 'a' },
	{ "ipv6-prefix", required_argument, NULL, '6' },
	{ "announce", required_argument, NULL, 'A' },
	{ "key-file", required_argument, NULL, 'k' },
	{ "no-auth", no_argument, NULL, FLAG_NO_AUTH },
	{ "socket", required_argument, NULL, 's' },
	{ "check", no_argument, NULL, 't' },
	{ "verbose", no_argument, NULL, 'v' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

bool
flags_refuse(int result, char **argv, const struct option *options, struct line *problem)
{
	const char *program = program_invocation_short_name;
	const char *typed = argv[optind - 1];
	struct line name = line_clean(typed + strspn(typed, "-"));
	struct spelling spelling = { .word = name.s };

	if (result == ':')
		return refuse(problem, "%s needs a value; see %s --help", typed, program);
	name.s[strcspn(name.s, "=")] = '\0';
	for (; options->name != NULL; options++) {
		if (optopt == options->val)
			return refuse(problem, "--%s takes no value; remove the \"=\"",
			              options->name);
		spelling_offer(&spelling, options->name);
	}
	if (optopt != 0)
		return refuse(problem, "unknown option -%c; see %s --help", optopt, program);
	return refuse(problem, "unknown option --%s; %s", name.s, spelling_advice(&spelling).s);
}

bool
flags_parse(struct flags *flags, int argc, char **argv, struct line *problem)
{
	const char **texts[FLAG_NO_AUTH + 1] = {
		['c'] = &flags->config,      ['e'] = &flags->engine,   ['a'] = &flags->address,
		['6'] = &flags->ipv6_prefix, ['k'] = &flags->key_file, ['s'] = &flags->socket,
	};
	bool *switches[FLAG_NO_AUTH + 1] = {
		['t'] = &flags->check,   ['v'] = &flags->verbose,          ['h'] = &flags->help,
		['V'] = &flags->version, [FLAG_NO_AUTH] = &flags->no_auth,
	};
	int flag;

	*flags = (struct flags){ 0 };
	optind = 0;
	while ((flag = getopt_long(argc, argv, ":c:e:a:6:A:k:s:tvhV", traild_options, NULL)) >= 0) {
		if (texts[flag] != NULL)
			*texts[flag] = optarg;
		else if (switches[flag] != NULL)
			*switches[flag] = true;
		else if (flag != 'A')
			return flags_refuse(flag, argv, traild_options, problem);
		else if (flags->announce_count < PREFIXES_MAX)
			flags->announce[flags->announce_count++] = optarg;
		else
			return refuse(problem, "--announce: more than %d prefixes; merge some",
			              PREFIXES_MAX);
	}
	if (flags->no_auth && flags->key_file != NULL)
		return refuse(problem, "--no-auth and --key-file contradict each other; give one");
	flags->ifaces = argv + optind;
	flags->iface_count = (size_t)(argc - optind);
	return true;
}
