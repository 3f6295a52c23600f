#include "traild/group.h"

#include <stdio.h>
#include <string.h>

#define SCOPE_LINK 2 /* of an IPv6 group: RFC 7346 */

const struct port_range link_only_ports[] = {
	{ 67, 68 },     /* DHCP */
	{ 269, 269 },   /* OLSRv2, and the other protocols of RFC 5498 */
	{ 520, 521 },   /* RIP and RIPng */
	{ 546, 547 },   /* DHCPv6 */
	{ 646, 646 },   /* LDP */
	{ 654, 654 },   /* AODV */
	{ 698, 698 },   /* OLSR */
	{ 1985, 1985 }, /* HSRP */
	{ 2029, 2029 }, /* HSRP for IPv6 */
	{ 4305, 4305 }, /* batmand */
	{ 6240, 6240 }, /* BMX6 and BMX7 */
	{ 6696, 6696 }, /* Babel */
};
const size_t link_only_port_count = COUNT_OF(link_only_ports);

bool
ip_is_multicast(const struct ip_addr *addr)
{
	return ip_is_v4(addr) ? ip_low32(addr) >> 28 == 0xe : addr->bytes[0] == 0xff;
}

struct ip_addr
prefix_broadcast(const struct ip_prefix *prefix)
{
	uint32_t hosts = prefix->len < 32 ? UINT32_MAX >> prefix->len : 0;

	return ip_from_v4(ip_low32(&prefix->addr) | hosts);
}

bool
ip_is_broadcast(const struct ip_addr *addr, const struct ip_prefix *mesh)
{
	const struct ip_addr last = prefix_broadcast(mesh);

	return ip_is_v4(addr) && (ip_low32(addr) == UINT32_MAX || ip_equal(addr, &last));
}

bool
group_equal(const struct ip_group *a, const struct ip_group *b)
{
	return a->port == b->port && ip_equal(&a->addr, &b->addr);
}

struct addr_text
group_text(const struct ip_group *group)
{
	struct addr_text text = ip_text(&group->addr);
	size_t len = strlen(text.s);

	if (group->port != 0)
		snprintf(text.s + len, sizeof(text.s) - len, ":%u", group->port);
	return text;
}

/* IPv6 says in the address what is for one link. mDNS is, and yet is what users want carried. */
static bool
is_link_only(const struct ip_addr *addr)
{
	return !ip_is_v4(addr) && (addr->bytes[1] & 0x0f) <= SCOPE_LINK &&
	       !ip_equal(addr, &MDNS_GROUP6);
}

bool
filter_passes_address(const struct multicast_filter *filter, const struct ip_addr *addr)
{
	bool listed = filter->address_count == 0;

	for (size_t i = 0; i < filter->address_count; i++)
		listed |= prefix_contains(&filter->addresses[i], addr);
	return !filter->off && listed && !is_link_only(addr);
}

static bool
is_among(const struct port_range *ranges, size_t count, uint16_t port)
{
	for (size_t i = 0; i < count; i++)
		if (port >= ranges[i].first && port <= ranges[i].last)
			return true;
	return false;
}

bool
filter_passes_port(const struct multicast_filter *filter, uint16_t port)
{
	return port != 0 && !is_among(link_only_ports, link_only_port_count, port) &&
	       (filter->port_count == 0 || is_among(filter->ports, filter->port_count, port));
}
