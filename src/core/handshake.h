/* First contact: a challenge shows that a neighbor's packets are fresh, and that it hears us. */
#ifndef TRAILD_CORE_HANDSHAKE_H
#define TRAILD_CORE_HANDSHAKE_H

#include "core/link.h"

void handshake_init(struct link *link);
void greetings_init(struct iface *iface);
/* Says hello a few times, which also gives the neighbors a first measure of the link. */
void greetings_start(struct iface *iface);
void greetings_stop(struct iface *iface);
/* One hello, for a node that asked all but can't be routed with. */
void greet_stranger(struct iface *iface);
void say_goodbye(struct router *r);

/*
 * Takes a signed packet whose boot number the link has not proved. If it holds the response that
 * was asked for, the link is now up and the caller goes on with the packet.
 */
bool handshake_unproved(struct link *link, const struct packet_header *header, bool multicast,
                        struct reader tlvs);

void hello_receive(struct link *link, struct reader body);
void challenge_receive(struct link *link, struct reader body);
void response_receive(struct link *link, struct reader body);

#endif
