/* This folder's hooks and TLVs. */
#include "core/prefix/internal.h"

DEFINE_TLV_CHECK(digest)
DEFINE_TLV_CHECK(gateway_hint)
DEFINE_TLV_CHECK(gateway_probe)
DEFINE_TLV_CHECK(refusal)

static bool
announcements_check(struct reader body, enum tlv_type type)
{
	struct announcement a;

	if (body.left > TLV_BODY_MAX)
		return false;
	while (announcement_next(&body, type, &a))
		continue;
	return !body.failed;
}

static bool
prefixes_check(struct reader body)
{
	return announcements_check(body, TLV_PREFIXES);
}

static bool
prefix_parts_check(struct reader body)
{
	return announcements_check(body, TLV_PREFIX_PARTS);
}

static bool
has_node_id(struct reader body)
{
	return body.left >= sizeof(node_id);
}

static const struct tlv_handler handlers[] = {
	{ TLV_PREFIXES, SCOPE_ROUTING, prefixes_check, prefixes_receive },
	{ TLV_DIGEST, SCOPE_ROUTING, digest_check, digest_receive },
	{ TLV_GATEWAY_HINT, SCOPE_ROUTING, gateway_hint_check, hint_receive },
	{ TLV_LINK_CHECK, SCOPE_ROUTING, has_node_id, link_check_receive },
	{ TLV_PREFIX_PARTS, SCOPE_ROUTING, prefix_parts_check, prefix_parts_receive },
	{ TLV_REFUSAL, SCOPE_ROUTING, refusal_check, refusal_receive },
	{ TLV_GATEWAY_PROBE, SCOPE_ROUTING, gateway_probe_check, gateway_probe_receive },
};

static void
start(struct router *r)
{
	own_init(r);
	refusals_init(r);
	watches_init(r);
	sync_init(r);
	prefixes_init(r);
	solicitation_init(r);
}

static void
stop(struct router *r)
{
	queue_clear(r, &prefixes_of(r)->solicitation.queue);
	prefixes_free(r);
	watches_free(r);
	database_free(r);
}

static void
reconfigure(struct router *r)
{
	own_announce(r);
	prefixes_of(r)->table.outdated = true;
}

static void
install(struct router *r)
{
	if (prefixes_of(r)->own.self != r->self)
		own_announce(r);
	prefixes_install(r);
}

/* The node has withdrawn its prefixes, so it announces anew even under the same address. */
static void
rejoin(struct router *r)
{
	prefixes_of(r)->own.self = NODE_NONE;
}

static const struct tlv_provider tlv_provider = {
	.handlers = handlers,
	.handler_count = COUNT_OF(handlers),
	.piggyback = sync_piggyback,
};

/* A gateway without its daemon can't withdraw a prefix, so another had better take over. */
static bool
is_one_of_several_gateways(const struct link *link)
{
	const struct prefix_table *table = &prefixes_of(link->router)->table;

	for (size_t i = 0; i < table->count; i++) {
		const struct prefix *p = table->item[i];

		if (p->originator_count > 1 && prefix_has_originator(p, link->node))
			return true;
	}
	return false;
}

static const struct link_listener link_listener = {
	.up = sync_link_up,
	.needs_daemon = is_one_of_several_gateways,
};

const struct service prefix_service = {
	.size = sizeof(struct prefixes),
	.link_size = sizeof(struct sync_peer),
	.link_listener = &link_listener,
	.tlv_provider = &tlv_provider,
	.resolver = &prefix_resolver,
	.start = start,
	.stop = stop,
	.reconfigure = reconfigure,
	.restate = prefixes_restate,
	.install = install,
	.release = prefixes_release,
	.route_found = watches_route_found,
	.leave = sync_leave,
	.rejoin = rejoin,
	.address_confirmed = own_withdraw_duplicates,
};
