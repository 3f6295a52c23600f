/* Nodes in range that this one can't route with, kept so that a user can be told why. */
#include <stdlib.h>

#include "core/neighbor/internal.h"

#define REJECTED_MAX 32
#define REJECTED_MEMORY SEC(600)

/* Anybody can make up addresses and packets, and must not be able to fill the log. */
static const struct rate warning_rate = { SEC(60), 5 };

struct rejected {
	struct rejected *next;
	struct iface *iface;
	struct ip_addr link_local;
	node_id node;
	enum rejection cause;
	unsigned logged; /* a bit for each cause */
	const char *detail;
	usec heard;
};

static const char *const cause_names[] = {
	[REJECTED_VERSION] = "version", [REJECTED_KEY] = "key",
	[REJECTED_ENGINE] = "engine",   [REJECTED_PREFIX] = "prefix",
	[REJECTED_ADDRESS] = "address", [REJECTED_MAC] = "mac",
};

static struct rejected *
find_or_add(struct iface *iface, const struct ip_addr *from)
{
	struct router *r = iface->router;
	struct rejected *oldest = neighbors_of(r)->rejected;
	struct rejected *entry;
	size_t total = 0;

	LL_FOREACH (neighbors_of(r)->rejected, entry) {
		if (entry->iface == iface && ip_equal(&entry->link_local, from))
			return entry;
		if (entry->heard < oldest->heard)
			oldest = entry;
		total++;
	}
	if (total >= REJECTED_MAX) {
		entry = oldest;
	} else {
		entry = malloc(sizeof(*entry));
		if (entry == NULL)
			return NULL;
		LL_PREPEND(neighbors_of(r)->rejected, entry);
	}
	*entry = (struct rejected){ .next = entry->next, .iface = iface, .link_local = *from };
	return entry;
}

void
rejected_heard(struct iface *iface, const struct ip_addr *from, node_id claimed,
               enum rejection cause, const char *detail)
{
	struct router *r = iface->router;
	struct rejected *entry = find_or_add(iface, from);

	if (entry == NULL) {
		core_refused(r);
		return;
	}
	entry->node = claimed;
	entry->cause = cause;
	entry->detail = detail;
	entry->heard = r->now;
	if ((entry->logged >> cause & 1) ||
	    !bucket_take(&neighbors_of(r)->rejection_warnings, warning_rate, r->now))
		return;
	entry->logged |= 1U << cause;
	core_event(r, EVENT_WARNING, "stranger", claimed, "ignoring %s on %s for its %s: %s",
	           ip_text(from).s, iface->config.name, cause_names[cause], detail);
}

void
rejected_forget(struct iface *iface, const struct ip_addr *from)
{
	struct rejected **at = &neighbors_of(iface->router)->rejected;

	while (*at != NULL) {
		struct rejected *entry = *at;

		if (entry->iface == iface && (from == NULL || ip_equal(&entry->link_local, from))) {
			*at = entry->next;
			free(entry);
		} else {
			at = &entry->next;
		}
	}
}

void
router_rejected(const struct router *r, usec now,
                void (*visit)(void *, const struct rejected_view *), void *arg)
{
	const struct rejected *entry;

	LL_FOREACH (neighbors_of(r)->rejected, entry) {
		struct rejected_view view = {
			.iface = entry->iface->config.name,
			.link_local = entry->link_local,
			.node = entry->node,
			.cause = cause_names[entry->cause],
			.detail = entry->detail,
			.silent = now - entry->heard,
		};

		if (view.silent < REJECTED_MEMORY)
			visit(arg, &view);
	}
}
