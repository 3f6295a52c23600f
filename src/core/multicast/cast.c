/* What floods and xcasts have in common, and which packets they carry. */
#include "core/multicast/internal.h"

bool
takes_part(const struct router *r)
{
	return r->host.deliver != NULL && !r->config.multicast.off;
}

static uint16_t
age_field(usec age)
{
	return (uint16_t)LESSER(age / CAST_AGE_UNIT, UINT16_MAX);
}

struct cast
cast_new(struct router *r, enum cast_kind kind, struct reader body, usec age)
{
	return (struct cast){ .kind = kind,
		              .origin = r->self,
		              .boot = r->boot,
		              .seq = multicast_of(r)->seq++,
		              .hops_left = (uint8_t)core_hop_limit(r),
		              .age = age_field(age),
		              .body = body };
}

usec
cast_birth(const struct router *r, const struct cast *cast)
{
	return r->now - cast->age * CAST_AGE_UNIT;
}

bool
cast_is_stale(const struct router *r, usec birth)
{
	return r->now - birth > udp_age_limit(r);
}

void
cast_transmit(struct router *r, struct link *link, enum tlv_type type, struct cast cast, usec birth)
{
	uint8_t bytes[TLV_BODY_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	cast.age = age_field(r->now - birth);
	cast_write(&out, &cast);
	count(r, COUNTER_MULTICAST_MESSAGES);
	output_bulk(r, link, type, &out);
}

static bool
address_is_carried(const struct router *r, const struct ip_addr *addr)
{
	return (ip_is_multicast(addr) || ip_is_broadcast(addr, &r->config.address)) &&
	       (ip_is_v4(addr) || has_ipv6(r)) && filter_passes_address(&r->config.multicast, addr);
}

bool
packet_group(const struct router *r, const struct data_packet *packet, struct ip_group *group)
{
	const struct ip_header *ip = &packet->ip;
	uint16_t port = udp_destination_port(ip, packet->bytes, packet->len);

	*group = (struct ip_group){ ip->destination, ip_is_multicast(&ip->destination) ? 0 : port };
	return ip->udp && ip->total_len == packet->len && ip->header_len < packet->len &&
	       address_is_carried(r, &group->addr) &&
	       (ip->later_fragment || filter_passes_port(&r->config.multicast, port));
}

bool
group_is_carried(const struct router *r, const struct ip_group *group)
{
	if (!address_is_carried(r, &group->addr))
		return false;
	return ip_is_multicast(&group->addr)
	           ? group->port == 0
	           : filter_passes_port(&r->config.multicast, group->port);
}
