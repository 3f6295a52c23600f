/* This node's own address: where it comes from, and how a census may change it. */
#ifndef TRAILD_CORE_CLAIM_H
#define TRAILD_CORE_CLAIM_H

#include "core/core.h"

/* Sets r->self, and tells the host if the router picked it. */
void claim_init(struct router *r);
/* A census has ended. Takes its ruling on this node, if it has one. */
void claim_judged(struct router *r, struct reader rulings);
/* Carries out a ruling that ends all links, and so had to wait until it was passed on. */
void claim_comply(struct router *r);

/* The prefix is full. Until an address is free, the node takes part in roll calls only. */
static inline bool
stands_aside(const struct router *r)
{
	return r->claim.standing == STANDING_ASIDE;
}

#endif
