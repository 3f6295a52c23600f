#include "core/stranger.h"

#include <stdlib.h>
#include <utlist.h>

#define STRANGERS_MAX 32
#define STRANGER_MEMORY SEC(600)

/* Anybody can make up addresses and packets, and must not be able to fill the log. */
static const struct rate warning_rate = { SEC(60), 5 };

struct stranger {
	struct stranger *next;
	struct iface *iface;
	struct ip_addr link_local;
	node_id node;
	enum stranger_cause cause;
	unsigned logged; /* a bit for each cause */
	const char *detail;
	usec heard;
};

static const char *const cause_names[] = {
	[STRANGER_VERSION] = "version", [STRANGER_KEY] = "key",
	[STRANGER_ENGINE] = "engine",   [STRANGER_PREFIX] = "prefix",
	[STRANGER_ADDRESS] = "address",
};

static struct stranger *
find_or_add(struct iface *iface, const struct ip_addr *from)
{
	struct router *r = iface->router;
	struct stranger *oldest = r->strangers;
	struct stranger *s;
	size_t total = 0;

	LL_FOREACH (r->strangers, s) {
		if (s->iface == iface && ip_equal(&s->link_local, from))
			return s;
		if (s->heard < oldest->heard)
			oldest = s;
		total++;
	}
	if (total >= STRANGERS_MAX) {
		s = oldest;
	} else {
		s = malloc(sizeof(*s));
		if (s == NULL)
			return NULL;
		LL_PREPEND(r->strangers, s);
	}
	*s = (struct stranger){ .next = s->next, .iface = iface, .link_local = *from };
	return s;
}

void
stranger_heard(struct iface *iface, const struct ip_addr *from, node_id claimed,
               enum stranger_cause cause, const char *detail)
{
	struct router *r = iface->router;
	struct stranger *s = find_or_add(iface, from);

	if (s == NULL) {
		core_refused(r);
		return;
	}
	s->node = claimed;
	s->cause = cause;
	s->detail = detail;
	s->heard = r->now;
	if ((s->logged >> cause & 1) || !bucket_take(&r->stranger_warnings, warning_rate, r->now))
		return;
	s->logged |= 1U << cause;
	core_event(r, EVENT_WARNING, "stranger", claimed, "ignoring %s on %s for its %s: %s",
	           ip_text(from).s, iface->config.name, cause_names[cause], detail);
}

void
strangers_forget(struct iface *iface, const struct ip_addr *from)
{
	struct stranger **at = &iface->router->strangers;

	while (*at != NULL) {
		struct stranger *s = *at;

		if (s->iface == iface && (from == NULL || ip_equal(&s->link_local, from))) {
			*at = s->next;
			free(s);
		} else {
			at = &s->next;
		}
	}
}

void
router_strangers(const struct router *r, usec now,
                 void (*visit)(void *, const struct stranger_view *), void *arg)
{
	const struct stranger *s;

	LL_FOREACH (r->strangers, s) {
		struct stranger_view view = {
			.iface = s->iface->config.name,
			.link_local = s->link_local,
			.node = s->node,
			.cause = cause_names[s->cause],
			.detail = s->detail,
			.silent = now - s->heard,
		};

		if (view.silent < STRANGER_MEMORY)
			visit(arg, &view);
	}
}
