/*
 * Every fact that the kernel should have, and every one of traild's that it does have.
 *
 * An audit reads the kernel's tables and mends the difference. Setting up, adopting a dead run's
 * routes, repairing after another program, retrying and cleaning up are all that one operation.
 */
#ifndef TRAILD_LINUX_LEDGER_H
#define TRAILD_LINUX_LEDGER_H

#include "linux/fact.h"

struct ledger_entry;

struct ledger {
	struct netlink *nl;
	/* Hears of each failure; `news` is false if the same fact last failed in the same way. */
	void (*refused)(void *ctx, const struct fact *fact, int error, bool news);
	void *ctx;
	bool adopting; /* leave the neighbors, routes and rules of an earlier run in place */

	struct ledger_entry *entries;
	struct ip_addr source[2]; /* of IPv4 routes, and of IPv6 routes */
	bool planning;
};

struct audit {
	bool unfinished;   /* something failed, and a later audit may do better */
	unsigned restored; /* facts that somebody else had removed or changed */
	struct fact_text first_restored;
};

/* Both act at once, except between ledger_plan() and ledger_audit(). */
void ledger_put(struct ledger *ledger, const struct fact *fact);
void ledger_drop(struct ledger *ledger, const struct fact *fact);

/* Starts a plan. A fixture is wanted only for as long as each plan names it again. */
void ledger_plan(struct ledger *ledger);
void ledger_fixture(struct ledger *ledger, const struct fact *fact);
/* Gives all routes of that family their source address. */
void ledger_source(struct ledger *ledger, const struct ip_addr *source);
struct audit ledger_audit(struct ledger *ledger);

/* Whether this notification is a reason to audit. */
bool ledger_disturbed(const struct ledger *ledger, const struct sighting *sighting);
/* For a fact that was put: zero if the kernel has it, or else why not, as a negated errno. */
int ledger_trouble(const struct ledger *ledger, const struct fact *fact);

/* Removes all that is traild's from the kernel. */
void ledger_clear(struct ledger *ledger);
void ledger_free(struct ledger *ledger);

#endif
