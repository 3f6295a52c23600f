/* A host with a real router, and no machine under it. */
#ifndef TRAILD_TESTS_DAEMON_FAKE_HOST_H
#define TRAILD_TESTS_DAEMON_FAKE_HOST_H

#include "linux/host.h"

struct host {
	struct host_settings settings;
	struct host_observer observer;
	struct router *router; /* NULL if the address is to come from an interface */
	uint32_t random;
	unsigned reconfigured;
	unsigned counters; /* how many it has, to make a reply as large as a test wants */
};

/* Moves the clock on, and runs the router's timers. */
void fake_host_wait(struct host *host, usec span);

#endif
