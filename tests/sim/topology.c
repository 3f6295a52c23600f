/* Shapes of meshes, and movement. */
#include <err.h>
#include <math.h>

#include "world.h"

void
sim_chain(struct sim *sim, unsigned size)
{
	sim_grid(sim, size, 1);
}

void
sim_ring(struct sim *sim, unsigned size)
{
	sim_chain(sim, size);
	sim_link(sim, size - 1, 0);
}

void
sim_grid(struct sim *sim, unsigned columns, unsigned rows)
{
	unsigned size = columns * rows;

	sim_grow(sim, size);
	for (unsigned n = 0; n < size; n++) {
		if ((n + 1) % columns != 0)
			sim_link(sim, n, n + 1);
		if (n + columns < size)
			sim_link(sim, n, n + columns);
	}
}

void
sim_clique(struct sim *sim, unsigned size)
{
	sim_grow(sim, size);
	for (unsigned a = 0; a < size; a++)
		for (unsigned b = 0; b < a; b++)
			sim_link(sim, a, b);
}

void
sim_graph(struct sim *sim, const char *links)
{
	while (*links != '\0') {
		char *dash, *end;
		unsigned a = (unsigned)strtoul(links, &dash, 10), b;

		if (dash == links || *dash != '-')
			errx(2, "expected A-B at \"%s\"", links);
		b = (unsigned)strtoul(dash + 1, &end, 10);
		sim_grow(sim, GREATER(a, b) + 1);
		sim_link(sim, a, b);
		links = end + strspn(end, " ");
	}
}

static struct spot
random_spot(struct sim *sim)
{
	double x = sim_uniform(sim, 0, sim->field.width);

	return (struct spot){ x, sim_uniform(sim, 0, sim->field.height) };
}

static double
span_squared(struct spot a, struct spot b)
{
	return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y);
}

static void
link_by_range(struct sim *sim)
{
	double reach = sim->field.range * sim->field.range;

	for (unsigned a = 0; a < sim_size(sim); a++) {
		for (unsigned b = 0; b < a; b++) {
			if (span_squared(node_at(sim, a)->spot, node_at(sim, b)->spot) > reach)
				sim_cut(sim, a, b);
			else if (!sim_hears(sim, a, b) || !sim_hears(sim, b, a))
				sim_link(sim, a, b);
		}
	}
}

void
sim_scatter(struct sim *sim, unsigned size, struct sim_field field)
{
	sim_grow(sim, size);
	sim->field = field;
	for (unsigned n = 0; n < size; n++)
		node_at(sim, n)->spot = random_spot(sim);
	for (unsigned n = 0; n < size; n++)
		node_at(sim, n)->waypoint = random_spot(sim);
	link_by_range(sim);
}

void
sim_move(struct sim *sim, usec span)
{
	double step = sim->field.speed * (double)span / 1e6;

	for (unsigned n = 0; n < sim_size(sim); n++) {
		struct node *node = node_at(sim, n);
		double left = sqrt(span_squared(node->spot, node->waypoint));

		if (left <= step) {
			node->spot = node->waypoint;
			node->waypoint = random_spot(sim);
		} else {
			node->spot.x += (node->waypoint.x - node->spot.x) / left * step;
			node->spot.y += (node->waypoint.y - node->spot.y) / left * step;
		}
	}
	link_by_range(sim);
}
