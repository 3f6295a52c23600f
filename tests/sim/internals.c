#include "internals.h"

#include "core/neighbor/internal.h"
#include "core/prefix/prefix.h"
#include "world.h"

const unsigned sim_originators_max = ANNOUNCEMENTS_MAX, sim_prefixes_max = ANNOUNCED_PREFIXES_MAX;

void *
sim_engine_state(const struct sim *sim, unsigned node)
{
	const struct router *r = sim_router(sim, node);

	return r != NULL ? r->engine : NULL;
}

void *
sim_event_begin(struct sim *sim, unsigned node)
{
	event_begin(router_enter(node_at(sim, node)), sim->now);
	return sim_engine_state(sim, node);
}

void
sim_event_end(struct sim *sim, unsigned node)
{
	event_end(sim_router(sim, node));
	router_return(node_at(sim, node));
}

bool
sim_may_speak(const struct sim *sim, unsigned node)
{
	const struct router *r = sim_router(sim, node);

	return r != NULL && sim->now >= r->silent_until;
}

/* NULL unless it is up. */
static struct link *
link_between(const struct sim *sim, unsigned node, unsigned neighbor)
{
	const struct router *r = sim_router(sim, node);

	return r != NULL ? link_to(r, sim_address(sim, neighbor)) : NULL;
}

bool
sim_link_is_current(const struct sim *sim, unsigned node, unsigned neighbor)
{
	const struct link *link = link_between(sim, node, neighbor);
	const struct router *other = sim_router(sim, neighbor);

	return link != NULL && other != NULL && link->boot == other->boot;
}

void
sim_drop_link(struct sim *sim, unsigned node, unsigned neighbor)
{
	struct link *link = link_between(sim, node, neighbor);

	if (link == NULL)
		return;
	sim_event_begin(sim, node);
	link_lower(link, "the test says so");
	sim_event_end(sim, node);
}

void
sim_lower_revision(struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL)
			sim_router(sim, n)->mesh_revision = REVISION_FIRST;
}

void
sim_skip_packets(struct sim *sim, unsigned node, uint32_t packets)
{
	struct neighbors *n = neighbors_of(sim_router(sim, node));

	n->packets_sent += packets;
	for (struct iface *iface = n->iface_store; iface < n->iface_store + IFACES_MAX; iface++) {
		iface->multicast_counter += packets / 2;
		iface->unicast_counter += packets / 2;
	}
}

static bool
has_timer(struct router *r)
{
	bool sweeps = timer_running(&r->sweep_timer), others;
	usec due = r->sweep_timer.due;

	timer_stop(&r->sweep_timer);
	others = router_deadline(r) != NEVER;
	if (sweeps)
		timer_set(&r->sweep_timer, due);
	return others;
}

bool
sim_has_timers(struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL && has_timer(sim_router(sim, n)))
			return true;
	return false;
}

/* Going through the router's own output keeps its counters in step with what its neighbors saw. */
void
sim_forge(struct sim *sim, unsigned from, unsigned to, const struct sim_tlv *tlvs, size_t count)
{
	struct router *r = sim_router(sim, from);
	struct link *link = to != SIM_NOBODY ? link_between(sim, from, to) : NULL;

	if (r == NULL || (to != SIM_NOBODY && link == NULL))
		return;
	sim_event_begin(sim, from);
	for (const struct sim_tlv *tlv = tlvs; tlv < tlvs + count; tlv++) {
		struct writer body = { .bytes = (uint8_t *)tlv->value, .len = tlv->len };

		if (link != NULL)
			output_unicast(link, tlv->type, &body);
		else
			output_broadcast(r, tlv->type, &body);
	}
	sim_event_end(sim, from);
}
