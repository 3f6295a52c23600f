/* Shorthands for libevent. */
#ifndef TRAILD_DAEMON_LOOP_H
#define TRAILD_DAEMON_LOOP_H

#include <event2/event.h>

#include "traild/base.h"

static inline bool
timer_start(struct event *timer, usec span)
{
	struct timeval limit = { (time_t)(span / SEC(1)), (suseconds_t)(span % SEC(1)) };

	return event_add(timer, &limit) == 0;
}

static inline void
event_free_if_any(struct event *event)
{
	if (event != NULL)
		event_free(event);
}

#endif
