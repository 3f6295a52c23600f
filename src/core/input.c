/* Every event that the host reports comes in here, and goes to the service that it concerns. */
#include "core/addrconf/addrconf.h"
#include "core/multicast/multicast.h"

usec
router_deadline(const struct router *r)
{
	return timers_deadline(&r->timers);
}

usec
router_samples_due(const struct router *r)
{
	return usage_samples_due(r);
}

void
router_tick(struct router *r, usec now)
{
	event_begin(r, now);
	do {
		timers_run(&r->timers, r->now);
		event_end(r);
	} while (router_deadline(r) <= r->now);
}

void
router_iface_up(struct router *r, unsigned slot, const struct iface_config *config, usec now)
{
	event_begin(r, now);
	if (slot < IFACES_MAX)
		iface_configure(r, slot, config);
	event_end(r);
}

void
router_iface_down(struct router *r, unsigned slot, usec now)
{
	event_begin(r, now);
	if (iface_at(r, slot) != NULL)
		iface_delete(iface_at(r, slot));
}

void
router_set_blocked(struct router *r, bool blocked, usec now)
{
	if (blocked == r->blocked)
		return;
	event_begin(r, now);
	r->blocked = blocked;
	for (node_id n = NODE_NONE; (n = core_neighbor_after(r, n)) != NODE_NONE;)
		r->config.engine->link_cost(r->engine, n);
	if (!blocked)
		presence_links_cheaper(r);
	event_end(r);
}

void
router_receive(struct router *r, unsigned slot, const struct ip_addr *from,
               const struct ip_addr *to, const uint8_t *bytes, size_t len, usec now)
{
	event_begin(r, now);
	count(r, COUNTER_PACKETS_RECEIVED);
	r->counter[COUNTER_BYTES_RECEIVED] += len;
	if (iface_at(r, slot) != NULL && r->now >= r->silent_until)
		packet_receive(iface_at(r, slot), (struct packet_ends){ from, to }, bytes, len);
	event_end(r);
}

void
router_echo_reply(struct router *r, unsigned slot, const struct ip_addr *from, uint32_t token,
                  usec now)
{
	if (iface_at(r, slot) == NULL)
		return;
	event_begin(r, now);
	liveness_echo_reply(iface_at(r, slot), from, token);
	event_end(r);
}

/* False, and no event has begun, if it is no IP packet. */
static bool
data_event_begin(struct router *r, struct data_packet *data, const uint8_t *packet, size_t len,
                 usec age, usec now)
{
	if (!data_packet_read(data, packet, len))
		return false;
	data->age = age;
	event_begin(r, now);
	return true;
}

void
router_unrouted(struct router *r, const uint8_t *packet, size_t len, usec age, usec now)
{
	struct data_packet data;

	if (!data_event_begin(r, &data, packet, len, age, now))
		return;
	data_unrouted(r, &data);
	event_end(r);
}

void
router_multicast(struct router *r, const uint8_t *packet, size_t len, usec age, usec now)
{
	struct data_packet data;

	if (!data_event_begin(r, &data, packet, len, age, now))
		return;
	multicast_send(r, &data);
	event_end(r);
}

void
router_data_in(struct router *r, unsigned slot, const struct mac_addr *from, const uint8_t *packet,
               size_t len, usec age, usec now)
{
	struct data_packet data;

	if (iface_at(r, slot) == NULL || !data_event_begin(r, &data, packet, len, age, now))
		return;
	data_arrived(r, link_by_mac(iface_at(r, slot), from), &data);
	event_end(r);
}

void
router_data_out(struct router *r, const uint8_t *packet, size_t len, usec age, usec now)
{
	struct data_packet data;

	if (!data_event_begin(r, &data, packet, len, age, now))
		return;
	data_sent(r, &data);
	event_end(r);
}

void
router_ack_test(struct router *r, unsigned slot, enum ack_test result, usec now)
{
	if (iface_at(r, slot) == NULL)
		return;
	event_begin(r, now);
	tx_status_tested(iface_at(r, slot), result);
	event_end(r);
}

void
router_station_gone(struct router *r, unsigned slot, const struct mac_addr *mac, usec now)
{
	struct link *link = iface_at(r, slot) != NULL ? link_by_mac(iface_at(r, slot), mac) : NULL;

	if (link == NULL)
		return;
	event_begin(r, now);
	tx_status_station_gone(link);
	event_end(r);
}

enum discovery
router_discover(struct router *r, const struct ip_addr *addr, node_id *node, usec now)
{
	event_begin(r, now);
	*node = node_of_address(r, addr);

	enum discovery result = destination_discover(r, addr);

	event_end(r);
	return result;
}

void
router_greet(struct router *r, usec now)
{
	event_begin(r, now);
	hellos_ask_all(r);
	dad_review_conflicts(r);
	event_end(r);
}

bool
router_call_roll(struct router *r, usec now)
{
	event_begin(r, now);

	bool started = node_list_refresh(r);

	event_end(r);
	return started;
}
