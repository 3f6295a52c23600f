#include <errno.h>
#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "linux/netlink/netlink.h"

#define CLEAN_UP_TRIES 3

struct desired_entry {
	struct kernel_object object;
	bool wanted;
	bool planned;   /* wanted only until the next plan begins */
	bool inherited; /* from an earlier run, and not asked for in this one */
	bool ours;      /* the kernel has something under this key that is traild's to remove */
	bool in_place;  /* the kernel has the object as it stands here */
	bool seen_ours, seen_in_place; /* the same two, as the dump under way finds them */
	int error;
	UT_hash_handle hh;
};

static struct desired_entry *
find(const struct desired_state *desired, const struct kernel_object *object)
{
	struct desired_entry *entry;

	HASH_FIND(hh, desired->entries, &object->key, sizeof(object->key), entry);
	return entry;
}

static struct desired_entry *
new_entry(struct desired_state *desired, const struct kernel_object *object)
{
	struct desired_entry *entry = calloc(1, sizeof(*entry));

	if (entry != NULL) {
		entry->object = *object;
		HASH_ADD(hh, desired->entries, object.key, sizeof(object->key), entry);
		if (entry->hh.tbl != NULL)
			return entry;
	}
	free(entry);
	desired->refused(desired->ctx, object, -ENOMEM, true);
	return NULL;
}

static void
free_entry(struct desired_state *desired, struct desired_entry *entry)
{
	HASH_DEL(desired->entries, entry);
	free(entry);
}

static bool
report_refusal(struct desired_state *desired, struct desired_entry *entry, int error)
{
	desired->refused(desired->ctx, &entry->object, error, error != entry->error);
	entry->error = error;
	return false;
}

static bool
install(struct desired_state *desired, struct desired_entry *entry)
{
	int error = object_install(desired->nl, &entry->object);

	if (error == 0) {
		entry->ours = entry->in_place = true;
		entry->error = 0;
		return true;
	}
	report_refusal(desired, entry, error);
	/* The object that it was to replace is out of date, and an old route could make a loop. */
	if (entry->ours && object_remove(desired->nl, &entry->object) == 0)
		entry->ours = false;
	return false;
}

static bool
withdraw(struct desired_state *desired, struct desired_entry *entry)
{
	int error = entry->ours ? object_remove(desired->nl, &entry->object) : 0;

	if (error != 0 && error != -ESRCH && error != -ENOENT && error != -ENODEV &&
	    error != -EADDRNOTAVAIL)
		return report_refusal(desired, entry, error);
	free_entry(desired, entry);
	return true;
}

static struct desired_entry *
want(struct desired_state *desired, struct kernel_object object)
{
	struct desired_entry *entry = find(desired, &object);

	if (object.key.kind == OBJECT_ROUTE && object.route.count > 0 && !object.route.keeps_source)
		object.route.source = desired->source[!ip_is_v4(&object.key.prefix.addr)];
	if (entry == NULL && (entry = new_entry(desired, &object)) == NULL)
		return NULL;
	entry->in_place =
	    entry->in_place && !entry->inherited && object_matches(&entry->object, &object);
	entry->object = object;
	entry->wanted = true;
	entry->inherited = false;
	return entry;
}

void
desired_add(struct desired_state *desired, struct kernel_object object)
{
	struct desired_entry *entry = want(desired, object);

	if (entry != NULL && !entry->in_place && !desired->planning)
		install(desired, entry);
}

void
desired_remove(struct desired_state *desired, struct kernel_object object)
{
	struct desired_entry *entry = find(desired, &object);

	if (entry == NULL)
		return;
	entry->wanted = entry->inherited = false;
	if (!desired->planning)
		withdraw(desired, entry);
}

void
desired_plan_begin(struct desired_state *desired)
{
	desired->planning = true;
	for (struct desired_entry *entry = desired->entries; entry != NULL; entry = entry->hh.next)
		entry->wanted &= !entry->planned;
}

void
desired_plan_add(struct desired_state *desired, struct kernel_object object)
{
	struct desired_entry *entry = want(desired, object);

	if (entry != NULL)
		entry->planned = true;
}

void
desired_set_source(struct desired_state *desired, const struct ip_addr *source)
{
	desired->source[!ip_is_v4(source)] = *source;
	for (struct desired_entry *entry = desired->entries; entry != NULL;
	     entry = entry->hh.next) {
		if (entry->wanted && entry->object.key.kind == OBJECT_ROUTE)
			want(desired, entry->object);
	}
}

static void
take_notification(void *arg, const struct notification *n)
{
	struct desired_state *desired = arg;
	struct desired_entry *entry = find(desired, &n->object);
	bool address = n->object.key.kind == OBJECT_ADDRESS,
	     tagged = n->protocol == PROTOCOL_TRAILD;

	if (entry == NULL && tagged && (entry = new_entry(desired, &n->object)) != NULL)
		entry->inherited = !address;
	/* An address that the machine has of its own will do, but is not ours to remove. */
	if (entry == NULL || !(tagged || address))
		return;
	/* Before Linux 5.18 an address carries no protocol number. */
	entry->seen_ours |=
	    tagged || (entry->ours && n->object.address_len == entry->object.address_len);
	entry->seen_in_place |= !entry->seen_ours || object_matches(&entry->object, &n->object);
}

static void
audit_kind(struct desired_state *desired, enum object_kind kind, struct audit *audit)
{
	struct desired_entry *entry, *next;

	for (entry = desired->entries; entry != NULL; entry = entry->hh.next)
		entry->seen_ours = entry->seen_in_place = false;
	if (object_dump(desired->nl, kind, take_notification, desired) != 0) {
		audit->unfinished = true;
		return;
	}
	for (entry = desired->entries; entry != NULL; entry = entry->hh.next) {
		if (entry->object.key.kind != kind)
			continue;
		if (entry->wanted && entry->in_place && !entry->seen_in_place &&
		    audit->restored++ == 0)
			audit->first_restored = object_text(&entry->object);
		entry->ours = entry->seen_ours;
		entry->in_place = entry->seen_in_place;
		if (entry->in_place)
			entry->error = 0;
		else if (entry->wanted && !install(desired, entry))
			audit->unfinished = true;
	}
	/* Remove last: when the only copy of an address goes, so do the routes with that source. */
	HASH_ITER (hh, desired->entries, entry, next) {
		if (entry->object.key.kind != kind || entry->wanted ||
		    (entry->inherited && desired->adopting))
			continue;
		if (!withdraw(desired, entry))
			audit->unfinished = true;
	}
}

struct audit
desired_audit(struct desired_state *desired)
{
	struct audit audit = { 0 };

	desired->planning = false;
	for (enum object_kind kind = 0; kind < OBJECT_KINDS; kind++)
		audit_kind(desired, kind, &audit);
	return audit;
}

bool
desired_affected_by(const struct desired_state *desired, const struct notification *n)
{
	const struct desired_entry *entry = find(desired, &n->object);

	if (entry == NULL)
		return !n->gone && n->protocol == PROTOCOL_TRAILD;
	return n->gone || n->protocol != PROTOCOL_TRAILD ||
	       !object_matches(&entry->object, &n->object);
}

const struct kernel_object *
desired_find(const struct desired_state *desired, struct kernel_object object)
{
	const struct desired_entry *entry = find(desired, &object);

	return entry != NULL && entry->wanted ? &entry->object : NULL;
}

int
desired_error(const struct desired_state *desired, const struct kernel_object *object)
{
	const struct desired_entry *entry = find(desired, object);

	return entry == NULL ? -ENOMEM : entry->error;
}

void
desired_close(struct desired_state *desired, bool clean_up)
{
	struct desired_entry *entry, *next;

	desired->adopting = false;
	for (entry = desired->entries; entry != NULL; entry = entry->hh.next)
		entry->wanted = false;
	for (int i = 0; clean_up && i < CLEAN_UP_TRIES && desired_audit(desired).unfinished; i++)
		continue;
	entry = desired->entries;
	HASH_CLEAR(hh, desired->entries);
	for (; entry != NULL; entry = next) {
		next = entry->hh.next;
		free(entry);
	}
}
