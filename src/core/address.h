/* Between IP addresses and the node ids that engines route to. */
#ifndef TRAILD_CORE_ADDRESS_H
#define TRAILD_CORE_ADDRESS_H

#include "core/core.h"

/* How many nodes the mesh's prefix has room for. */
uint32_t address_count(const struct router *r);
/* Where a box starts to look for an address. A change to this renumbers meshes. */
node_id address_of_identity(const struct router *r, const uint8_t identity[IDENTITY_SIZE]);
/* After the prefix's last comes its first. */
node_id address_after(const struct router *r, node_id address);

bool has_ipv6(const struct router *r);
struct ip_addr node_ipv6(const struct router *r, node_id node);
/* Whether it lies within one of the mesh's own prefixes. */
bool prefix_in_mesh(const struct router *r, const struct ip_prefix *prefix);
/* The node that packets for an address go to, or NODE_NONE. */
node_id node_of_address(const struct router *r, const struct ip_addr *addr);

#endif
