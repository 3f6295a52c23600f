#include "wires.h"

void
wire_carry(struct sim *sim, unsigned from, unsigned to, usec delay)
{
	sim_link_one_way(sim, from, to,
	                 (struct sim_link){ .from_iface = to, .to_iface = from, .delay = delay });
}

void
wire_set_cost(struct sim *sim, unsigned node, unsigned neighbor, unsigned cost)
{
	sim_iface(sim, node, neighbor)->config.cost = cost;
	sim_iface_up(sim, node, neighbor);
}

void
wire_plug(struct sim *sim, unsigned a, unsigned b, unsigned cost, usec delay)
{
	wire_carry(sim, a, b, delay);
	wire_carry(sim, b, a, delay);
	wire_set_cost(sim, a, b, cost);
	wire_set_cost(sim, b, a, cost);
}

void
wire_unplug(struct sim *sim, unsigned a, unsigned b)
{
	sim_cut(sim, a, b);
	sim_iface_down(sim, a, b);
	sim_iface_down(sim, b, a);
}
