/* What the files of this folder share. */
#ifndef TRAILD_CORE_MULTICAST_INTERNAL_H
#define TRAILD_CORE_MULTICAST_INTERNAL_H

#include "core/multicast/multicast.h"
#include "traild/retry.h"
#include "wire/cast.h"

#define QUERY_PERIOD SEC(4)
#define STREAM_MEMORY (3 * QUERY_PERIOD) /* so two queries in a row may be lost */
#define STREAMS_MAX 64                   /* of one sender */
#define MEMBERS_MAX 512                  /* of one stream */
#define OPEN_DATAGRAMS 8

/* What this node sends to one group. */
struct stream {
	struct stream *prev, *next;
	struct ip_group group;
	usec last_packet;
	usec began, last_steady;     /* of its packets that were too many to flood */
	struct bucket burst, steady; /* measure how rare they are */
	struct bucket heavy;         /* and how large a part of the node's limit */
	struct node_map members;     /* of struct member */
};

/* The casts that this node holds, each for some of its targets. */
enum shelf {
	SHELF_UNPROVED, /* sent, and to be sent again if the link turns out broken */
	SHELF_WAITING,  /* for a route */
	SHELF_BACKLOG,  /* for the members of a new stream that have yet to report */
	SHELF_READY,    /* for room in the host's queue */
	SHELVES,        /* when memory is short, the first gives way first */
};

struct multicast {
	bool announced; /* what HELLO last said: that this node takes part */
	usec since;     /* a reload changed that */
	uint32_t seq;

	/* send.c */
	struct open_datagram {
		struct ip_group group;
		uint32_t id;
		bool admitted;
	} open[OPEN_DATAGRAMS]; /* the last that came in fragments */
	size_t open_count;
	struct bucket sent, warnings;

	/* stream.c */
	struct stream *streams;
	struct timer query_timer, backlog_timer;
	struct retry queries;
	usec last_query;

	/* member.c */
	struct node_map senders;
	size_t heard_count;
	struct timer poll_timer;
	struct bucket solicitations;

	/* seen.c */
	struct node_map runs;
	uint32_t *passed;
	usec last_passed;

	/* flood.c */
	struct flood *floods;
	size_t flood_count;
	usec last_relay;
	uint64_t floods_seen, next_duty;
	struct bucket own_floods, all_floods;

	/* parcel.c and xcast.c */
	struct parcel *shelf[SHELVES];
	size_t shelved_bytes;
	struct timer ready_timer;
	struct bucket singles;
};

struct multicast_peer {
	bool takes_part;
	bool welcomed;     /* the senders have been asked to query for its sake */
	uint64_t heard_at; /* by floods_seen */
	struct flow_rate sent;
	usec next_arrival; /* that counts as a sample */
};

static inline struct multicast *
multicast_of(const struct router *r)
{
	return r->service_state[MULTICAST_SERVICE];
}

static inline struct multicast_peer *
multicast_peer(const struct link *link)
{
	return link->service_state[MULTICAST_SERVICE];
}

/* cast.c */
bool takes_part(const struct router *r);
/* This node's next. */
struct cast cast_new(struct router *r, enum cast_kind kind, struct reader body, usec age);
/* When it left its program, as far as the nodes on its way have counted. */
usec cast_birth(const struct router *r, const struct cast *cast);
bool cast_is_stale(const struct router *r, usec birth);
/* As a FLOOD or an XCAST. To the link, or with NULL to all in range. */
void cast_transmit(struct router *r, struct link *link, enum tlv_type type, struct cast cast,
                   usec birth);
/* False if the packet is not one that is carried. A later fragment's group lacks its port. */
bool packet_group(const struct router *r, const struct data_packet *packet, struct ip_group *group);
bool group_is_carried(const struct router *r, const struct ip_group *group);

/* seen.c */
enum sighting {
	SEEN_FLOODED,
	SEEN_TAKEN, /* acted on */
	SIGHTINGS,
};

/* True once for each cast and sighting. False also if there is no room, which is counted. */
bool seen_first(struct router *r, const struct cast *cast, enum sighting sighting);
/* The limit on the floods of the cast's origin, whose cast has been seen. */
struct bucket *seen_floods(const struct router *r, const struct cast *cast);
/* The cast leaves by the link on its way to the target. */
void seen_leaving(const struct cast *cast, node_id target, const struct link *link);
bool seen_has_left(const struct cast *cast, node_id target, const struct link *link);
/* Forgets what was last seen up to then. True if more is left. */
bool seen_expire(struct router *r, usec seen);

/* flood.c */
/* Floods a cast that did not come as a flood. False if the limit forbids it. */
bool flood_start(struct router *r, const struct cast *cast);
/* Whether this node's own floods have used half of their limit. The rest is for queries. */
bool floods_are_scarce(const struct router *r);
void flood_heard(struct link *link, const struct cast *cast);
void flood_link_heard(struct link *link);
void floods_clear(struct router *r);

/* parcel.c */
struct parcel {
	struct parcel *prev, *next;
	enum shelf shelf;
	size_t size;
	struct cast cast; /* without a set */
	usec birth;
	node_id from;      /* until the engine has been told of it */
	struct link *link; /* while it is unproved */
	usec sent;
	struct ip_group group; /* in the backlog, or copied from there */
	size_t target_count;
	node_id target[]; /* in order */
};

/* On no shelf yet, and with room for so many targets. NULL if memory ran out, which is counted. */
struct parcel *parcel_new(struct router *r, const struct cast *cast, usec birth, size_t room);
/* Other parcels may have to give way. */
void parcel_shelve(struct router *r, struct parcel *parcel, enum shelf shelf);
void parcel_unshelve(struct router *r, struct parcel *parcel);
/* From one shelf to another. */
void parcel_move(struct router *r, struct parcel *parcel, enum shelf shelf);
/* Frees a parcel that is on a shelf. */
void parcel_discard(struct router *r, struct parcel *parcel);
/* Frees the stale ones, or all. True if others are left. */
bool parcels_expire(struct router *r, bool all);

/* xcast.c */
void xcast_init(struct router *r);
/* Takes a parcel that is on no shelf. It came from a neighbor, or from this node. */
void xcast_send(struct router *r, struct parcel *parcel, node_id from);
void xcast_heard(struct link *link, const struct cast *cast);
void xcast_route_found(struct router *r, node_id node);
void xcast_link_proved(struct link *link);
void xcast_link_down(struct link *link);

/* stream.c */
void streams_init(struct router *r);
/* Finds or adds it. NULL if there is no room, which is counted. */
struct stream *stream_get(struct router *r, const struct ip_group *group);
/* Sends a packet to the members. */
void stream_send(struct router *r, struct stream *stream, const struct cast *cast);
void stream_report_heard(struct router *r, node_id node, const struct membership_report *report);
/* The mesh may have nodes that have missed the last query. */
void streams_query_again(struct router *r);
/* Forgets those that last sent up to then. True if others are left. */
bool streams_expire(struct router *r, usec sent);
void streams_view(const struct router *r, usec now,
                  void (*visit)(void *, const struct group_view *), void *arg);

/* member.c */
void members_init(struct router *r);
void member_query_heard(struct router *r, node_id sender, struct reader query);
/* For a node that takes no part, but may be listed from when it did. */
void member_decline(struct router *r, node_id sender, struct reader query);
/* Asks the senders of any streams that it knows of to query again. */
void member_solicit(struct router *r);
void member_packet_heard(struct router *r, const struct cast *cast, bool named);
/* Forgets the streams that were last heard of up to then. True if others are left. */
bool members_expire(struct router *r, usec heard);
void members_view(const struct router *r, usec now,
                  void (*visit)(void *, const struct group_view *), void *arg);

#endif
