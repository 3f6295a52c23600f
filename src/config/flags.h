/* traild's command line. */
#ifndef TRAILD_CONFIG_FLAGS_H
#define TRAILD_CONFIG_FLAGS_H

#include <getopt.h>

#include "config/text.h"
#include "traild/router.h"

/* As typed: the texts point into argv, and are NULL if not given. */
struct flags {
	const char *config, *engine, *address, *ipv6_prefix, *key_file, *socket;
	const char *announce[PREFIXES_MAX];
	size_t announce_count;
	char *const *ifaces;
	size_t iface_count;
	bool no_auth, check, verbose, help, version;
};

bool flags_parse(struct flags *flags, int argc, char **argv, struct line *problem);

/* Words the problem after getopt_long(), given ":" first, has returned ':' or '?'. */
bool flags_refuse(int result, char **argv, const struct option *options, struct line *problem);

#endif
