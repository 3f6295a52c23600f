#include "wire/notice.h"

#define FLAG_COMPLETE 0x01

bool
notice_read(struct reader in, struct notice *notice)
{
	notice->kind = read_u8(&in);
	notice->origin = read_u32(&in);
	notice->id = read_u16(&in);
	notice->hops_left = read_u8(&in);
	notice->age = read_u8(&in);
	notice->body = in;
	return !in.failed && in.left <= NODE_SET_SIZE_MAX &&
	       (notice->kind != NOTICE_WANTED || node_set_check(in));
}

void
notice_write(struct writer *out, const struct notice *notice)
{
	write_u8(out, notice->kind);
	write_u32(out, notice->origin);
	write_u16(out, notice->id);
	write_u8(out, notice->hops_left);
	write_u8(out, notice->age);
	write_bytes(out, notice->body.at, notice->body.left);
}

bool
members_read(struct reader in, struct members *members)
{
	members->round = read_u32(&in);
	members->revision = read_u8(&in);
	members->complete = (read_u8(&in) & FLAG_COMPLETE) != 0;
	members->set = in;
	return !in.failed && members->round != 0 && node_set_check(in);
}

void
members_write(struct writer *out, const struct members *members)
{
	write_u32(out, members->round);
	write_u8(out, members->revision);
	write_u8(out, members->complete ? FLAG_COMPLETE : 0);
	write_bytes(out, members->set.at, members->set.left);
}
