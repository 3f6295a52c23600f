/* What the files of this folder share. */
#ifndef TRAILD_CORE_PRESENCE_INTERNAL_H
#define TRAILD_CORE_PRESENCE_INTERNAL_H

#include "core/presence/presence.h"
#include "wire/notice.h"

struct presence_state {
	struct notices {
		struct recent_notice *list; /* the oldest first */
		size_t count;
		uint16_t next_id;
	} notices;

	struct absence {
		/* Of the last round of DAD. */
		uint8_t *members;
		size_t members_len;
		bool complete;
		struct node_map news; /* the nodes of which something has been learned since */

		struct timer wanted_timer, here_timer, probe_timer;
		struct bucket wanted, here, heres_heard;
		unsigned rounds;
		node_id named, retried; /* the last whose turn it was */
	} absence;

	struct change {
		usec known;      /* when any link is last known to have changed */
		usec stirred;    /* when one last did so after a still time, or a scan */
		bool unreported; /* one of this node's own has, since the last NOTICE_CHANGED */
		usec scanned, lag;
		bool answered; /* that scan */
		struct timer timer;
	} change;
};

/* The state for each link. */
struct presence_peer {
	usec probe_until; /* it is broken, and its node is wanted */
	usec probed;
	unsigned cost; /* when it was last heard */
};

static inline struct presence_state *
presence_state(const struct router *r)
{
	return r->service_state[PRESENCE_SERVICE];
}

static inline struct presence_peer *
presence_peer(const struct link *link)
{
	return link->service_state[PRESENCE_SERVICE];
}

/* notice.c: floods a notice, unless the flood limit holds it back. The body is copied. */
bool notice_send(struct router *r, enum notice_kind kind, struct reader body);
/* Has a neighbor's notice passed on. False if it has come before. */
bool notice_take(struct link *link, const struct notice *notice);
/* Sends a new neighbor the recent notices of a kind, in case it has been out of their reach. */
void notices_repeat(struct link *link, enum notice_kind kind);
/* Forgets the old ones, or all. True if some are left. */
bool notices_expire(struct router *r, bool all);

/* absence.c */
void absence_init(struct router *r);
void absence_members_known(struct router *r, const struct members *members);
void absence_wanted(struct router *r, struct reader set);
void absence_here_heard(struct router *r);
void absence_appeared(struct router *r, node_id node);
bool absence_expire(struct router *r, bool all);

/* change.c */
void change_init(struct router *r);
void change_link_up(struct link *link);
void change_link_heard(struct link *link);
void change_scanned(struct router *r, bool own);
void change_reported(struct router *r);

#endif
