/* The core's side of traild/steering.h. */
#ifndef TRAILD_CORE_STEERING_H
#define TRAILD_CORE_STEERING_H

#include "core/link.h"
#include "wire/ip.h"

/* Brings the host up to date. */
void pins_install(struct router *r);
void pins_restate(struct router *r);
/* The links that pins give a packet. Zero if it takes the route. */
size_t pins_links(const struct router *r, const struct ip_header *ip,
                  struct link *links[NEXT_HOPS_MAX]);
/* For an engine that is about to end. */
void pins_clear_all(struct router *r);
/* Calls no hook. */
void pins_free(struct router *r);

#endif
