/* A node's settings, its daemon's starts and stops, and its counters. */
#include <err.h>

#include "world.h"

#define FIRST_ADDRESS 0x0a4d0100 /* 10.77.1.0 */
#define NODES_PER_OCTET 250

struct counter_search {
	const char *name;
	bool found;
	uint64_t value;
};

struct node *
node_at(const struct sim *sim, unsigned index)
{
	if (index >= sim->nodes.count)
		errx(1, "the mesh has no node %u", index);
	return sim->nodes.item[index];
}

unsigned
sim_size(const struct sim *sim)
{
	return (unsigned)sim->nodes.count;
}

unsigned
node_of_default_mac(const struct sim *sim, const struct mac_addr *mac)
{
	unsigned index = (unsigned)mac->bytes[4] << 8 | mac->bytes[5];

	return mac->bytes[0] == 2 && index < sim_size(sim) ? index : SIM_NOBODY;
}

struct sim_iface *
sim_iface(struct sim *sim, unsigned node, unsigned iface)
{
	uint8_t high = (uint8_t)(node >> 8), low = (uint8_t)node, slot = (uint8_t)iface;
	struct port *port;

	if (iface >= IFACES_MAX)
		errx(1, "no node can have interface %u", iface);
	port = &node_at(sim, node)->port[iface];
	if (!port->exists) {
		port->exists = true;
		port->iface.config = (struct iface_config){
			.link_local = { { 0xfe, 0x80, [11] = 0xff, 0xfe, slot, high, low } },
			.mac = { { 2, 0, 0, slot, high, low } },
			.mtu = PACKET_MAX,
			.cost = COST_UNIT,
		};
		snprintf(port->iface.config.name, IFACE_NAME_SIZE, "wlan%u", slot);
	}
	return &port->iface;
}

static void
add_node(struct sim *sim)
{
	struct node *node = must_alloc(sizeof(*node));
	unsigned n = sim_size(sim);
	struct router_config *config = &node->config;

	*APPEND(sim->nodes) = node;
	node->sim = sim;
	node->index = n;
	node->address = FIRST_ADDRESS + (n / NODES_PER_OCTET << 8) + n % NODES_PER_OCTET;
	node->wake = NEVER;
	node->stats.last_control = LONG_AGO;

	config->engine = sim->engine;
	config->address = (struct ip_prefix){ ip_from_v4(node->address), 16 };
	config->core_tuning = tuning_preset(&core_tunables);
	config->engine_tuning = tuning_preset(&sim_engine(sim)->tunables);
	snprintf(config->host_name, sizeof(config->host_name), "node%u", n);
	config->identity[0] = (uint8_t)(n >> 8);
	config->identity[1] = (uint8_t)n;
	for (size_t i = 2; i < IDENTITY_SIZE; i++)
		config->identity[i] = (uint8_t)rng_next(&sim->noise);
	sim_iface(sim, n, 0);
}

void
sim_grow(struct sim *sim, unsigned size)
{
	while (sim_size(sim) < size)
		add_node(sim);
}

static void
forget_kernel_state(struct node *node)
{
	host_inherit(node);
	host_sweep(node);
}

static void
end_stall(struct node *node)
{
	if (node->stalled != NULL)
		node->router = node->stalled;
	node->stalled = NULL;
}

void
node_free(struct node *node)
{
	end_stall(node);
	if (node->router != NULL)
		router_free(node->router);
	forget_kernel_state(node);
	free(node->neighbors.item);
	free(node->steering.item);
	free(node->stations.item);
	free(node->joined.item);
	samples_forget(node);
	free(node->edges.item);
	free(node);
}

struct router_config *
sim_config(struct sim *sim, unsigned node)
{
	return &node_at(sim, node)->config;
}

void
sim_reconfigure(struct sim *sim, unsigned index)
{
	struct node *node = node_at(sim, index);

	if (node->router == NULL)
		return;
	router_reconfigure(router_enter(node), &node->config, sim->now);
	router_return(node);
}

bool
port_is_up(const struct node *node, unsigned iface)
{
	return node->powered && iface < IFACES_MAX && node->port[iface].exists &&
	       !node->port[iface].down;
}

void
sim_iface_up(struct sim *sim, unsigned index, unsigned iface)
{
	const struct iface_config *config = &sim_iface(sim, index, iface)->config;
	struct node *node = node_at(sim, index);

	node->port[iface].down = false;
	if (node->router == NULL)
		return;
	TRACE(sim, node, "%s is up", config->name);
	router_iface_up(router_enter(node), iface, config, sim->now);
	router_return(node);
	driver_start(node, iface);
}

void
sim_iface_down(struct sim *sim, unsigned index, unsigned iface)
{
	const struct iface_config *config = &sim_iface(sim, index, iface)->config;
	struct node *node = node_at(sim, index);
	bool was_up = port_is_up(node, iface);

	samples_flush(node);
	node->port[iface].down = true;
	if (node->router == NULL || !was_up)
		return;
	TRACE(sim, node, "%s is down", config->name);
	router_iface_down(router_enter(node), iface, sim->now);
	router_return(node);
}

static void
end_adoption(struct sim *sim, struct node *node, void *payload)
{
	(void)payload;
	if (node->router != NULL && sim->now == node->started + SIM_ADOPTION) {
		TRACE(sim, node, "the earlier run's routes are swept");
		host_sweep(node);
	}
}

bool
sim_start(struct sim *sim, unsigned index)
{
	struct node *node = node_at(sim, index);
	struct router_host host = host_of(node);

	if (node->router != NULL || node->stalled != NULL)
		return true;
	TRACE(sim, node, "starts");
	if (sim_engine(sim)->boot_silence != 0)
		forget_kernel_state(node);
	else if (node->powered)
		schedule(sim, sim->now + SIM_ADOPTION, end_adoption, node, 0);
	node->powered = true;
	node->started = sim->now;
	node->starts++;
	node->address = ip_low32(&node->config.address.addr);
	router_enter(node);
	node->router = router_new(&node->config, &host, sim->now);
	router_return(node);
	for (unsigned iface = 0; iface < IFACES_MAX; iface++)
		if (port_is_up(node, iface))
			sim_iface_up(sim, index, iface);
	return node->router != NULL;
}

void
sim_start_all(struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_check(sim, sim_start(sim, n), "node %u does not start", n);
}

void
sim_stop(struct sim *sim, unsigned index, enum sim_stop how)
{
	static const char *const verbs[] = { "stops", "is killed", "loses power" };
	struct node *node = node_at(sim, index);

	TRACE(sim, node, "%s", verbs[how]);
	end_stall(node);
	if (node->router != NULL) {
		struct router *router = router_enter(node);

		if (how == SIM_CLEAN)
			router_leave(router, sim->now);
		node->router = NULL;
		router_free(router);
		router_return(node);
	}
	host_inherit(node);
	samples_forget(node);
	if (how != SIM_KILL) {
		host_sweep(node);
		node->stations.count = 0;
		node->powered = false;
	}
}

static void
resume(struct sim *sim, struct node *node, void *payload)
{
	(void)payload;
	if (node->stalled == NULL || node->resumes != sim->now)
		return;
	TRACE(sim, node, "resumes");
	end_stall(node);
	router_tick(router_enter(node), sim->now);
	router_return(node);
}

void
sim_stall(struct sim *sim, unsigned index, usec span)
{
	struct node *node = node_at(sim, index);

	if (node->router == NULL)
		return;
	TRACE(sim, node, "stalls");
	samples_forget(node);
	node->stalled = node->router;
	node->router = NULL;
	node->resumes = sim->now + span;
	schedule(sim, node->resumes, resume, node, 0);
}

void
sim_flush_routes(struct sim *sim, unsigned index)
{
	table_inherit(node_at(sim, index));
	table_sweep(node_at(sim, index));
}

void
sim_reboot(struct sim *sim, unsigned node, enum sim_stop how)
{
	sim_stop(sim, node, how);
	sim_start(sim, node);
}

void
sim_greet(struct sim *sim, unsigned index)
{
	struct node *node = node_at(sim, index);

	if (node->router == NULL)
		return;
	router_greet(router_enter(node), sim->now);
	router_return(node);
}

struct router *
sim_router(const struct sim *sim, unsigned node)
{
	return node_at(sim, node)->router;
}

struct sim_stats *
sim_node_stats(struct sim *sim, unsigned node)
{
	return &node_at(sim, node)->stats;
}

node_id
sim_address(const struct sim *sim, unsigned node)
{
	return node_at(sim, node)->address;
}

struct ip_addr
sim_ipv4(const struct sim *sim, unsigned node)
{
	return ip_from_v4(sim_address(sim, node));
}

struct ip_addr
sim_ipv6(const struct sim *sim, unsigned node)
{
	struct ip_addr addr = sim_ipv4(sim, node);

	memcpy(addr.bytes, node_at(sim, node)->config.ipv6_prefix.addr.bytes, 12);
	return addr;
}

unsigned
sim_node_of(const struct sim *sim, node_id address)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_address(sim, n) == address)
			return n;
	return SIM_NOBODY;
}

static void
match_counter(void *arg, const struct counter_view *counter)
{
	struct counter_search *search = arg;

	if (strcmp(counter->name, search->name) == 0) {
		search->found = true;
		search->value = counter->value;
	}
}

static struct counter_search
find_counter(const struct sim *sim, unsigned node, const char *name)
{
	struct counter_search search = { .name = name };

	if (sim_router(sim, node) != NULL)
		router_counters(sim_router(sim, node), match_counter, &search);
	return search;
}

bool
sim_has_counter(const struct sim *sim, unsigned node, const char *name)
{
	return find_counter(sim, node, name).found;
}

uint64_t
sim_counter(struct sim *sim, unsigned node, const char *name)
{
	struct counter_search search = find_counter(sim, node, name);

	sim_check(sim, search.found, "node %u has no counter named %s", node, name);
	return search.value;
}

uint64_t
sim_counter_sum(struct sim *sim, const char *name)
{
	uint64_t sum = 0;

	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL)
			sum += sim_counter(sim, n, name);
	return sum;
}
