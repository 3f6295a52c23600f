/* Does the link still carry this node's data? */
#ifndef TRAILD_CORE_SENSING_H
#define TRAILD_CORE_SENSING_H

#include "core/link.h"

#define PROBES_MIN 4
#define FAST_GAP (SAMPLE_PERIOD * 3 / 2) /* samples come about as often as they can */

void sensing_init(struct link *link);
void sensing_stop(struct link *link);
/* A node's routes move from one link to another. */
void sensing_hand_over(struct link *old, struct link *new);

/* A sample of data, from a flow whose samples are so far apart, left by the link, or may have. */
void sensing_data(struct link *link, usec flow_gap, bool certain);
/* The link has just worked both ways. */
void sensing_proved(struct link *link);
void sensing_suspect(struct link *link, bool by_driver);
/* A packet came over a broken link, which may work again, or only one way. */
void sensing_heard_while_down(struct link *link);
void answer_receive(struct link *link, struct reader body);

bool sensing_in_use(const struct link *link);
/* How long the answer to a unicast may take, and how many must go unanswered on a dead link. */
usec sensing_timeout(const struct link *link);
unsigned sensing_tries(const struct link *link);

static inline bool
sensing_suspects(const struct link *link)
{
	return link->sensing.suspected < NEVER;
}

#endif
