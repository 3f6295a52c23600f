/* The caller's part in a census: collect the claims, and rule on those that clash. */
#ifndef TRAILD_CORE_JUDGE_H
#define TRAILD_CORE_JUDGE_H

#include "core/core.h"

/* Takes the roll call's answers. False if memory ran out, and they are to be sent again. */
bool judge_hear(struct router *r, struct reader entries);
/* Writes as many rulings as fit, and fails the writer if more are due. True if a clash stays. */
bool judge_rule(struct router *r, struct writer *rulings);
void judge_forget(struct router *r);

#endif
