#include <errno.h>
#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "linux/ledger.h"
#include "linux/numbers.h"

#define CLEAR_TRIES 3

struct ledger_entry {
	struct fact fact;
	bool wanted, fixture;
	bool inherited; /* from an earlier run, and not asked for in this one */
	bool ours;      /* the kernel has something under this key that is traild's to remove */
	bool in_place;  /* the kernel has the fact as it stands here */
	bool seen_ours, seen_in_place; /* the same two, by the dump under way */
	int error;
	UT_hash_handle hh;
};

static struct ledger_entry *
find(const struct ledger *ledger, const struct fact *fact)
{
	struct ledger_entry *entry;

	HASH_FIND(hh, ledger->entries, &fact->key, sizeof(fact->key), entry);
	return entry;
}

static struct ledger_entry *
enter(struct ledger *ledger, const struct fact *fact)
{
	struct ledger_entry *entry = calloc(1, sizeof(*entry));

	if (entry != NULL) {
		entry->fact = *fact;
		HASH_ADD(hh, ledger->entries, fact.key, sizeof(fact->key), entry);
		if (entry->hh.tbl != NULL)
			return entry;
	}
	free(entry);
	ledger->refused(ledger->ctx, fact, -ENOMEM, true);
	return NULL;
}

static void
forget(struct ledger *ledger, struct ledger_entry *entry)
{
	HASH_DEL(ledger->entries, entry);
	free(entry);
}

static bool
refuse(struct ledger *ledger, struct ledger_entry *entry, int error)
{
	ledger->refused(ledger->ctx, &entry->fact, error, error != entry->error);
	entry->error = error;
	return false;
}

static bool
install(struct ledger *ledger, struct ledger_entry *entry)
{
	int error = fact_install(ledger->nl, &entry->fact);

	if (error == 0) {
		entry->ours = entry->in_place = true;
		entry->error = 0;
		return true;
	}
	refuse(ledger, entry, error);
	/* What it was to replace is known to be wrong, and could make a loop. */
	if (entry->ours && fact_remove(ledger->nl, &entry->fact) == 0)
		entry->ours = false;
	return false;
}

static bool
withdraw(struct ledger *ledger, struct ledger_entry *entry)
{
	int error = entry->ours ? fact_remove(ledger->nl, &entry->fact) : 0;

	if (error != 0 && error != -ESRCH && error != -ENOENT && error != -ENODEV &&
	    error != -EADDRNOTAVAIL)
		return refuse(ledger, entry, error);
	forget(ledger, entry);
	return true;
}

static struct ledger_entry *
want(struct ledger *ledger, const struct fact *given)
{
	struct ledger_entry *entry = find(ledger, given);
	struct fact fact = *given;

	if (fact.key.kind == FACT_ROUTE && fact.route.count > 0)
		fact.route.source = ledger->source[!ip_is_v4(&fact.key.prefix.addr)];
	if (entry == NULL && (entry = enter(ledger, &fact)) == NULL)
		return NULL;
	entry->in_place = entry->in_place && !entry->inherited && fact_agrees(&entry->fact, &fact);
	entry->fact = fact;
	entry->wanted = true;
	entry->inherited = false;
	return entry;
}

void
ledger_put(struct ledger *ledger, const struct fact *fact)
{
	struct ledger_entry *entry = want(ledger, fact);

	if (entry != NULL && !entry->in_place && !ledger->planning)
		install(ledger, entry);
}

void
ledger_drop(struct ledger *ledger, const struct fact *fact)
{
	struct ledger_entry *entry = find(ledger, fact);

	if (entry == NULL)
		return;
	entry->wanted = entry->inherited = false;
	if (!ledger->planning)
		withdraw(ledger, entry);
}

void
ledger_plan(struct ledger *ledger)
{
	ledger->planning = true;
	for (struct ledger_entry *entry = ledger->entries; entry != NULL; entry = entry->hh.next)
		entry->wanted &= !entry->fixture;
}

void
ledger_fixture(struct ledger *ledger, const struct fact *fact)
{
	struct ledger_entry *entry = want(ledger, fact);

	if (entry != NULL)
		entry->fixture = true;
}

void
ledger_source(struct ledger *ledger, const struct ip_addr *source)
{
	ledger->source[!ip_is_v4(source)] = *source;
	for (struct ledger_entry *entry = ledger->entries; entry != NULL; entry = entry->hh.next) {
		if (entry->wanted && entry->fact.key.kind == FACT_ROUTE)
			want(ledger, &entry->fact);
	}
}

static void
take_sighting(void *arg, const struct sighting *s)
{
	struct ledger *ledger = arg;
	struct ledger_entry *entry = find(ledger, &s->fact);
	bool address = s->fact.key.kind == FACT_ADDRESS, tagged = s->protocol == PROTOCOL_TRAILD;

	if (entry == NULL && tagged && (entry = enter(ledger, &s->fact)) != NULL)
		entry->inherited = !address;
	/* An address that the machine has of its own will do, but is not ours to remove. */
	if (entry == NULL || !(tagged || address))
		return;
	/* Before Linux 5.18 an address takes no tag. */
	entry->seen_ours |=
	    tagged || (entry->ours && s->fact.address_len == entry->fact.address_len);
	entry->seen_in_place |= fact_agrees(&entry->fact, &s->fact);
}

static void
audit_kind(struct ledger *ledger, enum fact_kind kind, struct audit *audit)
{
	struct ledger_entry *entry, *next;

	for (entry = ledger->entries; entry != NULL; entry = entry->hh.next)
		entry->seen_ours = entry->seen_in_place = false;
	if (fact_dump(ledger->nl, kind, take_sighting, ledger) != 0) {
		audit->unfinished = true;
		return;
	}
	for (entry = ledger->entries; entry != NULL; entry = entry->hh.next) {
		if (entry->fact.key.kind != kind)
			continue;
		if (entry->wanted && entry->in_place && !entry->seen_in_place &&
		    audit->restored++ == 0)
			audit->first_restored = fact_text(&entry->fact);
		entry->ours = entry->seen_ours;
		entry->in_place = entry->seen_in_place;
		if (entry->in_place)
			entry->error = 0;
		else if (entry->wanted && !install(ledger, entry))
			audit->unfinished = true;
	}
	/* Removals come last: a route dies with the last copy of its source address. */
	HASH_ITER (hh, ledger->entries, entry, next) {
		if (entry->fact.key.kind != kind || entry->wanted ||
		    (entry->inherited && ledger->adopting))
			continue;
		if (!withdraw(ledger, entry))
			audit->unfinished = true;
	}
}

struct audit
ledger_audit(struct ledger *ledger)
{
	struct audit audit = { 0 };

	ledger->planning = false;
	for (enum fact_kind kind = 0; kind < FACT_KINDS; kind++)
		audit_kind(ledger, kind, &audit);
	return audit;
}

bool
ledger_disturbed(const struct ledger *ledger, const struct sighting *sighting)
{
	const struct ledger_entry *entry = find(ledger, &sighting->fact);

	if (entry == NULL)
		return !sighting->gone && sighting->protocol == PROTOCOL_TRAILD;
	return sighting->gone || sighting->protocol != PROTOCOL_TRAILD ||
	       !fact_agrees(&entry->fact, &sighting->fact);
}

int
ledger_trouble(const struct ledger *ledger, const struct fact *fact)
{
	const struct ledger_entry *entry = find(ledger, fact);

	return entry == NULL ? -ENOMEM : entry->error;
}

void
ledger_clear(struct ledger *ledger)
{
	ledger->adopting = false;
	for (struct ledger_entry *entry = ledger->entries; entry != NULL; entry = entry->hh.next)
		entry->wanted = false;
	for (int i = 0; i < CLEAR_TRIES && ledger_audit(ledger).unfinished; i++)
		continue;
}

void
ledger_free(struct ledger *ledger)
{
	struct ledger_entry *entry = ledger->entries, *next;

	HASH_CLEAR(hh, ledger->entries);
	for (; entry != NULL; entry = next) {
		next = entry->hh.next;
		free(entry);
	}
}
