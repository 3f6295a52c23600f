/* Every node's announcement: the table that the whole mesh agrees on. */
#ifndef TRAILD_CORE_CATALOG_H
#define TRAILD_CORE_CATALOG_H

#include "core/core.h"
#include "wire/prefix.h"

/* A node's own announcement does not wait for room. */
#define CATALOG_RECORDS_MAX 256
#define CATALOG_PREFIXES_MAX 1024

struct record {
	struct record *prev, *next;
	struct announcement said;
	uint32_t hash;
	usec issued;
	bool news; /* not yet multicast */
	uint8_t bytes[];
};

void catalog_init(struct router *r);
void catalog_free(struct router *r);

/* Beyond what the codec checks: whether it fits this mesh. */
bool announcement_fits(const struct router *r, const struct announcement *a);
/* Takes in a neighbor's copy, if it is the newer and there is room. */
void catalog_learn(struct router *r, const struct announcement *a);
/* The record as it is to be sent now. */
struct announcement record_to_send(const struct router *r, const struct record *record);

/* Makes this node's own announcement what its settings and its address now call for. */
void catalog_announce(struct router *r);
void catalog_withdraw(struct router *r);
/* A census has left this node alone with its address, so no other announces under it. */
void catalog_withdraw_twins(struct router *r);

#endif
