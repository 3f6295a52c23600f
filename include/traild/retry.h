/*
 * Send, wait for the answer, send again, give up: how often to try, and how long to wait.
 *
 * The caller keeps the timer, since one often serves several exchanges:
 *
 *	if (retry_exhausted(&x->retry, policy)) {
 *		give_up(x);
 *	} else {
 *		send(x);
 *		timer_set(&x->timer, now + retry_sent(&x->retry, policy));
 *	}
 *
 * The policy is passed anew each time, so it can follow a link's round trip and loss.
 */
#ifndef TRAILD_RETRY_H
#define TRAILD_RETRY_H

#include "traild/base.h"

enum retry_backoff {
	BACKOFF_NONE,
	BACKOFF_LINEAR,   /* 1, 2, 3, 4 times the timeout */
	BACKOFF_DOUBLING, /* 1, 2, 4, 8 times the timeout */
};

/* A field that is zero sets no limit. */
struct retry_policy {
	usec timeout;   /* for the answer to the first try */
	unsigned tries; /* in all, the first included */
	enum retry_backoff backoff;
	unsigned backoff_after; /* so many more tries get the first one's timeout */
	usec timeout_max;
};

/* All zeroes awaits no answer. */
struct retry {
	unsigned tries; /* that have had no answer */
};

/* Counts a try, and returns how long to wait for its answer. */
usec retry_sent(struct retry *retry, struct retry_policy policy);

/* Whether the last try has been sent. */
static inline bool
retry_exhausted(const struct retry *retry, struct retry_policy policy)
{
	return policy.tries != 0 && retry->tries >= policy.tries;
}

static inline bool
retry_pending(const struct retry *retry)
{
	return retry->tries > 0;
}

/* The answer has come, or is not wanted any more. */
static inline void
retry_reset(struct retry *retry)
{
	retry->tries = 0;
}

#endif
