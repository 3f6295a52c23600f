#include "wire/message.h"

#define FLAG_ASIDE 0x01
#define FLAG_MULTICAST 0x02
#define FLAG_NEWCOMER 0x04

bool
hello_read(struct reader in, struct hello *hello)
{
	read_bytes(&in, hello->identity, IDENTITY_SIZE);
	read_bytes(&in, hello->mac.bytes, sizeof(hello->mac.bytes));
	hello->mtu = read_u16(&in);
	hello->prefix_len = read_u8(&in);
	hello->dad_id = read_u32(&in);

	unsigned flags = read_u8(&in);

	hello->aside = (flags & FLAG_ASIDE) != 0;
	hello->multicast = (flags & FLAG_MULTICAST) != 0;
	hello->newcomer = (flags & FLAG_NEWCOMER) != 0;

	bool group_mac = hello->mac.bytes[0] & 1;

	return !in.failed && !group_mac && hello->mtu >= MTU_MIN && hello->prefix_len <= 32;
}

void
hello_write(struct writer *out, const struct hello *hello)
{
	write_bytes(out, hello->identity, IDENTITY_SIZE);
	write_bytes(out, hello->mac.bytes, sizeof(hello->mac.bytes));
	write_u16(out, hello->mtu);
	write_u8(out, hello->prefix_len);
	write_u32(out, hello->dad_id);
	write_u8(out, (hello->aside ? FLAG_ASIDE : 0) | (hello->multicast ? FLAG_MULTICAST : 0) |
	                  (hello->newcomer ? FLAG_NEWCOMER : 0));
}

bool
challenge_read(struct reader in, struct challenge *challenge)
{
	challenge->target = read_u32(&in);
	read_bytes(&in, challenge->nonce, NONCE_SIZE);
	return !in.failed;
}

void
challenge_write(struct writer *out, const struct challenge *challenge)
{
	write_u32(out, challenge->target);
	write_bytes(out, challenge->nonce, NONCE_SIZE);
}

bool
response_read(struct reader in, struct response *response)
{
	read_bytes(&in, response->nonce, NONCE_SIZE);
	response->multicast_counter = read_u32(&in);
	response->tells_recent = in.left >= 2;
	response->recent_multicasts = response->tells_recent ? read_u8(&in) : 0;
	response->recent_unicasts = response->tells_recent ? read_u8(&in) : 0;
	return !in.failed;
}

void
response_write(struct writer *out, const struct response *response)
{
	write_bytes(out, response->nonce, NONCE_SIZE);
	write_u32(out, response->multicast_counter);
	if (response->tells_recent) {
		write_u8(out, response->recent_multicasts);
		write_u8(out, response->recent_unicasts);
	}
}

bool
probe_read(struct reader in, struct probe *probe)
{
	probe->stamp = read_u16(&in);
	probe->beacon_ms = read_u16(&in);
	probe->reception = read_u8(&in);
	probe->two_way_ms = in.left >= 2 ? read_u16(&in) : 0;
	return !in.failed;
}

void
probe_write(struct writer *out, const struct probe *probe)
{
	write_u16(out, probe->stamp);
	write_u16(out, probe->beacon_ms);
	write_u8(out, probe->reception);
	if (probe->two_way_ms > 0)
		write_u16(out, probe->two_way_ms);
}

bool
answer_read(struct reader in, struct answer *answer)
{
	answer->stamp = read_u16(&in);
	answer->reception = read_u8(&in);
	return !in.failed;
}

void
answer_write(struct writer *out, const struct answer *answer)
{
	write_u16(out, answer->stamp);
	write_u8(out, answer->reception);
}

bool
beacon_next(struct reader *in, struct beacon_entry *entry)
{
	if (in->left == 0)
		return false;
	entry->upstream = read_u32(in);
	entry->reception = read_u8(in);
	return !in->failed;
}

void
beacon_write(struct writer *out, const struct beacon_entry *entry)
{
	write_u32(out, entry->upstream);
	write_u8(out, entry->reception);
}

bool
speed_read(struct reader in, struct speed *speed)
{
	speed->kbit = read_u32(&in);
	return !in.failed;
}

void
speed_write(struct writer *out, const struct speed *speed)
{
	write_u32(out, speed->kbit);
}

bool
retest_read(struct reader in, struct retest *retest)
{
	retest->target = read_u32(&in);
	retest->frames_left = read_u8(&in);
	return !in.failed;
}

void
retest_write(struct writer *out, const struct retest *retest)
{
	write_u32(out, retest->target);
	write_u8(out, retest->frames_left);
}

bool
fragment_read(struct reader in, struct fragment *fragment)
{
	fragment->type = read_u8(&in);
	fragment->serial = read_u8(&in);
	fragment->total_len = read_u16(&in);
	fragment->index = read_u8(&in);
	fragment->bytes = in;

	size_t offset = (size_t)fragment->index * FRAGMENT_SIZE;

	return !in.failed && fragment->total_len <= FRAGMENTS_MAX * FRAGMENT_SIZE &&
	       offset < fragment->total_len &&
	       in.left == LESSER(FRAGMENT_SIZE, fragment->total_len - offset);
}

void
fragment_write(struct writer *out, const struct fragment *fragment)
{
	write_u8(out, fragment->type);
	write_u8(out, fragment->serial);
	write_u16(out, fragment->total_len);
	write_u8(out, fragment->index);
	write_bytes(out, fragment->bytes.at, fragment->bytes.left);
}

bool
names_node(struct reader ids, node_id node)
{
	while (ids.left > 0)
		if (read_u32(&ids) == node)
			return true;
	return false;
}
