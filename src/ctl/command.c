#include <stdlib.h>
#include <string.h>

#include "ctl/client.h"
#include "ctl/command.h"
#include "ctl/table.h"

static runner run_request, run_discover, run_monitor;

static const struct command commands[] = {
	{ { "show", "status" },
	  "this node, and the state of its interfaces",
	  .run = run_request,
	  .print = print_status },
	{ { "show", "routes" },
	  "routes, with their whole paths",
	  .run = run_request,
	  .print = print_routes },
	{ { "show", "neighbors" },
	  "links: how each is sensed, its cost, loss and signal",
	  .run = run_request,
	  .print = print_neighbors },
	{ { "show", "nodes" },
	  "call the roll of the whole mesh",
	  .run = run_request,
	  .print = print_nodes },
	{ { "show", "topology" },
	  "draw the mesh as a tree",
	  .run = run_request,
	  .print = print_tree,
	  .print_json = print_netjson },
	{ { "show", "topology", "dot" },
	  "write the mesh for Graphviz",
	  .run = run_request,
	  .request = "show topology",
	  .print = print_dot,
	  .print_json = print_netjson },
	{ { "show", "topology", "netjson" },
	  "write the mesh as a NetJSON NetworkGraph",
	  .run = run_request,
	  .request = "show topology",
	  .print = print_netjson,
	  .print_json = print_netjson },
	{ { "show", "counters" },
	  "what has been sent, received and dropped",
	  .run = run_request,
	  .print = print_counters },
	{ { "show", "config" },
	  "the settings in force",
	  .run = run_request,
	  .print = print_config },
	{ { "discover" },
	  "look for a route, as a packet would",
	  "ADDR",
	  1,
	  1,
	  .run = run_discover,
	  .print = print_discovery },
	{ { "monitor" }, "print events as they happen", .run = run_monitor, .print = print_event },
	{ { "reload" },
	  "read the configuration and the keys again",
	  .run = run_request,
	  .print = print_reloaded },
	{ { "metrics" },
	  "gauges and counters for Prometheus",
	  .run = run_request,
	  .print = print_metrics },
	{ { "doctor" },
	  "find out why the mesh does not work",
	  "[INTERFACE...]",
	  0,
	  IFACES_MAX,
	  .run = run_doctor },
	{ { "keygen" },
	  "make a key; the FILE - is standard output",
	  "[FILE]",
	  0,
	  1,
	  .run = run_keygen },
};

static size_t
word_count(const struct command *command)
{
	size_t count = 0;

	while (command->words[count] != NULL)
		count++;
	return count;
}

static struct line
command_name(const struct command *command, size_t count)
{
	struct line name = line_clean(command->words[0]);

	for (size_t i = 1; i < count; i++)
		name = line_format("%s %s", name.s, command->words[i]);
	return name;
}

/* How many of the command's words were typed. */
static size_t
matched(const struct command *command, char *const *words, size_t count)
{
	size_t i = 0;

	while (i < count && command->words[i] != NULL && strcmp(command->words[i], words[i]) == 0)
		i++;
	return i;
}

/* The words that can follow the first count, each once. The list ends with NULL. */
static void
next_words(char *const *words, size_t count, const char *next[COUNT_OF(commands) + 1])
{
	size_t found = 0;

	for (const struct command *c = commands; c < commands + COUNT_OF(commands); c++)
		if (matched(c, words, count) == count && c->words[count] != NULL &&
		    (found == 0 || strcmp(next[found - 1], c->words[count]) != 0))
			next[found++] = c->words[count];
	next[found] = NULL;
}

bool
command_parse(struct invocation *call, char *const *words, size_t count, struct line *problem)
{
	const struct command *best = commands;
	const char *next[COUNT_OF(commands) + 1];
	struct spelling spelling = { .word = "" };
	size_t depth;

	for (const struct command *c = commands; c < commands + COUNT_OF(commands); c++)
		if (matched(c, words, count) > matched(best, words, count))
			best = c;
	depth = matched(best, words, count);
	call->command = best;
	call->arguments = words + depth;
	call->argument_count = count - depth;
	if (depth == word_count(best) && call->argument_count >= best->arguments_min &&
	    call->argument_count <= best->arguments_max)
		return true;

	next_words(words, depth, next);
	if (next[0] == NULL)
		return refuse(problem, "usage: trailctl %s%s%s", command_name(best, depth).s,
		              best->arguments != NULL ? " " : "",
		              best->arguments != NULL ? best->arguments : "");
	for (const struct command *c = commands; depth == 0 && c < commands + COUNT_OF(commands);
	     c++)
		if (count > 0 && c->words[1] != NULL && strcmp(c->words[1], words[0]) == 0)
			return refuse(problem, "unknown command \"%s\"; did you mean \"%s\"?",
			              words[0], command_name(c, 2).s);
	if (depth < count)
		spelling.word = words[depth];
	for (size_t i = 0; next[i] != NULL; i++)
		spelling_offer(&spelling, next[i]);
	if (depth == count)
		return refuse(problem, "a %s is missing; %s", depth == 0 ? "command" : "word",
		              spelling_advice(&spelling).s);
	return refuse(problem, "unknown %s \"%s\"; %s", depth == 0 ? "command" : "word",
	              spelling.word, spelling_advice(&spelling).s);
}

void
command_list(FILE *out)
{
	struct table table = table_new(2, NULL);

	for (const struct command *c = commands; c < commands + COUNT_OF(commands); c++) {
		table_add(&table, line_format("  %s %s", command_name(c, word_count(c)).s,
		                              c->arguments != NULL ? c->arguments : "")
		                      .s);
		table_add(&table, c->help);
	}
	table_finish(&table, out);
}

void
command_complete(FILE *out, char *const *words, size_t count)
{
	const char *next[COUNT_OF(commands) + 1];

	next_words(words, count, next);
	for (size_t i = 0; next[i] != NULL; i++)
		fprintf(out, "%s\n", next[i]);
}

bool
command_socket(const struct invocation *call, char socket[PATH_SIZE], struct line *problem)
{
	static char *const any_iface[] = { "lo" };
	struct flags flags = {
		.config = call->config, .no_auth = true, .ifaces = any_iface, .iface_count = 1
	};
	struct settings settings;
	bool sure = call->socket != NULL || settings_load(&settings, &flags, problem);

	snprintf(socket, PATH_SIZE, "%s", call->socket != NULL ? call->socket : settings.socket);
	return sure;
}

static void
print_reply(const struct invocation *call, json_t *reply)
{
	const struct command *command = call->command;

	if (!call->json)
		command->print(stdout, reply);
	else if (command->print_json != NULL)
		command->print_json(stdout, reply);
	else
		print_json(stdout, reply);
}

static int
converse(const struct invocation *call, const char *request, bool streams, struct line *problem)
{
	char socket[PATH_SIZE];
	struct client client = { .socket = socket };
	bool sure = command_socket(call, socket, problem), done = false;
	json_t *reply = client_ask(&client, request);

	while (reply != NULL) {
		print_reply(call, reply);
		done = !streams || fflush(stdout) != 0 ||
		       strcmp(text_at(reply, "kind"), "stopping") == 0;
		json_decref(reply);
		reply = done ? NULL : client_next(&client);
	}
	client_close(&client);
	if (done)
		return EXIT_SUCCESS;
	if (client.absent && !sure)
		refuse(problem, "%s (also, %s)", client.problem.s, problem->s);
	else
		*problem = client.problem;
	return client.status;
}

static int
run_request(const struct invocation *call, struct line *problem)
{
	const struct command *command = call->command;
	struct line name = command_name(command, word_count(command));

	return converse(call, command->request != NULL ? command->request : name.s, false, problem);
}

static int
run_discover(const struct invocation *call, struct line *problem)
{
	struct ip_addr addr;

	if (!ip_parse(call->arguments[0], &addr)) {
		refuse(problem, "\"%s\" is not an IP address; write it like 10.77.0.5",
		       call->arguments[0]);
		return EXIT_USAGE;
	}
	return converse(call, line_format("discover %s", ip_text(&addr).s).s, false, problem);
}

static int
run_monitor(const struct invocation *call, struct line *problem)
{
	return converse(call, "monitor", true, problem);
}
