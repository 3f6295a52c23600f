#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "ctl/names.h"

#define MDNS_DOMAIN ".local"
#define CANDIDATES_SHOWN 4
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

enum likeness {
	LIKE_NOT,
	LIKE_FIRST_LABEL, /* as robot3 is like robot3.example.org */
	LIKE_WHOLE,
};

static bool
consists_of(const char *text, const char *characters)
{
	return text[strspn(text, characters)] == '\0';
}

/* Without a final dot, and without mDNS's domain. */
static size_t
bare_length(const char *name)
{
	size_t len = strlen(name), domain = strlen(MDNS_DOMAIN);

	len -= len > 0 && name[len - 1] == '.';
	if (len > domain && strncasecmp(name + len - domain, MDNS_DOMAIN, domain) == 0)
		len -= domain;
	return len;
}

static enum likeness
likeness_of(const json_t *node, const char *name)
{
	const char *host_name = text_at(node, "host_name");
	size_t len = bare_length(name);

	if (strncasecmp(host_name, name, len) != 0)
		return LIKE_NOT;
	if (len == bare_length(host_name))
		return LIKE_WHOLE;
	return len == strcspn(host_name, ".") ? LIKE_FIRST_LABEL : LIKE_NOT;
}

static bool
refuse_unknown(const json_t *nodes, const char *name, struct line *problem)
{
	const struct line bare = line_format("%.*s", (int)bare_length(name), name);
	struct spelling spelling = { .word = bare.s };
	const json_t *node;
	size_t i;

	json_array_foreach (nodes, i, node)
		spelling_offer(&spelling, text_at(node, "host_name"));
	return refuse(problem, "no node called \"%s\" answered the roll call; %s", name,
	              spelling_is_close(&spelling) ? spelling_advice(&spelling).s
	                                           : "see \"trailctl show nodes\"");
}

bool
name_find(json_t *reply, const char *name, struct ip_addr *addr, struct line *problem)
{
	json_t *nodes = json_object_get(reply, "nodes"), *node;
	enum likeness best = LIKE_FIRST_LABEL;
	struct line candidates = { "" };
	size_t count = 0, i;

	sort_by(nodes, "node");
	json_array_foreach (nodes, i, node)
		best = GREATER(best, likeness_of(node, name));
	json_array_foreach (nodes, i, node)
		if (likeness_of(node, name) == best && ip_parse(text_at(node, "node"), addr) &&
		    ++count <= CANDIDATES_SHOWN)
			candidates = line_format("%s%s%s", candidates.s, count > 1 ? ", " : "",
			                         ip_text(addr).s);
	if (count == 0)
		return refuse_unknown(nodes, name, problem);
	return count == 1 ||
	       refuse(problem, "%zu nodes are called \"%s\": %s%s; use an address, or rename them",
	              count, name, candidates.s, count > CANDIDATES_SHOWN ? ", ..." : "");
}

/* A mistyped address is not worth a flood. */
static bool
may_be_name(const char *text)
{
	return bare_length(text) > 0 && bare_length(text) < HOST_NAME_SIZE &&
	       strpbrk(text, ":/") == NULL &&
	       !(strchr(text, '.') != NULL && consists_of(text, "0123456789., "));
}

bool
name_resolve(struct client *client, const char *text, struct ip_addr *addr)
{
	json_t *reply;
	bool found;

	if (ip_parse(text, addr))
		return true;
	client->status = EXIT_USAGE;
	if (!may_be_name(text))
		return refuse(&client->problem,
		              "\"%s\" is not an IP address or a host name; write it like 10.77.0.5 "
		              "or robot3",
		              text);
	reply = client_ask(client, "show nodes");
	found = reply != NULL && name_find(reply, text, addr, &client->problem);
	json_decref(reply);
	return found;
}

/* The daemon remembers a roll call for a while, so not every key that is pressed floods. */
void
names_complete(FILE *out, struct client *client)
{
	json_t *reply = client_ask(client, "recall nodes"), *node;
	size_t i;

	if (json_array_size(json_object_get(reply, "nodes")) <= 1) {
		json_decref(reply);
		reply = client_ask(client, "show nodes");
	}
	sort_by(json_object_get(reply, "nodes"), "host_name");
	/* Other nodes choose these words, and bash expands what it is offered. */
	json_array_foreach (json_object_get(reply, "nodes"), i, node)
		if (consists_of(text_at(node, "host_name"), NAME_CHARACTERS))
			fprintf(out, "%s\n", text_at(node, "host_name"));
	json_decref(reply);
}
