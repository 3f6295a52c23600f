#include "story.h"

#include <stdlib.h>

#include "engine/tracing/tracer.h"
#include "internals.h"

struct route_search {
	const struct story *story;
	struct ip_prefix destination;
	char path[NEXT_HOPS_MAX][STORY_NODES];
	size_t count;
};

unsigned
story_node(const struct story *s, char name)
{
	const char *found = strchr(s->names, name);

	sim_check(s->sim, found != NULL, "there is no node %c", name);
	return (unsigned)(found - s->names);
}

static char
name_of(const struct story *s, node_id address)
{
	unsigned node = sim_node_of(s->sim, address);

	return node == SIM_NOBODY ? '?' : s->names[node];
}

static void
read_paths(const struct story *s, node_id sender, struct reader tree, struct line *line)
{
	struct tree_walk walk;
	struct tree_path trace;

	tree_walk_begin(&walk, sender, tree);
	while (tree_walk_next(&walk, &trace)) {
		char *path = line->paths[name_of(s, trace.hop[trace.len - 1].node) - 'a'];

		for (size_t i = 0; i < trace.len; i++)
			path[i] = name_of(s, trace.hop[i].node);
	}
}

static bool
read_line(const struct story *s, unsigned from, const struct sim_tlv *tlv, struct line *line)
{
	struct tracing_message m = { 0 };

	if (tlv->type < TLV_ENGINE ||
	    !tracing_message_read(reader_of(tlv->value, tlv->len), tlv->type - TLV_ENGINE, &m))
		return false;
	*line = (struct line){ .from = s->names[from], .kind = 'u' };
	if (m.kind != TRACING_UPDATE) {
		line->kind = m.kind == TRACING_REPLY ? 'r' : 'q';
		line->origin = name_of(s, m.key.origin);
		line->destination = name_of(s, m.key.destination);
	}
	if (m.kind == TRACING_QUERY && m.query.hops_left == 1 && line->origin == line->from)
		line->kind = 'z';
	read_paths(s, sim_address(s->sim, from), m.tree, line);
	return true;
}

static void
take_down(void *arg, const struct sim_frame *frame)
{
	struct story *s = arg;

	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);) {
		sim_check(s->sim, s->count < STORY_LINES, "the nodes say too much");
		if (s->count < STORY_LINES)
			s->count += read_line(s, frame->from, &tlv, &s->line[s->count]);
	}
}

static bool
fits(char pattern, char letter)
{
	return pattern == '*' || pattern == letter;
}

static enum sim_verdict
lose(void *arg, const struct sim_frame *frame)
{
	const struct story *s = arg;
	struct line line;

	for (struct sim_tlv tlv = { 0 }; s->lost != NULL && sim_next_tlv(frame, &tlv);) {
		if (!read_line(s, frame->from, &tlv, &line))
			continue;
		for (size_t i = 0; i < strlen(s->lost); i += 4)
			if (fits(s->lost[i], line.from) &&
			    fits(s->lost[i + 1], s->names[frame->to]) &&
			    fits(s->lost[i + 2], line.kind))
				return SIM_DROP;
	}
	return SIM_PASS;
}

struct story *
story_new(const char *engine, const char *links)
{
	struct sim *sim = sim_new(engine, 1);
	struct story *s = sim_alloc(sim, sizeof(*s));

	s->sim = sim;
	for (const char *at = links; *at != '\0'; at++) {
		if (*at == ' ')
			continue;
		if (strchr(s->names, *at) == NULL) {
			s->names[sim_size(sim)] = *at;
			sim_note(sim, "node %u is %c", sim_size(sim), *at);
			sim_grow(sim, sim_size(sim) + 1);
		}
		if (at > links && at[-1] != ' ')
			story_link(s, at - 1);
	}
	*sim_hooks(sim) = (struct sim_hooks){ .arg = s, .sent = take_down, .filter = lose };
	return s;
}

void
story_begin(struct story *s)
{
	sim_start_all(s->sim);
	sim_run(s->sim, SEC(15));
	s->count = 0;
}

void
story_free(struct story *s)
{
	sim_free(s->sim);
}

void
story_link(struct story *s, const char *pair)
{
	sim_link(s->sim, story_node(s, pair[0]), story_node(s, pair[1]));
}

void
story_cut(struct story *s, const char *pair)
{
	sim_cut(s->sim, story_node(s, pair[0]), story_node(s, pair[1]));
}

struct sim_flow *
story_flow(struct story *s, const char *pair, double rate)
{
	return sim_flow(s->sim, story_node(s, pair[0]), story_node(s, pair[1]), rate);
}

void
story_prompt(struct story *s, char name)
{
	unsigned node = story_node(s, name);

	update_due(sim_event_begin(s->sim, node), 0);
	sim_event_end(s->sim, node);
	sim_run(s->sim, MSEC(10));
}

static void
spell_route(void *arg, const struct route_view *route)
{
	struct route_search *search = arg;

	if (!prefix_equal(&route->destination, &search->destination))
		return;
	search->count = route->count;
	for (size_t i = 0; i < route->count; i++)
		for (size_t j = 0; j < route->next_hop[i].path.len; j++)
			search->path[i][j] =
			    name_of(search->story, route->next_hop[i].path.node[j]);
}

static int
alphabetically(const void *a, const void *b)
{
	return strcmp(a, b);
}

static void
add_word(struct sim_text *text, const char *word, int len)
{
	size_t used = strlen(text->s);

	snprintf(text->s + used, sizeof(text->s) - used, "%s%.*s", used > 0 ? " " : "", len, word);
}

struct sim_text
story_route(struct story *s, const char *pair)
{
	struct ip_addr target = sim_ipv4(s->sim, story_node(s, pair[1]));
	struct route_search search = { .story = s, .destination = prefix_of_host(&target) };
	struct sim_text text = { "" };

	router_routes(sim_router(s->sim, story_node(s, pair[0])), sim_now(s->sim), spell_route,
	              &search);
	qsort(search.path, search.count, sizeof(search.path[0]), alphabetically);
	for (size_t i = 0; i < search.count; i++)
		add_word(&text, search.path[i], STORY_NODES);
	return text;
}

struct sim_text
story_path(const struct story *s, const struct sim_flow *flow)
{
	struct sim_text text = { "" };

	for (size_t i = 1; i < flow->path_len; i++)
		text.s[i - 1] = s->names[flow->path[i]];
	return text;
}

struct sim_text
story_said(const struct story *s, const char *kinds)
{
	struct sim_text text = { "" };

	for (const struct line *line = s->line; line < s->line + s->count; line++)
		if (strchr(kinds, line->kind) != NULL)
			add_word(&text, (char[]){ line->from, line->kind }, 2);
	return text;
}

static bool
line_is(const struct line *line, const char *sender_and_kind)
{
	return fits(sender_and_kind[0], line->from) && fits(sender_and_kind[1], line->kind);
}

const struct line *
story_first(const struct story *s, const char *sender_and_kind)
{
	for (size_t i = 0; i < s->count; i++)
		if (line_is(&s->line[i], sender_and_kind))
			return &s->line[i];
	return NULL;
}

size_t
story_count(const struct story *s, const char *sender_and_kind)
{
	size_t count = 0;

	for (size_t i = 0; i < s->count; i++)
		count += line_is(&s->line[i], sender_and_kind);
	return count;
}
