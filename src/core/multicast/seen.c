/* Which casts have been here, so that none is delivered twice and none goes round in a circle. */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define WINDOW 4096 /* casts: more than a node may send within the age limit */
#define PASSED_SLOTS 4096

struct window {
	bool open;
	uint32_t highest;
	uint64_t seen[WINDOW / 64]; /* a ring of bits, by sequence number */
};

/* One origin, from one start of its daemon to the next. */
struct run {
	node_id key;
	usec last_seen;
	struct bucket floods;
	struct window window[SIGHTINGS];
};

static node_id
run_key(const struct cast *cast)
{
	node_id key = cast->origin ^ cast->boot;

	return key != NODE_NONE ? key : ~key;
}

static uint64_t *
word_of(struct window *window, uint32_t seq)
{
	return &window->seen[seq % WINDOW / 64];
}

static uint64_t
bit_of(uint32_t seq)
{
	return (uint64_t)1 << seq % 64;
}

/* A number that has fallen out of the window counts as seen. */
static bool
window_accept(struct window *window, uint32_t seq)
{
	int32_t ahead = (int32_t)(seq - window->highest);

	if (!window->open || ahead >= WINDOW) {
		*window = (struct window){ .open = true, .highest = seq };
	} else if (ahead <= -WINDOW) {
		return false;
	} else {
		for (; ahead > 0; ahead--) {
			window->highest++;
			*word_of(window, window->highest) &= ~bit_of(window->highest);
		}
	}

	bool fresh = !(*word_of(window, seq) & bit_of(seq));

	*word_of(window, seq) |= bit_of(seq);
	return fresh;
}

bool
seen_first(struct router *r, const struct cast *cast, enum sighting sighting)
{
	struct node_map *runs = &multicast_of(r)->runs;
	struct run *run = node_map_get(runs, run_key(cast));

	if (run == NULL && (run = node_map_create(runs, run_key(cast), sizeof(*run))) == NULL) {
		core_refused(r);
		return false;
	}
	run->key = run_key(cast);
	run->last_seen = r->now;
	sweep_later(r);
	return window_accept(&run->window[sighting], cast->seq);
}

struct bucket *
seen_floods(const struct router *r, const struct cast *cast)
{
	struct run *run = node_map_get(&multicast_of(r)->runs, run_key(cast));

	return &run->floods;
}

static uint64_t
mix(uint64_t hash, uint32_t word)
{
	hash = (hash ^ word) * 0x9e3779b97f4a7c15U;
	return hash ^ hash >> 32;
}

/* A link that has come up again counts as another. */
static uint64_t
passage(const struct cast *cast, node_id target, const struct link *link)
{
	uint64_t hash = mix(mix(mix(0, run_key(cast)), cast->seq), target);

	return mix(mix(hash, link->node), (uint32_t)link->since);
}

static uint32_t
fingerprint(uint64_t hash)
{
	return (uint32_t)(hash >> 32) | 1;
}

/* A newer cast may take the slot. The hop limit ends the rare circle that is missed so. */
void
seen_leaving(const struct cast *cast, node_id target, const struct link *link)
{
	struct multicast *m = multicast_of(link->router);
	uint64_t hash = passage(cast, target, link);

	if (m->passed == NULL && (m->passed = calloc(PASSED_SLOTS, sizeof(*m->passed))) == NULL) {
		core_refused(link->router);
		return;
	}
	m->passed[hash % PASSED_SLOTS] = fingerprint(hash);
	m->last_passed = link->router->now;
	sweep_later(link->router);
}

bool
seen_has_left(const struct cast *cast, node_id target, const struct link *link)
{
	const struct multicast *m = multicast_of(link->router);
	uint64_t hash = passage(cast, target, link);

	return m->passed != NULL && m->passed[hash % PASSED_SLOTS] == fingerprint(hash);
}

bool
seen_expire(struct router *r, usec seen)
{
	struct multicast *m = multicast_of(r);
	struct run *run;

	NODE_MAP_FOREACH (&m->runs, run) {
		if (run->last_seen <= seen) {
			node_map_remove(&m->runs, run->key);
			free(run);
		}
	}
	if (m->runs.count == 0)
		node_map_clear(&m->runs);
	if (m->last_passed <= seen) {
		free(m->passed);
		m->passed = NULL;
	}
	return m->runs.count > 0 || m->passed != NULL;
}
