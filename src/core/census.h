/* When the mesh checks its addresses, and how every node learns the result. */
#ifndef TRAILD_CORE_CENSUS_H
#define TRAILD_CORE_CENSUS_H

#include "core/link.h"

void census_init(struct router *r);
/* Has one called soon, unless one is under way. */
void census_plan(struct router *r);
/* The same, because the last has failed. It gives up after a few in a row. */
void census_retry(struct router *r);
/* A node has gone, or a user wants to know: a clash that could not be settled may be over. */
void census_review_clashes(struct router *r);
/* A search has failed, which is all that shows that a node standing aside is wanted. */
void census_search_failed(struct router *r);

/* A call has come for a census that is not this node's. True if the node now takes part. */
bool census_join(struct router *r, uint32_t id);
/* Answers to the one that this node called. False if they are to be sent again. */
bool census_answers(struct router *r, struct reader entries);

/* For a HELLO: the seal, or zero during a census. */
uint32_t census_seal(const struct router *r);
void census_seal_heard(struct link *link, uint32_t seal);
/* After any packet on a link that talks. */
void census_link_heard(struct link *link);
bool seal_sound(struct reader body);
void seal_receive(struct link *link, struct reader body);

#endif
