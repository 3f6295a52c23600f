#include <errno.h>
#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

#include "linux/netlink/netlink.h"

#define CLEAR_TRIES 3

struct desired_entry {
	struct kernel_object object;
	bool wanted, planned;
	bool inherited; /* from an earlier run, and not asked for in this one */
	bool ours;      /* the kernel has something under this key that is traild's to remove */
	bool in_place;  /* the kernel has the object as it stands here */
	bool seen_ours, seen_in_place; /* the same two, by the dump under way */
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
enter(struct desired_state *desired, const struct kernel_object *object)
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
forget(struct desired_state *desired, struct desired_entry *entry)
{
	HASH_DEL(desired->entries, entry);
	free(entry);
}

static bool
refuse(struct desired_state *desired, struct desired_entry *entry, int error)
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
	refuse(desired, entry, error);
	/* What it was to replace is known to be wrong, and could make a loop. */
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
		return refuse(desired, entry, error);
	forget(desired, entry);
	return true;
}

static struct desired_entry *
want(struct desired_state *desired, const struct kernel_object *given)
{
	struct desired_entry *entry = find(desired, given);
	struct kernel_object object = *given;

	if (object.key.kind == OBJECT_ROUTE && object.route.count > 0)
		object.route.source = desired->source[!ip_is_v4(&object.key.prefix.addr)];
	if (entry == NULL && (entry = enter(desired, &object)) == NULL)
		return NULL;
	entry->in_place =
	    entry->in_place && !entry->inherited && object_matches(&entry->object, &object);
	entry->object = object;
	entry->wanted = true;
	entry->inherited = false;
	return entry;
}

void
desired_add(struct desired_state *desired, const struct kernel_object *object)
{
	struct desired_entry *entry = want(desired, object);

	if (entry != NULL && !entry->in_place && !desired->planning)
		install(desired, entry);
}

void
desired_remove(struct desired_state *desired, const struct kernel_object *object)
{
	struct desired_entry *entry = find(desired, object);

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
desired_plan_add(struct desired_state *desired, const struct kernel_object *object)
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
			want(desired, &entry->object);
	}
}

static void
take_notification(void *arg, const struct notification *s)
{
	struct desired_state *desired = arg;
	struct desired_entry *entry = find(desired, &s->object);
	bool address = s->object.key.kind == OBJECT_ADDRESS,
	     tagged = s->protocol == PROTOCOL_TRAILD;

	if (entry == NULL && tagged && (entry = enter(desired, &s->object)) != NULL)
		entry->inherited = !address;
	/* An address that the machine has of its own will do, but is not ours to remove. */
	if (entry == NULL || !(tagged || address))
		return;
	/* Before Linux 5.18 an address takes no tag. */
	entry->seen_ours |=
	    tagged || (entry->ours && s->object.address_len == entry->object.address_len);
	entry->seen_in_place |= object_matches(&entry->object, &s->object);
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
	/* Removals come last: a route dies with the last copy of its source address. */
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
desired_affected_by(const struct desired_state *desired, const struct notification *notification)
{
	const struct desired_entry *entry = find(desired, &notification->object);

	if (entry == NULL)
		return !notification->gone && notification->protocol == PROTOCOL_TRAILD;
	return notification->gone || notification->protocol != PROTOCOL_TRAILD ||
	       !object_matches(&entry->object, &notification->object);
}

int
desired_error(const struct desired_state *desired, const struct kernel_object *object)
{
	const struct desired_entry *entry = find(desired, object);

	return entry == NULL ? -ENOMEM : entry->error;
}

void
desired_clear(struct desired_state *desired)
{
	desired->adopting = false;
	for (struct desired_entry *entry = desired->entries; entry != NULL; entry = entry->hh.next)
		entry->wanted = false;
	for (int i = 0; i < CLEAR_TRIES && desired_audit(desired).unfinished; i++)
		continue;
}

void
desired_free(struct desired_state *desired)
{
	struct desired_entry *entry = desired->entries, *next;

	HASH_CLEAR(hh, desired->entries);
	for (; entry != NULL; entry = next) {
		next = entry->hh.next;
		free(entry);
	}
}
