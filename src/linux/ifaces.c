/* Follows the mesh interfaces as they come, go and change. */
#include <string.h>

#include "linux/internal.h"

/* The kernel gets this long to give a link-local address, before the host does. */
#define LINK_LOCAL_PATIENCE MSEC(300)
#define MESH_PREFIX_LEN_MAX 30

struct link_locals {
	struct ip_addr usable; /* all zero if there is none */
	bool given;            /* by this run or an earlier one */
	bool tentative, duplicate;
};

struct address_scan {
	const struct host *host;
	struct link_locals found[IFACES_MAX];
};

static unsigned
slot_of(const struct host *host, const struct iface *iface)
{
	return (unsigned)(iface - host->iface);
}

unsigned
ifaces_slot(const struct host *host, uint32_t ifindex)
{
	unsigned slot = host_find_slot(host, ifindex);

	return slot < IFACES_MAX && host->iface[slot].in_router ? slot : IFACES_MAX;
}

static void
withdraw(struct host *host, struct iface *iface)
{
	/* Leave the group so as to join it anew: a device that restarts IPv6 loses its groups. */
	if (iface->ready)
		udp_set_member(&host->udp, iface->dev.ifindex, false);
	iface->ready = iface->tunnel.has_neighbor = false;
	if (!iface->in_router)
		return;
	host->withdrawing = true;
	router_iface_down(host->router, slot_of(host, iface), host_now());
	host->withdrawing = false;
	wifi_iface_down(&host->wifi, slot_of(host, iface));
	iface->in_router = false;
	host->losses_expected = true;
}

static void
release_device(struct host *host, struct iface *iface)
{
	withdraw(host, iface);
	if (iface->dev.ifindex != 0)
		sysctls_release(&host->sysctls, iface->dev.ifindex);
	*iface = (struct iface){
		.wanted = iface->wanted,
		.waiting = iface->waiting,
		.unaddressed_since = NEVER,
	};
}

static void
vacate(struct host *host, struct iface *iface)
{
	release_device(host, iface);
	iface->wanted = (struct host_iface){ 0 };
	iface->waiting = NULL;
}

static const char *
device_fault(const struct netdev *dev)
{
	if (dev->ifindex == 0)
		return "there is no such interface";
	if (!netdev_can_mesh(dev))
		return "it is not Wi-Fi, Ethernet or a point-to-point link that carries IPv4";
	if (!dev->up)
		return "it is down";
	if (dev->enslaved)
		return "it is a port of a bridge or a bond";
	if (dev->dormant)
		return "it is dormant";
	if (!dev->running)
		return "it has no carrier, or has joined no network";
	if (dev->ethernet && dev->mtu < IPV6_MTU_MIN)
		return "its MTU is below 1280, which IPv6 needs";
	return NULL;
}

static void
wait_for(struct host *host, struct iface *iface, const char *why)
{
	withdraw(host, iface);
	if (iface->waiting != why)
		host_log(host, EVENT_WARNING, "interface_waiting", "waiting for %s: %s",
		         iface->wanted.name, why);
	iface->waiting = why;
}

static void
lose_link(struct host *host, struct iface *iface, const char *why)
{
	wait_for(host, iface, why);
	iface->tunnel.carrier = false;
	iface->tunnel.caveat = NULL;
	iface->tunnel.direct_since = 0;
	iface->gave_link_local = false;
	iface->unaddressed_since = NEVER;
}

void
ifaces_device_changed(void *arg, const struct netdev *dev)
{
	struct host *host = arg;
	unsigned slot = ifaces_slot(host, dev->ifindex);

	if (slot == IFACES_MAX)
		return;
	host->iface[slot].cable_is_known = false;
	if (device_fault(dev) != NULL)
		lose_link(host, &host->iface[slot], device_fault(dev));
}

static int
scan_device(struct host *host, struct iface *iface)
{
	struct netdev dev;
	int error = netdev_get(&host->requests, iface->wanted.name, &dev);

	if (error != 0)
		return error;
	/* A device can have several names, or be renamed from one slot's to another's. */
	if (dev.ifindex != iface->dev.ifindex && host_find_slot(host, dev.ifindex) < IFACES_MAX) {
		release_device(host, iface);
		wait_for(host, iface, "it is in use under another name");
		return 0;
	}
	if (dev.ifindex != iface->dev.ifindex || strcmp(dev.name, iface->dev.name) != 0) {
		release_device(host, iface);
		iface->tunnel.own_mac = mac_random();
	}
	iface->dev = dev;
	if (dev.raw_ip)
		iface->dev.mac = iface->tunnel.own_mac;
	if (device_fault(&dev) != NULL)
		lose_link(host, iface, device_fault(&dev));
	return 0;
}

static void
take_link_local(void *arg, const struct notification *n)
{
	const struct ip_addr *addr = &n->object.key.prefix.addr;
	struct address_scan *scan = arg;
	unsigned slot = host_find_slot(scan->host, n->object.key.ifindex);
	struct link_locals *found;

	if (slot == IFACES_MAX || ip_is_v4(addr) || !ip_link_scoped(addr))
		return;
	found = &scan->found[slot];
	found->duplicate |= n->duplicate;
	found->tentative |= !n->usable && !n->duplicate;
	if (n->usable && (ip_unspecified(&found->usable) ||
	                  ip_equal(addr, &scan->host->iface[slot].link_local))) {
		found->usable = *addr;
		found->given = n->protocol == PROTOCOL_TRAILD;
	}
}

struct kernel_object
iface_link_local(const struct iface *iface)
{
	return object_address(iface->dev.ifindex, &(struct ip_prefix){ iface->link_local, 64 });
}

/* Adds a link-local address: the one that was just deleted, or else one made of the MAC address. */
static const char *
give_link_local(struct host *host, struct iface *iface)
{
	usec now = host_now();
	struct kernel_object address;

	iface->unaddressed_since = LESSER(iface->unaddressed_since, now);
	if (!iface->in_router && now < iface->unaddressed_since + LINK_LOCAL_PATIENCE) {
		reconcile_in(host, iface->unaddressed_since + LINK_LOCAL_PATIENCE - now);
		return "it has no link-local IPv6 address";
	}
	if (!iface->in_router)
		iface->link_local = ip_from_mac(&iface->dev.mac);
	address = iface_link_local(iface);
	if (object_install(&host->requests, &address) != 0)
		return "it has no link-local IPv6 address, and takes none";
	iface->gave_link_local = true;
	return NULL;
}

static const char *
address_fault(struct host *host, struct iface *iface, const struct link_locals *found)
{
	if (ip_unspecified(&found->usable) && !found->tentative && !found->duplicate)
		return give_link_local(host, iface);
	iface->unaddressed_since = NEVER;
	if (ip_unspecified(&found->usable))
		return found->tentative ? "its link-local IPv6 address is still tentative"
		                        : "another machine has its link-local IPv6 address";
	iface->gave_link_local = found->given || (iface->gave_link_local &&
	                                          ip_equal(&found->usable, &iface->link_local));
	iface->link_local = found->usable;
	return NULL;
}

static void
check_ready(struct host *host, struct iface *iface, const struct link_locals *found)
{
	const char *fault = tunnel_judge(host, iface);

	if (fault == NULL && iface->tunnel.direct)
		fault = address_fault(host, iface, found);
	if (!iface->tunnel.direct) {
		withdraw(host, iface);
	} else if (fault == NULL && !iface->ready) {
		iface->ready = udp_set_member(&host->udp, iface->dev.ifindex, true);
		if (!iface->ready) {
			fault = "it cannot join the multicast group";
			reconcile_in(host, SEC(1));
		}
	}
	if (fault != NULL) {
		wait_for(host, iface, fault);
		return;
	}
	if (iface->waiting != NULL)
		host_log(host, EVENT_INFO, "interface_ready", "%s is ready", iface->wanted.name);
	host->losses_expected |= iface->ready && !iface->in_router;
	iface->waiting = NULL;
}

int
ifaces_scan(struct host *host)
{
	struct address_scan scan = { .host = host };
	int error = overlay_find(host);

	if (error == 0)
		error = slots_assign(host, vacate);
	for (size_t i = 0; i < IFACES_MAX && error == 0; i++) {
		if (host->iface[i].wanted.name[0] != '\0')
			error = scan_device(host, &host->iface[i]);
	}
	for (size_t i = 0; i < IFACES_MAX && error == 0; i++) {
		if (netdev_can_mesh(&host->iface[i].dev))
			forwarding_enable_on(host, &host->iface[i].dev);
	}
	if (error == 0)
		error = peers_read(host);
	/* Whether a tunnel can serve depends on the machine's own routes. */
	if (error == 0)
		error = others_read(host);
	if (error == 0)
		error = endpoints_scan(host);
	if (error == 0)
		error = object_dump(&host->requests, OBJECT_ADDRESS, take_link_local, &scan);
	for (size_t i = 0; i < IFACES_MAX && error == 0; i++) {
		if (device_fault(&host->iface[i].dev) == NULL)
			check_ready(host, &host->iface[i], &scan.found[i]);
	}
	return error;
}

static void
attach_radio(struct host *host, struct iface *iface)
{
	if (iface->dev.software)
		return;
	if (host->wifi.family == 0 && wifi_connect(&host->wifi) &&
	    !(input_watch(host, INPUT_WIFI, host->wifi.events.fd) &&
	      input_watch(host, INPUT_WIFI_WORKER, host->wifi.worker.fd))) {
		input_watch(host, INPUT_WIFI, -1);
		wifi_close(&host->wifi);
	}
	wifi_iface_up(&host->wifi, slot_of(host, iface), &iface->dev);
}

/* The overlay is as slow as the slowest tunnel that carries it. */
static uint32_t
speed_of(struct host *host, struct iface *iface)
{
	bool is_overlay = iface->dev.ifindex == host->overlay.dev.ifindex;
	uint32_t speed;

	if (!iface->in_router || !iface->cable_is_known)
		iface->cable_speed = cable_speed(&host->requests, &iface->dev);
	iface->cable_is_known = true;
	speed = iface->cable_speed;
	for (const struct iface *way = host->iface; way < host->iface + IFACES_MAX; way++) {
		if ((way == iface || (is_overlay && way->tunnel.carrier)) &&
		    shaper_limit(&host->requests, way->dev.ifindex, &speed) != 0) {
			reconcile_in(host, SEC(1));
			return iface->told.speed;
		}
	}
	return speed;
}

static void
offer(struct host *host, struct iface *iface)
{
	struct iface_config config = {
		.link_local = iface->link_local,
		.mac = iface->dev.mac,
		.mtu = iface->dev.mtu,
		.cost = iface->wanted.cost,
		.cost_is_set = iface->wanted.cost_is_set,
		.speed = speed_of(host, iface),
	};
	bool fresh = !iface->in_router || !ip_equal(&config.link_local, &iface->told.link_local) ||
	             !mac_equal(&config.mac, &iface->told.mac);

	if (!fresh && config.mtu == iface->told.mtu && config.cost == iface->told.cost &&
	    config.cost_is_set == iface->told.cost_is_set && config.speed == iface->told.speed)
		return;
	memcpy(config.name, iface->wanted.name, sizeof(config.name));
	iface->told = config;
	iface->in_router = true;
	router_iface_up(host->router, slot_of(host, iface), &config, host_now());
	if (fresh)
		attach_radio(host, iface);
}

void
ifaces_offer(struct host *host)
{
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (host->iface[i].ready)
			offer(host, &host->iface[i]);
	}
}

static void
take_own_address(void *arg, const struct notification *n)
{
	struct ip_prefix address = { n->object.key.prefix.addr, n->object.address_len };
	struct ip_prefix network = prefix_network(&address);
	struct kernel_object *best = arg;

	if (best->address_len == 0 && n->object.key.ifindex == best->key.ifindex &&
	    ip_is_v4(&address.addr) && ip_routable(&address.addr) &&
	    address.len <= MESH_PREFIX_LEN_MAX && !prefix_equal(&address, &network))
		*best = n->object;
}

struct ip_prefix
iface_own_address(struct host *host, const struct netdev *dev)
{
	struct kernel_object best = { .key.ifindex = dev->ifindex };

	object_dump(&host->requests, OBJECT_ADDRESS, take_own_address, &best);
	return (struct ip_prefix){ best.key.prefix.addr, best.address_len };
}
