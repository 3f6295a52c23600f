/*
 * The bodies of the TLVs that every node speaks, whatever its engine. A reader returns false for
 * a malformed body, and ignores what follows a fixed-size one: that is room to grow.
 */
#ifndef TRAILD_WIRE_MESSAGE_H
#define TRAILD_WIRE_MESSAGE_H

#include "wire/packet.h"

enum tlv_type {
	TLV_HELLO = 1,
	TLV_CHALLENGE = 2,
	TLV_RESPONSE = 3,
	TLV_GOODBYE = 4,
	TLV_PROBE = 5,
	TLV_ANSWER = 6,
	TLV_BEACON = 7,
	TLV_FRAGMENT = 8,
	TLV_ROLL_CALL = 9,
	TLV_ROLL_BATCH = 10,
	TLV_ROLL_RECEIPT = 11,
	TLV_DAD_RESULT = 12,
	TLV_MEMBERS = 13,
	TLV_NOTICE = 14,
	TLV_FLOOD = 15,
	TLV_XCAST = 16,
	TLV_PREFIXES = 20,
	TLV_DIGEST = 21,
	TLV_GATEWAY_HINT = 22,
	TLV_LINK_CHECK = 23,
	TLV_PREFIX_PARTS = 24,
	TLV_REFUSAL = 25,
	TLV_GATEWAY_PROBE = 26,
	TLV_RECEPTION = 32,
	TLV_SPEED = 33,
	TLV_RETEST = 34,
	TLV_ENGINE = 0x40, /* plus the engine's kind */
};

#define MTU_MIN 1280 /* control packets are IPv6 */
#define NONCE_SIZE 8
#define FRAGMENT_SIZE 1152
#define FRAGMENTS_MAX 32

/* The share of a neighbor's multicasts that arrive, in 255ths. Zero: not known yet. */
typedef uint8_t reception;
#define RECEPTION_FULL 255

struct hello {
	uint8_t identity[IDENTITY_SIZE];
	struct mac_addr mac;
	uint16_t mtu;
	uint8_t prefix_len;
	uint32_t dad_id; /* of its last duplicate address detection; zero during one */
	bool aside;      /* its address is another's, and it does not route */
	bool multicast;  /* it understands FLOOD and XCAST, and passes them on */
	bool newcomer;   /* and has only just begun to */
};

struct challenge {
	node_id target; /* NODE_NONE: everyone */
	uint8_t nonce[NONCE_SIZE];
};

struct response {
	uint8_t nonce[NONCE_SIZE];
	uint32_t multicast_counter; /* of the sender's last multicast */
	/* How many of the sender's last packets left within a second. The first release omits it.
	 */
	bool tells_recent;
	uint8_t recent_multicasts, recent_unicasts;
};

struct probe {
	uint16_t stamp;
	uint16_t beacon_ms; /* how often to confirm the sender's data; zero: not at all */
	reception reception;
	/* How often while the sender gets data in return. Zero from the first release. */
	uint16_t two_way_ms;
};

struct answer {
	uint16_t stamp;
	reception reception;
};

/* A beacon lists the neighbors whose data came; a reception report, those heard poorly. */
struct beacon_entry {
	node_id upstream;
	reception reception;
};
#define BEACON_ENTRY_SIZE 5

struct speed {
	uint32_t kbit; /* a second, as far as the sender's end of the link knows; or zero */
};

struct retest {
	node_id target;
	uint8_t frames_left;
};

struct fragment {
	uint8_t type; /* of the whole TLV */
	uint8_t serial;
	uint16_t total_len;
	uint8_t index;
	struct reader bytes;
};

bool hello_read(struct reader in, struct hello *hello);
void hello_write(struct writer *out, const struct hello *hello);
bool challenge_read(struct reader in, struct challenge *challenge);
void challenge_write(struct writer *out, const struct challenge *challenge);
bool response_read(struct reader in, struct response *response);
void response_write(struct writer *out, const struct response *response);
bool probe_read(struct reader in, struct probe *probe);
void probe_write(struct writer *out, const struct probe *probe);
bool answer_read(struct reader in, struct answer *answer);
void answer_write(struct writer *out, const struct answer *answer);
bool beacon_next(struct reader *in, struct beacon_entry *entry);
void beacon_write(struct writer *out, const struct beacon_entry *entry);
bool speed_read(struct reader in, struct speed *speed);
void speed_write(struct writer *out, const struct speed *speed);
bool retest_read(struct reader in, struct retest *retest);
void retest_write(struct writer *out, const struct retest *retest);
bool fragment_read(struct reader in, struct fragment *fragment);
void fragment_write(struct writer *out, const struct fragment *fragment);
/* Whether a list of node ids has this one. */
bool names_node(struct reader ids, node_id node);

#endif
