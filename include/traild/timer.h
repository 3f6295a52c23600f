/* Timers live inside their owners, so that setting one cannot fail. */
#ifndef TRAILD_TIMER_H
#define TRAILD_TIMER_H

#include "traild/base.h"

struct timer_queue {
	struct timer *root;
	uint64_t armings;
};

struct timer {
	struct timer_queue *queue;
	void (*fire)(void *owner);
	void *owner;
	usec due;       /* NEVER while stopped */
	uint64_t order; /* timers that are due together fire in the order they were set */
	struct timer *child, *next, *prev;
};

void timer_init(struct timer *t, struct timer_queue *queue, void (*fire)(void *), void *owner);
/* NEVER stops it. */
void timer_set(struct timer *t, usec due);
/* Sets it, unless it is due sooner already. */
void timer_hasten(struct timer *t, usec due);
/* An owner stops its timers before it is freed. */
void timer_stop(struct timer *t);

static inline bool
timer_running(const struct timer *t)
{
	return t->due < NEVER;
}

usec timers_deadline(const struct timer_queue *queue);
/* Fires all that are due, those that they set included. */
void timers_run(struct timer_queue *queue, usec now);

#endif
