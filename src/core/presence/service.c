/* This folder's hooks and TLV. */
#include <stdlib.h>

#include "core/presence/internal.h"

DEFINE_TLV_CHECK(notice)

static void
notice_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct notice notice;

	notice_read(body, &notice);
	if (!notice_take(link, &notice))
		return;
	absence_appeared(r, notice.origin);
	if (notice.kind == NOTICE_WANTED)
		absence_wanted(r, notice.body);
	else if (notice.kind == NOTICE_HERE)
		absence_here_heard(r);
	else if (notice.kind == NOTICE_SCAN)
		change_scanned(r, false);
	else if (notice.kind == NOTICE_CHANGED)
		change_reported(r);
}

static void
link_up(struct link *link, bool first)
{
	change_link_up(link);
	if (!first)
		return;
	absence_appeared(link->router, link->node);
	notices_repeat(link, NOTICE_WANTED);
}

static void
start(struct router *r)
{
	absence_init(r);
	change_init(r);
}

static void
stop(struct router *r)
{
	notices_expire(r, true);
	absence_expire(r, true);
	free(presence_state(r)->absence.members);
}

static bool
sweep(struct router *r)
{
	bool more = notices_expire(r, false);

	return absence_expire(r, false) || more;
}

static const struct tlv_handler handlers[] = {
	{ TLV_NOTICE, SCOPE_ROUTING, notice_check, notice_receive },
};

static const struct tlv_provider tlv_provider = { .handlers = handlers,
	                                          .handler_count = COUNT_OF(handlers) };
static const struct link_listener link_listener = { .up = link_up, .heard = change_link_heard };

const struct service presence_service = {
	.size = sizeof(struct presence_state),
	.link_size = sizeof(struct presence_peer),
	.link_listener = &link_listener,
	.tlv_provider = &tlv_provider,
	.start = start,
	.stop = stop,
	.sweep = sweep,
	.node_answered = absence_appeared,
	.members_known = absence_members_known,
};
