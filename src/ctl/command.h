/* trailctl's grammar is one table, which also gives the help, the advice and the completion. */
#ifndef TRAILD_CTL_COMMAND_H
#define TRAILD_CTL_COMMAND_H

#include "ctl/print.h"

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
	const char *name, *help;
	printer *print, *print_json; /* the second is NULL if the reply is printed as it is */
	const char *request;         /* NULL if it is the name */
	runner *run;                 /* NULL to send the request and print its reply */
	struct {
		const char *usage;
		size_t min, max;
		bool nodes; /* they are addresses or host names */
	} arguments;
};

bool command_parse(struct invocation *call, char *const *words, size_t count, struct line *problem);
void command_list(FILE *out);
/* Prints the words that can follow these. */
void command_complete(FILE *out, const struct invocation *call, char *const *words, size_t count);

runner command_run, run_keygen, run_radio_conf;

#endif
