/* The body of the TLV that ends a census, and by which neighbors compare their last. */
#ifndef TRAILD_WIRE_SEAL_H
#define TRAILD_WIRE_SEAL_H

#include "wire/message.h"

#define RULINGS_MAX 64
#define RULING_SIZE 12

/* What one run of a daemon is to do about its address. */
struct ruling {
	node_id node;
	uint32_t boot;
	node_id address; /* now its own, and maybe the same; NODE_NONE: the clash stays */
};

struct seal {
	uint32_t id;
	bool clashes; /* some could not be settled */
	struct reader rulings;
	struct reader asked; /* ids of the neighbors whose own seal the sender has not heard */
};

/* False if it is malformed. */
bool seal_read(struct reader in, struct seal *seal);
void seal_write(struct writer *out, const struct seal *seal);
bool ruling_next(struct reader *in, struct ruling *ruling);
void ruling_write(struct writer *out, const struct ruling *ruling);

#endif
