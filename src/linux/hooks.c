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

static bool
hook_has_room(void *ctx)
{
	struct host *host = ctx;

	return udp_has_room(&host->udp);
}

static void
hook_echo(void *ctx, const struct link_peer *peer, uint32_t token, size_t size)
{
	struct host *host = ctx;
	const struct outlet outlet = outlet_of(&host->iface[peer->iface]);

	if (echo_send(&host->udp, &outlet, peer, token, size) != 0)
		host->counter[HOST_SEND_FAILURES]++;
}

static void
hook_send_error(void *ctx, const uint8_t *packet, size_t len)
{
	struct host *host = ctx;

	if (injector_send(&host->injector, packet, len, 0) != 0)
		host->counter[HOST_RELEASE_FAILURES]++;
}

static void
hook_address_set(void *ctx, node_id address)
{
	struct host *host = ctx;

	host->address = address;
	host->losses_expected = true;
	reconcile_kernel(host);
	address_keep(host);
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
	struct host *host = ctx;

	if (strcmp(event->kind, "search_failed") == 0)
		wifi_search_failed(&host->wifi);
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
		.static_neighbor_set = gateway_set,
		.static_neighbor_clear = gateway_clear,
		.release = catch_release,
		.send_error = hook_send_error,
		.address_set = hook_address_set,
		.echo = hook_echo,
		.station = hook_station,
		.event = hook_event,
		.has_joined = groups_has_joined,
		.deliver = groups_deliver,
		.send_plain = groups_send_plain,
		.has_room = hook_has_room,
		.pin_set = pins_set,
		.pin_clear = pins_clear,
		.pin_bytes = pins_bytes,
		.usage = shaper_usage,
		.shape = shaper_set,
	};
}
