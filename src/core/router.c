/* A router's life, and the services that it is made of. */
#include <sodium.h>
#include <stdlib.h>

#include "core/addrconf/addrconf.h"
#include "core/multicast/multicast.h"
#include "core/prefix/prefix.h"
#include "core/route/route.h"

/* From the lowest up, without gaps. */
static const struct service *const services[SERVICES_MAX] = {
	[NEIGHBOR_SERVICE] = &neighbor_service, [PRESENCE_SERVICE] = &presence_service,
	[ROUTE_SERVICE] = &route_service,       [PREFIX_SERVICE] = &prefix_service,
	[ADDRCONF_SERVICE] = &addrconf_service, [MULTICAST_SERVICE] = &multicast_service,
};

struct router *
router_new(const struct router_config *config, const struct router_host *host, usec now)
{
	struct router *r = calloc(1, sizeof(*r));

	if (r == NULL)
		return NULL;
	memcpy(r->service, services, sizeof(services));
	if (!service_states_new(r, r->service_state, false)) {
		free(r);
		return NULL;
	}
	r->config = *config;
	r->host = *host;
	r->boot = host->random(host->ctx);
	r->now = r->started = now;
	r->silent_until = now + config->engine->info.boot_silence;
	services_start(r);
	r->engine = config->engine->create(r, &r->config.engine_tuning);
	if (r->engine == NULL) {
		router_free(r);
		return NULL;
	}
	return r;
}

void
router_leave(struct router *r, usec now)
{
	event_begin(r, now);
	services_leave(r);
}

void
router_free(struct router *r)
{
	if (r == NULL)
		return;
	if (r->engine != NULL)
		r->config.engine->destroy(r->engine);
	services_stop(r);
	sodium_memzero(&r->config.keys, sizeof(r->config.keys));
	free(r);
}

void
router_reconfigure(struct router *r, const struct router_config *config, usec now)
{
	bool new_keys =
	    config->keys.count != r->config.keys.count ||
	    memcmp(config->keys.key, r->config.keys.key, config->keys.count * KEY_SIZE) != 0;

	event_begin(r, now);
	r->config.keys = config->keys;
	r->config.core_tuning = config->core_tuning;
	r->config.engine_tuning = config->engine_tuning;
	r->config.announce = config->announce;
	r->config.filter_prefixes = config->filter_prefixes;
	r->config.accept = config->accept;
	r->config.multicast = config->multicast;
	memcpy(r->config.host_name, config->host_name, sizeof(config->host_name));
	SERVICES_CALL(r, reconfigure);
	if (new_keys) /* a node that was rejected for its key may be a neighbor now */
		hellos_restart(r);
	event_end(r);
}

void
router_restate(struct router *r)
{
	SERVICES_CALL(r, restate);
}
