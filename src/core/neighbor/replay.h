/* A window over one packet counter of a neighbor's. Counters wrap. */
#ifndef TRAILD_CORE_NEIGHBOR_REPLAY_H
#define TRAILD_CORE_NEIGHBOR_REPLAY_H

#include "traild/base.h"

#define REPLAY_WINDOW 64

struct replay_window {
	uint32_t highest;
	uint64_t seen; /* bit n: highest - n */
};

/* Takes the counters above highest, and the last few up to it. */
static inline struct replay_window
replay_open(uint32_t highest, unsigned last_few)
{
	return (struct replay_window){ highest, UINT64_MAX << last_few };
}

/* False for a replay. Otherwise *ahead is by how much it passed the highest; below 1 if late. */
static inline bool
replay_accept(struct replay_window *window, uint32_t counter, int32_t *ahead)
{
	uint32_t behind = window->highest - counter;

	*ahead = (int32_t)(counter - window->highest);
	if (*ahead > 0) {
		window->seen = (*ahead < REPLAY_WINDOW ? window->seen << *ahead : 0) | 1;
		window->highest = counter;
		return true;
	}
	if (behind >= REPLAY_WINDOW || (window->seen >> behind & 1))
		return false;
	window->seen |= (uint64_t)1 << behind;
	return true;
}

#endif
