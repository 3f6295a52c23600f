#include <stdlib.h>
#include <string.h>

#include "ctl/client.h"
#include "ctl/command.h"
#include "ctl/doctor/doctor.h"
#include "ctl/names.h"
#include "ctl/serve/serve.h"
#include "ctl/table.h"

static runner run_forget, run_discover;

static const struct command commands[] = {
	{ "show status", "this node, and the state of its interfaces", .print = print_status },
	{ "show routes", "routes, with their whole paths", .print = print_routes },
	{ "show neighbors", "links: how each is sensed, its cost, loss and signal",
	  .print = print_neighbors },
	{ "show nodes", "call the roll of the whole mesh", .print = print_nodes },
	{ "show topology", "draw the mesh as a tree", print_tree, .print_json = print_netjson },
	{ "show topology dot", "write the mesh for Graphviz", print_dot, print_netjson,
	  .request = "show topology" },
	{ "show topology netjson", "write the mesh as a NetJSON NetworkGraph", print_netjson,
	  print_netjson, .request = "show topology" },
	{ "show groups", "multicast groups, with their senders and members",
	  .print = print_groups },
	{ "show counters", "what has been sent, received and dropped", .print = print_counters },
	{ "show config", "the settings in force", .print = print_config },
	{ "discover", "look for a route, as a packet would", print_discovery, .run = run_discover,
	  .arguments = { "ADDR|NAME", .min = 1, .max = 1, .nodes = true } },
	{ "forget", "have the mesh drop what a dead node announced", print_forgotten,
	  .run = run_forget, .arguments = { "ADDR", .min = 1, .max = 1 } },
	{ "monitor", "print events as they happen", .print = print_event },
	{ "reload", "read the configuration and the keys again", .print = print_reloaded },
	{ "metrics", "gauges and counters for Prometheus", .print = print_metrics },
	{ "serve", "offer a live map and the metrics over HTTP", .run = run_serve,
	  .arguments = { "[ADDRESS:PORT]", .max = 1 } },
	{ "doctor", "find out why the mesh does not work", .run = run_doctor,
	  .arguments = { "[INTERFACE...]", .max = IFACES_MAX } },
	{ "keygen", "make a key; the FILE - is standard output", .run = run_keygen,
	  .arguments = { "[FILE]", .max = 1 } },
	{ "radio-conf", "read and print the settings of traild-radio", .run = run_radio_conf,
	  .arguments = { "FILE", .min = 1, .max = 1 } },
	{ 0 },
};

/* One word of the command's name, or "" past the last. */
static struct line
word_at(const struct command *command, size_t index)
{
	const char *at = command->name;

	for (; index > 0 && *at != '\0'; at++)
		index -= *at == ' ';
	return line_format("%.*s", (int)strcspn(at, " "), at);
}

/* How many words of the command's name were typed. */
static size_t
matched(const struct command *command, char *const *words, size_t count)
{
	size_t i = 0;

	while (i < count && words[i][0] != '\0' && strcmp(word_at(command, i).s, words[i]) == 0)
		i++;
	return i;
}

/* Offers each word that can follow the first count words, once. */
static void
offer_next_words(struct spelling *spelling, char *const *words, size_t count)
{
	struct line last = { "" };

	for (const struct command *c = commands; c->name != NULL; c++) {
		struct line next = word_at(c, count);

		if (matched(c, words, count) == count && next.s[0] != '\0' &&
		    strcmp(next.s, last.s) != 0) {
			spelling_offer(spelling, next.s);
			last = next;
		}
	}
}

static struct line
usage_of(const struct command *c)
{
	return c->arguments.max > 0 ? line_format("%s %s", c->name, c->arguments.usage)
	                            : line_clean(c->name);
}

bool
command_parse(struct invocation *call, char *const *words, size_t count, struct line *problem)
{
	const struct command *best = commands;
	struct spelling spelling = { 0 };
	size_t depth;

	for (const struct command *c = commands; c->name != NULL; c++)
		if (matched(c, words, count) > matched(best, words, count))
			best = c;
	depth = matched(best, words, count);
	call->command = best;
	call->arguments = words + depth;
	call->argument_count = count - depth;
	if (word_at(best, depth).s[0] == '\0' && call->argument_count >= best->arguments.min &&
	    call->argument_count <= best->arguments.max)
		return true;

	spelling.word = depth < count ? words[depth] : "";
	offer_next_words(&spelling, words, depth);
	if (spelling.valid.s[0] == '\0')
		return refuse(problem, "usage: trailctl %s", usage_of(best).s);
	if (depth == count)
		return refuse(problem, "a %s is missing; %s", depth == 0 ? "command" : "word",
		              spelling_advice(&spelling).s);
	for (const struct command *c = commands; depth == 0 && c->name != NULL; c++)
		if (words[0][0] != '\0' && strcmp(word_at(c, 1).s, words[0]) == 0)
			return refuse(problem, "unknown command \"%s\"; did you mean \"%s\"?",
			              words[0], c->name);
	return refuse(problem, "unknown %s \"%s\"; %s", depth == 0 ? "command" : "word",
	              spelling.word, spelling_advice(&spelling).s);
}

void
command_list(FILE *out)
{
	struct table t;

	table_open(&t, "");
	for (const struct command *c = commands; c->name != NULL; c++)
		fprintf(t.cells, "  %s \t%s\n", usage_of(c).s, c->help);
	table_finish(&t, out);
}

void
command_complete(FILE *out, const struct invocation *call, char *const *words, size_t count)
{
	struct spelling next = { .word = "" };
	struct client client;

	offer_next_words(&next, words, count);
	for (char *word = strtok(next.valid.s, ", "); word != NULL; word = strtok(NULL, ", "))
		fprintf(out, "%s\n", word);
	for (const struct command *c = commands; c->name != NULL; c++) {
		size_t depth = matched(c, words, count);

		if (!c->arguments.nodes || word_at(c, depth).s[0] != '\0' ||
		    count - depth >= c->arguments.max)
			continue;
		client_init(&client, call->socket, call->config);
		names_complete(out, &client);
		client_close(&client);
	}
}

/* Gives the exit status. */
static int
explain_failure(const struct client *client, struct line *problem)
{
	*problem = client->problem;
	if (client->absent && client->config_problem.s[0] != '\0')
		refuse(problem, "%s (also, %s)", problem->s, client->config_problem.s);
	return client->status;
}

/* Prints the one reply, or for a monitor every event until the daemon stops. */
static int
ask_and_print(const struct invocation *call, const char *request, struct line *problem)
{
	const struct command *command = call->command;
	printer *print = command->print;
	struct client client;
	bool done = false;
	json_t *reply;

	if (call->json)
		print = command->print_json != NULL ? command->print_json : print_json;
	client_init(&client, call->socket, call->config);
	reply = client_ask(&client, request);
	while (reply != NULL) {
		print(stdout, reply);
		done = command->print != print_event || fflush(stdout) != 0 ||
		       text_is(reply, "kind", "stopping");
		json_decref(reply);
		reply = done ? NULL : client_next(&client);
	}
	client_close(&client);
	return done ? EXIT_SUCCESS : explain_failure(&client, problem);
}

static int
run_discover(const struct invocation *call, struct line *problem)
{
	struct client client;
	struct ip_addr addr;
	bool resolved;

	client_init(&client, call->socket, call->config);
	resolved = name_resolve(&client, call->arguments[0], &addr);
	client_close(&client);
	if (!resolved)
		return explain_failure(&client, problem);
	return ask_and_print(call, line_format("discover %s", ip_text(&addr).s).s, problem);
}

/* A dead node can't say its name, so this takes only an address. */
static int
run_forget(const struct invocation *call, struct line *problem)
{
	struct ip_addr addr;

	if (!ip_parse(call->arguments[0], &addr)) {
		refuse(
		    problem,
		    "\"%s\" is not an IP address; \"trailctl show routes\" says who announces what",
		    call->arguments[0]);
		return EXIT_USAGE;
	}
	return ask_and_print(call, line_format("forget %s", ip_text(&addr).s).s, problem);
}

int
command_run(const struct invocation *call, struct line *problem)
{
	const struct command *c = call->command;

	if (c->run != NULL)
		return c->run(call, problem);
	return ask_and_print(call, c->request != NULL ? c->request : c->name, problem);
}
