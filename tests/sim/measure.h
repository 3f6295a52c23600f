/* What simulate's scenarios and its report share. */
#ifndef TRAILD_SIM_MEASURE_H
#define TRAILD_SIM_MEASURE_H

#include "sim.h"

struct measure_options {
	char **settings;
	size_t setting_count;
	const char *links_file;
	enum sim_driver driver;
	unsigned side; /* of the grid in "scale" */
	bool unsigned_packets;
};

struct scenario {
	const char *name;
	void (*run)(struct sim *sim, const struct measure_options *options);
};

/* Ends with a NULL name. */
extern const struct scenario scenarios[];

/* One seed's value of a figure. */
void tally(const char *name, double value);
/* Overhead and the routers' counters are those between these two calls. */
void tally_begin(struct sim *sim);
void tally_end(struct sim *sim);
/* Delivery, delay and losses of the flows from this one on. */
void tally_flows(struct sim *sim, size_t first);
/* What each router holds. It is weighed by freeing it, so this ends the run. */
void tally_memory(struct sim *sim);
void tally_print_seed(uint32_t seed);
void tally_print(unsigned seeds);

#endif
