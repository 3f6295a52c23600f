/* The little that a router without a forwarding plane must know of data packets. */
#ifndef TRAILD_WIRE_IP_H
#define TRAILD_WIRE_IP_H

#include "traild/addr.h"

#define ICMP_ERROR_MAX 1280

struct ip_header {
	struct ip_addr source, destination;
	uint8_t protocol, dscp, hop_limit;
	size_t header_len;
	size_t total_len; /* as the header says; a sample may be shorter */
	bool fragment, later_fragment;
	uint32_t id; /* of the datagram that it is a fragment of */
	bool udp;    /* or a fragment of it */
};

bool ip_header_read(const uint8_t *packet, size_t len, struct ip_header *ip);

/* Zero unless the packet has a UDP header. */
uint16_t udp_destination_port(const struct ip_header *ip, const uint8_t *packet, size_t len);

/* Cuts a whole packet, which may be a fragment already, into fragments. */
struct ip_splitter {
	const uint8_t *packet;
	const struct ip_header *ip;
	uint32_t id; /* for a packet that has none */
	size_t done; /* of the packet's bytes; starts at zero */
};

/* Writes the next, or the packet itself if that fits. Returns its length: zero after the last. */
size_t ip_split(struct ip_splitter *splitter, uint8_t *fragment, size_t size);

/* Makes "host unreachable" for a packet. Zero if the packet is one that gets no error. */
size_t icmp_unreachable(const uint8_t *packet, size_t len, const struct ip_addr *from,
                        uint8_t error[ICMP_ERROR_MAX]);

/* Whether it is whole, and nobody else would soon send it again: UDP, ICMP, or TCP with SYN. */
bool ip_is_worth_resending(const struct ip_header *ip, const uint8_t *packet, size_t len);
/*
 * Makes the sampled copy of such a packet fit to be sent: finishes a checksum that was left to the
 * hardware, and takes one off the hop limit. False if that has run out.
 */
bool ip_prepare_resend(uint8_t *packet, size_t len);

#endif
