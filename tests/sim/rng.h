/*
 * The Mersenne Twister, seeded and drawn from as Python's random module does it, so that a seed
 * gives the same movement and flows here as in the benchmarks of real daemons.
 */
#ifndef TRAILD_SIM_RNG_H
#define TRAILD_SIM_RNG_H

#include "traild/base.h"

#define RNG_WORDS 624

struct rng {
	uint32_t word[RNG_WORDS];
	size_t next;
};

void rng_seed(struct rng *rng, uint32_t seed);
uint32_t rng_next(struct rng *rng);
double rng_unit(struct rng *rng); /* from 0 to below 1 */
uint32_t rng_below(struct rng *rng, uint32_t bound);
bool rng_chance(struct rng *rng, double probability);

#endif
