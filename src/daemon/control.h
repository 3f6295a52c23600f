/*
 * The control socket's clients. Each sends one line, and gets lines of JSON. None can make the
 * daemon wait, and a newcomer always gets a place.
 */
#ifndef TRAILD_DAEMON_CONTROL_H
#define TRAILD_DAEMON_CONTROL_H

#include "traild/inspect.h"

#define CONTROL_CLIENTS_MAX 32
#define CONTROL_REQUEST_MAX 128                /* bytes */
#define CONTROL_UNREAD_MAX ((size_t)2 << 20)   /* bytes for all clients, besides the newest reply */
#define CONTROL_MONITOR_MAX ((size_t)64 << 10) /* bytes that a monitor may fall behind */
#define CONTROL_TIMEOUT SEC(5)                 /* to send the request, and to take the reply */

struct daemon;
struct control;
struct load_result;

/* NULL if memory ran out. The listening socket stays the caller's. */
struct control *control_new(struct daemon *d, int listener);
void control_free(struct control *control);
/* Passes an event to monitors and waiting requests. Calls neither the host nor the router. */
void control_event(struct control *control, const struct router_event *event);
/* Answers the requests that wait for this load; see daemon_load(). */
void control_loaded(struct control *control, uint64_t number, const struct load_result *result);
void control_counters(const struct control *control,
                      void (*visit)(void *, const struct counter_view *), void *arg);

#endif
