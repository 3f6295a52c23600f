/* Pinned flows, meters and shaping: the core's side of traild/steering.h. */
#include <stdlib.h>

#include "core/route/internal.h"
#include "traild/steering.h"

#define PINS_MAX 1024

struct pin_entry {
	struct pin_entry *next;
	struct pin pin;
	bool wanted, installed;
	struct kernel_pin told; /* to the host */
};

bool
core_can_pin(const struct router *r)
{
	return r->host.pin_set != NULL;
}

static struct pin_entry *
find(const struct router *r, node_id source, node_id destination, node_id previous)
{
	struct pin_entry *entry;

	LL_FOREACH (routes_of(r)->pins, entry)
		if (entry->pin.source == source && entry->pin.destination == destination &&
		    entry->pin.previous == previous)
			break;
	return entry;
}

bool
core_pin_set(struct router *r, const struct pin *pin)
{
	struct pin_entry *entry = find(r, pin->source, pin->destination, pin->previous);
	size_t pins;

	if (!core_can_pin(r))
		return false;
	if (entry == NULL) {
		LL_COUNT(routes_of(r)->pins, entry, pins);
		entry = pins < PINS_MAX ? calloc(1, sizeof(*entry)) : NULL;
		if (entry == NULL) {
			core_refused(r);
			return false;
		}
		LL_PREPEND(routes_of(r)->pins, entry);
	}
	entry->pin = *pin;
	entry->wanted = routes_of(r)->pins_stale = true;
	return true;
}

void
core_pins_clear(struct router *r, node_id source, node_id destination)
{
	struct pin_entry *entry;

	LL_FOREACH (routes_of(r)->pins, entry)
		if (entry->pin.source == source && entry->pin.destination == destination)
			entry->wanted = false;
	routes_of(r)->pins_stale = true;
}

void
pins_clear_all(struct router *r)
{
	struct pin_entry *entry;

	LL_FOREACH (routes_of(r)->pins, entry)
		entry->wanted = false;
	routes_of(r)->pins_stale = true;
}

uint64_t
core_pin_bytes(struct router *r, node_id destination)
{
	const struct pin_entry *entry = find(r, r->self, destination, NODE_NONE);

	if (entry == NULL || !entry->installed)
		return 0;
	return r->host.pin_bytes(r->host.ctx, &entry->told.key);
}

static bool
resolve_hop(const struct router *r, node_id node, struct pinned_hop *hop)
{
	const struct link *link = link_to(r, node);

	if (link == NULL)
		return false;
	hop->peer = link->peer;
	hop->mtu = link_mtu_limit(link);
	return true;
}

static void
resolve(const struct router *r, const struct pin *pin, struct kernel_pin *out)
{
	const struct link *link;

	*out = (struct kernel_pin){ .key = { pin->source, pin->destination, pin->previous },
		                    .dscp = pin->dscp,
		                    .demote = pin->demote };
	/* The previous hop chooses among its links to this node by itself. */
	DL_FOREACH (links_of(r), link)
		if (link->node == pin->previous && link->state == LINK_UP &&
		    out->from_count < COUNT_OF(out->from))
			out->from[out->from_count++] = link->peer.mac;
	out->has_plain = resolve_hop(r, pin->plain, &out->plain);
	for (size_t i = 0; i < PIN_PATHS && !pin->demote; i++)
		if (resolve_hop(r, pin->priority[i], &out->priority[out->priority_count]))
			out->priority_count++;
}

static bool
same_hop(const struct pinned_hop *a, const struct pinned_hop *b)
{
	return a->peer.iface == b->peer.iface && a->mtu == b->mtu &&
	       ip_equal(&a->peer.link_local, &b->peer.link_local);
}

/* Unused hops and addresses are zero, so all can be compared. */
static bool
same_steering(const struct kernel_pin *a, const struct kernel_pin *b)
{
	for (size_t i = 0; i < PIN_PATHS; i++)
		if (!same_hop(&a->priority[i], &b->priority[i]))
			return false;
	return a->dscp == b->dscp && a->demote == b->demote && same_hop(&a->plain, &b->plain) &&
	       memcmp(a->from, b->from, sizeof(a->from)) == 0;
}

static void
install(struct router *r, struct pin_entry *entry)
{
	struct kernel_pin next;

	resolve(r, &entry->pin, &next);
	if (entry->installed && same_steering(&entry->told, &next))
		return;
	entry->told = next;
	entry->installed = true;
	r->host.pin_set(r->host.ctx, &next);
}

void
pins_restate(struct router *r)
{
	for (const struct pin_entry *entry = routes_of(r)->pins; entry != NULL; entry = entry->next)
		if (entry->installed)
			r->host.pin_set(r->host.ctx, &entry->told);
}

void
pins_install(struct router *r)
{
	if (!routes_of(r)->pins_stale)
		return;
	routes_of(r)->pins_stale = false;
	for (struct pin_entry **at = &routes_of(r)->pins, *entry; (entry = *at) != NULL;) {
		if (entry->wanted) {
			install(r, entry);
			at = &entry->next;
			continue;
		}
		if (entry->installed)
			r->host.pin_clear(r->host.ctx, &entry->told.key);
		*at = entry->next;
		free(entry);
	}
}

size_t
packet_links(const struct destination *d, const struct data_packet *packet,
             struct link *links[NEXT_HOPS_MAX])
{
	const struct router *r = d->router;
	const struct ip_header *ip = &packet->ip;
	node_id source = node_of_address(r, &ip->source);
	node_id destination = node_of_address(r, &ip->destination);
	const struct pin_entry *entry;
	size_t found = 0;

	LL_FOREACH (routes_of(r)->pins, entry) {
		const struct pin *pin = &entry->pin;
		bool priority = ip->dscp == pin->dscp && !pin->demote;

		if (pin->source != source || pin->destination != destination)
			continue;
		for (size_t i = 0; i < (priority ? PIN_PATHS : 1) && found < NEXT_HOPS_MAX; i++) {
			struct link *link = link_to(r, priority ? pin->priority[i] : pin->plain);

			if (link != NULL && (found == 0 || links[found - 1] != link))
				links[found++] = link;
		}
	}
	return found > 0 || d->installed == NULL ? found : destination_links(d, packet->own, links);
}

void
pins_free(struct router *r)
{
	struct pin_entry *entry, *next;

	LL_FOREACH_SAFE (routes_of(r)->pins, entry, next)
		free(entry);
	routes_of(r)->pins = NULL;
}

unsigned
core_link_data_iface(const struct router *r, node_id neighbor)
{
	const struct link *link = link_to(r, neighbor);

	return link != NULL && link_in_use(link) ? link->peer.iface : IFACES_MAX;
}

bool
core_usage(struct router *r, unsigned iface, struct usage *usage)
{
	*usage = (struct usage){ 0 };
	return iface_at(r, iface) != NULL && r->host.usage != NULL &&
	       r->host.usage(r->host.ctx, iface, usage);
}

void
core_shape(struct router *r, unsigned iface, const struct shaping *shaping)
{
	if (r->host.shape != NULL)
		r->host.shape(r->host.ctx, iface, shaping);
}
