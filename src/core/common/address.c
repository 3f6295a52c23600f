#include "core/common/common.h"

static uint32_t
host_mask(const struct router *r)
{
	return r->config.address.len < 32 ? UINT32_MAX >> r->config.address.len : 0;
}

static node_id
first_address(const struct router *r)
{
	return (ip_low32(&r->config.address.addr) & ~host_mask(r)) + 1;
}

uint32_t
address_count(const struct router *r)
{
	return GREATER(host_mask(r), 1) - 1;
}

bool
core_is_node(const struct router *r, node_id node)
{
	return node - first_address(r) < address_count(r);
}

/* The identity is a hash, so its remainder is spread evenly. */
node_id
address_of_identity(const struct router *r, const uint8_t identity[IDENTITY_SIZE])
{
	struct reader in = reader_of(identity, IDENTITY_SIZE);
	uint64_t number = (uint64_t)read_u32(&in) << 32;

	number |= read_u32(&in);
	return first_address(r) + (uint32_t)(number % GREATER(address_count(r), 1));
}

node_id
address_after(const struct router *r, node_id address)
{
	return core_is_node(r, address + 1) ? address + 1 : first_address(r);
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

bool
prefix_in_mesh(const struct router *r, const struct ip_prefix *prefix)
{
	return prefix_within(prefix, &r->config.address) ||
	       (has_ipv6(r) && prefix_within(prefix, &r->config.ipv6_prefix));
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
