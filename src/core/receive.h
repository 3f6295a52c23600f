/* Packets that came before their link was up wait for it, so that a first query is not lost. */
#ifndef TRAILD_CORE_RECEIVE_H
#define TRAILD_CORE_RECEIVE_H

#include "core/link.h"

void early_packet_keep(struct link *link, const struct packet_header *header, bool multicast,
                       struct reader tlvs);
void early_packets_drop(struct link *link);
/* True if some are left to sweep. */
bool early_packets_sweep(struct link *link);

#endif
