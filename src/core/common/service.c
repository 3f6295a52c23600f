/* The steps that all services take together. */
#include <stdlib.h>

#include "core/common/flood.h"

#define SWEEP_PERIOD SEC(5)

bool
service_states_new(const struct router *r, void *state[SERVICES_MAX], bool for_link)
{
	for (size_t i = 0; i < SERVICES_MAX && r->service[i] != NULL; i++) {
		size_t size = for_link ? r->service[i]->link_size : r->service[i]->size;

		if (size > 0 && (state[i] = calloc(1, size)) == NULL) {
			service_states_free(state);
			return false;
		}
	}
	return true;
}

void
service_states_free(void *state[SERVICES_MAX])
{
	for (size_t i = 0; i < SERVICES_MAX; i++)
		free(state[i]);
}

void
event_begin(struct router *r, usec now)
{
	r->event++;
	r->now = GREATER(r->now, now);
}

/* Routes go in before the messages that advertise them, and those before the data they serve. */
void
event_end(struct router *r)
{
	SERVICES_CALL(r, install);
	SERVICES_CALL(r, send);
	SERVICES_CALL(r, release);
}

void
sweep_later(struct router *r)
{
	if (!timer_running(&r->sweep_timer))
		timer_set(&r->sweep_timer, r->now + SWEEP_PERIOD);
}

static void
sweep(void *owner)
{
	struct router *r = owner;
	bool more = false;
	const struct service *service;

	SERVICE_FOREACH (r, service)
		more |= service->sweep != NULL && service->sweep(r);
	if (floods_sweep(r) || more)
		sweep_later(r);
}

void
services_start(struct router *r)
{
	timer_init(&r->sweep_timer, &r->timers, sweep, r);
	SERVICES_CALL(r, start);
}

void
services_leave(struct router *r)
{
	for (size_t i = SERVICES_MAX; i-- > 0;)
		if (r->service[i] != NULL && r->service[i]->leave != NULL)
			r->service[i]->leave(r);
}

void
services_stop(struct router *r)
{
	for (size_t i = SERVICES_MAX; i-- > 0;)
		if (r->service[i] != NULL && r->service[i]->stop != NULL)
			r->service[i]->stop(r);
	floods_free(r);
	service_states_free(r->service_state);
}

bool
router_restart(struct router *r, node_id address)
{
	const struct engine_ops *ops = r->config.engine;
	node_id old = r->self;

	r->self = address;

	void *engine = ops->create(r, &r->config.engine_tuning);

	r->self = old;
	if (engine == NULL) {
		core_refused(r);
		return false;
	}
	event_end(r); /* a neighbor reads nothing that shares a packet with a goodbye */
	services_leave(r);
	r->silent_until = NEVER;
	SERVICES_CALL(r, disconnect);
	event_end(r);
	ops->destroy(r->engine);

	r->engine = engine;
	r->self = address;
	r->boot = r->host.random(r->host.ctx);
	r->silent_until = r->now + ops->info.boot_silence;
	SERVICES_CALL(r, rejoin);
	return true;
}

usec
silence_end(const struct router *r)
{
	/* NEVER holds only within router_restart(), and no timer should be set by it. */
	return r->silent_until < NEVER ? GREATER(r->now, r->silent_until) : r->now;
}
