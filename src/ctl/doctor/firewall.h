/* Follows an imagined packet through an nftables ruleset. */
#ifndef TRAILD_CTL_DOCTOR_FIREWALL_H
#define TRAILD_CTL_DOCTOR_FIREWALL_H

#include "ctl/value.h"
#include "traild/addr.h"

enum way {
	WAY_IN,
	WAY_OUT,
	WAY_THROUGH,
};

/* The first packet of a connection. */
struct trial_packet {
	enum way way;
	const char *in, *out; /* interfaces; empty where there is none */
	struct ip_addr source, destination;
	const char *protocol;
	unsigned port; /* at both ends */
};

struct packet_fate {
	bool dropped;
	bool doubtful; /* a rule that was not understood might let it pass */
	const char *family, *table,
	    *chain; /* the base chain that drops it; they point into the ruleset */
};

struct packet_fate firewall_try(const json_t *ruleset, const struct trial_packet *packet);

#endif
