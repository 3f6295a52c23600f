#include "core/address.h"

bool
core_is_node(const struct router *r, node_id node)
{
	unsigned len = r->config.address.len;
	uint32_t host_mask = len < 32 ? UINT32_MAX >> len : 0;
	uint32_t host = node & host_mask;

	return ((node ^ ip_low32(&r->config.address.addr)) & ~host_mask) == 0 && host != 0 &&
	       host != host_mask;
}

bool
has_ipv6(const struct router *r)
{
	return r->config.ipv6_prefix.len > 0;
}

struct ip_addr
node_ipv6(const struct router *r, node_id node)
{
	struct ip_addr addr = prefix_network(&r->config.ipv6_prefix).addr;
	struct writer tail = writer_of(addr.bytes + 12, 4);

	write_u32(&tail, node);
	return addr;
}

node_id
node_of_address(const struct router *r, const struct ip_addr *addr)
{
	node_id node = ip_low32(addr);

	if (!core_is_node(r, node))
		return NODE_NONE;
	if (ip_is_v4(addr))
		return node;

	struct ip_addr ipv6 = node_ipv6(r, node);

	return has_ipv6(r) && ip_equal(addr, &ipv6) ? node : NODE_NONE;
}
