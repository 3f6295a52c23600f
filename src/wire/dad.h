/* The body of the TLV that ends a round of duplicate address detection. */
#ifndef TRAILD_WIRE_DAD_H
#define TRAILD_WIRE_DAD_H

#include "wire/message.h"

#define ASSIGNMENTS_MAX 64
#define ASSIGNMENT_SIZE 12

/* What one run of a daemon is to do about its address. */
struct assignment {
	node_id node;
	uint32_t boot;
	node_id address; /* now its own, and maybe the same; NODE_NONE: the conflict stays */
};

struct dad_result {
	uint32_t id;
	bool conflicts; /* some could not be settled */
	struct reader assignments;
	struct reader asked; /* ids of the neighbors whose own DAD id the sender has not heard */
};

/* False if it is malformed. */
bool dad_result_read(struct reader in, struct dad_result *result);
void dad_result_write(struct writer *out, const struct dad_result *result);
bool assignment_next(struct reader *in, struct assignment *assignment);
void assignment_write(struct writer *out, const struct assignment *assignment);

#endif
