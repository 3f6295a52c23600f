/* What engines and services may ask of the router's context, and its log. */
#include <stdio.h>

#include "core/common/common.h"

static const struct rate log_rate = { SEC(1), 60 };

node_id
core_self(const struct router *r)
{
	return r->self;
}

usec
core_now(const struct router *r)
{
	return r->now;
}

uint32_t
core_random(struct router *r, uint32_t bound)
{
	return (uint32_t)((uint64_t)r->host.random(r->host.ctx) * bound >> 32);
}

struct timer_queue *
core_timers(struct router *r)
{
	return &r->timers;
}

enum revision
core_mesh_revision(const struct router *r)
{
	return r->mesh_revision;
}

unsigned
core_hop_limit(const struct router *r)
{
	return (unsigned)setting(r, SETTING_HOP_LIMIT);
}

usec
core_route_lifetime(const struct router *r)
{
	usec lifetime = setting(r, SETTING_ROUTE_LIFETIME);

	return lifetime > 0 ? lifetime : NEVER;
}

void
core_refused(struct router *r)
{
	count(r, COUNTER_REFUSED);
}

bool
core_tracing(const struct router *r)
{
	return r->host.event != NULL;
}

void
event_report(struct router *r, struct router_event event, const char *format, va_list args)
{
	char text[256];

	/* A line that is over the limit still reaches those who listen to debug events. */
	if (event.level > EVENT_DEBUG && !bucket_take(&r->log_lines, log_rate, r->now)) {
		count(r, COUNTER_EVENTS_SUPPRESSED);
		event.level = EVENT_DEBUG;
	}
	if (!core_tracing(r))
		return;
	vsnprintf(text, sizeof(text), format, args);
	event.text = text;
	r->host.event(r->host.ctx, &event);
}

void
core_event(struct router *r, enum event_level level, const char *kind, node_id node,
           const char *format, ...)
{
	va_list args;

	va_start(args, format);
	event_report(r, (struct router_event){ level, kind, .node = node }, format, args);
	va_end(args);
}
