/* What the router asks of the machine. */
#include <sodium.h>
#include <string.h>

#include "linux/internal.h"

static uint32_t
hook_random(void *ctx)
{
	(void)ctx;
	return randombytes_random();
}

static struct outlet
outlet_of(const struct iface *iface)
{
	return (struct outlet){ iface->dev.ifindex, iface->dev.fifo, iface->told.link_local };
}

static void
hook_send(void *ctx, const struct datagram *datagram)
{
	struct host *host = ctx;
	const struct outlet outlet = outlet_of(&host->iface[datagram->iface]);

	if (udp_send(&host->udp, &outlet, datagram) != 0)
		host->counter[HOST_SEND_FAILURES]++;
}

static void
hook_echo(void *ctx, const struct link_peer *peer, uint32_t token)
{
	struct host *host = ctx;
	const struct outlet outlet = outlet_of(&host->iface[peer->iface]);

	if (echo_send(&host->udp, &outlet, peer, token) != 0)
		host->counter[HOST_SEND_FAILURES]++;
}

static struct kernel_object
static_neighbor(const struct host *host, const struct link_peer *peer)
{
	return object_neighbor(host->iface[peer->iface].dev.ifindex, &peer->link_local, &peer->mac);
}

static void
hook_peer_set(void *ctx, const struct link_peer *peer)
{
	struct host *host = ctx;

	desired_add(&host->desired, static_neighbor(host, peer));
}

static void
hook_peer_clear(void *ctx, const struct link_peer *peer)
{
	struct host *host = ctx;

	desired_remove(&host->desired, static_neighbor(host, peer));
}

static void
inject(struct host *host, const uint8_t *packet, size_t len, uint32_t mark)
{
	if (injector_send(&host->injector, packet, len, mark) != 0)
		host->counter[HOST_RELEASE_FAILURES]++;
}

static void
hook_release(void *ctx, const uint8_t *packet, size_t len, bool own)
{
	inject(ctx, packet, len, own ? MARK_RELEASED_OWN : MARK_RELEASED_TRANSIT);
}

static void
hook_send_error(void *ctx, const uint8_t *packet, size_t len)
{
	inject(ctx, packet, len, 0);
}

static void
hook_address_set(void *ctx, node_id address)
{
	struct host *host = ctx;
	struct router_config *config = &host->settings.router;
	int error = 0;

	host->address = address;
	host->losses_expected = true;
	reconcile_kernel(host);
	if (address != config->last_address && host->address_path != NULL)
		error = address_save(host->address_path, config->identity, address);
	if (error != 0)
		host_log(host, EVENT_WARNING, "address_unsaved",
		         "cannot save the address in %s: %s; it may change at the next start",
		         host->address_path, strerror(-error));
	config->last_address = address;
}

static bool
hook_station(void *ctx, const struct link_peer *peer, struct station_report *report)
{
	struct host *host = ctx;

	return wifi_station(&host->wifi, peer->iface, &peer->mac, report);
}

static void
hook_event(void *ctx, const struct router_event *event)
{
	const struct host *host = ctx;

	host->observer.event(host->observer.ctx, event);
}

struct router_host
host_hooks(struct host *host)
{
	return (struct router_host){
		.ctx = host,
		.random = hook_random,
		.send = hook_send,
		.route_set = fib_set,
		.route_clear = fib_clear,
		.static_neighbor_set = hook_peer_set,
		.static_neighbor_clear = hook_peer_clear,
		.release = hook_release,
		.send_error = hook_send_error,
		.address_set = hook_address_set,
		.echo = hook_echo,
		.station = hook_station,
		.event = hook_event,
		.pin_set = pins_set,
		.pin_clear = pins_clear,
		.pin_bytes = pins_bytes,
		.usage = shaper_usage,
		.shape = shaper_set,
	};
}
