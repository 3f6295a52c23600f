/* Each node's part in a roll call: pass the call on, and carry the answers back. */
#ifndef TRAILD_CORE_ROLL_H
#define TRAILD_CORE_ROLL_H

#include "core/link.h"

#define ROLL_LIFETIME SEC(9)

/* Starts one of this node's own, whose answers go to roster_add(). Zero, or else its id. */
uint32_t roll_start(struct router *r);
/* The same for a census, whose answers go to census_answers(). False if memory ran out. */
bool roll_start_census(struct router *r, uint32_t id);
/* Probes the neighbors that have left a batch of the census unconfirmed. */
void roll_check_parents(struct router *r);
/* True if this node had answered, and had no answer left to pass on. */
bool roll_leave_census(struct router *r);
void rolls_free(struct router *r);

/* How long to wait before passing a flood on, and before reminding those who have not. */
usec roll_jitter(struct router *r);
usec roll_pause(struct router *r);

bool roll_call_sound(struct reader body);
bool roll_batch_sound(struct reader body);
bool roll_receipt_sound(struct reader body);
void roll_call_receive(struct link *link, struct reader body);
void roll_batch_receive(struct link *link, struct reader body);
void roll_receipt_receive(struct link *link, struct reader body);

#endif
