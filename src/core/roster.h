/* The caller's part in a roll call: collect the answers, and show them for a while. */
#ifndef TRAILD_CORE_ROSTER_H
#define TRAILD_CORE_ROSTER_H

#include "core/core.h"

/* Answers to the roll call with this id. */
void roster_add(struct router *r, uint32_t id, struct reader entries);
/* Some node has changed its address. */
void roster_outdated(struct router *r);
/* The links that the answers name. False if there are no answers to go by. */
bool roster_edges(const struct router *r, void (*visit)(void *, const struct edge_view *),
                  void *arg);
void roster_init(struct router *r);
void roster_free(struct router *r);

#endif
