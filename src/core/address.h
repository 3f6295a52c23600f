/* Between IP addresses and the node ids that engines route to. */
#ifndef TRAILD_CORE_ADDRESS_H
#define TRAILD_CORE_ADDRESS_H

#include "core/core.h"

bool has_ipv6(const struct router *r);
struct ip_addr node_ipv6(const struct router *r, node_id node);
/* The node that packets for an address go to, or NODE_NONE. */
node_id node_of_address(const struct router *r, const struct ip_addr *addr);

#endif
