/* A small mesh of a source-tracing engine, whose nodes are letters, and all that they said. */
#ifndef TRAILD_SIM_STORY_H
#define TRAILD_SIM_STORY_H

#include <string.h>

#include "sim.h"

#define STORY_NODES 26
#define STORY_LINES 4096

struct line {
	char from;
	/* 'z' a query to the neighbors only, 'q' one that spreads, 'r' a reply, 'u' an update */
	char kind;
	char origin, destination;             /* of a query or reply */
	char paths[STORY_NODES][STORY_NODES]; /* beyond the sender, by destination from 'a' */
};

struct story {
	struct sim *sim;
	char names[STORY_NODES + 1];
	/* Such as "dcu d*q": from, to and kind of the messages that get lost. '*' is any. */
	const char *lost;
	struct line line[STORY_LINES];
	size_t count;
};

/* Links are pairs of letters, as "ab bc"; a letter alone has none. No node runs yet. */
struct story *story_new(const char *engine, const char *links);
/* Starts all nodes, waits until their greetings are stale, and forgets what was said. */
void story_begin(struct story *s);
void story_free(struct story *s);

unsigned story_node(const struct story *s, char name);
void story_link(struct story *s, const char *pair);
void story_cut(struct story *s, const char *pair);
struct sim_flow *story_flow(struct story *s, const char *pair, double rate);
/* Makes a node send an update now, as it would for any reason of its own. */
void story_prompt(struct story *s, char name);

/* The paths of a route, in the order of the alphabet, as "ad bd"; "" if there is no route. */
struct sim_text story_route(struct story *s, const char *pair);
/* The nodes that a flow's last packet went through, its source left out. */
struct sim_text story_path(const struct story *s, const struct sim_flow *flow);
/* Sender and kind of each message of these kinds so far, as "dz dq eq". */
struct sim_text story_said(const struct story *s, const char *kinds);
/* Of such as "eq". The first is NULL if there is none. */
const struct line *story_first(const struct story *s, const char *sender_and_kind);
size_t story_count(const struct story *s, const char *sender_and_kind);

#define assert_route(story, pair, paths) assert_string_equal(story_route(story, pair).s, paths)
/* A cmocka case whose state is an engine's name. */
#define STORY_TEST(engine, test)                                                                   \
	{                                                                                          \
#test " in " engine, test, NULL, NULL, (char[])                                    \
		{                                                                                  \
			engine                                                                     \
		}                                                                                  \
	}

#endif
