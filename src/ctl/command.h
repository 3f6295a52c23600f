/* trailctl's grammar is one table, which also gives the help, the hints and the completion. */
#ifndef TRAILD_CTL_COMMAND_H
#define TRAILD_CTL_COMMAND_H

#include "ctl/print.h"
#include "config/settings.h"

#define COMMAND_WORDS_MAX 3

struct invocation {
	const char *socket, *config; /* NULL unless given */
	bool json;
	const struct command *command;
	char *const *arguments;
	size_t argument_count;
};

/* Gives the exit status. It sets the problem if there is something to say of a failure. */
typedef int runner(const struct invocation *call, struct line *problem);

struct command {
	const char *words[COMMAND_WORDS_MAX + 1];
	const char *help;
	const char *arguments; /* as the help shows them */
	size_t arguments_min, arguments_max;
	runner *run;
	const char *request;         /* if it is not the command's own words */
	printer *print, *print_json; /* the second is NULL if the reply is printed as it is */
};

bool command_parse(struct invocation *call, char *const *words, size_t count, struct line *problem);
void command_list(FILE *out);
/* Prints the words that can follow these. */
void command_complete(FILE *out, char *const *words, size_t count);

/*
 * The one that -s names, or else the configuration file's, or else the default. If the file has a
 * problem it fails, but still gives its best guess: a daemon may be running on an earlier file.
 */
bool command_socket(const struct invocation *call, char socket[PATH_SIZE], struct line *problem);

runner run_doctor, run_keygen;

#endif
