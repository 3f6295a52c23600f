#include "core/stray.h"

#include <stdlib.h>
#include <utlist.h>

#include "core/address.h"
#include "core/census.h"
#include "core/gossip.h"
#include "core/held.h"
#include "core/search.h"

#define STRAY_HOLD SEC(1)
#define FIRST_GAP MSEC(250)
#define DOUBLINGS 7
#define GAP_MEMORY SEC(300)

static void
step(void *owner)
{
	struct route *strays = owner;
	struct router *r = strays->router;
	struct search *search = &strays->search;

	if (strays->held == NULL)
		search->attempt = 0; /* they have found their prefix */
	else if (r->now >= search->give_up)
		census_search_failed(r);
	if (strays->held == NULL || r->now >= search->give_up) {
		held_reject(strays);
		search->running = false;
		DL_DELETE2(r->hunts, strays, search.prev, search.next);
		return;
	}
	gossip_ask(r);
	search->stepped = r->now;
	search->next_step = r->now + (FIRST_GAP << search->attempt);
	search->attempt = LESSER(search->attempt + 1, DOUBLINGS);
	timer_set(&search->timer, LESSER(search->next_step, search->give_up));
}

static struct route *
strays_get(struct router *r)
{
	struct route *strays = r->prefixes.strays;

	if (strays != NULL)
		return strays;
	strays = r->prefixes.strays = calloc(1, sizeof(*strays));
	if (strays == NULL) {
		core_refused(r);
		return NULL;
	}
	route_init(strays, r, NODE_NONE);
	timer_init(&strays->search.timer, &r->timers, step, strays);
	return strays;
}

struct route *
stray_queue(struct router *r, const struct ip_addr *destination)
{
	struct ip_prefix host = prefix_of_host(destination);

	if (prefix_in_mesh(r, &host) || prefix_special_use(&host) != NULL ||
	    (!ip_is_v4(destination) && !has_ipv6(r)))
		return NULL;

	struct route *strays = strays_get(r);

	if (strays == NULL || strays->search.running)
		return strays;

	struct search *search = &strays->search;
	usec start = search_soonest(r);

	/* Between asks a sender hears at once that there is no way out. */
	if (r->now < search->next_step)
		return NULL;
	if (r->now - search->stepped >= GAP_MEMORY)
		search->attempt = 0;
	search->running = true;
	search->give_up = start + LESSER(STRAY_HOLD, setting(r, SETTING_HOLD_TIME));
	DL_APPEND2(r->hunts, strays, search.prev, search.next);
	timer_set(&search->timer, start);
	return strays;
}

void
strays_free(struct router *r)
{
	if (r->prefixes.strays == NULL)
		return;
	timer_stop(&r->prefixes.strays->search.timer);
	held_free(r->prefixes.strays);
	free(r->prefixes.strays);
}
