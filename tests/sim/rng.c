#include "rng.h"

#define TWIST_OFFSET 397

static uint32_t
folded(uint32_t word)
{
	return word ^ word >> 30;
}

static size_t
seed_step(uint32_t *word, size_t i)
{
	if (i + 1 < RNG_WORDS)
		return i + 1;
	word[0] = word[i];
	return 1;
}

void
rng_seed(struct rng *rng, uint32_t seed)
{
	uint32_t *word = rng->word;
	size_t i = 1;

	word[0] = 19650218;
	for (uint32_t n = 1; n < RNG_WORDS; n++)
		word[n] = folded(word[n - 1]) * 1812433253 + n;
	for (size_t n = 0; n < RNG_WORDS; n++, i = seed_step(word, i))
		word[i] = (word[i] ^ folded(word[i - 1]) * 1664525) + seed;
	for (size_t n = 1; n < RNG_WORDS; n++, i = seed_step(word, i))
		word[i] = (word[i] ^ folded(word[i - 1]) * 1566083941) - (uint32_t)i;
	word[0] = 0x80000000;
	rng->next = 0;
}

uint32_t
rng_next(struct rng *rng)
{
	uint32_t *word = rng->word;
	size_t i = rng->next;
	uint32_t x;

	rng->next = (i + 1) % RNG_WORDS;
	x = (word[i] & 0x80000000) | (word[rng->next] & 0x7fffffff);
	x = word[(i + TWIST_OFFSET) % RNG_WORDS] ^ x >> 1 ^ (x & 1 ? 0x9908b0df : 0);
	word[i] = x;
	x ^= x >> 11;
	x ^= x << 7 & 0x9d2c5680;
	x ^= x << 15 & 0xefc60000;
	return x ^ x >> 18;
}

double
rng_unit(struct rng *rng)
{
	uint64_t high = rng_next(rng) >> 5;
	uint64_t low = rng_next(rng) >> 6;

	return (double)(high << 26 | low) * 0x1p-53;
}

uint32_t
rng_below(struct rng *rng, uint32_t bound)
{
	uint32_t x;

	if (bound == 0)
		return 0;
	do
		x = rng_next(rng) >> __builtin_clz(bound);
	while (x >= bound);
	return x;
}

bool
rng_chance(struct rng *rng, double probability)
{
	return probability > 0 && rng_unit(rng) < probability;
}
