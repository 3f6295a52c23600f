/* A node's pins, meters and shaper. The medium has no queues, so a shaping rate is only noted. */
#include "inet.h"
#include "world.h"

static struct steering_pin *
find(const struct node *node, const struct pin_key *key)
{
	for (size_t i = 0; i < node->steering.count; i++)
		if (memcmp(&node->steering.item[i].pin.key, key, sizeof(*key)) == 0)
			return &node->steering.item[i];
	return NULL;
}

static void
pin_set(void *ctx, const struct kernel_pin *pin)
{
	struct node *node = ctx;
	bool was_in_hook = node->sim->in_hook;
	struct steering_pin *kept = find(node, &pin->key);

	node->sim->in_hook = true;
	TRACE(node->sim, node, "pin %s > %s from %s: plain via %d, priority via %zu%s",
	      node_text(pin->key.source).s, node_text(pin->key.destination).s,
	      node_text(pin->key.previous).s,
	      pin->has_plain ? (int)sim_peer_node(node->sim, node->index, &pin->plain.peer) : -1,
	      pin->priority_count, pin->demote ? ", demoted" : "");
	if (kept == NULL) {
		kept = APPEND(node->steering);
		*kept = (struct steering_pin){ 0 };
	}
	kept->pin = *pin;
	node->sim->in_hook = was_in_hook;
}

static void
pin_clear(void *ctx, const struct pin_key *key)
{
	struct node *node = ctx;
	struct steering_pin *kept = find(node, key);

	if (kept != NULL)
		*kept = node->steering.item[--node->steering.count];
}

static uint64_t
pin_bytes(void *ctx, const struct pin_key *key)
{
	const struct steering_pin *kept = find(ctx, key);

	return kept != NULL ? kept->bytes : 0;
}

static bool
usage(void *ctx, unsigned iface, struct usage *out)
{
	const struct node *node = ctx;

	*out = node->port[iface].usage;
	return true;
}

static void
shape(void *ctx, unsigned iface, const struct shaping *shaping)
{
	struct node *node = ctx;

	node->port[iface].shaping = *shaping;
}

void
steering_offer(const struct node *node, struct router_host *host)
{
	if (node->sim->no_steering)
		return;
	host->pin_set = pin_set;
	host->pin_clear = pin_clear;
	host->pin_bytes = pin_bytes;
	host->usage = usage;
	host->shape = shape;
}

static bool
is_address_of(const struct node *node, const struct ip_addr *addr, node_id id)
{
	return ip_low32(addr) == id && mesh_prefix_len(node, addr) >= 0;
}

static bool
matches(const struct node *node, const struct kernel_pin *pin, const struct mac_addr *previous,
        const uint8_t *packet)
{
	struct ip_addr from = inet_source(packet), to = inet_destination(packet);

	if (!is_address_of(node, &from, pin->key.source) ||
	    !is_address_of(node, &to, pin->key.destination))
		return false;
	for (size_t i = 0; i < pin->from_count && previous != NULL; i++)
		if (mac_equal(&pin->from[i], previous))
			return true;
	return previous == NULL && pin->key.previous == NODE_NONE;
}

const struct pinned_hop *
steering_apply(struct node *node, const struct mac_addr *previous, uint8_t *packet, size_t len)
{
	for (size_t i = 0; i < node->steering.count; i++) {
		struct steering_pin *kept = &node->steering.item[i];
		const struct kernel_pin *pin = &kept->pin;

		if (!matches(node, pin, previous, packet))
			continue;
		if (inet_dscp(packet) == pin->dscp) {
			kept->bytes += len;
			if (pin->demote)
				inet_set_dscp(packet, 0);
			else if (pin->priority_count > 0)
				return &pin->priority[kept->turn++ % pin->priority_count];
		}
		return pin->has_plain ? &pin->plain : NULL;
	}
	return NULL;
}

void
steering_count(struct port *port, const uint8_t *packet, size_t len)
{
	port->usage.total += len;
	if (port->shaping.on && inet_dscp(packet) == port->shaping.dscp)
		port->usage.priority += len;
	else if (port->shaping.on)
		port->usage.best_effort += len;
}

void
sim_forbid_steering(struct sim *sim)
{
	sim->no_steering = true;
}

size_t
sim_pin_count(const struct sim *sim, unsigned node)
{
	return node_at(sim, node)->steering.count;
}

const struct shaping *
sim_shaping(const struct sim *sim, unsigned node, unsigned iface)
{
	return &node_at(sim, node)->port[iface].shaping;
}
