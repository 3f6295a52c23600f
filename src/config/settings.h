/*
 * The settings of traild, and the text in which their problems are reported. A function that takes
 * a problem and returns false has written the cause and the cure there.
 */
#ifndef TRAILD_CONFIG_SETTINGS_H
#define TRAILD_CONFIG_SETTINGS_H

#include <getopt.h>
#include <stdarg.h>

#include "linux/host.h"

#define EXIT_USAGE 2 /* wrong usage or configuration */
#define SERVICE_GROUP "traild"

/* text.c: text for people, made safe for a terminal or a log wherever it came from. */

/* One line of printable UTF-8. */
struct line {
	char s[512];
};

/*
 * Writes control characters and bytes that are not UTF-8 as \xNN, hides what looks like a key,
 * and cuts what is too long. Cleaning a clean line changes nothing.
 */
struct line line_clean(const char *text);
struct line line_vformat(const char *format, va_list args) PRINTF_LIKE(1, 0);
struct line line_format(const char *format, ...) PRINTF_LIKE(1, 2);
/* Writes the problem, and returns false. The problem's earlier text may be an argument. */
bool refuse(struct line *problem, const char *format, ...) PRINTF_LIKE(2, 3);

/* What to say of a mistyped word. Start with { .word = ... }, and offer every valid word. */
struct spelling {
	const char *word;
	struct line nearest, valid; /* the second lists all offers, with ", " between them */
	size_t distance;            /* of the nearest */
};

void spelling_offer(struct spelling *spelling, const char *valid);
bool spelling_is_close(const struct spelling *spelling);
/* `did you mean "x"?` if an offer is close, and else `use one of: x, y`. */
struct line spelling_advice(const struct spelling *spelling);

/* paths.c: where files are, unless a setting says otherwise. */

#define DEFAULT_CONFIG SYSCONFDIR "/traild/traild.conf"
#define DEFAULT_KEY_FILE SYSCONFDIR "/traild/key"
#define DEFAULT_SOCKET RUNSTATEDIR "/traild/traild.sock"
#define DEFAULT_ADDRESS_FILE LOCALSTATEDIR "/lib/traild/address"
#define PATH_SIZE 1024
#define SOCKET_PATH_SIZE 108 /* sun_path */

/* Ignores failures, which show when the path itself is used. */
void path_make_parents(const char *path);

/* flags.c: traild's command line. */

/* The texts point into argv, and are NULL if not given. */
struct flags {
	const char *config, *engine, *address, *ipv6_prefix, *key_file, *socket;
	const char *announce[PREFIXES_MAX];
	size_t announce_count;
	char *const *ifaces;
	size_t iface_count;
	bool no_auth, check, verbose, help, version;
};

bool flags_parse(struct flags *flags, int argc, char **argv, struct line *problem);
/* Writes the problem after getopt_long(), given ":" first, has returned ':' or '?'. */
bool flags_refuse(int result, char **argv, const struct option *options, struct line *problem);

/* settings.c: the defaults, overridden by the file, overridden by the flags. */

/* It points to no allocated memory, so it can be copied. */
struct settings {
	struct host_settings host; /* without its paths */
	char key_file[PATH_SIZE];
	char socket[SOCKET_PATH_SIZE];
	bool no_auth;
	unsigned announce_line; /* in the file; zero if the flags gave the list */
	unsigned uplink_check_line;
};

void settings_init(struct settings *settings);
/* Reads the files, and does not look at the host. If only the keys fail, all else is set. */
bool settings_load(struct settings *settings, const struct flags *flags, struct line *problem);
/* The name of a setting that differs and that a running daemon cannot change, or NULL. */
const char *settings_need_restart(const struct settings *running, const struct settings *next);

/* radio.c: the settings of traild-radio. */

struct radio_settings {
	const char *mode, *width;
	char name[33], bssid[18];
	char country[3]; /* empty if not set */
	unsigned channel;
	unsigned frequency;         /* in MHz */
	double mcast_rate;          /* in Mb/s; zero if not set */
	unsigned single_quote_line; /* if not zero, the name has kept the single quotes there */
};

bool radio_settings_load(struct radio_settings *radio, const char *path, struct line *problem);

/* values.c: what both a flag and the file can give. The caller adds the place to a problem. */

typedef bool value_setter(struct settings *settings, const char *text, struct line *problem);

value_setter set_engine, set_address, set_ipv6_prefix, set_key_file, set_socket;
value_setter add_announce, add_iface; /* an interface gets the cost COST_UNIT */
value_setter add_uplink_check;
value_setter add_multicast_group, add_multicast_port;
bool add_announce_with(struct settings *settings, const char *text, uint8_t priority,
                       struct line *problem);
bool add_accept(struct settings *settings, const char *text, bool exact, struct line *problem);
/* The first begins a rule of redistribute, and the setters narrow the last one. */
bool add_redistribution(struct settings *settings, struct line *problem);
struct redistribution *last_redistribution(struct settings *settings);
value_setter set_redistributed_prefix, set_redistributed_protocol, set_redistributed_iface;
/* A routing protocol's name, or else its number. */
struct line protocol_text(uint8_t protocol);
/* Replaces the interfaces, unless count is zero. One that was there before keeps its cost. */
bool set_ifaces(struct settings *settings, char *const *names, size_t count, struct line *problem);

#endif
