#include "wire/cast.h"

#include "wire/ip.h"

#define FLAG_JOINED 0x01

static size_t
address_size(const struct ip_addr *addr)
{
	return ip_is_v4(addr) ? sizeof(uint32_t) : sizeof(addr->bytes);
}

static void
group_read(struct reader *in, struct ip_group *group)
{
	size_t size = read_u8(in);

	group->addr = ip_from_v4(0);
	if (size == sizeof(uint32_t) || size == sizeof(group->addr.bytes))
		read_bytes(in, group->addr.bytes + sizeof(group->addr.bytes) - size, size);
	else
		in->failed = true;
	group->port = read_u16(in);
}

static void
group_write(struct writer *out, const struct ip_group *group)
{
	size_t size = address_size(&group->addr);

	write_u8(out, (unsigned)size);
	write_bytes(out, group->addr.bytes + sizeof(group->addr.bytes) - size, size);
	write_u16(out, group->port);
}

bool
query_next(struct reader *in, struct query_entry *entry)
{
	if (in->left == 0 || in->failed)
		return false;
	group_read(in, &entry->group);
	entry->members = read_part(in, read_u16(in));
	in->failed |= !node_set_check(entry->members);
	return !in->failed;
}

size_t
query_entry_size(const struct query_entry *entry)
{
	return 1 + address_size(&entry->group.addr) + 2 + 2 + entry->members.left;
}

void
query_write(struct writer *out, const struct query_entry *entry)
{
	group_write(out, &entry->group);
	write_u16(out, (unsigned)entry->members.left);
	write_bytes(out, entry->members.at, entry->members.left);
}

bool
membership_report_read(struct reader in, struct membership_report *report)
{
	report->sender = read_u32(&in);
	report->joined = (read_u8(&in) & FLAG_JOINED) != 0;
	group_read(&in, &report->group);
	return !in.failed;
}

void
membership_report_write(struct writer *out, const struct membership_report *report)
{
	write_u32(out, report->sender);
	write_u8(out, report->joined ? FLAG_JOINED : 0);
	group_write(out, &report->group);
}

static bool
body_check(enum cast_kind kind, struct reader body)
{
	struct ip_header ip;

	switch (kind) {
	case CAST_PACKET:
		return ip_header_read(body.at, body.left, &ip) && ip.total_len == body.left &&
		       ip.header_len <= body.left;
	case CAST_QUERY:
		while (query_next(&body, &(struct query_entry){ 0 }))
			continue;
		return !body.failed;
	case CAST_REPORT:
		return membership_report_read(body, &(struct membership_report){ 0 });
	case CAST_SOLICIT:
		break;
	}
	return true;
}

bool
cast_read(struct reader in, struct cast *cast)
{
	cast->kind = read_u8(&in);
	cast->origin = read_u32(&in);
	cast->boot = read_u32(&in);
	cast->seq = read_u32(&in);
	cast->hops_left = read_u8(&in);
	cast->age = read_u16(&in);
	cast->set = read_part(&in, read_u8(&in));
	cast->body = in;
	return !in.failed && in.left <= CAST_BODY_MAX && node_set_check(cast->set) &&
	       body_check(cast->kind, in);
}

void
cast_write(struct writer *out, const struct cast *cast)
{
	write_u8(out, cast->kind);
	write_u32(out, cast->origin);
	write_u32(out, cast->boot);
	write_u32(out, cast->seq);
	write_u8(out, cast->hops_left);
	write_u16(out, cast->age);
	write_u8(out, (unsigned)cast->set.left);
	write_bytes(out, cast->set.at, cast->set.left);
	write_bytes(out, cast->body.at, cast->body.left);
}

size_t
cast_set_room(size_t body_len)
{
	return LESSER(TLV_BODY_MAX - CAST_HEADER_SIZE - body_len, CAST_SET_MAX);
}
