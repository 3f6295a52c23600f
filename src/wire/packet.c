#include "wire/packet.h"

#include <sodium.h>

#define TOP_BIT 0x80

static void
sign(const uint8_t *bytes, size_t len, struct packet_ends ends, const uint8_t key[KEY_SIZE],
     uint8_t signature[SIGNATURE_SIZE])
{
	crypto_generichash_blake2b_state state;
	uint8_t digest[16];

	crypto_generichash_blake2b_init(&state, key, KEY_SIZE, sizeof(digest));
	crypto_generichash_blake2b_update(&state, ends.from->bytes, sizeof(ends.from->bytes));
	crypto_generichash_blake2b_update(&state, ends.to->bytes, sizeof(ends.to->bytes));
	crypto_generichash_blake2b_update(&state, bytes, len);
	crypto_generichash_blake2b_final(&state, digest, sizeof(digest));
	memcpy(signature, digest, SIGNATURE_SIZE);
}

enum packet_fault
packet_parse(const uint8_t *bytes, size_t len, struct packet_header *header, struct reader *tlvs)
{
	struct reader in = reader_of(bytes, len);
	unsigned first = read_u8(&in);

	header->version = first >> 4;
	header->flags = first & 0x0f;
	header->engine = read_u8(&in);
	header->sender = read_u32(&in);
	header->boot = read_u32(&in);
	header->counter = read_u32(&in);
	if (in.failed)
		return PACKET_MALFORMED;
	if (header->version != WIRE_VERSION)
		return PACKET_OTHER_VERSION;

	size_t trailer = (header->flags & PACKET_SIGNED) ? SIGNATURE_SIZE : 0;

	if (len > CONTROL_PACKET_MAX || in.left < trailer)
		return PACKET_MALFORMED;
	*tlvs = read_part(&in, in.left - trailer);
	return PACKET_GOOD;
}

bool
packet_verify(const uint8_t *bytes, size_t len, struct packet_ends ends, const struct keyring *keys)
{
	size_t signed_len = len - SIGNATURE_SIZE;

	for (size_t i = 0; i < keys->count; i++) {
		uint8_t expected[SIGNATURE_SIZE];

		sign(bytes, signed_len, ends, keys->key[i], expected);
		if (sodium_memcmp(expected, bytes + signed_len, SIGNATURE_SIZE) == 0)
			return true;
	}
	return false;
}

size_t
packet_seal(uint8_t bytes[CONTROL_PACKET_MAX], size_t tlv_len, const struct packet_header *header,
            struct packet_ends ends, const struct keyring *keys)
{
	struct writer out = writer_of(bytes, HEADER_SIZE);
	size_t len = HEADER_SIZE + tlv_len;

	write_u8(&out, WIRE_VERSION << 4 | header->flags | (keys->count > 0 ? PACKET_SIGNED : 0));
	write_u8(&out, header->engine);
	write_u32(&out, header->sender);
	write_u32(&out, header->boot);
	write_u32(&out, header->counter);
	if (keys->count == 0)
		return len;
	sign(bytes, len, ends, keys->key[0], bytes + len);
	return len + SIGNATURE_SIZE;
}

bool
tlv_next(struct reader *tlvs, struct tlv *tlv)
{
	if (tlvs->left == 0)
		return false;

	unsigned type = read_u8(tlvs);
	size_t len = read_u8(tlvs);

	if (len & TOP_BIT)
		len = (len - TOP_BIT) << 8 | read_u8(tlvs);
	tlv->type = type & ~TOP_BIT;
	tlv->mandatory = type & TOP_BIT;
	tlv->body = read_part(tlvs, len);
	return !tlvs->failed;
}

size_t
tlv_size(size_t body_len)
{
	return (body_len < TOP_BIT ? 2 : 3) + body_len;
}

void
tlv_write(struct writer *out, unsigned type, const uint8_t *body, size_t len)
{
	write_u8(out, type);
	if (len < TOP_BIT)
		write_u8(out, (unsigned)len);
	else
		write_u16(out, TOP_BIT << 8 | (unsigned)len);
	write_bytes(out, body, len);
}
