/* Each node's part in a roll call: pass the call on, and carry the answers back. */
#ifndef TRAILD_CORE_ROLL_H
#define TRAILD_CORE_ROLL_H

#include "core/link.h"

#define ROLL_LIFETIME SEC(9)

/* Starts one of this node's own, whose answers go to roster_add(). Zero, or else its id. */
uint32_t roll_start(struct router *r);
void rolls_free(struct router *r);

bool roll_call_sound(struct reader body);
bool roll_batch_sound(struct reader body);
bool roll_receipt_sound(struct reader body);
void roll_call_receive(struct link *link, struct reader body);
void roll_batch_receive(struct link *link, struct reader body);
void roll_receipt_receive(struct link *link, struct reader body);

#endif
