/* The interfaces that the host has up. */
#include "core/neighbor/internal.h"

static void
iface_add(struct router *r, unsigned slot, const struct iface_config *config)
{
	struct neighbors *n = neighbors_of(r);
	struct iface *iface = &n->iface_store[slot];

	*iface = (struct iface){ .router = r, .slot = slot, .up = true, .config = *config };
	/* Neighbors may remember the interface, so its counters start past all that were used. */
	iface->multicast_counter = iface->unicast_counter = n->packets_sent;
	iface->last_retry = LONG_AGO;
	hellos_init(iface);
	challenges_init(iface);
	beacon_init(iface);
	n->iface[slot] = iface;
	hellos_start(iface);
}

static void
iface_change(struct iface *iface, const struct iface_config *config)
{
	struct router *r = iface->router;
	bool new_mtu = config->mtu != iface->config.mtu;
	bool new_cost =
	    config->cost != iface->config.cost || config->cost_is_set != iface->config.cost_is_set;
	bool new_speed = config->speed != iface->config.speed;
	struct link *link;

	iface->config = *config;
	if (new_mtu)
		hellos_start(iface);
	DL_FOREACH (links_of(r), link) {
		if (link->iface != iface)
			continue;
		if (new_mtu)
			NOTIFY(r, link_listener, changed, r, link->node);
		if (new_speed)
			speed_changed(link);
		else if (new_cost)
			link_renew_cost(link);
	}
}

void
iface_configure(struct router *r, unsigned slot, const struct iface_config *config)
{
	struct iface *iface = iface_at(r, slot);

	if (iface != NULL && ip_equal(&iface->config.link_local, &config->link_local) &&
	    mac_equal(&iface->config.mac, &config->mac)) {
		iface_change(iface, config);
		return;
	}
	if (iface != NULL)
		iface_delete(iface);
	iface_add(r, slot, config);
}

void
iface_remove(struct iface *iface)
{
	timer_stop(&iface->hello_timer);
	timer_stop(&iface->challenge_timer);
	timer_stop(&iface->beacon_timer);
	rejected_forget(iface, NULL);
	neighbors_of(iface->router)->iface[iface->slot] = NULL;
}

void
iface_delete(struct iface *iface)
{
	iface->up = false;
	links_delete(iface->router, iface, "the interface is down");
	iface_remove(iface);
}
