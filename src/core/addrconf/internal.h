/* What the files of this folder share. */
#ifndef TRAILD_CORE_ADDRCONF_INTERNAL_H
#define TRAILD_CORE_ADDRCONF_INTERNAL_H

#include "core/addrconf/addrconf.h"
#include "wire/dad.h"
#include "wire/notice.h"
#include "wire/roll.h"

#define ROLL_LIFETIME SEC(9)
#define ROLLS_MAX 8 /* roll calls at once, besides that of DAD */
#define DAD_SLOT ROLLS_MAX
#define ROLL_SLOTS (ROLLS_MAX + 1)

struct addrconf {
	struct own_address {
		enum address_priority priority;
		bool conflict; /* one that could not be settled */
		bool
		    assigned; /* it is to take the next address, or with NODE_NONE to stand aside */
		node_id next;
	} address;

	struct dad {
		struct timer timer;     /* to start a round, or for the end of the running one */
		uint32_t running, last; /* ids of rounds; zero for none */
		bool own;               /* this node has started the running one */
		bool review_due;
		usec began, ended, not_before;
		unsigned failures;
		struct bucket rounds, joins;

		/* The result of the last round that was completed. */
		uint32_t id;
		bool conflicts;
		uint8_t assignments[ASSIGNMENTS_MAX * ASSIGNMENT_SIZE];
		size_t assignments_len;
		struct members members; /* of this round, or of the running one */
		uint8_t member_set[NODE_SET_SIZE_MAX];
		struct timer send_timer;
		bool news; /* it has not been sent yet */
		bool owed; /* it is news, or a neighbor has asked for it */
	} dad;

	/* The answers to a round that this node has started. */
	struct claims {
		struct claim *item;
		size_t count;
	} claims;

	struct roll *roll[ROLL_SLOTS];

	struct node_list {
		struct timer timer;
		bool calling;
		struct bucket for_searches;
		uint32_t id;
		usec began;
		struct node_map answers;
		size_t count, bytes;
	} nodes;
};

/* The state for each link. */
struct addrconf_peer {
	uint32_t dad_id;   /* the last that the neighbor has stated */
	bool dad_id_known; /* it has stated one since this node's last round began */
	usec ask_until, ask_again;

	struct roll_peer {
		uint32_t id;
		uint16_t cost;   /* in its call */
		uint16_t serial; /* of its last batch */
		uint8_t failures;
		bool called, delivered;
	} roll[ROLL_SLOTS];
};

static inline struct addrconf *
addrconf_of(const struct router *r)
{
	return r->service_state[ADDRCONF_SERVICE];
}

static inline struct addrconf_peer *
addrconf_peer(const struct link *link)
{
	return link->service_state[ADDRCONF_SERVICE];
}

/* address.c: sets r->self, and tells the host if the router has picked it. */
void address_init(struct router *r);
/* A round of DAD has ended. Notes this node's assignment, if there is one. */
void address_checked(struct router *r, struct reader assignments);
/* Carries that out. It ends all links, so it must wait until the result has been passed on. */
void address_apply(struct router *r);

/* dad.c */
void dad_init(struct router *r);
/* Has a round started soon, unless one is under way. */
void dad_plan(struct router *r);
/* The same, because the last has failed. It gives up after a few in a row. */
void dad_retry(struct router *r);
/* A call has come for another node's round. True if this node now takes part. */
bool dad_join(struct router *r, uint32_t id);
/* Answers to this node's own round. False if they are to be sent again. */
bool dad_answers(struct router *r, struct reader entries);
void dad_search_failed(struct router *r);
void dad_hello_fill(const struct router *r, struct hello *hello);
void dad_hello_heard(struct link *link, const struct hello *hello);
void dad_link_heard(struct link *link);
void members_receive(struct link *link, struct reader body);
void dad_result_receive(struct link *link, struct reader body);

/* conflict.c: takes a roll call's answers. False if memory ran out. */
bool claims_add(struct router *r, struct reader entries);
/* Writes as many assignments as fit, and fails the writer if more are due. True if a conflict
 * stays. */
bool claims_settle(struct router *r, struct writer *assignments);
/* After claims_settle(): moves each claim to the address that it was given, and lists them all. */
struct members claims_members(struct router *r, struct writer *set);
void claims_clear(struct router *r);

/* roll.c: starts this node's own, for dad_answers() or node_list_add(). False if it could not. */
bool roll_start(struct router *r, uint32_t id, bool dad);
void roll_link_up(struct link *link, bool first);
/* Probes the neighbors that have left a batch of DAD's roll call unconfirmed. */
void roll_check_parents(struct router *r);
/* True if this node had answered, and had no answer left to pass on. */
bool roll_leave_dad(struct router *r);
void rolls_free(struct router *r);
/* How long to wait before passing a flood on, and before reminding those who have not. */
usec roll_jitter(struct router *r);
usec roll_pause(struct router *r);
void roll_call_receive(struct link *link, struct reader body);
void roll_batch_receive(struct link *link, struct reader body);
void roll_receipt_receive(struct link *link, struct reader body);

/* Random, and not zero. */
static inline uint32_t
roll_new_id(struct router *r)
{
	return 1 + core_random(r, UINT32_MAX);
}

/* nodelist.c */
void node_list_init(struct router *r);
void node_list_members_wanted(struct router *r);
void node_list_add(struct router *r, uint32_t id, struct reader entries);
/* Some node has changed its address. */
void node_list_outdated(struct router *r);
void node_list_clear(struct router *r);

#endif
