/* A control packet: a header, TLVs, and a signature. docs/wire.md is the specification. */
#ifndef TRAILD_WIRE_PACKET_H
#define TRAILD_WIRE_PACKET_H

#include "traild/bytes.h"
#include "traild/router.h"

#define WIRE_VERSION 1
#define HEADER_SIZE 14
#define SIGNATURE_SIZE 12
#define TLV_SPACE (CONTROL_PACKET_MAX - HEADER_SIZE - SIGNATURE_SIZE)
#define TLV_BODY_MAX (TLV_SPACE - 3)

enum packet_flag {
	PACKET_SIGNED = 1,
	PACKET_ASKS_ALL = 2, /* even a node that can't use the packet is to say hello */
};

struct packet_header {
	unsigned version;
	unsigned flags;
	uint8_t engine;
	node_id sender;
	uint32_t boot;
	uint32_t counter;
};

/* Both are signed, so that a packet can't be passed off as another neighbor's. */
struct packet_ends {
	const struct ip_addr *from, *to;
};

struct tlv {
	unsigned type;
	bool mandatory; /* a receiver that doesn't know the type drops the packet */
	struct reader body;
};

enum packet_fault {
	PACKET_GOOD,
	PACKET_MALFORMED,
	PACKET_OTHER_VERSION,
};

/* Checks neither the signature nor the TLVs. */
enum packet_fault packet_parse(const uint8_t *bytes, size_t len, struct packet_header *header,
                               struct reader *tlvs);
/* Whether a packet that parsed as signed was signed by one of the keys. */
bool packet_verify(const uint8_t *bytes, size_t len, struct packet_ends ends,
                   const struct keyring *keys);
/*
 * Puts the header before tlv_len bytes of TLVs at bytes + HEADER_SIZE, and the signature after
 * them if there is a key. Returns the packet's length.
 */
size_t packet_seal(uint8_t bytes[CONTROL_PACKET_MAX], size_t tlv_len,
                   const struct packet_header *header, struct packet_ends ends,
                   const struct keyring *keys);

/* False at the end, and for a TLV that is cut short, which fails the reader. */
bool tlv_next(struct reader *tlvs, struct tlv *tlv);
size_t tlv_size(size_t body_len);
void tlv_write(struct writer *out, unsigned type, const uint8_t *body, size_t len);

#endif
