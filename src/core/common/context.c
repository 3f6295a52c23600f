/* What engines and services may ask of the router's context, and its log. */
#include <stdarg.h>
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
core_event(struct router *r, enum event_level level, const char *kind, node_id node,
           const char *format, ...)
{
	char text[256];
	va_list args;

	/* A line that is over the limit still reaches those who listen to debug events. */
	if (level > EVENT_DEBUG && !bucket_take(&r->log_lines, log_rate, r->now)) {
		count(r, COUNTER_EVENTS_SUPPRESSED);
		level = EVENT_DEBUG;
	}
	if (!core_tracing(r))
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	r->host.event(r->host.ctx, &(struct router_event){ level, kind, node, text, NULL });
}
